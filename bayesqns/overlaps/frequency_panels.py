"""Stationary kernels known by their spectrum S(w).

S / w^2 is interpolated on panels of frequency, and the interpolant is integrated exactly against the filter
function (Filon's method). So the panels need to resolve the spectrum only, not the filter's fine structure.
"""

import math

import equinox as eqx
import numpy as np

from bayesqns.control.trace import gauss, to_legendre
from bayesqns.overlaps.lag_panels import panel_nodes
from bayesqns.overlaps.lags import lag_weights, precision
from bayesqns.overlaps.linear import Basis, Request

_TAYLOR_TERMS = 18
_CHUNK = 16_384
_FAST = 500.0


def octaves(low: float, high: float, ratio: float = 2.0) -> np.ndarray:
    """Edges from `low` to `high`, each at most `ratio` times the last."""
    return np.geomspace(low, high, 1 + max(math.ceil(math.log(high / low) / math.log(ratio)), 1))


class FrequencyPanels(Basis):
    """The coefficients are the even part of S at `frequencies`, followed by the odd part if the bath is `quantum`.

    S is zero outside the edges. A panel that begins at zero must end below 1 / (the longest time).
    """

    edges: np.ndarray
    frequencies: np.ndarray
    order: int = eqx.field(static=True)
    quantum: bool = eqx.field(static=True)

    def __init__(self, edges: np.ndarray, order: int = 10, quantum: bool = False) -> None:
        self.edges, self.order, self.quantum = edges, order, quantum
        self.frequencies = panel_nodes(edges, order).ravel()

    @property
    def size(self) -> int:
        return len(self.frequencies) * (1 + self.quantum)

    def weights(self, request: Request) -> np.ndarray:
        durations, outputs, panels = request.durations, request.maps.shape[0], len(self.edges) - 1
        w = self.frequencies.reshape(panels, self.order)
        halves = np.diff(self.edges) / 2
        slow = self.edges[1:] * durations[:, None] < 1
        powers = np.arange(_TAYLOR_TERMS + 2)
        moments = np.zeros((len(powers), outputs), np.result_type(precision(request.trace), complex))
        waves = np.zeros((len(durations), panels, 2, self.order, outputs), moments.dtype)
        for lags, weights in lag_weights(request, self.edges[-1], most=24):
            moments += np.vander(lags, len(powers), increasing=True).T @ weights
            self._add_waves(waves, ~slow, durations, lags, weights if self.quantum else weights.real)

        # For the kernel exp(-i w lag), G = (1 - i w lag - exp(-i w lag)) / w^2.
        measure = (halves[:, None] * gauss(self.order)[1] / np.pi)[..., None]
        waves[:, :, 0, 0] -= 2 * moments[0]
        waves = to_legendre(self.order).T @ waves * (halves / np.pi)[:, None, None, None]
        cosine = -waves[:, :, 0] / w[..., None] ** 2
        sine = (measure * (w * durations[:, None, None])[..., None] * moments[1] - waves[:, :, 1]) / w[..., None] ** 2

        # Below 1 / T those terms cancel, so the filter is summed as its Taylor series instead.
        moments[2] = 2 * request.apply(request.trace.ordered()[None])[0]
        series = moments[2:] / np.array([float(math.factorial(n)) for n in powers[2:]])[:, None]
        d, p = np.nonzero(slow)
        terms = np.vander((1j * w[p] * durations[d, None]).ravel(), _TAYLOR_TERMS, increasing=True)
        scale = measure[p] * durations[d, None, None] ** 2
        cosine[d, p] = scale * (terms.real @ series).reshape(len(d), self.order, outputs)
        sine[d, p] = scale * (terms.imag @ series).reshape(len(d), self.order, outputs)

        parts = [cosine.real, sine.imag] if self.quantum else [cosine.real]
        result = np.concatenate([part.reshape(len(durations), -1, outputs) for part in parts], axis=1)
        return request.scaled(result.swapaxes(1, 2).astype(float), 0)

    def _add_waves(
        self, waves: np.ndarray, wanted: np.ndarray, durations: np.ndarray, lags: np.ndarray, weights: np.ndarray
    ) -> None:
        """Add sum_l weights[l] times the integral over each panel of P_j(x) cos(w lag), and of P_j(x) sin(w lag)."""
        d, p = np.nonzero(wanted)
        halves = np.diff(self.edges)[p] / 2 * durations[d]
        centres = self.edges[p] * durations[d] + halves
        # The integral of P_j(x) exp(i z x) is 2 i^j j_j(z), and each factor i turns the wave by a quarter.
        quarter = np.arange(self.order) % 4
        batch = max(_CHUNK // len(lags), 1)
        for first in range(0, len(d), batch):
            chosen = slice(first, first + batch)
            # Only slow waves cancel enough to need more than double precision.
            cheap = centres[chosen].min() > _FAST
            for start in range(0, len(lags), _CHUNK):
                some, amounts = lags[start : start + _CHUNK], weights[start : start + _CHUNK]
                if cheap:
                    some, amounts = some.astype(float), amounts.astype(complex if self.quantum else float)
                phase = centres[chosen, None] * some
                cos, sin = 2 * np.cos(phase), 2 * np.sin(phase)
                turned = np.array([cos, -sin, -cos, sin])
                bessel = _spherical_bessel(halves[chosen, None] * some, self.order)
                for part in range(1 + self.quantum):
                    sums = (bessel * turned[quarter - part]).reshape(-1, phase.shape[1]) @ amounts
                    waves[d[chosen], p[chosen], part] += sums.reshape(self.order, len(phase), -1).swapaxes(0, 1)


def _spherical_bessel(z: np.ndarray, count: int) -> np.ndarray:
    """j_0(z) to j_(count - 1)(z), for z >= 0 and count <= 10. Several times faster than one call for each order."""
    result = np.empty((count, *z.shape), z.dtype)
    small = z < count / 2
    inverse = 1 / np.maximum(z, count / 2)
    result[0] = np.sin(z) * inverse
    result[1] = (result[0] - np.cos(z)) * inverse
    for j in range(1, count - 1):
        result[j + 1] = (2 * j + 1) * inverse * result[j] - result[j - 1]
    if small.any():
        # Upward recurrence is unstable here, so recur downward on j_n / z^n from its power series.
        x = z[small]
        square = x * x
        scaled = np.empty((count + 1, len(x)), z.dtype)
        for n in (count, count - 1):
            series = np.ones_like(x)
            for k in range(count + 5, 0, -1):
                series *= square * (z.dtype.type(-0.5) / (k * (2 * n + 2 * k + 1)))
                series += 1
            scaled[n] = series / math.prod(range(1, 2 * n + 2, 2))
        for n in range(count - 1, 0, -1):
            scaled[n - 1] = (2 * n + 1) * scaled[n] - square * scaled[n + 1]
        power = np.ones_like(x)
        for n in range(count):
            result[n][small] = scaled[n] * power
            power *= x
    return result
