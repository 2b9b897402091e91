"""Complex signals, I + iQ. A qubit moves them along one line, so one number a row holds all that they say of it."""

import numpy as np


def principal_angles(iq: np.ndarray, curves: np.ndarray) -> np.ndarray:
    """For each row, the angle of the line that its curve's signals lie nearest: arg sum (z - mean z)^2 / 2."""
    _, curve_of = np.unique(curves, return_inverse=True)

    def curve_sums(values: np.ndarray) -> np.ndarray:
        return np.bincount(curve_of, values.real) + 1j * np.bincount(curve_of, values.imag)

    means = curve_sums(iq) / np.bincount(curve_of)
    centred = iq - means[curve_of]
    return np.angle(curve_sums(centred**2))[curve_of] / 2


def turned(iq: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """The signals seen from their lines: the real part lies along each line, and the imaginary part across it."""
    return iq * np.exp(-1j * angles)
