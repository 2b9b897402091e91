"""How a sequence loses its coherence with time, with the readout, the fringe and any beat taken out."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from bayesqns.control.sequence import Sequence
from bayesqns.control.table import Table
from bayesqns.control.toggling import control_matrix
from bayesqns.dynamics.ensemble import Ensemble
from bayesqns.dynamics.forward import Forward
from bayesqns.dynamics.hidden.planning import Demand
from bayesqns.dynamics.model import Model, Qubit
from bayesqns.dynamics.refining import Recipe
from bayesqns.noise.base import Noise, Sum
from bayesqns.overlaps.linear import Request, Span

# What hidden states may cost in all, and the error in an envelope for which they are used.
_SECONDS, _TOLERANCE = 30.0, 5e-3
_FULLY_DECAYED = 690.0


class Play(NamedTuple):
    """A sequence as a row of `time` plays it, on a `state`. At other times its pulses keep their widths."""

    sequence: Sequence
    time: float
    state: np.ndarray

    @property
    def shortest(self) -> float:
        """The least time in which the pulses fit."""
        sequence = self.sequence
        room = np.diff(np.r_[0.0, sequence.centres, 1.0])
        needed = (np.r_[0.0, sequence.widths] + np.r_[sequence.widths, 0.0]) / 2
        return float(self.time * (needed / np.maximum(room, 1e-300)).max())

    def instantaneous(self) -> "Play":
        """The same, with pulses of no width."""
        return self._replace(
            sequence=Sequence(self.sequence.centres, 0 * self.sequence.widths, self.sequence.rotations)
        )

    def over(self, time: float) -> Sequence:
        """The sequence for another time."""
        if not self.sequence.widths.any():
            return self.sequence
        return dataclasses.replace(self.sequence, widths=self.sequence.widths * self.time / time)


class Exponents(NamedTuple):
    """-log(envelope) [draw, time]: in all, and without the static noise."""

    total: np.ndarray
    without_static: np.ndarray


def decay_exponents(
    ensemble: Ensemble, plays: list[Play], times: list[np.ndarray], method: str, carries: bool
) -> list[Exponents]:
    """For each play at its times. The envelope is the length of the Bloch vector's part across z, T1 included.

    Hidden states are used where they are needed, if it `carries` them.
    """
    model = ensemble.narrowed()
    noise = tuple(component for component in model.noise if not component.is_frozen)
    bare = Model(Sum(noise), Qubit(t1=model.qubit.t1))
    if method == "auto" and (closed := _in_closed_form(ensemble, noise, plays, times)) is not None:
        return closed
    # Only a bath that is quantum or lopsided, or that couples across z, turns the state as well as shrinking it.
    turns = any(bath.is_quantum or not bath.is_symmetric or bath.couples != "z" for bath in noise)
    recipe = Recipe(_rows(plays, times, 1 + turns), bare, method)
    forward = recipe.compile()
    drawn = Ensemble(forward.model, {name: ensemble.draws[name] for name in forward.names})
    demand = Demand(_SECONDS / (2 * len(drawn)), 2 * len(drawn), _TOLERANCE)
    if carries and (found := drawn.plan(recipe, forward, demand)) is not None:
        forward = recipe.compile(found)
    values = drawn.map(_with_and_without_static, forward)
    envelopes = np.linalg.norm(values.reshape(len(values), 2, -1, 1 + turns), axis=-1)
    if not turns:
        envelopes = np.where(values > 0, envelopes, 0.0)
    exponents = np.broadcast_to(-np.log(envelopes.clip(1e-300, 1)), (len(ensemble), *envelopes.shape[1:]))
    parts = np.split(exponents, np.cumsum([len(own) for own in times])[:-1], axis=2)
    return [Exponents(part[:, 0], part[:, 1]) for part in parts]


def _in_closed_form(
    ensemble: Ensemble, baths: tuple[Noise, ...], plays: list[Play], times: list[np.ndarray]
) -> list[Exponents] | None:
    """4 I[z, z] + time / 2 T1, with nothing to compile: if the pulses take no time, and the noise is linear along z."""
    draws = [ensemble.draws_of(bath.name) for bath in baths]
    if not all(play.sequence.instantaneous for play in plays) or any(bath.couples != "z" for bath in baths):
        return None
    whole: list[Any] = [bath.coefficients_of_draws(own) for bath, own in zip(baths, draws)]
    if any(own is None for own in whole):
        return None
    faster: list[Any] = [bath.coefficients_of_draws(own | {"static": np.zeros(1)}) for bath, own in zip(baths, draws)]
    t1 = [ensemble.values_of(name) for name in ensemble.model.specs() if name.startswith("qubit.t1")]
    found = []
    for play, own in zip(plays, times):
        trace = control_matrix(play.sequence, play.sequence.basis.operator("z"))
        request = Request(trace[trace.active], own, np.full((1, 1), 4.0), np.arange(len(own))[:, None])
        filters = [bath.basis(Span.of([request])).weights(request)[:, 0].T for bath in baths]
        relaxation = np.outer(0.5 / t1[0] if t1 else np.zeros(len(ensemble)), own)
        exponents = (sum(map(np.matmul, coefficients, filters), relaxation) for coefficients in (whole, faster))
        found.append(Exponents(*(exponent.clip(0, _FULLY_DECAYED) for exponent in exponents)))
    return found


def _with_and_without_static(forward: Forward, model: Model) -> jax.Array:
    silenced = {f"{noise.name}.{noise.static_key}": 0.0 for noise in model.noise if noise.static_key}
    whole = forward.expectation(model)
    return jnp.stack([whole, forward.expectation(model.bind(silenced)) if silenced else whole])


def _rows(plays: list[Play], times: list[np.ndarray], axes: int) -> Table:
    """For each play and time: a row that measures along the ideal final state and, if `axes` is 2, one across it."""
    sequences, states, observables = [], [], []
    for play, own in zip(plays, times):
        along = play.sequence.ideal @ play.state * [0, 1, 1, 0]
        both = play.sequence.basis.turned_about_z(np.array([along, along]), np.array([0, np.pi / 2]))
        for time in own:
            sequences += [play.over(time)] * axes
            states += [play.state] * axes
            observables += list(both[:axes] / (along @ along))
    count = len(sequences)
    return Table(
        np.repeat(np.concatenate(times), axes),
        tuple(sequences),
        np.array(states),
        np.array(observables),
        pd.DataFrame(index=range(count)),
        ("the coherence times",) * count,
    )
