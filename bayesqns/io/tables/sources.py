"""Files, workbooks and DataFrames, as grids."""

import io
import itertools
import numbers
import warnings
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesqns.errors import InputError, option, unknown
from bayesqns.io.formats.contents import MAX_BYTES, check_bytes
from bayesqns.io.tables.delimited import decode, read_delimited, unknown_kind
from bayesqns.io.tables.grid import Column, Grid, check_size, located, objects
from bayesqns.io.tables.layout import HEAD, check_one_table, header_score, no_header, numbered_start, to_grid
from bayesqns.io.tables.options import Options


def read_file(path: Path, name: str, options: Options, notes: list[str]) -> Grid:
    """The grid in a text file or a workbook, told apart by their content."""
    try:
        with path.expanduser().open("rb") as file:
            _check_bytes(name, path.expanduser().stat().st_size)
            data = file.read(MAX_BYTES + 1)
    except InputError:
        raise
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}. Check the path.") from None
    _check_bytes(name, len(data))
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name} is an old or encrypted Excel file. Save it as .xlsx or CSV, without a password.")
    if data.startswith(b"PK\x03\x04"):
        return _read_workbook(data, name, options, notes)
    if options.sheet is not None and not options.several:
        raise InputError(f"{name} is a text file, so it has no sheet {options.sheet!r}. Leave {option('sheet')} out.")
    return read_delimited(decode(data, name, options.encoding, notes), name, options, notes)


def read_frame(source: pd.DataFrame | Mapping, name: str) -> Grid:
    """The grid of a DataFrame or a dictionary of columns. Rows are named by their index."""
    try:
        frame = source if isinstance(source, pd.DataFrame) else _as_frame(source)
    except (ValueError, TypeError) as error:
        raise InputError(f"{name}: {error}. Give each column one value, or a list as long as the others.") from None
    check_size(name, *frame.shape)
    if frame.empty:
        raise InputError(f"{name} is empty. It needs a row for each setting.")
    origins = objects([f"{name}, row {index}" for index in frame.index])
    levels = [level for level in frame.index.names if level is not None and level not in frame.columns]
    series = [*((level, frame.index.get_level_values(level)) for level in levels), *frame.items()]
    columns = [
        Column(str(heading).strip() or f"column {j + 1}", objects([_cell(v) for v in values.tolist()]), origins)
        for j, (heading, values) in enumerate(series)
    ]
    return Grid(name, columns, origins)


def _as_frame(columns: Mapping) -> pd.DataFrame:
    single = all(isinstance(value, str | numbers.Number) for value in columns.values())
    return pd.DataFrame(dict(columns), index=[0] if single else None)


def _cell(value: Any) -> object:
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, np.generic):
        value = value.item()
    if type(value) in (int, float):
        return value if value == value else ""
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    if isinstance(value, Mapping):
        return str({str(key): _cell(count) for key, count in value.items()})
    if isinstance(value, list | tuple | np.ndarray):
        return " ".join(str(_cell(item)) for item in value).strip()
    return str(value).strip()


def _check_bytes(name: str, size: int) -> None:
    with located(name):
        check_bytes(size)


def _read_workbook(data: bytes, name: str, options: Options, notes: list[str]) -> Grid:
    import openpyxl

    try:
        members = zipfile.ZipFile(io.BytesIO(data)).infolist()
        _check_bytes(name, sum(member.file_size for member in members))
        if not any(member.filename == "[Content_Types].xml" for member in members):
            raise unknown_kind(name, "a zip archive, which must be unpacked first")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheet = _choose_sheet(book.worksheets, name, options)
            name = f"{name}, sheet {sheet.title}" if len(book.worksheets) > 1 else name
            head = list(itertools.islice(_rows(sheet), HEAD))
            scores = [header_score(row, options) for row in head]
            start = numbered_start(head, options)
            if any(scores[:start]):
                start = scores.index(max(scores[:start])) + 1
                check_one_table(name, head[: start - 1], options)
                header = [str(cell).lstrip("# ") for cell in head[start - 1]]
            elif start is not None:
                header = [f"column {j + 1}" for j in range(len(head[start]))]
            else:
                raise no_header(name, next((row for row in head if any(row)), ""))
            rows = _rows(sheet, per_cent=[j for j, heading in enumerate(header) if "%" in heading])
            return to_grid(name, header, itertools.islice(enumerate(rows, 1), start, None), None, notes)
    except InputError:
        raise
    except Exception as error:  # A damaged workbook fails in any of the zip, XML and spreadsheet layers.
        raise InputError(f"cannot read {name} as a workbook ({error}). Save it again as .xlsx or CSV.") from None


def _rows(sheet: Any, per_cent: Sequence[int] = ()) -> Iterator[list]:
    """A sheet's rows. In the columns `per_cent`, a cell that stores 0.12 and shows 12% gives 12."""
    sheet.reset_dimensions()
    for cells in sheet.iter_rows():
        row: list = [_cell(cell.value) for cell in cells]
        for j in per_cent:
            if j < len(row) and not isinstance(row[j], str) and "%" in cells[j].number_format:
                row[j] *= 100
        yield row


def _choose_sheet(sheets: list, name: str, options: Options) -> Any:
    titles = [sheet.title for sheet in sheets]
    if options.sheet is not None:
        for names in ([title.lower() for title in titles], [str(j + 1) for j in range(len(titles))]):
            if str(options.sheet).lower() in names:
                return sheets[names.index(str(options.sheet).lower())]
        with located(name):
            raise unknown("sheet", options.sheet, titles)
    heads = [list(itertools.islice(_rows(sheet), HEAD)) for sheet in sheets]
    tables = [
        sheet
        for sheet, head in zip(sheets, heads)
        if any(header_score(row, options) > 1 for row in head) or numbered_start(head, options) is not None
    ]
    if len(tables) > 1:
        found = ", ".join(sheet.title for sheet in tables)
        raise InputError(f"{name} has tables on the sheets {found}. Choose, as in {option('sheet', tables[0].title)}.")
    return (tables or [sheet for sheet, head in zip(sheets, heads) if head] or sheets)[0]
