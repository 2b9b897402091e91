"""Many short Metropolis chains, the walkers, that step together, so that a density is evaluated in batches.

Two of their three moves are reversible for a mixture q, and so are accepted with the chance w(new) / w(old), where
w = posterior / q:

- An independent draw from q. This passes between peaks.
- A preconditioned Crank-Nicolson step within one component (Cotter, Roberts, Stuart and White, "MCMC methods for
  functions"). This follows the posterior where q is thin, as along a bent ridge.

The third draws one frequency anew from its prior, which finds aliases that q lacks.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayesqns.inference.mixture import Mixture, log_sum

# The share of the moves that draw a frequency anew, if there is one.
_REDRAWN_SHARE = 0.1
# The sd of the logarithm of a local step's size.
_STEP_SPREAD = 0.7


class Moves(NamedTuple):
    """The `proposal` q, the share of the moves that are `independent` draws, the usual size of a local `step` in its
    component's sd, and the variables that are `frequencies`."""

    proposal: Mixture
    independent: float
    step: float
    frequencies: np.ndarray


class Walk(NamedTuple):
    """The states [walker, draw] that were kept, and what was seen on the way.

    Attributes:
        points, log_density, log_weights: Each state, the posterior's density there, and log w.
        peaks: The peak of the component that each state is put down to.
        acceptance: Of the moves since the last state that was kept.
        proposed: log w of every independent draw, accepted or not.
        rates: How often independent and local moves were accepted.
    """

    points: np.ndarray
    log_density: np.ndarray
    log_weights: np.ndarray
    peaks: np.ndarray
    acceptance: np.ndarray
    proposed: np.ndarray
    rates: np.ndarray


class _State(NamedTuple):
    """Of all walkers, which run along the last axis. `squares` and `log_parts` are for each component."""

    points: np.ndarray
    log_density: np.ndarray
    log_weights: np.ndarray
    squares: np.ndarray
    log_parts: np.ndarray

    @classmethod
    def at(cls, points: np.ndarray, log_density: np.ndarray, proposal: Mixture) -> "_State":
        squares = proposal.squared_distances(points)
        log_parts = proposal.log_parts(squares)
        return cls(points.T, log_density, log_density - log_sum(log_parts), squares, log_parts)

    @property
    def log_likelihood(self) -> np.ndarray:
        return self.log_density + (self.points**2).sum(axis=0) / 2

    def components(self, random: np.random.Generator) -> np.ndarray:
        """One for each walker, with the chance of its share in the proposal there."""
        ends = np.cumsum(np.exp(self.log_parts - self.log_parts.max(axis=0)), axis=0)
        return (ends[:-1] < ends[-1] * random.uniform(size=ends.shape[1])).sum(axis=0)


def walk(
    log_density: Callable[[np.ndarray], np.ndarray],
    starts: np.ndarray,
    moves: Moves,
    draws: int,
    spacing: int,
    random: np.random.Generator,
) -> Walk:
    """Keep so many `draws` of a walker from each start, `spacing` steps apart."""
    proposal = moves.proposal
    count = len(starts)
    state = _State.at(starts, log_density(starts), proposal)
    redrawn_share = _REDRAWN_SHARE if len(moves.frequencies) else 0.0
    kept, proposed = [], []
    # [independent or local, accepted or tried]
    tally = np.zeros((2, 2))
    for _ in range(draws):
        accepted = np.zeros(count)
        for _ in range(spacing):
            kind = random.uniform(size=count)
            is_redrawn = kind < redrawn_share
            is_independent = ~is_redrawn & (random.uniform(size=count) < moves.independent)
            points = _within_components(state, moves, is_independent, random)
            if redrawn_share:
                points[is_redrawn] = _with_new_frequency(state.points.T[is_redrawn], moves.frequencies, random)
            new = _State.at(points, log_density(points), proposal)

            with np.errstate(invalid="ignore"):
                log_ratio = np.where(
                    is_redrawn, new.log_likelihood - state.log_likelihood, new.log_weights - state.log_weights
                )
            moved = log_ratio > -random.exponential(size=count)
            state = _State(*(np.where(moved, there, here) for there, here in zip(new, state)))

            accepted += moved
            proposed.append(new.log_weights[is_independent])
            tally += [[moved[own].sum(), own.sum()] for own in (is_independent, ~is_independent & ~is_redrawn)]
        peaks = proposal.peaks[state.components(random)]
        kept.append((state.points.T, state.log_density, state.log_weights, peaks, accepted / spacing))
    points, densities, log_weights, peaks, acceptance = (np.stack(field, axis=1) for field in zip(*kept))
    rates = tally[:, 0] / tally[:, 1].clip(1)
    return Walk(points, densities, log_weights, peaks, acceptance, np.concatenate(proposed), rates)


def _within_components(
    state: _State, moves: Moves, is_independent: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """new = mean + sqrt(1 - step^2) (old - mean) + step x a normal draw with the component's covariance x stretch.

    A Student distribution is a normal one with a random stretch. A local move draws the component and the stretch
    given the walker's place. An independent one draws both afresh, and its step is 1.
    """
    proposal = moves.proposal
    count = len(is_independent)
    components = np.where(is_independent, proposal.pick(count, random), state.components(random))
    squares = np.where(is_independent, 0.0, state.squares[components, np.arange(count)])
    freedom = proposal.freedom + np.where(is_independent, 0, proposal.size)
    stretch = (proposal.freedom + squares) / random.chisquare(freedom)
    local_steps = np.minimum(moves.step * np.exp(_STEP_SPREAD * random.normal(size=count)), 1.0)
    steps = np.where(is_independent, 1.0, local_steps)[:, None]
    means = proposal.means[components]
    fresh = np.sqrt(stretch)[:, None] * proposal.offsets(components, random)
    return means + np.sqrt(1 - steps**2) * (state.points.T - means) + steps * fresh


def _with_new_frequency(points: np.ndarray, frequencies: np.ndarray, random: np.random.Generator) -> np.ndarray:
    count = len(points)
    points[np.arange(count), frequencies[random.integers(len(frequencies), size=count)]] = random.normal(size=count)
    return points
