"""The model for a table that has none, and its peaks."""

import dataclasses
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bayesqns.control import curves as lab
from bayesqns.control.table import Table
from bayesqns.dynamics.model import Model
from bayesqns.dynamics.readout import Readout
from bayesqns.inference.everyday.dephasing import is_everyday
from bayesqns.inference.everyday.evidence import weigh
from bayesqns.inference.everyday.family import Choice, Family, line_name
from bayesqns.inference.everyday.fringes import single_frequency_peaks
from bayesqns.inference.everyday.notes import NOTHING_SOUGHT, assumptions, unsought
from bayesqns.inference.everyday.sketch import Peak, Sketch
from bayesqns.inference.everyday.survey import Survey
from bayesqns.inference.modes import Modes, climb, heaviest_first
from bayesqns.noise.base import Sum
from bayesqns.parameters.priors import ScalarPrior

# A survey needs this many everyday rows, unless the table has no others, and takes about this many at most.
_LEAST_ROWS = 6
_MOST_ROWS = 3000
# The sd of the prior on a fringe's contrast, in units of its curve's range.
_FRINGE_CONTRAST = 1.0
# A phase beyond this, in radians, is near a half turn.
_LARGE_PHASE = 2.2
# A line's prior is cut to this factor beyond the frequencies of its peaks.
_LINE_MARGIN = 1.5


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


class _Orientation(NamedTuple):
    """Which way up the data are: the `signs` of the sweeps, and the `polarities` of the curves' contrasts."""

    signs: np.ndarray
    polarities: np.ndarray

    def of_sweeps(self, survey: Survey) -> np.ndarray:
        """The two together, for each sweep."""
        return self.signs * self.polarities[survey.sweep_curves]


def select(table: Table) -> Selection:
    """The model that the evidence of the table's everyday rows favours."""
    family = Family(table)
    survey = _survey(family)
    verdict = None if survey is None else weigh(survey)
    if survey is None or verdict is None:
        return Selection(family.plain, [*assumptions(family, Choice(bumps=True)), NOTHING_SOUGHT])
    best = verdict.peaks[0]
    sketch, modes = _settled(verdict.peaks)
    notes = assumptions(best.survey.family, best.choice)
    notes += unsought(survey, beats_were_weighed=bool(verdict.frequencies))
    has_every_row = len(survey.selection) == len(table)
    is_exact = has_every_row and all(sequence.instantaneous for sequence, _ in table.by_sequence())
    return Selection(
        model=sketch.model,
        notes=notes,
        modes=modes,
        is_complete=bool(is_everyday(table).all()),
        sketch=sketch if is_exact else None,
        frequencies=verdict.frequencies,
        lines=verdict.lines,
    )


def inverted_sweeps(table: Table, model: Model) -> tuple[str, ...]:
    """The sweeps that look as if they start at the other end, by the names that a user's model gives them."""
    survey = _survey(Family(table))
    peaks = [] if survey is None else single_frequency_peaks(survey)
    if survey is None or not peaks:
        return ()
    default_names = np.array(survey.sweeps)[_orientation(peaks[0]).signs < 0]
    is_inverted = np.isin(survey.family.plain.readout.sweeps(table), default_names)
    return tuple(map(str, dict.fromkeys(model.readout.sweeps(table)[is_inverted])))


def inversion_notes(model: Model) -> list[str]:
    """A sentence on the sweeps that start at the other end, if there are any."""
    if not model.readout.inverted:
        return []
    listed = ", ".join(map(repr, model.readout.inverted))
    return [f"These start at the other end of the scale than the default, as after two equal pulses: {listed}."]


def _survey(family: Family) -> Survey | None:
    """Of the table's everyday rows; None if they are too few."""
    rows = np.flatnonzero(is_everyday(family.table))
    if len(rows) < min(_LEAST_ROWS, len(family.table)) or not family.table.times[rows].any():
        return None
    if len(rows) > _MOST_ROWS:
        # Rows at random, since every n-th one would alias.
        is_kept = np.random.default_rng(0).uniform(size=len(rows)) < _MOST_ROWS / len(rows)
        rows = rows[is_kept | lab.is_calibration(family.table)[rows]]
    return Survey(family, rows)


def _orientation(peak: Peak) -> _Orientation:
    """Where no row fixes which way up a curve is, its first sweep is taken to be upright."""
    survey = peak.survey
    signs = peak.sketch.signs.copy()
    scale = peak.comparison.scale
    if scale is None:
        return _Orientation(signs, np.ones(survey.curve.max() + 1))
    polarities = np.where(scale.contrast[0] < 0, -1.0, 1.0)
    for curve in np.unique(survey.curve):
        invertible = survey.invertible[:, survey.curve == curve]
        sweeps = np.flatnonzero(invertible.any(axis=1))
        is_every_row_invertible = invertible.any(axis=0).all()
        if is_every_row_invertible and signs[sweeps[0]] < 0:
            signs[sweeps] *= -1
            polarities[curve] *= -1
    return _Orientation(signs, polarities)


def _settled(peaks: list[Peak]) -> tuple[Sketch, Modes]:
    """The sketch with the best peak's signs and with the priors that are sampled, and every peak in it."""
    sketch = peaks[0].sketch
    survey = sketch.survey
    orientation = _orientation(peaks[0])
    inverted = tuple(np.array(survey.sweeps, str)[orientation.signs < 0])
    readout = dataclasses.replace(sketch.model.readout, inverted=inverted)
    if sketch.scale is not None and sketch.phases:
        readout = _with_fringe_contrasts(readout, sketch, orientation.polarities)
    model = Model(Sum(sketch.model.noise), sketch.model.qubit, readout)
    starts = _oriented_points(peaks, orientation)
    model, starts = _with_trimmed_lines(model, sketch, starts)
    model, starts = _with_centred_phases(model, sketch, starts)
    settled = Sketch(survey, sketch.choice, orientation.signs, model)
    return settled, heaviest_first(climb(settled, starts))


def _oriented_points(peaks: list[Peak], orientation: _Orientation) -> np.ndarray:
    """The peaks' points, with a half turn for each sweep that is the other way up.

    A peak is left out if such a sweep has no phase.
    """
    sketch = peaks[0].sketch
    wanted = orientation.of_sweeps(sketch.survey)
    points = []
    for peak in peaks:
        opposite = np.flatnonzero(_orientation(peak).of_sweeps(sketch.survey) != wanted).tolist()
        if all(sweep in sketch.phases for sweep in opposite):
            point = peak.point
            for sweep in opposite:
                point = sketch.half_turned(point, sweep)
            points.append(point)
    return np.array(points)


def _with_fringe_contrasts(readout: Readout, sketch: Sketch, polarities: np.ndarray) -> Readout:
    """A fringe shows its contrast, so the prior need be little wider than the curve's range.

    It also keeps one sign, since a half turn of the phase would stand for the other.
    """
    survey = sketch.survey
    contrasts = list(readout.contrast) if readout.curves else [readout.contrast]
    has_phase = survey.members[list(sketch.phases)].any(axis=0)
    for curve in set(survey.curve[has_phase]):
        curve_range = np.ptp(np.asarray(survey.table.observed)[survey.curve == curve]) or 1.0
        contrasts[curve] = {"halfnormal": [0.0, _FRINGE_CONTRAST * curve_range * polarities[curve]]}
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
    for index in range(sketch.choice.lines):
        name = f"{line_name(index)}.omega"
        low, high = sketch.scalar_prior(name).range
        ends = [max(low, values[name].min() / _LINE_MARGIN), min(high, values[name].max() * _LINE_MARGIN)]
        prior = ScalarPrior("loguniform", np.array(ends))
        model = model.bind({name: prior})
        points[:, sketch.slices[name].start] = prior.score(values[name]).clip(-5, 5)
    return model, points
