"""A mixture of Student distributions, fitted to weighted points."""

import dataclasses
import functools
from dataclasses import dataclass

import numpy as np

# Each component is a Student distribution with so many degrees of freedom, and this much wider than its points.
_FREEDOM = 10.0
_WIDTH = 1.1
# A component with fewer effective points than this is dropped, unless it is the last of its peak.
_LEAST_POINTS = 4.0
# The log of a share is raised to this: it still counts for nothing, and its exponential does not underflow.
_LEAST_LOG_SHARE = -50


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

    def __getitem__(self, selection: slice | np.ndarray) -> "Mixture":
        return Mixture(*(array[selection] for array in self._arrays()))

    def _arrays(self) -> list[np.ndarray]:
        return [self.weights, self.means, self.covariances, self.peaks]

    def draw(self, count: int, random: np.random.Generator) -> np.ndarray:
        """Independent points."""
        components = random.choice(len(self.weights), count, p=self.weights / self.weights.sum())
        return self.draw_from(components, random)

    def draw_from(self, components: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """A point from each of these components."""
        offsets = random.normal(size=(len(components), self.means.shape[1]))
        for k in np.unique(components):
            offsets[components == k] = offsets[components == k] @ self._factors[k].T
        stretch = _WIDTH / np.sqrt(random.chisquare(_FREEDOM, len(components)) / _FREEDOM)
        return self.means[components] + offsets * stretch[:, None]

    def log_parts(self, points: np.ndarray) -> np.ndarray:
        """The log of each component's term [k, point] in the density, up to one constant."""
        size = self.means.shape[1]
        squares = self._squared_distances(points)
        return self._log_heights() - (_FREEDOM + size) / 2 * np.log1p(squares / (_FREEDOM * _WIDTH**2))

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """Up to a constant."""
        return _log_sum(self.log_parts(points))

    def components_at(self, points: np.ndarray) -> "Mixture":
        """For each point, a lighter copy of the nearest component, moved most of the way to it."""
        parents = self[self.log_parts(points).argmax(axis=0)]
        return dataclasses.replace(parents, weights=parents.weights / 4, means=(parents.means + 2 * points) / 3)

    def joined(self, other: "Mixture") -> "Mixture":
        """With the components of both."""
        return Mixture(*(np.concatenate(pair) for pair in zip(self._arrays(), other._arrays())))

    def weighing(self, total: float) -> "Mixture":
        """With weights that add up to a total."""
        return dataclasses.replace(self, weights=self.weights * total / (self.weights.sum() or 1.0))

    def with_least_weight(self, least: float) -> "Mixture":
        """With each peak's components together at least that heavy."""
        weights = self.weights / self.weights.sum() + 1e-100
        peak_weights = np.bincount(self.peaks, weights)[self.peaks]
        return dataclasses.replace(self, weights=weights * np.maximum(least / peak_weights, 1.0))

    def refitted(self, points: np.ndarray, weights: np.ndarray) -> "Mixture":
        """One step of expectation-maximisation, in which the components are taken to be normal."""
        log_parts = self._log_heights() - self._squared_distances(points) / 2
        responsibilities = np.exp(np.maximum(log_parts - _log_sum(log_parts), _LEAST_LOG_SHARE))
        # [k, point]: the part of all the weight that a point gives to a component.
        shares = responsibilities * weights / weights.sum()
        totals = shares.sum(axis=1)
        # Many slight shares count for no more points than would hold their total at the mean weight.
        least_squares = totals * weights.mean() / weights.sum()
        effective_points = totals**2 / np.maximum((shares**2).sum(axis=1), least_squares)

        means = self.means.copy()
        covariances = self.covariances.copy()
        for k in range(len(totals)):
            means[k], covariances[k] = self._moments(k, points, shares[k] / totals[k], effective_points[k])

        heaviest_of_peak = np.array([totals[self.peaks == peak].max() for peak in self.peaks])
        is_kept = (totals == heaviest_of_peak) | (effective_points > _LEAST_POINTS)
        return Mixture(totals, means, covariances, self.peaks)[is_kept]

    def _moments(
        self, k: int, points: np.ndarray, weights: np.ndarray, effective_points: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """A component's new mean and covariance, from points whose weights sum to 1.

        One that has few points keeps much of its old shape: the old mean counts for two points, and the old covariance
        for two a variable.
        """
        count, size = points.shape
        is_near = weights > 1e-3 / count
        points = points[is_near]
        weights = weights[is_near]
        shift = weights @ points - weights.sum() * self.means[k]
        mean = self.means[k] + shift * effective_points / (effective_points + 2)
        offsets = points - mean
        trust = effective_points / (effective_points + 2 * size)
        covariance = trust * (offsets.T * weights) @ offsets + (1 - trust) * self.covariances[k]
        return mean, covariance

    def _log_heights(self) -> np.ndarray:
        """[k, 1]: log(weight / sqrt(det(covariance)))."""
        log_volumes = np.log(np.einsum("kii->ki", self._factors)).sum(axis=1)
        return (np.log(self.weights / self.weights.sum()) - log_volumes)[:, None]

    def _squared_distances(self, points: np.ndarray) -> np.ndarray:
        """[k, point]: from each component's mean, in its standard deviations."""
        squares = np.empty((len(self.weights), len(points)))
        for k, (inverse, mean) in enumerate(zip(self._inverses, self.means)):
            whitened = (points - mean) @ inverse.T
            squares[k] = np.einsum("ij,ij->i", whitened, whitened)
        return squares


def _log_sum(log_parts: np.ndarray) -> np.ndarray:
    """log(sum(exp(log_parts))) over the first axis."""
    highest = log_parts.max(axis=0)
    return highest + np.log(np.exp(np.maximum(log_parts - highest, _LEAST_LOG_SHARE)).sum(axis=0))
