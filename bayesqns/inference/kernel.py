"""One chain's transitions: NUTS within a chart, and Metropolis jumps between charts.

The state is a latent point u and a chart k, with the density posterior(u) x r_k(u), where r_k is the chart's share
of the mixture at u. Summing over k leaves the posterior, whatever the atlas: a poor one slows the chain, but does
not bias it. So the time spent on each peak measures its weight.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp

from bayesqns.inference import nuts
from bayesqns.inference.atlas import FREEDOM, Atlas
from bayesqns.inference.chains import Transitions
from bayesqns.inference.target import Target
from bayesqns.runtime.compiling import QuickJit

CHUNK = 50
MAX_ROUNDS = 8


class JumpDice(NamedTuple):
    """What one round of jumps leaves to chance. `source` and `destinations` hold a Gumbel variable a chart."""

    student: Any
    source: Any
    destinations: Any
    coordinate: Any
    normal: Any
    uniforms: Any


class Randomness(NamedTuple):
    """What a chunk of transitions needs, drawn beforehand by NumPy: far less for JAX to compile."""

    chart: Any
    jitter: Any
    trajectory: nuts.Dice
    jumps: JumpDice

    @classmethod
    def draw(cls, random: np.random.Generator, atlas: Atlas) -> "Randomness":
        """For `CHUNK` transitions, each with up to `MAX_ROUNDS` rounds of jumps."""
        charts, size = atlas.means.shape
        rounds = (CHUNK, MAX_ROUNDS)
        jumps = JumpDice(
            random.normal(size=(*rounds, size)) / np.sqrt(random.chisquare(FREEDOM, (*rounds, 1)) / FREEDOM),
            random.gumbel(size=(*rounds, charts)),
            random.gumbel(size=(*rounds, 2, charts)),
            random.integers(size, size=rounds),
            random.normal(size=rounds),
            random.uniform(size=(*rounds, 3)),
        )
        trajectory = nuts.Dice.draw(random, CHUNK, size)
        return cls(random.gumbel(size=(CHUNK, charts)), random.uniform(0.8, 1.2, CHUNK), trajectory, jumps)


# Each proposal gives a new point, and the log of (the density of proposing it) / (that of proposing the way back).
Proposal = tuple[jax.Array, jax.Array]


def _from_the_mixture(atlas: Atlas, u: jax.Array, dice: JumpDice) -> Proposal:
    new = atlas.point(jnp.argmax(atlas.log_weights + dice.destinations[0]), dice.student)
    return new, _mixture_ratio(atlas, u, new)


def _one_coordinate_from_the_prior(atlas: Atlas, u: jax.Array, dice: JumpDice) -> Proposal:
    return u.at[dice.coordinate].set(dice.normal), (u[dice.coordinate] ** 2 - dice.normal**2) / 2


def _same_place_in_another_chart(atlas: Atlas, u: jax.Array, dice: JumpDice) -> Proposal:
    z = atlas.coordinates(u)[jnp.argmax(atlas.log_parts(u) + dice.source)]
    new = atlas.point(jnp.argmax(atlas.log_weights + dice.destinations[1]), z)
    return new, _mixture_ratio(atlas, u, new)


def _mixture_ratio(atlas: Atlas, old: jax.Array, new: jax.Array) -> jax.Array:
    log_mixture = logsumexp(atlas.log_parts(jnp.stack([old, new])), axis=-1)
    return log_mixture[1] - log_mixture[0]


@QuickJit
def advance(
    target: Target,
    atlas: Atlas,
    start: jax.Array,
    log_step_size: Any,
    gains: Any,
    goal: Any,
    rounds: Any,
    randomness: Randomness,
) -> Transitions:
    """`CHUNK` transitions. The step size moves towards an acceptance of `goal` by `gains`: zero after warm-up."""
    has_several_charts = len(atlas.means) > 1
    proposals = [_from_the_mixture, _one_coordinate_from_the_prior]
    if has_several_charts:
        proposals.append(_same_place_in_another_chart)

    def log_share(u: jax.Array, chart: jax.Array) -> Any:
        return jax.nn.log_softmax(atlas.log_parts(u))[chart] if has_several_charts else 0.0

    def transition(state: tuple, item: tuple[jax.Array, Randomness]) -> tuple:
        u, log_step = state
        gain, random = item
        chart = jnp.argmax(atlas.log_parts(u) + random.chart) if has_several_charts else jnp.zeros((), int)
        own = jax.tree.map(lambda field: field[chart, None], atlas)

        def density_in_chart(z: jax.Array) -> jax.Array:
            point = own.point(0, z)
            return target.density(point) + log_share(point, chart)

        step_size = jnp.exp(log_step) * random.jitter
        move = nuts.transition(density_in_chart, own.coordinates(u)[0], step_size, random.trajectory)
        u = own.point(0, move.position)
        value = move.log_density - log_share(u, chart)
        record = Transitions(u, chart, value, move.diverging, move.acceptance, move.steps, move.energy, log_step)

        def jump(count: jax.Array, current: tuple) -> tuple:
            u, value = current
            turn, kind = jnp.divmod(count, len(proposals))
            dice = jax.tree.map(lambda field: field[turn], random.jumps)
            new, log_bias = jax.lax.switch(kind, proposals, atlas, u, dice)
            new_value = target.density(new)
            accepted = jnp.log(dice.uniforms[kind]) < new_value - value - log_bias
            return jnp.where(accepted, new, u), jnp.where(accepted, new_value, value)

        u, _ = jax.lax.fori_loop(0, rounds * len(proposals), jump, (u, value))
        return (u, log_step + gain * (move.acceptance - goal)), record

    return jax.lax.scan(transition, (start, log_step_size), (gains, randomness))[1]
