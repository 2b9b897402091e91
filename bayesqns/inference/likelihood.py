"""How outcomes scatter about the mean signal."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from scipy import special

from bayesqns.control.table import Table
from bayesqns.dynamics.readout import Readout
from bayesqns.errors import InputError
from bayesqns.parameters.pytree import Pytree

# Rounding leaves probabilities of about this size where they should be zero.
NEVER = 1e-14


def _probability(signal: Any, xp: Any = jnp) -> Any:
    p = (1 - signal) / 2
    return xp.where(p < 0, 0.0, xp.where(p > 1, 1.0, p))


def _log(p: Any, xp: Any = jnp) -> Any:
    return xp.log(xp.maximum(p, NEVER))


class Counts(Pytree):
    """Binomial counts; beta-binomial with `scatter`. A joint measurement's bit strings are multinomial."""

    outcomes: np.ndarray
    shots: np.ndarray
    constant: np.ndarray
    joint: np.ndarray | None

    @classmethod
    def of(cls, ones: np.ndarray, shots: np.ndarray, joint: np.ndarray | None) -> "Counts":
        """With the combinatorial factor; a joint measurement shares its own among its rows."""
        ones, shots = np.asarray(ones, float), np.asarray(shots, float)
        whole, rest = special.gammaln(shots + 1), special.gammaln(shots - ones + 1)
        return cls(
            ones, shots, (whole - rest if joint is None else whole / joint.shape[1]) - special.gammaln(ones + 1), joint
        )

    def repeating(self, rows: np.ndarray) -> "Counts":
        """With these rows again at the end."""
        outcomes, shots, constant = (np.r_[own, own[rows]] for own in (self.outcomes, self.shots, self.constant))
        return Counts(outcomes, shots, constant, None)

    def log_likelihood(self, signal: Any, readout: Readout, xp: Any = jnp) -> Any:
        """For each row."""
        p, ones, zeros = _probability(signal, xp), self.outcomes, self.shots - self.outcomes
        if self.joint is not None:
            # Poisson terms: those beyond the multinomial's sum to zero, and make each row's term fit on its own.
            return self.constant + ones * _log(p) + ones - self.shots * p
        if readout.scatter is None:
            result = self.constant + ones * _log(p, xp) + zeros * _log(1 - p, xp)
        else:
            total = 1 / jnp.clip(readout.scatter**2, 1e-9, 0.99) - 1
            a, b = total * jnp.maximum(p, NEVER), total * jnp.maximum(1 - p, NEVER)
            result = self.constant + _rising(a, ones) + _rising(b, zeros) - _rising(total, self.shots)
        return _with_outliers(result, -xp.log(self.shots + 1), readout)

    def variance(self, signal: Any, readout: Readout, xp: Any = jnp) -> Any:
        """Of the mean signal; not allowed below what one count would give."""
        p = _probability(signal, xp)
        spread = xp.maximum(p if self.joint is not None else p * (1 - p), 0.5 / self.shots)
        return 4 * spread / self.shots * self._inflation(readout)

    def draw(self, signal: np.ndarray, readout: Readout, random: np.random.Generator) -> np.ndarray:
        """New counts [draw, row]. The readout's values are numbers or arrays [draw, 1]."""
        p, shots = _probability(signal, np), self.shots.astype(np.int64)
        if self.joint is not None:
            groups, ones = np.unique(self.joint, axis=0), np.zeros(p.shape, np.int64)
            ones[:, groups] = random.multinomial(
                shots[groups[:, 0]], p[:, groups] / p[:, groups].sum(-1, keepdims=True)
            )
            return ones
        if readout.scatter is not None:
            total = 1 / np.clip(readout.scatter**2, 1e-9, 0.99) - 1
            p = random.beta(total * np.maximum(p, NEVER), total * np.maximum(1 - p, NEVER))
        if readout.outliers is not None:
            p = np.where(random.uniform(size=p.shape) < readout.outliers, random.uniform(size=p.shape), p)
        return random.binomial(shots, p)

    def residuals(self, outcomes: np.ndarray, signal: np.ndarray, readout: Readout) -> np.ndarray:
        """Signed root deviances: close to standard normal even where few counts are expected."""
        expected = self.shots * np.clip(_probability(signal, np), NEVER, 1 - NEVER)
        deviance = special.kl_div(outcomes, expected)
        if self.joint is None:
            deviance = deviance + special.kl_div(self.shots - outcomes, self.shots - expected)
        return np.sign(expected - outcomes) * np.sqrt(2 * np.maximum(deviance, 0) / self._inflation(readout))

    def as_signal(self, outcomes: np.ndarray) -> np.ndarray:
        """Outcomes as mean signals."""
        return 1 - 2 * outcomes / self.shots

    def _inflation(self, readout: Readout) -> Any:
        return 1.0 if readout.scatter is None else 1 + (self.shots - 1) * readout.scatter**2


class Signals(Pytree):
    """Normal signals, whose variance is sigma^2 + scatter^2. Outliers are spread as widely as the whole table."""

    outcomes: np.ndarray
    sigma: np.ndarray
    centre: float
    spread: float

    @classmethod
    def of(cls, signal: np.ndarray, sigma: np.ndarray | None) -> "Signals":
        """Without `sigma`, the readout's scatter is all of the variance."""
        sigma = np.zeros(len(signal)) if sigma is None else sigma
        return cls(signal, sigma, float(np.median(signal)), float(max(np.ptp(signal), 5 * sigma.max()) or 1.0))

    def repeating(self, rows: np.ndarray) -> "Signals":
        """With these rows again at the end."""
        return Signals(
            np.r_[self.outcomes, self.outcomes[rows]], np.r_[self.sigma, self.sigma[rows]], self.centre, self.spread
        )

    def log_likelihood(self, signal: Any, readout: Readout, xp: Any = jnp) -> Any:
        """For each row."""
        result = _normal(self.outcomes - signal, self.variance(signal, readout), xp)
        return _with_outliers(result, _normal(self.outcomes - self.centre, self.spread**2, xp), readout)

    def variance(self, signal: Any, readout: Readout, xp: Any = jnp) -> Any:
        """Of the signal."""
        return self.sigma**2 + (0.0 if readout.scatter is None else readout.scatter**2)

    def draw(self, signal: np.ndarray, readout: Readout, random: np.random.Generator) -> np.ndarray:
        """New signals [draw, row]. The readout's values are numbers or arrays [draw, 1]."""
        drawn = random.normal(signal, np.sqrt(self.variance(signal, readout)))
        if readout.outliers is None:
            return drawn
        wild = random.normal(self.centre, self.spread, signal.shape)
        return np.where(random.uniform(size=signal.shape) < readout.outliers, wild, drawn)

    def residuals(self, outcomes: np.ndarray, signal: np.ndarray, readout: Readout) -> np.ndarray:
        """In standard deviations."""
        return (outcomes - signal) / np.sqrt(self.variance(signal, readout))

    def as_signal(self, outcomes: np.ndarray) -> np.ndarray:
        """Outcomes as mean signals, which they are."""
        return outcomes


Likelihood = Counts | Signals


def likelihood_of(table: Table, readout: Readout) -> Likelihood:
    """The likelihood for a table's outcomes."""
    if table.ones is not None and table.shots is not None:
        if table.joint is not None and any(getattr(readout, key) is not None for key in _NOT_JOINT):
            raise InputError(f"readout: joint counts take p01 and p10, and none of {', '.join(_NOT_JOINT)}.")
        return Counts.of(table.ones, table.shots, table.joint)
    table.check_measured()
    assert table.signal is not None
    return Signals.of(table.signal, table.sigma)


_NOT_JOINT = ("contrast", "offset", "scatter", "outliers")


def _normal(residual: Any, variance: Any, xp: Any) -> Any:
    return -0.5 * (residual**2 / variance + xp.log(2 * np.pi * variance))


def _rising(start: jax.Array, count: Any) -> jax.Array:
    return gammaln(start + count) - gammaln(start)


def _with_outliers(inlier: jax.Array, outlier: Any, readout: Readout) -> jax.Array:
    if readout.outliers is None:
        return inlier
    return jnp.logaddexp(_log(1 - readout.outliers) + inlier, _log(readout.outliers) + outlier)
