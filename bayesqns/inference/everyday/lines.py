"""The peaks of a spectrum with one more narrow line."""

import dataclasses
from collections.abc import Callable

import numpy as np

from bayesqns.inference.everyday.fringes import ranked, with_best_decays, with_best_signs
from bayesqns.inference.everyday.sketch import Peak, Sketch, Survey, climb_all, highest_maxima

_CLIMBS = 5
# The scan gives each line the strengths at which its largest exponent is one of these.
_DEPTHS = (0.05, 0.2, 0.8, 3.0)
# Its widths, in units of 1 / (the longest time). A line is narrow up to this share of its frequency.
_WIDTHS, _BROADEST = (1.0, 5.0, 25.0, 125.0), 0.3
_APART = 5.0
_BATCH = 256
# A line that promises less than this gain in log-likelihood cannot outweigh the freedom that it brings.
_LEAST_GAIN = 4.0
# A fit whose neighbouring residuals correlate more than this has missed the curves' shapes, and so their scales.
_SHAPELESS = 0.5

Line = tuple[float, float, float, float]


def line_peaks(base: Peak) -> list[Peak]:
    """The peaks with one more line than `base`, heaviest first; none if no line is worth a climb."""
    choice = dataclasses.replace(base.sketch.choice, lines=base.sketch.choice.lines + 1)
    name, starts = f"line_{choice.lines}", []
    scans = [(peak, _scan(peak)) for peak in (base, *_upright(base))]
    scans += [(peak, _scan_with_new_scales(peak)) for peak in _quiet(base)]
    for reference, lines in scans:
        sketch = Sketch(base.sketch.survey, choice, reference.sketch.signs)
        point = reference.start_for(sketch)
        for _, omega, width, sigma in lines[:_CLIMBS]:
            start = sketch.having(point, {f"{name}.omega": omega, f"{name}.width": width, f"{name}.sigma": sigma})
            starts.append((sketch, with_best_decays(sketch, start)))
    peaks = with_best_signs(climb_all(ranked(starts)))
    return [peak for peak in peaks if peak.values[f"{name}.width"] < _BROADEST * peak.values[f"{name}.omega"]]


def is_resolved(peak: Peak) -> bool:
    """Whether the newest line stands clear of the others. One that does not may only be mending another's shape."""
    names = [f"line_{index + 1}" for index in range(peak.sketch.choice.lines)]
    omega, width = (np.array([peak.values[f"{name}.{key}"] for name in names]) for key in ("omega", "width"))
    return bool((np.abs(omega[:-1] - omega[-1]) > _APART * (width[:-1] + width[-1])).all())


def _upright(base: Peak) -> list[Peak]:
    """The peak with all the pulse trains of a curve the same way up, if they are not: a missing line can upset them."""
    survey, signs = base.sketch.survey, base.sketch.signs.copy()
    is_train = (survey.members & (survey.rows.exposures == 0) & (survey.rows.amplitudes != 0)).any(axis=1)
    curves = survey.curve[survey.members.argmax(axis=1)]
    for curve in np.unique(curves[is_train]):
        trains = np.flatnonzero(is_train & (curves == curve))
        signs[trains] = signs[trains[0]]
    if np.array_equal(signs, base.sketch.signs):
        return []
    sketch = Sketch(survey, base.sketch.choice, signs)
    return [sketch.peak(with_best_decays(sketch, base.point))]


def _quiet(base: Peak) -> list[Peak]:
    """The peak with pulse trains that hardly decay, if its free scales may be wrong: as where a dip fills a curve."""
    sketch, residuals = base.sketch, base.residuals
    if (
        sketch.scale is None
        or sketch.choice.lines
        or residuals[1:] @ residuals[:-1] < _SHAPELESS * residuals @ residuals
    ):
        return []
    points = sketch.with_noise_scaled(base.point, np.arange(0.0, -16, -1), "trains")
    envelopes = sketch.envelopes(sketch.model.bind(sketch.values(points)))
    is_quiet = np.abs(envelopes - envelopes[-1]).max(axis=1) < 0.05
    return [dataclasses.replace(base, point=points[is_quiet.argmax()])]


def _scan_with_new_scales(base: Peak) -> list[Line]:
    """As `_scan`, but with each curve's contrast and offset fitted afresh to each line, and nothing else."""
    sketch, survey, scale = base.sketch, base.sketch.survey, base.sketch.scale
    assert scale is not None
    played = sketch.played(values := sketch.values(base.point[None]), sketch.model.bind(values))[0]
    coherent, outcomes, variance = (
        played * (survey.rows.amplitudes != 0),
        survey.table.observed,
        base.comparison.variance[0],
    )

    def log_likelihood(losses: np.ndarray) -> np.ndarray:
        shapes = played + coherent * losses
        fit = scale.fit(shapes, outcomes, variance, np)
        return fit.log_factor - ((outcomes - scale.signal(fit, shapes)) ** 2 / variance).sum(axis=-1) / 2

    without = log_likelihood(np.zeros(len(played)))
    return _best_lines(survey, coherent, lambda losses: log_likelihood(losses) - without)


def _scan(base: Peak) -> list[Line]:
    """The gain, omega, width and sigma of the most promising lines, the best first.

    A line changes the rows by d, in units of their errors. With the residuals r, and with all else refitted to first
    order through its slopes J, the log-likelihood gains r.d - (d.d - d J (J'J + 1)^-1 J' d) / 2.
    """
    sketch, survey = base.sketch, base.sketch.survey
    found, _, (slopes, *_) = sketch.linearised(base.point)
    errors, model = np.sqrt(found.variance[0]), sketch.model.bind(values := sketch.values(base.point[None]))
    played = sketch.played(values, model)[0]
    coherent = played * (survey.rows.amplitudes != 0)
    if sketch.scale is None or found.scale is None:
        contrast = 1 - sum(model.readout.of_rows(key, survey.curve, xp=np)[0] for key in ("p01", "p10"))
    else:
        contrast = sketch.scale.spread(found.scale.contrast[0])
        wide = 1e3 * sketch.scale.members.T * np.abs(contrast)
        slopes = np.vstack([slopes, wide, wide * played])
    left, sizes, _ = np.linalg.svd((slopes / errors).T, full_matrices=False)
    absorbed = left * sizes / np.sqrt(1 + sizes**2)
    reach = contrast * coherent / errors

    def gain(losses: np.ndarray) -> np.ndarray:
        changes = reach * losses
        return changes @ base.residuals - ((changes**2).sum(axis=-1) - ((changes @ absorbed) ** 2).sum(axis=-1)) / 2

    return _best_lines(survey, coherent, gain)


def _best_lines(survey: Survey, coherent: np.ndarray, gain: Callable[[np.ndarray], np.ndarray]) -> list[Line]:
    """The distinct lines that gain most. `gain` takes the relative change [..., row] of each row's coherence."""

    def best_strengths(omega: np.ndarray, width: float) -> np.ndarray:
        """[gain or sigma, line]."""
        exponents = survey.line_exponents(omega, np.full(len(omega), width))
        largest = np.maximum((exponents * np.abs(coherent) ** 0.5).max(axis=1), 1e-300)
        variances = np.array(_DEPTHS)[:, None] / largest
        gains = gain(np.expm1(-variances[..., None] * exponents))
        return np.array([gains.max(axis=0), np.sqrt(np.take_along_axis(variances, gains.argmax(axis=0)[None], 0)[0])])

    lines: list[tuple] = []
    lowest, highest = survey.family.line(0).omega.range
    for width in np.array(_WIDTHS) / survey.family.table.times.max():
        omega = np.arange(max(lowest, width / _BROADEST), highest, 1.5 * width)
        if len(omega):
            parts = np.array_split(omega, 1 + len(omega) // _BATCH)
            gains, sigmas = np.hstack([best_strengths(part, width) for part in parts])
            lines += [(gains[k], omega[k], width, sigmas[k]) for k in highest_maxima(gains, _CLIMBS)]
    apart: list[Line] = []
    for line in sorted(lines, reverse=True):
        if line[0] > _LEAST_GAIN and all(abs(line[1] - other[1]) > line[2] + other[2] for other in apart):
            apart.append(line)
    return apart
