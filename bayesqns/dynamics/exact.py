"""The exact sum over paths, for dephasing of any strength under instantaneous pulses.

With d and p the difference and the sum of a path's forward and backward eigenvalues, and I the time-ordered
integrals of C between stretches, a Gaussian bath weighs the path by

    exp(- sum_uv d_u [Re I[u, v] d_v + i Im I[u, v] p_v]).

Noise that jumps, being independent of the rest, multiplies that by its own characteristic function. The static
Hamiltonian turns each path's phase, and the result is averaged over the states of frozen noise.
"""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from bayesqns.control.pauli import PauliBasis
from bayesqns.control.sequence import Sequence
from bayesqns.control.table import Table
from bayesqns.control.toggling import CONTROL
from bayesqns.dynamics import frozen
from bayesqns.dynamics.ledger import Ledger
from bayesqns.dynamics.model import Model, Qubit
from bayesqns.dynamics.paths import Paths, Stretches, ordered_pairs, paths, z_words
from bayesqns.noise.states import Intervals
from bayesqns.overlaps.waves import cos, sin

Member = tuple[Stretches, np.ndarray]


def obstacle(model: Model, sequence: Sequence) -> str | None:
    """Why the sum over paths does not hold for this sequence, if it does not."""
    basis = sequence.basis
    if not sequence.instantaneous:
        return "its pulses have a width"
    if model.qubit.t1 is not None and basis.qubits > 1:
        return "several qubits relax"
    for noise in model.noise:
        if not (noise.is_gaussian or noise.state_counts):
            return f"noise.{noise.name} is known only by its first cumulants"
        for coupling in noise.couplings():
            if coupling == CONTROL:
                if sequence.rotations.any():
                    return f"noise.{noise.name} is control noise"
            elif np.delete(basis.operator(coupling), z_words(basis)[0]).any():
                return f"noise.{noise.name} does not couple along z"
    return None


class _Relaxation(eqx.Module):
    """How long each stretch lasts [row, stretch], and the intervals in which T1 polarises the qubit."""

    lasts: np.ndarray
    decay: np.ndarray
    source: np.ndarray | None
    cell: np.ndarray
    sign: np.ndarray
    length: np.ndarray
    remaining: np.ndarray

    def __call__(self, qubit: Qubit) -> jax.Array:
        t1 = jnp.ravel(jnp.asarray(qubit.t1))[0]
        survival = jnp.exp(-(self.lasts @ self.decay) / t1)
        if self.source is None:
            return survival
        gains = (
            (2 * qubit.excited_population() - 1)
            * self.sign
            * jnp.expm1(-self.length / t1)
            * jnp.exp(-self.remaining / t1)
        )
        polarised = jnp.zeros(self.lasts.size).at[self.cell].add(gains).reshape(self.lasts.shape)
        fed = jnp.stack([-jnp.expm1(-self.lasts / t1), polarised], axis=-1).reshape(len(survival), -1)
        return survival * jnp.pad(fed, ((0, 0), (1, 0)), constant_values=1.0)[:, self.source]


class PathSum(eqx.Module):
    """The rows that have one number of stretches."""

    slots: np.ndarray
    damping: np.ndarray
    turning: np.ndarray | None
    amplitudes: np.ndarray
    imaginary_amplitudes: np.ndarray | None
    static_phases: tuple[np.ndarray, ...]
    differences: np.ndarray
    relaxation: _Relaxation | None
    jumping: dict[int, Intervals]
    basis: PauliBasis = eqx.field(static=True)

    def __call__(self, integrals: jax.Array, model: Model) -> jax.Array:
        values = integrals[self.slots]
        weights = jnp.exp(-_dot(values, self.damping))
        if self.relaxation is not None:
            weights *= self.relaxation(model.qubit)
        for component, intervals in self.jumping.items():
            weights *= model.noise[component].characteristic(intervals).reshape(weights.shape)
        if self.imaginary_amplitudes is None:
            return (self.amplitudes * weights.real).sum(axis=1)
        real, imaginary = self.amplitudes * weights.real, self.imaginary_amplitudes * weights.real
        if jnp.iscomplexobj(weights):
            real -= self.imaginary_amplitudes * weights.imag
            imaginary += self.amplitudes * weights.imag
        phase = jnp.zeros(()) if self.turning is None else _dot(values, self.turning)
        statics, probabilities = frozen.static_states(model, self.basis)
        for term, areas in zip(statics.T, self.static_phases):
            phase += term[:, None, None] * _dot(areas, self.differences)
        turned = real * cos(phase) + imaginary * sin(phase)
        return (probabilities[:, None, None] * turned).sum(axis=(0, 2))


def _dot(values: Any, matrix: Any) -> Any:
    """values @ matrix. A tiny one is spelt out, so that it fuses with what follows."""
    return (values[..., None] * matrix).sum(axis=-2) if matrix.size <= 32 else values @ matrix


def compile_paths(ledger: Ledger, table: Table, members: list[Member]) -> tuple[PathSum, np.ndarray]:
    """The sum over paths for sequences of equally many stretches, and the rows that it gives, in order."""
    model, basis, count = ledger.model, table.basis, len(members[0][0])
    relaxes = model.qubit.t1 is not None
    quantum = any(noise.is_quantum for noise in model.noise)
    listed = paths(basis, count, quantum, relaxes)
    amplitudes = np.vstack(
        [listed.merge(cut.amplitudes(table.states[rows], table.observables[rows], relaxes)) for cut, rows in members]
    )
    used = np.abs(amplitudes).max(axis=0) > 1e-13
    used[np.abs(amplitudes).max(axis=0).argmax()] = True
    amplitudes, d, p = amplitudes[:, used], listed.differences[used].T.astype(float), listed.sums[used].T.astype(float)

    # The outputs are the real, then the imaginary, parts of those integrals that some path feels.
    u, v = np.nonzero(ordered_pairs(count, basis.dimension - 1))
    damping, turning = d[u] * d[v], d[u] * p[v] * quantum
    real, imaginary = damping.any(axis=1), turning.any(axis=1)
    real[0] = True
    picks = np.eye(len(d) ** 2)[u * len(d) + v]
    maps = np.vstack([picks[real], -1j * picks[imaginary]])
    damping = np.pad(damping[real], ((0, imaginary.sum()), (0, 0)))
    turning = np.pad(turning[imaginary], ((real.sum(), 0), (0, 0)))

    slots, couplings = [], [(owner, text) for owner, text in ledger.couplings() if text != CONTROL]
    for cut, rows in members:
        durations, which = np.unique(table.times[rows], return_inverse=True)
        places = ledger.reserve(len(durations), len(maps))
        slots.append(places[which])
        traces = {text: cut.switching(basis.operator(text)) for text in {text for _, text in couplings}}
        for owner, text in couplings:
            if model.noise[owner[0]].is_gaussian:
                ledger.request(owner, traces[text], durations, maps, places)

    static_phases = tuple(
        np.vstack([np.outer(table.times[rows], cut.switching(operator).integral()) for cut, rows in members])
        for operator in frozen.static_operators(model, basis)
    )
    jumping = {
        owner[0]: _intervals(table, members, basis.operator(text), d)
        for owner, text in couplings
        if not model.noise[owner[0]].is_gaussian
    }
    turns = imaginary.any() or any(np.abs(areas @ d).max() > 1e-12 * table.times.max() for areas in static_phases)
    turns = turns or not all(model.noise[component].is_symmetric for component in jumping)
    block = PathSum(
        np.vstack(slots),
        damping,
        turning if imaginary.any() else None,
        amplitudes.real.copy(),
        amplitudes.imag.copy() if turns else None,
        static_phases,
        d,
        _relaxation(table, members, listed, used) if relaxes else None,
        jumping,
        basis,
    )
    return block, np.concatenate([rows for _, rows in members])


def _intervals(table: Table, members: list[Member], operator: np.ndarray, differences: np.ndarray) -> Intervals:
    """A history for each row and path: the times between the pulses, and the difference of the operator in each."""
    most = max(len(cut.stretch) for cut, _ in members)
    strengths, lengths = [], []
    for cut, rows in members:
        trace, padding = cut.switching(operator), (0, most - len(cut.stretch))
        by_path = np.pad(differences.T @ trace.coefficients[:, 0].T, ((0, 0), padding))
        strengths.append(np.tile(by_path, (len(rows), 1)))
        lengths.append(np.outer(np.repeat(table.times[rows], len(by_path)), np.pad(trace.lengths, padding)))
    return Intervals.of(np.vstack(strengths), np.vstack(lengths))


def _relaxation(table: Table, members: list[Member], listed: Paths, used: np.ndarray) -> _Relaxation:
    fed = listed.source[used].any()
    lasts, intervals, first = [], [np.zeros((4, 0))], 0
    for cut, rows in members:
        trace, times = cut.switching(table.basis.operator("z")), table.times[rows, None]
        spans = np.bincount(cut.stretch, trace.lengths)
        lasts.append(times * spans)
        if fed:
            cell = (first + np.arange(len(rows))[:, None]) * len(cut) + cut.stretch
            remaining = np.cumsum(spans)[cut.stretch] - cut.edges[1:]
            columns = cell, trace.coefficients.sum(axis=(1, 2)), times * trace.lengths, times * remaining
            intervals.append(np.array(np.broadcast_arrays(*columns)).reshape(4, -1))
        first += len(rows)
    cell, *rest = np.hstack(intervals)
    return _Relaxation(
        np.vstack(lasts), listed.decay[used].T, listed.source[used] if fed else None, cell.astype(int), *rest
    )
