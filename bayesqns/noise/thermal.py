"""Quantum baths of bosons in thermal equilibrium."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bayesqns.control.toggling import CONTROL
from bayesqns.errors import InputError
from bayesqns.noise.base import Noise
from bayesqns.overlaps.frequency_panels import FrequencyPanels, octaves
from bayesqns.overlaps.linear import Basis, Overlap, Request, Span
from bayesqns.overlaps.two_time import Clock, TwoTime
from bayesqns.parameters.groups import ANY, Value, parameter
from bayesqns.units import FREQUENCY, NUMBER, TEMPERATURE

HBAR_OVER_K = 6.62607015e-34 / (2 * np.pi * 1.380649e-23)


def thermal_factor(omega: Any, temperature: Any) -> jax.Array:
    """coth(hbar omega / 2 k T), which is 2 n + 1."""
    return 1 / jnp.tanh(HBAR_OVER_K * omega / (2 * jnp.maximum(temperature, 1e-30)))


class _Thermal(Noise):
    def __check_init__(self) -> None:
        if self.couples == CONTROL:
            raise InputError(f"couples: control noise is classical, and {self.kind} is not. Use a classical kind.")

    @property
    def is_quantum(self) -> bool:
        return True


class BosonMode(_Thermal):
    """C = g^2 cos(modulation t1) cos(modulation t2) [coth(hbar omega / 2 k T) cos(omega lag) - i sin(omega lag)]."""

    kind = "boson_mode"
    sorted_by = "omega"
    g: Value = parameter(FREQUENCY)
    omega: Value = parameter(FREQUENCY, positive=True, aliases=True)
    temperature: Value = parameter(TEMPERATURE)
    modulation: Value = parameter(FREQUENCY, ANY, aliases=True, default=0.0)

    def C(self, t1: Any, t2: Any) -> jax.Array:
        phase = self.omega * (t1 - t2)
        envelope = self.g**2 * jnp.cos(self.modulation * t1) * jnp.cos(self.modulation * t2)
        return envelope * (thermal_factor(self.omega, self.temperature) * jnp.cos(phase) - 1j * jnp.sin(phase))

    def is_stationary(self, duration: float) -> bool:
        return False

    def compile(self, requests: list[Request]) -> Overlap:
        return TwoTime.compile(requests, self.greatest("omega") + self.greatest("modulation"), separable=True)

    def factors(self, clock: Clock) -> tuple:
        """C for t1 > t2 as a product, in the form that `TwoTime` takes."""
        wave = clock.cos(self.modulation).times(clock.wave(self.omega))
        return wave.conj(), wave, self.g**2 * thermal_factor(self.omega, self.temperature), self.g**2


class Ohmic(_Thermal):
    """A continuum of modes: C = integral over w > 0 of J(w) [coth(hbar w / 2 k T) cos(w lag) - i sin(w lag)].

    J(w) = coupling cutoff (w / cutoff)^exponent exp(-w / cutoff), so `coupling` is a plain number.
    """

    kind = "ohmic"
    sorted_by = "cutoff"
    coupling: Value = parameter(NUMBER)
    exponent: Value = parameter(NUMBER, (0.1, 8.0))
    cutoff: Value = parameter(FREQUENCY, positive=True)
    temperature: Value = parameter(TEMPERATURE)

    def S(self, w: Any) -> jax.Array:
        even, odd = self._parts(jnp.maximum(jnp.abs(w), 1e-30 * self.cutoff))
        return even + jnp.sign(w) * odd

    def _parts(self, w: Any) -> tuple[jax.Array, jax.Array]:
        x = w / self.cutoff
        odd = np.pi * self.coupling * self.cutoff * jnp.exp(self.exponent * jnp.log(x) - x)
        return odd * thermal_factor(w, self.temperature), odd

    def basis(self, span: Span) -> Basis:
        knee = min(1 / span.longest, self.least("cutoff")) / 2
        # A warm sub-ohmic bath diverges slowly at zero frequency: follow it until 1e-7 of its weight is left.
        tail = octaves(knee * 1e-7 ** (1 / min(self.least("exponent"), 1)), knee, ratio=8)
        return FrequencyPanels(np.r_[tail[:-1], octaves(knee, 60 * self.greatest("cutoff"))], quantum=True)

    def coefficients(self, basis: FrequencyPanels) -> jax.Array:
        return jnp.concatenate(self._parts(basis.frequencies))
