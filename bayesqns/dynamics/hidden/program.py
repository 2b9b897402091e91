"""Sequences as products of a few steps of constant drive."""

from typing import NamedTuple

import numpy as np

from bayesqns.control.products import NOTHING, Products, distinct_rows, padded
from bayesqns.control.sequence import Sequence
from bayesqns.control.shapes import Shape
from bayesqns.control.toggling import BRIEF, idles_and_pulses

# The columns that describe an idle, a pulse, or a step of one. The rest is its rotation.
_OWNER, _DURATION, _FOLDED, _ROTATION = 0, 1, 2, slice(3, None)
# A shaped pulse is cut into parts of at most this angle, each of two steps.
_RADIANS_PER_PART = 0.8
_MOST_PARTS_FOR_SHAPE = 64
# The durations of one drive are built from a common increment if there are this many, of at most so many increments.
_LEAST_SWEPT, _MOST_INCREMENTS = 4, 1024


class Control(NamedTuple):
    """A sequence over a time."""

    sequence: Sequence
    time: float

    @property
    def key(self) -> tuple:
        """Equal for equal controls, and hashable."""
        return self.sequence.key, self.time

    @property
    def pulse_time(self) -> float:
        """How long its pulses take in all."""
        return float(self.sequence.widths.sum() * self.time)

    @property
    def lattice(self) -> float:
        """The time of which every pulse's centre is a multiple, if the shortest gap is one; else zero."""
        gaps = np.diff(np.r_[0.0, self.sequence.centres, 1.0])
        shortest = gaps[gaps > 1e-12].min()
        is_regular = np.abs(gaps - shortest * np.round(gaps / shortest)).max() < 1e-12
        return float(shortest * self.time) if is_regular else 0.0


class Program(NamedTuple):
    """The distinct steps of some controls, and the products that make the controls of them.

    Attributes:
        rotations, durations: Of each step.
        folded: The part of the time between the pulses' centres that an idle stands for.
        owners: The control whose values a step takes; 0 for all, if they share their steps.
        lattices, pulse_times, times: Of each control.
    """

    rotations: np.ndarray
    durations: np.ndarray
    folded: np.ndarray
    owners: np.ndarray
    products: Products
    lattices: np.ndarray
    pulse_times: np.ndarray
    times: np.ndarray

    @classmethod
    def of(cls, controls: list[Control], share: bool) -> "Program":
        """Equal steps of different controls are taken once if they may `share` them."""
        tables = [_pieces(control, 0 if share else owner) for owner, control in enumerate(controls)]
        shapes = list(dict.fromkeys(control.sequence.shape for control in controls))
        shape_of = np.repeat([shapes.index(control.sequence.shape) for control in controls], list(map(len, tables)))
        table = np.vstack(tables)
        if share:
            table[:, _FOLDED] = 0.0
        is_driven = table[:, _ROTATION].any(axis=1)
        pieces, piece_of = distinct_rows(np.c_[table, np.where(is_driven & (table[:, _DURATION] > 0), shape_of, -1)])
        shaped = [Shape() if piece[-1] < 0 else shapes[int(piece[-1])] for piece in pieces]
        spelt = [_steps_of(piece[:-1], shape) for piece, shape in zip(pieces, shaped)]
        _by_increments(spelt)
        steps, step_of = distinct_rows(np.vstack(spelt))
        products = Products.of(padded(np.split(step_of, np.cumsum(list(map(len, spelt)))[:-1])))

        # A cell is a pulse with the idles beside it. It keeps its pulse, even if that does nothing.
        is_empty = (table[:, _DURATION] == 0) & (np.arange(len(table)) % 3 != 1)
        cells = np.where(is_empty, NOTHING, piece_of).reshape(-1, 3)
        cells = np.take_along_axis(cells, np.argsort(cells == NOTHING, axis=1, kind="stable"), axis=1)
        words = np.split(np.arange(len(cells)), np.cumsum([len(own) // 3 for own in tables])[:-1])
        return cls(
            steps[:, _ROTATION],
            steps[:, _DURATION],
            steps[:, _FOLDED],
            steps[:, _OWNER].astype(int),
            products.then(cells).then(padded(words)),
            *np.array([(control.lattice, control.pulse_time, control.time) for control in controls]).T,
        )

    @property
    def driven_for(self) -> np.ndarray:
        """The time for which each step feels control noise. An instantaneous pulse counts as a brief one."""
        return self.durations + (self.durations == 0) * BRIEF * self.times[self.owners]


def _pieces(control: Control, owner: int) -> np.ndarray:
    """For each pulse: the idle before it, itself, and the idle after it. Neighbours halve the idle between."""
    sequence = control.sequence
    if not len(sequence):
        return np.c_[np.full(3, owner), [0, control.time, 0], [0, control.time, 0], np.zeros((3, sequence.basis.size))]
    lengths = np.diff(idles_and_pulses(sequence)[0])
    idles, widths = lengths[::2] * np.r_[1.0, np.full(len(sequence) - 1, 0.5), 1.0], sequence.widths
    table = np.zeros((len(sequence), 3, 3 + sequence.basis.size))
    table[..., _OWNER] = owner
    table[..., _DURATION] = np.c_[idles[:-1].round(15), widths, idles[1:].round(15)] * control.time
    table[:, ::2, _FOLDED] = table[:, ::2, _DURATION] + widths[:, None] * control.time / 2
    table[:, 1, _ROTATION] = sequence.rotations
    return table.reshape(-1, table.shape[-1])


def _steps_of(piece: np.ndarray, shape: Shape) -> np.ndarray:
    """Itself if it is square; else the commutator-free Magnus steps of fourth order, two for each part."""
    if shape.name == "square":
        return piece[None]
    turning = np.abs(piece[_ROTATION]).sum() * shape.peak / _RADIANS_PER_PART
    parts = int(np.ceil(max(turning, 4 * shape.peak, min(shape.smooth_parts, _MOST_PARTS_FOR_SHAPE))))
    edges = np.linspace(0, 1, parts + 1)
    middles, spread = (edges[1:] + edges[:-1]) / 2, 1 / (np.sqrt(12) * parts)
    tilts = spread * (shape.height(middles + spread) - shape.height(middles - spread))
    areas = np.diff(shape.area(edges)) / 2
    steps = np.tile(piece, (2 * parts, 1))
    steps[:, _DURATION] /= 2 * parts
    steps[:, _ROTATION] *= np.c_[areas - tilts, areas + tilts].reshape(-1, 1)
    return steps


def _by_increments(spelt: list[np.ndarray]) -> None:
    """Respell the steps of one drive whose durations are evenly swept: as the shortest and some equal increments."""
    single = np.array([i for i, steps in enumerate(spelt) if len(steps) == 1 and steps[0, _DURATION] > 0], int)
    if len(single) < _LEAST_SWEPT:
        return
    table = np.vstack([spelt[i] for i in single])
    rates = table / table[:, [_DURATION]]
    drives, drive_of = distinct_rows(np.c_[table[:, [_OWNER, _FOLDED]], rates[:, _ROTATION]], bits=30)
    for drive in np.flatnonzero((np.bincount(drive_of) >= _LEAST_SWEPT) & (drives[:, 1] == 0)):
        members = np.flatnonzero(drive_of == drive)
        members = members[np.argsort(table[members, _DURATION])]
        extra = table[members, _DURATION] - table[members[0], _DURATION]
        gaps = np.diff(extra)
        counts = np.round(extra / gaps[gaps > 1e-9 * gaps.max()].min(initial=np.inf))
        if not 0 < counts[-1] <= _MOST_INCREMENTS or np.abs(counts / counts[-1] - extra / extra[-1]).max() > 1e-10:
            continue
        shortest, increment = table[members[0]], table[members[0]].copy()
        increment[_DURATION:] *= extra[-1] / counts[-1] / shortest[_DURATION]
        for member, count in zip(members, counts.astype(int)):
            spelt[single[member]] = np.vstack([np.tile(increment, (count, 1)), shortest])
