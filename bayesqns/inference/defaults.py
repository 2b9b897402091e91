"""What a fit assumes where a model leaves the measurement open: the scale and scatter of each curve, and T1."""

import dataclasses
from typing import Any

import numpy as np

from bayesqns.control import curves as lab
from bayesqns.control.quadratures import principal_angles, turned
from bayesqns.control.table import Table
from bayesqns.dynamics.model import Model
from bayesqns.dynamics.readout import MAX_CURVES, Readout
from bayesqns.noise.base import Sum
from bayesqns.parameters.priors import Prior

# The priors on contrast and offset are this many times as wide as the curve's largest signal or its range. A record
# that ends early shows only a part of its contrast, so a narrower prior would decide its decay time.
_SCALE_WIDTH = 3.0
# A known offset may be off by this share of the largest signal beyond it, since pulses are not perfect.
_KNOWN_OFFSET_WIDTH = 0.01
# A signal that is larger than this many times its range is so because of its offset.
_MOST_HIDDEN = 30.0
# Signals that never reach the first size, or pass the second by far, cannot be expectation values as they stand.
_LEAST_EXPECTATION, _GREATEST_EXPECTATION = 0.05, 1.5


def completed(model: Model, table: Table) -> tuple[Model, list[str]]:
    """The model with all that the table's way of measuring needs, and sentences on what was added."""
    notes: list[str] = []
    qubit = model.qubit
    if qubit.t1 is None and (is_t1 := (lab.texts(table, "sequence") == "t1") & (table.times > 0)).any():
        prior = t1_prior(table.times[is_t1])
        qubit = dataclasses.replace(qubit, t1=prior if table.basis.qubits == 1 else [prior] * table.basis.qubits)
        notes.append("The table has T1 rows and the model has no qubit.t1, so it is inferred.")
    has_free_scale = _has_free_scale(model.readout, table)
    readout = _with_own_curves(model.readout, table, has_free_scale, notes).resolved(table)
    if table.iq is not None:
        readout = _with_angles(readout, table, notes)
        table = readout.aligned(table)
    if has_free_scale:
        readout = _with_free_scale(readout, table, notes)
    if table.signal is not None and table.sigma is None and readout.scatter is None:
        readout = _with_scatter(readout, table, notes)
    return Model(Sum(model.noise), qubit, readout), notes


def t1_prior(times: np.ndarray) -> dict[str, list[float]]:
    """From a decay that is over by the first row to one that the last can hardly see."""
    return {"loguniform": [times.min() / 5, 300 * times.max()]}


def _has_free_scale(readout: Readout, table: Table) -> bool:
    """Whether contrast and offset come from the table: if the model says so, or is silent on raw signals."""
    if table.signal is None:
        return False
    if readout.scale == "free":
        return True
    if readout.contrast is not None or readout.offset is not None:
        return False
    errors = 0.0 if table.sigma is None else 5 * table.sigma
    is_too_large = (np.abs(table.signal) - errors).max() > _GREATEST_EXPECTATION
    is_too_small = np.abs(table.signal).max() < _LEAST_EXPECTATION and np.abs(table.ideal()).min() > 0.5
    has_curves = len(set(lab.texts(table, "curve"))) > 1 or lab.KNOWN_OFFSET in table.columns
    return bool(table.iq is not None or lab.is_calibration(table).any() or has_curves or is_too_large or is_too_small)


def _with_own_curves(readout: Readout, table: Table, has_free_scale: bool, notes: list[str]) -> Readout:
    """Give each of the table's curves a copy of the priors that set its scale."""
    labels = lab.curve_labels(table)
    curves = tuple(map(str, dict.fromkeys(lab.split_curves(table, labels) if readout.split else labels)))
    has_lists = any(isinstance(getattr(readout, key), tuple) for key in readout.specs() if key != "phase")
    if readout.per or readout.curves or has_lists or table.joint is not None or len(curves) == 1:
        return readout
    keys = ["contrast", "offset"]
    if table.signal is not None:
        keys += ["scatter"] if has_free_scale or isinstance(readout.contrast, Prior) else []
    elif readout.scale == "free":
        keys += ["p01", "p10"]
    priors = {key: getattr(readout, key) for key in keys if isinstance(getattr(readout, key), Prior)}
    if not priors and not has_free_scale:
        return readout
    if len(curves) > MAX_CURVES:
        notes.append(f"The table has more than {MAX_CURVES} curves, so they all share one scale.")
        return readout
    listed = ", ".join(map(repr, curves[:6])) + (", ..." if len(curves) > 6 else "")
    notes.append(f"Each curve has a readout of its own. The names without a number, then _2, ... are for {listed}.")
    copies: dict[str, Any] = {key: (prior,) * len(curves) for key, prior in priors.items()}
    return dataclasses.replace(readout, curves=curves, **copies)


def _with_angles(readout: Readout, table: Table, notes: list[str]) -> Readout:
    assert table.iq is not None
    if readout.angle is None:
        angles = principal_angles(table.iq, readout.curve_names(table))
        readout = dataclasses.replace(readout, angle=_each_curve(readout, table, angles, lambda own: own[0]))
        notes.append("Each curve's complex signals are taken along the line that they lie nearest.")
    if readout.quadrature is None:
        across = turned(table.iq, readout.of_rows("angle", readout.curve_index(table), xp=np)).imag
        readout = dataclasses.replace(readout, quadrature=_each_curve(readout, table, across, np.mean))
    return readout


def _with_free_scale(readout: Readout, table: Table, notes: list[str]) -> Readout:
    def width(signal: np.ndarray) -> float:
        reach = np.ptp(signal) or np.abs(signal).max() or 1.0
        return _SCALE_WIDTH * float(np.clip(np.abs(signal).max(), reach, _MOST_HIDDEN * reach))

    def offset_near_known(rows: np.ndarray) -> dict[str, list[float]]:
        signal, known = rows.T
        if np.isnan(known).any():
            return priors["offset"](signal)
        return {"normal": [float(known.mean()), _KNOWN_OFFSET_WIDTH * float(np.abs(signal - known).max() or 1.0)]}

    priors = {
        "contrast": lambda signal: {"normal": [0.0, width(signal)]},
        "offset": lambda signal: {"normal": [float(signal.mean()), width(signal)]},
    }
    changes = {key: _each_curve(readout, table, table.signal, p) for key, p in priors.items() if not _has(readout, key)}
    if "offset" in changes and table.iq is None and (known := lab.known_offsets(table)) is not None:
        changes["offset"] = _each_curve(readout, table, np.c_[table.signal, known], offset_near_known)
    # Readout errors only scale and shift a signal, so they could not be told from a free contrast and offset.
    changes |= {key: None for key in ("p01", "p10") if isinstance(getattr(readout, key), Prior)}
    notes.append("The signals may have any scale, sign and offset, which are inferred.")
    return dataclasses.replace(readout, **changes)


def _with_scatter(readout: Readout, table: Table, notes: list[str]) -> Readout:
    # With a free scale nothing is exact, so rows that are free of noise should not drive the scatter to rounding.
    least = 1e-4 if readout.scale == "free" else 1e-6

    def prior(signal: Any) -> dict[str, list[float]]:
        size = float(np.ptp(signal) or np.abs(signal).max() or 1.0)
        return {"loguniform": [least * size, 2 * size]}

    if readout.per or not readout.curves:
        notes.append("The table has no error bars, so one scatter for all rows is inferred as readout.scatter.")
        return dataclasses.replace(readout, scatter=prior(table.signal))
    notes.append("The table has no error bars, so each curve's scatter is inferred as readout.scatter.")
    return dataclasses.replace(readout, scatter=_each_curve(readout, table, table.signal, prior))


def _has(readout: Readout, key: str) -> bool:
    return getattr(readout, key) is not None


def _each_curve(readout: Readout, table: Table, values: Any, function: Any) -> Any:
    """`function` of each curve's values, as a list; or of all of them, if there are no curves."""
    curve = readout.curve_index(table)
    if curve is None:
        return function(values)
    return tuple(function(values[curve == i] if (curve == i).any() else values) for i in range(len(readout.curves)))
