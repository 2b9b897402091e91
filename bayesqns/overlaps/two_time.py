"""Overlaps with kernels that are not stationary: the control-adapted picture, evaluated in each call.

Time is cut into cells, with Legendre polynomials on each cell as the frame. The filter functions F are the control
matrices' coefficients, computed once. A call integrates the kernel over the cells by Gauss nodes and contracts it
with F. Controls of one duration share their cells where that is cheaper.
"""

import functools
from collections import defaultdict
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial import legendre
from scipy import sparse

from bayesqns.control.trace import Trace, gauss, merge_edges, to_legendre
from bayesqns.overlaps.linear import Overlap, Request, check_size

_RADIANS_PER_CELL = 40.0


class Factor(NamedTuple):
    """A function of time that is sum_k starts[grid, cell, k] local[length, k, node] within each cell.

    Waves and powers of t have this form, so their integrals are needed once for each distinct length of cell.
    """

    starts: Any
    local: Any

    def times(self, other: "Factor") -> "Factor":
        """The product."""
        starts, local = (
            self.starts[..., None] * other.starts[..., None, :],
            self.local[:, :, None] * other.local[:, None],
        )
        return Factor(starts.reshape(*starts.shape[:2], -1), local.reshape(len(local), -1, local.shape[-1]))

    def conj(self) -> "Factor":
        """The complex conjugate."""
        return Factor(self.starts.conj(), self.local.conj())


class Clock(eqx.Module):
    """Cells [grid, cell], few of which have distinct lengths, with `order` Gauss nodes in each."""

    starts: np.ndarray
    distinct_lengths: np.ndarray
    length_index: np.ndarray
    order: int = eqx.field(static=True)

    @property
    def offsets(self) -> Any:
        """The nodes [length, node], from the start of their cell."""
        return self.distinct_lengths[:, None] * _unit_nodes(self.order)

    def time(self) -> Factor:
        """t."""
        starts = jnp.stack([self.starts, jnp.ones_like(self.starts)], axis=-1)
        return Factor(starts, jnp.stack([jnp.ones_like(self.offsets), self.offsets], axis=1))

    def cos(self, omega: Any) -> Factor:
        """cos(omega t)."""
        start, within = omega * self.starts, omega * self.offsets
        return Factor(
            jnp.stack([jnp.cos(start), -jnp.sin(start)], -1), jnp.stack([jnp.cos(within), jnp.sin(within)], 1)
        )

    def wave(self, omega: Any) -> Factor:
        """exp(i omega t)."""
        return Factor(
            *(
                jax.lax.complex(jnp.cos(x), jnp.sin(x))
                for x in (omega * self.starts[..., None], omega * self.offsets[:, None])
            )
        )


class _Bucket(eqx.Module):
    """Grids of a similar size: filters [grid, (cell, j), u, control], and the maps as lists of their entries."""

    clock: Clock
    filters: np.ndarray
    sources: np.ndarray
    targets: np.ndarray
    real_factors: np.ndarray
    imaginary_factors: np.ndarray

    @property
    def terms(self) -> int:
        return self.filters.shape[1] // self.clock.starts.shape[1]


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
                classes[max(len(edges), 32).bit_length() // 2, max(len(members), 2).bit_length() // 2].append(
                    (duration, edges, members)
                )
        buckets = tuple(_bucket(grids, bandwidth, separable, least_order) for grids in classes.values())
        return cls(slots, buckets, separable)

    def __call__(self, noise: Any) -> jax.Array:
        outputs = jnp.zeros(len(self.slots))
        for bucket in self.buckets:
            parts = (_separable if self.separable else _general)(bucket, noise)
            values = sum(
                factors * (bucket.filters[:, :, :, None] * part[:, :, None]).sum(axis=1).ravel()[bucket.sources]
                for factors, part in zip((bucket.real_factors, bucket.imaginary_factors), parts)
            )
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
    controls = max(len(members) for _, _, members in grids)
    check_size(len(grids) * cells * terms * (controls * size + terms))
    if not separable:
        check_size(5 * len(grids) * (cells * (terms + kernel_terms)) ** 2)

    filters = np.zeros((len(grids), cells, terms, size, controls))
    sources, targets, factors = [], [], []
    for g, (duration, edges, members) in enumerate(grids):
        for control, (trace, maps, first) in enumerate(members):
            filters[g, : len(edges) - 1, :, : trace.size, control] = (
                trace.on(edges, terms).coefficients * duration**trace.power
            )
            sources.append(((g * size + maps.col // trace.size) * size + maps.col % trace.size) * controls + control)
            targets.append(first + maps.row)
            factors.append(maps.data)
    keys = np.round(np.log(np.maximum(lengths, 1e-300)), 12)
    _, where, index = np.unique(keys, return_index=True, return_inverse=True)
    clock = Clock(starts, lengths.ravel()[where], index.reshape(lengths.shape), terms + kernel_terms)
    factor = np.concatenate(factors)
    return _Bucket(
        clock,
        filters.reshape(len(grids), -1, size, controls),
        np.concatenate(sources),
        np.concatenate(targets),
        factor.real,
        -factor.imag,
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


def _parts(values: jax.Array) -> list[jax.Array]:
    """Real arithmetic is many times faster than complex, so large arrays are kept as their two parts."""
    return [values.real, values.imag] if jnp.iscomplexobj(values) else [values]


def _applied(bucket: _Bucket, apart: jax.Array, diagonal: jax.Array) -> list[jax.Array]:
    """S F, from the integrals [grid, n, j, m, k] over pairs of cells, and the ordered ones [grid, n, j, k] over one."""
    grids, cells = bucket.clock.starts.shape
    spectra = apart * np.tri(cells, k=-1)[:, None, :, None] + diagonal[:, :, :, None] * np.eye(cells)[:, None, :, None]
    spectra = spectra.reshape(grids, cells * bucket.terms, -1)
    return [jnp.einsum("gef,gfuc->geuc", part, bucket.filters) for part in _parts(spectra)]


def _separable(bucket: _Bucket, noise: Any) -> list[jax.Array]:
    a, b, *scales = noise.factors(bucket.clock)
    clock, shape = bucket.clock, bucket.filters.shape
    polynomials, weighted, running = _rules(clock.order, bucket.terms)
    lengths = clock.distinct_lengths[:, None, None]
    later, earlier = (
        jnp.einsum("gnk,gnkj->gnj", f.starts, (f.local @ weighted * lengths)[clock.length_index]) for f in (a, b)
    )
    outer, inner = a.local[:, :, None] * weighted.T, b.local[:, :, None] * polynomials.T @ running.T
    local = jnp.einsum("lajq,lbkq->labjk", outer, inner) * lengths[..., None, None] ** 2
    diagonal = jnp.einsum("gna,gnb,gnabjk->gnjk", a.starts, b.starts, local[clock.length_index])
    if shape[1] <= min(8 * shape[2] * shape[3], 256):
        parts = _applied(bucket, later[..., None, None] * earlier[:, None, None], diagonal)
    else:
        filters = bucket.filters.reshape(*later.shape, *shape[2:])
        gathered = (filters * earlier[..., None, None]).sum(axis=2, keepdims=True)
        applied = later[..., None, None] * (jnp.cumsum(gathered, axis=1) - gathered)
        parts = _parts((applied + jnp.einsum("gnjk,gnkuc->gnjuc", diagonal, filters)).reshape(shape))
    return [scale * part for scale, part in zip(scales, parts)]


def _general(bucket: _Bucket, noise: Any) -> list[jax.Array]:
    clock, terms = bucket.clock, bucket.terms
    lengths, x = jnp.asarray(clock.distinct_lengths)[clock.length_index], _unit_nodes(clock.order)
    times = clock.starts[..., None] + lengths[..., None] * x
    _, weighted, _ = _rules(clock.order, terms)

    def kernel(t1: jax.Array, t2: jax.Array) -> jax.Array:
        t1, t2 = jnp.broadcast_arrays(t1, t2)
        return jnp.broadcast_to(noise.C(jnp.maximum(t1, t2), jnp.minimum(t1, t2)), t1.shape)

    apart = jnp.einsum(
        "qj,gnqmp,pk->gnjmk", weighted, kernel(times[:, :, :, None, None], times[:, None, None]), weighted
    )
    # On a cell's own triangle the inner nodes shrink with the outer one, which keeps clear of a cusp at t1 = t2.
    shrunk = np.outer(x, x)
    inner = legendre.legvander(2 * shrunk - 1, terms - 1) * (x[:, None] * gauss(clock.order)[1] / 2)[..., None]
    together = kernel(times[..., None], clock.starts[..., None, None] + lengths[..., None, None] * shrunk)
    diagonal = jnp.einsum("qj,gnqp,qpk->gnjk", weighted, together, inner) * lengths[..., None, None] ** 2
    return _applied(bucket, apart * (lengths[:, :, None] * lengths[:, None])[:, :, None, :, None], diagonal)
