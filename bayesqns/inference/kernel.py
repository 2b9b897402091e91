"""One chain's transitions: NumPyro's NUTS within a chart, and Metropolis jumps between charts.

The state is a latent point u and a chart k, with the density posterior(u) x r_k(u), where r_k is the chart's share
of the mixture at u. Summing over k leaves the posterior, whatever the atlas: a poor one slows the chain, but does
not bias it. So the time spent on each peak measures its weight.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import logsumexp
from numpyro.infer.hmc import hmc

from bayesqns.inference.atlas import FREEDOM, Atlas
from bayesqns.inference.target import Target

CHUNK = 50
MAX_TREE_DEPTH = 9
MAX_ROUNDS = 8


class Randomness(NamedTuple):
    """What a chunk of transitions needs, drawn beforehand by NumPy: far less for JAX to compile."""

    keys: Any
    student: Any
    gumbel: Any
    uniform: Any
    coordinate: Any
    normal: Any
    jitter: Any

    @classmethod
    def draw(cls, random: Any, atlas: Atlas) -> "Randomness":
        """For `CHUNK` transitions, each with up to `MAX_ROUNDS` rounds of three jumps."""
        (charts, size), rounds = atlas.means.shape, (CHUNK, MAX_ROUNDS)
        return cls(
            random.integers(2**32, size=(CHUNK, 2), dtype="uint32"),
            random.normal(size=(*rounds, size)) / (random.chisquare(FREEDOM, (*rounds, 1)) / FREEDOM) ** 0.5,
            random.gumbel(size=(*rounds, 5, charts)),
            random.uniform(size=(*rounds, 3)),
            random.integers(size, size=rounds),
            random.normal(size=rounds),
            random.uniform(0.8, 1.2, CHUNK),
        )


class Transitions(NamedTuple):
    """A chunk of a chain."""

    points: Any
    charts: Any
    log_density: Any
    diverging: Any
    acceptance: Any
    steps: Any
    energy: Any
    log_step_size: Any


@jax.jit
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
    several = len(atlas.means) > 1

    def log_share(u: jax.Array, chart: jax.Array) -> Any:
        return jax.nn.log_softmax(atlas.log_parts(u))[chart] if several else 0.0

    def potential(chart: jax.Array) -> Callable:
        def energy(z: jax.Array) -> jax.Array:
            u = atlas.point(chart, z)
            return -target.density(u) - log_share(u, chart)

        return energy

    initialise, nuts = hmc(potential_fn_gen=potential, algo="NUTS")

    def transition(state: tuple, item: tuple[jax.Array, Randomness]) -> tuple:
        (u, log_step), (gain, random) = state, item
        chart = jnp.argmax(atlas.log_parts(u) + random.gumbel[0, 4]) if several else jnp.zeros((), int)
        moved = initialise(
            atlas.coordinates(u)[chart],
            num_warmup=0,
            step_size=jnp.exp(log_step) * random.jitter,
            adapt_step_size=False,
            adapt_mass_matrix=False,
            max_tree_depth=MAX_TREE_DEPTH,
            trajectory_length=None,
            model_args=(chart,),
            rng_key=jax.random.wrap_key_data(random.keys, impl="threefry2x32"),
        )
        moved = nuts(moved, model_args=(chart,))
        u = atlas.point(chart, moved.z)
        value = -moved.potential_energy - log_share(u, chart)
        acceptance = jnp.nan_to_num(moved.accept_prob)
        record = Transitions(u, chart, value, moved.diverging, acceptance, moved.num_steps, moved.energy, log_step)

        def jump(count: jax.Array, current: tuple) -> tuple:
            """0: a fresh point of the mixture. 1: one coordinate afresh from the prior. 2: this z in another chart."""
            (u, value), (turn, kind) = current, jnp.divmod(count, 2 + several)
            parts, gumbel = atlas.log_parts(u), random.gumbel[turn]
            z = jnp.where(kind == 0, random.student[turn], atlas.coordinates(u)[jnp.argmax(parts + gumbel[3])])
            new = atlas.point(jnp.argmax(atlas.log_weights + gumbel[kind]), z)
            new = jnp.where(kind == 1, u.at[random.coordinate[turn]].set(random.normal[turn]), new)
            new_value = target.density(new)
            proposal = jnp.where(kind == 1, (u @ u - new @ new) / 2, logsumexp(atlas.log_parts(new)) - logsumexp(parts))
            accepted = jnp.log(random.uniform[turn, kind]) < new_value - value - proposal
            return jnp.where(accepted, new, u), jnp.where(accepted, new_value, value)

        u, _ = jax.lax.fori_loop(0, rounds * (2 + several), jump, (u, value))
        return (u, log_step + gain * (acceptance - goal)), record

    return jax.lax.scan(transition, (start, log_step_size), (gains, randomness))[1]
