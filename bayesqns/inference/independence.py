"""Chains whose proposals do not depend on where they are, so that all can be evaluated at once, with no gradient.

The proposal is a mixture that is learnt first, and then held fixed. With weight = posterior / proposal, a chain moves
from x to a new draw y with the chance weight(y) / weight(x).

That is exact for any proposal in the long run. But a chain cannot notice a part of the posterior that is never
proposed, such as the far end of a bent ridge, and neither can R-hat. So scouts look for such parts, and a posterior
that the mixture does not come to cover is left to NUTS.
"""

import numpy as np

from bayesqns.dynamics.model import Model
from bayesqns.inference.chains import FIRST_DRAWS, Chains, Observer, Transitions
from bayesqns.inference.modes import Modes
from bayesqns.inference.proposals import Batch, Learner, informed
from bayesqns.inference.target import Density

MOST_VARIABLES = 18

# A posterior is nearly normal if its peaks' curvatures give the first efficiency. Any other must reach the second.
_NORMAL, _ENOUGH = 0.65, 0.1
# The rounds of learning: before any scouts go out, at least, and at most.
_FIRST_ROUNDS, _LEAST_ROUNDS, _MOST_ROUNDS = 2, 6, 20
# Learning ends once scouts have missed less than this share of the posterior; for a bent one, twice in a row.
_MOST_MISSED = 0.004
_MOST_SCOUTS = 96
# The proposals for each state that a chain keeps, for a normal posterior and for another.
_FEW_PROPOSALS, _MANY_PROPOSALS = 2, 8
# The largest share of all the weight that one draw may have.
_HEAVIEST = 0.015
_ATTEMPTS = 3


def is_worth_trying(target: Density) -> bool:
    """Whether the posterior has few enough variables for a mixture to be fitted to it."""
    return 0 < len(informed(target)) <= MOST_VARIABLES


def sample(
    target: Density, model: Model, modes: Modes, seed: int, chains: int, draws: int | None, observer: Observer
) -> Chains | None:
    """`draws` a chain, or enough to converge. None if the mixture does not cover the posterior."""
    learner, length = Learner(target, modes, np.random.default_rng([seed, 7]), observer), draws or FIRST_DRAWS
    observer.progress("warm-up", 0, _LEAST_ROUNDS)
    first = learner.propose(learner.batch_size)
    is_normal = first.efficiency >= _NORMAL
    learner.refit(first, may_grow=not is_normal)
    is_normal = is_normal and learner.scout(first) < _MOST_MISSED
    for attempt in range(_ATTEMPTS):
        is_easy = is_normal and not attempt
        if not is_easy and not _learn(learner, _FIRST_ROUNDS if attempt else _LEAST_ROUNDS, observer):
            return None
        observer.progress("sampling", attempt, attempt + 1)
        spacing = _FEW_PROPOSALS if is_easy else _MANY_PROPOSALS * 2**attempt
        batch = learner.propose(max(chains * (length + 1) * spacing, learner.batch_size))
        if batch.heaviest <= max(_HEAVIEST, 10 / len(batch.weights)):
            found = Chains.of(target, model, _walk(learner, batch, chains, length, spacing))
            if draws or not found.shortcomings:
                return found
        learner.refit(batch)
    return None


def _learn(learner: Learner, rounds: int, observer: Observer) -> bool:
    """For that many rounds, and on until scouts find nothing. Say if the proposal is then good enough."""
    clean = 0
    for done in range(1, _MOST_ROUNDS + 1):
        observer.progress("warm-up", done - 1, max(rounds, done))
        batch = learner.propose(learner.batch_size)
        learner.refit(batch)
        is_still_finding = learner.is_bent.any() and not clean
        if done == _FIRST_ROUNDS or done >= rounds or is_still_finding:
            clean = clean + 1 if learner.scout(batch) < _MOST_MISSED else 0
        is_efficient = batch.tamed().sum() / len(batch.weights) >= _ENOUGH
        if done >= rounds and clean > learner.is_bent.any() and is_efficient:
            return True
        if len(learner.scouts.weights) > _MOST_SCOUTS or (done >= 2 * _LEAST_ROUNDS and not is_efficient):
            break
    return False


def _walk(learner: Learner, batch: Batch, chains: int, length: int, spacing: int) -> Transitions:
    """Chains through the batch's draws, of which every `spacing`-th state is kept."""
    random, size, steps = learner.random, learner.target.size, (length + 1) * spacing
    proposals = np.arange(chains * steps).reshape(chains, steps)
    # A proposal is accepted if the present state's weight is below its threshold.
    thresholds = (batch.weights[proposals] / random.uniform(size=proposals.shape)).tolist()
    weights, states = batch.weights.tolist(), proposals.copy()
    for chain, own in enumerate(thresholds):
        state, visited = chain * steps, []
        for proposal, threshold in enumerate(own, chain * steps):
            state = proposal if weights[state] < threshold else state
            visited.append(state)
        states[chain] = visited
    accepted = (states == proposals).reshape(chains, -1, spacing).mean(axis=2)[:, 1:]
    kept = states[:, 2 * spacing - 1 :: spacing]

    points = random.normal(size=(chains, length, size))
    points[..., learner.free] = 0.0
    log_density = batch.log_density[kept] - (points**2).sum(axis=2) / 2
    points[..., learner.free] = batch.points[kept]
    parts = learner.proposal.log_parts(batch.points[kept.ravel()])
    peaks = learner.proposal.peaks[(parts + random.gumbel(size=parts.shape)).argmax(axis=0)].reshape(kept.shape)
    # The energy that a Hamiltonian sampler would record, with a fresh momentum.
    energy = random.chisquare(size, kept.shape) / 2 - log_density
    nothing = np.zeros(kept.shape)
    return Transitions(points, peaks, log_density, nothing > 0, accepted, np.full(kept.shape, spacing), energy, nothing)
