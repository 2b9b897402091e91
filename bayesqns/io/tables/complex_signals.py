"""Outcomes in two columns: `i` and `q`, or `magnitude` and `phase`.

These are common names for labels too (q for a qubit), so they count as outcomes only in a pair, and only if they hold
numbers.
"""

import dataclasses
import re

import numpy as np
import pandas as pd

from bayesqns.errors import InputError
from bayesqns.io.tables.grid import Column, is_blank
from bayesqns.io.tables.numerals import is_number, quantities, reals
from bayesqns.units import ANGLE

PAIRS = (("i", "q"), ("magnitude", "phase"))
PARTS = tuple(name for pair in PAIRS for name in pair)

_HEADING = re.compile(r"(i|q|magnitude|phase)(?:[\s_]*[\[(]\s*(.*?)\s*[\])]|[\s_]+(deg|rad|[mun]?v))?", re.IGNORECASE)


def part_named(heading: str) -> str | None:
    """Which of `PARTS` a heading names."""
    match = _HEADING.fullmatch(heading)
    return match[1].lower() if match else None


def take_pair(others: list[Column]) -> dict[str, Column]:
    """Remove the two columns of a complex signal from `others`, and return them by name. Empty if there is no pair."""
    places = {part_named(column.heading): j for j, column in enumerate(others)}
    for pair in PAIRS:
        if all(name in places and _holds_numbers(others[places[name]]) for name in pair):
            found = {name: _with_unit(others[places[name]]) for name in pair}
            others[:] = [column for j, column in enumerate(others) if j not in (places[name] for name in pair)]
            return found
    return {}


def read_pair(known: dict[str, Column], mark: str) -> tuple[np.ndarray, Column]:
    """The complex signal, and the column whose unit it has."""
    if "i" in known:
        first, second = known["i"], known["q"]
        if first.unit and second.unit and first.unit != second.unit:
            raise InputError(f"{second.place(0)}: q is in {second.unit}, but i is in {first.unit}. Use one unit.")
        parts = reals(first, mark), reals(second, mark)
    else:
        first, second = known["magnitude"], known["phase"]
        if first.unit.lower().startswith("db"):
            raise InputError(f"{first.place(0)}: a magnitude in {first.unit} is not linear. Give 10^(dB / 20).")
        parts = reals(first, mark), quantities(second, mark, ANGLE, "rad")
        first.refuse(parts[0] < 0, "{} is negative, which no magnitude is. For two quadratures write i and q.")
    for column, values in zip((first, second), parts):
        column.refuse(np.isnan(values), "half of the complex signal is missing. Fill it in, or empty both cells.")
    return (parts[0] + 1j * parts[1] if "i" in known else parts[0] * np.exp(1j * parts[1])), first


def has_quadratures(frame: pd.DataFrame) -> bool:
    """Whether rows in the standard columns have `i` and `q` as their outcome. Labels are text."""
    return all(name in frame and frame[name].dtype.kind == "f" for name in "iq")


def _holds_numbers(column: Column) -> bool:
    return 2 * sum(is_number(cell) or is_blank(cell) for cell in column.cells[:100]) > len(column.cells[:100])


def _with_unit(column: Column) -> Column:
    match = _HEADING.fullmatch(column.heading)
    return dataclasses.replace(column, unit=column.unit or (match and (match[2] or match[3])) or "")
