"""One table for each value of a column, such that a bad row spoils only its own group."""

import dataclasses
import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesqns.control.table import Table
from bayesqns.errors import InputError
from bayesqns.io.tables.assembly import assemble
from bayesqns.io.tables.options import Options
from bayesqns.io.tables.parts import plain_rows, read_part
from bayesqns.io.tables.reading import Listed, as_list, listed, read
from bayesqns.io.tables.recordings import NoDecayError
from bayesqns.io.tables.sources import read_file, read_frame

Groups = dict[str, Table | InputError]


def read_groups(source: Any, column: str, **options: Any) -> Groups:
    """Each group's table, or why it cannot be read. A fault that no group escapes is raised."""
    try:
        table = read(source, **options)
    except InputError:
        groups = _one_by_one(as_list(source), column, options)
        if not any(isinstance(group, Table) for group in groups.values()):
            raise
    else:
        groups = split(table, column)
    return {f"{label}{more}": part for label, group in groups.items() for more, part in _experiments(group).items()}


def split(table: Table, column: str) -> Groups:
    """The rows with each value of a column, without the notes on other files. A lone file is its own group."""
    files = np.array([origin.rpartition(", ")[0] for origin in table.origins])
    lacks_files = column.lower() == "file" and not any(str(heading).lower() == "file" for heading in table.columns)
    labels, groups = files if lacks_files else table.labels(column), Groups()
    all_files = set(files)
    for label in dict.fromkeys(labels):
        own = labels == label
        others = tuple(f"{file}{mark}" for file in all_files - set(files[own]) for mark in ":,")
        notes = tuple(note for note in table.notes if not note.startswith(others))
        warnings = tuple(warning for warning in table.provenance.warnings if not warning.message.startswith(others))
        provenance = dataclasses.replace(table.provenance, warnings=warnings)
        groups[str(label)] = dataclasses.replace(table[own], notes=notes, provenance=provenance)
    return groups


def _experiments(group: Table | InputError) -> Groups:
    """A group's separate experiments, such as a file's qubits, by what each adds to its label."""
    if isinstance(group, InputError) or (column := group.separate_by()) is None:
        return {"": group}
    parts = split(group, column)
    return {f", {column} {v}{more}": own for v, part in parts.items() for more, own in _experiments(part).items()}


def _one_by_one(sources: list, column: str, given: dict[str, Any]) -> Groups:
    options, notes = Options(**{key: value for key, value in given.items() if value is not None}), list[str]()
    items = listed(sources, options, notes)
    if column.lower() == "file" and len(items) > 1:
        return _by_file(items, options, notes)
    if len(sources) != 1 or not isinstance(sources[0], str | os.PathLike | pd.DataFrame):
        return {}
    path = None if isinstance(sources[0], pd.DataFrame) else Path(sources[0])
    try:
        grid = read_file(path, path.name, options, notes) if path else read_frame(sources[0], "table")
    except InputError:
        return {}

    def group(rows: np.ndarray) -> Table:
        columns, own = [column.take(rows) for column in grid.columns], [*notes]
        part = dataclasses.replace(grid, columns=columns, origins=grid.origins[rows])
        return assemble(plain_rows(part, path, options, own), own)

    labels = next((c.text for c in grid.columns if c.heading.lower() == column.lower()), np.zeros(0))
    return {str(label): _attempt(group, np.flatnonzero(labels == label)) for label in dict.fromkeys(labels)}


def _by_file(items: list[Listed], options: Options, notes: list[str]) -> Groups:
    def table(item: Listed) -> Table:
        own: list[str] = []
        return assemble(read_part(item.source, item.name, dataclasses.replace(options, several=True), own), own)

    groups = {item.name: _attempt(table, item) for item in items}
    for item in items:
        if item.is_found and isinstance(groups[item.name], NoDecayError):
            notes.append(f"skipped {groups.pop(item.name)}")
    return {
        name: dataclasses.replace(group, notes=(*group.notes, *notes)) if isinstance(group, Table) else group
        for name, group in groups.items()
    }


def _attempt(function: Any, argument: Any) -> Table | InputError:
    try:
        return function(argument)
    except InputError as error:
        return error
