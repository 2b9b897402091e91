"""An array by the name that a user gives it, and its place along the outcome's axes."""

import itertools
import re
from collections.abc import Mapping

import numpy as np

from bayesqns.errors import InputError, option, unknown
from bayesqns.io.formats.contents import Array
from bayesqns.io.tables.headings import same_heading, split_unit

_INDEXED = re.compile(r"(.+?)\s*\[((?:[-\d:,\s]|None)+)\]")
_LISTED = 20


def leaf(name: str) -> str:
    """An array's name without the groups that it is in."""
    return name.rpartition("/")[2]


def listing(arrays: Mapping[str, Array]) -> str:
    """A sentence on the largest arrays."""
    largest = sorted(arrays, key=lambda name: -arrays[name].bytes)[:_LISTED]
    parts = [f"{name!r} {list(array.shape)} {array.unit}".strip() for name, array in arrays.items() if name in largest]
    return f"Its arrays are {', '.join(parts)}." if parts else "It holds no arrays."


def select(arrays: Mapping[str, Array], name: str) -> Array:
    """An array by its path, the end of its path, its number from 1, or with an index as in Python: data[:, 1]."""
    match = None if name in arrays else _INDEXED.fullmatch(name)
    bare = match[1] if match else name
    for found in (
        [key for key in arrays if key == bare.lstrip("/")],
        [key for key in arrays if key.endswith(f"/{bare}")],
        [key for key in arrays if same_heading(leaf(key), bare) or same_heading(split_unit(leaf(key))[0], bare)],
        [key for key in arrays if bare in (arrays[key].attrs.get("name"), arrays[key].attrs.get("long_name"))],
        [key for number, key in enumerate(arrays, 1) if str(number) == bare],
    ):
        if len(found) > 1:
            raise InputError(f"several arrays are called {bare!r}: {', '.join(found[:_LISTED])}. Give one in full.")
        if found:
            return _indexed(arrays[found[0]], match[2], name) if match else arrays[found[0]]
    error = unknown("array", bare, list(arrays)[:50])
    raise InputError(f"{error} The standard name comes first: {option('columns', {'time [us]': 'tau'})}.")


def _indexed(array: Array, text: str, name: str) -> Array:
    def entry(part: str) -> int | slice | None:
        numbers = [int(number) if number.strip() else None for number in part.replace("None", "").split(":")]
        return slice(*numbers) if ":" in part else numbers[0]

    values = array.values
    try:
        index = tuple(map(entry, text.split(",")))
        values = values[index]
    except (ValueError, IndexError, TypeError):
        raise InputError(f"{name!r} is no part of an array of shape {list(array.shape)}. Count from 0.") from None
    parts = itertools.zip_longest(array.dims, index)
    dims = () if None in index or not array.dims else tuple(dim for dim, part in parts if not isinstance(part, int))
    return Array.of(values, dims, unit=array.unit)


def aligned(name: str, array: Array, largest: Array) -> np.ndarray:
    """The values, with an axis of length 1 for each axis of `largest` along which they do not vary."""
    values, shape = np.asarray(array.values), largest.shape
    if array.dims and set(array.dims) <= set(largest.dims):
        axes = [largest.dims.index(dim) for dim in array.dims]
        if all(size in (1, shape[axis]) for size, axis in zip(values.shape, axes)):
            return _placed(values, axes, len(shape))
    elif values.ndim == len(shape) and all(size in (1, full) for size, full in zip(values.shape, shape)):
        return values
    values = values.squeeze()
    long_axes = [axis for axis, size in enumerate(shape) if size != 1][:8]
    places = itertools.permutations(long_axes, values.ndim)
    fits = [axes for axes in places if tuple(shape[axis] for axis in axes) == values.shape]
    if not fits:
        raise InputError(
            f"{name!r} has the shape {list(array.shape)}, which does not go with {list(shape)}. Choose arrays of one "
            f"length, or a part such as '{name}[:, 0]'."
        )
    if len(fits) > 1:
        raise InputError(
            f"{name!r} could run along either axis of the shape {list(shape)}. Write '{name}[:, None]' for the first, "
            f"or '{name}[None, :]' for the second."
        )
    return _placed(values, list(fits[0]), len(shape))


def _placed(values: np.ndarray, axes: list[int], ndim: int) -> np.ndarray:
    return np.moveaxis(values.reshape(values.shape + (1,) * (ndim - values.ndim)), range(len(axes)), axes)
