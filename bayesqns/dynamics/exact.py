"""The exact method: a sum over paths, for dephasing of any strength under instantaneous pulses.

With d and p the difference and the sum of a path's forward and backward eigenvalues, and I the time-ordered
integrals of C between stretches, a Gaussian bath weighs the path by

    exp(- sum_uv d_u [Re I[u, v] d_v + i Im I[u, v] p_v]).

A fluctuator, being independent of the rest, multiplies that by its own characteristic function. The static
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
from bayesqns.dynamics import hidden
from bayesqns.dynamics.ledger import Ledger
from bayesqns.dynamics.model import Model
from bayesqns.dynamics.paths import Paths, Stretches, ordered_pairs, paths, z_words
from bayesqns.dynamics.telegraph import characteristic
from bayesqns.noise.stationary import Telegraph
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
        if not (noise.is_gaussian or noise.is_frozen or isinstance(noise, Telegraph)):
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

    def __call__(self, t1: Any) -> jax.Array:
        survival = jnp.exp(-(self.lasts @ self.decay) / t1)
        if self.source is None:
            return survival
        gains = -self.sign * jnp.expm1(-self.length / t1) * jnp.exp(-self.remaining / t1)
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
    fluctuators: dict[int, tuple[np.ndarray, np.ndarray]]
    basis: PauliBasis = eqx.field(static=True)

    def __call__(self, integrals: jax.Array, model: Model) -> jax.Array:
        values = integrals[self.slots]
        weights = jnp.exp(-_dot(values, self.damping))
        if self.relaxation is not None:
            weights *= self.relaxation(jnp.ravel(jnp.asarray(model.qubit.t1))[0])
        for component, (lengths, couplings) in self.fluctuators.items():
            noise: Any = model.noise[component]
            weights *= characteristic(noise.sigma * _dot(couplings, self.differences), noise.rate, lengths[..., None])
        if self.imaginary_amplitudes is None:
            return (self.amplitudes * weights).sum(axis=1)
        phase = jnp.zeros(()) if self.turning is None else _dot(values, self.turning)
        statics, probabilities = hidden.static_states(model, self.basis)
        for term, areas in zip(statics.T, self.static_phases):
            phase += term[:, None, None] * _dot(areas, self.differences)
        turned = self.amplitudes * cos(phase) + self.imaginary_amplitudes * sin(phase)
        return ((probabilities[:, None, None] * turned).sum(axis=0) * weights).sum(axis=1)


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
        for operator in hidden.static_operators(model, basis)
    )
    fluctuators = {
        owner[0]: _intervals(table, members, basis.operator(text))
        for owner, text in couplings
        if not model.noise[owner[0]].is_gaussian
    }
    turns = imaginary.any() or any(np.abs(areas @ d).max() > 1e-12 * table.times.max() for areas in static_phases)
    block = PathSum(
        np.vstack(slots),
        damping,
        turning if imaginary.any() else None,
        amplitudes.real.copy(),
        amplitudes.imag.copy() if turns else None,
        static_phases,
        d,
        _relaxation(table, members, listed, used) if relaxes else None,
        fluctuators,
        basis,
    )
    return block, np.concatenate([rows for _, rows in members])


def _intervals(table: Table, members: list[Member], operator: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lengths [interval, row] between pulses, padded with zeros, and the operator [interval, row, u] in each."""
    most = max(len(cut.stretch) for cut, _ in members)
    lengths, couplings = [], []
    for cut, rows in members:
        trace, padding = cut.switching(operator), (0, most - len(cut.stretch))
        lengths.append(np.outer(np.pad(trace.lengths, padding), table.times[rows]))
        couplings.append(np.pad(trace.coefficients, (padding, (0, 0), (0, 0))).repeat(len(rows), axis=1))
    return np.hstack(lengths), np.hstack(couplings)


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
