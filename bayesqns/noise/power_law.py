"""Power-law noise between two sharp cut-offs."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from bayesqns.control.trace import gauss, merge_edges, to_legendre
from bayesqns.errors import InputError
from bayesqns.noise.base import Noise
from bayesqns.noise.parameters import Value, parameter, value_range
from bayesqns.overlaps.frequency_panels import FrequencyPanels, octaves
from bayesqns.overlaps.linear import Basis, Span
from bayesqns.units import FREQUENCY, NUMBER, RATE, TIME

_MAX_EDGE_PANELS = 300


class _Band(FrequencyPanels):
    """Panels that also say whether a cut-off can lie inside one."""

    movable: bool = eqx.field(static=True)

    def __init__(self, edges: np.ndarray, movable: bool) -> None:
        super().__init__(edges)
        self.movable = movable


class PowerLaw(Noise):
    """S = level (reference / abs(w))^alpha for abs(w) between `low` and `high`, and zero elsewhere."""

    kind = "power_law"
    sorted_by = "alpha"
    level: Value = parameter(RATE, for_control=TIME)
    alpha: Value = parameter(NUMBER, (-6.0, 6.0))
    reference: Value = parameter(FREQUENCY, positive=True)
    low: Value = parameter(FREQUENCY, positive=True)
    high: Value = parameter(FREQUENCY, positive=True)

    def __check_init__(self) -> None:
        if value_range(self.low)[0] >= value_range(self.high)[1]:
            raise InputError("low: the band is empty, because low is not below high. Swap them, or check their units.")

    def S(self, w: Any) -> jax.Array:
        inside = (jnp.abs(w) >= self.low) & (jnp.abs(w) <= self.high)
        return jnp.where(inside, self._uncut(jnp.where(inside, jnp.abs(w), self.reference)), 0.0)

    def _uncut(self, w: Any) -> jax.Array:
        return self.level * jnp.exp(self.alpha * jnp.log(self.reference / w))

    def basis(self, span: Span) -> Basis:
        cuts = [value_range(self.low), value_range(self.high)]
        edges = [octaves(cuts[0][0], cuts[1][1])]
        # Wherever a cut-off can lie, S is not smooth, so the panels must resolve the filter function instead.
        for first, last in cuts:
            if first < last:
                count = int((last - first) * span.longest / 6) + 2
                spacing = np.linspace if count <= _MAX_EDGE_PANELS else np.geomspace
                edges.append(spacing(first, last, min(count, _MAX_EDGE_PANELS)))
        return _Band(np.exp(merge_edges(map(np.log, edges))), movable=len(edges) > 1)

    def coefficients(self, basis: _Band) -> jax.Array:
        if not basis.movable:
            return self._uncut(basis.frequencies)
        # Project S / w^2 on each panel's polynomials, integrating over the part of the panel inside the band.
        nodes, weights = gauss(basis.order)
        left, right = basis.edges[:-1, None], basis.edges[1:, None]
        start = jnp.clip(self.low, left, right)
        end = jnp.clip(jnp.maximum(self.high, self.low), left, right)
        w = start + (end - start) * (nodes + 1) / 2
        x = 2 * (w - left) / (right - left) - 1
        polynomials = [jnp.ones_like(x), x]
        for j in range(1, basis.order - 1):
            polynomials.append(((2 * j + 1) * x * polynomials[j] - j * polynomials[j - 1]) / (j + 1))
        moments = (jnp.stack(polynomials) * self._uncut(w) / w**2 * weights * (end - start) / (right - left)).sum(-1)
        return (moments.T @ to_legendre(basis.order) / weights).ravel() * basis.frequencies**2
