"""The models that a table without one may have, with priors that span what its times can show."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesqns.control import curves as lab
from bayesqns.control.sequence import Sequence
from bayesqns.control.table import Table
from bayesqns.dynamics.model import Model, Qubit
from bayesqns.dynamics.paths import Stretches
from bayesqns.dynamics.readout import Readout
from bayesqns.inference.defaults import completed, t1_prior
from bayesqns.inference.everyday.dephasing import is_everyday
from bayesqns.noise import GaussianPeak, Multiplet, Spectrum
from bayesqns.noise.base import Noise, Sum
from bayesqns.units import FREQUENCY, readable

PHASE_PRIOR = {"symlog": [-np.pi, 0.05, np.pi]}

_WEIGHT_PRIOR = {"lognormal": [1.0, 0.7]}
# A sequence leaves static noise unrefocused if more than this share of its time counts.
_LEAST_EXPOSURE = 0.02
# A line is sought up to this harmonic of the fastest pulse train, and up to this many radians in the longest time.
_HARMONICS, _MOST_LINE_RADIANS = 12, 5000
_MOST_FRINGE_RADIANS = 15_000
_LEAST_PULSED_ROWS = 12


@dataclass(frozen=True)
class Choice:
    """Whether fringes have `phases`, how many `frequencies` the qubit has, and how many narrow `lines` the noise.

    The spectrum is falling unless it has `bumps`. A falling one's prior is anchored on the rows at the `anchors`: the
    time of a pulse train and that of a Ramsey row. By default they are in the middle of the table's. A qubit that is
    on `resonance` has a detuning of about that size, in rad/s. One that is `warm` relaxes to an excited population.
    """

    phases: bool = False
    frequencies: int = 1
    lines: int = 0
    bumps: bool = False
    anchors: tuple[float, float] | None = None
    resonance: float | None = None
    warm: bool = False


class Family:
    """The models for one table. `plain` is the one that assumes least, with a spectrum of any shape.

    If it is `split`, each sequence has a scale of its own, even within one curve.

    Attributes:
        detuning_limit: The Nyquist frequency of the times for which a detuning acts; None if every row refocuses it.
        is_sign_blind: Whether every row gives the same for a detuning and for its opposite.
        is_driven: The rows whose finite pulses feel static noise in ways that have no closed form.
        train_pulses: The fewest pulses in any row that refocuses static noise; 1 if none does.
        line_limit: The highest frequency at which a line is sought; None if too few rows have pulses.
    """

    def __init__(self, table: Table, split: bool = False) -> None:
        self.table = table
        exposure, sees_sign = _exposures(table)
        self.longest_exposure = float(exposure.max())
        self.detuning_limit = None
        if exposure.any():
            self.detuning_limit = min(np.pi / _finest_step(exposure), _MOST_FRINGE_RADIANS / self.longest_exposure)
        self.is_sign_blind = not sees_sign[exposure > 0].any() and table.basis.qubits == 1
        self.line_limit = _line_limit(table)
        counts = np.array([len(sequence) for sequence in table.sequences])
        is_train = (counts > 0) & (exposure == 0) & (table.times > 0)
        self.train_pulses = int(counts[is_train].min()) if is_train.any() else 1
        self.is_train, self.is_exposed = is_train & (counts == self.train_pulses), exposure > 0
        self.has_static = bool((is_everyday(table) & self.is_exposed).any())
        self.is_driven = ~is_everyday(table) & np.array([not sequence.instantaneous for sequence in table.sequences])
        self.is_driven &= table.times > 0
        bare = Model(Sum(self._baths(exposure)), self._qubit(), self._readout(split))
        plain, self._readout_notes = completed(bare, table)
        self.plain = plain.resolved(table)

    def model(self, choice: Choice) -> Model:
        """The model with these choices."""
        noise = list(self.plain.noise)
        if not choice.bumps:
            noise = [self._falling(spectrum, choice.anchors) for spectrum in noise]
        if choice.frequencies > 1:
            weights = [_WEIGHT_PRIOR, 1.0, _WEIGHT_PRIOR][: choice.frequencies]
            splitting = {"loguniform": self.splitting_range}
            noise.append(Multiplet(splitting=splitting, weights=weights, lines=choice.frequencies, name="beat"))
        noise += [self.line(index) for index in range(choice.lines)]
        readout = self.plain.readout
        if choice.phases:
            readout = dataclasses.replace(readout, phase=PHASE_PRIOR).resolved(self.table)
        qubit = self.plain.qubit
        if choice.resonance:
            qubit = dataclasses.replace(qubit, detuning={"halfnormal": [0.0, choice.resonance]})
        if choice.warm:
            qubit = dataclasses.replace(qubit, excited={"loguniform": [1e-3, 0.5]})
        return Model(Sum(tuple(noise)), qubit, readout)

    @property
    def splitting_range(self) -> list[float]:
        """From a beat that has hardly begun by the last row, to one as fast as the times resolve."""
        assert self.detuning_limit is not None
        return [min(2 / self.longest_exposure, self.detuning_limit / 2), self.detuning_limit]

    def line(self, index: int) -> GaussianPeak:
        """A narrow line, anywhere from one cycle in the longest time up to `line_limit`."""
        assert self.line_limit is not None
        slowest = 1 / self.table.times.max()
        return GaussianPeak(
            sigma={"loguniform": [0.05 * slowest, self.line_limit / 3]},
            width={"loguniform": [0.1 * slowest, self.line_limit / 10]},
            omega={"loguniform": [2 * np.pi * slowest, self.line_limit]},
            name=f"line_{index + 1}",
        )

    def notes(self, choice: Choice) -> list[str]:
        """Sentences on what the model with these choices assumes."""
        spectrum: Any = self.plain.noise[0]
        low, high = (readable(end, FREQUENCY) for end in (spectrum.low, spectrum.high))
        static = "static noise, and " if spectrum.has_static else ""
        shape = "of any shape" if choice.bumps else "that never rises"
        notes = [
            f"No model was given. The noise is taken to be stationary, Gaussian dephasing: {static}a smooth spectrum "
            f"{shape}, which is resolved from {low} to {high} and flat outside that band."
        ]
        if self.plain.qubit.t1 is None:
            notes.append("No row measures T1, so energy decay counts as dephasing.")
        if choice.warm:
            notes.append(
                "The T1 rows settle short of the calibration in 0, which is taken for an excited population. Multiply "
                "qubit.temperature_per_GHz by the qubit's frequency in GHz. If the calibration was itself left at "
                "that population, the qubit is warmer than this."
            )
        if self.detuning_limit is None:
            notes.append("No row feels a constant detuning, so none is fitted.")
        elif choice.resonance:
            reach = readable(2 * choice.resonance, FREQUENCY, digits=2)
            notes.append(
                f"The rows show no fringe, so the drive is taken to be within {reach} of the qubit. A detuning of a "
                "few times that would look much like static noise, and shorten T2*."
            )
        else:
            sign = " The rows cannot tell its sign." if self.is_sign_blind else ""
            notes.append(
                f"The detuning is taken to be within {readable(self.detuning_limit, FREQUENCY)}, which the times "
                f"resolve; a larger one would show as its alias.{sign}"
            )
        if self.plain.readout.split:
            notes.append("The sequences do not share one scale, by the evidence, so each counts as a curve.")
        if self.table.signal is None:
            notes.append("Each readout error is taken to be between 0 and 0.5.")
        return notes + self._readout_notes

    def _falling(self, spectrum: Noise, anchors: tuple[float, float] | None) -> Noise:
        if anchors is None:
            # Until the decays are known both are at one time, when a Ramsey row surely has decayed more than a train.
            rows = next(own for own in (self.is_train, self.is_exposed, self.table.times > 0) if own.any())
            anchors = (float(np.median(self.table.times[rows])),) * 2
        keys: dict[str, Any] = {"train_pulses": self.train_pulses, "train_time": anchors[0]}
        if self.has_static:
            keys |= {"static": None, "ramsey_time": min(anchors)}
        return dataclasses.replace(spectrum, **keys)

    def _baths(self, exposure: np.ndarray) -> tuple[Noise, ...]:
        qubits, static = self.table.basis.qubits, None
        # Without Ramsey or driven rows of one qubit, the spectrum's first point stands for all slower noise.
        if self.has_static:
            static = {"loguniform": [0.005 / exposure.max(), 2 / exposure[exposure > 0].min()]}
        elif qubits == 1 and self.is_driven.any():
            driven = self.table[self.is_driven]
            static = {"loguniform": [0.005 / driven.times.max(), _fastest_drive(driven)]}
        words = ["i" * q + "z" + "i" * (qubits - q - 1) for q in range(qubits)]
        # Whole numbers of decades' worth of points, so that tables of like range share their compiled code.
        points = 8 * -(-(Spectrum(couples=words[0]).resolved(self.table).points or 1) // 8)
        return tuple(Spectrum(couples=word, static=static, points=points) for word in words)

    def _qubit(self) -> Qubit:
        table, detuning, t1 = self.table, None, None
        if self.detuning_limit is not None:
            # Labs tune their drives, so each decade of detuning is taken to be as likely as the next.
            knee = min(0.3 / self.longest_exposure, self.detuning_limit)
            lowest = 0.0 if self.is_sign_blind else -self.detuning_limit
            detuning = {"symlog": [lowest, knee, self.detuning_limit]}
            if table.basis.qubits == 1 and not self.has_static:
                # Driven rows often only bound it, and the decades below a bound are slow to sample.
                detuning = {"uniform": [lowest, self.detuning_limit]}
        if table.basis.qubits > 1:
            return Qubit(detuning=None if detuning is None else [detuning] * table.basis.qubits)
        if (sees_t1 := lab.sees_populations(table)).any():
            t1 = t1_prior(table.times[sees_t1])
        return Qubit(detuning=detuning, t1=t1)

    def _readout(self, split: bool) -> Readout:
        return Readout(p01={"uniform": [0, 0.5]}, p10={"uniform": [0, 0.5]}, scale="free", split=split or None)


def _exposures(table: Table) -> tuple[np.ndarray, np.ndarray]:
    """For how long a constant detuning acts on each row unrefocused, and whether the row can tell its sign."""
    exposure, sees_sign = np.zeros(len(table)), np.abs(table.ideal()) < 0.999
    for sequence, rows in table.by_sequence():
        cut = Stretches.of(Sequence(sequence.centres, 0 * sequence.widths, sequence.rotations))
        share = max(np.abs(cut.switching(table.basis.word("z", q)).integral()).sum() for q in range(table.basis.qubits))
        exposure[rows] = table.times[rows] * share * (share > _LEAST_EXPOSURE)
        sees_sign[rows] |= len(cut) > 1
        if table.basis.qubits == 1 and len(cut) == 1 and sequence.instantaneous:
            exposure[rows] *= table.states[rows, 1:3].any(axis=1)
    exposure[lab.texts(table, "sequence") == "t1"] = 0.0
    return exposure, sees_sign


def _fastest_drive(table: Table) -> float:
    """The highest mean Rabi rate of a finite pulse, in rad/s; at least a radian in the pulse."""
    rates = []
    for sequence, time, _ in table.by_control():
        is_finite = sequence.widths > 0
        angles = np.linalg.norm(sequence.rotations[is_finite], axis=1).clip(1.0)
        rates.append((angles / (sequence.widths[is_finite] * time)).max())
    return float(max(rates))


def _finest_step(times: np.ndarray) -> float:
    """The mean step where the times lie closest. It is taken over five steps, so that one close pair does not count."""
    distinct = np.unique(np.round(times[times > 0] / times.max(), 9)) * times.max()
    distinct = distinct if len(distinct) > 2 else np.r_[0.0, distinct]
    steps = min(5, len(distinct) - 1)
    return float((distinct[steps:] - distinct[:-steps]).min() / steps)


def _line_limit(table: Table) -> float | None:
    """A train with the spacing tau responds at odd multiples of pi / tau, and steps in tau alias beyond 2 pi / step."""
    counts = np.array([len(sequence) for sequence in table.sequences])
    pulsed = (counts > 0) & (table.times > 0)
    if pulsed.sum() < _LEAST_PULSED_ROWS or table.basis.qubits > 1:
        return None
    spacings = table.times[pulsed] / counts[pulsed]
    longest = table.times.max()
    limit = min(2 * np.pi / _finest_step(spacings), _HARMONICS * np.pi / spacings.min(), _MOST_LINE_RADIANS / longest)
    return limit if limit > 8 * np.pi / longest else None
