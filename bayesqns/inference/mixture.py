"""A mixture of Student distributions, fitted to weighted points."""

import dataclasses
import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

# Each component is a Student distribution with so many degrees of freedom, and this much wider than its points.
_FREEDOM, _WIDTH = 10.0, 1.1
# A component with fewer effective points than this is dropped, unless it is the last of its peak.
_LEAST_POINTS = 4.0


@dataclass(frozen=True, eq=False)
class Mixture:
    """Components [k], each with the one of the posterior's `peaks` that it descends from."""

    weights: np.ndarray
    means: np.ndarray
    covariances: np.ndarray
    peaks: np.ndarray

    @functools.cached_property
    def _factors(self) -> np.ndarray:
        return np.linalg.cholesky(self.covariances)

    @functools.cached_property
    def _inverses(self) -> np.ndarray:
        return np.linalg.inv(self._factors)

    def __getitem__(self, selection: Any) -> "Mixture":
        return Mixture(*(getattr(self, field.name)[selection] for field in dataclasses.fields(self)))

    def draw(self, count: int, random: np.random.Generator) -> np.ndarray:
        """Independent points."""
        return self.draw_from(random.choice(len(self.weights), count, p=self.weights / self.weights.sum()), random)

    def draw_from(self, chosen: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """A point from each of the chosen components."""
        steps = random.normal(size=(len(chosen), self.means.shape[1]))
        for k in np.unique(chosen):
            steps[chosen == k] = steps[chosen == k] @ self._factors[k].T
        stretch = _WIDTH / np.sqrt(random.chisquare(_FREEDOM, len(chosen)) / _FREEDOM)
        return self.means[chosen] + steps * stretch[:, None]

    def log_parts(self, points: np.ndarray, with_tails: bool = True) -> np.ndarray:
        """The log of each component's term [k, point] in the density; or, without tails, of normal ones."""
        size = self.means.shape[1]
        squares = np.empty((len(self.weights), len(points)))
        for own, inverse, mean in zip(squares, self._inverses, self.means):
            whitened = (points - mean) @ inverse.T
            own[:] = np.einsum("ij,ij->i", whitened, whitened)
        log_volumes = np.log(np.einsum("kii->ki", self._factors)).sum(axis=1)
        log_scales = (np.log(self.weights / self.weights.sum()) - log_volumes)[:, None]
        if not with_tails:
            return log_scales - squares / 2
        return log_scales - (_FREEDOM + size) / 2 * np.log1p(squares / (_FREEDOM * _WIDTH**2))

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """Up to a constant."""
        return log_sum(self.log_parts(points))

    def components_at(self, points: np.ndarray) -> "Mixture":
        """For each point, a lighter copy of the nearest component, moved most of the way to it."""
        parents = self[self.log_parts(points).argmax(axis=0)]
        return dataclasses.replace(parents, weights=parents.weights / 4, means=(parents.means + 2 * points) / 3)

    def joined(self, other: "Mixture") -> "Mixture":
        """With the components of both."""
        fields = (field.name for field in dataclasses.fields(self))
        return Mixture(*(np.concatenate([getattr(self, name), getattr(other, name)]) for name in fields))

    def weighing(self, total: float) -> "Mixture":
        """With weights that add up to a total."""
        return dataclasses.replace(self, weights=self.weights * total / (self.weights.sum() or 1.0))

    def with_least_weight(self, least: float) -> "Mixture":
        """With each peak's components together at least that heavy."""
        weights = self.weights / self.weights.sum() + 1e-100
        of_peaks = np.bincount(self.peaks, weights)[self.peaks]
        return Mixture(weights * np.maximum(least / of_peaks, 1.0), self.means, self.covariances, self.peaks)

    def refitted(self, points: np.ndarray, weights: np.ndarray) -> "Mixture":
        """One step of expectation-maximisation. A component that has few points keeps much of its old shape."""
        size = points.shape[1]
        parts = self.log_parts(points, with_tails=False)
        shares = np.exp(np.maximum(parts - log_sum(parts), -50)) * weights / weights.sum()
        totals = shares.sum(axis=1)
        effective = totals**2 / np.maximum((shares**2).sum(axis=1), totals * weights.mean() / weights.sum())
        means, covariances = self.means.copy(), self.covariances.copy()
        for k, own in enumerate(shares / totals[:, None]):
            is_near = own > 1e-3 / len(points)
            own, near = own[is_near], points[is_near]
            means[k] += (own @ near - own.sum() * means[k]) * effective[k] / (effective[k] + 2)
            offsets = near - means[k]
            trust = effective[k] / (effective[k] + 2 * size)
            covariances[k] = trust * (offsets.T * own) @ offsets + (1 - trust) * covariances[k]
        is_heaviest = totals == np.array([totals[self.peaks == peak].max() for peak in self.peaks])
        kept = is_heaviest | (effective > _LEAST_POINTS)
        return Mixture(totals[kept], means[kept], covariances[kept], self.peaks[kept])


def log_sum(parts: np.ndarray) -> np.ndarray:
    """log(sum(exp(parts))) over the first axis."""
    highest = parts.max(axis=0)
    return highest + np.log(np.exp(np.maximum(parts - highest, -50)).sum(axis=0))
