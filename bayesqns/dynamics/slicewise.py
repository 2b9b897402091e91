"""The toggling frame of a Hamiltonian that is constant on slices of time, as a differentiable function of it.

Matrices here act on the Pauli words without the identity. A `basis` is a `PauliBasis`, or anything with its `size` and
`generators`.
"""

from typing import Any

import jax
import numpy as np

from bayesqns.control.sequence import running_product
from bayesqns.overlaps import waves

# Beyond two levels, a slice should turn no operator by much more than a radian.
_TERMS = 10


def toggled_means(angles: Any, basis: Any, xp: Any) -> tuple[Any, Any]:
    """The mean of the transfer matrix over each slice [slice, ..., a, b], and the matrix at the end.

    `angles` [slice, ..., u] is the Hamiltonian times the slice's duration. An operator a has the control matrix
    a @ the transfer matrix.
    """
    steps, means = _rotations(angles, basis, xp)
    if xp is np:
        products = running_product(steps)
        return means @ products[:-1], products[-1]
    start = xp.broadcast_to(np.eye(basis.size - 1), steps.shape[1:])
    end, before = jax.lax.scan(lambda so_far, step: (step @ so_far, so_far), start, steps)
    return means @ before, end


def _rotations(angles: Any, basis: Any, xp: Any) -> tuple[Any, Any]:
    """exp(G), and the mean of exp(x G) for x from 0 to 1."""
    generators = xp.tensordot(angles, basis.generators[:, 1:, 1:], 1)
    identity = np.eye(basis.size - 1)
    if basis.size > 4:
        mean = identity + generators / _TERMS
        for n in range(_TERMS - 1, 1, -1):
            mean = identity + generators @ mean / n
        return identity + generators @ mean, mean
    # Rodrigues's formula. The least angle keeps its quotients finite.
    angle = xp.sqrt(4 * (angles**2).sum(axis=-1) + 1e-12)[..., None, None]
    sin = np.sin if xp is np else waves.sin
    first, second = sin(angle) / angle, 2 * (sin(angle / 2) / angle) ** 2
    third = xp.where(angle < 1e-2, 1 / 6, (1 - first) / angle**2)
    squares = generators @ generators
    return identity + first * generators + second * squares, identity + second * generators + third * squares


def classical_generator(integrals: Any, basis: Any, xp: Any) -> Any:
    """K = sum_uv G_u I[u, v] G_v, for real integrals [..., u, v]."""
    if basis.size == 4:
        return 4 * (integrals.swapaxes(-1, -2) - xp.trace(integrals, axis1=-2, axis2=-1)[..., None, None] * np.eye(3))
    generators = basis.generators[1:, 1:, 1:]
    return xp.einsum("uac,...ucb->...ab", generators, xp.tensordot(integrals, generators, 1))
