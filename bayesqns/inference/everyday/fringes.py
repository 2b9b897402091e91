"""The peaks of a qubit with one frequency: its detuning, each sweep's phase, and the end at which each sweep starts."""

from typing import NamedTuple

import numpy as np

from bayesqns.control import curves as lab
from bayesqns.inference.everyday.climbing import Start, climb_all, distinct, highest_maxima, ranked, with_best_decays
from bayesqns.inference.everyday.family import Choice
from bayesqns.inference.everyday.sketch import DETUNING, T1, Peak, Sketch
from bayesqns.inference.everyday.survey import Survey

# The scan keeps this many detunings for each sign that the rows can tell.
_SCANNED_PEAKS = 5
# It tries envelopes that have fallen to 1/e after these shares of a sweep.
_DECAYS = (0.05, 0.2, 0.7, 5.0)
# It takes at most about this many detunings x rows at once.
_SCAN_BATCH = 500_000
# A decay without a fringe is sought from the detunings that turn these angles in the longest time.
_SLOW_ANGLES = np.array([0.3, 3.0])
# Where a climb starts: each readout error, and a scatter as a share of its greatest value.
_STARTING_ERROR = 0.05
_STARTING_SCATTER = 0.05

# A sweep shows a fringe if it turns through this angle, nearly three quarters of a cycle, above this envelope.
_FRINGE_ANGLE = 1.45 * np.pi
_VISIBLE_ENVELOPE = 0.1
# What phases that show no fringe, and what an inverted sweep, must gain in log weight.
_PHASE_LEAD = 2
_INVERSION_LEAD = 1
# Inverting a sweep is tried in earnest unless it costs more than this at once, in log density.
_DECISIVE = 30.0
# It is tried in any case if the sweep's chi-squared is above this, a row.
_MISSED = 4.0


class _Waves(NamedTuple):
    """Damped waves fitted to some rows: their `gains` in log-likelihood and `phases`, as [decay, detuning]."""

    gains: np.ndarray
    phases: np.ndarray


def single_frequency_peaks(survey: Survey) -> list[Peak]:
    """The peaks with or without phases, whichever the rows call for, heaviest first."""
    family = survey.family
    plain = _plain_starts(survey)
    sketch = Sketch(survey, Choice(phases=True))
    scanned = [_start(sketch, detuning) for detuning in _scan(survey)]
    if not sketch.phases:
        return with_best_signs(climb_all(ranked(plain + scanned)))
    if family.detuning_limit is None:
        scanned.append(_start(sketch, None))
    elif not family.is_sign_blind:
        scanned.append(_start(sketch, 0.0))
    phased = with_best_signs(climb_all(ranked(scanned)))
    if phased and _is_clear_fringe(phased[0], plain):
        return phased
    for peak in phased[:2]:
        without_phases = Sketch(survey, Choice(), peak.sketch.signs)
        plain.append(Start(without_phases, peak.start_for(without_phases)))
    unphased = with_best_signs(climb_all(plain))
    # Without a cycle to go by, a phase only bends the decay. It has to earn its place.
    if phased and phased[0].log_weight > unphased[0].log_weight + _PHASE_LEAD:
        return phased
    return unphased


def _plain_starts(survey: Survey) -> list[Start]:
    """Starts for a decay with no phases, near resonance."""
    family = survey.family
    sketch = Sketch(survey, Choice())
    if family.detuning_limit is None:
        return [_start(sketch, None)]
    detunings = np.minimum(_SLOW_ANGLES / family.longest_exposure, family.detuning_limit / 2)
    return [_start(sketch, detuning) for detuning in detunings]


def _is_clear_fringe(peak: Peak, plain: list[Start]) -> bool:
    """Whether the peak shows a fringe, and no climb from a `plain` start does better without one."""
    if not _shows_a_fringe(peak):
        return False
    rivals = [sketch.peak(point, bar=peak.log_density) for sketch, point in plain]
    return all(rival.log_weight < peak.log_weight or _shows_a_fringe(rival) for rival in rivals)


def _shows_a_fringe(peak: Peak) -> bool:
    """Whether some sweep goes through a whole cycle, or all four quadrants, before it has decayed."""
    rows = peak.survey.rows
    is_visible = peak.envelopes() > _VISIBLE_ENVELOPE
    angles = np.angle(rows.amplitudes) + peak.values.get(DETUNING, 0.0) * rows.exposures
    for members in peak.survey.members:
        visible = np.flatnonzero(members & is_visible)
        in_order = visible[np.argsort(rows.times[visible], kind="stable")]
        if len(visible) > 2 and np.ptp(np.unwrap(angles[in_order])) > _FRINGE_ANGLE:
            return True
    return False


def _fit_waves(survey: Survey, chosen: np.ndarray, detunings: np.ndarray) -> _Waves:
    """Fit an offset and the two quadratures of a damped wave to the `chosen` rows, at each decay and detuning.

    With the scatter unknown, a fit that explains the share R^2 of n rows' variance gains -(n - 3) log(1 - R^2) / 2.
    """
    rows = survey.rows
    observed = np.asarray(survey.table.observed)[chosen]
    centred = observed - observed.mean()
    data = centred / (np.linalg.norm(centred) or 1.0)
    freedom = max(len(data) - 3, 0)
    waves = rows.amplitudes[chosen] * np.exp(1j * np.outer(detunings, rows.exposures[chosen]))
    elapsed = rows.times[chosen] - rows.times[chosen].min()
    gains = []
    phases = []
    for decay in _DECAYS:
        damped = waves * np.exp(-elapsed / (decay * elapsed.max() or 1.0))
        damped -= damped.mean(axis=1, keepdims=True)
        design = np.stack([damped.real, rows.parities[chosen] * damped.imag], axis=1)  # [detuning, quadrature, row]
        gram = design @ design.swapaxes(1, 2)
        # One quadrature vanishes at zero and at the Nyquist frequency.
        ridge = 1e-3 * np.trace(gram, axis1=1, axis2=2)[:, None, None] + 1e-12
        overlaps = design @ data
        quadratures = np.linalg.solve(gram + ridge * np.eye(2), overlaps[..., None])[..., 0]
        unexplained = np.maximum(1 - (quadratures * overlaps).sum(axis=1), 1e-6)
        gains.append(-freedom / 2 * np.log(unexplained))
        phases.append(np.arctan2(quadratures[:, 1], quadratures[:, 0]))
    return _Waves(np.array(gains), np.array(phases))


def _scan(survey: Survey) -> np.ndarray:
    """The detunings at which damped waves fit best. Each sweep has its own wave, as have a curve's other rows."""
    family = survey.family
    limit = family.detuning_limit
    is_exposed = survey.rows.exposures != 0
    if limit is None or not is_exposed.any():
        return np.zeros(0)
    step = min(0.5 / family.longest_exposure, limit / 16)
    lowest = 0 if family.is_sign_blind else -limit
    detunings = np.arange(lowest + step / 2, limit, step)
    in_no_sweep = ~survey.members.any(axis=0)
    other_groups = [in_no_sweep & (survey.curve == curve) for curve in np.unique(survey.curve)]
    gains = np.zeros((len(_DECAYS), len(detunings)))
    for group in (*survey.members, *other_groups):
        chosen = np.flatnonzero(group & is_exposed)
        if len(chosen):
            batches = np.array_split(detunings, 1 + len(detunings) * len(chosen) // _SCAN_BATCH)
            gains += np.hstack([_fit_waves(survey, chosen, batch).gains for batch in batches])
    count = _SCANNED_PEAKS if family.is_sign_blind else 2 * _SCANNED_PEAKS
    return detunings[highest_maxima(gains.max(axis=0), count)]


def _start(sketch: Sketch, detuning: float | None) -> Start:
    """A point with this detuning, and with phases, signs and decay rates that suit it."""
    start = Start(sketch, sketch.having(np.zeros(sketch.size), _first_guesses(sketch, detuning)))
    # The best signs and the best decays depend on each other, so both are chosen twice.
    for _ in range(2):
        for sweep in range(len(sketch.survey.sweeps)):
            start = ranked([start, _inverted(start, sweep)])[0]
        start = Start(start.sketch, with_best_decays(start.sketch, start.point))
    return start


def _first_guesses(sketch: Sketch, detuning: float | None) -> dict[str, float]:
    """Values for the detuning, the phases, T1 and the readout."""
    survey = sketch.survey
    values = {} if detuning is None else {DETUNING: detuning}
    for sweep, name in sketch.phases.items():
        waves = _fit_waves(survey, np.flatnonzero(survey.members[sweep]), np.array([detuning or 0.0]))
        values[name] = _nearest_zero(waves.phases[waves.gains.argmax(), 0])
    sees_t1 = lab.sees_populations(survey.table)
    if sees_t1.any():
        values[T1] = np.median(survey.rows.times[sees_t1]) / 2
    for name in sketch.priors:
        if name.startswith(("readout.p01", "readout.p10")):
            values[name] = _STARTING_ERROR
        elif name.startswith("readout.scatter"):
            values[name] = _STARTING_SCATTER * sketch.scalar_prior(name).numbers[-1]
    return values


def _nearest_zero(phase: float) -> float:
    """The same phase but for half turns, which a sign can stand for."""
    return (phase + np.pi / 2) % np.pi - np.pi / 2


def _inverted(start: Start, sweep: int) -> Start:
    """With one sweep upside down: by its sign if that is free, else by its phase if it has one."""
    sketch, point = start
    if sketch.survey.can_invert(sweep):
        return Start(sketch.inverting(sweep), point)
    if sweep in sketch.phases:
        return Start(sketch, sketch.half_turned(point, sweep))
    return start


def with_best_signs(peaks: list[Peak]) -> list[Peak]:
    """The peaks, after the best has tried each doubtful sweep upside down, with their phases nearest zero."""
    if not peaks:
        return peaks
    best, *others = peaks
    survey = best.survey
    for sweep in range(len(survey.sweeps)):
        inverted = _inverted(Start(best.sketch, best.point), sweep)
        cost = abs(best.log_density - inverted.log_density())
        makes_a_difference = cost > 1e-6
        is_missed = np.mean(best.residuals[survey.members[sweep]] ** 2) > _MISSED
        if makes_a_difference and (cost < _DECISIVE or is_missed):
            rival = inverted.sketch.peak(with_best_decays(inverted.sketch, inverted.point), bar=best.log_density)
            if rival.log_weight > best.log_weight + _INVERSION_LEAD:
                best = rival
    return distinct([with_small_phases(peak) for peak in (best, *others)])


def with_small_phases(peak: Peak) -> Peak:
    """The same peak, with a sign in place of each phase's half turn wherever the sign is free."""
    sketch = peak.sketch
    point = peak.point
    for sweep, name in peak.sketch.phases.items():
        if abs(peak.values[name]) > np.pi / 2 and peak.survey.can_invert(sweep):
            point = sketch.half_turned(point, sweep)
            sketch = sketch.inverting(sweep)
    return peak if sketch is peak.sketch else sketch.peak(point)
