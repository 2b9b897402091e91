"""Reading one table from any number of sources."""

import contextlib
import dataclasses
import os
from collections.abc import Mapping
from typing import Literal

from bayesqns.control.table import Table
from bayesqns.errors import InputError
from bayesqns.io import formats
from bayesqns.io.atomic import user_path
from bayesqns.io.formats import qcodes, qcodes_choice
from bayesqns.io.formats.containers import labelled, open_file, sqlite
from bayesqns.io.formats.contents import Contents, undamaged
from bayesqns.io.formats.recording import NoDecayError
from bayesqns.io.tables.assembly import assemble
from bayesqns.io.tables.assigning import unused
from bayesqns.io.tables.delimited import read_delimited
from bayesqns.io.tables.grid import Rows, check_size, located
from bayesqns.io.tables.headings import TURNS, is_outcome, names_of, recognise
from bayesqns.io.tables.inputs import NamedSource, TableLike, as_list, named_sources
from bayesqns.io.tables.interpreting import interpret
from bayesqns.io.tables.joining import join, with_files
from bayesqns.io.tables.options import Options, TimeMeaning
from bayesqns.io.tables.parts import read_part

# The programs in which users write their own experiments.
_GENERAL_PURPOSE = ("labber", "qcodes", "laboneq")


def read(
    source: TableLike,
    *,
    columns: Mapping[str, str] | None = None,
    constants: Mapping[str, str | float] | None = None,
    time_is: TimeMeaning | None = None,
    name_pattern: str | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    keep_unmeasured: bool = False,
    calibration_rows: int | None = None,
) -> Table:
    """Read measurements or a plan.

    Args:
        source: A table's file, a lab program's file or folder, a file of arrays, a DataFrame, an xarray Dataset or
            DataArray, a dictionary of columns, Qiskit's records, a Table, or a list of these.
        columns: For a standard name, the source's heading, column number or array: {"time [us]": "tau", "p1": "2"}.
        constants: Values for columns that the source lacks: {"sequence": "cpmg", "pulse_width": "24 ns"}. In a QCoDeS
            database, {"run_id": "3,5-7"} chooses runs.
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
        columns=columns or {},
        constants=constants or {},
        time_is=time_is,
        name_pattern=name_pattern,
        sheet=sheet,
        encoding=encoding,
        decimal=decimal,
        keep_unmeasured=keep_unmeasured,
        calibration_rows=calibration_rows,
    )
    notes: list[str] = []
    items, options = with_runs(named_sources(sources, options, notes), options, notes)
    options = dataclasses.replace(options, several=len(items) > 1)
    parts = _read_parts(items, options, notes)
    rows = join(with_files(parts), keep_unmeasured, notes)
    return assemble(rows, notes)


def _read_parts(items: list[NamedSource], options: Options, notes: list[str]) -> dict[str, Rows]:
    """Each source's rows, by its name. A folder's runs that are not decay curves are skipped, unless all are such."""
    parts: dict[str, Rows] = {}
    skipped = []
    for item in items:
        try:
            parts[item.name] = read_source(item, options, notes)
        except NoDecayError as error:
            if not item.is_from_folder:
                raise
            skipped.append(error)
        check_size("the table", sum(len(part.origins) for part in parts.values()))
    if not parts:
        raise skipped[0]
    notes += [f"skipped {error}" for error in skipped]
    return parts


def with_runs(items: list[NamedSource], options: Options, notes: list[str]) -> tuple[list[NamedSource], Options]:
    """The sources with each database replaced by its runs, and the options without the constant that chose those."""
    databases = {item.name: user_path(item.path) for item in items if item.path is not None}
    databases = {name: path for name, path in databases.items() if sqlite.is_database(path)}
    if not databases:
        return items, options
    constants = dict(options.constants)
    run_ids = constants.pop(qcodes_choice.RUN_ID, None)
    options = dataclasses.replace(options, constants=constants)
    known_guids = _exported_guids([item for item in items if item.name not in databases])
    expanded = []
    for item in items:
        if item.name not in databases:
            expanded.append(item)
            continue
        request = qcodes_choice.Request(run_ids, names_of([*options.constants_for(item.path), *options.columns]))
        remarks: list[str] = []
        try:
            with located(item.name):
                runs = qcodes_choice.read(databases[item.name], request, known_guids, remarks)
        except NoDecayError as error:
            is_last_hope = not expanded and item is items[-1]
            if is_last_hope or not item.is_from_folder:
                raise
            notes.append(f"skipped {error}")
            continue
        notes += [f"{item.name}: {remark}." for remark in remarks]
        expanded += [NamedSource(item.source, f"{item.name} {name}", recording=run) for name, run in runs.items()]
    return expanded, options


def _exported_guids(items: list[NamedSource]) -> set[str]:
    """The runs of QCoDeS that are among these sources, and would count twice if their database gave them too."""
    guids = set()
    for item in items:
        with contextlib.suppress(InputError):
            if (contents := _opened(item)) and qcodes.is_export(contents):
                guids.add(str(contents.attrs.get("guid")))
    return guids


def read_source(item: NamedSource, options: Options, notes: list[str]) -> Rows:
    """One source's rows. A general-purpose program's file is read as bare arrays if `columns` suffices for that."""
    gives_sequence = "sequence" in names_of(options.constants_for(item.path))
    if item.recording is not None and item.recording.format not in _GENERAL_PURPOSE:
        return read_part(item, options, notes)
    if not gives_sequence and _has_only_total_time(item, options):
        options = dataclasses.replace(options, time_is=None)
    contents = _opened(item) if options.columns or gives_sequence else None
    if contents is None:
        return read_part(item, options, notes)
    if options.columns and (rows := _bare_rows(item, contents, options, notes)):
        return rows
    if gives_sequence:
        with located(item.name), undamaged():
            item = item._replace(recording=formats.of_one_sequence(contents) or item.recording)
    return read_part(item, options, notes)


def _has_only_total_time(item: NamedSource, options: Options) -> bool:
    """Whether a run has no pulses to space, so that a `time_is` which speaks of them is meant for the other runs."""
    sequence = item.recording.constants.get("sequence") if item.recording else None
    has_no_pulses = sequence is not None and sequence.value in ("t1", "ramsey")
    return options.several and has_no_pulses and options.time_is not in ("total", "free")


def _bare_rows(item: NamedSource, contents: Contents, options: Options, notes: list[str]) -> Rows | None:
    """The rows of the arrays that the user names, if they make a measurement without the program's own records."""
    with located(item.name), undamaged():
        bare = formats.as_named_arrays(contents)
    if bare is None:
        return None
    own_notes: list[str] = []
    try:
        rows = read_part(item._replace(recording=bare), options, own_notes)
    except InputError:
        return None
    if not any(is_outcome(heading) for heading in rows.frame):
        return None
    notes += own_notes
    return rows


def _opened(item: NamedSource) -> Contents | None:
    """What a Dataset or a readable file holds."""
    with located(item.name), undamaged():
        if labelled.is_xarray(item.source):
            return labelled.of_xarray(item.source)
        path = None if item.path is None else user_path(item.path)
        return open_file(path) if path and os.path.isfile(path) and os.access(path, os.R_OK) else None


def from_text(text: str, knows_turns: bool = True) -> Table:
    """The table that `to_text` wrote.

    In format version 1 of a result, a final phase or a virtual detuning was only a label. So that it stays one, it is
    renamed as unused unless the text `knows_turns`.
    """
    options = Options(decimal=".", trusted=True)
    notes: list[str] = []
    grid = read_delimited(text, "table", options, notes)
    if not knows_turns:
        columns = [unused(column) if recognise(column.heading).name in TURNS else column for column in grid.columns]
        grid = dataclasses.replace(grid, columns=columns)
    return assemble(interpret(grid, options, {}, notes), notes)
