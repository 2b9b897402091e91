"""A smooth waveform: its limits, the modes that it is made of, and its channel as it is sampled."""

import dataclasses
import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, special

from bayesqns.control.pauli import pauli_basis
from bayesqns.control.sequence import Sequence
from bayesqns.control.shapes import Shape
from bayesqns.design.gate_problem import Goal
from bayesqns.design.qutrit import QUTRIT
from bayesqns.design.sliced_noise import SlicedNoise
from bayesqns.dynamics.ensemble import Ensemble
from bayesqns.dynamics.generator import relaxation_generator
from bayesqns.errors import InputError
from bayesqns.units import FREQUENCY, TIME, readable

# The share of the energy of I + iQ that may lie beyond the bandwidth.
OUT_OF_BAND = 0.002
# The search keeps this many Fourier bins inside the band, so that a sum over a padded transform keeps to it as well.
_EDGE_MARGIN = 1 / 16
MAX_SAMPLES, MAX_MODES = 4096, 48
_LEAST_SAMPLES = 6
# By default there are so many samples in a period of the bandwidth, within these limits; fewer with a third level.
_OVERSAMPLING, _DEFAULT_SAMPLES, _DEFAULT_THREE_LEVEL_SAMPLES = 50, (64, 1000), (64, 128)
# From this oversampling on, the images that the steps between samples make count as out of band too.
_COUNTS_IMAGES = 30
# A third level is followed in slices of at most this phase, of which there may be so many.
_THREE_LEVEL_RADIANS, _MOST_THREE_LEVEL_SLICES = 0.7, 1500
# Its channels are worked out for draws that together have at most this many covariances.
_MOST_COVARIANCES = 2e7
# Square pulses that are not samples are cut into at least so many slices.
_RIVAL_SAMPLES = 256


@dataclass(frozen=True)
class WaveformProblem(Goal):
    """A target for one qubit, and the limits of the hardware, in SI. `bandwidth` is in rad/s, to each side."""

    time: float
    bandwidth: float
    max_rabi: float
    anharmonicity: float | None = None
    sample_rate: float | None = None

    shape = Shape()

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.basis.qubits > 1:
            raise InputError("a smooth waveform drives one qubit. For this target, give pulses and pulse_width.")
        if self.method not in ("auto", "exact"):
            raise InputError(f"a smooth waveform is designed for its true cost, so leave out the method {self.method}.")
        for name in ("time", "bandwidth", "max_rabi", "sample_rate"):
            if getattr(self, name) is not None and not getattr(self, name) > 0:
                raise InputError(f"{'the duration' if name == 'time' else name} must be positive.")
        if self.anharmonicity == 0:
            raise InputError(
                "anharmonicity is zero, so no drive can keep to two levels. Give f12 - f01, or leave it out."
            )
        if self.sample_rate is not None:
            if not _LEAST_SAMPLES <= self.samples <= MAX_SAMPLES:
                raise InputError(
                    f"the duration holds {self.samples} samples at this sample_rate, and must hold from "
                    f"{_LEAST_SAMPLES} to {MAX_SAMPLES}. A rate in Hz counts samples a second."
                )
            # A duration that is no whole number of samples is shortened to one.
            object.__setattr__(self, "time", self.samples / self.sample_rate)

    @property
    def samples(self) -> int:
        """How many there are."""
        if self.sample_rate is not None:
            return math.floor(self.time * self.sample_rate + 1e-6)
        limits = _DEFAULT_SAMPLES if self.anharmonicity is None else _DEFAULT_THREE_LEVEL_SAMPLES
        return int(np.clip(round(_OVERSAMPLING * self.bandwidth * self.time / (2 * np.pi)), *limits))

    @property
    def width(self) -> float:
        """The duration of a sample."""
        return self.time / self.samples

    @property
    def shortest_sampled(self) -> float:
        """The least duration that has enough samples."""
        return 0.0 if self.sample_rate is None else _LEAST_SAMPLES / self.sample_rate

    def lasting(self, time: float) -> "WaveformProblem":
        """The same problem for another duration."""
        return dataclasses.replace(self, time=time)

    @functools.cached_property
    def modes(self) -> np.ndarray:
        """[sample, mode]: half sines up to just beyond the bandwidth, which are zero in the first and last samples."""
        count = min(int(self.bandwidth * self.time / np.pi) + 3, MAX_MODES, self.samples - 2)
        modes = np.sin(np.pi * np.outer(np.linspace(0, 1, self.samples), np.arange(1, count + 1)))
        modes[-1] = 0.0
        return modes

    @functools.cached_property
    def band_forms(self) -> list[np.ndarray]:
        """Matrices F [mode, mode], with c' F c the energy beyond the band less what is allowed, for coefficients c."""
        allowed = OUT_OF_BAND * self.modes.T @ self.modes
        return [beyond - allowed for beyond in self._beyond(self.modes, _EDGE_MARGIN)]

    def out_of_band(self, drive: np.ndarray) -> float:
        """The share of the energy of samples [sample, quadrature] that lies beyond the bandwidth."""
        return float(max(np.trace(beyond) for beyond in self._beyond(drive)) / ((drive**2).sum() or 1.0))

    def _beyond(self, columns: np.ndarray, margin: float = 0.0) -> list[np.ndarray]:
        """Quadratic forms of the energy beyond the band: by the Fourier integral, and by the discrete transform."""
        count, edge = len(columns), min(self.bandwidth * self.time / len(columns), np.pi)
        inner = edge if edge == np.pi else edge - margin * 2 * np.pi / count
        nodes, weights = special.roots_legendre(32 + int(edge * count))
        counts_images = 2 * np.pi / edge >= _COUNTS_IMAGES
        held = np.sinc(inner * nodes / (2 * np.pi)) ** 2 if counts_images else 1.0
        transform = np.exp(1j * np.outer(inner * nodes, np.arange(count))) @ columns
        within = ((transform.conj().T * (weights * held * inner / (2 * np.pi))) @ transform).real
        discrete = np.fft.fft(columns, axis=0)[2 * np.pi * np.abs(np.fft.fftfreq(count)) > edge * (1 - 1e-9)]
        return [columns.T @ columns - within, (discrete.conj().T @ discrete).real / count]

    def check_band(self) -> None:
        """Refuse a duration in which no waveform keeps to the bandwidth."""
        if not self.has_room:
            raise InputError(
                f"no waveform of {readable(self.time, TIME)} that starts and ends at zero keeps {1 - OUT_OF_BAND:.1%} "
                f"of its energy within {readable(self.bandwidth, FREQUENCY)}. Their product must be above about 1.5: "
                "lengthen the one, or widen the other."
            )

    @property
    def has_room(self) -> bool:
        """Whether some waveform keeps to the bandwidth."""
        return all(linalg.eigvalsh(form)[0] < 0 for form in self.band_forms)

    def sequence(self, drive: np.ndarray) -> Sequence:
        """One square pulse for each sample of I and Q [sample, 2], in rad/s."""
        count = len(drive)
        rotations = np.pad(drive, ((0, 0), (1, 1))) * self.width
        return Sequence((np.arange(count) + 0.5) / count, np.full(count, 1 / count), rotations)

    def can_follow(self, time: float) -> bool:
        """Whether the third level can be followed for that long."""
        return self._radians(time) / _THREE_LEVEL_RADIANS < _MOST_THREE_LEVEL_SLICES - _RIVAL_SAMPLES

    def _radians(self, time: float) -> float:
        return (abs(self.anharmonicity or 0.0) + 2 * self.max_rabi) * time

    def three_level_slices(self, time: float, samples: int) -> int:
        """How many slices follow the third level: a whole number to each of so many samples."""
        slices = samples * math.ceil(self._radians(time) / _THREE_LEVEL_RADIANS / samples)
        if slices > _MOST_THREE_LEVEL_SLICES:
            raise InputError(
                f"following the third level for {readable(time, TIME)} takes {slices} steps, and the limit is "
                f"{_MOST_THREE_LEVEL_SLICES}. Shorten the duration or lower the sample_rate; or, for a drive that is "
                "this slow beside the anharmonicity, leave that out."
            )
        return slices

    def channels(self, ensemble: Ensemble, sequence: Sequence, time: float, method: str) -> np.ndarray:
        """The transfer matrices [a, b, draw] within the qubit."""
        if self.anharmonicity is None:
            return super().channels(ensemble, sequence, time, method)
        is_sampled = len(sequence) == self.samples and time == self.time
        slices = self.three_level_slices(time, len(sequence) if is_sampled else _RIVAL_SAMPLES)
        drives = sequence.rotations_between(np.linspace(0, 1, slices + 1)) / 2
        own, angle = QUTRIT.third_level * self.anharmonicity * time / slices, 2 * np.linalg.norm(drives, axis=1).sum()
        parts, together = [], max(int(_MOST_COVARIANCES / slices**2), 1)
        for first in range(0, len(ensemble), together):
            noise = SlicedNoise.of(ensemble[first : first + together], self.basis, time, slices, angle)
            parts += [_three_level(noise, draw, drives, own) for draw in range(noise.weights.shape[1])]
        return np.moveaxis(np.array(parts) @ relaxing(ensemble, sequence, time), 0, -1)


def _three_level(noise: SlicedNoise, draw: int, drives: np.ndarray, own: np.ndarray) -> np.ndarray:
    return QUTRIT.on_qubit(noise.of_draws([draw]).transfer(drives, QUTRIT, np, own)[1][0], np)


def relaxing(ensemble: Ensemble, sequence: Sequence, time: float) -> Any:
    """The channel [draw, a, b] that T1 adds before a sequence of one qubit, as if it had two levels."""
    basis = pauli_basis(1)
    terms = ensemble.model.qubit.relaxation_terms(basis)
    if not terms:
        return np.eye(4)
    generators = [relaxation_generator(sequence, np.zeros(4), term.qubits, term.towards) for term in terms]
    qubits = (ensemble.draw(i).qubit for i in range(len(ensemble)))
    rates = np.array([[qubit.rate(term, np) for term in qubit.relaxation_terms(basis)] for qubit in qubits])
    return linalg.expm(np.tensordot(rates * time, generators, 1))
