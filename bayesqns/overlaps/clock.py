"""Cells of time, and functions of time in a form that is cheap to integrate over them."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from bayesqns.control.trace import gauss


def unit_nodes(order: int) -> np.ndarray:
    """The Gauss nodes on [0, 1]."""
    return (gauss(order).nodes + 1) / 2


class Factor(NamedTuple):
    """A function of time that is sum_k starts[grid, cell, k] local[length, k, node] within each cell.

    Waves and powers of t have this form, so their integrals are needed once for each distinct length of cell.
    """

    starts: jax.Array
    local: jax.Array

    def times(self, other: "Factor") -> "Factor":
        """The product, which has a term for each pair of terms."""
        starts = self.starts[..., None] * other.starts[..., None, :]
        local = self.local[:, :, None] * other.local[:, None]
        return Factor(starts.reshape(*starts.shape[:2], -1), local.reshape(len(local), -1, local.shape[-1]))

    def conj(self) -> "Factor":
        """The complex conjugate."""
        return Factor(self.starts.conj(), self.local.conj())


class Clock(eqx.Module):
    """Cells [grid, cell], few of which have distinct lengths, with `order` Gauss nodes in each.

    A time is t = t0 + s, where t0 is the start of its cell.
    """

    starts: np.ndarray
    distinct_lengths: np.ndarray
    length_index: np.ndarray
    order: int = eqx.field(static=True)

    @property
    def offsets(self) -> np.ndarray:
        """s at the nodes [length, node]."""
        return self.distinct_lengths[:, None] * unit_nodes(self.order)

    def time(self) -> Factor:
        """t = t0 + s."""
        starts = jnp.stack([self.starts, jnp.ones_like(self.starts)], axis=-1)
        local = jnp.stack([jnp.ones_like(self.offsets), self.offsets], axis=1)
        return Factor(starts, local)

    def cos(self, omega: ArrayLike) -> Factor:
        """cos(omega t) = cos(omega t0) cos(omega s) - sin(omega t0) sin(omega s)."""
        at_start = omega * self.starts
        within = omega * self.offsets
        starts = jnp.stack([jnp.cos(at_start), -jnp.sin(at_start)], axis=-1)
        local = jnp.stack([jnp.cos(within), jnp.sin(within)], axis=1)
        return Factor(starts, local)

    def wave(self, omega: ArrayLike) -> Factor:
        """exp(i omega t) = exp(i omega t0) exp(i omega s)."""
        return Factor(_exp_i(omega * self.starts[..., None]), _exp_i(omega * self.offsets[:, None]))


def _exp_i(phase: ArrayLike) -> jax.Array:
    return jax.lax.complex(jnp.cos(phase), jnp.sin(phase))
