"""The textbook ways of making a rotation about an axis on the equator."""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from bayesqns.control.pauli import pauli_basis
from bayesqns.control.sequence import Sequence
from bayesqns.control.shapes import Shape
from bayesqns.design.qutrit import QUTRIT
from bayesqns.design.targets import gate_cost, shortest_rotation
from bayesqns.design.waveforms import OUT_OF_BAND, WaveformProblem
from bayesqns.dynamics.slicewise import toggled_means

TITLES = {"plain": "plain pulse", "drag": "DRAG", "bb1": "BB1", "corpse": "CORPSE", "knill": "Knill"}


class Rival(NamedTuple):
    """A sequence, its time, and the limits of the design that it does not keep."""

    sequence: Sequence
    time: float
    beyond: tuple[str, ...] = ()

    def within(self, time: float) -> "Rival":
        """With the duration among those limits, if it takes longer than this."""
        return self._replace(beyond=(*self.beyond, "duration")) if self.time > time * (1 + 1e-9) else self


def equatorial(unitary: np.ndarray) -> tuple[float, float] | None:
    """The angle and the phase of a target that one resonant pulse makes; None for any other, or for the identity."""
    if len(unitary) != 2:
        return None
    _, x, y, z = shortest_rotation(pauli_basis(1), unitary)
    return (float(np.hypot(x, y)), float(np.arctan2(y, x))) if abs(z) < 1e-9 < np.hypot(x, y) else None


def composites(unitary: np.ndarray, rate: float, shape: Shape) -> dict[str, Rival]:
    """The plain pulse, BB1, CORPSE and, for a half turn, Knill's five, all at one mean Rabi `rate`."""
    if (found := equatorial(unitary)) is None:
        return {}
    angle, phase = found
    tilt, bend = np.arccos(-angle / (4 * np.pi)), np.arcsin(np.sin(angle / 2) / 2)
    angles_and_phases = {
        "plain": ([angle], [0]),
        "bb1": ([np.pi, 2 * np.pi, np.pi, angle], [tilt, 3 * tilt, tilt, 0]),
        "corpse": ([2 * np.pi + angle / 2 - bend, 2 * np.pi - 2 * bend, angle / 2 - bend], [0, np.pi, 0]),
    }
    if np.isclose(angle, np.pi):
        angles_and_phases["knill"] = ([np.pi] * 5, list(np.radians([60, 30, 120, 30, 60])))
    rivals = {}
    for name, (own, phases) in angles_and_phases.items():
        angles, axes = np.array(own), np.exp(1j * (phase + np.array(phases)))
        widths, rotations = (
            angles / angles.sum(),
            np.pad(np.c_[axes.real, axes.imag], ((0, 0), (1, 1))) * angles[:, None],
        )
        rivals[name] = Rival(Sequence(np.cumsum(widths) - widths / 2, widths, rotations, shape), angles.sum() / rate)
    return rivals


def of_waveform(problem: WaveformProblem) -> dict[str, Rival]:
    """Square composites at the highest Rabi rate. With a third level: a half sine as the plain pulse, and DRAG."""
    rivals = composites(problem.unitary, problem.max_rabi, Shape())
    for name, rival in rivals.items():
        rivals[name] = rival._replace(beyond=("bandwidth",)).within(problem.time)
    if problem.anharmonicity is None or (found := equatorial(problem.unitary)) is None:
        return rivals
    angle, phase = found
    half_sine = np.diff(-np.cos(np.linspace(0, np.pi, problem.samples + 1))) / 2
    for name, areas in (("plain", angle * half_sine + 0j), ("drag", _drag(problem, angle))):
        complex_drive = areas * np.exp(1j * phase) / problem.width
        drive = np.c_[complex_drive.real, complex_drive.imag]
        breaks = {
            "bandwidth": problem.out_of_band(drive) > OUT_OF_BAND,
            "Rabi rate": np.abs(complex_drive).max() > problem.max_rabi,
        }
        rivals[name] = Rival(problem.sequence(drive), problem.time, tuple(key for key in breaks if breaks[key]))
    # A composite that is too long for the third level to be followed is no rival of a short gate.
    return {name: rival for name, rival in rivals.items() if problem.can_follow(rival.time)}


def _drag(problem: WaveformProblem, angle: float) -> np.ndarray:
    """The complex angle in each sample of a raised cosine with its derivative in quadrature, for a rotation about x.

    Its height, the derivative's weight and a detuning are tuned without noise, as a lab would calibrate them.
    """
    samples, third = problem.samples, (problem.anharmonicity or np.inf) * problem.time
    x, slices = np.linspace(0, 1, samples), problem.three_level_slices(problem.time, samples)
    envelope, slope = (wave / (samples - 1) for wave in (1 - np.cos(2 * np.pi * x), 2 * np.pi * np.sin(2 * np.pi * x)))
    target = pauli_basis(1).transfer(pauli_basis(1).unitary(np.array([0, angle, 0, 0])))

    def areas(tuning: np.ndarray) -> np.ndarray:
        height, weight, ramp = tuning
        return angle * height * (envelope - 1j * weight * slope / third) * np.exp(1j * ramp * (x - 0.5))

    def log_error(tuning: np.ndarray) -> float:
        own = np.repeat(areas(tuning), slices // samples) * samples / slices / 2
        angles = np.c_[own.real, own.imag] @ QUTRIT.lift[1:3] + QUTRIT.third_level * third / slices
        return np.log(
            abs(gate_cost(QUTRIT.on_qubit(toggled_means(angles, QUTRIT, np)[1], np), target, "infidelity")) + 1e-12
        )

    simplex = np.array([1.0, 0.5, 0.0]) + np.vstack([np.zeros(3), np.diag([0.02, 0.3, 0.3])])
    return areas(optimize.minimize(log_error, simplex[0], method="Nelder-Mead", options={"initial_simplex": simplex}).x)
