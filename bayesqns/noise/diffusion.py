"""Dephasing of spins that diffuse through a field gradient."""

import jax
import jax.numpy as jnp

from bayesqns.noise.base import Noise, Reals, Separable
from bayesqns.overlaps.clock import Clock
from bayesqns.overlaps.linear import Overlap, OverlapRequest
from bayesqns.overlaps.two_time import TwoTime
from bayesqns.parameters.groups import ANY, Scalar, parameter
from bayesqns.units import DIFFUSIVITY, FREQUENCY, GRADIENT, GYROMAGNETIC


class Diffusion(Noise):
    """A Brownian walk along a gradient, with its diffusion constant modulated at the frequency `nu`:

        C(t1, t2) = (gamma gradient)^2 D min(t1, t2) cos(nu t1) cos(nu t2) / 2.

    This is the correlation function of the paper's "Example 1. Non-stationary noise from a classical time-dependent
    diffusion process", but for the factor 1 / 2. With it, D is as NMR tables give it: the walk has the variance 2 D t,
    and B is half of the shift in the Larmor frequency.
    """

    kind = "diffusion"
    sorted_by = "nu"
    free_keys = ("gamma", "gradient", "D")
    gamma: Scalar = parameter(GYROMAGNETIC, ANY)
    gradient: Scalar = parameter(GRADIENT, ANY)
    D: Scalar = parameter(DIFFUSIVITY)
    nu: Scalar = parameter(FREQUENCY, ANY, aliases=True, default=0.0)

    def C(self, t1: Reals, t2: Reals) -> jax.Array:
        return self._strength() * jnp.minimum(t1, t2) * jnp.cos(self.nu * t1) * jnp.cos(self.nu * t2)

    def is_stationary(self, duration: float) -> bool:
        return False

    def compile(self, requests: list[OverlapRequest]) -> Overlap:
        return TwoTime.compile(requests, 2 * self.greatest("nu"), separable=True)

    def factors(self, clock: Clock) -> Separable:
        """For t1 > t2, C is in proportion to cos(nu t1) x t2 cos(nu t2)."""
        modulation = clock.cos(self.nu)
        earlier = clock.time().times(modulation)
        return Separable(later=modulation, earlier=earlier, real_scale=self._strength(), imaginary_scale=0.0)

    def _strength(self) -> Reals:
        return (self.gamma * self.gradient) ** 2 * self.D / 2
