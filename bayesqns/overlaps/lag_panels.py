"""Stationary kernels known by their values C(lag).

C is interpolated on panels of lag, and the interpolant is integrated exactly against the control. So the panels
need to resolve the bath only, however many pulses there are, and no line is too narrow.
"""

import functools

import equinox as eqx
import numpy as np
from numpy.polynomial import legendre

from bayesqns.control.trace import gauss, to_legendre
from bayesqns.overlaps.lags import lag_weights, precision
from bayesqns.overlaps.linear import Basis, Request, check_size

ORDER = 32
RADIANS_PER_PANEL = 28.0
_CHUNK = 200_000


def lag_edges(longest: float, shortest: float = np.inf, bandwidth: float = 0.0, support: float = np.inf) -> np.ndarray:
    """Panels for kernels that decay no faster than in `shortest`, and oscillate up to `bandwidth` until `support`."""
    step = RADIANS_PER_PANEL / bandwidth if bandwidth else np.inf
    check_size(min(longest, support) / step * ORDER)
    edges = [0.0, min(max(8 * shortest, 1e-14 * longest), step, longest)]
    while edges[-1] < longest * (1 - 1e-12):
        edges.append(edges[-1] + min(3 * edges[-1], step if edges[-1] < support else np.inf))
    return np.r_[edges[:-1], longest]


def panel_nodes(edges: np.ndarray, order: int) -> np.ndarray:
    """The Gauss nodes [panel, node]."""
    return edges[:-1, None] + np.diff(edges)[:, None] * (gauss(order)[0] + 1) / 2


class LagPanels(Basis):
    """The coefficients are Re C at `lags`, followed by Im C if the bath is `quantum`."""

    edges: np.ndarray
    lags: np.ndarray
    bandwidth: float
    quantum: bool = eqx.field(static=True)

    def __init__(self, edges: np.ndarray, bandwidth: float, quantum: bool = False) -> None:
        self.edges, self.bandwidth, self.quantum = edges, bandwidth, quantum
        self.lags = panel_nodes(edges, ORDER).ravel()

    @property
    def size(self) -> int:
        return len(self.lags) * (1 + self.quantum)

    def weights(self, request: Request) -> np.ndarray:
        durations, outputs = request.durations, request.maps.shape[0] * (1 + self.quantum)
        moments = np.zeros((len(durations), outputs, len(self.edges) - 1, ORDER + 2), precision(request.trace))
        for lags, weights in lag_weights(request, self.bandwidth):
            order = np.argsort(lags)
            batch = max(_CHUNK // (len(lags) * outputs), 1)
            for first in range(0, len(durations), batch):
                chosen = slice(first, first + batch)
                self._add_moments(moments[chosen], durations[chosen, None] * lags[order], self._real(weights[order]))

        # Within its panel, a kernel's G is its double integral. Beyond it, G goes on as a straight line.
        halves = np.diff(self.edges.astype(moments.dtype)) / 2
        inside, value, slope = _double_integrals(moments.dtype)
        count = _after(moments[..., 0])
        distance = (
            _after((self.edges[:-1] + halves) * moments[..., 0] + halves * moments[..., 1]) - self.edges[1:] * count
        )
        result = halves[:, None] ** 2 * (moments @ inside + count[..., None] * value)
        result += (halves * distance)[..., None] * slope
        # Sequences cancel constant noise to many digits: make that response exact.
        constant = durations[:, None] ** 2 * self._real(request.apply(request.trace.ordered()[None]))
        result[..., 0, :] += (constant - result.sum(axis=(2, 3)))[..., None] / ORDER
        result = result.reshape(len(durations), 1 + self.quantum, request.maps.shape[0], -1).swapaxes(1, 2)
        return request.scaled(result.reshape(len(durations), -1, self.size).astype(float), 0)

    def _real(self, weights: np.ndarray) -> np.ndarray:
        return np.hstack([weights.real, -weights.imag]) if self.quantum else weights.real

    def _add_moments(self, moments: np.ndarray, lags: np.ndarray, weights: np.ndarray) -> None:
        """Add the Legendre moments, panel by panel, of `weights` [l, output] at ascending `lags` [duration, l]."""
        panels = len(self.edges) - 1
        panel = np.clip(np.searchsorted(self.edges, lags) - 1, 0, panels - 1)
        x = (2 * (lags - self.edges[panel]) / np.diff(self.edges.astype(lags.dtype))[panel] - 1).ravel()
        polynomials = legendre.legvander(x, ORDER + 1)
        cell = (panel + panels * np.arange(len(lags))[:, None]).ravel()
        firsts = np.flatnonzero(np.r_[True, np.diff(cell) > 0])
        tiled = np.tile(weights, (len(lags), 1))
        if len(x) * weights.shape[1] > 200 * len(firsts):
            sums = np.array([tiled[a:b].T @ polynomials[a:b] for a, b in zip(firsts, np.r_[firsts[1:], len(x)])])
        else:
            sums = np.add.reduceat(tiled[:, :, None] * polynomials[:, None, :], firsts)
        moments[cell[firsts] // panels, :, cell[firsts] % panels] += sums


def _after(values: np.ndarray) -> np.ndarray:
    """The sum over all later panels."""
    return np.cumsum(values[..., ::-1], axis=-1)[..., ::-1] - values


@functools.cache
def _double_integrals(dtype: np.dtype) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each node's Lagrange polynomial: its double integral's Legendre series, and that one's end and end slope."""
    once = legendre.legint(to_legendre(ORDER).astype(dtype), lbnd=-1)
    twice = legendre.legint(once, lbnd=-1)
    return twice, twice.sum(axis=0), once.sum(axis=0)
