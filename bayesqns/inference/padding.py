"""Tables padded to a few sizes, so that those of other lengths share their compiled code."""

import dataclasses

import numpy as np

from bayesqns.control.table import Table
from bayesqns.dynamics.forward import Forward, compile_forward
from bayesqns.inference.likelihood import likelihood_of
from bayesqns.inference.target import Target

# Beyond this many rows, evaluating the padding would cost more than compiling.
_MOST_ROWS = 1024
_SIZES = np.array([64, 128, 256, 384, 512, 768, _MOST_ROWS])
# The copies of a row differ in time by this share, so that each takes the room of a row of its own.
_NUDGE = 1e-7


def padded_target(table: Table, forward: Forward, method: str) -> Target:
    """The posterior under a forward model. If that is quick to build again, with more rows that count for nothing."""
    readout = forward.model.readout
    is_small = len(table) <= _MOST_ROWS and table.joint is None
    if not (is_small and forward.is_exact.all() and not forward.is_hidden.any() and forward.is_linear):
        return Target.of(forward, likelihood_of(table, readout))
    copies = np.concatenate([_copies(table, rows) for rows in _kinds(table, forward)])
    longer = table[np.r_[: len(table), copies]]
    nudges = np.r_[np.zeros(len(table)), 1 + np.arange(len(copies))]
    longer = dataclasses.replace(longer, times=longer.times * (1 - _NUDGE * nudges))
    padded = compile_forward(longer, forward.model, method)
    if not padded.is_exact.all():
        return Target.of(forward, likelihood_of(table, readout))
    return Target.of(padded, likelihood_of(table, readout).repeating(copies), present=(nudges == 0).astype(float))


def _kinds(table: Table, forward: Forward) -> list[np.ndarray]:
    """The rows that the forward model keeps in arrays of their own: along z or not, and with a phase or not."""
    is_phased = np.isin(np.arange(len(table)), [] if forward.wiring.phased is None else forward.wiring.phased)
    is_along = (table.observables[:, 3] != 0) & (forward.model.qubit.t1 is not None)
    kinds = 2 * is_phased + is_along
    return [np.flatnonzero(kinds == kind) for kind in np.unique(kinds)]


def _copies(table: Table, rows: np.ndarray) -> np.ndarray:
    """One of the rows that has fewest pulses, as often as it takes to fill the next size."""
    simplest = min(rows, key=lambda row: (len(table.sequences[row]), -table.times[row]))
    return np.full(_SIZES[np.searchsorted(_SIZES, len(rows))] - len(rows), simplest)
