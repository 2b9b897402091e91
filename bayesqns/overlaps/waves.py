"""A cosine and a sine that vectorise. XLA's own call the C library one double at a time, ten times more slowly."""

import math

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

# sin(2 pi x) = sum_k _SERIES[k] x^(2k + 1), to double precision for abs(x) <= 1/4.
_SERIES = [(-1) ** k * (2 * math.pi) ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(11)]


def _sine_of_turns(turns: ArrayLike) -> jax.Array:
    """sin(2 pi turns)."""
    x = turns - jnp.round(turns)
    # Reflect about the nearest peak, to within a quarter turn of zero.
    x = jnp.where(jnp.abs(x) > 0.25, jnp.sign(x) / 2 - x, x)
    total = jnp.full_like(x, _SERIES[-1])
    for coefficient in reversed(_SERIES[:-1]):
        total = total * (x * x) + coefficient
    return total * x


@jax.custom_jvp
def sin(x: ArrayLike) -> jax.Array:
    """As accurate as x itself: to about 1e-16 max(1, abs(x))."""
    return _sine_of_turns(x / (2 * math.pi))


@jax.custom_jvp
def cos(x: ArrayLike) -> jax.Array:
    """As accurate as x itself: to about 1e-16 max(1, abs(x))."""
    return _sine_of_turns(x / (2 * math.pi) + 0.25)


sin.defjvps(lambda dx, _, x: dx * cos(x))
cos.defjvps(lambda dx, _, x: -dx * sin(x))
