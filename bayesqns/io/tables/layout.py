"""Finding the table among titles, comments and empty rows."""

import functools
import re
from collections.abc import Iterable, Sequence

from bayesqns.errors import InputError, option
from bayesqns.io.formats import KNOWN_KINDS
from bayesqns.io.tables.grid import Column, Grid, check_size, objects, shown
from bayesqns.io.tables.headings import DURATIONS, recognise, same_heading
from bayesqns.io.tables.numerals import is_number
from bayesqns.io.tables.options import Options
from bayesqns.units import is_time_unit

# How many rows may stand above the header.
HEAD = 1000
_COMMENT = re.compile(r"\s*(?:#(?!N/A|DIV/0!|NAME\?|VALUE!|REF!|NUM!|NULL!)|%|//)")


def is_comment(line: str) -> bool:
    """Whether a line is a comment. A spreadsheet's error value is not."""
    return _COMMENT.match(line) is not None


def check_one_table(name: str, above: Iterable[Sequence[object]], options: Options) -> None:
    """Refuse if the rows above a header are not titles, but another table with its own times."""
    header = 0
    for number, row in enumerate(above, 1):
        if not any(map(is_number, row)):
            timed = any(recognise(str(cell))[0] == "time" for cell in row) or options.columns
            header = number if timed and header_score(row, options) > 1 else header
        elif header:
            raise InputError(f"{name} holds more than one table, the first from row {header}. Give each its own file.")


def header_score(cells: Sequence[object], options: Options) -> int:
    """How many of a row's cells are headings with a meaning."""
    return sum(_is_heading(cell, tuple(options.columns.values())) for cell in cells if isinstance(cell, str) and cell)


def numbered_start(rows: Sequence[Sequence[object]], options: Options) -> int | None:
    """Where the data begin, if `columns` gives the time column by number."""
    numbers = [int(n) for name, n in options.columns.items() if recognise(name)[0] == "time" and _is_position(n)]
    for index, row in enumerate(rows):
        if numbers and 0 < numbers[0] <= len(row) > 1 and is_number(row[numbers[0] - 1]):
            return index
    return None


def no_header(name: str, first: object) -> InputError:
    """The refusal for a source in which no row is a header."""
    if not first:
        return InputError(f"{name} is empty. It needs a header row, and a row for each setting.")
    return InputError(
        f"{name} has no header row with a standard column such as 'time [us]'; it begins {shown(first)}. Say which "
        f"column is which, by heading or by number: {option('columns', {'time [us]': 'tau', 'signal': '2'})}. If it is "
        f"not a table, it is of no known kind. Known: {KNOWN_KINDS}."
    )


def to_grid(
    name: str,
    header: Sequence[object],
    records: Iterable[tuple[int, list]],
    delimiter: str | None,
    notes: list[str],
) -> Grid:
    """The grid of the numbered rows below a header."""
    headings = [str(cell) for cell in header]
    while headings and not headings[-1]:
        headings.pop()
    width = len(headings)
    check_size(name, 0, width)
    numbers, rows, short, beside = [], [], [], []
    for number, row in records:
        if delimiter is None and row[width:].count("") < len(row) - width:
            beside.append(number)
            row = row[:width]
        if row.count("") == len(row) or row[:width] == headings:
            continue
        if row.count("") == len(row) - 1 and is_comment(str(row[0])):
            continue
        if len(row) != width:
            if row[width:].count("") < len(row) - width or (delimiter == " " and len(row) < width):
                raise InputError(
                    f"{name}, row {number}: it has {len(row)} cells under {width} headings. Give every column a "
                    "heading, and quote any cell that holds the separator, such as a number with a decimal comma."
                )
            if len(row) < width and delimiter:
                short.append(number)
            row = row[:width] + [""] * (width - len(row))
        numbers.append(number)
        rows.append(row)
        check_size(name, len(rows))
    units = [""] * width
    if rows and _is_unit_row(headings, rows[0]):
        units = [str(cell).strip("[]() ") for cell in rows.pop(0)]
        numbers.pop(0)
    if not rows:
        raise InputError(
            f"{name} has a header but no rows. Add a row for each setting; lines that begin with # are skipped."
        )
    if beside:
        notes.append(f"{name}: cells under no heading are ignored, first in row {beside[0]}.")
    if short:
        notes.append(f"{name}: {len(short)} row(s) end early, first row {short[0]}. Their last cells count as empty.")
    origins = objects([f"{name}, row {number}" for number in numbers])
    columns = [
        Column(heading or f"column {j + 1}", objects(cells), origins, unit)
        for j, (heading, unit, cells) in enumerate(zip(headings, units, zip(*rows)))
        if heading or cells.count("") < len(cells)
    ]
    return Grid(name, columns, origins, delimiter)


@functools.lru_cache(maxsize=4096)
def _is_heading(cell: str, chosen: tuple[str, ...]) -> bool:
    if len(cell) > 80 or cell[0].isdigit():
        return False
    stem = cell.split("[")[0].split("(")[0]
    return bool(recognise(cell)[0]) or any(same_heading(cell, h) or same_heading(stem, h) for h in chosen)


def _is_position(text: str) -> bool:
    return text.isascii() and text.isdigit() and len(text) < 5


def _is_unit_row(headings: list[str], row: list) -> bool:
    """Whether a row holds units and no numbers, and contradicts no unit in the headings."""
    units = [(recognise(heading), str(cell).strip("[]() ")) for heading, cell in zip(headings, row)]
    return (
        any(is_time_unit(unit) for _, unit in units)
        and not any(is_number(cell) for cell in row)
        and all(own in ("", unit) for (name, own), unit in units if name in DURATIONS and unit)
    )
