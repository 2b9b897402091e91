"""How a sequence loses its coherence with time, with the readout, the fringe and any beat taken out."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from bayesqns.control.sequence import Sequence
from bayesqns.control.table import Table
from bayesqns.dynamics.ensemble import Ensemble
from bayesqns.dynamics.forward import Forward
from bayesqns.dynamics.hidden.planning import Demand
from bayesqns.dynamics.model import Model, Qubit
from bayesqns.dynamics.refining import Recipe
from bayesqns.noise.base import Sum

# What hidden states may cost in all, and the error in an envelope for which they are used.
_SECONDS, _TOLERANCE = 30.0, 5e-3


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
