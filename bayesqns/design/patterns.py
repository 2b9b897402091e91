"""The phases of trains of pi pulses that leave any state as it was, and in which errors of the pulses cancel."""

import numpy as np

_XY8 = np.pi / 2 * np.array([0, 1, 0, 1, 1, 0, 1, 0])
_KNILL = np.radians([30, 0, 90, 0, 30])
_XY4, _XY16 = _XY8[:4], np.r_[_XY8, _XY8 + np.pi]
_KDD = np.add.outer(_XY4, _KNILL).ravel()


def patterns(count: int) -> list[np.ndarray]:
    """The distinct ones for an even count of pulses, in radians. Those that are usually best come first."""
    blocks = [_XY16, _XY8, universally_robust(count), _KDD, _XY4, universally_robust(6)]
    found = [np.resize(block, count) for block in (*blocks, np.array([0, np.pi])) if count % len(block) == 0]
    turns = np.round(np.mod(found, 2 * np.pi), 9) % np.round(2 * np.pi, 9)
    return [found[i] for i in sorted(np.unique(turns, axis=0, return_index=True)[1])]


def universally_robust(count: int) -> np.ndarray:
    """The pattern of Genov, Schraft, Vitanov and Halfmann, whose errors cancel to half as many orders as it has pulses.

    Pulse k = 0, 1, ... has the phase k (k + 1) step / 2.
    """
    quarters, k = count // 4, np.arange(count)
    if count == 2:
        return np.array([0, np.pi])
    step = np.pi / quarters if count % 4 == 0 else 2 * quarters * np.pi / (2 * quarters + 1)
    return np.mod(k * (k + 1) / 2 * step, 2 * np.pi)
