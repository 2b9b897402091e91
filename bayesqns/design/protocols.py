"""Fixed protocols that determine a frame's CA-spectra, as rows of a plan."""

import itertools
from collections.abc import Iterable

import numpy as np

from bayesqns.control.sequence import walsh_signs
from bayesqns.errors import InputError

MAX_WINDOWS = 64

Row = dict[str, object]


def row(pulses: Iterable[tuple[str, float, float]], prepare: str, measure: str) -> Row:
    """One setting, from triples of an axis, degrees and a centre."""
    words = [f"{axis}:{degrees:.12g}@{centre:.12g}" for axis, degrees, centre in sorted(pulses, key=lambda p: p[2])]
    return {"pulses": " ".join(words) or "none", "prepare": prepare, "measure": measure}


def flips(signs: np.ndarray, first: int, windows: int) -> list[tuple[str, float, float]]:
    """The pi pulses that give these signs to consecutive windows, beginning at window `first`."""
    return [("x", 180.0, (first + k + 1) / windows) for k in np.flatnonzero(np.diff(signs))]


def walsh(windows: int) -> list[Row]:
    """The paper's protocol: each Walsh function on z, and each pair as their half sum on z and half difference on x."""
    _check(windows)
    if windows & (windows - 1):
        raise InputError(f"the walsh protocol needs a power of two as its windows, not {windows}.")
    signs = [walsh_signs(n, windows) for n in range(windows)]
    rows = [row(flips(w, 0, windows), "x", "x") for w in signs]
    for first, second in itertools.combinations(signs, 2):
        angles = np.degrees(np.arctan2(second - first, first + second))
        steps = (np.diff(np.r_[angles, 0.0]) + 90) % 360 - 90
        pulses = [("y", step, (k + 1) / windows) for k, step in enumerate(steps) if step]
        rows += [
            row(pulses, *setting)
            for setting in (("x", "x"), ("x", "z"), ("z", "x"), ("z", "z"), ("y", "y"), ("y-", "y"))
        ]
    return rows


def finite_pulses() -> list[Row]:
    """The paper's protocol for two pulses: four axes, five angles for each pulse, and all nine settings."""
    axes = ("y", "1/1/0", "1/0/1", f"0/1/{np.sqrt(2):.12g}")
    angles = (0.0, 180.0, 180 * 64 / 35, 306.0, 360.0)
    return [
        row([(axis, first, 0.25), (axis, second, 0.75)], prepare, measure)
        for axis, first, second, prepare, measure in itertools.product(axes, angles, angles, "xyz", "xyz")
    ]


def low_branching(windows: int) -> list[Row]:
    """The same spectra as `walsh`, with at most two pulses a row that are not pi pulses, so the likelihood is exact.

    The qubit waits along z, is coherent for a block of windows, and is stored along z again. The decay of the blocks
    gives Re S. The phase that one window gains, while pi pulses flip the waiting qubit, gives Im S.
    """
    _check(windows)

    def block(start: int, signs: np.ndarray, waiting: list, phase: bool) -> Row:
        end = start + len(signs)
        opening = [("y", 90.0, start / windows)] if start else []
        closing = [("x" if phase else "y", 90.0, end / windows)] if end < windows else []
        pulses = [*waiting, *opening, *flips(signs, start, windows), *closing]
        return row(pulses, "z" if start else "x", "z" if closing else "y" if phase else "x")

    rows = []
    for start, end in itertools.combinations(range(windows + 1), 2):
        # Alternating signs keep some signal where slow noise has wiped out the plain block.
        patterns = [np.ones(end - start), (-1.0) ** np.arange(end - start)][: 1 + (end - start > 1)]
        rows += [block(start, signs, [], phase=False) for signs in patterns]
    for start in range(1, windows):
        rows += [block(start, np.ones(1), [("x", 180.0, k / windows)] * bool(k), phase=True) for k in range(start)]
    return rows


def _check(windows: int) -> None:
    if not 1 <= windows <= MAX_WINDOWS:
        raise InputError(f"windows is {windows}. It must be from 1 to {MAX_WINDOWS}.")
