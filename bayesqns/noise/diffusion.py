"""Dephasing of spins that diffuse through a field gradient."""

from typing import Any

import jax
import jax.numpy as jnp

from bayesqns.noise.base import Noise
from bayesqns.overlaps.linear import Overlap, Request
from bayesqns.overlaps.two_time import Clock, TwoTime
from bayesqns.parameters.groups import ANY, Value, parameter
from bayesqns.units import DIFFUSIVITY, FREQUENCY, GRADIENT, GYROMAGNETIC


class Diffusion(Noise):
    """C = (gamma gradient)^2 D min(t1, t2) cos(nu t1) cos(nu t2) / 2, with D as NMR tables give it."""

    kind = "diffusion"
    sorted_by = "nu"
    gamma: Value = parameter(GYROMAGNETIC, ANY)
    gradient: Value = parameter(GRADIENT, ANY)
    D: Value = parameter(DIFFUSIVITY)
    nu: Value = parameter(FREQUENCY, ANY, aliases=True, default=0.0)

    def C(self, t1: Any, t2: Any) -> jax.Array:
        return self._strength() * jnp.minimum(t1, t2) * jnp.cos(self.nu * t1) * jnp.cos(self.nu * t2)

    def is_stationary(self, duration: float) -> bool:
        return False

    def compile(self, requests: list[Request]) -> Overlap:
        return TwoTime.compile(requests, 2 * self.greatest("nu"), separable=True)

    def factors(self, clock: Clock) -> tuple:
        """C for t1 > t2 as a product, in the form that `TwoTime` takes."""
        modulation = clock.cos(self.nu)
        return modulation, clock.time().times(modulation), self._strength(), 0.0

    def _strength(self) -> Any:
        return (self.gamma * self.gradient) ** 2 * self.D / 2
