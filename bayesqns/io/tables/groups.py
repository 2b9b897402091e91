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
from bayesqns.io.tables.reading import interpret, read
from bayesqns.io.tables.sources import read_file, read_frame


def read_groups(source: Any, column: str, **options: Any) -> dict[str, Table | InputError]:
    """Each group's table, or why it cannot be read. A fault that no group escapes is raised."""
    try:
        table = read(source, **options)
    except InputError:
        groups = _one_by_one(list(source) if isinstance(source, list | tuple) else [source], column, options)
        if not any(isinstance(group, Table) for group in groups.values()):
            raise
        return groups
    labels = table.labels(column)
    return {str(label): table[labels == label] for label in dict.fromkeys(labels)}


def _one_by_one(sources: list, column: str, given: dict[str, Any]) -> dict[str, Table | InputError]:
    if column.lower() == "file" and len(sources) > 1:
        return {Path(source).name: _attempt(read, source, **given) for source in sources}
    if len(sources) != 1 or not isinstance(sources[0], str | os.PathLike | pd.DataFrame):
        return {}
    options, notes = Options(**{key: value for key, value in given.items() if value is not None}), list[str]()
    path = None if isinstance(sources[0], pd.DataFrame) else Path(sources[0])
    grid = read_file(path, path.name, options, notes) if path else read_frame(sources[0], "table")

    def group(rows: np.ndarray) -> Table:
        part, own = (
            dataclasses.replace(grid, columns=[c.take(rows) for c in grid.columns], origins=grid.origins[rows]),
            [*notes],
        )
        return assemble(interpret(part, options, options.from_name(path), own), own)

    labels = next((c.text for c in grid.columns if c.heading.lower() == column.lower()), np.zeros(0))
    return {str(label): _attempt(group, np.flatnonzero(labels == label)) for label in dict.fromkeys(labels)}


def _attempt(function: Any, *arguments: Any, **options: Any) -> Table | InputError:
    try:
        return function(*arguments, **options)
    except InputError as error:
        return error
