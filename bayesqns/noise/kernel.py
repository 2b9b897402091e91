"""A user's own noise: one method, and quadrature that adapts to it over the whole prior."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial import legendre

from bayesqns.control.trace import gauss, to_legendre
from bayesqns.errors import InputError
from bayesqns.noise import features
from bayesqns.noise.base import Noise
from bayesqns.noise.hidden_state import HiddenState
from bayesqns.overlaps import lag_panels
from bayesqns.overlaps.frequency_panels import FrequencyPanels, octaves
from bayesqns.overlaps.linear import Linear, Overlap, Request, Span
from bayesqns.overlaps.two_time import TwoTime

_DRAWS = 128
_ROUNDS = 6
_MAX_PANELS = 2000
_EDGE = 1 - np.geomspace(1e-12, 1e-2, 11)
_PROBES = np.r_[np.linspace(-1, 1, 258)[1:-1], -_EDGE, _EDGE]
# How many of the places where a narrow feature may lie are probed at a time.
_PLACES = 64


class Kernel(Noise):
    """Subclass this, declare the parameters as fields, and define `C(t1, t2)` or `S(w)` with `jax.numpy`.

    `C` may be complex and need not be stationary; it is called with t1 >= t2. `S` is two-sided in angular frequency,
    and the bath is quantum if it is not even. If both are defined, `C` is used for the dynamics.
    """

    def __check_init__(self) -> None:
        if not hasattr(self, "C") and not hasattr(self, "S"):
            raise InputError(f"{type(self).__name__} needs a method C(t1, t2) or S(w).")

    @property
    def is_quantum(self) -> bool:
        if hasattr(self, "C"):
            return np.iscomplexobj(self._over_prior(lambda k, t: k.C(t, t), 0)(np.ones(1)))
        w = np.geomspace(1e-6, 1e16, 4000)
        positive, negative = np.split(self._over_prior(lambda k, w: k.S(w), 0)(np.r_[w, -w]), 2, axis=1)
        return not np.allclose(positive, negative, rtol=1e-10, atol=0, equal_nan=True)

    def is_stationary(self, duration: float) -> bool:
        if not hasattr(self, "C"):
            return True
        lag, shift = duration * np.geomspace(1e-6, 0.6, 64), duration * np.linspace(0.01, 0.4, 64)
        values = self._over_prior(lambda k, t: k.C(*t), 0)(np.array([[lag + shift, lag], [shift, 0 * lag]]))
        return bool((np.abs(values[:, 0] - values[:, 1]) <= 1e-7 * np.abs(values).max(axis=(1, 2))[:, None]).all())

    def compile(self, requests: list[Request]) -> Overlap:
        span, quantum = Span.of(requests), self.is_quantum
        end = span.longest
        if not hasattr(self, "C"):
            edges = np.r_[0.0, octaves(1e-9 / end, 0.5 / end, 8)[:-1], octaves(0.5 / end, 1e5 / span.finest)]
            edges = self._refined(lambda k, w: jnp.stack([k.S(w), k.S(-w)]), edges, 10, local=True)
            return Linear.compile(FrequencyPanels(edges, quantum=quantum), requests)

        if self.is_stationary(end):
            edges = self._refined(lambda k, t: k.C(t, 0 * t), np.array([0.0, end]), lag_panels.ORDER)
            oscillating = np.diff(edges)[np.diff(edges) < edges[:-1] / 2]
            bandwidth = lag_panels.RADIANS_PER_PANEL / oscillating.min(initial=np.inf)
            return Linear.compile(lag_panels.LagPanels(edges, bandwidth, quantum), requests)

        def sections(kernel: Any, t: jax.Array) -> jax.Array:
            x = t / end
            later = [x, 0.37 + 0.63 * x, 1 + 0 * x, 0.71 + 0 * x, x]
            earlier = [0 * x, 0.37 + 0 * x, x, 0.71 * x, x]
            return kernel.C(end * jnp.concatenate(later), end * jnp.concatenate(earlier)).reshape(5, -1)

        finest = np.diff(self._refined(sections, np.array([0.0, end]), 16)).min()
        return TwoTime.compile(requests, 16 / finest, separable=False, least_order=6)

    def coefficients(self, basis: Any) -> jax.Array:
        kernel: Any = self
        if isinstance(basis, FrequencyPanels):
            positive, negative = (
                jnp.broadcast_to(kernel.S(s * basis.frequencies), basis.frequencies.shape) for s in (1, -1)
            )
            return jnp.concatenate([positive + negative, positive - negative]) / 2 if basis.quantum else positive
        values = jnp.broadcast_to(kernel.C(basis.lags, 0 * basis.lags), basis.lags.shape)
        return jnp.concatenate([values.real, values.imag]) if basis.quantum else values.real

    def _over_prior(
        self, function: Callable[[Any, Any], Any], seed: int, draws: int = _DRAWS
    ) -> Callable[[np.ndarray], np.ndarray]:
        """x -> function(kernel, x) for many kernels, drawn from the prior with its edges favoured."""
        priors = self.priors()
        scores = self._scores(seed)[:draws]

        def one(u: jax.Array, x: jax.Array) -> jax.Array:
            value = function(self.bind({key: prior(u[i : i + 1]) for i, (key, prior) in enumerate(priors.items())}), x)
            return value * jnp.ones(x.shape[-1]) if x.ndim == 1 else value * jnp.ones(x.shape[1:])

        batched = jax.jit(jax.vmap(one, (0, None)))
        return lambda x: np.asarray(batched(scores, x))

    def _scores(self, seed: int) -> np.ndarray:
        """[draw, parameter with a prior]."""
        count = len(self.priors())
        return np.clip(2 * np.random.default_rng(seed).normal(size=(_DRAWS if count else 1, count)), -4.5, 4.5)

    def _places(self, function: Callable[[Any, Any], Any], seed: int) -> np.ndarray:
        """The numbers that the kernel's code names, for the draws of `_over_prior`."""
        scores = self._scores(seed)
        values = {key: prior.many(scores[:, i : i + 1]) for i, (key, prior) in enumerate(self.priors().items())}
        kernel = self.bind({key: float(own[0]) for key, own in values.items()})
        return features.named_places(lambda x: function(kernel, x), np.array(list(values.values())))

    def _refined(
        self, function: Callable[[Any, Any], Any], edges: np.ndarray, order: int, local: bool = False
    ) -> np.ndarray:
        """Halve panels until polynomials fit the function on them, for fresh draws from the prior too."""
        rough = features.rough_places(self._over_prior(function, 0, draws=2), edges[2] if local else 0.0, edges[-1])
        for seed in range(_ROUNDS):
            evaluate, places = self._over_prior(function, seed), np.unique(np.r_[rough, self._places(function, seed)])
            if seed and len(_bisect(evaluate, edges, places, order, local, slack=100)) == len(edges):
                return edges
            edges = _bisect(evaluate, edges, places, order, local, slack=1)
        raise _unresolved()


def own_kernel(name: str, keys: list[str]) -> type[Noise]:
    """The newest of the user's kinds with this name. Results store no code, so if there is none, a stand-in.

    The stand-in holds the parameters, so that the draws can be read, and refuses to be evaluated.
    """
    found, waiting = None, [*Kernel.__subclasses__(), *HiddenState.__subclasses__()]
    while waiting:
        cls = waiting.pop(0)
        found = cls if cls.__name__ == name and not hasattr(cls, "stands_in") else found
        waiting += cls.__subclasses__()

    def missing(self: Kernel, t1: Any, t2: Any) -> None:
        raise InputError(f"this result uses your own kernel {name}. Define that class in Python, then load it again.")

    members = {"__annotations__": dict.fromkeys(keys, Any), "C": missing, "stands_in": True}
    return found or type(Kernel)(name, (Kernel,), members)  # type: ignore[misc]


def _bisect(
    evaluate: Callable, edges: np.ndarray, places: np.ndarray, order: int, local: bool, slack: float
) -> np.ndarray:
    """Errors count against the function's size on each panel if `local`, else against its largest value."""
    done, waiting = [], list(zip(edges[:-1], edges[1:]))
    places = places[(edges[0] < places) & (places < edges[-1])]
    # A line's height must be known before its far tails are judged.
    heights = np.nan_to_num(np.abs(evaluate(np.resize(np.r_[edges[-1], places], 4096))), posinf=0.0)
    largest = heights.reshape(len(heights), -1).max(axis=1)
    while waiting:
        start, end = waiting.pop(0)
        inside = places[(start < places) & (places < end)]
        chosen = inside[np.linspace(0, len(inside) - 1, _PLACES).astype(int)] if len(inside) else [(start + end) / 2]
        x = np.r_[gauss(order)[0], _PROBES, np.resize(2 * (np.array(chosen) - start) / (end - start) - 1, _PLACES)]
        interpolate = legendre.legvander(x[order:], order - 1) @ to_legendre(order)
        values = evaluate(start + (end - start) * (x + 1) / 2)
        if not np.isfinite(values).all():
            raise InputError(
                f"the kernel is not finite between {start:.3g} and {end:.3g}, for values within its priors."
            )
        values = values.reshape(len(values), -1, len(x))
        size = np.abs(values).max(axis=(1, 2))
        error = np.abs(values[..., :order] @ interpolate.T - values[..., order:]).max(axis=(1, 2))
        largest = np.maximum(largest, size)
        allowed = 1e-6 * size + 1e-14 * largest if local else 1e-8 * largest
        is_resolved, is_tiny = (error <= slack * allowed).all(), local and end - start < 1e-9 * end
        # A step may be left within a tiny panel, but not a peak.
        ends = np.abs(values[..., [x.argmin(), x.argmax()]]).max(axis=(1, 2))
        if is_tiny and not is_resolved and (size > 2 * ends).any():
            raise _unresolved()
        if is_resolved or is_tiny or (local and start < edges[2]):
            done.append(start)
        else:
            waiting += [(start, (start + end) / 2), ((start + end) / 2, end)]
        if len(done) + len(waiting) > _MAX_PANELS:
            raise _unresolved()
    return np.r_[np.sort(done), edges[-1]]


def _unresolved() -> InputError:
    return InputError(
        "the kernel could not be resolved over its priors. Narrow them; or, if it is a very sharp line in S(w), or one "
        "whose place is unknown, write it as C(t1, t2), where no line is too narrow. C must not jump."
    )
