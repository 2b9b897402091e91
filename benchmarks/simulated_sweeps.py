"""Kinds of table that labs bring: the sweep is drawn as well as the qubit. No code is shared with the package."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from simulated_qubits import SimulatedQubit

NAMES = {"t1": "T1", "ramsey": "T2_star", "echo": "T2_echo"}
PULSES = {"ramsey": 0, "echo": 1}
ALL_THREE = tuple(NAMES)


class Case(NamedTuple):
    """A table, the `truth` by the names of `coherence`, and the qubit if its spectrum is the table's."""

    table: pd.DataFrame
    truth: dict
    qubit: SimulatedQubit | None = None


@dataclass(frozen=True)
class Kind:
    """The ranges from which a table is drawn, each evenly in its logarithm but for `start` and `fringes`.

    Attributes:
        sequences: One of them is measured, or all if `together`.
        span, start: How long a sweep is and when it begins, in its own decay times.
        fringes: The cycles in a Ramsey sweep. If they may be none, one sweep in five has none.
        shots: Volts get the noise that so many shots would have, but at most half of their contrast.
        fault: What else happens: one of the methods of `Lab`.
    """

    sequences: tuple = ALL_THREE
    together: bool = False
    span: tuple = (2.5, 5)
    start: tuple = (0, 0)
    fringes: tuple = (3, 9)
    shots: tuple = (300, 5000)
    fault: str = ""


KINDS = {
    "ordinary": Kind(),
    "ordinary, several": Kind(fault="well_taken"),
    "short": Kind(span=(0.03, 0.3)),
    "half": Kind(span=(0.3, 1.5)),
    "long": Kind(span=(6, 30), fringes=(3, 30)),
    "late": Kind(span=(1, 3), start=(0.4, 2)),
    "under a fringe": Kind(("ramsey",), fringes=(0, 1)),
    "under a fringe, several": Kind(("ramsey", "echo"), together=True, fringes=(0, 1)),
    "many fringes": Kind(("ramsey",), span=(0.5, 5), fringes=(10, 30)),
    "few shots": Kind(shots=(1, 30)),
    "10,000 shots": Kind(shots=(10_000, 10_000)),
    "any, several": Kind(together=True, span=(0.03, 30), start=(0, 0.5), fringes=(0, 30), shots=(1, 10_000)),
    "uneven beat": Kind(("ramsey",), span=(1.5, 4), fringes=(6, 20), fault="uneven_beat"),
    "drift in a sweep": Kind(("ramsey",), span=(1.5, 4), fringes=(4, 12), fault="drift"),
    "repeats differ": Kind(shots=(100, 2000), fault="differing_repeats"),
    "repeats agree": Kind(shots=(100, 2000), fault="steady_repeats"),
    "curves disagree": Kind(together=True, fault="disagreement"),
    "no signal": Kind(shots=(30, 5000), fault="no_signal"),
}


class Lab:
    """Measures one table of a kind. Even seeds give counts, and odd ones volts."""

    def __init__(self, name, seed):
        self.kind, self.seed = KINDS[name], seed
        self.random = random = np.random.default_rng([seed, *name.encode()])
        self.qubit = SimulatedQubit(int(random.integers(2**31)), is_plain=True)
        self.is_counts = seed % 2 == 0
        self.sequences = self.kind.sequences
        if not self.kind.together:
            self.sequences = (self.sequences[seed // 2 % len(self.sequences)],)
        self.shots = round(self._between(*self.kind.shots))
        self.errors = [self._between(0.003, 0.15), self._between(0.01, 0.2)]
        self.truth = {NAMES[name]: self._decay_time(name) for name in self.sequences}
        self.times = {name: self._sweep(name) for name in self.sequences}
        self.phase = random.normal(0, 0.1) if random.uniform() < 0.7 else random.uniform(-1.6, 1.6)
        self.scales = {name: self._scale() for name in self.sequences}

    def case(self):
        return getattr(self, self.kind.fault or "steady")()

    def steady(self):
        return Case(self._table({name: self._values(name) for name in self.sequences}), self.truth, self.qubit)

    def well_taken(self):
        qubit = SimulatedQubit(self.seed)
        return Case(qubit.table(), qubit.truth(), qubit)

    def uneven_beat(self):
        """Three frequencies whose two gaps differ. The fringe is not judged, since such a beat has no one centre."""
        times = self.times["ramsey"]
        gaps = self.random.uniform(1, 4, 2) * [-1, 1] * 2 * np.pi / times[-1]
        frequencies = self.truth.pop("fringe") + np.r_[0, gaps]
        weights = self.random.uniform(0.5, 1, 3)
        waves = np.cos(np.outer(times, frequencies) + self.phase) @ weights / weights.sum()
        return Case(self._table({"ramsey": waves * self._envelope("ramsey")}), self.truth)

    def drift(self):
        """While the delays are swept in order, the frequency ramps, wanders or jumps by up to 10 rad in the longest.

        The true fringe is the range that it went through.
        """
        times, random = self.times["ramsey"], self.random
        progress = np.linspace(0, 1, len(times))
        paths = [progress, np.cumsum(random.normal(size=len(times))), 1.0 * (progress > random.uniform(0.15, 0.7))]
        path = paths[self.seed // 2 % 3]
        shifts = (path - path.mean()) / np.ptp(path) * random.choice([-1, 1]) * self._between(0.3, 10) / times[-1]
        self.truth["fringe"] = (self.fringe + shifts.min(), self.fringe + shifts.max())
        return Case(self._table({"ramsey": self._values("ramsey", shift=shifts)}), self.truth)

    def steady_repeats(self):
        return self._repeats(0.0)

    def differing_repeats(self):
        return self._repeats(self._between(0.05, 0.4))

    def disagreement(self):
        """One curve is measured while the qubit is 1.3 to 5 times better or worse. It may still agree by chance."""
        changed = self.sequences[self.seed // 2 % 3]
        factor = self._between(1.3, 5) ** (1 if changed == "ramsey" else -1)
        values = {name: self._values(name) for name in self.sequences}
        self.times[changed] = self.times[changed] * factor
        self.truth[NAMES[changed]] *= factor
        if changed == "ramsey":
            self.truth["fringe"] /= factor
        return Case(self._table(values), self.truth)

    def no_signal(self):
        """Any time that is stated with no warning is wrong."""
        [name] = self.sequences
        level = self.random.choice([1.0, 0.0, self.random.uniform(-0.5, 1)])
        return Case(self._table({name: np.full(len(self.times[name]), level)}), {NAMES[name]: np.nan})

    def _repeats(self, spread):
        """The rate and the frequency change from sweep to sweep, and so does the scale of volts, a little.

        The truth is that of one of the repeats.
        """
        [name], random = self.sequences, self.random
        column = random.choice(["repeat", "run", "curve", "Zeitstempel", ""])
        decay_time, scale, frames = self.truth[NAMES[name]], self.scales[name], []
        for repeat in range(random.choice([2, 3, 5, 10, 20])):
            pace, shift = np.exp(spread * random.normal()), 3 * spread * random.normal() / decay_time
            self.scales[name] = scale * (1 + 0.2 * spread * random.normal(size=2) * [1, scale[0] / scale[1]])
            frame = self._table({name: self._values(name, pace, shift)})
            frames.append(frame.assign(**{column: repeat}) if column else frame)
        truth = {NAMES[name]: decay_time / pace}
        if name == "ramsey":
            truth["fringe"] = self.truth["fringe"] + shift
        return Case(pd.concat(frames, ignore_index=True), truth)

    def _between(self, low, high):
        return np.exp(self.random.uniform(np.log(low), np.log(high)))

    def _decay_time(self, name):
        return self.qubit.t1 if name == "t1" else self.qubit.t2(PULSES[name])

    def _sweep(self, name):
        """Evenly spaced times, with three or more to a cycle. This also sets the fringe."""
        kind, random = self.kind, self.random
        span, start = np.array([self._between(*kind.span), random.uniform(*kind.start)]) * self.truth[NAMES[name]]
        rows = int(random.integers(25, 80))
        if name == "ramsey":
            fringes = random.uniform(*kind.fringes) * (kind.fringes[0] > 0 or random.uniform() > 0.2)
            rows = max(rows, int(3 * fringes) + 12 * (kind.fault == "uneven_beat"))
            self.fringe = 2 * np.pi * fringes / span
            if fringes:
                self.truth["fringe"] = self.fringe
        first = random.integers(2)
        return start + span * np.arange(first, rows + first) / rows

    def _scale(self):
        """The contrast and the offset of volts."""
        contrast = self._between(1e-4, 10) * self.random.choice([-1, 1])
        return np.array([contrast, contrast * self.random.normal(0, 3)])

    def _envelope(self, name, pace=1.0):
        times = pace * self.times[name]
        if name == "t1":
            return np.exp(-times / self.qubit.t1)
        return np.exp(-np.array([self.qubit.exponent(PULSES[name], time) if time else 0.0 for time in times]))

    def _values(self, name, pace=1.0, shift=0.0):
        """The expectation values along z after the last pulse."""
        envelope = self._envelope(name, pace)
        if name == "t1":
            return 1 - 2 * envelope
        if name == "echo":
            return envelope
        return envelope * np.cos((self.fringe + shift) * self.times[name] + self.phase * (self.fringe > 0))

    def _table(self, curves):
        """A Ramsey or echo curve of counts starts at the other end in every third table."""
        frames = []
        for name, values in curves.items():
            frame = pd.DataFrame({"sequence": name, "time [s]": self.times[name]})
            if name != "t1" and self.seed % 18 >= 12:
                values = -values
            if self.is_counts:
                chance = self.errors[0] + (1 - sum(self.errors)) * (1 - values) / 2
                frames.append(frame.assign(ones=self.random.binomial(self.shots, chance), shots=self.shots))
                continue
            contrast, offset = self.scales[name]
            noise = self.random.normal(0, min(self.shots**-0.5, 0.5), len(values))
            frame["signal"] = offset + contrast * (values + noise)
            frames.append(frame.assign(curve=name) if len(curves) > 1 else frame)
        return pd.concat(frames, ignore_index=True)
