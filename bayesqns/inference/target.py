"""The posterior density in the latent space, where the prior is a standard normal."""

from typing import Any, NamedTuple, Protocol

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from bayesqns.dynamics.batching import batch_size, each, in_batches
from bayesqns.dynamics.forward import Forward
from bayesqns.dynamics.model import Model
from bayesqns.dynamics.readout import Readout, Wiring
from bayesqns.inference.likelihood import Likelihood, Signals
from bayesqns.inference.scale import LinearScale, ScaleFit
from bayesqns.parameters.priors import Prior, latent_slices
from bayesqns.runtime.compiling import QuickJit
from bayesqns.runtime.cores import cores, in_threads


class Evaluation(NamedTuple):
    """Everything about a batch of latent points."""

    log_density: Any
    values: dict[str, Any]
    expectation: Any
    signal: Any
    log_likelihood: Any


class Comparison(NamedTuple):
    """The model beside the data, with the contrasts and offsets that can be integrated out at their likeliest.

    Attributes:
        log_likelihood: Of all the rows, and marginal over those contrasts and offsets.
        signal, variance: Of each row.
        dispersion: What the scatter of the rows measures: the variance of signals, the overdispersion of counts.
        scale: The fit of the contrasts and offsets, if they are integrated out.
    """

    log_likelihood: Any
    signal: Any
    variance: Any
    dispersion: Any
    scale: ScaleFit | None

    @property
    def measured(self) -> list[Any]:
        """The arrays whose slopes make up the Fisher information."""
        return [self.signal, self.dispersion] + ([] if self.scale is None else [self.scale.pulls])


class Outcomes(NamedTuple):
    """What expectation values are held against. Rows where `present` is 0 only pad the arrays."""

    wiring: Wiring
    likelihood: Likelihood
    scale: LinearScale | None
    present: Any = 1.0

    def compare(self, played: Any, readout: Readout, xp: Any = jnp) -> Comparison:
        """For expectation values [..., row]."""
        wiring, likelihood, scale, present = self
        spreads, fit = readout.by_row(wiring.curve, xp), None
        if scale is None:
            signal = readout.signal(played, wiring.curve, wiring.joint, xp)
        else:
            shape = readout.after_bit_flips(played, wiring.curve, wiring.joint, xp)
            fit = scale.fit(shape, likelihood.outcomes, present / likelihood.variance(shape, spreads, xp), xp)
            signal = scale.signal(fit, shape)
        total = (present * likelihood.log_likelihood(signal, spreads, xp)).sum(axis=-1)
        ones = xp.ones_like(signal)
        variance = likelihood.variance(signal, spreads, xp) / (present + 1e-100) * ones
        dispersion = present * xp.log(likelihood.variance(0.0, spreads, xp)) * ones
        return Comparison(total if fit is None else total + fit.log_factor, signal, variance, dispersion, fit)

    def evaluation(
        self, u: Any, slices: dict[str, slice], values: dict[str, Any], model: Model, stated: Any, played: Any, xp: Any
    ) -> Evaluation:
        """At latent points u [..., size], given the priors' `values` there and the expectation values under them."""
        comparison = self.compare(played, model.bind(values).readout, xp)
        if self.scale is not None and comparison.scale is not None:
            latent = {name: u[..., where.start] for name, where in slices.items()}
            values = values | self.scale.draw(comparison.scale, latent, xp)
        readout, wiring = model.bind(values).readout, self.wiring
        signal = readout.signal(played, wiring.curve, wiring.joint, xp)
        pointwise = self.likelihood.log_likelihood(signal, readout.by_row(wiring.curve, xp), xp)
        return Evaluation(comparison.log_likelihood - (u**2).sum(axis=-1) / 2, values, stated, signal, pointwise)


def fisher_precision(slopes: list[Any], variance: Any, xp: Any = jnp) -> Any:
    """The Fisher information plus the prior's, from the slopes [..., latent, :] of `Comparison.measured`."""
    signal, dispersion, *pulls = slopes
    information = signal / variance @ signal.mT + dispersion @ dispersion.mT / 2 + sum(p @ p.mT for p in pulls)
    return information + xp.eye(signal.shape[-2])


class Density(Protocol):
    """A posterior that can be evaluated at many latent points: a `Target`, or a closed form in its place."""

    @property
    def size(self) -> int: ...

    @property
    def scale(self) -> LinearScale | None: ...

    def slices(self) -> dict[str, slice]: ...

    def log_density(self, points: np.ndarray) -> np.ndarray: ...

    def evaluate(self, points: np.ndarray, *fields: str) -> Evaluation: ...

    def curvature(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]: ...


class Target(eqx.Module):
    """A pytree of arrays, so that another table of the same shape reuses all compiled code.

    Where the `scale` is integrated out, its latent variables stand for deviations from its conditional posterior. The
    density is then a standard normal in them.
    """

    forward: Forward
    likelihood: Likelihood
    priors: tuple[Prior, ...]
    scale: LinearScale | None
    present: Any

    @classmethod
    def of(cls, forward: Forward, likelihood: Likelihood, present: np.ndarray | None = None) -> "Target":
        """With its arrays on the device. Rows at the end that are not `present` count for nothing."""
        present = np.ones(len(likelihood.outcomes)) if present is None else present
        scale = None
        if isinstance(likelihood, Signals):
            scale = LinearScale.of(forward.model.readout, forward.wiring.curve, len(likelihood.outcomes))
        return jax.device_put(cls(forward, likelihood, tuple(forward.model.priors().values()), scale, present))

    @property
    def size(self) -> int:
        """The number of latent variables."""
        return sum(prior.size for prior in self.priors)

    def slices(self) -> dict[str, slice]:
        """Each parameter's latent variables."""
        return latent_slices(dict(zip(self.forward.names, self.priors)))

    def at(self, u: jax.Array) -> Evaluation:
        """One latent point. Where the model gives NaN, so does the density."""
        values, forward = self._values(u), self.forward
        stated, played = forward.as_played(forward.bound(values))
        return self._outcomes.evaluation(u, self.slices(), values, forward.model, stated, played, jnp)

    def comparison(self, u: jax.Array) -> Comparison:
        """The model at one latent point, beside the data."""
        model = self.forward.bound(self._values(u))
        return self._outcomes.compare(self.forward.as_played(model)[1], model.readout)

    def density(self, u: jax.Array) -> jax.Array:
        """The log density alone, at one latent point."""
        return self.comparison(u).log_likelihood - u @ u / 2

    @property
    def _outcomes(self) -> Outcomes:
        return Outcomes(self.forward.wiring, self.likelihood, self.scale, self.present)

    def _values(self, u: jax.Array) -> dict[str, jax.Array]:
        return {name: prior(u[where]) for (name, where), prior in zip(self.slices().items(), self.priors)}

    def evaluate(self, points: np.ndarray, *fields: str) -> Evaluation:
        """Many points. Only the named fields are kept, if any are named."""

        def batch(u: np.ndarray) -> Evaluation:
            result = _evaluate(self, u)
            return result._replace(**{f: None for f in result._fields if fields and f not in fields})

        found, rows = in_batches(batch, points, len(points), batch_size(self)), int(np.asarray(self.present).sum())
        by_row = {name: getattr(found, name) for name in ("expectation", "signal", "log_likelihood")}
        return found._replace(**{name: own[:, :rows] for name, own in by_row.items() if own is not None})

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """Many points, for ranking them: one that cannot be evaluated comes last."""
        return np.nan_to_num(self.evaluate(points, "log_density").log_density, nan=-np.inf)

    def curvature(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The log density, its gradient, and the Fisher information plus the prior's, at many points."""
        room = self._room

        def some(part: np.ndarray) -> list[np.ndarray]:
            found = _curvature(self, np.resize(part, (room, self.size)), len(part))
            return [np.asarray(field)[: len(part)] for field in found]

        parts = np.array_split(points, min(max(cores(), -(-len(points) // room)), len(points)))
        value, gradient, precision = map(np.concatenate, zip(*in_threads(some, parts)))
        return value, gradient, precision

    def compile_curvature(self) -> None:
        """Have `curvature` ready for its first call."""
        _curvature.prepare(self, np.zeros((self._room, self.size)), 1)

    @property
    def _room(self) -> int:
        """For how many points one call of `_curvature` has room."""
        return 16 if self.size <= 128 else 1


@QuickJit
def _evaluate(target: Target, points: jax.Array) -> Evaluation:
    return each(target.at, points, target)


@QuickJit
def _curvature(target: Target, points: jax.Array, count: int) -> tuple[jax.Array, jax.Array, jax.Array]:
    """At the first `count` of the points."""

    def outputs(u: jax.Array) -> tuple:
        found = target.comparison(u)
        return (found.log_likelihood - u @ u / 2, found.measured), found.variance

    def one(u: jax.Array) -> tuple:
        (value, _), tangent, variance = jax.linearize(outputs, u, has_aux=True)
        gradient, slopes = each(tangent, jnp.eye(len(u)), target)
        return value, gradient, fisher_precision(slopes, variance)

    def add(index: jax.Array, found: tuple) -> tuple:
        return tuple(field.at[index].set(own) for field, own in zip(found, one(points[index])))

    return jax.lax.fori_loop(0, count, add, (points[:, 0], points, jnp.zeros((*points.shape, target.size))))
