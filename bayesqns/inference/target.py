"""The posterior density in the latent space, where the prior is a standard normal."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from bayesqns.dynamics.batching import batch_size, each, in_batches
from bayesqns.dynamics.forward import Forward
from bayesqns.inference.likelihood import Likelihood, Signals
from bayesqns.noise.priors import Prior


class Evaluation(NamedTuple):
    """Everything about a batch of latent points."""

    log_density: Any
    values: dict[str, Any]
    expectation: Any
    signal: Any
    log_likelihood: Any


class Target(eqx.Module):
    """A pytree of arrays, so that another table of the same shape reuses all compiled code."""

    forward: Forward
    likelihood: Likelihood
    priors: tuple[Prior, ...]

    @classmethod
    def of(cls, forward: Forward, likelihood: Likelihood) -> "Target":
        """With its arrays on the device."""
        return jax.device_put(cls(forward, likelihood, tuple(forward.model.priors().values())))

    @property
    def size(self) -> int:
        """The number of latent variables."""
        return sum(prior.size for prior in self.priors)

    def slices(self) -> dict[str, slice]:
        """Each parameter's latent variables."""
        ends = np.cumsum([prior.size for prior in self.priors]).tolist()
        return {name: slice(end - p.size, end) for name, p, end in zip(self.forward.names, self.priors, ends)}

    def values(self, u: jax.Array) -> dict[str, jax.Array]:
        """The parameters at a latent point."""
        return {name: prior(u[where]) for (name, where), prior in zip(self.slices().items(), self.priors)}

    def at(self, u: jax.Array) -> Evaluation:
        """One latent point. Where the model gives NaN, so does the density."""
        values = self.values(u)
        model = self.forward.bound(values)
        expectation = self.forward.expectation(model)
        signal = self.forward.recorded(model, expectation)
        pointwise = self.likelihood.log_likelihood(signal, model.readout)
        return Evaluation(pointwise.sum() - u @ u / 2, values, expectation, signal, pointwise)

    def evaluate(self, points: np.ndarray, *fields: str) -> Evaluation:
        """Many points. Only the named fields are kept, if any are named."""

        def batch(u: np.ndarray) -> Evaluation:
            result = _evaluate(self, u)
            return result._replace(**{f: None for f in result._fields if fields and f not in fields})

        return in_batches(batch, points, len(points), batch_size(self))

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """Many points, for ranking them: one that cannot be evaluated comes last."""
        return np.nan_to_num(self.evaluate(points, "log_density").log_density, nan=-np.inf)

    def curvature(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The log density, its gradient, and the Fisher information plus the prior's, at many points."""
        size = int(np.clip(batch_size(self) // self.size, 1, 2))
        return in_batches(lambda u: _curvature(self, u), points, len(points), size)


@jax.jit
def _evaluate(target: Target, points: jax.Array) -> Evaluation:
    return each(target.at, points, target)


@jax.jit
def _curvature(target: Target, points: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    def outputs(u: jax.Array) -> tuple:
        result = target.at(u)
        readout = target.forward.model.bind(result.values).readout
        variance = target.likelihood.variance(result.signal, readout) * jnp.ones_like(result.signal)
        # The sd of signals, and the overdispersion of counts, are measured by the scatter itself.
        dispersion = variance if isinstance(target.likelihood, Signals) else target.likelihood.variance(0.0, readout)
        return (result.log_density, result.signal, jnp.log(dispersion)), variance

    def one(u: jax.Array) -> tuple:
        (value, _, _), tangent, variance = jax.linearize(outputs, u, has_aux=True)
        gradient, slopes, spread = each(tangent, jnp.eye(len(u)), target)
        return value, gradient, slopes / variance @ slopes.T + spread @ spread.T / 2 + jnp.eye(len(u))

    return jax.lax.map(one, points)
