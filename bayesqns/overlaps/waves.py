"""A cosine and a sine that vectorise. XLA's own call the C library one double at a time, ten times more slowly."""

import math
from typing import Any

import jax
import jax.numpy as jnp

_SERIES = [(-1) ** k * (2 * math.pi) ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(11)]


def _sine_of_turns(turns: Any) -> jax.Array:
    x = turns - jnp.round(turns)
    x = jnp.where(jnp.abs(x) > 0.25, jnp.sign(x) / 2 - x, x)
    total = jnp.full_like(x, _SERIES[-1])
    for coefficient in _SERIES[-2::-1]:
        total = total * (x * x) + coefficient
    return total * x


@jax.custom_jvp
def sin(x: Any) -> jax.Array:
    """As accurate as x itself: to about 1e-16 max(1, abs(x))."""
    return _sine_of_turns(x / (2 * math.pi))


@jax.custom_jvp
def cos(x: Any) -> jax.Array:
    """As accurate as x itself: to about 1e-16 max(1, abs(x))."""
    return _sine_of_turns(x / (2 * math.pi) + 0.25)


sin.defjvps(lambda change, _, x: change * cos(x))
cos.defjvps(lambda change, _, x: -change * sin(x))
