"""The model for a table that has none, and its peaks."""

import dataclasses
import functools
from dataclasses import dataclass, field

import numpy as np

from bayesqns.control import curves as lab
from bayesqns.control.table import Table
from bayesqns.dynamics.model import Model
from bayesqns.dynamics.readout import Readout
from bayesqns.inference.everyday.dephasing import is_everyday
from bayesqns.inference.everyday.evidence import Verdict, weigh
from bayesqns.inference.everyday.family import Choice, Family
from bayesqns.inference.everyday.fringes import single_frequency_peaks
from bayesqns.inference.everyday.sketch import Peak, Sketch, Survey
from bayesqns.inference.modes import Modes, climb, heaviest_first
from bayesqns.noise.base import Sum
from bayesqns.parameters.priors import ScalarPrior

_LEAST_ROWS, _MOST_ROWS = 6, 3000
# The sd of the prior on a fringe's contrast, in units of its curve's range.
_FRINGE_CONTRAST = 1.0
_LARGE_PHASE = 2.2


@dataclass(frozen=True)
class Selection:
    """A model, with what is known of its posterior before any code is compiled.

    Attributes:
        modes: Its peaks, by the everyday rows.
        is_complete: Whether all the rows are everyday ones, so that there are no other peaks to find.
        sketch: The posterior in closed form, if that holds for every row.
        frequencies: The probability that the qubit has 1, 2 or 3 frequencies; empty if the rows cannot say.
        lines: The probability of each narrow line in the model.
    """

    model: Model
    notes: list[str]
    modes: Modes | None = None
    is_complete: bool = False
    sketch: Sketch | None = None
    frequencies: dict[int, float] = field(default_factory=dict)
    lines: list[float] = field(default_factory=list)


def select(table: Table) -> Selection:
    """The model that the evidence of the table's everyday rows favours."""
    family = Family(table)
    survey = _survey(family)
    verdict = None if survey is None else weigh(survey)
    if survey is None or verdict is None:
        unsought = (
            "Beats and narrow lines were not sought: that takes Ramsey rows or trains of pi pulses, on one qubit."
        )
        return Selection(family.plain, [*family.notes(Choice(bumps=True)), unsought])
    settled, modes = _settled(verdict.peaks)
    sketch = verdict.peaks[0].sketch
    is_exact = len(survey.selection) == len(table) and all(s.instantaneous for s, _ in table.by_sequence())
    notes, is_complete = sketch.survey.family.notes(sketch.choice), bool(is_everyday(table).all())
    notes += _unsought(survey, verdict)
    return Selection(
        settled.model, notes, modes, is_complete, settled if is_exact else None, verdict.frequencies, verdict.lines
    )


def _unsought(survey: Survey, verdict: Verdict) -> list[str]:
    """Sentences on what the table has rows for, but was not looked for in full."""
    family, notes = survey.family, []
    if family.is_exposed.any() and not verdict.frequencies:
        notes.append("Beats were not sought: there are too few Ramsey times.")
    if family.is_train.any() and family.line_limit is None:
        notes.append("Narrow lines were not sought: there are too few rows with pulses.")
    if len(survey.selection) < is_everyday(family.table).sum():
        notes.append(f"Beats and narrow lines were sought in {len(survey.selection)} of the rows, taken at random.")
    return notes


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
    return [f"These start at the other end of the scale than the default, as after two equal pulses: {listed}."]


def _survey(family: Family) -> Survey | None:
    rows = np.flatnonzero(is_everyday(family.table))
    if len(rows) < min(_LEAST_ROWS, len(family.table)) or not family.table.times[rows].any():
        return None
    if len(rows) > _MOST_ROWS:
        # Rows at random, since every n-th one would alias.
        is_kept = np.random.default_rng(0).uniform(size=len(rows)) < _MOST_ROWS / len(rows)
        rows = rows[is_kept | lab.is_calibration(family.table)[rows]]
    return Survey(family, rows)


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


def _settled(peaks: list[Peak]) -> tuple[Sketch, Modes]:
    """The sketch with the best peak's signs, and every peak in it."""
    sketch, survey = peaks[0].sketch, peaks[0].sketch.survey
    signs, polarity = _oriented(peaks[0])
    curves = survey.curve[survey.members.argmax(axis=1)]
    points = []
    for peak in peaks:
        own_signs, own_polarity = _oriented(peak)
        opposite = np.flatnonzero(own_signs * own_polarity[curves] != signs * polarity[curves])
        if all(sweep in sketch.phases for sweep in opposite):
            points.append(functools.reduce(sketch.half_turned, opposite.tolist(), peak.point))
    readout = dataclasses.replace(sketch.model.readout, inverted=tuple(np.array(survey.sweeps, str)[signs < 0]))
    if sketch.scale is not None and sketch.phases:
        readout = _with_fringe_contrasts(readout, sketch, polarity)
    model = Model(Sum(sketch.model.noise), sketch.model.qubit, readout)
    model, starts = _with_trimmed_lines(model, sketch, np.array(points))
    model, starts = _with_centred_phases(model, sketch, starts)
    settled = Sketch(survey, sketch.choice, signs, model)
    return settled, heaviest_first(climb(settled, starts))


def _with_fringe_contrasts(readout: Readout, sketch: Sketch, polarity: np.ndarray) -> Readout:
    """A fringe shows its contrast, so the prior need be little wider than the curve's range.

    It also keeps one sign, since a half turn of the phase would stand for the other.
    """
    survey, contrasts = sketch.survey, list(readout.contrast) if readout.curves else [readout.contrast]
    for curve in set(survey.curve[survey.members[list(sketch.phases)].any(axis=0)]):
        reach = np.ptp(np.asarray(survey.table.observed)[survey.curve == curve]) or 1.0
        contrasts[curve] = {"halfnormal": [0.0, _FRINGE_CONTRAST * reach * polarity[curve]]}
    return dataclasses.replace(readout, contrast=tuple(contrasts) if readout.curves else contrasts[0])


def _with_centred_phases(model: Model, sketch: Sketch, points: np.ndarray) -> tuple[Model, np.ndarray]:
    """A phase near a half turn lies at both edges of its prior. Give it the whole circle about itself instead."""
    values = sketch.values(points)
    for name in sketch.phases.values():
        centre = values[name][0]
        if abs(centre) > _LARGE_PHASE:
            prior = ScalarPrior("uniform", centre + np.array([-np.pi, np.pi]))
            model = model.bind({name: prior})
            wrapped = centre + (values[name] - centre + np.pi) % (2 * np.pi) - np.pi
            points[:, sketch.slices[name].start] = prior.score(wrapped).clip(-3, 3)
    return model, points


def _with_trimmed_lines(model: Model, sketch: Sketch, points: np.ndarray) -> tuple[Model, np.ndarray]:
    """Cut from the lines' priors the frequencies that the search has ruled out, which are costly to resolve."""
    values = sketch.values(points)
    for name in (f"line_{index + 1}.omega" for index in range(sketch.choice.lines)):
        low, high = sketch.survey.family.line(0).omega.range
        ends = [max(low, values[name].min() / 1.5), min(high, values[name].max() * 1.5)]
        prior = ScalarPrior("loguniform", np.array(ends))
        model = model.bind({name: prior})
        points[:, sketch.slices[name].start] = prior.score(values[name]).clip(-5, 5)
    return model, points
