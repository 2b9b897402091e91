"""Products and exponentials of many small matrices."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

_MAX_SQUARINGS = 24
# The series of `exponential` is right to 1e-8 a radian up to the first norm, and stable up to the second.
_ACCURATE_NORM, _STABLE_NORM = 0.03, 2.0


def matmul(left: jax.Array, right: jax.Array) -> jax.Array:
    """The product of matrices whose batch axes come last, where small ones vectorise best."""
    if left.shape[1] > 8:
        return jnp.einsum("ab...,bc...->ac...", left, right)
    return (left[:, :, None] * right[None]).sum(axis=1)


def expm1(generators: jax.Array, largest: float | None = None) -> jax.Array:
    """exp(K) - 1 for matrices [a, b, ...], by scaling and squaring that keeps the digits of small entries.

    Matrices with a norm above `largest` are scaled down to it. By default that is so large that every decay is long
    complete, and only as many squarings are done as the matrices need. A small bound is cheaper under `vmap`.
    """
    if len(generators) == 1:
        return jnp.expm1(generators)
    most = _MAX_SQUARINGS if largest is None else int(np.ceil(np.log2(largest))) + 1
    norms = jax.lax.stop_gradient(jnp.abs(generators).sum(axis=1).max(axis=0))
    generators = generators / jnp.maximum(norms / (largest or 2.0 ** (most - 3)), 1.0)
    squarings = most if largest else jnp.clip(jnp.ceil(jnp.log2(jnp.nanmax(norms) + 1e-300)) + 3, 0, most)
    scaled, order = generators * 2.0**-squarings, 4 if largest else 7
    result = scaled / order
    for n in range(order - 1, 0, -1):
        result = (scaled + matmul(scaled, result)) / n

    def square(change: jax.Array) -> jax.Array:
        return 2 * change + matmul(change, change)

    if largest:
        return functools.reduce(lambda change, _: square(change), range(most), result)
    return jax.lax.scan(
        lambda e, step: (jax.lax.cond(step < squarings, square, lambda e: e, e), None), result, jnp.arange(most)
    )[0]


def exponential(generators: Any, squarings: int, xp: Any = jnp) -> Any:
    """exp(K) for matrices [..., a, b], by a set number of squarings, which is several times faster to differentiate.

    A matrix that is far too large for them is scaled down, so that the result stays bounded.
    """
    identity = np.eye(generators.shape[-1])
    step = generators * 2.0**-squarings
    excess = xp.maximum(norm(step, xp) / _STABLE_NORM, 1.0)
    step = step / (excess if xp is np else jax.lax.stop_gradient(excess))[..., None, None]
    square = step @ step
    result = identity + step + square @ (identity / 2 + step / 6 + square / 24)
    for _ in range(squarings):
        result = result @ result
    return result


def norm(matrices: Any, xp: Any = np) -> Any:
    """The largest sum of magnitudes in a row, of each matrix [..., a, b]."""
    return xp.abs(matrices).sum(axis=-1).max(axis=-1)


def squarings_for(largest: float, accurate: bool = True) -> int:
    """How many `exponential` needs for matrices up to this norm: to be accurate, or only to be right for a decay."""
    return int(np.ceil(np.log2(max(largest / (_ACCURATE_NORM if accurate else _STABLE_NORM), 1.0))))
