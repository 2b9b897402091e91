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
from bayesqns.inference.settings import Stream
from bayesqns.inference.target import Density

MOST_VARIABLES = 18

# A posterior is nearly normal if its peaks' curvatures give the first efficiency. Any other must reach the second.
_NORMAL_EFFICIENCY = 0.65
_LEAST_EFFICIENCY = 0.1
# The rounds of learning: before any scouts go out, at least, before an inefficient proposal is given up, and at most.
_FIRST_ROUNDS = 2
_LEAST_ROUNDS = 6
_MOST_INEFFICIENT_ROUNDS = 12
_MOST_ROUNDS = 20
# Learning ends once scouts have missed less than this share of the posterior; for a bent one, twice in a row.
_MOST_MISSED = 0.004
_MOST_SCOUTS = 96
# The proposals for each state that a chain keeps, for a normal posterior and for another.
_FEW_PROPOSALS = 2
_MANY_PROPOSALS = 8
# One draw may have this share of all the weight; in a small batch, this many times the mean weight.
_HEAVIEST_SHARE = 0.015
_HEAVIEST_WEIGHT = 10
_ATTEMPTS = 3


def is_worth_trying(target: Density) -> bool:
    """Whether the posterior has few enough variables for a mixture to be fitted to it."""
    return 0 < len(informed(target)) <= MOST_VARIABLES


def sample(
    target: Density, model: Model, modes: Modes, seed: int, chains: int, draws: int | None, observer: Observer
) -> Chains | None:
    """`draws` a chain, or enough to converge. None if the mixture does not cover the posterior."""
    learner = Learner(target, modes, np.random.default_rng([seed, Stream.INDEPENDENCE]), observer)
    length = draws or FIRST_DRAWS
    observer.progress("warm-up", 0, _LEAST_ROUNDS)
    is_normal = _first_round(learner)
    for attempt in range(_ATTEMPTS):
        if is_normal and attempt == 0:
            spacing = _FEW_PROPOSALS
        else:
            rounds = _LEAST_ROUNDS if attempt == 0 else _FIRST_ROUNDS
            is_covered = _learn(learner, rounds, observer)
            if not is_covered:
                return None
            spacing = _MANY_PROPOSALS * 2**attempt
        observer.progress("sampling", attempt, attempt + 1)
        batch = learner.propose(max(chains * (length + 1) * spacing, learner.batch_size))
        if _is_even_enough(batch):
            result = Chains.of(target, model, _walk(learner, batch, chains, length, spacing))
            if draws or not result.shortcomings:
                return result
        learner.refit(batch)
    return None


def _first_round(learner: Learner) -> bool:
    """Try the proposal that the peaks' curvatures give, and refit it. Say if the posterior is nearly normal."""
    batch = learner.propose(learner.batch_size)
    looks_normal = batch.efficiency >= _NORMAL_EFFICIENCY
    learner.refit(batch, may_grow=not looks_normal)
    return looks_normal and learner.scout(batch) < _MOST_MISSED


def _learn(learner: Learner, rounds: int, observer: Observer) -> bool:
    """For that many rounds, and on until scouts find nothing. Say if the proposal is then good enough."""
    # How often in a row the scouts have found nothing.
    clean_scoutings = 0
    for done in range(1, _MOST_ROUNDS + 1):
        observer.progress("warm-up", done - 1, max(rounds, done))
        batch = learner.propose(learner.batch_size)
        learner.refit(batch)

        is_still_finding = learner.is_bent.any() and clean_scoutings == 0
        if done == _FIRST_ROUNDS or done >= rounds or is_still_finding:
            missed = learner.scout(batch)
            clean_scoutings = clean_scoutings + 1 if missed < _MOST_MISSED else 0

        is_covered = clean_scoutings >= (2 if learner.is_bent.any() else 1)
        is_efficient = batch.tamed().sum() / len(batch.weights) >= _LEAST_EFFICIENCY
        if done >= rounds and is_covered and is_efficient:
            return True
        has_too_many_scouts = len(learner.scouts.weights) > _MOST_SCOUTS
        stays_inefficient = done >= _MOST_INEFFICIENT_ROUNDS and not is_efficient
        if has_too_many_scouts or stays_inefficient:
            return False
    return False


def _is_even_enough(batch: Batch) -> bool:
    """Whether no draw is so heavy that a chain would stick at it."""
    return batch.heaviest <= max(_HEAVIEST_SHARE, _HEAVIEST_WEIGHT / len(batch.weights))


def _walk(learner: Learner, batch: Batch, chains: int, length: int, spacing: int) -> Transitions:
    """Chains through the batch's draws. Every `spacing`-th state is kept, but for the first, which is burn-in."""
    random = learner.random
    size = learner.target.size
    # Proposals and states [chain, step] are indices into the batch.
    proposals = np.arange(chains * (length + 1) * spacing).reshape(chains, -1)
    states = _metropolis_states(proposals, batch.weights, random)
    acceptance = (states == proposals).reshape(chains, -1, spacing).mean(axis=2)[:, 1:]
    kept = states[:, 2 * spacing - 1 :: spacing]

    # The variables that the data do not inform are standard normal, and add their own terms to the log density.
    points = random.normal(size=(chains, length, size))
    points[..., learner.informed] = 0.0
    log_density = batch.log_density[kept] - (points**2).sum(axis=2) / 2
    points[..., learner.informed] = batch.points[kept]

    # Each state is put down to a component, with the chance of its share in the proposal there.
    log_parts = learner.proposal.log_parts(batch.points[kept.ravel()])
    components = (log_parts + random.gumbel(size=log_parts.shape)).argmax(axis=0)
    # The energy that a Hamiltonian sampler would record, with a fresh momentum.
    energy = random.chisquare(size, kept.shape) / 2 - log_density
    return Transitions(
        points=points,
        charts=learner.proposal.peaks[components].reshape(kept.shape),
        log_density=log_density,
        diverging=np.zeros(kept.shape, bool),
        acceptance=acceptance,
        steps=np.full(kept.shape, spacing),
        energy=energy,
        log_step_size=np.zeros(kept.shape),
    )


def _metropolis_states(proposals: np.ndarray, weights: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Where each chain is after each of its `proposals` [chain, step]. It starts at the first."""
    # A proposal is accepted if the present state's weight is below its threshold.
    thresholds = weights[proposals] / random.uniform(size=proposals.shape)
    # The loop is far quicker over lists than over arrays.
    weight_of = weights.tolist()
    states = []
    for chain_proposals, chain_thresholds in zip(proposals.tolist(), thresholds.tolist()):
        state = chain_proposals[0]
        for proposal, threshold in zip(chain_proposals, chain_thresholds):
            if weight_of[state] < threshold:
                state = proposal
            states.append(state)
    return np.reshape(states, proposals.shape)
