"""The second-order generator K of the noise, in the toggling frame, and its exponential.

K rho = - sum_uv I[u, v] [P_u, P_v rho] + h.c. For one qubit it acts on the Bloch vector as 4 (Re I^T - tr Re I), and
shifts its component w by 4 eps[u, v, w] Im I[u, v].
"""

import functools

import numpy as np
from scipy import sparse

from bayesqns.control.pauli import PauliBasis
from bayesqns.control.sequence import Sequence
from bayesqns.control.toggling import control_matrix
from bayesqns.control.trace import Trace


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


def relaxation_generator(sequence: Sequence, static: np.ndarray, qubits: list[int], towards: int) -> np.ndarray:
    """K for jumps of the given qubits towards z = +-1, when their rate times the time is 1."""
    basis = sequence.basis
    integrals = np.zeros((basis.size, basis.size), complex)
    for qubit in qubits:
        x, y = (control_matrix(sequence, basis.word(letter, qubit), static) for letter in "xy")
        integrals += (Trace.stack([x, y]) @ np.kron([[1], [-1j * towards]], np.eye(basis.size))).gram() / 8
    return generator_of(basis, integrals)


def idle_relaxation(basis: PauliBasis, qubits: list[int], towards: int) -> np.ndarray:
    """The same without pulses: the Lindblad generator for a rate of 1."""
    return _idle_relaxation(basis, tuple(qubits), towards)


@functools.cache
def _idle_relaxation(basis: PauliBasis, qubits: tuple[int, ...], towards: int) -> np.ndarray:
    idle = Sequence(np.zeros(0), np.zeros(0), np.zeros((0, basis.size)))
    return relaxation_generator(idle, np.zeros(basis.size), list(qubits), towards)


def generator_of(basis: PauliBasis, integrals: np.ndarray) -> np.ndarray:
    """K for the integrals I [u, v]."""
    return (generator_map(basis, tuple(range(basis.size))) @ integrals.ravel()).real.reshape(integrals.shape)
