"""Reading one table from any number of sources."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import pandas as pd

from bayesqns.control.table import Table
from bayesqns.errors import InputError
from bayesqns.io.atomic import user_path
from bayesqns.io.formats.bruker import partner
from bayesqns.io.formats.names import RUN_FILES, folder_name
from bayesqns.io.formats.qiskit import are_records
from bayesqns.io.tables.assembly import assemble
from bayesqns.io.tables.delimited import read_delimited
from bayesqns.io.tables.folders import files_in
from bayesqns.io.tables.grid import Rows, check_size
from bayesqns.io.tables.headings import TURNS, recognise, unused
from bayesqns.io.tables.interpreting import interpret
from bayesqns.io.tables.joining import join, with_files
from bayesqns.io.tables.options import Options
from bayesqns.io.tables.parts import read_part
from bayesqns.io.tables.recordings import NoDecayError

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame | Mapping | Table


class Listed(NamedTuple):
    """A source, what messages call it, and whether it was found in a folder."""

    source: Any
    name: str
    is_found: bool


def read(
    source: Source | Sequence[Source],
    *,
    columns: Mapping[str, str] | None = None,
    constants: Mapping[str, object] | None = None,
    time_is: str | None = None,
    name_pattern: str | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    keep_unmeasured: bool = False,
    calibration_rows: int | None = None,
) -> Table:
    """Read measurements or a plan.

    Args:
        source: A table's file, a lab program's file or folder, a file of arrays, a DataFrame, an xarray Dataset, a
            dictionary of columns, Qiskit's records, a Table, or a list of these.
        columns: For a standard name, the source's heading, column number or array: {"time [us]": "tau", "p1": "2"}.
        constants: Values for columns that the source lacks: {"sequence": "cpmg", "pulse_width": "24 ns"}.
        time_is: What the time column holds: the "total", the "spacing" of the pulses' centres, the "gap" between
            their edges, "half_spacing", "half_gap", or the "free" time without the pulses. By default the total,
            but for formats that do not say.
        name_pattern: Values to take from each file's name: "cpmg_{n_pulses}.csv". A * skips any text.
        sheet: The worksheet's name, or its number from 1.
        encoding: The encoding of a text file that is neither UTF-8 nor marked.
        decimal: "." or ",", where the numbers do not show which.
        keep_unmeasured: If a row has no outcome, keep every row and drop the outcomes, in place of skipping it.
        calibration_rows: How many rows at the end of each sweep are calibrations: 0; 2, of the states 0, 1; 4, of
            0, 0, 1, 1; or 3 or 6, with the state 2. By default they are found in the formats that have them.
    """
    sources = as_list(source)
    if len(sources) == 1 and isinstance(sources[0], Table):
        return sources[0]
    options = Options(
        columns or {},
        constants or {},
        time_is,
        name_pattern,
        sheet,
        encoding,
        decimal,
        keep_unmeasured,
        calibration_rows,
    )
    notes: list[str] = []
    items = listed(sources, options, notes)
    options = dataclasses.replace(options, several=len(items) > 1)
    parts: dict[str, Rows] = {}
    passed_over = []
    for item in items:
        try:
            parts[item.name] = read_part(item.source, item.name, options, notes)
        except NoDecayError as error:
            if not item.is_found:
                raise
            passed_over.append(error)
        check_size("the table", sum(len(part.origins) for part in parts.values()))
    if not parts:
        raise passed_over[0]
    notes += [f"skipped {error}" for error in passed_over]
    labelled = with_files(list(parts.values()), list(parts))
    return assemble(join(dict(zip(parts, labelled)), keep_unmeasured, notes), notes)


def as_list(source: Any) -> list:
    """The sources in what `read` takes. Qiskit's records are a list, but one source."""
    return list(source) if isinstance(source, list | tuple) and not are_records(source) else [source]


def listed(sources: list, options: Options, notes: list[str]) -> list[Listed]:
    """The sources with each folder replaced by its files. Bruker's two files count as one."""
    if not sources:
        raise InputError("the list of tables is empty. Give at least one file.")
    paths = {Path(source) for source in sources if isinstance(source, str | os.PathLike)}
    found: list[tuple[Any, bool]] = []
    for source in sources:
        path = Path(source) if isinstance(source, str | os.PathLike) else None
        if path is not None and os.path.isdir(folder := user_path(path)):
            found += [(file, True) for file in files_in(folder, options, notes)]
        elif path is None or path.suffix.lower() != ".dta" or partner(path, ".DSC") not in paths:
            found.append((source, False))
    names = _names([source for source, _ in found])
    return [Listed(source, name, is_found) for (source, is_found), name in zip(found, names)]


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
    short = {
        j: f"{folder_name(path)}/{path.name}" if path.name in RUN_FILES else path.name for j, path in paths.items()
    }
    are_distinct = len(set(short.values())) == len(paths)
    names = {j: (are_distinct and short[j]) or str(path) for j, path in paths.items()}
    return [names.get(j, f"table {j + 1}" if len(sources) > 1 else "table") for j in range(len(sources))]
