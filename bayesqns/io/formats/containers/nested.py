"""Arrays within nested dictionaries and lists, as in JSON and in MATLAB's structures."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesqns.io.formats.contents import Array, Contents

_DEEPEST = 8


def of_document(document: Any, path: Path | None) -> Contents:
    """The contents of parsed JSON."""
    attrs = {k: v for k, v in document.items() if isinstance(v, str)} if isinstance(document, Mapping) else {}
    return Contents("json", path, arrays_in(document), attrs, document=document)


def arrays_in(item: Any, name: str = "") -> dict[str, Array]:
    """The arrays by their paths, such as "run/tau". A list of records gives an array for each of their keys."""
    if isinstance(item, list) and item and all(isinstance(entry, Mapping) for entry in item):
        if name.rpartition("/")[2] == "counts":
            return {name: Array.of(np.array([str(entry) for entry in item], object))}
        item = {key: [entry.get(key) for entry in item] for key in {key: None for entry in item for key in entry}}
    if isinstance(item, Mapping):
        inner = item.items() if name.count("/") < _DEEPEST else ()
        return {k: v for key, entry in inner for k, v in arrays_in(entry, f"{name}/{key}".lstrip("/")).items()}
    values = _regular(item)
    return {} if values is None else {name or "data": Array.of(values)}


def _regular(item: Any) -> np.ndarray | None:
    """Numbers or text as an array, in which null is missing. None if the lists are ragged or hold other things."""
    if isinstance(item, np.ndarray) and item.dtype.kind != "O":
        return item if item.dtype.kind in "biufcU" else None
    try:
        cells = np.array(item, object)
    except ValueError:
        return None
    kind = pd.api.types.infer_dtype(cells.ravel(), skipna=True)
    if kind in ("integer", "floating", "mixed-integer-float", "boolean", "complex"):
        return cells.astype({"complex": complex}.get(kind, float) if kind != "integer" or None in cells else int)
    return cells if all(isinstance(cell, str | int | float | None) for cell in cells.flat) and kind != "empty" else None
