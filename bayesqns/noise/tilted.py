"""Non-Gaussian amplitudes for a small frame, physical for any value of their parameters.

The amplitudes take the values of a Gauss-Hermite grid, which has a Gaussian's moments. A tilt multiplies the grid's
probabilities by the exponential of Hermite polynomials of degree three and four, one for each cumulant, and the
result is brought back to zero mean and unit covariance. Being a true distribution, it cannot have impossible moments.
"""

import functools
import itertools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial import hermite_e

from bayesqns.parameters.priors import Prior

MAX_ELEMENTS = 5


class Tilt(Prior):
    """Independent normals."""

    scales: np.ndarray

    @classmethod
    def of(cls, elements: int, order: int) -> "Tilt":
        """For the cumulants from the third to `order`."""
        return cls(np.full(_grid(elements, order)[2].shape[1], 1.5))

    @property
    def size(self) -> int:
        return len(self.scales)

    def __call__(self, u: jax.Array) -> jax.Array:
        return self.scales * u


@functools.cache
def index_sets(elements: int, order: int) -> np.ndarray:
    """The distinct entries [entry, order] of a symmetric tensor, as ascending indices."""
    return np.array(list(itertools.combinations_with_replacement(range(elements), order)))


@functools.cache
def _grid(elements: int, order: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    nodes, weights = hermite_e.hermegauss(5)
    index = np.indices((5,) * elements).reshape(elements, -1).T
    hermite = hermite_e.hermevander(nodes, 4) / np.sqrt([math.factorial(k) for k in range(5)])
    degrees = [np.bincount(entry, minlength=elements) for k in range(3, order + 1) for entry in index_sets(elements, k)]
    features = np.array([hermite[index, degree].prod(axis=1) for degree in degrees]).T
    # Far corners would otherwise take all the probability under almost any tilt.
    features /= np.maximum(np.linalg.norm(features, axis=1, keepdims=True), 1)
    return nodes[index], np.log(weights)[index].sum(axis=1), features


def distribution(covariance: Any, tilt: Any, order: int) -> tuple[jax.Array, jax.Array]:
    """The values [point, element] and the probabilities of amplitudes with zero mean and this covariance."""
    points, log_weights, features = _grid(len(covariance), order)
    probabilities = jax.nn.softmax(log_weights + features @ tilt)
    centred = points - probabilities @ points
    whitening = jnp.linalg.cholesky(centred.T * probabilities @ centred)
    colouring = jnp.linalg.cholesky(covariance + 1e-13 * jnp.trace(covariance) * jnp.eye(len(covariance)))
    return centred @ (colouring @ jnp.linalg.inv(whitening)).T, probabilities


def pairings(covariance: jax.Array) -> jax.Array:
    """The distinct fourth moments of Gaussian amplitudes, by Isserlis's theorem."""
    a, b, c, d = index_sets(len(covariance), 4).T
    return (
        covariance[a, b] * covariance[c, d] + covariance[a, c] * covariance[b, d] + covariance[a, d] * covariance[b, c]
    )
