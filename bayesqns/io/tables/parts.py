"""One source of any kind, as rows in the standard columns."""

import dataclasses
import os
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from bayesqns.control.curves import POPULATIONS, VIRTUAL_DETUNING
from bayesqns.control.table import Provenance, Table
from bayesqns.errors import InputError, option
from bayesqns.io import formats
from bayesqns.io.atomic import user_path
from bayesqns.io.formats.containers import labelled, open_file
from bayesqns.io.formats.contents import Contents, undamaged
from bayesqns.io.formats.names import from_names
from bayesqns.io.formats.qiskit import are_records
from bayesqns.io.formats.recording import DETUNING_SIGN, Recording
from bayesqns.io.tables import recordings
from bayesqns.io.tables.calibrations import suspicions, with_calibrations
from bayesqns.io.tables.grid import Grid, Rows, located, objects
from bayesqns.io.tables.headings import is_outcome, meaning
from bayesqns.io.tables.interpreting import interpret
from bayesqns.io.tables.options import Options
from bayesqns.io.tables.sources import read_file, read_frame


def read_part(source: object, name: str, options: Options, notes: list[str]) -> Rows:
    """The rows of a table, a file or an object in memory, which messages call `name`."""
    if isinstance(source, Table):
        notes.extend(source.notes)
        return Rows(source.columns, objects(source.origins), provenance=source.provenance)
    path = Path(source) if isinstance(source, str | os.PathLike) else None
    with located(name), undamaged():
        recording = _recording(source if path is None else path, options)
    if recording is not None:
        return _recorded_rows(recording, name, options, options.constants_for(path), notes)
    if path is not None:
        return plain_rows(read_file(path, name, options, notes), path, options, notes)
    if isinstance(source, pd.DataFrame | Mapping):
        return plain_rows(read_frame(source, name), None, options, notes)
    raise InputError(f"cannot read a table from a {type(source).__name__}. Give a path, a DataFrame or a dictionary.")


def plain_rows(grid: Grid, path: Path | None, options: Options, notes: list[str]) -> Rows:
    """The rows of a table that says what its columns are. Only its sequence may come from its name."""
    constants = options.constants_for(path)
    named = {meaning(heading)[0] for heading in (*constants, *options.columns, *(c.heading for c in grid.columns))}
    if not named & {"sequence", "pulses", "n_pulses"} and (fact := from_names(path).get("sequence")):
        constants["sequence"] = fact.value
        notes.append(f"{grid.name}: sequence is {fact.value}, from {fact.whence}.")
    remarks: list[str] = []
    rows = with_calibrations(interpret(grid, options, constants, notes), options.calibration_rows, "never", remarks)
    warnings = suspicions(rows, remarks) if options.calibration_rows is None else []
    notes += [f"{grid.name}: {remark}." for remark in remarks] + [warning.message for warning in warnings]
    return dataclasses.replace(rows, provenance=Provenance(warnings=tuple(warnings)))


def _recording(source: object, options: Options) -> Recording | None:
    """None for a plain table."""
    if labelled.is_xarray(source):
        contents = labelled.of_xarray(source)
    elif are_records(source):
        contents = Contents("json", None, document=source)
    # A pipe can be read only once, and what is missing or unreadable is refused as a table.
    elif isinstance(source, Path) and os.path.isfile(path := user_path(source)) and os.access(path, os.R_OK):
        contents = open_file(path)
    else:
        return None
    if contents.kind != "text":
        return formats.recognise(contents) or formats.as_arrays(contents)
    # Text is read as a plain table if the user says which of its columns is the outcome.
    names_outcome = any(is_outcome(meaning(heading)[0]) for heading in options.columns)
    is_description = contents.path is not None and contents.path.suffix.lower() == ".dsc"
    return None if names_outcome and not is_description else formats.recognise(contents)


def _recorded_rows(
    recording: Recording, name: str, options: Options, constants: dict[str, object], notes: list[str]
) -> Rows:
    remarks, later = [f"read as {recording.format}"], list[str]()
    with located(name):
        grid, groups = recordings.to_grid(recording, name, options, constants, remarks)
    rows = interpret(grid, dataclasses.replace(options, columns={}), constants, later)
    is_qudi_by_columns = recording.format == "qudi" and any(meaning(h)[0] == "time" for h in options.columns)
    if not recording.states_time and options.time_is is None and not is_qudi_by_columns:
        _check_no_pulses(rows, name)
    rows = with_calibrations(_with_signs(rows, name), options.calibration_rows, recording.calibrations, remarks)
    notes += [f"{name}: {'; '.join([*remarks, *recording.notes])}.", *later]
    return dataclasses.replace(rows, provenance=Provenance((recording.format,), groups))


def _check_no_pulses(rows: Rows, name: str) -> None:
    if not np.isin(rows.get("sequence", ""), ["ramsey", *POPULATIONS]).all():
        total, half, whole = (option("time_is", meaning) for meaning in ("total", "half_spacing", "spacing"))
        raise InputError(
            f"{name} does not say what its delay is. Pass {total} if it is the whole time, {half} for the tau of "
            f"tau-pi-tau, or {whole} for the time between the pulses' centres."
        )


def _with_signs(rows: Rows, name: str) -> Rows:
    if DETUNING_SIGN not in rows.frame:
        return rows
    if VIRTUAL_DETUNING not in rows.frame:
        hint = option("constants", {"virtual_detuning": "1 MHz"})
        raise InputError(f"{name} has the signs of a deliberate detuning, but not its size. Pass it, as in {hint}.")
    turned = rows.having({VIRTUAL_DETUNING: rows.get(VIRTUAL_DETUNING, 0.0) * rows.get(DETUNING_SIGN, 1.0)})
    return dataclasses.replace(turned, frame=turned.frame.drop(columns=DETUNING_SIGN))
