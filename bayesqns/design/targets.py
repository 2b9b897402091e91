"""Target gates, and what it costs to miss them."""

from typing import Any

import numpy as np
from scipy import linalg

from bayesqns.control.notation import parse_rotation
from bayesqns.control.pauli import PauliBasis, pauli_basis, qubits_in
from bayesqns.errors import InputError, unknown

COSTS = ("process", "infidelity")

_NAMED = {
    "I": np.eye(2),
    "X": [[0, 1], [1, 0]],
    "Y": [[0, -1j], [1j, 0]],
    "Z": np.diag([1, -1]),
    "H": np.array([[1, 1], [1, -1]]) / np.sqrt(2),
    "S": np.diag([1, 1j]),
    "T": np.diag([1, np.exp(0.25j * np.pi)]),
    "CZ": np.diag([1, 1, 1, -1]),
    "CNOT": np.eye(4)[[0, 1, 3, 2]],
}


def target_unitary(target: Any) -> tuple[PauliBasis, np.ndarray]:
    """The basis and the matrix of a name such as "H", a rotation `AXIS:DEGREES`, or a unitary matrix."""
    if isinstance(target, str) and ":" in target:
        axis = target.partition(":")[0]
        basis = pauli_basis(1 if "/" in axis else qubits_in(axis))
        return basis, basis.unitary(parse_rotation(target.lower(), basis))
    if isinstance(target, str) and target.strip().upper() not in _NAMED:
        raise InputError(f"{unknown('target', target, _NAMED)} A rotation is written AXIS:DEGREES, such as x:45.")
    matrix = np.asarray(_NAMED[target.strip().upper()] if isinstance(target, str) else target, complex)
    if matrix.shape not in ((2, 2), (4, 4), (8, 8)) or not np.allclose(
        matrix @ matrix.conj().T, np.eye(len(matrix)), atol=1e-6
    ):
        raise InputError("the target must be a unitary matrix of one to three qubits, to six digits.")
    return pauli_basis(len(matrix).bit_length() - 1), linalg.polar(matrix)[0]


def shortest_rotation(basis: PauliBasis, unitary: np.ndarray) -> np.ndarray:
    """The single pulse of least angle that makes the unitary, up to a phase."""
    triangle, vectors = linalg.schur(unitary, output="complex")
    phases = -np.angle(np.diag(triangle))
    branches = (phases - phases[:, None] + 1e-9) % (2 * np.pi)
    generator = (vectors * branches[branches.var(axis=1).round(9).argmin()]) @ vectors.conj().T
    rotation = 2 * np.einsum("uab,ba->u", basis.matrices, generator).real / basis.dimension
    return np.r_[0.0, rotation[1:].round(12)]


def gate_cost(channels: Any, target: Any, cost: str) -> Any:
    """The cost of Pauli transfer matrices [a, b, ...]: the paper's, or the average gate infidelity.

    For a dimension d, the latter is tr(target' (target - channel)) / (d^2 + d) + leakage / (d + 1).
    """
    size = len(target)
    target = target.reshape(size, size, *[1] * (channels.ndim - 2))
    difference = channels - target
    if cost == "process":
        return size * (difference**2).sum(axis=(0, 1))
    return -(difference * target).sum(axis=(0, 1)) / (size + size**0.5) - difference[0, 0] / (size**0.5 + 1)
