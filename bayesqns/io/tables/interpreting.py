"""From one source's cells to rows in the standard columns."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayesqns.errors import InputError, option
from bayesqns.io.tables.assembly import COUNTS, REALS
from bayesqns.io.tables.complex_signals import PARTS
from bayesqns.io.tables.grid import Column, Grid, Rows
from bayesqns.io.tables.headings import INDIRECT, WIDE, assign
from bayesqns.io.tables.numerals import decimal_mark
from bayesqns.io.tables.options import Options
from bayesqns.io.tables.outcomes import add_outcomes, outcome_names
from bayesqns.io.tables.settings import read_settings


def interpret(grid: Grid, options: Options, constants: Mapping[str, object], notes: list[str]) -> Rows:
    """The rows of a grid and of the user's constants."""
    known, others = assign(grid, options, constants, notes)
    found = f"Its columns are {', '.join(repr(column.heading) for column in grid.columns[:20])}."
    if "time" not in known:
        hint = option("columns", {"time [us]": "tau"})
        raise InputError(f"{grid.name} has no time column. {found} Name it, such as {hint}.")
    if "sequence" not in known and "pulses" not in known:
        hint = option("constants", {"sequence": "echo"})
        raise InputError(f"{grid.name} has no sequence or pulses column. {found} Add one, or pass {hint}.")
    kept = _measured_rows(known, grid, options.keep_unmeasured, notes)
    known = {name: column.take(kept) for name, column in known.items()}
    measures = [column for name, column in known.items() if name in (*REALS, *INDIRECT, *PARTS)]
    counts = [column for name, column in known.items() if name in COUNTS or WIDE.fullmatch(name)]
    mark = options.decimal or decimal_mark(measures, counts, grid.delimiter)
    rows = read_settings(known, grid.origins[kept], mark, options.time_is or "total")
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
