"""Coordinates in which each peak of the posterior looks like a standard normal.

A chart is u = mean + factor (z + bends), where the bends move the other coordinates by smooth functions of the
first two. That straightens curved ridges, such as that of a coupling against a temperature, and preserves volume.
Together the charts are a mixture of Student distributions, which proposes jumps between the peaks.
"""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from bayesqns.inference.modes import Modes
from bayesqns.inference.target import Target

FREEDOM = 8.0

_KNOTS = np.linspace(-1.8, 1.8, 9)
_DRIVERS = 2
_MAX_BENT = 32


def _hinges(z: Any, xp: Any = jnp) -> Any:
    x = z[..., None] - _KNOTS
    return xp.sqrt(x**2 + 0.15)


class Atlas(eqx.Module):
    """Charts [k]. Their number is padded to one of a few sizes, with no weight on the padding."""

    means: Any
    factors: Any
    inverses: Any
    bends: Any
    log_volumes: Any
    log_weights: Any

    @classmethod
    def of(cls, means: np.ndarray, factors: np.ndarray, bends: np.ndarray, weights: np.ndarray) -> "Atlas":
        """From the charts in use."""
        size = next(size for size in (1, 4, 16, 64) if size >= len(means))
        index = np.minimum(np.arange(size), len(means) - 1)
        log_weights = np.where(np.arange(size) < len(means), np.log(weights / weights.sum())[index], -1e30)
        return cls(
            means[index],
            factors[index],
            np.linalg.inv(factors)[index],
            bends[index],
            np.linalg.slogdet(factors)[1][index],
            log_weights,
        )

    @classmethod
    def laplace(cls, modes: Modes) -> "Atlas":
        """From the curvature at each peak. Light peaks get more than their share of proposals."""
        weights = np.exp(modes.log_weights - modes.log_weights.max())
        bends = np.tile(no_bends(modes.points.shape[1]), (len(weights), 1, 1, 1))
        return cls.of(modes.points, inverse_root(modes.precision), bends, weights / weights.sum() + 0.05 / len(weights))

    @property
    def count(self) -> int:
        """The number of charts in use."""
        return int((np.asarray(self.log_weights) > -1e29).sum())

    def point(self, chart: Any, z: Any, xp: Any = jnp) -> Any:
        """The latent point at coordinates z of a chart."""
        bent = z + (self.bends[chart] * _hinges(z[..., : self.bends.shape[1]], xp)[..., None, :]).sum(axis=(-3, -1))
        return self.means[chart] + (self.factors[chart] @ bent[..., None])[..., 0]

    def coordinates(self, u: Any, xp: Any = jnp) -> Any:
        """The coordinates [..., k, :] of latent points in every chart."""
        z = (self.inverses @ (u[..., None, :] - self.means)[..., None])[..., 0]
        for driver in range(self.bends.shape[1]):
            z = z - (self.bends[:, driver] * _hinges(z[..., driver], xp)[..., None, :]).sum(axis=-1)
        return z

    def log_parts(self, u: Any, xp: Any = jnp) -> Any:
        """The log of each chart's term [..., k] in the mixture's density, up to one constant."""
        squares = (self.coordinates(u, xp) ** 2).sum(axis=-1)
        return self.log_weights - self.log_volumes - (FREEDOM + u.shape[-1]) / 2 * xp.log1p(squares / FREEDOM)

    def sample(self, charts: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """A point from the Student distribution of each of `charts`."""
        z = random.normal(size=(len(charts), self.means.shape[1]))
        z /= np.sqrt(random.chisquare(FREEDOM, (len(charts), 1)) / FREEDOM)
        points = np.empty_like(z)
        for chart in np.unique(charts):
            points[charts == chart] = self.point(chart, z[charts == chart], np)
        return points

    def refitted(self, target: Target, points: np.ndarray, charts: np.ndarray) -> "Atlas":
        """With each chart fitted to the draws that were made in it."""
        count, size = self.count, points.shape[1]
        means, factors, bends = (np.array(field[:count]) for field in (self.means, self.factors, self.bends))
        visits = np.bincount(charts, minlength=count)
        for k in np.flatnonzero(visits >= 30):
            own = points[charts == k]
            if size <= _MAX_BENT and len(np.unique(own[:, 0])) >= 20 * size:
                means[k], factors[k], bends[k] = bent_chart(own, bends.shape[1])
            else:
                # Too few draws for a covariance: start from the average curvature, and let the draws correct it.
                precision = target.curvature(own[:: max(len(own) // (32 if size < 300 else 2), 1)])[2].mean(axis=0)
                root = inverse_root(precision)
                white = np.linalg.solve(root, (own - own.mean(axis=0)).T)
                variances, axes = np.linalg.eigh((white @ white.T + size * np.eye(size)) / (len(own) + size))
                means[k], factors[k], bends[k] = own.mean(axis=0), root @ axes * variances**0.25, 0.0
        weights = 0.85 * visits / visits.sum() + 0.1 * np.exp(self.log_weights[:count]) + 0.05 / count
        return Atlas.of(means, factors, bends, weights)


def no_bends(size: int) -> np.ndarray:
    """The bends [driver, coordinate, knot] of a straight chart. One of many coordinates has no drivers."""
    return np.zeros((min(_DRIVERS, size - 1) if size <= _MAX_BENT else 0, size, len(_KNOTS)))


def inverse_root(precision: np.ndarray) -> np.ndarray:
    """A factor F with F F' the inverse of the precision, and no wider than the prior."""
    values, vectors = np.linalg.eigh(precision)
    return vectors / np.sqrt(np.maximum(values, 1.0))[..., None, :]


def bent_chart(points: np.ndarray, drivers: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Regress the points on the coordinate that straightens them most, then the residuals on the next."""
    count, size = points.shape
    mean, residual = points.mean(axis=0), points - points.mean(axis=0)
    factor, bends, left = np.zeros((size, size)), np.zeros((drivers, size, len(_KNOTS))), list(range(size))
    for driver in range(drivers):
        fits = []
        for j in left:
            z, rest = residual[:, j] / residual[:, j].std(), [i for i in left if i != j]
            design = np.c_[np.ones(count), z, _hinges(z, np)]
            for terms in (2, design.shape[1]):
                ridge = np.diag(np.r_[0.0, 0.0, np.full(terms - 2, 1e-5 * count)])
                solution = np.linalg.solve(
                    design[:, :terms].T @ design[:, :terms] + ridge, design[:, :terms].T @ residual
                )
                remainder = residual - design[:, :terms] @ solution
                volume = np.linalg.slogdet(remainder[:, rest].T @ remainder[:, rest])[1] / 2 + np.log(
                    residual[:, j].std()
                )
                # A bend has to earn its parameters, in draws that are far from independent.
                penalty = (terms > 2) * (0.1 + 3 * terms * len(rest) / count) - 1e-6 * residual[:, j].std()
                fits.append((volume + penalty, j, solution, remainder))
        _, j, solution, residual = min(fits, key=lambda fit: fit[0])
        left.remove(j)
        mean, factor[:, driver] = mean + solution[0], solution[1]
        bends[driver, :, : len(solution) - 2] = solution[2:].T
    covariance = residual[:, left].T @ residual[:, left] / count
    factor[np.ix_(left, range(drivers, size))] = np.linalg.cholesky(covariance + 1e-9 * np.diag(np.diag(covariance)))
    bends = np.linalg.inv(factor) @ bends
    for driver in range(drivers):
        bends[driver, : driver + 1] = 0.0
    return mean, factor, bends
