"""Power-law noise between two sharp cut-offs."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial import legendre

from bayesqns.control.trace import gauss, merge_edges, to_legendre
from bayesqns.errors import InputError
from bayesqns.noise.base import Noise
from bayesqns.overlaps.frequency_panels import FrequencyPanels, octaves
from bayesqns.overlaps.linear import Basis, Linear, Overlap, Request, Span
from bayesqns.parameters.groups import Value, parameter, value_range
from bayesqns.units import FREQUENCY, NUMBER, RATE, TIME

# A panel that spans this many radians in the longest time resolves any filter function.
_RESOLVED = 6.0
_MAX_EDGE_PANELS, _MAX_PANELS = 300, 6000
_TOLERANCE = 1e-4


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

    def compile(self, requests: list[Request]) -> Overlap:
        """Where a cut-off's prior is too wide to resolve throughout, split the panels in which it matters."""
        span, cuts = Span.of(requests), [value_range(self.low), value_range(self.high)]
        if all((last - first) * span.longest / _RESOLVED < _MAX_EDGE_PANELS - 2 for first, last in cuts):
            return super().compile(requests)
        edges = np.exp(merge_edges([np.log(octaves(cuts[0][0], cuts[1][1])), np.log(np.ravel(cuts))]))
        while len(edges) <= _MAX_PANELS:
            overlap = Linear.compile(_Band(edges, movable=True), requests)
            needed = np.ceil(np.diff(edges) * span.longest / _RESOLVED - 1e-6)
            parts = np.where(self._is_too_wide(overlap, requests), needed.clip(1, 6), 1).astype(int)
            if (parts == 1).all():
                return overlap
            pieces = (np.linspace(a, b, n, endpoint=False) for a, b, n in zip(edges[:-1], edges[1:], parts))
            edges = np.concatenate([*pieces, edges[-1:]])
        raise InputError(
            "the priors on its cut-offs are too wide to resolve over these times and pulses. Narrow them, or fix low "
            "and high: far from the frequencies that the rows probe, their values hardly matter."
        )

    def _is_too_wide(self, overlap: Linear, requests: list[Request]) -> np.ndarray:
        """For each panel: whether a cut-off in it could be off by over `_TOLERANCE` of some row's integral.

        The error is of the size of the filter's last Legendre moments on the panel.
        """
        band: Any = overlap.basis
        low, high = value_range(self.low), value_range(self.high)
        middles, w = (band.edges[1:] + band.edges[:-1]) / 2, band.frequencies.reshape(-1, band.order)
        polynomials = legendre.legvander(gauss(band.order)[0], band.order - 1)[:, [0, -2, -1]]
        weights = overlap.weights.reshape(-1, *w.shape)
        firsts = np.cumsum([0] + [request.slots.shape[1] for request in requests for _ in request.durations])[:-1]
        are_apart = low[1] < high[0]
        too_wide = np.zeros(len(w), bool)
        for alpha in set(value_range(self.alpha)):
            moments = np.maximum.reduceat(np.abs(weights * (w / band.edges[0]) ** -alpha @ polynomials), firsts)
            sizes, errors = moments[..., 0], 2 * moments[..., 1:].max(axis=-1)
            # The least that the band holds apart from this panel, when one of its ends is here.
            below = sizes * (middles > (low[1] if are_apart else 0))
            above = sizes * (middles < (high[0] if are_apart else np.inf))
            for ends, rest in ((high, below.cumsum(axis=1) - below), (low, above[:, ::-1].cumsum(1)[:, ::-1] - above)):
                too_wide |= (ends[0] < middles) & (middles < ends[1]) & (errors > _TOLERANCE * rest).any(axis=0)
        return too_wide

    def basis(self, span: Span) -> Basis:
        cuts = [value_range(self.low), value_range(self.high)]
        edges = [octaves(cuts[0][0], cuts[1][1])]
        # Wherever a cut-off can lie, S is not smooth, so the panels must resolve the filter function instead.
        for first, last in cuts:
            if first < last:
                count = int((last - first) * span.longest / _RESOLVED) + 2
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
