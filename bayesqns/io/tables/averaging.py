"""Single shots and repeats, as one row for each setting."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from bayesqns.control.quadratures import principal_angles

# A row's own variance is pooled with its curve's, which counts as this many repeats. A few repeats say little alone.
_POOLED_REPEATS = 30


def setting_codes(settings: Iterable[np.ndarray], ndim: int) -> np.ndarray:
    """The number of each distinct combination of values, in order of appearance. The arrays broadcast together."""
    codes = np.zeros((1,) * ndim, np.int64)
    for values in settings:
        own, uniques = pd.factorize(values.ravel(), use_na_sentinel=False)
        codes = codes * len(uniques) + own.reshape(values.shape)
        codes = pd.factorize(codes.ravel())[0].reshape(codes.shape)
    return codes


def are_bits(values: np.ndarray) -> bool:
    """Whether these are single shots that have been told apart."""
    return values.dtype.kind != "c" and bool(((values == 0) | (values == 1) | np.isnan(values)).all())


def tally(codes: np.ndarray, bits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each setting's count of ones, and of shots. The ones are NaN where none was measured."""
    shots = np.bincount(codes, ~np.isnan(bits))
    return np.where(shots > 0, np.bincount(codes, bits == 1), np.nan), shots


def average(codes: np.ndarray, values: np.ndarray, curves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each setting's mean and its standard error, given each setting's curve.

    For complex values the error is that along the line on which the curve's means lie.
    """
    is_measured = ~np.isnan(values)
    codes, values = codes[is_measured], values[is_measured]

    def sums(terms: np.ndarray) -> np.ndarray:
        return np.bincount(codes, terms, minlength=len(curves))

    counts = sums(np.ones(len(codes)))
    present = counts > 0
    totals = sums(values.real) + 1j * sums(values.imag) if np.iscomplexobj(values) else sums(values)
    means = np.where(present, totals / counts.clip(1), np.nan)
    angles = np.zeros(len(curves))
    angles[present] = principal_angles(means[present] + 0j, curves[present])
    squares = sums(((values - means[codes]) * np.exp(-1j * angles)[codes]).real ** 2)
    freedom = (counts - 1).clip(0)
    pooled = (np.bincount(curves, squares) / np.bincount(curves, freedom).clip(1))[curves]
    variances = (squares + _POOLED_REPEATS * pooled) / (freedom + _POOLED_REPEATS)
    return means, np.sqrt(variances / counts.clip(1))


def differ_beyond_noise(codes: np.ndarray, values: np.ndarray, means: np.ndarray, axis: int) -> bool:
    """Whether the slices of `values` along an axis depart from their mean smoothly, as repeats do not."""
    residuals = np.nan_to_num(np.moveaxis(values - means[codes], axis, 0).reshape(values.shape[axis], -1))
    correlation = np.vdot(residuals[:, 1:], residuals[:, :-1]).real / (np.vdot(residuals, residuals).real or 1.0)
    return bool(correlation > 0.7 and residuals.shape[1] >= 6)
