"""Chains whose proposals do not depend on where they are, so that all can be evaluated at once, with no gradient.

The proposal is a mixture that starts from the peaks' curvatures. It is refitted to its own draws, weighted by
posterior / proposal, and grows components where those weights are large. Then it is held fixed, and a chain moves
from x to a new draw y with the chance weight(y) / weight(x). That is exact for any proposal, but a chain sticks where
the proposal is too thin. So the weights are checked, and a posterior that the mixture cannot cover is left to NUTS.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from bayesqns.dynamics.model import Model
from bayesqns.inference.atlas import inverse_root
from bayesqns.inference.chains import FIRST_DRAWS, Chains, Observer, Transitions
from bayesqns.inference.mixture import Mixture
from bayesqns.inference.modes import Modes, climb
from bayesqns.inference.target import Density

MOST_VARIABLES = 18

# The draws of one round: for each variable, and at least.
_PER_VARIABLE, _LEAST_BATCH = 130, 400
# A round's efficiency is its effective share of draws. Learning ends at the first, and must reach the second.
_AMPLE, _ENOUGH = 0.65, 0.1
_LEAST_ROUNDS, _ROUNDS, _MOST_ROUNDS, _REMEMBERED_ROUNDS = 2, 7, 12, 6
# A component is added while each has this many effective draws for each variable.
_DRAWS_TO_GROW = 25
# In refitting, no weight counts for more than this one from the top.
_CAPPED = 4
# Below this efficiency the posterior is taken to have ridges, and so many scouts follow them for so many steps.
_RIDGED, _SCOUTS, _SCOUTING_STEPS = 0.12, 16, 12
# How far the scouts' priors are moved, in sd.
_SCOUTING_REACH = 1.2
# The proposals for each state that a chain keeps, if the efficiency is ample and if not.
_FEW_PROPOSALS, _MANY_PROPOSALS = 2, 8
# The largest share of all the weight that one draw may have.
_HEAVIEST = 0.015
_ATTEMPTS = 3


class _Batch(NamedTuple):
    """Draws of the variables that the data inform, their log density, and their weights, whose mean is 1."""

    points: np.ndarray
    log_density: np.ndarray
    weights: np.ndarray

    @property
    def efficiency(self) -> float:
        return float(1 / np.mean(self.weights**2))

    @property
    def heaviest(self) -> float:
        return float(self.weights.max() / len(self.weights))

    def tamed(self) -> np.ndarray:
        """The weights with the largest few cut down, scaled so that their sum is their effective number."""
        weights = np.minimum(self.weights, np.sort(self.weights)[-_CAPPED]) + 1e-100
        return weights * weights.sum() / (weights @ weights)


def is_worth_trying(target: Density) -> bool:
    """Whether the posterior has few enough variables for a mixture to be fitted to it."""
    return 0 < len(informed(target)) <= MOST_VARIABLES


def informed(target: Density) -> np.ndarray:
    """The latent variables but those of a scale that is integrated out, which stay standard normal."""
    names = [] if target.scale is None else [name for pair in target.scale.names for name in pair]
    return np.setdiff1d(np.arange(target.size), [target.slices()[name].start for name in names])


def sample(
    target: Density, model: Model, modes: Modes, seed: int, chains: int, draws: int | None, observer: Observer
) -> Chains | None:
    """`draws` a chain, or as many as it takes to converge. None if the mixture does not cover the posterior."""
    run = _Run(target, modes, np.random.default_rng([seed, 7]), observer)
    efficiency = run.learn(_LEAST_ROUNDS, _LEAST_ROUNDS)
    if efficiency < _RIDGED:
        run.scout(modes)
    if efficiency < _AMPLE:
        efficiency = run.learn(_ROUNDS - _LEAST_ROUNDS, _MOST_ROUNDS)
    for attempt in range(_ATTEMPTS):
        if efficiency < _ENOUGH:
            return None
        observer.progress("sampling", attempt, attempt + 1)
        length = draws or FIRST_DRAWS
        spacing = _FEW_PROPOSALS if efficiency >= _AMPLE and not attempt else _MANY_PROPOSALS * 2**attempt
        batch = run.propose(max(chains * (length + 1) * spacing, run.batch_size))
        if batch.heaviest <= max(_HEAVIEST, 10 / len(batch.weights)):
            found = Chains.of(target, model, run.walk(batch, chains, length, spacing))
            if draws or not found.shortcomings:
                return found
        run.absorb(batch)
        efficiency = run.learn(_LEAST_ROUNDS, _LEAST_ROUNDS)
    return None


class _Run:
    def __init__(self, target: Density, modes: Modes, random: np.random.Generator, observer: Observer) -> None:
        self.target, self.random, self.observer, self.free = target, random, observer, informed(target)
        count = len(modes.points)
        # Light peaks get more than their share of the draws.
        self.least_weight = 0.05 / count
        self.mixture = self._laplace(modes, special.softmax(modes.log_weights) + self.least_weight, np.arange(count))
        heavy = int((modes.log_weights > modes.log_weights.max() - 4).sum())
        self.batch_size = int(max(_PER_VARIABLE * len(self.free), _LEAST_BATCH) * np.sqrt(heavy))
        self.remembered: list[tuple[np.ndarray, np.ndarray]] = []
        self.batches = 0

    def learn(self, rounds: int, most: int) -> float:
        """Refit the mixture for that many rounds, or up to the `most` while it gains fast. Return its efficiency."""
        efficiencies: list[float] = []
        for done in range(1, most + 1):
            self.observer.progress("warm-up", done - 1, max(rounds, done))
            batch = self.propose(self.batch_size)
            self.absorb(batch)
            efficiencies.append(batch.tamed().sum() / self.batch_size)
            is_ample = done >= _LEAST_ROUNDS and batch.efficiency > _AMPLE
            is_gaining = done > 2 and 1.3 * efficiencies[-3] < efficiencies[-1] < _AMPLE / 2
            if is_ample or (done >= rounds and not is_gaining):
                break
        return efficiencies[-1]

    def scout(self, modes: Modes) -> None:
        """Add components along the ridges: at the peaks that the posterior would have if its prior lay elsewhere."""
        peaks = self.random.choice(len(modes.points), _SCOUTS, p=special.softmax(modes.log_weights))
        centres = np.zeros((_SCOUTS, self.target.size))
        centres[:, self.free] = _SCOUTING_REACH * self.random.normal(size=(_SCOUTS, len(self.free)))
        found = climb(self.target, modes.points[peaks], steps=_SCOUTING_STEPS, centres=centres)
        if len(found.points) == _SCOUTS:
            self.mixture = self.mixture.joined(self._laplace(found, np.full(_SCOUTS, 3 / _SCOUTS), peaks))

    def _laplace(self, modes: Modes, weights: np.ndarray, peaks: np.ndarray) -> Mixture:
        factors = inverse_root(modes.precision[:, self.free][:, :, self.free])
        return Mixture(weights, modes.points[:, self.free], factors @ factors.mT, peaks)

    def propose(self, count: int) -> _Batch:
        """Draws from the mixture, with their weights."""
        points = self.mixture.draw(count, self.random)
        whole = np.zeros((count, self.target.size))
        whole[:, self.free] = points
        [log_density] = self.observer.remember(f"batch-{self.batches}", lambda: (self.target.log_density(whole),))
        self.batches += 1
        return _Batch(points, log_density, count * special.softmax(log_density - self.mixture.log_density(points)))

    def absorb(self, batch: _Batch) -> None:
        """Refit the mixture to this batch and the last few."""
        weights = batch.tamed()
        counts = weights > 0.01 * weights.mean()
        self.remembered = [*self.remembered[1 - _REMEMBERED_ROUNDS :], (batch.points[counts], weights[counts])]
        points, weights = map(np.concatenate, zip(*self.remembered))
        room = int(weights.sum() / (_DRAWS_TO_GROW * len(self.free) * len(self.mixture.weights)))
        if room and batch.efficiency < _AMPLE:
            self.mixture = self.mixture.with_components_at(batch.points[np.argsort(-batch.weights)[: min(room, 2)]])
        for _ in range(2):
            self.mixture = self.mixture.refitted(points, weights)
        self.mixture = self.mixture.with_least_weight(self.least_weight)

    def walk(self, batch: _Batch, chains: int, length: int, spacing: int) -> Transitions:
        """Chains through the batch's draws, of which every `spacing`-th state is kept."""
        steps = (length + 1) * spacing
        proposals = np.arange(chains * steps).reshape(chains, steps)
        # A proposal is accepted if the present state's weight is below its threshold.
        thresholds = (batch.weights[proposals] / self.random.uniform(size=proposals.shape)).tolist()
        weights, states = batch.weights.tolist(), proposals.copy()
        for chain, own in enumerate(thresholds):
            state, visited = chain * steps, []
            for proposal, threshold in enumerate(own, chain * steps):
                state = proposal if weights[state] < threshold else state
                visited.append(state)
            states[chain] = visited
        accepted = (states == proposals).reshape(chains, -1, spacing).mean(axis=2)[:, 1:]
        kept = states[:, 2 * spacing - 1 :: spacing]

        points = self.random.normal(size=(chains, length, self.target.size))
        points[..., self.free] = 0.0
        log_density = batch.log_density[kept] - (points**2).sum(axis=2) / 2
        points[..., self.free] = batch.points[kept]
        parts = self.mixture.log_parts(batch.points[kept.ravel()])
        peaks = self.mixture.peaks[(parts + self.random.gumbel(size=parts.shape)).argmax(axis=0)].reshape(kept.shape)
        energy = self.random.chisquare(self.target.size, kept.shape) / 2 - log_density
        nothing = np.zeros(kept.shape)
        return Transitions(
            points, peaks, log_density, nothing > 0, accepted, np.full(kept.shape, spacing), energy, nothing
        )
