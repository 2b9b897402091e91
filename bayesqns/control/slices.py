"""A sequence cut into short slices of constant drive."""

from typing import NamedTuple

import numpy as np

from bayesqns.control.sequence import Sequence
from bayesqns.control.trace import merge_edges

RADIANS_PER_SLICE = 0.25


class Slices(NamedTuple):
    """In time order: their `lengths` as fractions of the time, their `middles`, and the `rotations` that they make."""

    lengths: np.ndarray
    middles: np.ndarray
    rotations: np.ndarray

    @classmethod
    def of(cls, sequence: Sequence, even: float, radians: float = RADIANS_PER_SLICE) -> "Slices":
        """Cut at every 1 / `even` of the time, and within the pulses so that none turns through over `radians`."""
        parts = pulse_parts(sequence, radians)
        starts = sequence.centres - sequence.widths / 2
        # A pulse that the equal parts cut finely enough needs only its ends.
        cuts = np.where(sequence.widths * even >= parts, 1, parts)
        within = (start + width * np.linspace(0, 1, n + 1) for start, width, n in zip(starts, sequence.widths, cuts))
        edges = merge_edges([np.arange(0, 1 - 1e-12, 1 / even), np.ones(1), *within])
        finite = sequence.widths > 0
        driven = Sequence(sequence.centres[finite], sequence.widths[finite], sequence.rotations[finite], sequence.shape)
        sudden = np.repeat(np.flatnonzero(~finite), parts[~finite])
        middles = np.r_[(edges[1:] + edges[:-1]) / 2, sequence.centres[sudden]]
        lengths = np.r_[np.diff(edges), np.zeros(len(sudden))]
        rotations = np.vstack([driven.rotations_between(edges), sequence.rotations[sudden] / parts[sudden, None]])
        order = np.argsort(middles, kind="stable")
        return cls(lengths[order], middles[order], rotations[order])

    def cells(self, count: float) -> np.ndarray:
        """In which part of the time each slice lies, if the parts are 1 / `count` long."""
        return np.clip((self.middles * count).astype(int), 0, int(np.ceil(count)) - 1)


def pulse_parts(sequence: Sequence, radians: float = RADIANS_PER_SLICE) -> np.ndarray:
    """Into how many slices each pulse must be cut."""
    return 1 + (np.abs(sequence.rotations).sum(axis=1) * sequence.shape.peak / radians).astype(int)
