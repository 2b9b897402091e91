"""The peaks of a qubit with two or three frequencies."""

import dataclasses

import numpy as np

from bayesqns.control import curves as lab
from bayesqns.inference.everyday.fringes import DETUNING, Start, ranked, with_small_phases
from bayesqns.inference.everyday.sketch import Peak, Sketch, climb_all, distinct, highest_maxima

SPLITTING = "beat.splitting"

_BASES = 3
# A single frequency that fits worse than the best by more than this, in log density, is no start for a beat.
_RIVAL = 100.0
_CLIMBS = 3
_MOST_SPLITTINGS = 1500
_SMALL_PHASE = 0.3


def beat_peaks(singles: list[Peak]) -> dict[int, list[Peak]]:
    """The peaks with two and with three frequencies, heaviest first, sought about those with one."""
    peaks = {count: climb_all(_scanned_starts(singles, count)) for count in (2, 3)}
    # A doublet and a triplet can stand in for each other, so the best of each is a start for the other.
    swapped = {count: climb_all([s for peak in peaks[5 - count][:1] for s in _recounted(peak)]) for count in peaks}
    found = {}
    for count in peaks:
        own = distinct(peaks[count] + swapped[count])
        own = distinct([with_small_phases(peak) for peak in own + _images(own[:1])])
        found[count] = [peak for peak in own if not _is_stand_in(peak)]
    return found


def _with_count(peak: Peak, count: int) -> Sketch:
    return Sketch(peak.sketch.survey, dataclasses.replace(peak.sketch.choice, frequencies=count), peak.sketch.signs)


def _scanned_starts(singles: list[Peak], count: int) -> list[Start]:
    """The best starts about the best single frequency, and about any other that fits nearly as well."""
    bases = [peak for peak in singles[:_BASES] if peak.log_density > singles[0].log_density - _RIVAL]
    starts = ranked([start for single in bases for start in _scan(_with_count(single, count), single)])
    return starts[: _CLIMBS * min(len(bases), 2)]


def _scan(sketch: Sketch, single: Peak) -> list[Start]:
    """Starts at the best splittings. The single frequency may be any of the lines, or their centre."""
    family, count = sketch.survey.family, sketch.choice.frequencies
    low, high = family.splitting_range
    splittings = np.linspace(low, high, int(np.clip(1.2 * high * family.longest_exposure, 8, _MOST_SPLITTINGS)))
    # A beat that was missed has been fitted as a decay, so the true decay may be much slower.
    decays = sketch.with_noise_scaled(single.start_for(sketch), np.array([0.0, -1.0, -2.5]), "ramsey")
    starts = []
    for place in (-(count - 1) / 2, 0.0, (count - 1) / 2):
        values = {SPLITTING: splittings, DETUNING: single.values[DETUNING] - place * splittings}
        if place:
            # The line that was found is the strongest.
            values |= _weights(count, heaviest=0 if place < 0 else count - 1)
        points = np.array([sketch.having(decay, values) for decay in decays])
        heights = np.array([sketch.log_density(line) for line in points])
        for best in highest_maxima(heights.max(axis=0), 2):
            starts.append((sketch, points[heights[:, best].argmax(), best]))
    return starts


def _recounted(peak: Peak) -> list[Start]:
    """The best starts for a doublet that looks like this triplet, or for a triplet that looks like this doublet."""
    sketch = _with_count(peak, 5 - peak.sketch.choice.frequencies)
    splitting, centre = peak.values[SPLITTING], peak.values[DETUNING]
    # The same outer lines, the same first node, or two lines in common.
    ratios = np.array([2.0, 1.5, 1.0, 1.0]) ** (1 if sketch.choice.frequencies == 2 else -1)
    values = {SPLITTING: ratios * splitting, DETUNING: centre + np.array([0, 0, -0.5, 0.5]) * splitting}
    points = sketch.having(peak.start_for(sketch), values | {"beat.weights_1": 1.0})
    return ranked([(sketch, point) for point in points])[:2]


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

    A folded doublet shows the same two frequencies as an unfolded one, which is how a lab would name it. A triplet
    about zero is real, as for an NV centre on resonance; but with a large phase it is one fringe on a drifting line.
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
