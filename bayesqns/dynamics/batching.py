"""Evaluating one compiled function for many parameter values, on all cores, in bounded memory."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from bayesqns.overlaps.linear import Linear
from bayesqns.runtime.cores import in_threads

_ELEMENTS = 2_000_000


def _sizes(compiled: Any) -> tuple[int, int]:
    """The numbers in a compiled model's weight matrices, and roughly how many one evaluation makes."""
    leaves = jax.tree.leaves(compiled, is_leaf=lambda node: isinstance(node, Linear) or hasattr(node, "elements"))
    work = sum(
        sum(leaf.weights.shape) if isinstance(leaf, Linear) else getattr(leaf, "elements", 0) or np.size(leaf)
        for leaf in leaves
    )
    return sum(leaf.weights.size for leaf in leaves if isinstance(leaf, Linear)), work


def batch_size(compiled: Any, most: int = 64) -> int:
    """How many evaluations of a compiled model to make in one call."""
    return int(2 ** np.floor(np.log2(np.clip(_ELEMENTS / (_sizes(compiled)[1] + 1), 1, most))))


def each(function: Callable[[Any], Any], inputs: Any, compiled: Any) -> Any:
    """Map a traced function over a batch: vectorised if that shares large matrices, else in turn, which is faster."""
    shared, work = _sizes(compiled)
    size = min(len(jax.tree.leaves(inputs)[0]), 128) if shared > 20 * work else None
    return jax.lax.map(function, inputs, batch_size=size)


def in_batches(function: Callable[[Any], Any], inputs: Any, count: int, size: int) -> Any:
    """Apply `function` to pytrees of `count` rows, always `size` at a time so that it is compiled once."""

    def one(first: int) -> Any:
        rows = np.minimum(np.arange(first, first + size), count - 1)
        return jax.tree.map(lambda x: np.asarray(x)[: count - first], function(jax.tree.map(lambda x: x[rows], inputs)))

    results = [one(0), *(in_threads(one, range(size, count, size)) if count > size else [])]
    return jax.tree.map(lambda *parts: np.concatenate(parts), *results)
