"""Single shots and repeats, as one row for each setting."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from bayesqns.control.quadratures import principal_angles
from bayesqns.errors import InputError, option
from bayesqns.io.formats.contents import Array
from bayesqns.io.tables.grid import check_size

# A row's own variance is pooled with its curve's, which counts as this many repeats. A few repeats say little alone.
_POOLED_REPEATS = 30
# An error below this share of the largest mean is rounding: the repeats were copies.
_NEGLIGIBLE_ERROR = 1e-12
# Residuals are smooth, and so not noise, if neighbours correlate more than this, over at least so many points.
_SMOOTH_CORRELATION = 0.7
_LEAST_POINTS = 6
# An unnamed axis up to this long may as well hold quadratures, references or qubits as repeats.
_SHORT_AXIS = 4


def is_unnamed(dim: str) -> bool:
    """Whether an axis has only the name that a library makes up."""
    return re.fullmatch(r"(phony_)?dim_?\d+", dim) is not None


def merge_repeats(
    settings: dict[str, np.ndarray], name: str, values: np.ndarray, largest: Array, remarks: list[str]
) -> dict[str, np.ndarray] | None:
    """The columns with a row for each distinct setting; None unless most of them are repeated.

    The `settings`, and the `values` of the outcome `name`, broadcast to the shape of `largest`.
    """
    values = np.broadcast_to(values, largest.shape)
    # These have length 1 along each axis on which no setting varies.
    compact_codes = _setting_codes(settings.values(), values.ndim)
    codes = np.broadcast_to(compact_codes, values.shape)
    repeats = np.bincount(codes.ravel(), ~np.isnan(values.ravel()))
    is_measured = repeats > 0
    are_bits = _are_bits(values)
    are_counts_already = name == "ones" and not are_bits
    if not is_measured.any() or np.median(repeats[is_measured]) < 2 or are_counts_already:
        return None

    check_size("it", len(repeats))
    _, firsts = np.unique(compact_codes, return_index=True)
    columns = {key: np.broadcast_to(setting, compact_codes.shape).ravel()[firsts] for key, setting in settings.items()}
    if are_bits:
        ones, shots = _tally(codes.ravel(), values.ravel())
        remarks.append(f"up to {repeats.max():.0f} single shots of each setting are counted")
        columns["ones"] = shots - ones if name == "p0" else ones
        columns["shots"] = shots
        return columns

    besides_time = [column for key, column in columns.items() if key != "time"]
    curves = np.broadcast_to(_setting_codes(besides_time, 1), len(firsts))
    means, errors = _average(codes.ravel(), values.ravel(), curves)
    for axis, size in enumerate(values.shape):
        is_averaged = compact_codes.shape[axis] < size
        has_no_name = not largest.dims or is_unnamed(largest.dims[axis])
        if is_averaged and has_no_name and _differ_beyond_noise(values - means[codes], axis):
            _doubt_repeats(name, axis, values.shape, remarks)
    remarks.append(f"up to {repeats.max():.0f} repeats of each setting are averaged, and give its error")
    columns[name] = means
    if (errors[is_measured] > _NEGLIGIBLE_ERROR * np.nanmax(np.abs(means))).all():
        columns["sigma"] = errors
    return columns


def _setting_codes(settings: Iterable[np.ndarray], ndim: int) -> np.ndarray:
    """The number of each distinct combination of values, in order of appearance. The arrays broadcast together."""
    codes = np.zeros((1,) * ndim, np.int64)
    for setting in settings:
        value_codes, values = pd.factorize(setting.ravel(), use_na_sentinel=False)
        combined = codes * len(values) + value_codes.reshape(setting.shape)
        renumbered, _ = pd.factorize(combined.ravel())
        codes = renumbered.reshape(combined.shape)
    return codes


def _are_bits(values: np.ndarray) -> bool:
    """Whether these are single shots that have been told apart."""
    return values.dtype.kind != "c" and bool(((values == 0) | (values == 1) | np.isnan(values)).all())


def _tally(codes: np.ndarray, bits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each setting's count of ones, and of shots. The ones are NaN where none was measured."""
    shots = np.bincount(codes, ~np.isnan(bits))
    ones = np.bincount(codes, bits == 1)
    return np.where(shots > 0, ones, np.nan), shots


def _average(codes: np.ndarray, values: np.ndarray, curves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each setting's mean and its standard error, given each value's setting and each setting's curve.

    For n repeats, in a curve whose settings have the pooled variance s^2,

        error^2 = variance / n,   variance = (sum of squared residuals + m s^2) / (n - 1 + m)

    with m = `_POOLED_REPEATS`. For complex values the residuals are those along the line of the curve's means.
    """
    is_measured = ~np.isnan(values)
    codes = codes[is_measured]
    values = values[is_measured]

    def sums(terms: np.ndarray) -> np.ndarray:
        return np.bincount(codes, terms, minlength=len(curves))

    counts = sums(np.ones(len(codes)))
    has_mean = counts > 0
    totals = sums(values.real) + 1j * sums(values.imag) if np.iscomplexobj(values) else sums(values)
    means = np.where(has_mean, totals / counts.clip(1), np.nan)

    angles = np.zeros(len(curves))
    angles[has_mean] = principal_angles(means[has_mean] + 0j, curves[has_mean])
    residuals = ((values - means[codes]) * np.exp(-1j * angles)[codes]).real
    squares = sums(residuals**2)
    freedom = (counts - 1).clip(0)
    curve_variances = np.bincount(curves, squares) / np.bincount(curves, freedom).clip(1)
    variances = (squares + _POOLED_REPEATS * curve_variances[curves]) / (freedom + _POOLED_REPEATS)
    return means, np.sqrt(variances / counts.clip(1))


def _differ_beyond_noise(residuals: np.ndarray, axis: int) -> bool:
    """Whether the slices along an axis depart from their mean smoothly, as repeats do not."""
    # [slice, point]
    slices = np.nan_to_num(np.moveaxis(residuals, axis, 0).reshape(residuals.shape[axis], -1))
    neighbour_products = np.vdot(slices[:, 1:], slices[:, :-1]).real
    squares = np.vdot(slices, slices).real
    correlation = neighbour_products / (squares or 1.0)
    return bool(correlation > _SMOOTH_CORRELATION and slices.shape[1] >= _LEAST_POINTS)


def _doubt_repeats(name: str, axis: int, shape: tuple[int, ...], remarks: list[str]) -> None:
    """Refuse to average over a short axis whose slices differ, and remark on a long one."""
    index = ", ".join("0" if k == axis else ":" for k in range(len(shape)))
    doubt = (
        f"the {shape[axis]} curves along axis {axis} differ by more than their noise. If they are not repeats, choose "
        f"one with {option('columns', {name: f'NAME[{index}]'})}, or name their qubits with "
        f"{option('columns', {'qubit': 'NAME'})}"
    )
    if shape[axis] <= _SHORT_AXIS:
        raise InputError(f"{doubt}.")
    remarks.append(doubt)
