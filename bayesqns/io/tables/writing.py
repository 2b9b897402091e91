"""Tables as CSV that spreadsheets show and do not run."""

import os
import re

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesqns.control.notation import standard_axes, standard_pulses
from bayesqns.control.table import Table
from bayesqns.errors import InputError
from bayesqns.io.atomic import write_text
from bayesqns.io.tables.assembly import standard_frame, with_frame
from bayesqns.io.tables.delimited import FORMULA
from bayesqns.io.tables.grid import Rows, objects
from bayesqns.io.tables.headings import OUTCOMES
from bayesqns.io.tables.numerals import MAX_COUNT
from bayesqns.io.tables.outcomes import check_outcomes

_NUMBER = re.compile(r"-(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_NEEDS_QUOTES = re.compile(r'[,;"\t\r\n]|^[#%]|^//')
_RESPELL = {"pulses": standard_pulses, "prepare": standard_axes, "measure": standard_axes}


def frame_to_csv(frame: pd.DataFrame) -> str:
    """A DataFrame as CSV, without its index. Floats keep every digit, and text never becomes a formula."""
    columns = []
    for heading, values in frame.items():
        texts = ["" if absent else str(value) for value, absent in zip(values.tolist(), values.isna().tolist())]
        if values.dtype.kind not in "iuf":
            respell = _RESPELL.get(heading, str)
            cells = {text: _cell(respell(text)) for text in set(texts)}
            texts = [cells[text] for text in texts]
        columns.append([_cell(str(heading)), *texts])
    return "".join(",".join(row) + "\n" for row in zip(*columns))


def to_text(table: Table) -> str:
    """The table as CSV, from which `from_text` gives it back exactly."""
    return frame_to_csv(table.columns)


def write(table: Table, path: str | os.PathLike[str], overwrite: bool = False) -> None:
    """Save the table as CSV in the standard columns."""
    if os.fspath(path).lower().endswith((".xlsx", ".xls")):
        raise InputError(f"cannot write {path}: tables are written as CSV. End the name in .csv.")
    write_text(path, to_text(table), overwrite)


def with_outcomes(
    table: Table,
    ones: ArrayLike | None = None,
    shots: ArrayLike | None = None,
    signal: ArrayLike | None = None,
    sigma: ArrayLike | None = None,
    iq: np.ndarray | None = None,
) -> Table:
    """The same settings with only these outcomes. `ones` without `shots` keeps the table's shots.

    A complex signal `iq` takes the place of `signal`.
    """
    if ones is not None and (signal is not None or sigma is not None):
        raise InputError("a table holds counts or signals, not both. Give ones and shots, or signal and sigma.")
    given = zip(OUTCOMES, (ones, table.shots if shots is None and ones is not None else shots, signal, sigma))
    values = {name: _per_row(name, value, len(table)) for name, value in given if value is not None}
    if iq is not None:
        values = {name: column for name, column in values.items() if name != "signal"} | {"i": iq.real, "q": iq.imag}
    replaced = [*OUTCOMES] if table.iq is None else [*OUTCOMES, "i", "q"]
    rows = Rows(table.columns.drop(columns=replaced, errors="ignore").assign(**values), objects(table.origins))
    for name in values.keys() & {"ones", "shots"}:
        counts = values[name]
        rows.refuse(~((counts >= 0) & (counts <= MAX_COUNT) & (counts == np.round(counts))), f"{name} is not a count.")
    check_outcomes(rows)
    if table.joint is not None and ones is not None:
        rows.refuse(values["ones"][table.joint].sum(axis=1) != values["shots"], "the counts do not add up to shots.")
    return with_frame(table, standard_frame(rows))


def _per_row(name: str, value: ArrayLike, rows: int) -> np.ndarray:
    try:
        return np.broadcast_to(np.asarray(value, float), rows) + 0.0
    except (ValueError, TypeError):
        raise InputError(f"{name} must be one number, or one for each of the {rows} rows.") from None


def _cell(text: str) -> str:
    if FORMULA.match(text.lstrip()) and not _NUMBER.fullmatch(text):
        text = "'" + text.lstrip()
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
