"""Numbers as people type them: with either decimal mark, grouped digits, a unit or a per cent sign."""

import functools
import math
import re
from collections.abc import Callable

import numpy as np

from bayesqns.errors import InputError, option
from bayesqns.io.tables.grid import Column, is_blank, located, shown
from bayesqns.units import TIME, Dimension, unit_factor

MAX_COUNT = 10**15

_CELL = re.compile(r"([-+]?)([0-9.,]*[0-9][.,]?(?:[ '’][0-9]{3}[0-9.,]*)*)(?:[eE]([-+]?[0-9]{1,4}))? ?(\D*)")
_SIMPLE = re.compile(r"-?[0-9]{1,20}(?:\.[0-9]*)?")
_EITHER = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}(?![0-9.,eE])")
_DIGITS = {
    ".": re.compile(r"(?:[0-9]*|[1-9][0-9]{0,2}(?:[, '’][0-9]{3})+)(?:\.[0-9]*)?"),
    ",": re.compile(r"(?:[0-9]*|[1-9][0-9]{0,2}(?:[. '’][0-9]{3})+)(?:,[0-9]*)?"),
}
_BARE = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}
_PLAIN = str.maketrans("−–\u00a0\u202f\u2009０１２３４５６７８９．，＋－", "--   0123456789.,+-")


def decimal_mark(measures: list[Column], counts: list[Column], delimiter: str | None) -> str:
    """The decimal mark that the cells show. Refuses a cell such as 1,234 whose value they leave in doubt.

    Any column settles that a count is grouped in thousands. A measure is so read only on its own column's evidence.
    """
    columns = [column for column in (*measures, *counts) if not column.constant]
    texts = [[cell for cell in dict.fromkeys(column.cells.tolist()) if isinstance(cell, str)] for column in columns]
    marks = [_shown_mark(cells) for cells in texts]
    mark = next(filter(None, marks), None)
    for column, cells, own in zip(columns, texts, marks):
        if own or (mark and any(column is count for count in counts)):
            continue
        doubtful = ".,".replace(mark, "") if mark else ".," if _may_group(cells, delimiter) else ","
        for text in (text for text in cells if _EITHER.match(text) and any(c in text for c in doubtful)):
            column.refuse(
                column.cells == text,
                "{} may have a decimal mark or a thousands separator, and its column does not show which. "
                f"Pass {option('decimal', '.')} or {option('decimal', ',')}.",
            )
    return mark or "."


def reals(column: Column, mark: str) -> np.ndarray:
    """The column's numbers, NaN where empty. Per cents become fractions."""
    return _numbers(column, mark, -2 if column.unit == "%" else 0, suffix=_per_cent)


def seconds(column: Column, mark: str) -> np.ndarray:
    """The column's times in seconds, NaN where empty."""
    with located(column.place(0)):
        decade = _decade(column.unit) if column.unit else None
    values = _numbers(column, mark, decade, suffix=_decade)
    column.refuse(values < 0, "{} is negative. A time is zero or more.")
    return values


def quantities(column: Column, mark: str, dimension: Dimension, unit: str) -> np.ndarray:
    """The column's numbers in `unit`, NaN where empty. Their own unit is in the heading, or in each cell."""

    def factor(cell: object) -> float:
        if is_blank(cell):
            return 1.0
        own = ((match := _split(str(cell))) and match[4]) or column.unit
        if not own:
            raise _no_unit(cell, column, unit)
        return float(f"{unit_factor(own, dimension) / unit_factor(unit, dimension):.15g}")

    return _numbers(column, mark, 0, suffix=lambda _: 0) * column.convert(factor, float)


def wholes(column: Column, mark: str) -> np.ndarray:
    """The column's counts, as floats that are NaN where empty."""
    if column.unit.lower() not in ("", "#", "-", "1", "n", "count", "counts", "total"):
        raise InputError(f"{column.place(0)}: a count has no unit, but this one is in {column.unit!r}. Remove it.")
    values = _numbers(column, mark, 0, suffix=None)
    column.refuse(values < 0, "{} is negative. A count is zero or more.")
    column.refuse(values > MAX_COUNT, f"{{}} is above the limit of {MAX_COUNT:.0e} for a count.")
    column.refuse(np.abs(values - np.round(values)) > 1e-6, "{} is not a whole number. Give the raw count.")
    return np.round(values)


def is_number(cell: object) -> bool:
    """Whether a cell is a bare number under either decimal mark."""
    return not isinstance(cell, str) or bool((match := _split(cell)) and not match[4])


def _no_unit(cell: object, column: Column, example: str) -> InputError:
    heading = f"{column.chosen or column.heading} [{example}]"
    hint = option("constants", {heading: cell}) if column.constant else option("columns", {heading: column.heading})
    return InputError(f"{shown(cell)} has no unit. Put one in the heading, such as {heading!r}, or pass {hint}.")


def _shown_mark(texts: list[str]) -> str | None:
    for text in texts:
        if ("." in text or "," in text) and not _EITHER.match(text) and (match := _split(text)):
            for mark in (mark for mark, digits in _DIGITS.items() if digits.fullmatch(match[2])):
                return mark
    return None


def _may_group(texts: list[str], delimiter: str | None) -> bool:
    """Whether points may group thousands: beside semicolons, or in a column such as 800, 1.200."""
    if delimiter in (",", None):
        return False
    return delimiter == ";" or any(text.isdigit() and len(text) == 3 for text in texts)


def _split(text: str) -> re.Match[str] | None:
    return _CELL.fullmatch(text if text.isascii() else text.translate(_PLAIN)) if len(text) < 100 else None


@functools.lru_cache(maxsize=64)
def _decade(unit: str) -> int:
    return round(math.log10(unit_factor(unit, TIME)))


def _per_cent(unit: str) -> int:
    if unit != "%":
        raise InputError(f"the number is followed by {unit!r}. Write the number alone.")
    return -2


def _numbers(column: Column, mark: str, decade: int | None, suffix: Callable[[str], int] | None) -> np.ndarray:
    """The cells times 10^decade. A cell that ends in a unit takes the power of ten that `suffix` finds for it."""

    shift_text = f"e{decade}"

    def number(cell: object) -> float:
        if decade == 0 and type(cell) is float and math.isfinite(cell):
            return cell + 0.0
        if decade is not None and isinstance(cell, str) and mark == "." and _SIMPLE.fullmatch(cell):
            return float(cell + shift_text) + 0.0
        if is_blank(cell):
            return math.nan
        own = mark if isinstance(cell, str) and not column.constant else "."
        match = _split(str(cell))
        if not match or (match[4] and suffix is None):
            raise InputError(f"cannot read {shown(cell)} as a number. Correct it, or leave the cell empty.")
        sign, digits, exponent, unit = match.groups()
        if not _DIGITS[own].fullmatch(digits) or (column.constant and "," in digits):
            raise InputError(f"cannot read {shown(cell)} with the decimal mark {own!r}. Use one mark throughout.")
        shift = suffix(unit) if unit and suffix else decade
        if shift is None:
            raise _no_unit(cell, column, "us")
        # Shifting the exponent in the text makes 3.3 us the very same float as 3.3e-6 s.
        value = float(f"{sign}{digits.translate(_BARE[own])}e{int(exponent or 0) + shift}")
        if not math.isfinite(value):
            raise InputError(f"{shown(cell)} is too large for a number. Correct it.")
        return value + 0.0

    return column.convert(number, float)
