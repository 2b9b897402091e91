"""Reading one table from any number of sources."""

import dataclasses
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayesqns.control.table import Table
from bayesqns.errors import InputError
from bayesqns.io.tables.assembly import COUNTS, REALS, assemble
from bayesqns.io.tables.complex_signals import PARTS, has_quadratures
from bayesqns.io.tables.delimited import read_delimited
from bayesqns.io.tables.grid import Column, Grid, Rows, check_size, objects
from bayesqns.io.tables.headings import INDIRECT, TURNS, WIDE, assign, recognise, unused
from bayesqns.io.tables.numerals import decimal_mark
from bayesqns.io.tables.options import Options
from bayesqns.io.tables.outcomes import add_outcomes, outcome_names
from bayesqns.io.tables.settings import read_settings
from bayesqns.io.tables.sources import read_file, read_frame

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame | Mapping | Table


def read(
    source: Source | Sequence[Source],
    *,
    columns: Mapping[str, str] | None = None,
    constants: Mapping[str, object] | None = None,
    time_is: str = "total",
    name_pattern: str | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    keep_unmeasured: bool = False,
) -> Table:
    """Read measurements or a plan.

    Args:
        source: A text or .xlsx file, a DataFrame, a dictionary of columns, a Table, or a list of these.
        columns: For a standard name, the source's heading or column number: {"time [us]": "tau", "p1": "2"}.
        constants: Values for columns that the source lacks: {"sequence": "cpmg", "pulse_width": "24 ns"}.
        time_is: What the time column holds: the "total", the "spacing" of the pulses' centres, the "gap" between
            their edges, "half_spacing", "half_gap", or the "free" time without the pulses.
        name_pattern: Values to take from each file's name: "cpmg_{n_pulses}.csv". A * skips any text.
        sheet: The worksheet's name, or its number from 1.
        encoding: The encoding of a text file that is neither UTF-8 nor marked.
        decimal: "." or ",", where the numbers do not show which.
        keep_unmeasured: If a row has no outcome, keep every row and drop the outcomes, in place of skipping it.
    """
    sources = list(source) if isinstance(source, list | tuple) else [source]
    if len(sources) == 1 and isinstance(sources[0], Table):
        return sources[0]
    if not sources:
        raise InputError("the list of tables is empty. Give at least one file.")
    several = len(sources) > 1
    options = Options(
        columns or {}, constants or {}, time_is, name_pattern, sheet, encoding, decimal, keep_unmeasured, several
    )
    names = _names(sources)
    notes: list[str] = []
    parts = []
    for item, name in zip(sources, names):
        parts.append(_read_source(item, name, options, notes))
        check_size("the table", sum(len(part.origins) for part in parts))
    parts = _with_files(parts, names)
    return assemble(_join(dict(zip(names, parts)), keep_unmeasured, notes), notes)


def from_text(text: str, knows_turns: bool = True) -> Table:
    """The table that `to_text` wrote.

    In format version 1 of a result, a final phase or a virtual detuning was only a label. So that it stays one, it is
    renamed as unused unless the text `knows_turns`.
    """
    options, notes = Options(decimal=".", trusted=True), list[str]()
    grid = read_delimited(text, "table", options, notes)
    if not knows_turns:
        columns = [unused(c) if recognise(c.heading)[0] in TURNS else c for c in grid.columns]
        grid = dataclasses.replace(grid, columns=columns)
    return assemble(interpret(grid, options, {}, notes), notes)


def _names(sources: list) -> list[str]:
    """What messages call each source: a file's name, or its path where names repeat."""
    paths = {j: Path(item) for j, item in enumerate(sources) if isinstance(item, str | os.PathLike)}
    seen = set()
    for path in paths.values():
        if os.path.abspath(path) in seen:
            raise InputError(f"{path} is listed twice, which would count its data twice. List it once.")
        seen.add(os.path.abspath(path))
    short = len({path.name for path in paths.values()}) == len(paths)
    names = {j: (short and path.name) or str(path) for j, path in paths.items()}
    return [names.get(j, f"table {j + 1}" if len(sources) > 1 else "table") for j in range(len(sources))]


def _with_files(parts: list[Rows], names: list[str]) -> list[Rows]:
    """If several parts came from files, now or when they were first read, each gains a `file` column of its own."""
    origins = [part.origins[0].rpartition(", ")[0] for part in parts]
    files = [None if re.fullmatch(r"table( \d+)?", origin) else origin for origin in origins]
    if sum(file is not None for file in files) < 2:
        return parts
    columns = [next((h for h in part.frame if h.lower() == "file"), None) for part in parts]
    taken = {label for part, column in zip(parts, columns) if column for label in part.frame[column]}
    labelled = []
    for part, column, file, name in zip(parts, columns, files, names):
        if column is None:
            label = file if file and name.startswith("table ") else name
            label = f"{label} ({len(taken) + 1})" if label in taken else label
            taken.add(label)
            part = part.having({"file": label})
        labelled.append(part)
    return labelled


def _read_source(source: object, name: str, options: Options, notes: list[str]) -> Rows:
    if isinstance(source, Table):
        notes.extend(source.notes)
        return Rows(source.columns, objects(source.origins))
    if isinstance(source, str | os.PathLike):
        path = Path(source)
        return interpret(read_file(path, name, options, notes), options, options.from_name(path), notes)
    if isinstance(source, pd.DataFrame | Mapping):
        return interpret(read_frame(source, name), options, options.from_name(None), notes)
    raise InputError(f"cannot read a table from a {type(source).__name__}. Give a path, a DataFrame or a dictionary.")


def interpret(grid: Grid, options: Options, from_name: Mapping[str, str], notes: list[str]) -> Rows:
    """The rows of a grid, in the standard columns."""
    for key in from_name.keys() & options.constants.keys():
        raise InputError(f"{key!r} is in both constants and name_pattern. Give it once.")
    known, others = assign(grid, options, {**options.constants, **from_name}, notes)
    found = f"Its columns are {', '.join(repr(column.heading) for column in grid.columns[:20])}."
    if "time" not in known:
        raise InputError(f"{grid.name} has no time column. {found} Name it, such as columns={{'time [us]': 'tau'}}.")
    if "sequence" not in known and "pulses" not in known:
        raise InputError(
            f"{grid.name} has no sequence or pulses column. {found} Add one, or pass constants={{'sequence': 'echo'}}."
        )
    kept = _measured_rows(known, grid, options.keep_unmeasured, notes)
    known = {name: column.take(kept) for name, column in known.items()}
    measures = [column for name, column in known.items() if name in (*REALS, *INDIRECT, *PARTS)]
    counts = [column for name, column in known.items() if name in COUNTS or WIDE.fullmatch(name)]
    mark = options.decimal or decimal_mark(measures, counts, grid.delimiter)
    rows = read_settings(known, grid.origins[kept], mark, options.time_is)
    labels = pd.DataFrame({heading: column.take(kept).text for heading, column in others.items()})
    rows = Rows(pd.concat([rows.frame, labels], axis=1), rows.origins) if others else rows
    return add_outcomes(rows, known, mark, grid.name, notes)


def _measured_rows(known: dict[str, Column], grid: Grid, keep_unmeasured: bool, notes: list[str]) -> np.ndarray:
    """The rows to read. Where that includes unmeasured ones, the outcomes are taken out of `known`."""
    names = outcome_names(known)
    empty = np.all([known[name].blank | (known[name].cells == "{}") for name in names], axis=0)
    if names and empty.any():
        if not keep_unmeasured and not empty.all():
            first = grid.origins[empty][0].rpartition(", ")[2]
            notes.append(f"{grid.name}: skipped {empty.sum()} row(s) with no outcome, first {first}.")
            return np.flatnonzero(~empty)
        notes.append(f"{grid.name}: {empty.sum()} row(s) have no outcome, so the table is read as a plan.")
        for name in names if names == ["signal"] or names[0] in PARTS else (*names, "sigma"):
            known.pop(name, None)
    if not outcome_names(known):
        for name in ("shots", "sigma"):
            if name in known and (known[name].blank.any() if names else known[name].blank.all()):
                del known[name]
    return np.arange(len(grid.origins))


def _join(parts: dict[str, Rows], keep_unmeasured: bool, notes: list[str]) -> Rows:
    forms = {name: _outcome_form(part.frame) for name, part in parts.items()}
    plans = [name for name, form in forms.items() if form is None]
    if plans and len(plans) < len(parts) and not keep_unmeasured:
        notes.extend(f"{name}: skipped {len(parts.pop(name).origins)} row(s) with no outcome." for name in plans)
        plans = []
    holders = {form: name for name, form in reversed(forms.items()) if form}
    if len(holders) > 1 and not plans:
        found = " and ".join(f"{holders[form]} holds {form}" for form in sorted(holders))
        raise InputError(f"{found}. Fit them apart, or convert one.")
    signals = holders.keys() - {"counts"}
    units = {part.signal_unit: name for name, part in parts.items() if part.signal_unit}
    if len(units) > 1 and not plans:
        found = " and ".join(f"{name} in {unit}" for unit, name in units.items())
        raise InputError(f"the signals are in different units: {found}. Convert them to one.")
    spellings: dict[str, str] = {}
    frames = [part.frame.rename(columns=lambda h: spellings.setdefault(h.lower(), h)) for part in parts.values()]
    frame = pd.concat(frames, ignore_index=True)
    partial = [key for key in ("shots", "sigma") if not all(key in part.frame for part in parts.values())]
    spare = ["ones", "signal", *partial] if plans else ["shots"] if signals and "shots" in partial else []
    spare += ["i", "q"] if plans and "complex signals" in holders else []
    return Rows(frame.drop(columns=spare, errors="ignore"), np.concatenate([p.origins for p in parts.values()]))


def _outcome_form(frame: pd.DataFrame) -> str | None:
    if "ones" in frame:
        return "counts"
    if "signal" in frame:
        return "signals"
    return "complex signals" if has_quadratures(frame) else None
