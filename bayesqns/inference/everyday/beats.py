"""The peaks of a qubit with two or three frequencies."""

import dataclasses

import numpy as np

from bayesqns.control import curves as lab
from bayesqns.inference.everyday.fringes import DETUNING, Start, with_small_phases
from bayesqns.inference.everyday.sketch import Peak, Sketch, climb_all, distinct, highest_maxima

SPLITTING = "beat.splitting"

_BASES = 3
_CLIMBS = 4
_MOST_SPLITTINGS = 1500
_SMALL_PHASE = 0.3


def beat_peaks(singles: list[Peak], frequencies: int) -> list[Peak]:
    """The peaks with this many frequencies, heaviest first, sought about those with one."""
    starts: list[tuple[float, Start]] = []
    for single in singles[:_BASES]:
        choice = dataclasses.replace(single.sketch.choice, frequencies=frequencies)
        starts += _scan(Sketch(single.sketch.survey, choice, single.sketch.signs), single)
    starts.sort(key=lambda start: -start[0])
    count = _CLIMBS * (1 if singles[0].sketch.survey.family.is_sign_blind else 2)
    peaks = climb_all([start for _, start in starts[:count]])
    peaks = distinct([with_small_phases(peak) for peak in peaks + _images(peaks[:1])])
    return [peak for peak in peaks if not _is_stand_in(peak)]


def _scan(sketch: Sketch, single: Peak) -> list[tuple[float, Start]]:
    """The best splittings, with their log densities. The single frequency may be any of the lines, or their centre."""
    family, count = sketch.survey.family, sketch.choice.frequencies
    low, high = family.splitting_range
    splittings = np.linspace(low, high, int(np.clip(1.2 * high * family.longest_exposure, 8, _MOST_SPLITTINGS)))
    point = single.start_for(sketch)
    # A beat that was missed has been fitted as a decay, so the true decay may be much slower.
    slower = point + sketch.scaling(-1.2)
    found = []
    for place in (-(count - 1) / 2, 0.0, (count - 1) / 2):
        values = {SPLITTING: splittings, DETUNING: single.values[DETUNING] - place * splittings}
        if place:
            # The line that was found is the strongest.
            values |= _weights(count, heaviest=0 if place < 0 else count - 1)
        points = np.array([sketch.having(start, values) for start in (point, slower)])
        heights = np.array([sketch.log_density(line) for line in points])
        for best in highest_maxima(heights.max(axis=0), 2):
            found.append((heights[:, best].max(), (sketch, points[heights[:, best].argmax(), best])))
    return found


def _weights(count: int, heaviest: int) -> dict[str, np.ndarray]:
    """The free weights, relative to the second line's, that make one line twice as heavy as each other."""
    weights = np.where(np.arange(count) == heaviest, 2.0, 1.0)
    return {f"beat.weights_{k + 1}": weights[k] / weights[1] for k in range(count) if k != 1}


def _virtual_detuning(peak: Peak) -> float:
    survey = peak.sketch.survey
    return float(np.median(lab.virtual_detunings(survey.table)[survey.rows.exposures != 0]))


def _centre(peak: Peak) -> float:
    """The frequency, with its sign, at which the middle of the beat oscillates: within the Nyquist frequency."""
    return _wrapped(peak, peak.values[DETUNING] + _virtual_detuning(peak))


def _wrapped(peak: Peak, frequency: float) -> float:
    limit = peak.sketch.survey.family.detuning_limit
    assert limit is not None
    return (frequency + limit) % (2 * limit) - limit


def _is_folded(peak: Peak) -> bool:
    """Whether the lines lie on both sides of zero or of the Nyquist frequency, for rows that cannot tell the sides."""
    survey = peak.sketch.survey
    rows, exposed = survey.rows, survey.rows.exposures != 0
    unturned = (rows.amplitudes * np.exp(-1j * _virtual_detuning(peak) * rows.exposures))[exposed]
    is_cosine = np.abs((unturned * unturned[0].conj()).imag).max() < 1e-6
    reach = (peak.sketch.choice.frequencies - 1) * peak.values[SPLITTING] / 2
    return bool(is_cosine and not reach < abs(_centre(peak)) < survey.family.detuning_limit - reach)


def _is_stand_in(peak: Peak) -> bool:
    """Whether a folded beat stands in for something simpler.

    A folded doublet shows the same two frequencies as an unfolded one, which is how a lab would name it. A triplet about
    zero is real, as for an NV centre on resonance; but with a large phase it is one fringe on a drifting baseline.
    """
    has_large_phase = any(abs(peak.values[name]) > _SMALL_PHASE for name in peak.sketch.phases.values())
    return _is_folded(peak) and (peak.sketch.choice.frequencies == 2 or has_large_phase)


def _images(peaks: list[Peak]) -> list[Peak]:
    """Climb from the beats that show the same frequencies as these: unfolded, and mirrored about zero."""
    images = []
    for peak in peaks:
        sketch, count, splitting = peak.sketch, peak.sketch.choice.frequencies, peak.values[SPLITTING]
        lines = _centre(peak) + (np.arange(count) - (count - 1) / 2) * splitting
        weights = np.array([peak.values.get(f"beat.weights_{k + 1}", 1.0) for k in range(count)])
        unfolds = count == 2 and _is_folded(peak)
        if unfolds:
            lines = np.abs([_wrapped(peak, line) for line in lines])
        for side in (1, -1):
            order = np.argsort(side * lines)
            detuning = _wrapped(peak, side * lines.mean() - _virtual_detuning(peak))
            is_new = side < 0 or unfolds
            if is_new and (detuning >= 0 or not sketch.survey.family.is_sign_blind):
                values = {DETUNING: detuning, SPLITTING: np.ptp(lines) / (count - 1)}
                values |= {f"beat.weights_{k + 1}": weights[order[k]] / weights[order[1]] for k in {0, count - 1} - {1}}
                values |= {name: side * peak.values[name] for name in sketch.phases.values()}
                images.append(sketch.peak(sketch.having(peak.point, values), peak.log_density))
    return images
