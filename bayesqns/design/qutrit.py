"""A qubit with a third level, in the Gell-Mann basis.

H = anharmonicity |2><2| + (I (a + a') + i Q (a' - a)) / 2, where a' raises. Noise along x and y enters as I and Q
do, and noise along z as 1 - 2 a'a, which shifts the qubit's frequency.
"""

from typing import Any

import numpy as np

from bayesqns.control.pauli import pauli_basis


def _gell_mann() -> np.ndarray:
    """The identity, the qubit's three Pauli matrices, and five more, each with a square whose trace is 2."""
    matrices = np.zeros((9, 3, 3), complex)
    matrices[1:4, :2, :2] = pauli_basis(1).matrices[1:]
    for first, pair in ((4, [0, 2]), (6, [1, 2])):
        matrices[np.ix_([first, first + 1], pair, pair)] = pauli_basis(1).matrices[1:3]
    matrices[0], matrices[8] = np.eye(3) * np.sqrt(2 / 3), np.diag([1, 1, -2]) / np.sqrt(3)
    return matrices


_MATRICES = _gell_mann()
_LOWERING = np.diag([1, np.sqrt(2)], 1)


def _coefficients(operator: np.ndarray) -> np.ndarray:
    return np.einsum("uab,...ba->...u", _MATRICES, operator).real / 2


class Qutrit:
    """What `PauliBasis` is to a qubit. `lift` [u, :] is the operator that each Pauli word stands for."""

    size = 9
    generators = _coefficients(-1j * (_MATRICES[:, None] @ _MATRICES - _MATRICES @ _MATRICES[:, None])).swapaxes(1, 2)
    lift = _coefficients(
        np.array([np.zeros((3, 3)), _LOWERING + _LOWERING.T, 1j * (_LOWERING.T - _LOWERING), np.diag([1, -1, -3])])
    )
    third_level = _coefficients(np.diag([0, 0, 1]))

    def operator(self, text: str) -> np.ndarray:
        """Read a sum of Pauli words."""
        return pauli_basis(1).operator(text) @ self.lift

    def on_qubit(self, transfer: Any, xp: Any) -> Any:
        """A transfer matrix [..., 8, 8] as it acts within the qubit [..., 4, 4]. Entry [0, 0] is 1 less the leakage."""
        within = _coefficients(np.pad(pauli_basis(1).matrices, ((0, 0), (0, 1), (0, 1))))
        return np.outer(within[:, 0], within[:, 0]) + within[:, 1:] @ transfer @ within[:, 1:].T


QUTRIT = Qutrit()
