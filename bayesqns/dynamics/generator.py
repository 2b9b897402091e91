"""The second-order generator K of the noise, in the toggling frame, and its exponential.

K rho = - sum_uv I[u, v] [P_u, P_v rho] + h.c. For one qubit it acts on the Bloch vector as 4 (Re I^T - tr Re I), and
shifts its component w by 4 eps[u, v, w] Im I[u, v].
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from scipy import sparse

from bayesqns.control.pauli import PauliBasis
from bayesqns.control.sequence import Sequence
from bayesqns.control.toggling import control_matrix
from bayesqns.control.trace import Trace

_MAX_SQUARINGS = 24


@functools.lru_cache(maxsize=64)
def generator_map(basis: PauliBasis, active: tuple[int, ...]) -> np.ndarray | sparse.csr_array:
    """The matrix T [(a, b), (u, v)] with K = Re(T @ I), for u and v among the `active` Pauli words."""
    products = basis.products[list(active)]
    # A product of Pauli words is one Pauli word, so each of these matrices has one entry in each column.
    image = np.abs(products).argmax(axis=1)
    phase = np.take_along_axis(products, image[:, None], axis=1)[:, 0]
    u, v, b = np.indices((len(active), len(active), basis.size))
    middle = image[v, b]
    values = -4j * phase[u, middle].imag * phase[v, b]
    where = ((image[u, middle] * basis.size + b).ravel(), (u * len(active) + v).ravel())
    matrix = sparse.csr_array((values.ravel(), where), shape=(basis.size**2, len(active) ** 2))
    matrix.eliminate_zeros()
    return matrix.toarray() if basis.qubits == 1 else matrix


def relaxation_generator(sequence: Sequence, static: np.ndarray, qubits: list[int]) -> np.ndarray:
    """K for decay of the given qubits towards +z, when the time equals T1."""
    basis = sequence.basis
    integrals = np.zeros((basis.size, basis.size), complex)
    for qubit in qubits:
        x, y = (control_matrix(sequence, basis.word(letter, qubit), static) for letter in "xy")
        integrals += (Trace.stack([x, y]) @ np.kron([[1], [-1j]], np.eye(basis.size))).gram() / 8
    return (generator_map(basis, tuple(range(basis.size))) @ integrals.ravel()).real.reshape(integrals.shape)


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
