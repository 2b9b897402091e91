"""A control matrix as weights on lags.

For a stationary bath, integrating by parts twice gives

    I[u, v] = - integral of dy_u(t1) dy_v(t2) G(t1 - t2) = sum_l weight[l, u, v] G(lag[l]),

where G'' = C and G vanishes up to lag 0. An instantaneous pulse is a jump in y; a finite one is a smooth piece of
dy, which Gauss nodes integrate. Pairs at the same distance share their lags, so N evenly spaced pulses give of the
order of N lags, not N^2.

The sum cancels more as pulses are added: under slow noise, to one part in N^3.5. So long sequences are summed in
the platform's extended precision.
"""

import functools
import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from bayesqns.control.trace import Trace, gauss
from bayesqns.overlaps.linear import Request

_CHUNK = 1_000_000
# Segments beyond which a sequence is long. Finite pulses have many more lags to sum, so they switch later.
_LONG, _LONG_AND_SMOOTH = 150, 1200
_GRADING = np.r_[0.0, 4.0 ** np.arange(-6, 1)]


@dataclass(frozen=True)
class _Atoms:
    """Pieces of dy of one width: sum_r amounts[i, r, u] profiles[r](x) dx about centres[i]. Jumps have no width."""

    centres: np.ndarray
    half_width: float
    profiles: np.ndarray
    amounts: np.ndarray


def precision(trace: Trace) -> Any:
    """The type of float in which a trace's weights come, and in which they must be summed."""
    return np.longdouble if len(trace.coefficients) > (_LONG if trace.terms == 1 else _LONG_AND_SMOOTH) else np.float64


def lag_weights(request: Request, bandwidth: float, most: int = 10**6) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Batches of lags [l], in fractions of the time, and complex weights [l, output].

    Within finite pulses the nodes resolve `bandwidth` (rad/s), with at most `most` nodes for that purpose.
    """
    lags, weights, count = [], [], 0
    for later, earlier in itertools.product(_atoms(request.trace), repeat=2):
        reach = later.half_width + earlier.half_width
        extra = min(int(2 * max(later.half_width, earlier.half_width) * bandwidth * request.durations.max() / 3), most)
        for offsets, amounts in _pairs(later, earlier):
            mapped = request.apply(amounts.reshape(-1, *amounts.shape[-2:])).reshape(
                len(offsets), -1, request.maps.shape[0]
            )
            # G is not smooth at lag 0, so pairs that touch, or nearly do, get nodes graded towards it.
            zone = (offsets > 1e-13).astype(int) + (offsets >= 2 * reach)
            for which in np.unique(zone):
                shifts, density = _density(later, earlier, extra, graded=which < 2, positive=which == 0)
                chosen = np.flatnonzero(zone == which)
                for part in np.array_split(chosen, 1 + len(chosen) * len(shifts) * mapped.shape[2] // _CHUNK):
                    lags.append((offsets[part, None] + shifts).ravel())
                    weights.append(-(density @ mapped[part]).reshape(-1, mapped.shape[2]))
                    count += weights[-1].size
                    if count > _CHUNK:
                        yield np.concatenate(lags).clip(0, 1), np.concatenate(weights)
                        lags, weights, count = [], [], 0
    if count:
        yield np.concatenate(lags).clip(0, 1), np.concatenate(weights)


def _atoms(trace: Trace) -> list[_Atoms]:
    coefficients, edges = trace.coefficients.astype(precision(trace)), trace.edges.astype(precision(trace))
    scale = np.abs(coefficients).max()
    atoms, total = [], np.zeros(trace.size, edges.dtype)
    smooth = np.flatnonzero(np.abs(coefficients[:, 1:]).max(axis=(1, 2), initial=0) > 1e-13 * scale)
    smooth = smooth[np.argsort(trace.lengths[smooth])]
    for group in np.split(smooth, np.flatnonzero(np.diff(trace.lengths[smooth]) > 1e-13) + 1) if len(smooth) else []:
        group = np.sort(group)
        slopes = _derivative(trace.terms) @ coefficients[group]
        left, values, _ = np.linalg.svd(
            slopes.astype(float).swapaxes(0, 1).reshape(trace.terms - 1, -1), full_matrices=False
        )
        profiles = left[:, values > 1e-12 * values[0]].T
        amounts = profiles @ slopes
        total += 2 * profiles[:, 0] @ amounts.sum(axis=0)
        centres = (edges[group] + edges[group + 1]) / 2
        atoms.append(_Atoms(centres, trace.lengths[group].mean() / 2, profiles, amounts))
    starts, ends = (-1.0) ** np.arange(trace.terms) @ coefficients, coefficients.sum(axis=1)
    jumps = starts - np.vstack([np.zeros(trace.size), ends[:-1]])
    kept = np.flatnonzero(np.abs(jumps).max(axis=1) > 1e-11 * scale)
    # The last jump closes the sum exactly, since what is left over would act for ever.
    jumps = np.vstack([jumps[kept], -total - jumps[kept].sum(axis=0)])
    return [*atoms, _Atoms(np.r_[edges[kept], edges[-1]], 0.0, np.ones((1, 1)), jumps[:, None])]


@functools.cache
def _derivative(terms: int) -> np.ndarray:
    return legendre.legder(np.eye(terms))


def _pairs(later: _Atoms, earlier: _Atoms) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Distinct distances [p] from an earlier atom to a later one, with summed products [p, r, r', u, v] of amounts."""
    least = -1e-13 if later.half_width and later is earlier else 1e-13
    lattice = _lattice(later.centres, earlier.centres)
    if lattice:
        step, indices = lattice
        size = 2 * (max(i[-1] for i in indices) + 1)
        spectra = []
        for atoms, index in zip((later, earlier), indices):
            padded = np.zeros((size, *atoms.amounts.shape[1:]), atoms.amounts.dtype)
            padded[index] = atoms.amounts
            spectra.append(np.fft.rfft(padded, axis=0))
        sums = np.fft.irfft(_outer(spectra[0], spectra[1].conj()), size, axis=0)
        offsets = later.centres[0] - earlier.centres[0] + step * np.fft.fftfreq(size, 1 / size).round()
        magnitude = np.abs(sums).reshape(size, -1).max(axis=1)
        kept = (offsets > least) & (magnitude > 1e-13 * magnitude.max())
        if kept.any():
            yield offsets[kept], sums[kept]
        return
    rows = max(_CHUNK // (later.amounts[0].size * earlier.amounts.size), 1)
    for first in range(0, len(later.centres), rows):
        distances = later.centres[first : first + rows, None] - earlier.centres
        i, j = np.nonzero(distances > least)
        if len(i):
            order = np.argsort(distances[i, j])
            i, j = i[order], j[order]
            distinct = np.flatnonzero(np.r_[True, np.diff(distances[i, j]) > 2 * np.finfo(distances.dtype).eps])
            products = _outer(later.amounts[first + i], earlier.amounts[j])
            yield distances[i, j][distinct], np.add.reduceat(products, distinct)


def _outer(later: np.ndarray, earlier: np.ndarray) -> np.ndarray:
    return later[:, :, None, :, None] * earlier[:, None, :, None, :]


def _lattice(*sets: np.ndarray) -> tuple[float, list[np.ndarray]] | None:
    """A step and whole-number positions, if both sets are large and lie on grids of one step."""
    if min(map(len, sets)) < 16:
        return None
    extent = sets[0][-1] - sets[0][0]
    step = extent / round(extent / min(np.diff(centres).min() for centres in sets))
    if 1 / step > 16 * max(map(len, sets)):
        return None
    positions = [(centres - centres[0]) / step for centres in sets]
    if max(np.abs(p - p.round()).max() for p in positions) * step > 1e-14:
        return None
    return step, [p.round().astype(int) for p in positions]


def _density(later: _Atoms, earlier: _Atoms, extra: int, graded: bool, positive: bool) -> tuple[np.ndarray, np.ndarray]:
    """Nodes for the lag between two atoms less the distance of their centres, and their weights [node, (r, r')]."""
    reach = later.half_width + earlier.half_width
    if not reach:
        return np.zeros(1), np.ones((1, 1))
    terms = later.profiles.shape[1], earlier.profiles.shape[1]
    shifts, density = _unit_density(float(f"{later.half_width / reach:.14g}"), *terms, extra, graded, positive)
    return reach * shifts, (later.profiles @ density @ earlier.profiles.T).reshape(len(shifts), -1)


@functools.lru_cache(maxsize=64)
def _unit_density(
    share: float, later_terms: int, earlier_terms: int, extra: int, graded: bool, positive: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The weight of P_j(x1) P_k(x2) at nodes s = share x1 - (1 - share) x2."""
    if share < 0.5:
        flip = (-1.0) ** np.add.outer(np.arange(later_terms), np.arange(earlier_terms))
        shifts, density = _unit_density(1 - share, earlier_terms, later_terms, extra, graded, positive)
        return shifts, density.swapaxes(1, 2) * flip
    breaks = np.unique([0.0, 1.0] if positive else [-1.0, 1 - 2 * share, 2 * share - 1, 1.0])
    if graded:
        breaks = np.unique(breaks[:-1, None] + np.diff(breaks)[:, None] * _GRADING)
    nodes, weights = gauss(max(later_terms, earlier_terms) // 2 + 9 + extra)
    halves = np.diff(breaks)[:, None] / 2
    shifts, weights = (breaks[:-1, None] + halves * (nodes + 1)).ravel(), (halves * weights).ravel()
    if share == 1:
        return shifts, (weights[:, None] * legendre.legvander(shifts, later_terms - 1))[..., None]
    low, high = np.maximum((-share - shifts) / (1 - share), -1), np.minimum((share - shifts) / (1 - share), 1)
    nodes, inner = gauss((later_terms + earlier_terms) // 2 + 1)
    x2 = low[:, None] + (high - low)[:, None] * (nodes + 1) / 2
    x1 = (shifts[:, None] + (1 - share) * x2) / share
    measure = (weights * (high - low) / 2 / share)[:, None, None] * inner[:, None]
    first, second = legendre.legvander(x1, later_terms - 1), legendre.legvander(x2, earlier_terms - 1)
    return shifts, (first * measure).swapaxes(1, 2) @ second
