"""Priors, each written as a map from standard normal variables to the parameter.

Every model then has the same latent space, in which modes are searched and chains run.
"""

import abc
import math
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax.scipy.special import ndtr, ndtri
from scipy import special

from bayesqns.errors import InputError, unknown
from bayesqns.parameters.pytree import Pytree
from bayesqns.units import NUMBER, Dimension, to_si

FAMILIES = ("uniform", "loguniform", "normal", "lognormal", "halfnormal", "symlog", "quantiles")

# An unbounded prior is resolved to this many standard deviations.
REACH = 5.0
_SCORES = np.linspace(-6, 6, 193)


class Prior(Pytree):
    """A distribution, as the image of `size` standard normal variables."""

    @property
    def size(self) -> int:
        """How many standard normal variables it takes."""
        return 1

    @abc.abstractmethod
    def __call__(self, u: jax.Array) -> jax.Array:
        """The parameter for latent variables u [size]."""

    def many(self, points: np.ndarray) -> np.ndarray:
        """The parameter at each of many latent points [n, size]."""
        return np.asarray(_at_each(self, points))


def latent_slices(priors: Mapping[str, Prior]) -> dict[str, slice]:
    """Where each prior's latent variables lie in one vector. One that has none uses those of the one before."""
    slices, where = {}, slice(0, 0)
    for name, prior in priors.items():
        where = slice(where.stop, where.stop + prior.size) if prior.size else where
        slices[name] = where
    return slices


@jax.jit
def _at_each(prior: Prior, points: jax.Array) -> jax.Array:
    return jax.vmap(prior)(points)


class ScalarPrior(Prior):
    """One of `FAMILIES`. A normal prior is cut to `limits`; "quantiles" holds values at evenly spaced normal scores.

    "halfnormal" has the numbers [edge, sd], and lies below its edge if the sd is negative. "symlog" has [low, knee,
    high], and the density 1 / sqrt(knee^2 + x^2): even within the knee of zero, and even in log abs(x) beyond it.
    """

    family: str = eqx.field(static=True)
    numbers: np.ndarray
    limits: tuple[float, float] = eqx.field(static=True, default=(-math.inf, math.inf))

    def __call__(self, u: jax.Array) -> jax.Array:
        return self._map(u[0], jnp, ndtr, ndtri)

    def many(self, points: np.ndarray) -> np.ndarray:
        return self.quantile(points[:, 0])

    def quantile(self, scores: Any) -> np.ndarray:
        """The same map in NumPy, elementwise."""
        return self._map(np.asarray(scores, float), np, special.ndtr, special.ndtri)

    def score(self, values: Any) -> np.ndarray:
        """The inverse of `quantile`, by interpolation; infinite outside the prior's range."""
        scores = np.linspace(-6, 6, 12_001)
        return np.interp(values, self.quantile(scores), scores, left=-np.inf, right=np.inf)

    @property
    def bounded(self) -> bool:
        """Whether the prior has two hard edges."""
        return self.family in ("uniform", "loguniform", "symlog")

    @property
    def range(self) -> tuple[float, float]:
        """The values that the forward model must resolve."""
        low, high = self.numbers[[0, -1]] if self.bounded and self.numbers[0] else self.quantile([-REACH, REACH])
        return float(low), float(high)

    def _map(self, u: Any, xp: Any, cdf: Any, inverse: Any) -> Any:
        first, second = self.numbers[0], self.numbers[1]
        if self.family == "uniform":
            return first + (second - first) * cdf(u)
        if self.family == "loguniform":
            return first * xp.exp(xp.log(second / first) * cdf(u))
        if self.family == "lognormal":
            return first * xp.exp(second * u)
        if self.family == "halfnormal":
            return first - second * inverse(cdf(-xp.sign(second) * u) / 2)
        if self.family == "symlog":
            start, end = xp.arcsinh(first / second), xp.arcsinh(self.numbers[2] / second)
            return second * xp.sinh(start + (end - start) * cdf(u))
        if self.family == "quantiles":
            return _spline(xp.asarray(self.numbers), u, xp)
        if self.limits == (-math.inf, math.inf):
            return first + second * u
        low, high = (
            xp.clip((min(max(limit, -1e300), 1e300) - first), -37 * second, 37 * second) for limit in self.limits
        )
        low, high, sign = low / second, high / second, xp.where(u < 0, 1.0, -1.0)
        beyond = cdf(xp.where(u < 0, low, -high)) + cdf(xp.maximum(sign * u, -37.0)) * (cdf(high) - cdf(low))
        return xp.clip(first + second * sign * inverse(beyond), *self.limits)


class LogNormalVector(Prior):
    """exp(mean + factor @ u)."""

    mean: np.ndarray
    factor: np.ndarray

    @classmethod
    def of(cls, mean: np.ndarray, covariance: np.ndarray) -> "LogNormalVector":
        """From the mean and covariance of the logarithm."""
        return cls(mean, np.linalg.cholesky(covariance))

    @property
    def size(self) -> int:
        return self.factor.shape[1]

    def step_to_scale(self, log_factor: float) -> np.ndarray:
        """The shortest latent step that multiplies every entry by exp(log_factor)."""
        return np.linalg.lstsq(self.factor, np.full(len(self.mean), log_factor))[0]

    def many(self, points: np.ndarray) -> np.ndarray:
        return np.exp(self.mean + points @ self.factor.T)

    def __call__(self, u: jax.Array) -> jax.Array:
        return jnp.exp(self.mean + self.factor @ u)


def _spline(values: Any, u: Any, xp: Any) -> Any:
    """A quadratic B-spline with `values` as control points: smooth, and monotone if they are."""
    position = (xp.clip(u, _SCORES[1], _SCORES[-2]) - _SCORES[0]) / (_SCORES[1] - _SCORES[0])
    nearest = xp.round(position).astype(int)
    x = position - nearest
    return (
        values[nearest - 1] * (0.5 - x) ** 2 / 2
        + values[nearest] * (0.75 - x**2)
        + values[nearest + 1] * (0.5 + x) ** 2 / 2
    )


def make_prior(source: Any, dimension: Dimension, limits: tuple[float, float]) -> ScalarPrior:
    """A prior from its model-file form, such as {"uniform": [0, "1 MHz"]}, or from a scalar NumPyro distribution."""
    if isinstance(source, ScalarPrior):
        source = {source.family: list(source.numbers)}
    elif isinstance(source, dist.Distribution):
        source = _from_numpyro(source)
    if len(source) != 1:
        raise InputError("a prior is one family with its numbers, such as { uniform = [0, 1] }.")
    [(family, given)] = source.items()
    if family not in FAMILIES:
        raise unknown("prior", family, FAMILIES[:-1])
    count = {"quantiles": len(_SCORES), "symlog": 3}.get(family, 2)
    if not isinstance(given, list | tuple) or len(given) != count:
        raise InputError(
            f"a {family} prior takes a list of {'two' if count == 2 else count} values, but got {given!r}."
        )
    numbers = np.array([to_si(v, NUMBER if family == "lognormal" and i else dimension) for i, v in enumerate(given)])
    first, last = numbers[0], numbers[-1]
    if family in ("loguniform", "lognormal") and first <= 0:
        raise InputError(f"a {family} prior needs positive values, but begins at {given[0]!r}.")
    if family in ("normal", "lognormal") and last <= 0:
        raise InputError(f"the {family} prior is empty: its sd is {given[1]!r}. Give a positive sd, or a fixed value.")
    if family in ("halfnormal", "symlog") and not (numbers[1] > 0 or (family == "halfnormal" and numbers[1] < 0)):
        raise InputError(f"the {family} prior has a width of {given[1]!r}. Give a positive one, or a fixed value.")
    if family not in ("normal", "lognormal", "halfnormal") and not first < last:
        raise InputError(
            f"the prior from {given[0]!r} to {given[-1]!r} is empty. Write [low, high] with low below high."
        )
    prior = ScalarPrior(family, numbers, limits)
    if family in ("lognormal", "halfnormal"):
        low, high = prior.quantile([-3, 3])
    else:
        low, high = (first + 3 * last, first - 3 * last) if family == "normal" else (first, last)
    if low < limits[0] or high > limits[1]:
        raise InputError(f"the prior reaches outside the possible values, {limits[0]:g} to {limits[1]:g}. Narrow it.")
    return prior


def _from_numpyro(source: Any) -> dict[str, list[float]]:
    if source.shape() != () or source.support.is_discrete:
        raise InputError(f"a prior must be continuous and scalar, which this {type(source).__name__} is not.")
    if type(source) in (dist.Uniform, dist.LogUniform):
        return {type(source).__name__.lower(): [float(source.low), float(source.high)]}
    if type(source) is dist.Normal:
        return {"normal": [float(source.loc), float(source.scale)]}
    if type(source) is dist.LogNormal:
        return {"lognormal": [math.exp(source.loc), float(source.scale)]}
    # Any other family: integrate its density in the unconstrained variable, on a grid that reaches far into the tails.
    transform = dist.biject_to(source.support)
    sampled = jax.jit(lambda key: transform.inv(source.sample(key, (1000,))))(jax.random.key(0))
    quartiles, grid = np.quantile(sampled, [0.25, 0.5, 0.75]), np.linspace(-22, 22, 100_001)
    free = quartiles[1] + (quartiles[2] - quartiles[0]) * np.sinh(grid)
    log_density = jax.jit(lambda x: source.log_prob(transform(x)) + transform.log_abs_det_jacobian(x, transform(x)))
    density = np.exp(log_density(free)) * np.cosh(grid)
    density = np.where(np.isfinite(density), density, 0.0)
    cumulative = (np.cumsum(density) - density / 2) / density.sum()
    quantiles = np.asarray(transform(np.interp(special.ndtr(_SCORES), cumulative, free)))
    return {"quantiles": [float(q) for q in quantiles]}
