"""The likely cause of a misfit: of the faults that real data have, the one whose pattern fits the residuals best."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bayesqns.control import curves as lab
from bayesqns.control.table import Table
from bayesqns.dynamics.model import Model
from bayesqns.units import FREQUENCY, readable

_LEAST_TONE_ROWS, _MOST_TONE_ROWS = 8, 400
_MOST_CURVES = 64
_MOSTLY = 0.85


class Tones(NamedTuple):
    """Orthonormal cosines and sines [2, frequency, row] on some rows, at `frequencies` in rad/s."""

    rows: np.ndarray
    frequencies: np.ndarray
    waves: np.ndarray

    def powers(self, residuals: np.ndarray) -> np.ndarray:
        """[..., frequency]: how much of the sum of squares each tone explains."""
        return np.sum([(residuals[..., self.rows] @ wave.T) ** 2 for wave in self.waves], axis=0)


def tone_basis(rows: np.ndarray, times: np.ndarray) -> Tones | None:
    """For a curve's first rows, up to the frequency that their mean step resolves. None for too few times."""
    rows = rows[:_MOST_TONE_ROWS]
    count = len(np.unique(times[rows]))
    if count < _LEAST_TONE_ROWS:
        return None
    frequencies = np.arange(2, 2 * count - 2) * np.pi / (2 * np.ptp(times[rows]))
    phases = np.outer(frequencies, times[rows])
    orthonormal = np.linalg.qr(np.stack([np.cos(phases), np.sin(phases)], axis=-1))[0]
    return Tones(rows, frequencies, np.moveaxis(orthonormal, -1, 0))


class _Pattern(NamedTuple):
    """A fault, the sum of squares that its pattern explains, and how many numbers it takes to do so."""

    advice: str
    explained: float
    freedom: float


def likely_cause(table: Table, model: Model, rows: dict[str, np.ndarray], is_default: bool) -> str:
    """Sentences on the cause and its remedy, given the model at its best values and the `rows` of a result."""
    residuals, count = rows["residual"], len(table)
    total = float(residuals @ residuals)

    def worth(pattern: _Pattern) -> float:
        """Half the gain in the Bayesian information criterion."""
        left = max(1 - pattern.explained / total, 1e-12)
        return float(-count * np.log(left) - pattern.freedom * np.log(count)) / 2

    if advice := _unstated_fringe(table):
        return advice
    patterns = [*_readout_faults(table, model, rows), *_noise_faults(table, model, rows, is_default)]
    best = max(patterns, key=worth)
    if worth(best) > 2:
        return best.advice
    if table.signal is not None and table.sigma is None:
        return (
            "No one pattern stands out, so the signal may have drifted while it was taken. Interleave or repeat rows."
        )
    return "The residuals show no pattern, so the error bars are likely too small. Give readout.scatter a prior."


def _unstated_fringe(table: Table) -> str | None:
    """Advice if a pulse train's signal is nearly all one fringe. A line can mimic that, so residuals hide it."""
    names, is_stated = lab.sequence_names(table), lab.can_show_fringe(table)
    for name, own in _sweeps(table):
        is_train = names[own[0]] != "" and len(table.sequences[own[0]]) > 0
        if is_train and not is_stated[own].any() and (tones := tone_basis(own, table.times)) is not None:
            swing = np.asarray(table.observed) - np.asarray(table.observed)[tones.rows].mean()
            frequency, explained = _strongest_tone(tones, swing, table.times)
            if explained > _MOSTLY * np.sum(swing[tones.rows] ** 2):
                return (
                    f"The signal of {name!r} oscillates at about {readable(frequency, FREQUENCY, digits=3)}. If the "
                    "last pulse's phase was swept, give that as virtual_detuning: until then its T2 is wrong."
                )
    return None


def _strongest_tone(tones: Tones, values: np.ndarray, times: np.ndarray) -> tuple[float, float]:
    """Its frequency, of three cycles or more; and the sum of squares that it explains under an envelope."""
    powers = np.where(tones.frequencies * np.ptp(times[tones.rows]) > 6 * np.pi, tones.powers(values), 0)
    peak = int(powers.argmax())
    beside = tones.waves[:, [max(peak - 3, 0), peak, min(peak + 3, len(powers) - 1)]]
    return float(tones.frequencies[peak]), _explained(values[tones.rows], *beside.reshape(6, -1)) * bool(powers.any())


def _explained(residuals: np.ndarray, *patterns: np.ndarray) -> float:
    design = np.array(patterns).T
    design = design / np.maximum(np.linalg.norm(design, axis=0), 1e-300)
    return float(((design @ np.linalg.lstsq(design, residuals, rcond=1e-8)[0]) ** 2).sum())


def _oscillates(swing: np.ndarray) -> bool:
    return bool(np.count_nonzero(np.diff(np.sign(swing))) > 2)


def _sweeps(table: Table) -> list[tuple[str, np.ndarray]]:
    """The longest curves that are not calibrations; or all the rows, if they form no curves."""
    is_calibration = lab.is_calibration(table)
    curves = [(name, rows) for name, rows in table.curves() if len(rows) > 4 and not is_calibration[rows[0]]]
    return sorted(curves, key=lambda curve: -len(curve[1]))[:_MOST_CURVES] or [("the table", np.argsort(table.times))]


def _readout_faults(table: Table, model: Model, rows: dict[str, np.ndarray]) -> Iterator[_Pattern]:
    residuals, signal, errors = rows["residual"], rows["q50"], rows["error"]
    squares = np.sort(residuals**2)[::-1]
    wild = int(np.clip((squares > 25 * np.median(squares)).sum(), 1, max(len(squares) // 20, 1)))
    advice = "A few rows lie far off while the rest fit: check or remove them, or give readout.outliers a prior."
    yield _Pattern(advice, squares[:wild].sum(), 2.5 * wild)

    if (is_calibration := lab.is_calibration(table)).any():
        advice = "The calibration rows do not match the ends of the curves: check their order, or leave them out."
        yield _Pattern(advice, (residuals[is_calibration] ** 2).sum(), min(is_calibration.sum(), 4))

    # A perfect readout cannot be bettered, so counts that swing further than the model have another cause.
    swings_further = residuals @ (signal / errors) > 0
    if model.readout.contrast is None and not (table.ones is not None and swings_further):
        key = 'scale = "free"' if table.ones is None else "priors on p01 and p10"
        advice = f"The signal's scale or offset is not the model's. Write {key} in the model's readout."
        yield _Pattern(advice, _explained(residuals, 1 / errors, signal / errors), 2)

    sweeps = _sweeps(table)
    if len(sweeps) > 1 and not model.readout.curves:
        advice = (
            "The curves seem to differ in scale or offset. Name them in a column `curve`, so that each has its own."
        )
        explained = sum(_explained(residuals[r], 1 / errors[r], signal[r] / errors[r]) for _, r in sweeps)
        yield _Pattern(advice, explained, 2 * len(sweeps))

    names = lab.sequence_names(table)
    for name, own in sweeps:
        swing, elapsed = signal[own] - signal[own].mean(), table.times[own] - table.times[own].mean()
        if _oscillates(swing):
            advice = f"The baseline of {name!r} drifts. Interleave its rows, or subtract a reference."
            yield _Pattern(advice, _explained(residuals[own], *(elapsed**k / errors[own] for k in range(3))), 3)
            advice = f"The fringe of {name!r} is distorted, as a magnitude's is. Give both i and q if you have them."
            yield _Pattern(advice, _explained(residuals[own], *(swing**k / errors[own] for k in (0, 2, 3))), 3)
            if model.readout.phase is None and names[own[0]] != "t1":
                slope = np.gradient(signal[own]) / errors[own]
                advice = f"The fringe of {name!r} does not start at its peak. Give readout.phase a prior."
                yield _Pattern(advice, _explained(residuals[own], slope, slope * elapsed), 2)


def _noise_faults(table: Table, model: Model, rows: dict[str, np.ndarray], is_default: bool) -> Iterator[_Pattern]:
    residuals, names, sweeps = rows["residual"], lab.sequence_names(table), _sweeps(table)
    bends, dips = {}, []
    for name, own in sweeps:
        # Over the rows' order, not their times, so that a logarithmic sweep is served as well as an even one.
        smooth = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(own)), 3).T
        swing = rows["q50"][own] - rows["q50"][own].mean()
        bends[name] = _explained(residuals[own], *(smooth * swing if _oscillates(swing) else smooth))
        if names[own[0]] == "t1":
            advice = f"The decay of {name!r} is not one exponential: T1 may have changed, or a higher level is filled."
            yield _Pattern(advice, bends.pop(name), 4)
        elif len(table.sequences[own[0]]):
            windows = np.convolve(residuals[own], np.ones(3), "valid") ** 2 / 3
            dips.append(windows.max(initial=0.0))
        if (tones := tone_basis(own, table.times)) is not None:
            frequency, explained = _strongest_tone(tones, residuals, table.times)
            yield _Pattern(_tone_advice(model, name, names[own[0]], frequency), explained, 7)
    remedy = (
        "The noise may be non-Gaussian (try a telegraph), may have changed between curves, or the pulses may err."
        if is_default
        else "Add the missing noise, or fit with no model to see its shape."
    )
    yield _Pattern(f"The decay has another shape than the model's. {remedy}", sum(bends.values()), 3 * len(bends))
    advice = "The pulse trains have narrow dips that the model lacks. Add a gaussian_peak; one coherent spin fits none."
    yield _Pattern(advice, sum(dips), 2 * len(dips))


def _tone_advice(model: Model, curve: str, sequence: str, frequency: float) -> str:
    found = f"The residuals of {curve!r} oscillate at about {readable(frequency, FREQUENCY, digits=3)}."
    if sequence == "t1":
        return f"{found} The qubit may be exchanging energy with a defect."
    if sequence != "ramsey":
        return f"{found} If the last pulse's phase was swept, give virtual_detuning; if not, add a gaussian_peak."
    if model.qubit.detuning is None:
        return f"{found} Give qubit.detuning a prior."
    if any(noise.is_frozen for noise in model.noise):
        return f"{found} The qubit may have further frequencies: write a model with more multiplets."
    return f"{found} The detuning's prior may not reach it, or the qubit has a second frequency: add a multiplet."
