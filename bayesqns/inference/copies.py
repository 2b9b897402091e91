"""An atlas whose charts are copies of one, for peaks that are aliases of one another.

Aliases differ in a few frequencies and phases, and agree in all the rest. Charts that share one shape can be learnt
from the draws of all the peaks, and a point keeps its density when it jumps to the same place in another.
"""

import dataclasses
import itertools
from dataclasses import dataclass

import numpy as np
from scipy import special

from bayesqns.inference.atlas import Atlas, bent_chart, inverse_root, no_bends
from bayesqns.inference.modes import Modes

_MOST_MIRRORED = 8


@dataclass(frozen=True)
class Copies:
    """Chart k is `offsets[k]` + `scales[k]` x (`mean` + `factor` @ (z + `bends`)). A negative scale is a mirror."""

    offsets: np.ndarray
    scales: np.ndarray
    mean: np.ndarray
    factor: np.ndarray
    bends: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, modes: Modes) -> "Copies":
        """From the curvature at each peak."""
        centres = modes.points
        factor = inverse_root(modes.precision[0])
        stiffness = np.sqrt(np.einsum("kii->ki", modes.precision))
        differs = np.abs(modes.points - modes.points[0]) > 0.3 * np.linalg.norm(factor, axis=1)
        scales = np.where(differs, stiffness[0] / stiffness, 1.0)
        for k in range(1, len(scales)):
            scales[k] *= _mirrors(modes.precision[0], modes.precision[k])
        offsets = np.where(differs | (scales < 0), centres - scales * centres[0], 0.0)
        return cls(offsets, scales, centres[0], factor, no_bends(len(factor)), special.softmax(modes.log_weights))

    def atlas(self) -> Atlas:
        """Light peaks get more than their share of proposals."""
        count = len(self.offsets)
        means, factors = self.offsets + self.scales * self.mean, self.scales[..., None] * self.factor
        return Atlas.of(means, factors, np.tile(self.bends, (count, 1, 1, 1)), self.weights + 0.05 / count)

    def refitted(self, points: np.ndarray, charts: np.ndarray) -> "Copies":
        """With the shape of all the draws, each carried back from its own chart."""
        pooled = (points - self.offsets[charts]) / self.scales[charts]
        visits = np.bincount(charts, minlength=len(self.weights)) / len(charts)
        size, weights = pooled.shape[1], 0.7 * visits + 0.3 * self.weights
        if len(self.bends) and len(np.unique(pooled[:, 0])) >= 10 * size:
            mean, factor, bends = bent_chart(pooled, len(self.bends))
        else:
            covariance = (len(pooled) * np.cov(pooled.T) + size * self.factor @ self.factor.T) / (len(pooled) + size)
            mean, factor, bends = pooled.mean(axis=0), np.linalg.cholesky(covariance), 0 * self.bends
        return dataclasses.replace(self, mean=mean, factor=factor, bends=bends, weights=weights)


def _mirrors(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The signs of the coordinates under which two precision matrices agree best."""
    agreement = _correlations(first) * _correlations(second)
    conflicts = -np.minimum(agreement, 0).sum(axis=1)
    doubtful = np.argsort(-conflicts, kind="stable")[: min(_MOST_MIRRORED, np.count_nonzero(conflicts > 1e-6))]
    signs = np.ones((2 ** len(doubtful), len(first)))
    signs[:, doubtful] = list(itertools.product((1, -1), repeat=len(doubtful)))
    scores = ((signs @ agreement) * signs).sum(axis=1) - 1e-4 * (signs < 0).sum(axis=1)
    return signs[scores.argmax()]


def _correlations(precision: np.ndarray) -> np.ndarray:
    sizes = np.sqrt(np.diag(precision))
    return precision / np.outer(sizes, sizes)
