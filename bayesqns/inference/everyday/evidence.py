"""Weighing beats, lines, bumps and separate scales by their evidence. The simpler model wins a tie."""

import dataclasses
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesqns.control import curves as lab
from bayesqns.inference.everyday.anchors import anchored, on_resonance
from bayesqns.inference.everyday.beats import beat_peaks
from bayesqns.inference.everyday.family import Choice
from bayesqns.inference.everyday.fringes import single_frequency_peaks, with_best_decays
from bayesqns.inference.everyday.lines import is_resolved, line_peaks
from bayesqns.inference.everyday.scales import likeness, split_peak
from bayesqns.inference.everyday.sketch import Peak, Sketch, Survey, climb_all

MAX_LINES = 3
# The prior odds of two and of three frequencies against one; of each further line; of a spectrum with bumps against one
# that only falls; and of a scale for each sequence against a shared one.
BEAT_ODDS = {2: 0.1, 3: 0.05}
LINE_ODDS = 0.1
BUMP_ODDS = 0.02
SPLIT_ODDS = 0.2
# Those of a detuning that shows no fringe against none.
DETUNED_ODDS = 0.3
# Those of an excited population that calibration rows do not share.
WARM_ODDS = 0.1

_LEAST_BEAT_ROWS = 12
_MOST_SPLIT_SWEEPS = 24
# A peak that is lighter than the best by more than this, in log weight, is dropped.
_NEGLIGIBLE = 5.0
# The log odds that a line needs if it overlaps another.
_DECISIVE = 10.0
# Those that a line needs against its own fundamental, where the model misfits.
_FUNDAMENTAL_LEAD = 3.0
# A model is strained if chance gives as high a chi-squared less often than this.
_STRAINED = 0.02


class Verdict(NamedTuple):
    """The likeliest model's peaks, heaviest first; the chance of each number of `frequencies`, and of each line.

    `plainest` is the best peak with one frequency, no lines and no bumps.
    """

    peaks: list[Peak]
    frequencies: dict[int, float]
    lines: list[float]
    plainest: Peak


def weigh(survey: Survey) -> Verdict | None:
    """The verdict on a table's everyday rows; None if no model gives them a finite likelihood."""
    shared = _weigh_noise(survey)
    if shared is None or len(survey.sweeps) > _MOST_SPLIT_SWEEPS or not lab.can_be_split(survey.family.table):
        return shared
    # A beat, a line or a bump may have stood in for the scales, so they are tried without those too.
    best, other = shared.peaks[0], survey.split()
    for start in dict.fromkeys((best, shared.plainest)):
        split = split_peak(start, other)
        prior = np.log(SPLIT_ODDS) + _log_odds(split.sketch.choice) - _log_odds(best.sketch.choice)
        if prior + _log_bayes_factor([split], [best]) + likeness(split, best) > 0:
            return _weigh_noise(other) or shared
    return shared


def _log_odds(choice: Choice) -> float:
    """The prior odds against the plainest model."""
    odds = BEAT_ODDS.get(choice.frequencies, 1.0) * LINE_ODDS**choice.lines
    return float(np.log(odds * BUMP_ODDS if choice.bumps else odds))


def _weigh_noise(survey: Survey) -> Verdict | None:
    singles = single_frequency_peaks(survey)
    if not singles:
        return None
    singles = anchored(singles)
    frequencies, peaks = _weigh_beats(singles)
    lines, peaks = _weigh_spectra(_heavy(peaks))
    if frequencies and (lines or peaks[0].sketch.choice.bumps):
        # A line or a bump puts side bands on a fringe, so the beat is weighed again beside it.
        frequencies, again = _weigh_beats(_refitted(singles, peaks[0]))
        peaks = peaks if again[0].sketch.choice == peaks[0].sketch.choice else again
    return Verdict(_weigh_warmth(_weigh_resonance(anchored(_heavy(peaks)))), frequencies, lines, singles[0])


def _weigh_resonance(peaks: list[Peak]) -> list[Peak]:
    """Where nothing oscillates, a detuning has to earn its place against a qubit that is on resonance."""
    choice, family = peaks[0].sketch.choice, peaks[0].sketch.survey.family
    if choice.phases or choice.frequencies > 1 or not family.has_static or not family.is_sign_blind:
        return peaks
    resonant = [on_resonance(peaks[0])]
    return peaks if np.log(DETUNED_ODDS) + _log_bayes_factor(peaks, resonant) > 0 else resonant


def _weigh_warmth(peaks: list[Peak]) -> list[Peak]:
    """Only calibration rows on the scale of the T1 rows can tell an excited population from a readout error."""
    survey = peaks[0].sketch.survey
    is_ground = lab.texts(survey.table, "sequence") == "cal0"
    if not np.isin(survey.curve[lab.sees_populations(survey.table)], survey.curve[is_ground]).any():
        return peaks
    sketches = [Sketch(survey, dataclasses.replace(peak.sketch.choice, warm=True), peak.sketch.signs) for peak in peaks]
    warm = climb_all([(sketch, peak.start_for(sketch)) for sketch, peak in zip(sketches, peaks)])
    return warm if np.log(WARM_ODDS) + _log_bayes_factor(warm, peaks) > 0 else peaks


def _heavy(peaks: list[Peak]) -> list[Peak]:
    return [peak for peak in peaks if peak.log_weight > peaks[0].log_weight - _NEGLIGIBLE]


def _log_bayes_factor(richer: list[Peak], simpler: list[Peak]) -> float:
    """By Laplace's method. What the richer model gains in fit counts for less if its residuals are large or correlated.

    Otherwise any addition would win that patches over a fault of another kind.
    """
    if not richer:
        return -np.inf
    evidence = [special.logsumexp([peak.log_weight for peak in peaks]) for peaks in (richer, simpler)]
    gain = max(richer[0].comparison.log_likelihood[0] - simpler[0].comparison.log_likelihood[0], 0.0)
    residuals = richer[0].residuals
    curves = [rows for _, rows in richer[0].sketch.survey.curves]
    neighbours = sum(residuals[rows[1:]] @ residuals[rows[:-1]] for rows in curves) / (residuals @ residuals or 1.0)
    # Only what lies beyond one standard deviation of chance counts.
    correlation = np.clip(neighbours - 1 / np.sqrt(len(residuals)), 0.0, 0.95)
    chi_squared = max(np.mean(residuals**2) - np.sqrt(2 / len(residuals)), 1.0)
    redundancy = chi_squared * (1 + correlation) / (1 - correlation)
    return float(evidence[0] - evidence[1] - gain * (1 - 1 / redundancy))


def _weigh_beats(singles: list[Peak]) -> tuple[dict[int, float], list[Peak]]:
    """The probability of each number of frequencies, and the peaks of the likeliest."""
    survey = singles[0].sketch.survey
    if survey.family.detuning_limit is None or len(np.unique(survey.rows.exposures)) < _LEAST_BEAT_ROWS:
        return {}, singles
    peaks = {1: singles} | beat_peaks(singles)
    two = _log_bayes_factor(peaks[2], singles)
    three = two + _log_bayes_factor(peaks[3], peaks[2]) if two > 0 else _log_bayes_factor(peaks[3], singles)
    log_odds = [0.0, np.log(BEAT_ODDS[2]) + two, np.log(BEAT_ODDS[3]) + three]
    probabilities = dict(zip(peaks, map(float, special.softmax(log_odds))))
    return probabilities, peaks[max(probabilities, key=probabilities.__getitem__)]


def _weigh_spectra(peaks: list[Peak]) -> tuple[list[float], list[Peak]]:
    """A falling spectrum or one with bumps, each with the lines that it needs: the lines' chances, and the peaks."""
    lines, falling = _weigh_lines(peaks)
    bumpy = _with_bumps(peaks)
    if lines:
        # Bumps may take the place of the lines, or stand beside them.
        beside = _with_bumps(falling)
        if not bumpy or len(lines) * np.log(LINE_ODDS) + _log_bayes_factor(beside, bumpy) > 0:
            is_better = np.log(BUMP_ODDS) + _log_bayes_factor(beside, falling) > 0
            return lines, beside if is_better else falling
    if np.log(BUMP_ODDS) - len(lines) * np.log(LINE_ODDS) + _log_bayes_factor(bumpy, falling) > 0:
        return _weigh_lines(bumpy)
    if bumpy and not lines and _goodness(falling[0]) < _STRAINED < _goodness(bumpy[0]):
        # Evidence only ranks models. One that the error bars reject gives way to one that assumes less.
        return lines, bumpy
    return lines, falling


def _goodness(peak: Peak) -> float:
    """The chance of a chi-squared as high as the peak's, counting the parameters that the data determine."""
    determined = np.sum(1 - 1 / np.linalg.eigvalsh(peak.precision))
    return float(special.chdtrc(max(len(peak.residuals) - determined, 1.0), peak.residuals @ peak.residuals))


def _with_bumps(peaks: list[Peak]) -> list[Peak]:
    starts = []
    for peak in _heavy(peaks):
        sketch = Sketch(peak.sketch.survey, dataclasses.replace(peak.sketch.choice, bumps=True), peak.sketch.signs)
        starts.append((sketch, with_best_decays(sketch, peak.start_for(sketch))))
    return climb_all(starts)


def _weigh_lines(peaks: list[Peak]) -> tuple[list[float], list[Peak]]:
    """Add lines while each is likelier than not. Return their probabilities, and the peaks with them all."""
    log_odds = [0.0]
    while peaks[0].sketch.survey.family.line_limit is not None and len(log_odds) <= MAX_LINES:
        richer = _with_fundamental(line_peaks(peaks[0]))
        step = np.log(LINE_ODDS) + _log_bayes_factor(richer, peaks[:1])
        if step <= 0 or (step < _DECISIVE and not is_resolved(richer[0])):
            break
        log_odds.append(log_odds[-1] + step)
        peaks = sorted(richer + _refitted(_heavy(peaks)[1:], richer[0]), key=lambda peak: -peak.log_weight)
    at_least = np.cumsum(special.softmax(log_odds)[::-1])[::-1]
    return [min(float(p), 1.0) for p in at_least[1:]], peaks


def _with_fundamental(peaks: list[Peak]) -> list[Peak]:
    """A line and a stronger one at an odd multiple of it give dips at the same times, and differ only in their shapes.

    So where neither fits, the lower is kept unless the higher leads even once the misfit is allowed for.
    """
    if not peaks:
        return peaks
    name = f"line_{peaks[0].sketch.choice.lines}.omega"
    for peak in sorted(peaks, key=lambda peak: peak.values[name]):
        ratio = peaks[0].values[name] / peak.values[name]
        is_fundamental = round(ratio) in (3, 5, 7) and abs(ratio / round(ratio) - 1) < 0.05
        is_ruled_out = peak.log_weight < peaks[0].log_weight - _NEGLIGIBLE
        if is_fundamental and is_ruled_out and _log_bayes_factor(peaks[:1], [peak]) < _FUNDAMENTAL_LEAD:
            return [peak]
    return peaks


def _refitted(peaks: list[Peak], source: Peak) -> list[Peak]:
    """The peaks, climbed again with the noise of `source` and their own qubit frequencies."""
    starts = []
    for peak in peaks:
        choice = dataclasses.replace(source.sketch.choice, frequencies=peak.sketch.choice.frequencies)
        sketch = Sketch(peak.sketch.survey, choice, peak.sketch.signs)
        start, noise = peak.start_for(sketch), source.start_for(sketch)
        for name, where in sketch.slices.items():
            if name.startswith(("spectrum.", "line_")):
                start[where] = noise[where]
        starts.append((sketch, start))
    return climb_all(starts)
