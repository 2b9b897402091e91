"""Where a user's kernel has features too narrow for a quadrature to meet by chance."""

from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

_POINTS, _CHUNK, _BIN = 2**20, 2**15, 256
# A point is rough if it leaves the line through its neighbours by this share of its value.
_ROUGH = 1e-7


def named_places(function: Callable[[Any], Any], values: np.ndarray) -> np.ndarray:
    """The numbers in a function's own code, and the `values` of its parameters, each also times 2 pi.

    A line at a known frequency has its centre among them, however narrow it is.
    """
    traced = jax.make_jaxpr(function)(np.ones(2))
    numbers = np.abs(np.concatenate([np.ravel(values), *_numbers(traced)]))
    return np.r_[numbers, 2 * np.pi * numbers]


def rough_places(evaluate: Callable[[np.ndarray], np.ndarray], low: float, high: float) -> np.ndarray:
    """The roughest point in each rough part of a fine grid, which is logarithmic unless it starts at zero."""
    grid = np.geomspace(low, high, _POINTS) if low else np.linspace(low, high, _POINTS)
    places = []
    for x in grid.reshape(-1, _CHUNK):
        values = np.nan_to_num(evaluate(x)).reshape(-1, _CHUNK)
        sizes = np.abs(values)
        bends = np.abs(np.diff(values, 2)) / (sizes[:, 1:-1] + 1e-12 * sizes.max(axis=1, keepdims=True) + 1e-300)
        bends = np.pad(bends.max(axis=0), 1).reshape(-1, _BIN)
        roughest = bends.argmax(axis=1) + _BIN * np.arange(len(bends))
        places.append(x[roughest[bends.max(axis=1) > _ROUGH]])
    return np.concatenate(places)


def _numbers(traced: Any) -> Iterator[np.ndarray]:
    """The constants of a traced function, and of those that it calls."""
    jaxpr = getattr(traced, "jaxpr", traced)
    literals = [getattr(variable, "val", ()) for equation in jaxpr.eqns for variable in equation.invars]
    for constant in (*getattr(traced, "consts", ()), *literals):
        array = np.ravel(np.asarray(constant))
        yield array[:4096].astype(complex) if array.dtype.kind in "iufc" else np.zeros(0)
    for equation in jaxpr.eqns:
        for inner in equation.params.values():
            if hasattr(inner, "eqns"):
                yield from _numbers(inner)
