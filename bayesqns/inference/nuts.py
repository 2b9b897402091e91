"""One transition of the No-U-Turn sampler, with multinomial sampling along the trajectory and a unit mass.

This is the algorithm of NumPyro's NUTS, written as one flat loop whose random numbers are drawn beforehand. The
gradient then appears once in the compiled code, which takes about half as long to compile.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

MAX_DEPTH = 9
# A trajectory has diverged once its energy has grown by this much.
_DIVERGENT = 1000.0
# The lengths of the stretches of a subtree that are checked for a U-turn.
_BLOCKS = 2 ** np.arange(1, MAX_DEPTH)


class Dice(NamedTuple):
    """What a transition leaves to chance. The last three are uniform: for each doubling, and for each step."""

    momentum: Any
    directions: Any
    merges: Any
    picks: Any

    @classmethod
    def draw(cls, random: np.random.Generator, count: int, size: int) -> "Dice":
        """For `count` transitions in `size` dimensions."""
        uniforms = (random.uniform(size=(count, length)) for length in (MAX_DEPTH + 1, MAX_DEPTH + 1, 2**MAX_DEPTH))
        return cls(random.normal(size=(count, size)), *uniforms)


class Move(NamedTuple):
    """Where a transition ended, with the log density and the energy there, and how it went."""

    position: Any
    log_density: Any
    energy: Any
    acceptance: Any
    steps: Any
    diverging: Any


class _Tree(NamedTuple):
    """Part of a trajectory: the point that stands for it, the log of its weight, and the sum of its momenta.

    The point is its position, followed by its log density and its energy.
    """

    chosen: Any
    log_weight: Any
    momentum_sum: Any


class _State(NamedTuple):
    """The `whole` trajectory so far, and the `new` subtree that is being added to one of its ends.

    Attributes:
        tip, other_end: Position, momentum and gradient [3, size] at the end that grows, and at the other.
        block_starts: [block, 2, size]: for each length in `_BLOCKS`, the momentum at which the present stretch of that
            length began, and the subtree's sum of momenta before it.
        steps: The leapfrog steps taken; -1 until the start has been evaluated.
    """

    tip: Any
    other_end: Any
    whole: _Tree
    new: _Tree
    block_starts: Any
    first_energy: Any
    acceptance_sum: Any
    depth: Any
    steps: Any
    diverging: Any
    finished: Any


def transition(log_density: Callable[[Any], Any], start: jax.Array, step_size: Any, dice: Dice) -> Move:
    """Double a trajectory, each time forwards or backwards, until it turns back. Return one of its points."""
    size, directions = len(start), jnp.where(dice.directions < 0.5, -1.0, 1.0)
    empty = _Tree(jnp.zeros(size + 2), jnp.asarray(-np.inf), jnp.zeros(size))

    def leapfrog(state: _State) -> _State:
        # The first pass takes a step of zero, which finds the gradient at the start.
        step = jnp.where(state.steps < 0, 0.0, directions[state.depth] * step_size)
        position, momentum, gradient = state.tip
        momentum = momentum + step / 2 * gradient
        position = position + step * momentum
        value, gradient = jax.value_and_grad(log_density)(position)
        momentum = momentum + step / 2 * gradient
        point = jnp.concatenate([position, jnp.stack([value, momentum @ momentum / 2 - value])])
        moved = state._replace(tip=jnp.stack([position, momentum, gradient]), steps=state.steps + 1)
        return jax.lax.cond(state.steps < 0, begin, extend, moved, point)

    def begin(state: _State, point: jax.Array) -> _State:
        whole = _Tree(point, jnp.zeros(()), state.tip[1])
        return state._replace(other_end=state.tip, whole=whole, first_energy=point[-1])

    def extend(state: _State, point: jax.Array) -> _State:
        """Add the newest point to the subtree."""
        momentum, place = state.tip[1], state.steps - 2**state.depth
        gain = state.first_energy - point[-1]
        gain = jnp.where(jnp.isnan(gain), -np.inf, gain)
        log_weight = jnp.logaddexp(state.new.log_weight, gain)
        is_chosen = dice.picks[state.steps] < jnp.exp(gain - log_weight)
        new = _Tree(jnp.where(is_chosen, point, state.new.chosen), log_weight, state.new.momentum_sum + momentum)

        begins = (place & (_BLOCKS - 1)) == 0
        ends = ((place + 1) & (_BLOCKS - 1)) == 0
        starts = jnp.where(begins[:, None, None], jnp.stack([momentum, state.new.momentum_sum]), state.block_starts)
        turns = (ends & _turns_back(starts[:, 0], momentum, new.momentum_sum - starts[:, 1])).any()
        diverging = gain < -_DIVERGENT
        state = state._replace(
            new=new,
            block_starts=starts,
            acceptance_sum=state.acceptance_sum + jnp.exp(jnp.minimum(gain, 0.0)),
            diverging=diverging,
            finished=turns | diverging,
        )
        is_complete = place + 1 == 2**state.depth
        return jax.lax.cond(is_complete & ~state.finished, merge, lambda same: same, state)

    def merge(state: _State) -> _State:
        """Join a whole subtree to the trajectory, favouring its point, and face the way of the next doubling."""
        old, new, depth = state.whole, state.new, state.depth + 1
        takes_new = dice.merges[state.depth] < jnp.exp(new.log_weight - old.log_weight)
        whole = _Tree(
            jnp.where(takes_new, new.chosen, old.chosen),
            jnp.logaddexp(old.log_weight, new.log_weight),
            old.momentum_sum + new.momentum_sum,
        )
        turns = _turns_back(state.other_end[1], state.tip[1], whole.momentum_sum)
        reverses = directions[depth] != directions[state.depth]
        return state._replace(
            tip=jnp.where(reverses, state.other_end, state.tip),
            other_end=jnp.where(reverses, state.tip, state.other_end),
            whole=whole,
            new=empty,
            depth=depth,
            finished=turns | (depth == MAX_DEPTH),
        )

    tip, zero, no = jnp.stack([start, dice.momentum, jnp.zeros(size)]), jnp.zeros(()), jnp.asarray(False)
    starts = jnp.zeros((len(_BLOCKS), 2, size))
    first = _State(tip, tip, empty, empty, starts, zero, zero, jnp.asarray(0), jnp.asarray(-1), no, no)
    last = jax.lax.while_loop(lambda state: ~state.finished, leapfrog, first)
    point = last.whole.chosen
    return Move(point[:size], point[-2], point[-1], last.acceptance_sum / last.steps, last.steps, last.diverging)


def _turns_back(first: jax.Array, last: jax.Array, momentum_sum: jax.Array) -> jax.Array:
    """Whether the momentum at either end of a stretch points against the way from its one end to its other."""
    way = momentum_sum - (first + last) / 2
    return ((first * way).sum(axis=-1) <= 0) | ((last * way).sum(axis=-1) <= 0)
