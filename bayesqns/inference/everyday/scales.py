"""The alternative in which the sequences of one curve each have their own scale."""

import numpy as np

from bayesqns.inference.everyday.sketch import Peak, Sketch, Survey
from bayesqns.parameters.priors import ScalarPrior

# How much such sequences usually differ: contrast and offset as shares of the contrast, scatter as a share of itself.
_USUAL_DIFFERENCES = {"contrast": 0.25, "offset": 0.15, "scatter": 0.5, "p01": 0.03, "p10": 0.03}


def split_peak(shared: Peak, survey: Survey) -> Peak:
    """Climb from a peak with shared scales, in a survey of the same rows whose sequences each have their own."""
    before = shared.sketch.survey
    rows = survey.members.argmax(axis=1)
    sketch = Sketch(survey, shared.sketch.choice, shared.sketch.signs[before.members[:, rows].argmax(axis=0)])
    values: dict[str, float] = {}
    for key in ("scatter", "p01", "p10"):
        old = _of_rows(shared, key)
        if old is not None:
            values |= {name: old[survey.curve == curve][0] for curve, name in enumerate(_names(sketch, key))}
    return sketch.peak(sketch.having(shared.start_for(sketch), values))


def likeness(split: Peak, shared: Peak) -> float:
    """What the split peak gains in log evidence if its scales are as likely to be near the shared one as anywhere.

    Its priors are wide enough for curves in different units, which sequences in one table seldom are.
    """
    curve, contrast = split.sketch.survey.curve, _of_rows(shared, "contrast")
    rows = np.unique(curve, return_index=True)[1]
    log_ratios = np.zeros(len(rows))
    for key, difference in _USUAL_DIFFERENCES.items():
        own, common = _of_rows(split, key), _of_rows(shared, key)
        if own is None or common is None:
            continue
        unit = common if key == "scatter" else np.ones(len(curve)) if contrast is None else np.abs(contrast)
        sd = difference * unit[rows]
        apart = np.abs(own) - np.abs(common) if key == "contrast" else own - common
        near = -0.5 * (apart[rows] / sd) ** 2 - np.log(sd * np.sqrt(2 * np.pi))
        priors = [split.sketch.priors[name] for name in _names(split.sketch, key)]
        log_ratios += near - [_log_density(prior, value) for prior, value in zip(priors, own[rows])]
    added = 1 - len(set(shared.sketch.survey.curve)) / len(rows)
    return float(np.logaddexp(0.0, added * log_ratios.sum()) - np.log(2))


def _names(sketch: Sketch, key: str) -> list[str]:
    return [name for name in sketch.priors if name.startswith(f"readout.{key}")]


def _of_rows(peak: Peak, key: str) -> np.ndarray | None:
    """One of the readout's values for each row; None if it is not inferred."""
    names, scale = _names(peak.sketch, key), peak.comparison.scale
    if not names:
        return None
    values = getattr(scale, key)[0] if key in ("contrast", "offset") else np.array([peak.values[n] for n in names])
    return values[peak.sketch.survey.curve]


def _log_density(prior: object, value: float) -> float:
    assert isinstance(prior, ScalarPrior)
    score = float(prior.score(value).clip(-5, 5))
    slope = np.diff(prior.quantile([score - 1e-4, score + 1e-4]))[0] / 2e-4
    return -(score**2) / 2 - np.log(slope * np.sqrt(2 * np.pi))
