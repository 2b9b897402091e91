"""Noise on a short drive, to all orders in its slow part, as a differentiable function of the drive.

A robust gate cancels the second order, so what is left of its error is of the fourth and beyond. Each component is
split into its mean over the gate, which is frozen, and the remainder. The gate is played exactly at quadrature nodes
of the frozen parts, and at each node the remainder adds its second order, on equal slices of time.
"""

import itertools
import math
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

from bayesqns.control.pauli import PauliBasis
from bayesqns.control.toggling import CONTROL
from bayesqns.dynamics.ensemble import Ensemble
from bayesqns.dynamics.hidden.resolving import enough_nodes
from bayesqns.dynamics.slicewise import classical_generator, toggled_means
from bayesqns.dynamics.spectra import correlation
from bayesqns.noise.states import HiddenStates, normal_nodes

# The most that the quadrature may be off in any entry of the channel, if so many nodes allow it.
_TOLERANCE = 1e-6
_MOST_NODES, _MOST_STATES = 96, 4


class Frozen(NamedTuple):
    """A part of the noise that is constant during the gate: its coupling, and its states [draw, state]."""

    coupling: str
    states: HiddenStates


class SlicedNoise(eqx.Module):
    """Classical noise and the qubit's own Hamiltonian. The draw is the last axis.

    Attributes:
        drifts, errors, weights: At each node: the static Hamiltonian times a slice's duration [node, u, draw], the
            control's relative error [node, draw], and the node's weight.
        remainders: For each of the `couplings`: the covariance of its angles on slices i >= j, halved at i = j
            [i, j, draw].
    """

    drifts: Any
    errors: Any
    weights: Any
    remainders: tuple[Any, ...]
    couplings: tuple[str, ...] = eqx.field(static=True)

    @classmethod
    def of(
        cls, ensemble: Ensemble, basis: PauliBasis, time: float, slices: int, angle: float, longest: float | None = None
    ) -> "SlicedNoise":
        """For drives that turn through at most `angle` in all. The nodes would serve up to the `longest` time."""
        frozen, pooled, covariances = _split(ensemble, time, slices)
        reaches = {
            text: angle if text == CONTROL else 2 * np.abs(basis.operator(text)).sum() * (longest or time)
            for text in pooled
        }
        other_nodes = math.prod(part.states.fields.shape[1] for part in frozen)
        fields, weights = _nodes(frozen + _pools(pooled, reaches, other_nodes), len(ensemble))
        step, own = time / slices, [ensemble.draw(i).qubit.hamiltonian(basis) for i in range(len(ensemble))]
        drifts = np.transpose(own) + 0 * weights[:, None]
        for text in fields.keys() - {CONTROL}:
            drifts = drifts + basis.operator(text)[:, None] * fields[text][:, None]
        remainders = (_ordered(own) * (1.0 if text == CONTROL else step**2) for text, own in covariances.items())
        return cls(drifts * step, fields.get(CONTROL, 0 * weights), weights, tuple(remainders), tuple(covariances))

    def of_draws(self, chosen: Any) -> "SlicedNoise":
        """For some of its draws."""
        return jax.tree.map(lambda array: array[..., chosen], self)

    def transfer(self, drives: Any, levels: Any, xp: Any, own: Any = 0.0) -> tuple[Any, Any]:
        """The transfer matrix without noise [a, b], and with it [draw, a, b]. They leave out the identity.

        `drives` [slice, u] is the drive's Hamiltonian times a slice's duration, in the Pauli basis. `levels` is that
        basis, or a `Qutrit`, whose `own` Hamiltonian times a slice's duration is there even without noise.
        """
        lift, identity = getattr(levels, "lift", np.eye(drives.shape[1])), np.eye(levels.size - 1)
        # The last node has no noise. From here on, arrays are [slice, draw, node, ...].
        drives = (drives @ lift)[:, None, None]
        errors = xp.pad(self.errors.T, ((0, 0), (0, 1)))
        drifts = xp.pad(xp.moveaxis(self.drifts, -1, 0), ((0, 0), (0, 1), (0, 0))) @ lift + own
        means, ends = toggled_means(drives * (1 + errors[..., None]) + drifts, levels, xp)
        integrals = xp.zeros(ends.shape)
        for text, covariances in zip(self.couplings, self.remainders):
            filters = ((drives if text == CONTROL else levels.operator(text))[..., 1:, None] * means).sum(axis=-2)
            by_draw = xp.moveaxis(filters, 0, 1)
            earlier = xp.moveaxis(covariances, -1, 0) @ by_draw.reshape(*by_draw.shape[:2], -1)
            integrals = integrals + xp.einsum("dinu,dinv->dnuv", by_draw, earlier.reshape(by_draw.shape))
        generators = classical_generator(integrals, levels, xp)
        noisy = ends @ (identity + generators + generators @ generators / 2)
        return ends[0, -1], xp.einsum("nd,dnab->dab", self.weights, noisy[:, :-1])


def _split(ensemble: Ensemble, time: float, slices: int) -> tuple[list[Frozen], dict[str, Any], dict[str, Any]]:
    """The frozen parts that are not Gaussian; by coupling, the variance [draw] of those that are, and the remainder's
    covariance [draw, slice, slice]."""
    frozen, pooled, covariances = list[Frozen](), dict[str, Any](), dict[str, Any]()
    for index, noise in enumerate(ensemble.model.noise):
        drawn = [ensemble.draw(i).noise[index] for i in range(len(ensemble))]
        if noise.is_frozen:
            frozen.append(Frozen(noise.couples, _stacked([own.hidden_states(np) for own in drawn])))
            continue
        covariance = correlation(ensemble, index, time, slices).real
        is_split = isinstance(noise.couples, str) and not noise.white_key
        variance = covariance.mean(axis=(1, 2)).clip(0) * is_split
        if not noise.is_gaussian:
            count = max(n for n in noise.state_counts if n <= max(_MOST_STATES, noise.state_counts[0]))
            states = _stacked([own.hidden_states(np, count) for own in drawn])
            scale = np.sqrt(variance / (states.variance + 1e-300))
            frozen.append(Frozen(noise.couples, states._replace(fields=states.fields * scale[:, None])))
        elif is_split:
            pooled[noise.couples] = pooled.get(noise.couples, 0.0) + variance
        if not (noise.is_static and is_split):
            shares = np.array([own.shares() for own in drawn]).T[..., None, None]
            for text, share in zip(noise.couplings(), shares):
                covariances[text] = covariances.get(text, 0.0) + share * (covariance - variance[:, None, None])
    return frozen, pooled, covariances


def _stacked(states: list[HiddenStates]) -> HiddenStates:
    return HiddenStates(np.array([own.fields for own in states]), np.array([own.probabilities for own in states]))


def _pools(variances: dict[str, Any], reaches: dict[str, float], other_nodes: int) -> list[Frozen]:
    """Gaussian parts on as many nodes as their `reaches`, in radians for a field of 1, call for."""
    counts = {text: enough_nodes(np.sqrt(own.max()) * reaches[text], _TOLERANCE) for text, own in variances.items()}
    while other_nodes * math.prod(counts.values()) > _MOST_NODES and max(counts.values(), default=0) > 3:
        counts[max(counts, key=counts.__getitem__)] -= 1
    pools = []
    for text, count in counts.items():
        fields = np.outer(np.sqrt(variances[text]), normal_nodes(count).fields)
        pools.append(Frozen(text, HiddenStates(fields, normal_nodes(count).probabilities + 0 * fields)))
    return pools


def _nodes(parts: list[Frozen], draws: int) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Every combination of the parts' states: the field on each coupling, and the weight [node, draw]."""
    places = np.array(list(itertools.product(*(range(part.states.fields.shape[1]) for part in parts))))
    fields, weights = dict[str, Any](), np.ones((len(places), draws))
    for (coupling, states), place in zip(parts, places.T):
        fields[coupling] = fields.get(coupling, 0.0) + states.fields.T[place]
        weights = weights * states.probabilities.T[place]
    return fields, weights


def _ordered(covariances: np.ndarray) -> np.ndarray:
    """From [draw, i, j] to `StateBaths.remainders`.

    Taking means over slices weakens a wave by (its radians a slice)^2 / 12 on each side, which is undone here.
    """
    size = covariances.shape[-1]
    differences = np.diff(np.eye(size), axis=0)
    sharpening = np.eye(size) + differences.T @ differences / 12
    return np.moveaxis(sharpening @ covariances @ sharpening * (np.tri(size) - np.eye(size) / 2), 0, -1)
