"""Averages over sampled noise, in the laboratory frame: a truth that owes nothing to the expansions."""

import numpy as np

from bayesqns.control.sequence import Sequence
from bayesqns.control.table import Table
from bayesqns.control.toggling import CONTROL
from bayesqns.control.trace import merge_edges
from bayesqns.dynamics.generator import relaxation_generator
from bayesqns.dynamics.model import Model
from bayesqns.dynamics.sampled_noise import GROUPS, SampledNoise

_RADIANS_PER_STEP = 0.25
_MAX_CELLS = 2048


def default_cells(sequence: Sequence) -> int:
    """At least 256, and 8 for each pulse or half turn."""
    parts = max(len(sequence), round(np.linalg.norm(sequence.rotations, axis=1).sum() / np.pi), 1)
    return min(2 * parts * max(4, -(-128 // parts)), _MAX_CELLS)


def simulate_rows(
    table: Table, model: Model, count: int, random: np.random.Generator, cells: int | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The mean of each row's expectation value over `count` trajectories, and its standard error."""
    means, errors = np.zeros((2, len(table)))
    noise = None
    for sequence, time, rows in table.by_control():
        grid = cells or default_cells(sequence)
        if noise is None or (noise.time, noise.cells) != (time, grid):
            noise = SampledNoise(model, time, grid, count, random)
        means[rows], errors[rows] = Propagation(sequence, noise).average(table.states[rows], table.observables[rows])
    return means, errors


class Propagation:
    """One sequence under sampled noise, in steps that are short beside the drive and the noise."""

    def __init__(self, sequence: Sequence, noise: SampledNoise) -> None:
        self.sequence, self.noise = sequence, noise
        basis, qubit = sequence.basis, noise.model.qubit
        idle = Sequence(np.zeros(0), np.zeros(0), np.zeros((0, basis.size)))
        self.drift = np.tensordot(qubit.hamiltonian(basis), basis.generators, 1)
        for t1, qubits in qubit.relaxation_terms(basis):
            self.drift += relaxation_generator(idle, np.zeros(basis.size), qubits) / t1
        self.additive = [
            (np.tensordot(basis.operator(text), basis.generators, 1), field)
            for text, field in noise.baths
            if text != CONTROL
        ]
        rates = [(self.drift, 1.0), *((generator, _reach(field)) for generator, field in self.additive)]
        radians = noise.time * sum(np.abs(generator).sum(axis=1).max() * size for generator, size in rates)
        self.even_steps = noise.cells * (1 + int(radians / noise.cells / _RADIANS_PER_STEP / 2))
        self.pulse_steps = 1 + (
            np.abs(sequence.rotations).sum(axis=1) * sequence.shape.peak / _RADIANS_PER_STEP
        ).astype(int)

    @property
    def steps(self) -> int:
        """About how many steps it takes."""
        return self.even_steps + int(self.pulse_steps.sum())

    def average(self, states: np.ndarray, observables: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean expectation value for each pair of a state and an observable, and its standard error."""
        distinct, which = np.unique(states, axis=0, return_inverse=True)
        current = np.repeat(distinct.T[..., None], self.noise.count, axis=2)
        for length, cell, rotation in zip(*self._schedule()):
            drive = np.tensordot(rotation / 2, self.sequence.basis.generators, 1)
            terms = [(length * generator, field[cell]) for generator, field in self.additive if length]
            terms += [(drive, field[cell]) for text, field in self.noise.baths if text == CONTROL and rotation.any()]
            current = _exponential(length * self.drift + drive, terms, current)
        final = current.reshape(*current.shape[:2], GROUPS, -1).mean(axis=-1)
        groups = np.einsum("ru,urg->rg", observables, final[:, which])
        return groups.mean(axis=1), groups.std(axis=1, ddof=1) / np.sqrt(GROUPS)

    def _schedule(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Steps in time order: their lengths in seconds, the cell each lies in, and the rotation that each makes."""
        sequence, cells = self.sequence, self.noise.cells
        starts, cuts = sequence.centres - sequence.widths / 2, [np.linspace(0, 1, n + 1) for n in self.pulse_steps]
        within = (start + width * x for start, width, x in zip(starts, sequence.widths, cuts))
        edges = merge_edges([np.linspace(0, 1, self.even_steps + 1), *within])
        finite = sequence.widths > 0
        driven = Sequence(sequence.centres[finite], sequence.widths[finite], sequence.rotations[finite], sequence.shape)
        sudden = np.repeat(np.flatnonzero(~finite), self.pulse_steps[~finite])
        middles = np.r_[(edges[1:] + edges[:-1]) / 2, sequence.centres[sudden]]
        lengths = np.r_[np.diff(edges), np.zeros(len(sudden))] * self.noise.time
        rotations = np.vstack(
            [driven.rotations_between(edges), sequence.rotations[sudden] / self.pulse_steps[sudden, None]]
        )
        order = np.argsort(middles, kind="stable")
        return lengths[order], np.clip((middles[order] * cells).astype(int), 0, cells - 1), rotations[order]


def _reach(field: np.ndarray) -> float:
    """How strong a field [cell, history] gets: three times its rms."""
    return 3 * float(np.sqrt((field**2).mean(axis=1)).max())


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
