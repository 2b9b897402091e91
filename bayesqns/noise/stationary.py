"""Stationary classical noise with a closed form."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bayesqns.errors import InputError
from bayesqns.noise.base import Noise
from bayesqns.noise.parameters import ANY, Value, parameter
from bayesqns.overlaps.lag_panels import LagPanels, lag_edges
from bayesqns.overlaps.linear import Basis, Constant, Delta, Span
from bayesqns.overlaps.waves import cos
from bayesqns.units import FREQUENCY, NUMBER, RATE, TIME

# After this many decay times an exponential is below rounding.
_DECAYED = 36.0


class White(Noise):
    """S = level. A Ramsey signal decays as exp(-2 level T)."""

    kind = "white"
    level: Value = parameter(RATE, for_control=TIME)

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

    def basis(self, span: Span) -> Basis:
        support = np.sqrt(2 * _DECAYED) / self.least("width")
        edges = lag_edges(span.longest, 0.5 / self.greatest("width"), self.greatest("omega"), support)
        return LagPanels(edges, self.greatest("omega"))


class Telegraph(_OnLags):
    """B = +-sigma, leaving each value at `rate`. Not Gaussian: only the exact method sees beyond its spectrum."""

    kind = "telegraph"
    sorted_by = "rate sigma"
    sigma: Value = parameter(FREQUENCY, for_control=NUMBER)
    rate: Value = parameter(RATE)

    def __check_init__(self) -> None:
        if not isinstance(self.couples, str):
            raise InputError('couples: a fluctuator has one coupling. To share it, write a sum such as "zi+iz".')

    @property
    def is_gaussian(self) -> bool:
        return False

    def C(self, t1: Any, t2: Any) -> jax.Array:
        return self.sigma**2 * jnp.exp(-2 * self.rate * jnp.abs(t1 - t2))

    def S(self, w: Any) -> jax.Array:
        return 4 * self.sigma**2 * self.rate / (4 * self.rate**2 + w**2)

    def basis(self, span: Span) -> Basis:
        return LagPanels(lag_edges(span.longest, 0.5 / max(self.greatest("rate"), 1e-300)), 0.0)
