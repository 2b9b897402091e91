"""Priors that depend on when the rows decay: a falling spectrum's anchors, and what counts as on resonance."""

from typing import NamedTuple

import numpy as np

from bayesqns.inference.everyday.climbing import Start, climb_all, with_best_decays
from bayesqns.inference.everyday.family import AnchorTimes
from bayesqns.inference.everyday.sketch import DETUNING, Peak

# The phase, in radians, that a qubit on resonance gathers in the time that its Ramsey rows take to decay.
_RESONANT_PHASE = 0.15
# Anchors are not worth moving by less than this, in log time.
_LEAST_MOVE = 0.15


class _Decay(NamedTuple):
    """The `time` at which some rows say most about their decay, and their `exponent` there."""

    time: float
    exponent: float


def anchored(peaks: list[Peak]) -> list[Peak]:
    """The peaks, climbed again with the anchors where the best of them says that the rows are most telling."""
    best = peaks[0]
    anchors = None if best.choice.bumps else _anchor_times(best)
    if anchors is None:
        return peaks
    present = best.choice.anchors
    if present is not None and np.abs(np.log(np.divide(anchors, present))).max() < _LEAST_MOVE:
        return peaks
    starts = []
    for peak in peaks:
        sketch = peak.sketch.choosing(anchors=anchors)
        # The decays are set one at a time and depend on each other, so that is done twice.
        point = with_best_decays(sketch, peak.start_for(sketch))
        starts.append(Start(sketch, with_best_decays(sketch, point)))
    return climb_all(starts) or peaks


def on_resonance(peak: Peak) -> Peak:
    """Climb from a peak with a detuning too small to add more than a few per cent to the Ramsey rows' decay."""
    times = _anchor_times(peak)
    assert times is not None
    sketch = peak.sketch.choosing(resonance=_RESONANT_PHASE / times.ramsey)
    start = peak.start_for(sketch)
    start[sketch.slices[DETUNING]] = 0.0
    return sketch.peak(with_best_decays(sketch, start))


def _anchor_times(peak: Peak) -> AnchorTimes | None:
    """When the trains and the Ramsey rows say most. If there are rows of only one of the two, they stand for both."""
    survey = peak.survey
    envelopes = peak.envelopes().clip(1e-30, 1 - 1e-12)
    groups = [survey.family.is_train[survey.selection], survey.family.is_exposed[survey.selection]]
    decays = [_most_telling(survey.rows.times[rows], envelopes[rows]) for rows in groups if rows.any()]
    if not decays:
        return None
    train = decays[0]
    ramsey = decays[-1]
    # Ramsey rows that end early are followed on, as a Gaussian decay would be, until they catch up with the train.
    caught_up = ramsey.time * np.sqrt(max(train.exponent / ramsey.exponent, 1.0))
    return AnchorTimes(train=float(train.time), ramsey=float(min(caught_up, train.time)))


def _most_telling(times: np.ndarray, envelopes: np.ndarray) -> _Decay:
    """The means of log time and of the exponent, weighted by (exponent x envelope)^2.

    That weight is a row's information on the logarithm of its exponent.
    """
    exponents = -np.log(envelopes)
    information = (exponents * envelopes) ** 2
    return _Decay(
        time=np.exp(np.average(np.log(times), weights=information)),
        exponent=np.average(exponents, weights=information),
    )
