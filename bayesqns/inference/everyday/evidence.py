"""Weighing beats, lines, bumps and separate scales by their evidence. The simpler model wins a tie."""

import dataclasses
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesqns.control import curves as lab
from bayesqns.inference.everyday.anchors import anchored, on_resonance
from bayesqns.inference.everyday.beats import beat_peaks
from bayesqns.inference.everyday.climbing import Start, climb_all, heaviest_first, with_best_decays
from bayesqns.inference.everyday.family import Choice, line_name
from bayesqns.inference.everyday.fringes import single_frequency_peaks
from bayesqns.inference.everyday.lines import is_resolved, line_peaks
from bayesqns.inference.everyday.scales import likeness, split_peak
from bayesqns.inference.everyday.sketch import Peak, Sketch
from bayesqns.inference.everyday.survey import Survey

MAX_LINES = 3

# The prior odds of two and of three frequencies against one.
BEAT_ODDS = {2: 0.1, 3: 0.05}
# Those of each further line.
LINE_ODDS = 0.1
# Those of a spectrum with bumps against one that only falls.
BUMP_ODDS = 0.02
# Those of a scale for each sequence against a shared one.
SPLIT_ODDS = 0.2
# Those of a detuning that shows no fringe against none.
DETUNED_ODDS = 0.3
# Those of an excited population that calibration rows do not share.
WARM_ODDS = 0.1

# Beats are sought in at least this many distinct exposures, and separate scales for at most this many sweeps.
_LEAST_BEAT_ROWS = 12
_MOST_SPLIT_SWEEPS = 24
# A peak that is lighter than the best by more than this, in log weight, is dropped.
_NEGLIGIBLE = 5.0
# The log odds that a line needs if it overlaps another.
_DECISIVE = 10.0
# Those that a line needs against its own fundamental, where the model misfits.
_FUNDAMENTAL_LEAD = 3.0
# A line is one of these harmonics of another if it is within this share of it.
_HARMONICS = (3, 5, 7)
_HARMONIC_TOLERANCE = 0.05
# A model is strained if chance gives as high a chi-squared less often than this.
_STRAINED = 0.02
# Neighbouring residuals are taken to correlate at most this much.
_GREATEST_CORRELATION = 0.95


class Verdict(NamedTuple):
    """The likeliest model's peaks, heaviest first; the chance of each number of `frequencies`, and of each line.

    `plainest` is the best peak with one frequency, no lines and no bumps.
    """

    peaks: list[Peak]
    frequencies: dict[int, float]
    lines: list[float]
    plainest: Peak


class _Beats(NamedTuple):
    """The probability of each number of frequencies, and the peaks of the likeliest."""

    probabilities: dict[int, float]
    peaks: list[Peak]


class _Lines(NamedTuple):
    """The probability of each line that is kept, and the peaks with them all."""

    probabilities: list[float]
    peaks: list[Peak]


def weigh(survey: Survey) -> Verdict | None:
    """The verdict on a table's everyday rows; None if no model gives them a finite likelihood."""
    shared = _weigh_noise(survey)
    if shared is None or len(survey.sweeps) > _MOST_SPLIT_SWEEPS or not lab.can_be_split(survey.family.table):
        return shared
    # A beat, a line or a bump may have stood in for the scales, so they are tried without those too.
    best = shared.peaks[0]
    starts = [best] if best is shared.plainest else [best, shared.plainest]
    split_survey = survey.split()
    for start in starts:
        split = split_peak(start, split_survey)
        log_prior_odds = np.log(SPLIT_ODDS) + _log_odds(split.choice) - _log_odds(best.choice)
        if log_prior_odds + _log_bayes_factor([split], [best]) + likeness(split, best) > 0:
            return _weigh_noise(split_survey) or shared
    return shared


def _log_odds(choice: Choice) -> float:
    """The prior odds against the plainest model."""
    odds = BEAT_ODDS.get(choice.frequencies, 1.0) * LINE_ODDS**choice.lines
    if choice.bumps:
        odds *= BUMP_ODDS
    return float(np.log(odds))


def _weigh_noise(survey: Survey) -> Verdict | None:
    """The verdict for one way of sharing the scales. Each question is settled in turn."""
    singles = single_frequency_peaks(survey)
    if not singles:
        return None
    singles = anchored(singles)
    frequencies, peaks = _weigh_beats(singles)
    lines, peaks = _weigh_spectra(_heavy(peaks))
    if frequencies and (lines or peaks[0].choice.bumps):
        # A line or a bump puts side bands on a fringe, so the beat is weighed again beside it.
        frequencies, again = _weigh_beats(_refitted(singles, peaks[0]))
        if again[0].choice != peaks[0].choice:
            peaks = again
    peaks = anchored(_heavy(peaks))
    peaks = _weigh_resonance(peaks)
    peaks = _weigh_warmth(peaks)
    return Verdict(peaks, frequencies, lines, plainest=singles[0])


def _weigh_resonance(peaks: list[Peak]) -> list[Peak]:
    """Where nothing oscillates, a detuning has to earn its place against a qubit that is on resonance."""
    best = peaks[0]
    family = best.survey.family
    oscillates = best.choice.phases or best.choice.frequencies > 1
    if oscillates or not family.has_static or not family.is_sign_blind:
        return peaks
    resonant = [on_resonance(best)]
    return peaks if _wins(peaks, resonant, DETUNED_ODDS) else resonant


def _weigh_warmth(peaks: list[Peak]) -> list[Peak]:
    """Only calibration rows on the scale of the T1 rows can tell an excited population from a readout error."""
    survey = peaks[0].survey
    t1_curves = survey.curve[lab.sees_populations(survey.table)]
    calibrated_curves = survey.curve[lab.texts(survey.table, "sequence") == "cal0"]
    if not np.isin(t1_curves, calibrated_curves).any():
        return peaks
    starts = []
    for peak in peaks:
        sketch = peak.sketch.choosing(warm=True)
        starts.append(Start(sketch, peak.start_for(sketch)))
    warm = climb_all(starts)
    return warm if _wins(warm, peaks, WARM_ODDS) else peaks


def _heavy(peaks: list[Peak]) -> list[Peak]:
    """The peaks that are not negligible beside the first."""
    return [peak for peak in peaks if peak.log_weight > peaks[0].log_weight - _NEGLIGIBLE]


def _wins(richer: list[Peak], simpler: list[Peak], prior_odds: float) -> bool:
    """Whether the richer model is likelier than the simpler one."""
    return np.log(prior_odds) + _log_bayes_factor(richer, simpler) > 0


def _log_bayes_factor(richer: list[Peak], simpler: list[Peak]) -> float:
    """By Laplace's method. What the richer model gains in fit counts for less if its residuals are large or correlated.

    Otherwise any addition would win that patches over a fault of another kind.
    """
    if not richer:
        return -np.inf
    gain = max(richer[0].comparison.log_likelihood[0] - simpler[0].comparison.log_likelihood[0], 0.0)
    discount = gain * (1 - 1 / _redundancy(richer[0]))
    return float(_log_evidence(richer) - _log_evidence(simpler) - discount)


def _log_evidence(peaks: list[Peak]) -> float:
    return special.logsumexp([peak.log_weight for peak in peaks])


def _redundancy(peak: Peak) -> float:
    """How many rows are worth one: chi^2 (1 + r) / (1 - r), for a chi^2 a row and a correlation r of neighbours."""
    residuals = peak.residuals
    neighbour_products = sum(residuals[rows[1:]] @ residuals[rows[:-1]] for _, rows in peak.survey.curves)
    measured_correlation = neighbour_products / (residuals @ residuals or 1.0)
    # Only what lies beyond one standard deviation of chance counts.
    correlation = np.clip(measured_correlation - 1 / np.sqrt(len(residuals)), 0.0, _GREATEST_CORRELATION)
    chi_squared = max(np.mean(residuals**2) - np.sqrt(2 / len(residuals)), 1.0)
    return chi_squared * (1 + correlation) / (1 - correlation)


def _weigh_beats(singles: list[Peak]) -> _Beats:
    """One frequency against two and three. There are no probabilities if the rows cannot say."""
    survey = singles[0].survey
    if survey.family.detuning_limit is None or len(np.unique(survey.rows.exposures)) < _LEAST_BEAT_ROWS:
        return _Beats({}, singles)
    peaks = {1: singles} | beat_peaks(singles)
    two_against_one = _log_bayes_factor(peaks[2], singles)
    # A triplet is held against the better of the simpler models, so that only its further gain is discounted.
    if two_against_one > 0:
        three_against_one = two_against_one + _log_bayes_factor(peaks[3], peaks[2])
    else:
        three_against_one = _log_bayes_factor(peaks[3], singles)
    log_odds = [0.0, np.log(BEAT_ODDS[2]) + two_against_one, np.log(BEAT_ODDS[3]) + three_against_one]
    probabilities = dict(zip(peaks, map(float, special.softmax(log_odds))))
    likeliest = max(probabilities, key=lambda count: probabilities[count])
    return _Beats(probabilities, peaks[likeliest])


def _weigh_spectra(peaks: list[Peak]) -> _Lines:
    """A falling spectrum or one with bumps, each with the lines that it needs."""
    lines, falling = _weigh_lines(peaks)
    odds_of_lines = LINE_ODDS ** len(lines)
    bumpy = _with_bumps(peaks)
    if lines:
        # Bumps may take the place of the lines, or stand beside them.
        bumps_and_lines = _with_bumps(falling)
        if not bumpy or _wins(bumps_and_lines, bumpy, odds_of_lines):
            return _Lines(lines, bumps_and_lines if _wins(bumps_and_lines, falling, BUMP_ODDS) else falling)
    if _wins(bumpy, falling, BUMP_ODDS / odds_of_lines):
        return _weigh_lines(bumpy)
    if bumpy and not lines and _goodness(falling[0]) < _STRAINED < _goodness(bumpy[0]):
        # Evidence only ranks models. One that the error bars reject gives way to one that assumes less.
        return _Lines(lines, bumpy)
    return _Lines(lines, falling)


def _goodness(peak: Peak) -> float:
    """The chance of a chi-squared as high as the peak's, counting the parameters that the data determine."""
    determined = np.sum(1 - 1 / np.linalg.eigvalsh(peak.precision))
    freedom = max(len(peak.residuals) - determined, 1.0)
    return float(special.chdtrc(freedom, peak.residuals @ peak.residuals))


def _with_bumps(peaks: list[Peak]) -> list[Peak]:
    """The peaks, climbed again with a spectrum of any shape."""
    starts = []
    for peak in _heavy(peaks):
        sketch = peak.sketch.choosing(bumps=True)
        starts.append(Start(sketch, with_best_decays(sketch, peak.start_for(sketch))))
    return climb_all(starts)


def _weigh_lines(peaks: list[Peak]) -> _Lines:
    """Add lines while each is likelier than not."""
    if peaks[0].survey.family.line_limit is None:
        return _Lines([], peaks)
    # The log odds of no line, of one, and so on.
    log_odds = [0.0]
    for _ in range(MAX_LINES):
        richer = _with_fundamental(line_peaks(peaks[0]))
        step = np.log(LINE_ODDS) + _log_bayes_factor(richer, peaks[:1])
        if step <= 0 or (step < _DECISIVE and not is_resolved(richer[0])):
            break
        log_odds.append(log_odds[-1] + step)
        peaks = heaviest_first(richer + _refitted(_heavy(peaks)[1:], richer[0]))
    at_least_so_many = np.cumsum(special.softmax(log_odds)[::-1])[::-1]
    return _Lines([min(float(probability), 1.0) for probability in at_least_so_many[1:]], peaks)


def _with_fundamental(peaks: list[Peak]) -> list[Peak]:
    """A line and a stronger one at an odd multiple of it give dips at the same times, and differ only in their shapes.

    So where neither fits, the lower is kept unless the higher leads even once the misfit is allowed for.
    """
    if not peaks:
        return peaks
    best = peaks[0]
    omega = f"{line_name(best.choice.lines - 1)}.omega"
    for peak in sorted(peaks, key=lambda peak: peak.values[omega]):
        ratio = best.values[omega] / peak.values[omega]
        is_fundamental = round(ratio) in _HARMONICS and abs(ratio / round(ratio) - 1) < _HARMONIC_TOLERANCE
        is_ruled_out = peak.log_weight < best.log_weight - _NEGLIGIBLE
        if is_fundamental and is_ruled_out and _log_bayes_factor([best], [peak]) < _FUNDAMENTAL_LEAD:
            return [peak]
    return peaks


def _refitted(peaks: list[Peak], source: Peak) -> list[Peak]:
    """The peaks, climbed again with the noise of `source` and their own qubit frequencies."""
    starts = []
    for peak in peaks:
        choice = dataclasses.replace(source.choice, frequencies=peak.choice.frequencies)
        sketch = Sketch(peak.survey, choice, peak.sketch.signs)
        point = peak.start_for(sketch)
        source_point = source.start_for(sketch)
        for name, where in sketch.slices.items():
            if name.startswith(("spectrum.", "line_")):
                point[where] = source_point[where]
        starts.append(Start(sketch, point))
    return climb_all(starts)
