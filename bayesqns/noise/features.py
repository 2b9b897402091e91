"""Where a user's kernel has features too narrow for a quadrature to meet by chance."""

from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

# The fine grid has this many points, which are evaluated a chunk at a time. Each bin of it gives at most one place.
_POINTS = 2**20
_CHUNK = 2**15
_BIN = 256
# Only this many numbers are read from each array in a function's code.
_MOST_NUMBERS = 4096
# A point is rough if it leaves the line through its neighbours by this share of its value.
_ROUGH = 1e-7


def named_places(function: Callable[[jax.Array], jax.Array], values: np.ndarray) -> np.ndarray:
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
        scales = sizes[:, 1:-1] + 1e-12 * sizes.max(axis=1, keepdims=True) + 1e-300
        roughness = (np.abs(np.diff(values, 2)) / scales).max(axis=0)
        bins = np.pad(roughness, 1).reshape(-1, _BIN)
        roughest = bins.argmax(axis=1) + _BIN * np.arange(len(bins))
        is_rough = bins.max(axis=1) > _ROUGH
        places.append(x[roughest[is_rough]])
    return np.concatenate(places)


def _numbers(traced: Any) -> Iterator[np.ndarray]:
    """The constants of a traced function, and of those that it calls."""
    jaxpr = getattr(traced, "jaxpr", traced)
    literals = [getattr(variable, "val", ()) for equation in jaxpr.eqns for variable in equation.invars]
    for constant in (*getattr(traced, "consts", ()), *literals):
        array = np.ravel(np.asarray(constant))
        yield array[:_MOST_NUMBERS].astype(complex) if array.dtype.kind in "iufc" else np.zeros(0)
    for equation in jaxpr.eqns:
        for inner in equation.params.values():
            if hasattr(inner, "eqns"):
                yield from _numbers(inner)
