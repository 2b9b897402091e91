"""Vector-valued functions of time on [0, 1], as piecewise Legendre series.

Control matrices and the elements of frames are both held this way, so that the same integrals serve both.
"""

import functools
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from bayesqns.errors import InputError

_PROBES = 97
_MAX_TERMS = 64
_MAX_PIECES = 16_384
_TOLERANCE = 1e-10


@functools.cache
def gauss(order: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre nodes and weights on [-1, 1]."""
    return legendre.leggauss(order)


@functools.cache
def to_legendre(order: int) -> np.ndarray:
    """[j, k] turns values at the Gauss nodes k into Legendre coefficients j."""
    nodes, weights = gauss(order)
    return (np.arange(order) + 0.5)[:, None] * legendre.legvander(nodes, order - 1).T * weights


@functools.cache
def _lobatto() -> tuple[np.ndarray, np.ndarray]:
    nodes = -np.cos(np.linspace(0, np.pi, _PROBES))
    return nodes, np.linalg.inv(legendre.legvander(nodes, _PROBES - 1))


def merge_edges(edges: Iterable[np.ndarray]) -> np.ndarray:
    """The sorted union of several sets of edges, with those that differ only by rounding taken once."""
    merged = np.sort(np.concatenate(list(edges)))
    return merged[np.r_[True, np.diff(merged) > 1e-13]]


@dataclass(frozen=True, eq=False)
class Trace:
    """y_u(x) = sum_j coefficients[s, j, u] P_j on segment s, and zero outside the edges.

    Over a time T the physical function is T**power y(t / T). Control noise has power -1, since pulses of a given
    angle are lower when they are longer.
    """

    edges: np.ndarray
    coefficients: np.ndarray
    power: int = 0

    @classmethod
    def fit(cls, function: Callable[[np.ndarray], np.ndarray], pieces: int = 1) -> "Trace":
        """Approximate a smooth function (ascending x -> [x, u]) to 1e-10, on at least `pieces` equal segments."""
        nodes, inverse = _lobatto()
        while pieces <= _MAX_PIECES:
            x = (np.arange(pieces)[:, None] + (nodes + 1) / 2) / pieces
            values = np.asarray(function(x.ravel())).reshape(pieces, _PROBES, -1)
            coefficients = inverse @ values
            size = np.abs(coefficients).max(axis=(0, 2))
            terms = 1 + max(np.flatnonzero(size > _TOLERANCE * size.max()), default=0)
            if terms <= _MAX_TERMS:
                kept, dropped = coefficients[:, :terms], coefficients[:, terms:]
                # The dropped terms go into the constant and the slope, so that the ends are still met exactly.
                for parity in range(min(terms, 2)):
                    kept[:, parity] += dropped[:, (terms + parity) % 2 :: 2].sum(axis=1)
                return cls(np.linspace(0, 1, pieces + 1), kept)
            pieces *= 2
        raise InputError("a function of time varies too fast, or jumps, so it cannot be resolved. Shorten the time.")

    @classmethod
    def stack(cls, traces: Iterable["Trace"]) -> "Trace":
        """The components of several traces side by side."""
        traces = list(traces)
        edges, terms = merge_edges(t.edges for t in traces), max(t.terms for t in traces)
        return cls(edges, np.concatenate([t.on(edges, terms).coefficients for t in traces], axis=2), traces[0].power)

    @property
    def terms(self) -> int:
        """The length of each Legendre series."""
        return self.coefficients.shape[1]

    @property
    def size(self) -> int:
        """The number of components."""
        return self.coefficients.shape[2]

    @property
    def lengths(self) -> np.ndarray:
        """The length of each segment."""
        return np.diff(self.edges)

    @property
    def active(self) -> np.ndarray:
        """The components that are not zero throughout."""
        size = np.abs(self.coefficients).max(axis=(0, 1))
        return np.flatnonzero(size > 1e-10 * size.max())

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """The values [..., u]."""
        x = np.asarray(x, float)
        segment = np.clip(np.searchsorted(self.edges, x, side="right") - 1, 0, len(self.coefficients) - 1)
        local = np.clip(2 * (x - self.edges[segment]) / self.lengths[segment] - 1, -1, 1)
        polynomials = legendre.legvander(local, self.terms - 1).reshape(*x.shape, self.terms)
        values = np.einsum("...j,...ju->...u", polynomials, self.coefficients[segment])
        return values * ((x >= self.edges[0]) & (x <= self.edges[-1]))[..., None]

    def __getitem__(self, components: np.ndarray | slice) -> "Trace":
        return Trace(self.edges, self.coefficients[:, :, components], self.power)

    def __matmul__(self, matrix: np.ndarray) -> "Trace":
        return Trace(self.edges, self.coefficients @ matrix, self.power)

    def scaled(self, factor: float) -> "Trace":
        """The same function on [0, factor]."""
        return Trace(self.edges * factor, self.coefficients * factor**self.power, self.power)

    def on(self, edges: np.ndarray, terms: int) -> "Trace":
        """The same function on finer `edges`, with `terms` terms."""
        if terms == self.terms and np.array_equal(edges, self.edges):
            return self
        order = max(terms, self.terms)
        middles, halves = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2
        parent = np.clip(np.searchsorted(self.edges, middles) - 1, 0, len(self.coefficients) - 1)
        x = middles[:, None] + halves[:, None] * gauss(order)[0]
        local = np.clip(2 * (x - self.edges[parent, None]) / self.lengths[parent, None] - 1, -1, 1)
        values = legendre.legvander(local, self.terms - 1) @ self.coefficients[parent]
        inside = (middles > self.edges[0]) & (middles < self.edges[-1])
        return Trace(edges, to_legendre(order)[:terms] @ values * inside[:, None, None], self.power)

    def times(self, other: "Trace") -> "Trace":
        """All products y_u z_n, with u as the slower index."""
        edges, terms = merge_edges([self.edges, other.edges]), self.terms + other.terms - 1
        at_nodes = legendre.legvander(gauss(terms)[0], terms - 1)
        first, second = (at_nodes @ t.on(edges, terms).coefficients for t in (self, other))
        products = (first[..., None] * second[..., None, :]).reshape(len(first), terms, -1)
        return Trace(edges, to_legendre(terms) @ products, self.power + other.power)

    def integral(self) -> np.ndarray:
        """The integral of each component."""
        return self.lengths @ self.coefficients[:, 0]

    def isometric(self) -> np.ndarray:
        """A matrix whose columns have the same inner products as the components."""
        weights = np.sqrt(self.lengths[:, None] / (2 * np.arange(self.terms) + 1))
        return (self.coefficients * weights[..., None]).reshape(-1, self.size)

    def gram(self) -> np.ndarray:
        """[u, v] is the integral of y_u conj(y_v)."""
        columns = self.isometric()
        return columns.T @ columns.conj()

    def ordered(self) -> np.ndarray:
        """[u, v] is the integral of y_u(x1) y_v(x2) over x1 > x2."""
        areas = self.lengths[:, None] * self.coefficients[:, 0]
        forward = areas.T @ np.cumsum(areas, axis=0)
        j = np.arange(self.terms - 1)
        weights = self.lengths[:, None] ** 2 / ((2 * j + 1) * (2 * j + 3))
        forward += np.tensordot(
            self.coefficients[:, 1:] * weights[..., None], self.coefficients[:, :-1], ([0, 1], [0, 1])
        )
        # The symmetric part is a square. Written as one, it stays accurate where a sequence cancels it.
        total = areas.sum(axis=0)
        return (np.outer(total, total) + forward - forward.T) / 2

    def iterated(self, order: int) -> np.ndarray:
        """[u1, ..., uk] is the integral of y_u1(x1) ... y_uk(xk) over x1 > ... > xk."""
        count = min(order * self.terms, 2 * self.terms + 8)
        nodes, weights = gauss(count)
        values = legendre.legvander(nodes, self.terms - 1) @ self.coefficients * self.lengths[:, None, None] / 2
        running = legendre.legvander(nodes, count) @ legendre.legint(to_legendre(count), lbnd=-1)
        inner = np.ones((*values.shape[:2], 1))
        for _ in range(order - 1):
            integrand = (values[..., None] * inner[..., None, :]).reshape(*values.shape[:2], -1)
            whole = weights @ integrand
            inner = running @ integrand + (np.cumsum(whole, axis=0) - whole)[:, None]
        return np.tensordot(values * weights[:, None], inner, ([0, 1], [0, 1])).reshape((self.size,) * order)
