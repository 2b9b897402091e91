"""Arrays within nested dictionaries and lists, as in JSON and in MATLAB's structures."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from bayesqns.io.formats.contents import Array, Contents, leaf

_DEEPEST = 8


def of_document(document: object, path: Path | None) -> Contents:
    """The contents of parsed JSON. The texts at its top level are its attributes."""
    attrs = {}
    if isinstance(document, Mapping):
        attrs = {key: value for key, value in document.items() if isinstance(value, str)}
    return Contents("json", path, arrays_in(document), attrs, document=document)


def arrays_in(item: object, name: str = "") -> dict[str, Array]:
    """The arrays by their paths, such as "run/tau". A list of records gives an array for each of their keys."""
    if isinstance(item, list) and item and all(isinstance(entry, Mapping) for entry in item):
        if leaf(name) == "counts":
            # Dictionaries of counts are not records. They are read from their text, as in a table.
            return {name: Array.of(np.array([str(entry) for entry in item], object))}
        item = _as_columns(item)
    if not isinstance(item, Mapping):
        values = _as_array(item)
        return {} if values is None else {name or "data": Array.of(values)}
    arrays: dict[str, Array] = {}
    if name.count("/") < _DEEPEST:
        for key, entry in item.items():
            arrays |= arrays_in(entry, f"{name}/{key}".lstrip("/"))
    return arrays


def _as_columns(records: list[Mapping]) -> dict[str, list]:
    """For each key that any record has, its value in every record."""
    keys = dict.fromkeys(key for record in records for key in record)
    return {key: [record.get(key) for record in records] for key in keys}


def _as_array(item: object) -> np.ndarray | None:
    """Numbers or text as an array, in which null is missing. None if the lists are ragged or hold other things."""
    if isinstance(item, np.ndarray) and item.dtype.kind != "O":
        return item if item.dtype.kind in "biufcU" else None
    try:
        cells = np.array(item, object)
    except ValueError:
        return None
    kind = pd.api.types.infer_dtype(cells.ravel(), skipna=True)
    if kind == "empty":
        return None
    if kind == "complex":
        return cells.astype(complex)
    if kind == "integer" and None not in cells:
        return cells.astype(int)
    if kind in ("integer", "floating", "mixed-integer-float", "boolean"):
        return cells.astype(float)
    are_scalars = all(isinstance(cell, str | int | float | None) for cell in cells.flat)
    return cells if are_scalars else None
