"""Control matrices: how a coupling operator looks from the frame that the ideal pulses carry along.

`static` is a constant Hamiltonian that is part of the ideal evolution, such as a known detuning. It is given as
H T in the Pauli basis, so that everything here is in fractions of the time T.
"""

import functools

import numpy as np

from bayesqns.control.pauli import PauliBasis
from bayesqns.control.products import Products
from bayesqns.control.sequence import Sequence, running_product
from bayesqns.control.shapes import Shape
from bayesqns.control.trace import Trace

CONTROL = "control"

# Control noise acts on an instantaneous pulse as on one that lasts this fraction of the time.
BRIEF = 1e-5
_RADIANS_PER_PIECE = 40


def control_matrix(sequence: Sequence, coupling: np.ndarray | str, static: np.ndarray | None = None) -> Trace:
    """y_u(t) in U0(t)^dagger A U0(t) = sum_u y_u(t) P_u.

    A is the operator `coupling`, or the control Hamiltonian itself if that is "control".
    """
    basis = sequence.basis
    static = np.zeros(basis.size) if static is None else static
    is_control = isinstance(coupling, str)
    edges, rotations = idles_and_pulses(_widened(sequence) if is_control else sequence)
    lengths = np.diff(edges)
    kinds, kind_of = np.unique(np.c_[rotations, lengths.round(14) * static.any()], axis=0, return_inverse=True)
    operator = None if is_control else tuple(coupling)
    local = [_local_matrix(basis, tuple(k[:-1]), sequence.shape, tuple(static * k[-1]), operator) for k in kinds]
    before = running_product(np.array([transfer for _, transfer in local])[kind_of])

    pieces = np.array([len(trace.coefficients) for trace, _ in local])[kind_of] * (lengths > 0)
    first = np.cumsum(pieces) - pieces
    used = np.unique(kind_of[lengths > 0])
    starts = np.zeros(pieces.sum())
    coefficients = np.zeros((pieces.sum(), max(local[k][0].terms for k in used), basis.size))
    for kind in used:
        trace = local[kind][0]
        steps = np.flatnonzero((kind_of == kind) & (lengths > 0))
        segments = first[steps, None] + np.arange(len(trace.coefficients))
        starts[segments] = edges[steps, None] + lengths[steps, None] * trace.edges[:-1]
        height = 1 / lengths[steps, None, None, None] if is_control else 1.0
        coefficients[segments, : trace.terms] = trace.coefficients @ before[steps, None] * height
    return Trace(np.r_[starts, 1.0], coefficients, -1 if is_control else 0)


def ideal_transfer(sequence: Sequence, statics: np.ndarray) -> np.ndarray:
    """The noise-free Pauli transfer matrix of the sequence under each of `statics` [n, u]."""
    basis = sequence.basis
    if not statics.any():
        return np.broadcast_to(sequence.ideal, (len(statics), basis.size, basis.size))
    edges, rotations = idles_and_pulses(sequence)
    kinds, kind_of = np.unique(np.c_[rotations, np.diff(edges).round(14)], axis=0, return_inverse=True)
    ends = np.array([_evolve(basis, k[:-1], sequence.shape, statics * k[-1], np.ones(1))[0] for k in kinds])
    return basis.transfer(Products.of(kind_of.reshape(1, -1))(ends, np)[0])


def idles_and_pulses(sequence: Sequence) -> tuple[np.ndarray, np.ndarray]:
    """The edges and rotations of idles and pulses in turn, beginning and ending with an idle."""
    bounds = np.c_[sequence.centres - sequence.widths / 2, sequence.centres + sequence.widths / 2]
    edges = np.maximum.accumulate(np.clip(np.r_[0.0, bounds.ravel(), 1.0], 0, 1))
    # Close the slivers that rounding leaves between pulses that touch.
    edges[edges > 1 - 1e-12] = 1.0
    edges = np.maximum.accumulate(np.where(np.r_[True, np.diff(edges) > 1e-12], edges, 0.0))
    rotations = np.zeros((len(edges) - 1, sequence.basis.size))
    rotations[1::2] = sequence.rotations
    return edges, rotations


def _widened(sequence: Sequence) -> Sequence:
    """The sequence with its instantaneous pulses made brief, and moved just enough to stay apart."""
    if sequence.widths.all():
        return sequence
    widths = np.where(sequence.widths > 0, sequence.widths, BRIEF)
    widths = widths / max(widths.sum(), 1.0)
    packed = np.cumsum(widths) - widths / 2
    slack = np.clip(np.maximum.accumulate(sequence.centres - packed), 0, max(1 - widths.sum(), 0))
    return Sequence(packed + slack, widths, sequence.rotations, sequence.shape)


@functools.lru_cache(maxsize=2048)
def _local_matrix(
    basis: PauliBasis, rotation: tuple, shape: Shape, static: tuple, operator: tuple | None
) -> tuple[Trace, np.ndarray]:
    """The control matrix within one step, from the step's own start, and the step's transfer matrix."""
    turn, drift = np.array(rotation), np.array(static)

    def values(x: np.ndarray) -> np.ndarray:
        unitaries = _evolve(basis, turn, shape, drift[None], x)[:, 0]
        lab = shape.height(x)[:, None] * turn / 2 if operator is None else np.array(operator)
        toggled = unitaries.conj().swapaxes(-1, -2) @ basis.matrix(lab) @ unitaries
        return (toggled.reshape(len(x), -1) @ basis.matrices.reshape(basis.size, -1).conj().T).real / basis.dimension

    parts = shape.smooth_parts if turn.any() else 1
    pieces = parts * int(1 + np.abs(turn).sum() * shape.peak / _RADIANS_PER_PIECE / parts)
    return Trace.fit(values, pieces), basis.transfer(_evolve(basis, turn, shape, drift[None], np.ones(1))[0, 0])


def _evolve(basis: PauliBasis, rotation: np.ndarray, shape: Shape, statics: np.ndarray, x: np.ndarray) -> np.ndarray:
    """The unitaries [x, n] from a step's start to the ascending fractions x of it, under each of `statics` [n, u]."""

    def generator(start: np.ndarray, end: np.ndarray) -> np.ndarray:
        area = shape.area(end) - shape.area(start)
        return area[:, None, None] * rotation + 2 * (end - start)[:, None, None] * statics

    if shape.name == "square" or not statics.any() or not rotation.any():
        return basis.unitary(generator(np.zeros_like(x), x))
    # Fourth-order Magnus steps. Dense output is fitted by polynomials, which needs the finer ones.
    radians = np.abs(rotation).sum() * shape.peak + 2 * np.abs(statics).sum(axis=1).max()
    grid = np.union1d(np.linspace(0, 1, int((8 + radians) * (8 if len(x) == 1 else 40))), x)
    start, end = grid[:-1], grid[1:]
    spread = (end - start) / np.sqrt(12)
    rise = shape.height((start + end) / 2 + spread) - shape.height((start + end) / 2 - spread)
    commutator = statics @ np.tensordot(rotation, basis.generators, 1).T
    correction = (np.sqrt(3) / 12 * (end - start) ** 2 * rise)[:, None, None] * commutator
    return running_product(basis.unitary(generator(start, end) + correction))[np.searchsorted(grid, x)]
