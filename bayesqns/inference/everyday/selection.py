"""Choosing among a family's models by their evidence. The simpler model wins a tie."""

import dataclasses
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import special

from bayesqns.control import curves as lab
from bayesqns.control.table import Table
from bayesqns.dynamics.model import Model
from bayesqns.inference.everyday.beats import beat_peaks
from bayesqns.inference.everyday.dephasing import is_everyday
from bayesqns.inference.everyday.family import Family
from bayesqns.inference.everyday.fringes import single_frequency_peaks
from bayesqns.inference.everyday.lines import is_resolved, line_peaks
from bayesqns.inference.everyday.sketch import Peak, Sketch, Survey, climb_all
from bayesqns.noise.base import Sum
from bayesqns.noise.priors import ScalarPrior

MAX_LINES = 3
# The prior odds of two and of three frequencies against one, and of each further line.
BEAT_ODDS = {2: 0.1, 3: 0.05}
LINE_ODDS = 0.1

_LEAST_ROWS, _MOST_ROWS = 6, 3000
_LEAST_BEAT_ROWS = 12
# A peak that is lighter than the best by more than this, in log weight, is not sampled.
_NEGLIGIBLE = 5.0
# The log odds that a line needs if it overlaps another.
_DECISIVE = 10.0


@dataclass(frozen=True)
class Selection:
    """The model that the evidence favours.

    Attributes:
        peaks: The parameters at each of its peaks, heaviest first.
        is_complete: Whether every row took part, so that there are no other peaks to find.
        frequencies: The probability that the qubit has 1, 2 or 3 frequencies; empty if the rows cannot say.
        lines: The probability of each narrow line in the model.
    """

    model: Model
    notes: list[str]
    peaks: list[dict[str, Any]] = field(default_factory=list)
    is_complete: bool = False
    frequencies: dict[int, float] = field(default_factory=dict)
    lines: list[float] = field(default_factory=list)


def select(table: Table) -> Selection:
    """Weigh phases, beats and narrow lines on the table's everyday rows."""
    family = Family(table)
    survey = _survey(family)
    singles = [] if survey is None else single_frequency_peaks(survey)
    if survey is None or not singles:
        unsought = "Beats and narrow lines were not sought: that takes Ramsey rows or trains of pi pulses, on one qubit."
        return Selection(family.plain, [*family.notes(), unsought])
    frequencies, peaks = _weigh_beats(singles)
    lines, peaks = _weigh_lines(peaks)
    if lines and frequencies:
        # A line puts side bands on a fringe, so the beat is weighed again beside it.
        frequencies, again = _weigh_beats(_refitted(singles, peaks[0]))
        peaks = peaks if again[0].sketch.choice == peaks[0].sketch.choice else again
    peaks = [peak for peak in peaks if peak.log_weight > peaks[0].log_weight - _NEGLIGIBLE]
    model, values = _settled(peaks)
    return Selection(model, family.notes(), values, bool(is_everyday(table).all()), frequencies, lines)


def inverted_sweeps(table: Table, model: Model) -> tuple[str, ...]:
    """The sweeps that look as if they start at the other end, by the names that a user's model gives them."""
    survey = _survey(Family(table))
    peaks = [] if survey is None else single_frequency_peaks(survey)
    if survey is None or not peaks:
        return ()
    signs = _oriented(peaks[0])[0]
    is_inverted = np.isin(survey.family.plain.readout.sweeps(table), np.array(survey.sweeps)[signs < 0])
    return tuple(map(str, dict.fromkeys(model.readout.sweeps(table)[is_inverted])))


def inversion_notes(model: Model) -> list[str]:
    """A sentence on the sweeps that start at the other end, if there are any."""
    if not model.readout.inverted:
        return []
    listed = ", ".join(map(repr, model.readout.inverted))
    return [f"These start at the other end of the scale, in 1 where the others start in 0: {listed}."]


def _survey(family: Family) -> Survey | None:
    rows = np.flatnonzero(is_everyday(family.table))
    if len(rows) < min(_LEAST_ROWS, len(family.table)) or not family.table.times[rows].any():
        return None
    if len(rows) > _MOST_ROWS:
        # Rows at random, since every n-th one would alias.
        is_kept = np.random.default_rng(0).uniform(size=len(rows)) < _MOST_ROWS / len(rows)
        rows = rows[is_kept | lab.is_calibration(family.table)[rows]]
    return Survey(family, rows)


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
    correlation = np.clip(neighbours, 0.0, 0.95)
    redundancy = max(np.mean(residuals**2), 1.0) * (1 + correlation) / (1 - correlation)
    return float(evidence[0] - evidence[1] - gain * (1 - 1 / redundancy))


def _weigh_beats(singles: list[Peak]) -> tuple[dict[int, float], list[Peak]]:
    """The probability of each number of frequencies, and the peaks of the likeliest."""
    survey = singles[0].sketch.survey
    if survey.family.detuning_limit is None or len(np.unique(survey.rows.exposures)) < _LEAST_BEAT_ROWS:
        return {}, singles
    peaks = {1: singles} | {count: beat_peaks(singles, count) for count in BEAT_ODDS}
    log_odds = [0.0] + [np.log(odds) + _log_bayes_factor(peaks[count], singles) for count, odds in BEAT_ODDS.items()]
    probabilities = dict(zip(peaks, map(float, special.softmax(log_odds))))
    return probabilities, peaks[max(probabilities, key=probabilities.__getitem__)]


def _weigh_lines(peaks: list[Peak]) -> tuple[list[float], list[Peak]]:
    """Add lines while each is likelier than not. Return their probabilities, and the peaks with them all."""
    log_odds = [0.0]
    while peaks[0].sketch.survey.family.line_limit is not None and len(log_odds) <= MAX_LINES:
        richer = line_peaks(peaks[0])
        step = np.log(LINE_ODDS) + _log_bayes_factor(richer, peaks[:1])
        if step <= 0 or (step < _DECISIVE and not is_resolved(richer[0])):
            break
        log_odds.append(log_odds[-1] + step)
        heavy = [peak for peak in peaks[1:] if peak.log_weight > peaks[0].log_weight - _NEGLIGIBLE]
        peaks = sorted(richer + _refitted(heavy, richer[0]), key=lambda peak: -peak.log_weight)
    at_least = np.cumsum(special.softmax(log_odds)[::-1])[::-1]
    return [min(float(p), 1.0) for p in at_least[1:]], peaks


def _refitted(peaks: list[Peak], source: Peak) -> list[Peak]:
    """The peaks, climbed again with the noise of `source` and their own qubit frequencies."""
    starts = []
    for peak in peaks:
        choice = dataclasses.replace(peak.sketch.choice, lines=source.sketch.choice.lines)
        sketch = Sketch(peak.sketch.survey, choice, peak.sketch.signs)
        start, noise = peak.start_for(sketch), source.start_for(sketch)
        for name, where in sketch.slices.items():
            if name.startswith(("spectrum.", "line_")):
                start[where] = noise[where]
        starts.append((sketch, start))
    return climb_all(starts)


def _oriented(peak: Peak) -> tuple[np.ndarray, np.ndarray]:
    """Each sweep's sign and each curve's polarity. Where no row fixes which way up a curve is, its first sweep does."""
    survey, signs, scale = peak.sketch.survey, peak.sketch.signs.copy(), peak.comparison.scale
    if scale is None:
        return signs, np.ones(survey.curve.max() + 1)
    polarity = np.where(scale.contrast[0] < 0, -1.0, 1.0)
    for curve in np.unique(survey.curve):
        own = survey.curve == curve
        sweeps = np.flatnonzero(survey.invertible[:, own].any(axis=1))
        if survey.invertible[:, own].any(axis=0).all() and signs[sweeps[0]] < 0:
            signs[sweeps] *= -1
            polarity[curve] *= -1
    return signs, polarity


def _settled(peaks: list[Peak]) -> tuple[Model, list[dict[str, Any]]]:
    """The model with the best peak's signs, and every peak's parameters in it."""
    sketch, survey = peaks[0].sketch, peaks[0].sketch.survey
    signs, polarity = _oriented(peaks[0])
    curves = survey.curve[survey.members.argmax(axis=1)]
    values = []
    for peak in peaks:
        own_signs, own_polarity = _oriented(peak)
        opposite = np.flatnonzero(own_signs * own_polarity[curves] != signs * polarity[curves])
        if all(sweep in sketch.phases for sweep in opposite):
            phases = {name: peak.values[name] for name in map(sketch.phases.__getitem__, opposite)}
            values.append(peak.values | {name: phase - np.copysign(np.pi, phase) for name, phase in phases.items()})
    readout = dataclasses.replace(sketch.model.readout, inverted=tuple(np.array(survey.sweeps, str)[signs < 0]))
    if survey.scale is not None and sketch.phases:
        # A half turn of every phase would stand for the opposite contrast, so the contrast keeps its sign.
        contrasts = [{"halfnormal": [0.0, sd]} for sd in polarity * survey.scale.contrast_prior[1]]
        readout = dataclasses.replace(readout, contrast=tuple(contrasts) if readout.curves else contrasts[0])
    model = Model(Sum(sketch.model.noise), sketch.model.qubit, readout)
    return model.bind(_trimmed_lines(sketch, values)), values


def _trimmed_lines(sketch: Sketch, peaks: list[dict[str, Any]]) -> dict[str, ScalarPrior]:
    """The lines' priors on omega, less the frequencies that the search has ruled out, which are costly to resolve."""
    trimmed = {}
    for name in (f"line_{index + 1}" for index in range(sketch.choice.lines)):
        low, high = sketch.priors[f"{name}.omega"].range  # type: ignore[attr-defined]
        centres = [peak[f"{name}.omega"] for peak in peaks]
        ends = [max(low, min(centres) / 1.5), min(high, max(centres) * 1.5)]
        trimmed[f"{name}.omega"] = ScalarPrior("loguniform", np.array(ends))
    return trimmed
