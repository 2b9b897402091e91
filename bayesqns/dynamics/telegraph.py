"""The exact average over a random telegraph signal."""

from typing import Any

import jax
import jax.numpy as jnp


def characteristic(strengths: Any, rate: Any, lengths: Any) -> jax.Array:
    """The mean of exp(-i sum_n strengths[n] x the integral of s over interval n), for s = +-1 switching at `rate`.

    With a the sum and -i c the difference of the averages that end in s = +1 and s = -1, an interval of strength f
    obeys a' = -f c and c' = f a - 2 rate c.
    """
    angle, switches = strengths * lengths, rate * lengths
    square = switches**2 - angle**2
    small = jnp.abs(square) < 1e-2
    root = jnp.sqrt(jnp.where(small, 1.0, jnp.abs(square)))
    # exp(-switches) times cosh(root) and sinh(root) / root: as a series, overdamped, or oscillating.
    damped, near = jnp.exp(-switches), jnp.where(small, square, 0.0)
    slow = jnp.exp(-jnp.where(square > 0, angle**2 / (root + switches), 0.0)) / 2
    cosh_series = 1 + near / 2 * (1 + near / 12 * (1 + near / 30 * (1 + near / 56)))
    sinh_series = 1 + near / 6 * (1 + near / 20 * (1 + near / 42 * (1 + near / 72)))
    even = jnp.select(
        [small, square > 0], [damped * cosh_series, slow * (1 + jnp.exp(-2 * root))], damped * jnp.cos(root)
    )
    odd = jnp.select(
        [small, square > 0], [damped * sinh_series, -slow * jnp.expm1(-2 * root) / root], damped * jnp.sin(root) / root
    )

    def step(state: tuple, matrix: tuple) -> tuple:
        (a, c), (keep, lose, swap) = state, matrix
        return (keep * a - swap * c, swap * a + lose * c), None

    start = jnp.ones(square.shape[1:]), jnp.zeros(square.shape[1:])
    return jax.lax.scan(step, start, (even + switches * odd, even - switches * odd, angle * odd))[0][0]
