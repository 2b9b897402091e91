"""Overlaps with kernels that are not stationary: the control-adapted picture, evaluated in each call.

Time is cut into cells, with Legendre polynomials on each cell as the frame. The filter functions F are the control
matrices' coefficients, computed once. A call integrates the kernel over the cells by Gauss nodes and contracts it
with F. Controls of one duration share their cells where that is cheaper.
"""

import functools
from collections import defaultdict
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial import legendre
from scipy import sparse

from bayesqns.control.trace import Trace, gauss, merge_edges, to_legendre
from bayesqns.overlaps.linear import Overlap, Request, check_size

_RADIANS_PER_CELL = 40.0


class Clock(eqx.Module):
    """The Gauss nodes of cells [grid, cell], few of which have distinct lengths."""

    starts: np.ndarray
    distinct_lengths: np.ndarray
    length_index: np.ndarray
    order: int = eqx.field(static=True)

    @property
    def lengths(self) -> jax.Array:
        """The length of each cell."""
        return jnp.asarray(self.distinct_lengths)[self.length_index]

    @property
    def times(self) -> jax.Array:
        """The nodes [grid, cell, node]."""
        return self.starts[..., None] + self.lengths[..., None] * _unit_nodes(self.order)

    def wave(self, omega: Any) -> tuple[jax.Array, jax.Array]:
        """cos and sin of omega t at the nodes, by angle addition: far fewer sines than nodes."""
        within = omega * self.distinct_lengths[:, None] * _unit_nodes(self.order)
        cos, sin = jnp.cos(within)[self.length_index], jnp.sin(within)[self.length_index]
        start_cos, start_sin = jnp.cos(omega * self.starts)[..., None], jnp.sin(omega * self.starts)[..., None]
        return start_cos * cos - start_sin * sin, start_sin * cos + start_cos * sin


class _Bucket(eqx.Module):
    """Controls of a similar number of cells: filters [control, u, cell, j], and the maps as coordinate lists."""

    clock: Clock
    grid_index: np.ndarray
    filters: np.ndarray
    sources: np.ndarray
    targets: np.ndarray
    real_factors: np.ndarray
    imaginary_factors: np.ndarray


class TwoTime(Overlap):
    """For a component with `factors(clock)` if `separable`, else with `C(t1, t2)`.

    `factors` returns a, b, r, s with Re C = r Re(a(t1) b(t2)) and Im C = s Im(a(t1) b(t2)) for t1 > t2. That costs
    one pass over the cells; a general C costs their number squared.
    """

    buckets: tuple[_Bucket, ...]
    separable: bool = eqx.field(static=True)

    @classmethod
    def compile(cls, requests: list[Request], bandwidth: float, separable: bool, least_order: int = 2) -> "TwoTime":
        """Cut the cells so that they resolve a kernel that oscillates at up to `bandwidth` in each of its times."""
        slots = np.concatenate([r.slots.ravel() for r in requests])
        check_size(bandwidth * sum(r.durations.max() for r in requests) * 10)
        by_duration, first = defaultdict(list), 0
        for request in requests:
            maps = sparse.coo_array(request.maps)
            for duration in request.durations:
                by_duration[duration].append((request.trace, maps, first))
                first += maps.shape[0]
        classes = defaultdict(list)
        for duration, controls in by_duration.items():
            union = merge_edges(trace.edges for trace, _, _ in controls)
            shared = len(union) <= max(2 * max(len(trace.edges) for trace, _, _ in controls), 40)
            for members in [controls] if shared else [[control] for control in controls]:
                edges = _subdivide(union if shared else members[0][0].edges, bandwidth * duration)
                classes[max(len(edges), 32).bit_length() // 2].append((duration, edges, members))
        buckets = tuple(_bucket(grids, bandwidth, separable, least_order) for grids in classes.values())
        return cls(slots, buckets, separable)

    def __call__(self, noise: Any) -> jax.Array:
        outputs = jnp.zeros(len(self.slots))
        for bucket in self.buckets:
            real, imaginary = (_separable if self.separable else _general)(bucket, noise)
            values = bucket.real_factors * real.ravel()[bucket.sources]
            if imaginary is not None:
                values += bucket.imaginary_factors * imaginary.ravel()[bucket.sources]
            outputs = outputs.at[bucket.targets].add(values)
        return outputs


def _subdivide(edges: np.ndarray, radians: float) -> np.ndarray:
    parts = np.maximum(np.ceil(np.diff(edges) * radians / _RADIANS_PER_CELL), 1)
    return np.interp(np.arange(parts.sum() + 1), np.r_[0, np.cumsum(parts)], edges)


def _bucket(grids: list, bandwidth: float, separable: bool, least_order: int) -> _Bucket:
    traces: list[Trace] = [trace for _, _, members in grids for trace, _, _ in members]
    cells, size = max(len(edges) for _, edges, _ in grids) - 1, max(trace.size for trace in traces)
    starts, lengths = np.zeros((2, len(grids), cells))
    for g, (duration, edges, _) in enumerate(grids):
        starts[g, : len(edges) - 1], lengths[g, : len(edges) - 1] = duration * edges[:-1], duration * np.diff(edges)
    phase = bandwidth * lengths.max() / 2
    kernel_terms = max(int(phase + 5 * phase ** (1 / 3) + 4) if phase else 0, least_order)
    terms = max(_needed_terms(trace) for trace in traces)
    check_size(len(traces) * size * cells * terms + len(grids) * cells * terms**2)
    if not separable:
        check_size(5 * len(grids) * (cells * (terms + kernel_terms)) ** 2)

    filters = np.zeros((len(traces), size, cells, terms))
    grid_index, sources, targets, factors = [], [], [], []
    for g, (duration, edges, members) in enumerate(grids):
        for trace, maps, first in members:
            control = len(grid_index)
            on_cells = trace.on(edges, terms).coefficients * duration**trace.power
            filters[control, : trace.size, : len(edges) - 1] = on_cells.transpose(2, 0, 1)
            grid_index.append(g)
            sources.append((control * size + maps.col // trace.size) * size + maps.col % trace.size)
            targets.append(first + maps.row)
            factors.append(maps.data)
    keys = np.round(np.log(np.maximum(lengths, 1e-300)), 12)
    _, where, index = np.unique(keys, return_index=True, return_inverse=True)
    clock = Clock(starts, lengths.ravel()[where], index.reshape(lengths.shape), terms + kernel_terms)
    factor = np.concatenate(factors)
    return _Bucket(
        clock, np.array(grid_index), filters, np.concatenate(sources), np.concatenate(targets), factor.real, -factor.imag
    )


def _needed_terms(trace: Trace) -> int:
    size = np.abs(trace.coefficients).max(axis=(0, 2))
    return 1 + int(max(np.flatnonzero(size > 1e-7 * size.max()), default=0))


def _unit_nodes(order: int) -> np.ndarray:
    return (gauss(order)[0] + 1) / 2


@functools.cache
def _rules(order: int, terms: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """On [0, 1]: P_j at the nodes [q, j], the same times the weights, and running integrals [q, q'] of node values."""
    nodes, weights = gauss(order)
    polynomials = legendre.legvander(nodes, terms - 1)
    running = legendre.legvander(nodes, order) @ legendre.legint(to_legendre(order), lbnd=-1) / 2
    return polynomials, polynomials * weights[:, None] / 2, running


def _within_cells(bucket: _Bucket, diagonal: jax.Array) -> jax.Array:
    """Contract the ordered integrals [grid, cell, j, k] over single cells."""
    if diagonal.shape[-1] == 1:
        return _pair(bucket.filters[..., 0] * diagonal[bucket.grid_index, None, :, 0, 0], bucket.filters[..., 0])
    return jnp.einsum("cunj,cnjk,cvnk->cuv", bucket.filters, diagonal[bucket.grid_index], bucket.filters)


def _pair(later: Any, earlier: Any) -> jax.Array:
    return (later[:, :, None] * earlier[:, None]).sum(axis=-1)


def _separable(bucket: _Bucket, noise: Any) -> tuple[jax.Array, jax.Array | None]:
    a, b, real_scale, imaginary_scale = noise.factors(bucket.clock)
    lengths, (_, _, cells, terms) = bucket.clock.lengths[..., None], bucket.filters.shape
    polynomials, weighted, running = _rules(bucket.clock.order, terms)
    inner = _real_dot(b[..., None, :] * polynomials.T, running.T)
    diagonal = ((a[..., None, :] * weighted.T)[..., None, :] * inner[..., None, :, :]).sum(axis=-1)
    later, earlier = (_real_dot(factor, weighted) * lengths for factor in (a, b))
    later, earlier = ((bucket.filters * x[bucket.grid_index, None]).sum(axis=-1) for x in (later, earlier))
    before = _real_dot(earlier, np.tri(cells, k=-1).T) if cells <= 128 else jnp.cumsum(earlier, axis=-1) - earlier
    integrals = _pair(later, before) + _within_cells(bucket, diagonal * lengths[..., None] ** 2)
    return real_scale * integrals.real, imaginary_scale * integrals.imag if jnp.iscomplexobj(integrals) else None


def _real_dot(values: jax.Array, matrix: np.ndarray) -> jax.Array:
    """values @ matrix for a real matrix, without making it complex."""
    if jnp.iscomplexobj(values):
        return jax.lax.complex(values.real @ matrix, values.imag @ matrix)
    return values @ matrix


def _general(bucket: _Bucket, noise: Any) -> tuple[jax.Array, jax.Array | None]:
    clock, (_, _, cells, terms) = bucket.clock, bucket.filters.shape
    times, lengths, x = clock.times, clock.lengths, _unit_nodes(clock.order)
    _, weighted, _ = _rules(clock.order, terms)

    def kernel(t1: jax.Array, t2: jax.Array) -> jax.Array:
        t1, t2 = jnp.broadcast_arrays(t1, t2)
        return jnp.broadcast_to(noise.C(jnp.maximum(t1, t2), jnp.minimum(t1, t2)), t1.shape)

    apart = kernel(times[:, :, :, None, None], times[:, None, None])
    spectra = jnp.einsum("qj,gnqmp,pk->gnjmk", weighted, apart, weighted)
    spectra *= (lengths[:, :, None] * lengths[:, None] * np.tri(cells, k=-1))[:, :, None, :, None]
    # On a cell's own triangle the inner nodes shrink with the outer one, which keeps clear of a cusp at t1 = t2.
    shrunk = np.outer(x, x)
    inner = legendre.legvander(2 * shrunk - 1, terms - 1) * (x[:, None] * gauss(clock.order)[1] / 2)[..., None]
    together = kernel(times[..., None], clock.starts[..., None, None] + lengths[..., None, None] * shrunk)
    diagonal = jnp.einsum("qj,gnqp,qpk->gnjk", weighted, together, inner) * lengths[..., None, None] ** 2
    integrals = jnp.einsum("cunj,cnjmk,cvmk->cuv", bucket.filters, spectra[bucket.grid_index], bucket.filters)
    integrals += _within_cells(bucket, diagonal)
    return integrals.real, integrals.imag if jnp.iscomplexobj(integrals) else None
