"""Averages over sampled noise, in the laboratory frame: a truth that owes nothing to the expansions.

The noise is constant on equal cells of time. Only its real (classical) correlation function is used.
"""

import numpy as np
from scipy import special
from scipy.linalg import lapack

from bayesqns.control.sequence import Sequence
from bayesqns.control.table import Table
from bayesqns.control.toggling import CONTROL
from bayesqns.control.trace import merge_edges
from bayesqns.dynamics.ensemble import Ensemble
from bayesqns.dynamics.generator import relaxation_generator
from bayesqns.dynamics.model import Model
from bayesqns.dynamics.spectra import correlation
from bayesqns.noise.ca_spectra import CASpectra
from bayesqns.noise.stationary import Telegraph

_GROUPS = 8
_QUASI_RANDOM = 24
_RADIANS_PER_STEP = 0.25


def simulate_rows(
    table: Table, model: Model, count: int, random: np.random.Generator, cells: int | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The mean of each row's expectation value over `count` trajectories, and its standard error.

    `cells` should resolve the noise and the pulses; by default there are at least 256, and 8 to a pulse up to 2,048.
    """
    means, errors = np.zeros((2, len(table)))
    count = -(-count // _GROUPS) * _GROUPS
    sampled: dict[tuple, list] = {}
    for sequence, rows in table.by_sequence():
        pulses = max(len(sequence), 1)
        grid = cells or min(2 * pulses * max(4, -(-128 // pulses)), 2048)
        for time in np.unique(table.times[rows]):
            if (time, grid) not in sampled:
                sampled = {(time, grid): _sample_baths(model, time, grid, count, random) if time else []}
            own = rows[table.times[rows] == time]
            states, which = np.unique(table.states[own], axis=0, return_inverse=True)
            final = _propagate(sequence, time, model, sampled[time, grid], states, grid, count)
            groups = np.einsum(
                "ru,urg->rg", table.observables[own], final.reshape(*final.shape[:2], _GROUPS, -1).mean(-1)[:, which]
            )
            means[own], errors[own] = groups.mean(axis=1), groups.std(axis=1, ddof=1) / np.sqrt(_GROUPS)
    return means, errors


def _sample_baths(model: Model, time: float, cells: int, count: int, random: np.random.Generator) -> list:
    """Pairs of a coupling and its noise [cell, trajectory]."""
    baths = []
    for index, noise in enumerate(model.noise):
        if isinstance(noise, Telegraph):
            baths.append((noise.couples, noise.sigma * _telegraph(noise.rate * time / cells, cells, count, random)))
            continue
        if isinstance(noise, CASpectra) and not noise.is_gaussian:
            values, probabilities = map(np.asarray, noise.amplitudes())
            marks = special.ndtr(_normals(1, count, random)[0])
            functions = noise.orthonormal()((np.arange(cells) + 0.5) / cells * time / noise.duration)
            baths.append((noise.couples, functions @ values[np.searchsorted(np.cumsum(probabilities)[:-1], marks)].T))
            continue
        covariance = correlation(Ensemble(model, {}), index, time, cells)[0].real
        triangle, pivots, rank, _ = lapack.dpstrf(covariance, tol=1e-9 * covariance.max(), lower=1)
        factor = np.tril(triangle)[np.argsort(pivots), :rank]
        first = factor @ _normals(rank, count, random)
        if isinstance(noise.couples, str):
            baths.append((noise.couples, first))
        else:
            ratio, rho = 1.0 if noise.ratio is None else noise.ratio, noise.correlation or 0.0
            second = ratio * (rho * first + np.sqrt(1 - rho**2) * factor @ _normals(rank, count, random))
            baths += zip(noise.couples, (first, second))
    return baths


def _normals(size: int, count: int, random: np.random.Generator) -> np.ndarray:
    """Standard normals [size, count]. The leading ones, which matter most, are stratified within each group."""
    normals, each = random.normal(size=(size, count)), count // _GROUPS
    leading = min(size, _QUASI_RANDOM)
    strata = random.permuted(np.tile(np.arange(each), (leading, _GROUPS, 1)), axis=-1)
    normals[:leading] = special.ndtri((strata + random.uniform(size=strata.shape)) / each).reshape(leading, count)
    return normals


def _telegraph(switches_per_cell: float, cells: int, count: int, random: np.random.Generator) -> np.ndarray:
    parts = int(np.clip(np.ceil(8 * switches_per_cell), 1, 256))
    sign, means = random.choice([-1.0, 1.0], count), np.zeros((cells, count))
    for cell in range(cells):
        flips = random.uniform(size=(parts, count)) < -np.expm1(-2 * switches_per_cell / parts) / 2
        signs = sign * np.cumprod(1 - 2.0 * flips, axis=0)
        sign, means[cell] = signs[-1], signs.mean(axis=0)
    return means


def _schedule(sequence: Sequence, cells: int, parts: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Steps in time order: their lengths as fractions, the cell each lies in, and the rotation that each makes."""
    turns = np.abs(sequence.rotations).sum(axis=1) * sequence.shape.peak
    cuts = [np.linspace(0, 1, 2 + int(turn / _RADIANS_PER_STEP)) for turn in turns]
    starts = sequence.centres - sequence.widths / 2
    edges = merge_edges(
        [np.linspace(0, 1, cells * parts + 1), *(s + w * x for s, w, x in zip(starts, sequence.widths, cuts))]
    )
    middles, lengths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
    rotations = np.zeros((len(lengths), sequence.basis.size))
    for start, width, rotation, x in zip(starts, sequence.widths, sequence.rotations, cuts):
        if width:
            inside = np.flatnonzero((middles[: len(edges) - 1] > start) & (middles[: len(edges) - 1] < start + width))
            area = sequence.shape.area(np.clip((edges[np.r_[inside, inside[-1] + 1]] - start) / width, 0, 1))
            rotations[inside] = np.outer(np.diff(area), rotation)
        else:
            middles, lengths = np.r_[middles, np.full(len(x) - 1, start)], np.r_[lengths, np.zeros(len(x) - 1)]
            rotations = np.vstack([rotations, np.outer(np.diff(x), rotation)])
    order = np.argsort(middles, kind="stable")
    return lengths[order], np.clip((middles[order] * cells).astype(int), 0, cells - 1), rotations[order]


def _propagate(
    sequence: Sequence, time: float, model: Model, baths: list, states: np.ndarray, cells: int, count: int
) -> np.ndarray:
    """The final states [u, state, trajectory]."""
    basis = sequence.basis
    static = sum((value * operator for value, operator in model.qubit.static_terms(basis)), np.zeros(basis.size))
    idle = Sequence(np.zeros(0), np.zeros(0), np.zeros((0, basis.size)))
    drift = np.tensordot(static, basis.generators, 1)
    for t1, qubits in model.qubit.relaxation_terms(basis):
        drift = drift + relaxation_generator(idle, np.zeros(basis.size), qubits) / t1
    additive = [(np.tensordot(basis.operator(text), basis.generators, 1), b) for text, b in baths if text != CONTROL]
    fastest = np.abs(drift).sum(axis=1).max() + sum(
        np.abs(g).sum(axis=1).max() * 3 * b.std(axis=1).max() for g, b in additive
    )
    lengths, cell, rotations = _schedule(sequence, cells, 1 + int(fastest * time / cells / _RADIANS_PER_STEP / 2))
    current = np.repeat(states.T[..., None], count, axis=2)
    for length, n, drive in zip(time * lengths, cell, np.tensordot(rotations / 2, basis.generators, 1)):
        terms = [(length * generator, field[n]) for generator, field in additive if length]
        terms += [(drive, field[n]) for text, field in baths if text == CONTROL and drive.any()]
        current = _exponential(length * drift + drive, terms, current)
    return current


def _exponential(fixed: np.ndarray, terms: list, states: np.ndarray) -> np.ndarray:
    """exp(fixed + sum of generator x field) applied to states [u, state, trajectory], by its Taylor series."""
    result, term = states.copy(), states
    for n in range(1, 40):
        flat = term.reshape(len(term), -1)
        term = (fixed / n @ flat).reshape(states.shape)
        for generator, field in terms:
            term += (generator / n @ flat).reshape(states.shape) * field
        result += term
        if max(term.max(), -term.min()) < 1e-6:
            break
    return result
