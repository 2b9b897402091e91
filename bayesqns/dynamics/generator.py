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


def expm1(generators: jax.Array) -> jax.Array:
    """exp(K) - 1 for matrices [a, b, ...], by scaling and squaring that keeps the digits of small entries."""
    if len(generators) == 1:
        return jnp.expm1(generators)
    norms = jax.lax.stop_gradient(jnp.abs(generators).sum(axis=1).max(axis=0))
    # Beyond this norm every decay is long complete, and scaling K down changes nothing that can be measured.
    generators = generators / jnp.maximum(norms / 2.0 ** (_MAX_SQUARINGS - 3), 1.0)
    squarings = jnp.clip(jnp.ceil(jnp.log2(jnp.nanmax(norms) + 1e-300)) + 3, 0, _MAX_SQUARINGS)
    scaled = generators * 2.0**-squarings
    result = scaled / 7
    for n in range(6, 0, -1):
        result = (scaled + matmul(scaled, result)) / n

    def square(result: jax.Array, step: jax.Array) -> tuple[jax.Array, None]:
        return jax.lax.cond(step < squarings, lambda e: 2 * e + matmul(e, e), lambda e: e, result), None

    return jax.lax.scan(square, result, jnp.arange(_MAX_SQUARINGS))[0]
