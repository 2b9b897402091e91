"""Simulated qubits as a lab measures them, by plain filter-function integrals that share no code with the package."""

import numpy as np
import pandas as pd
from scipy import optimize

ROWS = 50
# The grid of frequency x time on which filters are integrated.
_X = np.r_[np.geomspace(1e-7, 1, 400, endpoint=False), np.arange(1, 1500, 0.2)]


def filter_function(pulses, x):
    """abs(integral of the switching function times exp(i x s) over s from 0 to 1)^2."""
    edges = np.r_[0, (np.arange(pulses) + 0.5) / max(pulses, 1), 1]
    parts = (
        (-1) ** k * (b - a) * np.sinc(x * (b - a) / 2 / np.pi) * np.exp(0.5j * x * (a + b))
        for k, (a, b) in enumerate(zip(edges[:-1], edges[1:]))
    )
    return np.abs(sum(parts)) ** 2


_FILTERS = {pulses: filter_function(pulses, _X) for pulses in (0, 1, 8)}


class SimulatedQubit:
    """Static, 1/f, Lorentzian and white noise, each present or not and of any weight; T1; at times a line or a beat.

    Even seeds give counts and odd ones I/Q. Every other pair has a CPMG curve, and a virtual detuning in its Ramsey.
    One that `is_plain` has neither line nor beat.
    """

    def __init__(self, seed, is_plain=False):
        self.random = random = np.random.default_rng([seed, 77])
        self.is_counts, self.has_cpmg = seed % 2 == 0, seed % 4 < 2
        scale = self._between(3e-6, 3e-4)
        self.t1 = scale * self._between(0.5, 10)
        present = random.uniform(size=3) < 0.7
        present[random.integers(3)] = True
        shares = present * np.exp(random.normal(size=3))
        shares /= shares.sum()
        self.alpha, self.tau, self.cutoff = random.uniform(0.7, 1.4), scale * self._between(0.03, 10), 1e-4 / scale
        # Each kind is scaled to its share of an echo's exponent of 1 at `scale`.
        self.white, self.static, self.line, self.levels = 0.0, 0.0, None, np.zeros(2)
        units = []
        for self.levels in np.eye(2):
            units.append(self.exponent(1, scale, relaxes=False))
        self.levels, self.white = shares[:2] / units, shares[2] / (2 * scale)
        self.static = self._between(0.2, 8) / scale * (random.uniform() < 0.8)
        self.ends = {pulses: self.t2(pulses) * random.uniform(2, 3.5) for pulses in (0, 1, 8)}
        extra = 0.5 if is_plain else random.uniform()
        if self.has_cpmg and extra < 0.3:
            omega = 8 * np.pi / (self.ends[8] * random.uniform(0.15, 0.4))
            self.line = {"omega": omega, "width": omega * self._between(0.01, 0.05), "sigma": 1.0}
            resonance = 8 * np.pi / omega
            self.line["sigma"] = np.sqrt(self._between(0.3, 1.5) / self._line_exponent(8, resonance))
        self.fringe = 2 * np.pi * random.uniform(3, 9) / self.ends[0]
        self.virtual = self.fringe * random.uniform(0.7, 1.3) * self.has_cpmg
        self.phase = random.normal(0, 0.1) if random.uniform() < 0.7 else random.uniform(-1.6, 1.6)
        self.weights, self.splitting = np.ones(1), 0.0
        if extra > 0.85:
            self.weights = random.uniform(0.6, 1, 2 if random.uniform() < 0.6 else 3)
            self.splitting = 2 * np.pi * random.uniform(1.2, 2.5) / self.ends[0]

    def _between(self, low, high):
        return np.exp(self.random.uniform(np.log(low), np.log(high)))

    def _coloured(self, omega):
        flicker = (omega > self.cutoff) * (omega * self.tau) ** -self.alpha
        return self.levels[0] * flicker + self.levels[1] / (1 + (omega * self.tau) ** 2)

    def _line_spectrum(self, omega):
        line = self.line
        return (
            line["sigma"] ** 2
            * np.sqrt(np.pi / 2)
            / line["width"]
            * np.exp(-0.5 * ((omega - line["omega"]) / line["width"]) ** 2)
        )

    def _line_exponent(self, pulses, time):
        omega = self.line["omega"] + self.line["width"] * np.linspace(-6, 6, 241)
        return (
            2
            / np.pi
            * time**2
            * np.trapezoid(self._line_spectrum(omega) * filter_function(pulses, omega * time), omega)
        )

    def spectrum(self, omega):
        """Two-sided, without the static part."""
        return self.white + self._coloured(omega) + (0 if self.line is None else self._line_spectrum(omega))

    def exponent(self, pulses, time, relaxes=True):
        """-log of the envelope."""
        coloured = 2 / np.pi * time * np.trapezoid(self._coloured(_X / time) * _FILTERS[pulses], _X)
        line = 0 if self.line is None else self._line_exponent(pulses, time)
        static = 2 * (self.static * time) ** 2 * (pulses == 0)
        return coloured + line + static + 2 * self.white * time + relaxes * time / (2 * self.t1)

    def t2(self, pulses):
        """The first time at which the envelope is 1/e."""
        time = 1e-4 * self.t1
        while self.exponent(pulses, time) < 1:
            time *= 1.03
        return optimize.brentq(lambda t: self.exponent(pulses, t) - 1, time / 1.03, time, xtol=1e-9 * time)

    def truth(self):
        """By the names of `coherence`."""
        return {"T1": self.t1, "T2_star": self.t2(0), "T2_echo": self.t2(1), "fringe": self.fringe}

    def _curves(self):
        """Each curve's rows, and their expectation values along z after the last pulse."""
        steps = np.arange(1, ROWS + 1) / ROWS
        times = self.t1 * self.random.uniform(2.5, 5) * steps
        yield {"sequence": "t1", "n_pulses": 0, "time [s]": times}, 1 - 2 * np.exp(-times / self.t1)
        for name, pulses in (("ramsey", 0), ("echo", 1), ("cpmg", 8))[: 2 + self.has_cpmg]:
            times = self.ends[pulses] * steps
            values = np.exp(-np.array([self.exponent(pulses, time) for time in times]))
            rows = {"sequence": name, "n_pulses": pulses, "time [s]": times}
            if name == "ramsey":
                lines = self.fringe + self.splitting * (np.arange(len(self.weights)) - (len(self.weights) - 1) / 2)
                values *= np.cos(np.outer(times, lines) + self.phase) @ self.weights / self.weights.sum()
                rows["virtual_detuning [rad/s]"] = self.virtual
            yield rows, values * self.random.choice([-1, 1])

    def table(self):
        """Counts with readout errors; or I/Q with a scale, an angle and an offset for each curve, and calibrations."""
        random, frames = self.random, []
        errors, shots, noise = random.uniform(0.005, 0.1, 2), int(self._between(300, 5000)), self._between(0.01, 0.08)
        for rows, values in self._curves():
            frame = pd.DataFrame(rows)
            if self.is_counts:
                chance = errors[0] + (1 - errors.sum()) * (1 - values) / 2
                frames.append(frame.assign(ones=random.binomial(shots, chance), shots=shots))
                continue
            calibrations = pd.DataFrame({"sequence": ["cal0", "cal1"], "n_pulses": 0, "time [s]": 0.0})
            values = np.r_[values, 1, -1] + noise * random.normal(size=(ROWS + 2, 2)) @ [1, 1j]
            iq = (
                self._between(1e-4, 10)
                * np.exp(2j * np.pi * random.uniform())
                * (values + random.normal(0, 3, 2) @ [1, 1j])
            )
            frames.append(pd.concat([frame, calibrations]).assign(i=iq.real, q=iq.imag, curve=rows["sequence"]))
        return pd.concat(frames, ignore_index=True)
