"""Calibration rows at the end of a sweep, which many programs save under made-up delays."""

import dataclasses
from collections.abc import Iterator

import numpy as np
from scipy import special

from bayesqns.control.curves import CALIBRATIONS, FINAL_PHASE, VIRTUAL_DETUNING
from bayesqns.errors import Caution, InputError, option
from bayesqns.io.tables.complex_signals import has_quadratures
from bayesqns.io.tables.grid import Rows, distinct
from bayesqns.io.tables.options import CALIBRATION_LAYOUTS

# The counts of rows that are tried, in this order: the end of a longer layout could pass for a later one.
_TRIED = (4, 2, 6, 3)
_LEAST_REAL_ROWS, _MOST_REAL_ROWS, _MOST_SWEEPS = 6, 150, 200
# By how likely calibrations are in a format: the chance of so large a jump below which the rows are taken for them, and
# below which they are left out as doubtful.
_LEVELS = {"usually": (0.05, 1.0), "maybe": (0.003, 0.03)}
_CERTAIN = 1e-4
# How far a curve may pass the calibrations' levels, as a share of the distance between them.
_MARGIN = 0.25


@dataclasses.dataclass(frozen=True)
class _Ending:
    """A reading of a sweep's last `count` rows: whether they `fit` the levels of 0 and 1, and the `chance` that the
    curve itself would jump as they do."""

    count: int
    fit: bool
    chance: float


def with_calibrations(rows: Rows, stated: int | None, likelihood: str, remarks: list[str]) -> Rows:
    """The rows with their calibrations marked: the `stated` count in each sweep, or those that the signals show."""
    states, signal = np.full(len(rows.origins), ""), _signal(rows)
    if signal is None or stated == 0 or (stated is None and likelihood == "never"):
        return rows
    counts = []
    for sweep in _sweeps(rows):
        layout = _layout(rows, signal, sweep, likelihood) if stated is None else CALIBRATION_LAYOUTS[stated]
        if len(layout) >= len(sweep):
            raise InputError(f"{rows.origins[sweep[0]]}: this sweep has no rows besides {len(layout)} calibrations.")
        states[sweep[len(sweep) - len(layout) :]] = list(layout)
        counts.append(layout)
    remarks += [_remark(layout, stated is not None) for layout in dict.fromkeys(counts)]
    frame, is_calibration = rows.frame.copy(), np.isin(states, ["0", "1"])
    if is_calibration.any():
        frame["sequence"] = np.where(is_calibration, np.char.add("cal", states), rows.get("sequence", ""))
    for heading in frame.columns.intersection(["time [s]", "n_pulses", FINAL_PHASE, VIRTUAL_DETUNING]):
        frame.loc[is_calibration, heading] = 0.0
    for heading in frame.columns.intersection(["pulses", "prepare", "measure"]):
        frame.loc[is_calibration, heading] = ""
    return dataclasses.replace(rows, frame=frame).take(np.flatnonzero(is_calibration | (states == "")))


def suspicions(rows: Rows, remarks: list[str]) -> list[Caution]:
    """A warning if a plain table's sweeps end in what look like unmarked calibrations."""
    signal, names = _signal(rows), rows.get("sequence", "")
    if signal is None or np.isin(names, CALIBRATIONS).any():
        return []
    sweeps = [sweep for sweep in _sweeps(rows) if len(sweep) >= _LEAST_REAL_ROWS + 2]
    if len(sweeps) > _MOST_SWEEPS:
        remarks.append(f"only the first {_MOST_SWEEPS} sweeps were searched for unmarked calibration rows")
    for sweep in sweeps[:_MOST_SWEEPS]:
        for ending in _endings(signal[sweep], names[sweep[0]], (4, 2)):
            if ending.fit and ending.chance < _CERTAIN:
                message = (
                    f"{rows.origins[sweep[-ending.count]]}: the last {ending.count} rows of this sweep look like "
                    "calibrations of 0 and 1, and would spoil a fit as delays. If they are, write cal0 and cal1 "
                    f"as their sequence, or pass {option('calibration_rows', ending.count)}. If not, pass "
                    f"{option('calibration_rows', 0)}."
                )
                return [Caution("calibration_rows", message)]
    return []


def _remark(layout: str, is_stated: bool) -> str:
    if not layout:
        return "the last rows go on with the curve, so they are delays"
    if "?" in layout:
        return (
            f"the last {len(layout)} rows are left out, since they may be calibrations or delays; say which with "
            f"{option('calibration_rows', len(layout))} or {option('calibration_rows', 0)}"
        )
    found = f"the last {len(layout)} rows are calibrations of {', '.join(layout)}"
    found += "" if is_stated else ", by their signals"
    return found + (", and those of 2 are left out" if "2" in layout else "")


def _signal(rows: Rows) -> np.ndarray | None:
    frame = rows.frame
    if "bits" in frame:
        return None
    if "ones" in frame and "shots" in frame:
        return rows.get("ones", np.nan) / rows.get("shots", np.nan).clip(1)
    if "signal" in frame:
        return rows.get("signal", np.nan)
    return rows.get("i", np.nan) + 1j * rows.get("q", np.nan) if has_quadratures(frame) else None


def _sweeps(rows: Rows) -> Iterator[np.ndarray]:
    """The rows that differ only in time, in their order. A new sweep begins where the time returns to its start."""
    varying = ["time [s]", FINAL_PHASE, "ones", "shots", "signal", "sigma", *"iq" * has_quadratures(rows.frame)]
    labels = [rows.frame[heading].astype(str).to_numpy() for heading in rows.frame if heading not in varying]
    # A column such as a time stamp differs in every row, and parts nothing.
    codes = distinct(np.zeros(len(rows.origins)), *(own for own in labels if 4 * len(set(own)) <= len(own)))[1]
    order, times = np.argsort(codes, kind="stable"), rows.get("time [s]", 0.0)
    for own in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1):
        restarts = np.flatnonzero((times[own[1:]] == times[own[0]]) & (np.diff(times[own]) != 0)) + 1
        # Calibrations may themselves be saved at the first time.
        yield from np.split(own, restarts[restarts < len(own) - max(_TRIED)])


def _layout(rows: Rows, signal: np.ndarray, sweep: np.ndarray, likelihood: str) -> str:
    """The states of a sweep's last rows, with ? for those in doubt."""
    marked, doubted = _LEVELS[likelihood]
    endings = list(_endings(signal[sweep], rows.get("sequence", "")[sweep[0]], _TRIED))
    usual = next((ending for ending in endings if ending.count == (4 if likelihood == "usually" else 2)), None)
    for ending in endings:
        if ending.fit and ending.chance < (marked if ending is usual else _CERTAIN):
            return CALIBRATION_LAYOUTS[ending.count]
    if usual is None:
        return "????" if likelihood == "usually" and len(sweep) > 4 else ""
    return "?" * usual.count if usual.chance <= (doubted if usual.fit else _CERTAIN) else ""


def _endings(signal: np.ndarray, sequence: str, counts: tuple[int, ...]) -> Iterator[_Ending]:
    for count in counts:
        if len(signal) - count < _LEAST_REAL_ROWS or not np.abs(signal).max() < 1e100:
            continue
        states = np.array(list(CALIBRATION_LAYOUTS[count]))
        curve, last = signal[:-count], signal[-count:][states != "2"]
        zero, one = (part.mean() for part in np.split(last, 2))
        # The scale on which the calibrations would be 0 and 1.
        span = (one - zero) or np.ptp(signal.real) or 1.0
        curve, last = (curve - zero) / span, (last - zero) / span
        line = np.exp(-0.5j * np.angle(np.sum((np.r_[curve, last] - curve.mean()) ** 2)))
        chance, noise = _jump((curve[-_MOST_REAL_ROWS:] * line).real, (last * line).real)
        yield _Ending(count, one != zero and _fits_levels(curve, last, noise, sequence), chance)


def _jump(curve: np.ndarray, last: np.ndarray) -> tuple[float, float]:
    """The chance that a curve's next values lie as far off as `last`, and the sd of its noise.

    Decays and fringes obey a linear recurrence, so each later value is regressed on the few before it.
    """
    order = int(np.clip((len(curve) - len(last)) // 5, 1, 10))
    windows = np.lib.stride_tricks.sliding_window_view(curve, order)
    design = np.column_stack([windows, np.ones(len(windows))])
    squares, noises = [], []
    for ahead, value in enumerate(last, 1):
        known, targets = design[:-ahead], curve[order + ahead - 1 :]
        inverse, freedom = np.linalg.pinv(known), max(len(known) - order - 1, 1)
        variance = max(
            np.sum((targets - known @ (inverse @ targets)) ** 2) / freedom, (1e-3 * np.ptp(curve)) ** 2, 1e-30
        )
        weights = design[-1] @ inverse
        squares.append((value - weights @ targets) ** 2 / variance / (1 + weights @ weights))
        noises.append(np.sqrt(variance))
    return float(special.fdtrc(len(last), freedom, np.mean(squares))), float(min(noises))


def _fits_levels(curve: np.ndarray, last: np.ndarray, noise: float, sequence: str) -> bool:
    """Whether 0 and 1 can be the two ends of the scale on which the curve lies."""
    slack = _MARGIN + 2 * min(noise, _MARGIN)
    pairs_agree = np.abs(last - np.repeat([0, 1], len(last) // 2)).max() < slack / 2
    lies_between = np.quantile(np.abs(curve.real - 0.5), 0.95) < 0.5 + slack and np.median(np.abs(curve.imag)) < slack
    start = np.abs(curve.real[:2] - 0.5).max()
    reaches_an_end = start > 0.5 - slack or np.ptp(curve.real) > 0.5
    # Only T1 carries the signal from one end to the other for good; dephasing leaves it in the middle.
    late = curve.real[-max(len(curve) // 3, 1) :].mean()
    crosses = (late - 0.5) * np.sign(0.5 - curve.real[0]) > 0.35
    return bool(pairs_agree and lies_between and reaches_an_end and not (crosses and sequence not in ("t1", "ramsey")))
