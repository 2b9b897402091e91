"""The everyday rows, whose expectation values have a closed form.

A qubit that starts on the equator and meets only pi pulses keeps one phase, so

    <O> = Re[amplitude exp(i (detuning x exposure - parity x phase)) x beat] exp(-exponent - time / 2 T1),

where the exponent is linear in the noise. Finite pulses count in the exponent, to second order.
"""

from dataclasses import dataclass

import numpy as np

from bayesqns.control.sequence import Sequence
from bayesqns.control.table import Table
from bayesqns.control.toggling import control_matrix
from bayesqns.noise.base import Noise
from bayesqns.overlaps.linear import Basis, Request, Span

_LEAST_FILL = 0.002


def is_everyday(table: Table) -> np.ndarray:
    """The rows of one qubit that have no pulses, or pi pulses about axes on the equator and a state that is on it.

    Finite pulses that all share an axis must not have the state across it: their errors then add up.
    """
    found = np.zeros(len(table), bool)
    if table.basis.qubits > 1 or table.joint is not None:
        return found
    for sequence, rows in table.by_sequence():
        angles = np.linalg.norm(sequence.rotations, axis=1)
        only_flips = np.allclose(angles, np.pi) and not sequence.rotations[:, 3].any()
        on_equator = (table.states[rows, 3] == 0) & (np.abs(table.observables[rows, 3]) < 1e-9)
        found[rows] = len(sequence) == 0 or only_flips & on_equator & ~_errors_add_up(sequence, table.states[rows])
    return found


def _errors_add_up(sequence: Sequence, states: np.ndarray) -> np.ndarray:
    """For each state: whether it meets a Carr-Purcell train of pulses that take a noticeable time."""
    axes = sequence.rotations[:, 1:] / np.pi
    is_train = len(axes) > 1 and sequence.widths.sum() > _LEAST_FILL and np.allclose(np.abs(axes @ axes[0]), 1)
    return is_train & (np.abs(states[:, 1:] @ axes[0]) < 0.99)


@dataclass(frozen=True)
class DephasingRows:
    """What the closed form needs of each row.

    Attributes:
        exposures: The time for which a constant detuning acts, with a sign.
        parities: -1 where the pulses turn z over.
        amplitudes: The ideal expectation value, minus i times that of the state turned through 90 degrees about z.
        polarisations, sensitivities: The z components of the state and of the observable.
        requests: For the decay exponents, whose slots are the rows.
    """

    times: np.ndarray
    exposures: np.ndarray
    parities: np.ndarray
    amplitudes: np.ndarray
    polarisations: np.ndarray
    sensitivities: np.ndarray
    requests: list[Request]

    @classmethod
    def of(cls, table: Table) -> "DephasingRows":
        """For a table whose rows are all everyday ones."""
        exposures, parities, amplitudes = np.zeros(len(table)), np.ones(len(table)), np.zeros(len(table), complex)
        requests = []
        for sequence, rows in table.by_sequence():
            lengths = np.diff(np.r_[0.0, sequence.centres, 1.0])
            exposures[rows] = table.times[rows] * np.round(lengths @ (-1.0) ** np.arange(len(lengths)), 9)
            parities[rows] = (-1.0) ** len(sequence)
            seen, states = table.observables[rows] @ sequence.ideal, table.states[rows]
            amplitudes[rows] = (seen[:, 1] - 1j * seen[:, 2]) * (states[:, 1] + 1j * states[:, 2])
            dephasing = rows[(amplitudes[rows] != 0) & (table.times[rows] > 0)]
            if len(dephasing):
                requests.append(_exponent_request(sequence, table, dephasing))
        exposures[amplitudes == 0] = 0.0
        return cls(table.times, exposures, parities, amplitudes, table.states[:, 3], table.observables[:, 3], requests)

    def filters(self, noise: Noise) -> tuple[np.ndarray, Basis]:
        """The matrix [row, k] from a component's coefficients to the exponents, and the basis that they are in."""
        longest = self.times.max()
        basis = noise.basis(Span.of(self.requests) if self.requests else Span(longest, longest))
        matrix = np.zeros((len(self.times), basis.size))
        for request in self.requests:
            matrix[request.slots[:, 0]] = basis.weights(request)[:, 0]
        return matrix, basis


def _exponent_request(sequence: Sequence, table: Table, rows: np.ndarray) -> Request:
    """The exponent is 4 (tr I - n I n) for a state along n."""
    trace = control_matrix(sequence, table.basis.operator("z"))
    direction = table.states[rows[0]] * [0, 1, 1, 0]
    across = np.eye(4) - np.outer(direction, direction) / (direction @ direction)
    active = trace.active
    return Request(trace[active], table.times[rows], 4 * across[np.ix_(active, active)].reshape(1, -1), rows[:, None])
