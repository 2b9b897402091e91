"""The peaks of a qubit with one frequency: its detuning, each sweep's phase, and the end at which each sweep starts."""

from typing import Any

import numpy as np

from bayesqns.control import curves as lab
from bayesqns.inference.everyday.family import Choice
from bayesqns.inference.everyday.sketch import Peak, Sketch, Survey, climb_all, distinct, highest_maxima

DETUNING = "qubit.detuning"

Start = tuple[Sketch, np.ndarray]

_SCANNED_PEAKS = 5
# The scan tries envelopes that have fallen to 1/e after these shares of a sweep.
_DECAYS = (0.05, 0.2, 0.7, 5.0)
_LOG_FACTORS = np.r_[0.0, np.outer([0.4, 0.9, 1.6, 2.5, 3.6, 5, 7], [-1, 1]).ravel()]
_SCAN_BATCH = 500_000
# Inverting a sweep is tried in earnest unless it costs more than this at once, in log density.
_DECISIVE = 30.0
# It is tried in any case if the sweep's chi-squared is above this, a row.
_MISSED = 4.0


def single_frequency_peaks(survey: Survey) -> list[Peak]:
    """The peaks with or without phases, whichever the rows call for, heaviest first."""
    on_resonance = Sketch(survey, Choice())
    limit = survey.family.detuning_limit
    slow = [None] if limit is None else np.minimum(np.array([0.3, 3.0]) / survey.family.longest_exposure, limit / 2)
    plain = [_start(on_resonance, detuning) for detuning in slow]
    sketch = Sketch(survey, Choice(phases=True))
    scanned = [_start(sketch, detuning) for detuning in _scan(survey)]
    if not sketch.phases:
        return with_best_signs(climb_all(ranked(plain + scanned)))
    if limit is None or not survey.family.is_sign_blind:
        scanned.append(_start(sketch, None if limit is None else 0.0))
    phased = with_best_signs(climb_all(ranked(scanned)))
    if phased and _shows_a_fringe(phased[0]):
        # A plain decay may still do better than the best fringe.
        rivals = [rival.peak(point, phased[0].log_density) for rival, point in plain]
        if all(rival.log_weight < phased[0].log_weight or _shows_a_fringe(rival) for rival in rivals):
            return phased
    stripped = [Sketch(survey, Choice(), peak.sketch.signs) for peak in phased[:2]]
    plain += [(bare, peak.start_for(bare)) for bare, peak in zip(stripped, phased)]
    unphased = with_best_signs(climb_all(plain))
    # Without a cycle to go by, a phase only bends the decay. It has to earn its place.
    return phased if phased and phased[0].log_weight > unphased[0].log_weight + 2 else unphased


def _shows_a_fringe(peak: Peak) -> bool:
    """Whether some sweep goes through a whole cycle, or all four quadrants, before it has decayed."""
    sketch, rows = peak.sketch, peak.sketch.survey.rows
    alive = sketch.envelopes(sketch.model.bind(sketch.values(peak.point[None])))[0] > 0.1
    angles = np.angle(rows.amplitudes) + peak.values.get(DETUNING, 0.0) * rows.exposures
    for members in sketch.survey.members:
        own = np.flatnonzero(members & alive)
        if len(own) > 2 and np.ptp(np.unwrap(angles[own[np.argsort(rows.times[own], kind="stable")]])) > 1.45 * np.pi:
            return True
    return False


def _regress(survey: Survey, own: np.ndarray, detunings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A damped wave fitted to some rows at each detuning: the gains in log-likelihood, and the phases [decay, :]."""
    rows, observed = survey.rows, np.asarray(survey.table.observed)[own]
    data = (observed - observed.mean()) / (np.linalg.norm(observed - observed.mean()) or 1.0)
    waves = rows.amplitudes[own] * np.exp(1j * np.outer(detunings, rows.exposures[own]))
    elapsed = rows.times[own] - rows.times[own].min()
    gains, phases = [], []
    for decay in _DECAYS:
        damped = waves * np.exp(-elapsed / (decay * elapsed.max() or 1.0))
        damped -= damped.mean(axis=1, keepdims=True)
        design = np.stack([damped.real, rows.parities[own] * damped.imag], axis=1)
        normal = design @ design.swapaxes(1, 2)
        normal += (1e-3 * np.trace(normal, axis1=1, axis2=2)[:, None, None] + 1e-12) * np.eye(2)
        overlaps = design @ data
        solution = np.linalg.solve(normal, overlaps[..., None])[..., 0]
        gains.append(-max(len(data) - 3, 0) / 2 * np.log(np.maximum(1 - (solution * overlaps).sum(axis=1), 1e-6)))
        phases.append(np.arctan2(solution[:, 1], solution[:, 0]))
    return np.array(gains), np.array(phases)


def _scan(survey: Survey) -> np.ndarray:
    """The detunings at which damped waves fit best."""
    family, exposed = survey.family, survey.rows.exposures != 0
    if family.detuning_limit is None or not exposed.any():
        return np.zeros(0)
    limit = family.detuning_limit
    step = min(0.5 / family.longest_exposure, limit / 16)
    detunings = np.arange(step / 2 - (0 if family.is_sign_blind else limit), limit, step)
    unnamed = ~survey.members.any(axis=0)
    groups = [*survey.members, *(unnamed & (survey.curve == curve) for curve in np.unique(survey.curve))]
    gains = np.zeros((len(_DECAYS), len(detunings)))
    for own in (np.flatnonzero(group & exposed) for group in groups if (group & exposed).any()):
        parts = np.array_split(detunings, 1 + len(detunings) * len(own) // _SCAN_BATCH)
        gains += np.hstack([_regress(survey, own, part)[0] for part in parts])
    return detunings[highest_maxima(gains.max(axis=0), _SCANNED_PEAKS * (1 if family.is_sign_blind else 2))]


def _start(sketch: Sketch, detuning: float | None) -> Start:
    """A point with this detuning, and with phases, signs and decay rates that suit it."""
    survey = sketch.survey
    values: dict[str, Any] = {} if detuning is None else {DETUNING: detuning}
    for sweep, name in sketch.phases.items():
        gains, phases = _regress(survey, np.flatnonzero(survey.members[sweep]), np.array([detuning or 0.0]))
        values[name] = _nearest_zero(phases[gains.argmax(), 0])
    if (sees_t1 := lab.sees_populations(survey.table)).any():
        values["qubit.t1"] = np.median(survey.rows.times[sees_t1]) / 2
    for name in sketch.priors:
        if name.startswith(("readout.p01", "readout.p10")):
            values[name] = 0.05
        elif name.startswith("readout.scatter"):
            values[name] = 0.05 * sketch.priors[name].numbers[-1]  # type: ignore[attr-defined]
    point = sketch.having(np.zeros(sketch.size), values)
    for _ in range(2):
        for sweep in range(len(survey.sweeps)):
            sketch, point = ranked([(sketch, point), _inverted((sketch, point), sweep)])[0]
        point = with_best_decays(sketch, point)
    return sketch, point


def with_best_decays(sketch: Sketch, point: np.ndarray) -> np.ndarray:
    """The point, with T1, the spectrum's level and the static noise each at the best of a wide range."""

    def best_of(points: np.ndarray) -> np.ndarray:
        return points[sketch.log_density(points).argmax()]

    if "qubit.t1" in sketch.slices:
        points = np.tile(point, (15, 1))
        points[:, sketch.slices["qubit.t1"].start] += np.linspace(-1.4, 1.4, 15)
        point = best_of(points)
    parts = ("all", "ramsey", "trains") if sketch.survey.family.has_static else ("all",)
    for part in parts:
        point = best_of(sketch.with_noise_scaled(point, _LOG_FACTORS, part))
    return point


def _nearest_zero(phase: float) -> float:
    """The same phase but for half turns, which a sign can stand for."""
    return (phase + np.pi / 2) % np.pi - np.pi / 2


def _inverted(start: Start, sweep: int) -> Start:
    """With one sweep upside down: by its sign if that is free, else by its phase."""
    sketch, point = start
    if sketch.survey.invertible[sweep].any():
        return sketch.inverting(sweep), point
    return sketch, sketch.half_turned(point, sweep) if sweep in sketch.phases else point


def ranked(starts: list[Start]) -> list[Start]:
    """The highest first. Of two that are equal but for rounding, the earlier stays ahead."""
    return sorted(starts, key=lambda start: -np.round(start[0].log_density(start[1][None])[0], 6))


def with_best_signs(peaks: list[Peak]) -> list[Peak]:
    """The peaks, after the best has tried each doubtful sweep upside down, with their phases nearest zero."""
    if not peaks:
        return peaks
    best = peaks[0]
    for sweep in range(len(best.sketch.survey.sweeps)):
        sketch, point = _inverted((best.sketch, best.point), sweep)
        cost = abs(best.log_density - sketch.log_density(point[None])[0])
        is_missed = np.mean(best.residuals[sketch.survey.members[sweep]] ** 2) > _MISSED
        if cost > 1e-6 and (cost < _DECISIVE or is_missed):
            rival = sketch.peak(with_best_decays(sketch, point), best.log_density)
            best = rival if rival.log_weight > best.log_weight + 1 else best
    return distinct([with_small_phases(peak) for peak in (best, *peaks[1:])])


def with_small_phases(peak: Peak) -> Peak:
    """The same peak, with a sign in place of each phase's half turn wherever the sign is free."""
    sketch, point = peak.sketch, peak.point
    for sweep, name in sketch.phases.items():
        if abs(peak.values[name]) > np.pi / 2 and sketch.survey.invertible[sweep].any():
            sketch, point = sketch.inverting(sweep), sketch.half_turned(point, sweep)
    return peak if sketch is peak.sketch else sketch.peak(point)
