"""Complex signals, I + iQ. A qubit moves them along one line, so one number a row holds all that they say of it."""

import numpy as np


def principal_angles(iq: np.ndarray, curves: np.ndarray) -> np.ndarray:
    """For each row, the angle of the line that its curve's signals lie nearest: arg sum (z - mean z)^2 / 2."""
    index = np.unique(curves, return_inverse=True)[1]

    def sums(values: np.ndarray) -> np.ndarray:
        return np.bincount(index, values.real) + 1j * np.bincount(index, values.imag)

    centred = iq - (sums(iq) / np.bincount(index))[index]
    return np.angle(sums(centred**2))[index] / 2


def turned(iq: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """The signals seen from their lines: the real part lies along each line, and the imaginary part across it."""
    return iq * np.exp(-1j * angles)
