"""A proposal that is learnt from its own weighted draws, and from scouts that look for what it never proposes."""

import dataclasses
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesqns.inference.atlas import inverse_root
from bayesqns.inference.chains import Observer
from bayesqns.inference.mixture import Mixture
from bayesqns.inference.modes import Anchors, Modes, climb
from bayesqns.inference.target import Density

# The draws of one round: for each variable, and at least. So many rounds are remembered.
_PER_VARIABLE, _LEAST_BATCH, _REMEMBERED_ROUNDS = 130, 400, 6
# A component is added while each has this many effective draws for each variable.
_DRAWS_TO_GROW = 25
# In refitting, no weight counts for more than this one from the top.
_CAPPED = 4
# The proposal is thin where a weight is this many times the mean: a chain would seldom get there.
_THIN = 80.0
# Scouts go out from so many peaks, this many sd beyond the draws' last hundredth. Each climbs for so many steps.
_SCOUTED_PEAKS, _BEYOND, _SCOUTING_STEPS = 4, 0.5, 7
# Along a variable in which the posterior is bent, so many go to each end, and so many look for holes.
_ARMS, _INNER_SCOUTS = 3, 8
# A scout sets out from one of this many draws that lie nearest to its value.
_NEAREST = 8
# A scout's component is this many sd wide along its variable, and is tried with so many draws.
_SCOUT_WIDTH, _SCOUT_DRAWS = 0.3, 24
# A scout stays if it finds this share of the posterior. Together they get at most this share of the proposal.
_WORTH_KEEPING, _MOST_FOR_SCOUTS = 1e-3, 0.25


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
        weights = np.minimum(self.weights, np.sort(self.weights)[-_CAPPED]) + 1e-100
        return weights * weights.sum() / (weights @ weights)


def informed(target: Density) -> np.ndarray:
    """The latent variables but those of a scale that is integrated out, which stay standard normal."""
    names = [] if target.scale is None else [name for pair in target.scale.names for name in pair]
    return np.setdiff1d(np.arange(target.size), [target.slices()[name].start for name in names])


class Learner:
    """`proposal` is what the last batch was drawn from: the `fitted` mixture, and the `scouts` that have stayed."""

    def __init__(self, target: Density, modes: Modes, random: np.random.Generator, observer: Observer) -> None:
        self.target, self.random, self.observer, self.free = target, random, observer, informed(target)
        count, heavy = len(modes.points), int((modes.log_weights > modes.log_weights.max() - 4).sum())
        # Light peaks get more than their share of the draws.
        self.least_weight = 0.05 / count
        self.fitted = self._laplace(modes, special.softmax(modes.log_weights) + self.least_weight, np.arange(count))
        self.proposal, self.scouts = self.fitted, self.fitted[:0]
        self.batch_size = int(max(_PER_VARIABLE * len(self.free), _LEAST_BATCH) * np.sqrt(heavy))
        self.is_bent = np.zeros(len(self.free), bool)
        self._remembered: list[tuple[np.ndarray, np.ndarray]] = []
        self._calls = 0

    def propose(self, count: int) -> Batch:
        """Draws, with their weights."""
        share = min(2 * self.scouts.weights.sum(), _MOST_FOR_SCOUTS)
        self.proposal = self.fitted.weighing(1 - share).joined(self.scouts.weighing(share))
        points = self.proposal.draw(count, self.random)
        log_density = self._log_density(points)
        log_weights = log_density - self.proposal.log_density(points)
        log_evidence = float(special.logsumexp(log_weights) - np.log(count))
        return Batch(points, log_density, np.exp(log_weights - log_evidence), log_evidence)

    def refit(self, batch: Batch, may_grow: bool = True) -> None:
        """To this batch and the last few. The mixture grows towards the heaviest draws, if there are enough."""
        weights = batch.tamed()
        counts = weights > 0.01 * weights.mean()
        self._remembered = [*self._remembered[1 - _REMEMBERED_ROUNDS :], (batch.points[counts], weights[counts])]
        points, weights = map(np.concatenate, zip(*self._remembered))
        room = int(weights.sum() / (_DRAWS_TO_GROW * len(self.free) * len(self.fitted.weights)))
        if room and may_grow:
            heaviest = batch.points[np.argsort(-batch.weights)[: min(room, 2)]]
            self.fitted = self.fitted.joined(self.proposal.components_at(heaviest))
        for _ in range(2):
            self.fitted = self.fitted.refitted(points, weights)
        self.fitted = self.fitted.with_least_weight(self.least_weight)

    def scout(self, batch: Batch) -> float:
        """The share of the posterior that scouts find where the batch's proposal is thin. Those that find some stay.

        A scout holds one variable at a value beyond the draws, or among them, and climbs in all the others. That
        brings it onto any ridge that passes there, however it bends.
        """
        starts, variables, spreads, peaks = self._departures(batch)
        holding = np.zeros((len(starts), self.target.size))
        holding[np.arange(len(starts)), self.free[variables]] = (_SCOUT_WIDTH * spreads) ** -2.0
        whole = self._whole(starts)
        found = climb(self.target, whole, steps=_SCOUTING_STEPS, anchors=Anchors(whole, 100 * holding))
        if len(found.points) < len(starts):
            # The model cannot be evaluated that far out, so nothing can be said of what lies there.
            return 1.0
        precision = found.precision - 99 * holding[:, :, None] * np.eye(self.target.size)
        scouts = self._laplace(found._replace(precision=precision), np.ones(len(starts)), peaks)

        chosen = np.repeat(np.arange(len(starts)), _SCOUT_DRAWS)
        points = scouts.draw_from(chosen, self.random)
        log_posterior = self._log_density(points) - batch.log_evidence
        is_missed = log_posterior - self.proposal.log_density(points) > np.log(_THIN)
        missed = is_missed * np.exp(np.minimum(log_posterior - scouts.log_density(points), 50)) / len(points)
        shares = np.bincount(chosen, missed)
        stays = shares > _WORTH_KEEPING
        kept = dataclasses.replace(scouts, weights=np.clip(shares, 0.01, 0.1))[stays]
        self.scouts, self.fitted = self.scouts.joined(kept), self.fitted.weighing(1.0).joined(kept)
        self.is_bent[variables[stays]] = True
        return float(missed.sum())

    def _departures(self, batch: Batch) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """For each scout: where it starts, the variable that it holds, that variable's sd, and its peak."""
        weights = batch.tamed()
        draws = batch.points[self.random.choice(len(weights), 400, p=weights / weights.sum())]
        parts = self.proposal.log_parts(draws).argmax(axis=0)
        labels, found = self.proposal.peaks[parts], []
        counts = np.bincount(labels)
        for peak in np.argsort(-counts)[: min(_SCOUTED_PEAKS, max((counts >= 12).sum(), 1))]:
            own = draws[labels == peak]
            local = np.sqrt(np.einsum("kii->ki", self.proposal.covariances)[parts[labels == peak]].mean(axis=0))
            for variable, (values, spread) in enumerate(zip(own.T, np.maximum(own.std(axis=0), local))):
                low, high = np.quantile(values, [0.01, 0.99]) + np.array([-1, 1]) * _BEYOND * spread
                inner = _INNER_SCOUTS * int(self.is_bent[variable])
                between = low + (high - low) * (np.arange(inner) + self.random.uniform(size=inner)) / _INNER_SCOUTS
                # A bent posterior may have several arms that end near one value.
                for value in (*[low, high] * (_ARMS if inner else 1), *between):
                    start = own[self.random.choice(np.argsort(np.abs(values - value))[:_NEAREST])].copy()
                    start[variable] = value
                    found.append((start, variable, spread, peak))
        starts, variables, spreads, peaks = map(np.array, zip(*found))
        return starts, variables, spreads, peaks

    def _laplace(self, modes: Modes, weights: np.ndarray, peaks: np.ndarray) -> Mixture:
        factors = inverse_root(modes.precision[:, self.free][:, :, self.free])
        return Mixture(weights, modes.points[:, self.free], factors @ factors.mT, peaks)

    def _whole(self, points: np.ndarray) -> np.ndarray:
        whole = np.zeros((len(points), self.target.size))
        whole[:, self.free] = points
        return whole

    def _log_density(self, points: np.ndarray) -> np.ndarray:
        self._calls += 1
        return self.observer.remember(f"batch-{self._calls}", lambda: (self.target.log_density(self._whole(points)),))[
            0
        ]
