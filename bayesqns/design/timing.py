"""Where to put pi pulses, so that noise along z turns the qubit least.

With jumps d_j of the switching function at the times t_j, the decay exponent is

    2 sum_jk d_j d_k W(t_j, t_k),    W(t, u) = the integral of C over [0, t] x [0, u].

For stationary noise the same sum holds with -G(abs(t - u)) in place of W, where G is the ordered integral of C over
free evolution. Both are tabulated once, so a candidate costs no integral.
"""

from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline, RectBivariateSpline

from bayesqns.control.pauli import pauli_basis
from bayesqns.control.sequence import named
from bayesqns.control.toggling import CONTROL
from bayesqns.design.descent import descend
from bayesqns.dynamics.ensemble import Ensemble
from bayesqns.dynamics.hidden.fast import FREE_EVOLUTION
from bayesqns.dynamics.spectra import correlation, ordered_integrals

_LAGS, _CELLS = 2048, 256
# Across a square pulse the switching function is a cosine. Two half jumps this many widths out have its spread.
_HALF_JUMPS = np.sqrt(1 / 4 - 2 / np.pi**2)
# The pairs of pulses, over all the random starts, that one search may have.
_MOST_STARTS, _PAIRS = 96, 30_000
_LEAST_EXPONENT = 1e-12


class Dephasing:
    """The tables for each draw, in fractions of the `time`."""

    def __init__(self, ensemble: Ensemble, time: float) -> None:
        self.lags, self.places = np.linspace(0, 1, _LAGS + 1), np.linspace(0, 1, _CELLS + 1)
        # A detuning acts as static noise of that size would.
        halves = np.array([ensemble.draw(i).qubit.hamiltonian(pauli_basis(1))[3] for i in range(len(ensemble))])
        self.by_lag, self.by_times = np.outer(halves * time, self.lags) ** 2 / 2, None
        for index, noise in enumerate(ensemble.narrowed().noise):
            along = [0.0 if text == CONTROL else pauli_basis(1).operator(text)[3] ** 2 for text in noise.couplings()]
            if any(along) and noise.is_stationary(time):
                for place in np.flatnonzero(along):
                    integrals = ordered_integrals(ensemble, [(index, int(place))], FREE_EVOLUTION, time * self.lags)
                    self.by_lag += along[place] * integrals[..., 0, 0].real
            elif along[0]:
                cells = along[0] * correlation(ensemble, index, time, _CELLS).real * (time / _CELLS) ** 2
                table = np.pad(cells.cumsum(axis=1).cumsum(axis=2), ((0, 0), (1, 0), (1, 0)))
                self.by_times = table if self.by_times is None else self.by_times + table

    def averaged(self, draws: Any = slice(None)) -> "Exponent":
        """Under the mean of some draws."""
        by_times = None if self.by_times is None else self.by_times[draws].mean(axis=0)
        surface = None if by_times is None else RectBivariateSpline(self.places, self.places, by_times)
        return Exponent(CubicSpline(self.lags, self.by_lag[draws].mean(axis=0)), surface)


class Exponent:
    """The decay exponent as a function of the pulses' centres."""

    def __init__(self, by_lag: CubicSpline, by_times: RectBivariateSpline | None) -> None:
        self.by_lag, self.by_times = by_lag, by_times

    def __call__(self, centres: np.ndarray, width: float) -> tuple[np.ndarray, np.ndarray]:
        """Its values [candidate] and slopes for centres [candidate, pulse], of pulses this wide."""
        offsets, count = width * _HALF_JUMPS * np.array([-1, 1]) if width else np.zeros(1), centres.shape[1]
        inner = (centres[..., None] + offsets).reshape(len(centres), -1)
        times = np.pad(inner, ((0, 0), (1, 1)), constant_values=((0, 0), (0, 1)))
        flips = np.repeat(-2 * (-1.0) ** np.arange(count), len(offsets)) / len(offsets)
        jumps = np.r_[1.0, flips, -((-1.0) ** count)]
        apart = times[:, :, None] - times[:, None]
        values, slopes = -self.by_lag(np.abs(apart)), -self.by_lag(np.abs(apart), 1) * np.sign(apart)
        if self.by_times is not None:
            pairs = np.broadcast_arrays(times[:, :, None], times[:, None])
            values, slopes = values + self.by_times.ev(*pairs), slopes + self.by_times.ev(*pairs, dx=1)
        by_jump = 4 * jumps * (slopes @ jumps)
        return 2 * values @ jumps @ jumps, by_jump[:, 1:-1].reshape(len(centres), count, -1).sum(axis=2)

    def best_centres(self, count: int, width: float, random: np.random.Generator) -> np.ndarray:
        """Of that many pulses, which do not overlap. The gaps beside them are in proportion to squares of variables."""
        free, packed = 1 - count * width, (np.arange(count) + 0.5) * width

        def centres_of(points: np.ndarray) -> np.ndarray:
            shares = points**2 / (points**2).sum(axis=1, keepdims=True)
            return packed + free * shares.cumsum(axis=1)[:, :-1]

        def objective(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            values, slopes = self(centres_of(points), width)
            values, total = np.abs(values) + _LEAST_EXPONENT, (points**2).sum(axis=1, keepdims=True)
            by_gap = free * np.pad(slopes[:, ::-1].cumsum(axis=1)[:, ::-1], ((0, 0), (0, 1)))
            by_gap -= (by_gap * points**2).sum(axis=1, keepdims=True) / total
            return np.log(values / _LEAST_EXPONENT), 2 * points * by_gap / (total * values[:, None])

        # An odd train with one more pulse at the very end is an even one.
        usual = [named(name, count).centres for name in ("cpmg", "udd")]
        usual += [np.r_[named(name, count - 1).centres, 1.0] for name in ("cpmg", "udd")]
        gaps = np.diff(np.pad(usual, ((0, 0), (1, 1)), constant_values=((0, 0), (0, 1))), axis=1)
        gaps = np.maximum(gaps - width * np.r_[0.5, np.ones(count - 1), 0.5], 1e-4 / count)
        starts = min(_MOST_STARTS, _PAIRS // (count * (1 + bool(width))) ** 2)
        jitter = np.exp(random.normal(size=(starts, count + 1)) * random.uniform(0.05, 0.8, (starts, 1)))
        gaps = np.vstack([gaps, gaps[0] * jitter])
        points = 4 * np.sqrt((count + 1) * gaps / gaps.sum(axis=1, keepdims=True))
        points, values = descend(objective, points, 80 + 8 * min(count, 32), 1e-5)
        return centres_of(points[[values.argmin()]])[0]
