"""The cumulant and Dyson methods: the ideal channel times exp(K), or times 1 + K.

Only the part of K that leads from a row's state to its observable is computed. For CPMG that is one number.
"""

import functools
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from bayesqns.control.sequence import Sequence
from bayesqns.control.table import Table
from bayesqns.control.toggling import CONTROL, control_matrix
from bayesqns.control.trace import Trace
from bayesqns.dynamics.generator import generator_map, relaxation_generator
from bayesqns.dynamics.higher_order import HigherOrders, Projection
from bayesqns.dynamics.ledger import Ledger
from bayesqns.dynamics.model import Model
from bayesqns.dynamics.statics import Statics, frame_hamiltonian
from bayesqns.errors import InputError
from bayesqns.overlaps.matrices import expm1, matmul


class Channels(eqx.Module):
    """Rows whose K has a block of one size. Arrays of K are [a, b, control]; states and observables are [a, row]."""

    slots: np.ndarray
    filled: np.ndarray | None
    relaxation: tuple[np.ndarray, ...]
    control: np.ndarray | None
    states: np.ndarray
    observables: np.ndarray
    unaffected: np.ndarray
    statics: Statics
    higher: HigherOrders | None
    exponentiate: bool = eqx.field(static=True)

    def __call__(self, integrals: jax.Array, model: Model) -> jax.Array:
        generators = integrals[self.slots] if self.filled is None else integrals[self.slots] * self.filled
        for term, per_rate in zip(model.qubit.relaxation_terms(self.statics.basis), self.relaxation):
            generators += per_rate * model.qubit.rate(term)
        if self.higher is not None:
            square = matmul(generators, generators) / 2 if self.higher.fourth and not self.exponentiate else 0.0
            generators += self.higher(integrals, model) + square
        change = expm1(generators) if self.exponentiate else generators
        change = change if self.control is None else change[..., self.control]
        observables, ideal = self.observables[0], self.unaffected[0]
        if self.statics.orders:
            polynomials = self.statics(model)
            observables, ideal = jnp.tensordot(polynomials, self.observables, 1), polynomials @ self.unaffected
        return ideal + (observables[:, None] * change * self.states).sum(axis=(0, 1))


@dataclass
class _Control:
    """One sequence over one time: the block of K, and its rows with their states and observables on the block."""

    slots: np.ndarray
    relaxation: list[np.ndarray]
    rows: np.ndarray
    states: np.ndarray
    observables: np.ndarray
    unaffected: np.ndarray
    played: tuple[Trace, float] | None


def compile_channels(
    ledger: Ledger,
    table: Table,
    members: list[tuple[Sequence, np.ndarray]],
    method: str,
    centre: Mapping[str, Any],
) -> list[tuple[Channels, np.ndarray]]:
    """Blocks for the given sequences, each with the rows that it gives, in order."""
    statics = Statics.of(ledger.model, table.basis, max(table.times[rows].max() for _, rows in members))
    hamiltonian = frame_hamiltonian(ledger.model, table.basis, centre)
    order, classes = int(method[-1]), defaultdict(list)
    projection = Projection(ledger.model) if order > 2 else None
    for sequence, rows in members:
        times = table.times[rows]
        groups = [rows[times == time] for time in np.unique(times)] if hamiltonian.any() else [rows]
        for group in groups:
            static = hamiltonian * table.times[group[0]]
            for control in _controls(ledger, table, sequence, group, static, statics, projection):
                classes[(len(control.slots) + 2).bit_length()].append(control)
    blocks = []
    for controls in classes.values():
        played = [control.played for control in controls if control.played]
        higher = HigherOrders.of(ledger, projection, table.basis, played, order) if projection else None
        blocks.append(_stacked(controls, statics, higher, method.startswith("cumulant")))
    return blocks


def _controls(
    ledger: Ledger,
    table: Table,
    sequence: Sequence,
    rows: np.ndarray,
    static: np.ndarray,
    statics: Statics,
    projection: Projection | None,
) -> list[_Control]:
    model, basis = ledger.model, table.basis
    durations, which = np.unique(table.times[rows], return_inverse=True)
    timeless = statics.is_zero
    series = [statics.series(sequence, time) for time in durations[: 1 if timeless else None]]
    by_duration = np.split(rows[np.argsort(which, kind="stable")], np.cumsum(np.bincount(which))[:-1])
    observables = [table.observables[r] @ series[0 if timeless else i] for i, r in enumerate(by_duration)]
    terms = model.qubit.relaxation_terms(basis)
    relaxation = [relaxation_generator(sequence, static, term.qubits, term.towards) for term in terms]

    @functools.cache
    def toggled(text: str) -> Trace:
        return control_matrix(sequence, CONTROL if text == CONTROL else basis.operator(text), static)

    requests, pattern = [], np.zeros(basis.size**2, bool)
    for owner, text in ledger.couplings():
        noise, trace = model.noise[owner[0]], toggled(text)
        if text == CONTROL and noise.white_key and sequence.rotations[sequence.widths == 0].any():
            raise InputError(
                f"{table.origins[rows[0]]}: white control noise (noise.{noise.name}) has an infinite effect on an "
                "instantaneous pulse. Give the table a pulse_width."
            )
        if len(trace.active):
            maps = generator_map(basis, tuple(trace.active))
            pattern |= abs(maps if noise.is_quantum else maps.real).sum(axis=1) > 0
            requests.append((owner, trace[trace.active], maps))
    noisy = pattern.reshape(basis.size, basis.size)
    linked = functools.reduce(np.logical_or, [np.abs(k) > 1e-12 for k in relaxation], noisy)
    seen = np.any([(np.abs(o) > 1e-12).any(axis=(0, 1)) for o in observables], axis=0)
    block = np.flatnonzero(_reach(linked, table.states[rows].any(axis=0)) & _reach(linked.T, seen))
    # The identity is only ever a source, so it is not needed unless it feeds something.
    block = block[(block > 0) | linked[block, 0].any()]
    block = np.arange(basis.size) if projection else block if len(block) else np.zeros(1, int)

    a, b = np.nonzero(noisy[np.ix_(block, block)])
    places = ledger.reserve(len(durations), len(a))
    for owner, trace, maps in requests:
        ledger.request(owner, trace, durations, maps[block[a] * basis.size + block[b]], places)
    slots = np.full((len(durations), len(block), len(block)), -1)
    slots[:, a, b] = places
    return [
        _Control(
            slots[i],
            [time * k[np.ix_(block, block)] for k in relaxation],
            own,
            table.states[own][:, block],
            observables[i][..., block],
            (observables[i] * table.states[own]).sum(axis=-1),
            (toggled(projection.coupling), time) if projection else None,
        )
        for i, (time, own) in enumerate(zip(durations, by_duration))
    ]


def _reach(links: np.ndarray, start: np.ndarray) -> np.ndarray:
    """Everything that links[to, from] lead to from `start`."""
    while not np.array_equal(further := start | (links @ start), start):
        start = further
    return start


def _stacked(
    controls: list[_Control], statics: Statics, higher: HigherOrders | None, exponentiate: bool
) -> tuple[Channels, np.ndarray]:
    size = max(len(control.slots) for control in controls)

    def padded(array: np.ndarray, axes: int, value: int = 0) -> np.ndarray:
        missing = size - array.shape[-1]
        widths = [(0, 0)] * (array.ndim - axes) + [(0, missing)] * axes
        return np.pad(array, widths, constant_values=value) if missing else array

    slots = np.stack([padded(control.slots, 2, -1) for control in controls], axis=-1)
    counts = [len(control.rows) for control in controls]
    block = Channels(
        slots.clip(0),
        (slots >= 0).astype(float) if (slots < 0).any() else None,
        tuple(np.stack([padded(k, 2) for k in each], axis=-1) for each in zip(*(c.relaxation for c in controls))),
        np.repeat(np.arange(len(controls)), counts) if max(counts) > 1 else None,
        np.vstack([padded(control.states, 1) for control in controls]).T,
        np.hstack([padded(control.observables, 1) for control in controls]).swapaxes(1, 2),
        np.hstack([control.unaffected for control in controls]),
        statics,
        higher,
        exponentiate,
    )
    return block, np.concatenate([control.rows for control in controls])
