"""A proposal that is learnt from its own weighted draws, and from scouts that look for what it never proposes."""

import dataclasses
from collections import deque
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesqns.inference.atlas import EVEN_SHARE, inverse_root
from bayesqns.inference.chains import Observer
from bayesqns.inference.mixture import Mixture
from bayesqns.inference.modes import Anchors, Modes, climb
from bayesqns.inference.target import Density

# The draws of one round: for each variable, and at least.
_DRAWS_PER_VARIABLE = 130
_LEAST_BATCH = 400
# A round has more draws if there are several peaks whose log weight is within this of the heaviest's.
_HEAVY_DEPTH = 4
_REMEMBERED_ROUNDS = 6
# Components are added, at most so many in a round, while each has this many effective draws for each variable.
_MOST_NEW_COMPONENTS = 2
_DRAWS_TO_GROW = 25
# In refitting, no weight counts for more than this one from the top, and those below this share of the mean for none.
_CAPPED = 4
_SLIGHT_WEIGHT = 0.01
# The steps of expectation-maximisation in a round.
_REFITTING_STEPS = 2

# The proposal is thin where a weight is this many times the mean: a chain would seldom get there.
_THIN = 80.0
# Scouts are placed by this many resampled draws. They go out from at most so many peaks, each with so many of those.
_PLACING_DRAWS = 400
_SCOUTED_PEAKS = 4
_LEAST_DRAWS_OF_PEAK = 12
# They go this many sd beyond the draws' last hundredth, and each climbs for so many steps.
_BEYOND = 0.5
_SCOUTING_STEPS = 7
# Along a variable in which the posterior is bent, so many go to each end, and so many look for holes.
_ARMS = 3
_INNER_SCOUTS = 8
# A scout sets out from one of this many draws that lie nearest to its value.
_NEAREST = 8
# A scout's component is this many sd wide along its variable, and is tried with so many draws.
_SCOUT_WIDTH = 0.3
_SCOUT_DRAWS = 24
# While it climbs, a scout is held this many times as stiffly as that width would hold it.
_HOLDING = 100
# A scout stays if it finds this share of the posterior. Its weight is then that share, brought into this range.
_WORTH_KEEPING = 1e-3
_SCOUT_WEIGHTS = (0.01, 0.1)
# Together the scouts get at most this share of the proposal.
_MOST_FOR_SCOUTS = 0.25


class Batch(NamedTuple):
    """Draws of the variables that the data inform, their log density, and their weights, whose mean is 1.

    A weight is exp(log density - log proposal - `log_evidence`).
    """

    points: np.ndarray
    log_density: np.ndarray
    weights: np.ndarray
    log_evidence: float

    @property
    def efficiency(self) -> float:
        """The effective share of the draws."""
        return float(1 / np.mean(self.weights**2))

    @property
    def heaviest(self) -> float:
        """The largest share of all the weight that one draw has."""
        return float(self.weights.max() / len(self.weights))

    def tamed(self) -> np.ndarray:
        """The weights with the largest few cut down, scaled so that their sum is their effective number."""
        cap = np.sort(self.weights)[-_CAPPED]
        weights = np.minimum(self.weights, cap) + 1e-100
        return weights * weights.sum() / (weights @ weights)


class _Departures(NamedTuple):
    """For each scout: where it starts, the informed variable that it holds, that variable's sd, and its peak."""

    starts: np.ndarray
    variables: np.ndarray
    sds: np.ndarray
    peaks: np.ndarray


def informed(target: Density) -> np.ndarray:
    """The latent variables but those of a scale that is integrated out, which stay standard normal."""
    integrated_out = [] if target.scale is None else target.scale.parameter_names
    return np.setdiff1d(np.arange(target.size), [target.slices()[name].start for name in integrated_out])


class Learner:
    """Learns a mixture over the `informed` latent variables.

    Attributes:
        fitted: The mixture that is fitted to the weighted draws.
        scouts: The components of the scouts that have stayed. These are never refitted.
        proposal: What the last batch was drawn from: both together.
        is_bent: For each informed variable, whether a scout that held it has found a part that was missed.
    """

    def __init__(self, target: Density, modes: Modes, random: np.random.Generator, observer: Observer) -> None:
        self.target = target
        self.random = random
        self.observer = observer
        self.informed = informed(target)

        count = len(modes.points)
        self.least_weight = EVEN_SHARE / count
        weights = special.softmax(modes.log_weights) + self.least_weight
        self.fitted = self._laplace(modes.points, modes.precision, weights, peaks=np.arange(count))
        self.proposal = self.fitted
        self.scouts = self.fitted[:0]
        self.is_bent = np.zeros(len(self.informed), bool)

        heavy_peaks = int((modes.log_weights > modes.log_weights.max() - _HEAVY_DEPTH).sum())
        self.batch_size = int(max(_DRAWS_PER_VARIABLE * len(self.informed), _LEAST_BATCH) * np.sqrt(heavy_peaks))
        # The points and the weights of the last few rounds.
        self._remembered: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=_REMEMBERED_ROUNDS)
        self._batches_evaluated = 0

    def propose(self, count: int) -> Batch:
        """Draws, with their weights."""
        scouts_share = min(2 * self.scouts.weights.sum(), _MOST_FOR_SCOUTS)
        self.proposal = self.fitted.weighing(1 - scouts_share).joined(self.scouts.weighing(scouts_share))
        points = self.proposal.draw(count, self.random)
        log_density = self._log_density(points)
        log_weights = log_density - self.proposal.log_density(points)
        log_evidence = float(special.logsumexp(log_weights) - np.log(count))
        return Batch(points, log_density, np.exp(log_weights - log_evidence), log_evidence)

    def refit(self, batch: Batch, may_grow: bool = True) -> None:
        """To this batch and the last few. The mixture grows towards the heaviest draws, if there are enough."""
        tamed = batch.tamed()
        matters = tamed > _SLIGHT_WEIGHT * tamed.mean()
        self._remembered.append((batch.points[matters], tamed[matters]))
        points, weights = map(np.concatenate, zip(*self._remembered))

        draws_needed = _DRAWS_TO_GROW * len(self.informed) * len(self.fitted.weights)
        new_components = min(int(weights.sum() / draws_needed), _MOST_NEW_COMPONENTS)
        if may_grow and new_components:
            heaviest = batch.points[np.argsort(-batch.weights)[:new_components]]
            self.fitted = self.fitted.joined(self.proposal.components_at(heaviest))
        for _ in range(_REFITTING_STEPS):
            self.fitted = self.fitted.refitted(points, weights)
        self.fitted = self.fitted.with_least_weight(self.least_weight)

    def scout(self, batch: Batch) -> float:
        """The share of the posterior that scouts find where the batch's proposal is thin. Those that find some stay.

        A scout holds one variable at a value beyond the draws, or among them, and climbs in all the others. That
        brings it onto any ridge that passes there, however it bends.
        """
        departures = self._departures(batch)
        scouts = self._climbed(departures)
        if scouts is None:
            # The model cannot be evaluated that far out, so nothing can be said of what lies there.
            return 1.0
        shares = self._missed_shares(scouts, batch.log_evidence)
        stays = shares > _WORTH_KEEPING
        staying = dataclasses.replace(scouts, weights=np.clip(shares, *_SCOUT_WEIGHTS))[stays]
        self.scouts = self.scouts.joined(staying)
        self.fitted = self.fitted.weighing(1.0).joined(staying)
        self.is_bent[departures.variables[stays]] = True
        return float(shares.sum())

    def _departures(self, batch: Batch) -> _Departures:
        """Scouts for each variable of the peaks that hold most draws. Each sets out from a draw near its value."""
        weights = batch.tamed()
        draws = batch.points[self.random.choice(len(weights), _PLACING_DRAWS, p=weights / weights.sum())]
        components = self.proposal.log_parts(draws).argmax(axis=0)
        peaks = self.proposal.peaks[components]
        component_variances = np.einsum("kii->ki", self.proposal.covariances)[components]
        visits = np.bincount(peaks)
        scouted = np.clip((visits >= _LEAST_DRAWS_OF_PEAK).sum(), 1, _SCOUTED_PEAKS)

        departures = []
        for peak in np.argsort(-visits)[:scouted]:
            peak_draws = draws[peaks == peak]
            component_sds = np.sqrt(component_variances[peaks == peak].mean(axis=0))
            sds = np.maximum(peak_draws.std(axis=0), component_sds)
            for variable, sd in enumerate(sds):
                drawn = peak_draws[:, variable]
                for value in self._values_to_hold(drawn, sd, self.is_bent[variable]):
                    nearest = np.argsort(np.abs(drawn - value))[:_NEAREST]
                    start = peak_draws[self.random.choice(nearest)].copy()
                    start[variable] = value
                    departures.append((start, variable, sd, peak))
        return _Departures(*map(np.array, zip(*departures)))

    def _values_to_hold(self, drawn: np.ndarray, sd: float, is_bent: bool) -> list[float]:
        """Beyond both ends of one variable's draws; and between them, if the posterior is bent along it."""
        low, high = np.quantile(drawn, [0.01, 0.99])
        low -= _BEYOND * sd
        high += _BEYOND * sd
        if not is_bent:
            return [low, high]
        # A bent posterior may have several arms that end near one value.
        ends = [low, high] * _ARMS
        strata = np.arange(_INNER_SCOUTS) + self.random.uniform(size=_INNER_SCOUTS)
        between = low + (high - low) * strata / _INNER_SCOUTS
        return [*ends, *between]

    def _climbed(self, departures: _Departures) -> Mixture | None:
        """A component where each scout's climb ends. None if some scout starts where the density is not finite."""
        count = len(departures.starts)
        starts = self._latent_points(departures.starts)
        stiffness = np.zeros(starts.shape)
        stiffness[np.arange(count), self.informed[departures.variables]] = (_SCOUT_WIDTH * departures.sds) ** -2.0
        ends = climb(self.target, starts, steps=_SCOUTING_STEPS, anchors=Anchors(starts, _HOLDING * stiffness))
        if len(ends.points) < count:
            return None
        # The springs are slackened to the width that the components are to have.
        precision = ends.precision - (_HOLDING - 1) * stiffness[:, :, None] * np.eye(self.target.size)
        return self._laplace(ends.points, precision, np.ones(count), departures.peaks)

    def _missed_shares(self, scouts: Mixture, log_evidence: float) -> np.ndarray:
        """The share of the posterior that each scout finds where the proposal is thin, by importance sampling."""
        scout_of_draw = np.repeat(np.arange(len(scouts.weights)), _SCOUT_DRAWS)
        points = scouts.draw_from(scout_of_draw, self.random)
        log_posterior = self._log_density(points) - log_evidence
        is_thin = log_posterior - self.proposal.log_density(points) > np.log(_THIN)
        # The limit only keeps the exponential from overflowing.
        weights = np.exp(np.minimum(log_posterior - scouts.log_density(points), 50))
        return np.bincount(scout_of_draw, np.where(is_thin, weights, 0.0) / len(points))

    def _laplace(self, points: np.ndarray, precision: np.ndarray, weights: np.ndarray, peaks: np.ndarray) -> Mixture:
        """Components at latent points, as wide as the curvature there."""
        factors = inverse_root(precision[:, self.informed][:, :, self.informed])
        return Mixture(weights, points[:, self.informed], factors @ factors.mT, peaks)

    def _latent_points(self, points: np.ndarray) -> np.ndarray:
        """With zeros for the variables that are not informed."""
        latent = np.zeros((len(points), self.target.size))
        latent[:, self.informed] = points
        return latent

    def _log_density(self, points: np.ndarray) -> np.ndarray:
        """The costly part of a round, which the observer may have kept from an interrupted run."""

        def compute() -> tuple[np.ndarray]:
            return (self.target.log_density(self._latent_points(points)),)

        self._batches_evaluated += 1
        [log_density] = self.observer.remember(f"batch-{self._batches_evaluated}", compute)
        return log_density
