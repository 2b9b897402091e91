"""Priors that depend on when the rows decay: a falling spectrum's anchors, and what counts as on resonance."""

import dataclasses

import numpy as np

from bayesqns.inference.everyday.fringes import with_best_decays
from bayesqns.inference.everyday.sketch import Peak, Sketch, climb_all

# The phase, in radians, that a qubit on resonance gathers in the time that its Ramsey rows take to decay.
_RESONANT_PHASE = 0.15


def anchored(peaks: list[Peak]) -> list[Peak]:
    """The peaks, climbed again with the anchors where the best of them says that the rows are most telling."""
    best = peaks[0]
    anchors = None if best.sketch.choice.bumps else _anchors(best)
    old = best.sketch.choice.anchors
    if anchors is None or (old is not None and np.abs(np.log(np.divide(anchors, old))).max() < 0.15):
        return peaks
    starts = []
    for peak in peaks:
        sketch = Sketch(peak.sketch.survey, dataclasses.replace(peak.sketch.choice, anchors=anchors), peak.sketch.signs)
        starts.append((sketch, with_best_decays(sketch, with_best_decays(sketch, peak.start_for(sketch)))))
    return climb_all(starts) or peaks


def on_resonance(peak: Peak) -> Peak:
    """Climb from a peak with a detuning too small to add more than a few per cent to the Ramsey rows' decay."""
    times = _anchors(peak)
    assert times is not None
    choice = dataclasses.replace(peak.sketch.choice, resonance=_RESONANT_PHASE / times[1])
    sketch = Sketch(peak.sketch.survey, choice, peak.sketch.signs)
    start = peak.start_for(sketch)
    start[sketch.slices["qubit.detuning"]] = 0.0
    return sketch.peak(with_best_decays(sketch, start))


def _anchors(peak: Peak) -> tuple[float, float] | None:
    """For the trains and for the Ramsey rows: the mean of log time, weighted by (exponent x envelope)^2."""
    sketch, survey = peak.sketch, peak.sketch.survey
    envelopes = sketch.envelopes(sketch.model.bind(sketch.values(peak.point[None])))[0].clip(1e-30, 1 - 1e-12)
    leverage = (np.log(envelopes) * envelopes) ** 2
    groups = [own[survey.selection] for own in (survey.family.is_train, survey.family.is_exposed)]
    groups = [own for own in groups if own.any()]
    if not groups:
        return None
    times = [np.exp(np.average(np.log(survey.rows.times[own]), weights=leverage[own])) for own in groups]
    exponents = [np.average(-np.log(envelopes[own]), weights=leverage[own]) for own in groups]
    # Ramsey rows that end early are followed on, as a Gaussian decay would be, until they catch up with the train.
    ramsey = times[-1] * np.sqrt(max(exponents[0] / exponents[-1], 1.0))
    return float(times[0]), float(min(ramsey, times[0]))
