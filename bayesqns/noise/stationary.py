"""Stationary classical noise with a closed form."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bayesqns.noise.base import Noise
from bayesqns.noise.states import HiddenStates, wandering_nodes
from bayesqns.overlaps.lag_panels import LagPanels, lag_edges
from bayesqns.overlaps.linear import Basis, Constant, Delta, Span
from bayesqns.overlaps.waves import cos
from bayesqns.parameters.groups import ANY, Value, parameter
from bayesqns.units import FREQUENCY, NUMBER, RATE, TIME

# After this many decay times an exponential is below rounding.
_DECAYED = 36.0


class White(Noise):
    """S = level. A Ramsey signal decays as exp(-2 level T)."""

    kind = "white"
    level: Value = parameter(RATE, for_control=TIME)

    @property
    def white_key(self) -> str:
        return "level"

    def S(self, w: Any) -> jax.Array:
        return self.level * jnp.ones_like(w)

    def basis(self, span: Span) -> Basis:
        return Delta()

    def coefficients(self, basis: Any) -> jax.Array:
        return jnp.atleast_1d(self.level)


class Quasistatic(Noise):
    """C = sigma^2: constant during a shot, and drawn anew for the next."""

    kind = "quasistatic"
    sigma: Value = parameter(FREQUENCY, for_control=NUMBER)

    @property
    def static_key(self) -> str:
        return "sigma"

    @property
    def is_static(self) -> bool:
        return True

    def C(self, t1: Any, t2: Any) -> jax.Array:
        return self.sigma**2 * jnp.ones_like(t1 - t2)

    def S(self, w: Any) -> jax.Array:
        """The spectrum away from zero frequency, where all of its weight is."""
        return jnp.zeros_like(w)

    def basis(self, span: Span) -> Basis:
        return Constant()

    def coefficients(self, basis: Any) -> jax.Array:
        return jnp.atleast_1d(self.sigma**2)


class _OnLags(Noise):
    def C(self, t1: Any, t2: Any) -> jax.Array:
        raise NotImplementedError

    def coefficients(self, basis: LagPanels) -> jax.Array:
        return self.C(basis.lags, 0.0)


class Lorentzian(_OnLags):
    """C = sigma^2 exp(-abs(lag) / tau) cos(omega lag)."""

    kind = "lorentzian"
    sorted_by = "omega tau"
    sigma: Value = parameter(FREQUENCY, for_control=NUMBER)
    tau: Value = parameter(TIME, positive=True)
    omega: Value = parameter(FREQUENCY, ANY, aliases=True, default=0.0)

    def C(self, t1: Any, t2: Any) -> jax.Array:
        return self.sigma**2 * jnp.exp(-jnp.abs(t1 - t2) / self.tau) * cos(self.omega * (t1 - t2))

    def S(self, w: Any) -> jax.Array:
        return self.sigma**2 * self.tau * sum(1 / (1 + ((w - c) * self.tau) ** 2) for c in (self.omega, -self.omega))

    def basis(self, span: Span) -> Basis:
        edges = lag_edges(span.longest, self.least("tau"), self.greatest("omega"), _DECAYED * self.greatest("tau"))
        return LagPanels(edges, self.greatest("omega"))

    def line(self) -> tuple[float, float]:
        return abs(self.omega), 1 / self.tau

    @property
    def state_counts(self) -> tuple[int, ...]:
        return () if self.greatest("omega") else (2, 3, 4, 6, 9, 12, 16, 20, 25, 32, 40, 50, 64, 80, 100, 128, 160, 200)

    def hidden_states(self, xp: Any = jnp, count: int | None = None) -> HiddenStates:
        """At zero frequency it is an Ornstein-Uhlenbeck process."""
        unit = wandering_nodes(count or 3)
        return HiddenStates(self.sigma * unit.fields, unit.probabilities, unit.jumps / self.tau)


class GaussianPeak(_OnLags):
    """C = sigma^2 exp(-(width lag)^2 / 2) cos(omega lag)."""

    kind = "gaussian_peak"
    sorted_by = "omega width"
    sigma: Value = parameter(FREQUENCY, for_control=NUMBER)
    width: Value = parameter(FREQUENCY, positive=True)
    omega: Value = parameter(FREQUENCY, ANY, aliases=True, default=0.0)

    def C(self, t1: Any, t2: Any) -> jax.Array:
        return self.sigma**2 * jnp.exp(-0.5 * (self.width * (t1 - t2)) ** 2) * cos(self.omega * (t1 - t2))

    def S(self, w: Any) -> jax.Array:
        peaks = sum(jnp.exp(-0.5 * ((w - c) / self.width) ** 2) for c in (self.omega, -self.omega))
        return self.sigma**2 * np.sqrt(np.pi / 2) / self.width * peaks

    def line(self) -> tuple[float, float]:
        return abs(self.omega), self.width

    def basis(self, span: Span) -> Basis:
        support = np.sqrt(2 * _DECAYED) / self.least("width")
        edges = lag_edges(span.longest, 0.5 / self.greatest("width"), self.greatest("omega"), support)
        return LagPanels(edges, self.greatest("omega"))
