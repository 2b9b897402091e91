"""Averages over sampled noise, in the laboratory frame: a truth that owes nothing to the expansions."""

import functools

import numpy as np
from scipy import linalg

from bayesqns.control.sequence import Sequence
from bayesqns.control.slices import RADIANS_PER_SLICE, Slices, pulse_parts
from bayesqns.control.table import Table
from bayesqns.control.toggling import CONTROL
from bayesqns.dynamics.generator import idle_relaxation
from bayesqns.dynamics.model import Model
from bayesqns.dynamics.sampled_noise import SampledNoise
from bayesqns.noise.histories import GROUPS
from bayesqns.overlaps.matrices import norm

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
        self.hamiltonian, self.relaxation = qubit.hamiltonian(basis), np.zeros((basis.size, basis.size))
        for term in qubit.relaxation_terms(basis):
            self.relaxation += idle_relaxation(basis, term.qubits, term.towards) * qubit.rate(term, np)
        self.additive = [(basis.operator(text), field) for text, field in noise.baths if text != CONTROL]
        sizes = [np.abs(self.hamiltonian), *(np.abs(operator) * _reach(field) for operator, field in self.additive)]
        # One qubit is turned by a closed form, and a turn about z commutes with its relaxation.
        in_steps = slice(None) if basis.qubits > 1 else slice(1, 3) if self.relaxation.any() else slice(0)
        radians = noise.time * (2 * np.sum(sizes, axis=0)[in_steps].sum() + norm(self.relaxation))
        self.even_steps = noise.cells * (1 + int(radians / noise.cells / RADIANS_PER_SLICE / 2))

    @property
    def steps(self) -> int:
        """About how many steps it takes."""
        return self.even_steps + int(pulse_parts(self.sequence).sum())

    def average(self, states: np.ndarray, observables: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean expectation value for each pair of a state and an observable, and its standard error."""
        distinct, which = np.unique(states, axis=0, return_inverse=True)
        current = np.repeat(distinct.T[..., None], self.noise.count, axis=2)
        slices, generators = Slices.of(self.sequence, self.even_steps), self.sequence.basis.generators
        relaxed_for = functools.cache(lambda length: linalg.expm(self.relaxation * length))
        for length, cell, rotation in zip(
            slices.lengths * self.noise.time, slices.cells(self.noise.cells), slices.rotations
        ):
            fixed = length * self.hamiltonian + rotation / 2
            terms = [(length * operator, field[cell]) for operator, field in self.additive if length]
            terms += [
                (rotation / 2, field[cell]) for text, field in self.noise.baths if text == CONTROL and rotation.any()
            ]
            if len(fixed) > 4:
                matrices = [(np.tensordot(operator, generators, 1), field) for operator, field in terms]
                current = _exponential(np.tensordot(fixed, generators, 1) + length * self.relaxation, matrices, current)
            elif self.relaxation.any():
                half = relaxed_for(float(f"{length / 2:.10g}"))
                current = np.tensordot(half, _turned(fixed, terms, np.tensordot(half, current, 1)), 1)
            else:
                current = _turned(fixed, terms, current)
        final = current.reshape(*current.shape[:2], GROUPS, -1).mean(axis=-1)
        groups = np.einsum("ru,urg->rg", observables, final[:, which])
        return groups.mean(axis=1), groups.std(axis=1, ddof=1) / np.sqrt(GROUPS)


def _turned(fixed: np.ndarray, terms: list, states: np.ndarray) -> np.ndarray:
    """One qubit's states [u, state, trajectory] after exp(-i (fixed + sum of operator x field) . sigma)."""
    x, y, z = (fixed[u] + sum(operator[u] * field for operator, field in terms if operator[u]) for u in (1, 2, 3))
    half_angle = np.sqrt(x * x + y * y + z * z) + 1e-300
    scale, cosine = np.sin(half_angle) / half_angle, np.cos(half_angle)
    x, y, z = x * scale, y * scale, z * scale
    identity, a, b, c = states
    p, q, r = 2 * (y * c - z * b), 2 * (z * a - x * c), 2 * (x * b - y * a)
    return np.array(
        [identity, a + cosine * p + y * r - z * q, b + cosine * q + z * p - x * r, c + cosine * r + x * q - y * p]
    )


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
