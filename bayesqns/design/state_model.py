"""The channel of back-to-back pulses to all orders in the slow noise, as a differentiable function of their rotations.

A robust gate cancels the second order, so what is left of its error is of the fourth and beyond. Each component is
split into its mean over the gate, which is frozen, and the remainder. The gate is played exactly at quadrature nodes
of the frozen parts, and at each node the remainder adds its second order, on short slices of time.
"""

import dataclasses
import itertools
import math
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from bayesqns.control.pauli import PauliBasis
from bayesqns.control.shapes import Shape
from bayesqns.control.toggling import CONTROL
from bayesqns.design.gate_model import Baths, GateModel
from bayesqns.dynamics.ensemble import Ensemble
from bayesqns.dynamics.hidden.resolving import enough_nodes
from bayesqns.dynamics.slicewise import classical_generator, toggled_means
from bayesqns.dynamics.spectra import correlation
from bayesqns.noise.states import HiddenStates, normal_nodes

_RADIANS_PER_SLICE = 0.55
_LEAST_SLICES = 3
# The most that the quadrature may be off in any entry of the channel, if so many nodes allow it.
_TOLERANCE = 1e-6
_MOST_NODES, _MOST_STATES = 96, 4


class Frozen(NamedTuple):
    """A part of the noise that is constant during the gate: its coupling, and its states [draw, state]."""

    coupling: str
    states: HiddenStates


class StateBaths(eqx.Module):
    """What differs from draw to draw, with the draw as the last axis.

    Attributes:
        drifts, errors, weights: At each node: the static Hamiltonian times a slice's duration [node, u, draw], the
            control's relative error [node, draw], and the node's weight.
        remainders: For each coupling: the covariance of its angles on slices i >= j, halved at i = j [i, j, draw].
        quantum: Relaxation, and the imaginary part of the spectra.
        offset: A correction added to the channel [a, b, draw].
    """

    drifts: Any
    errors: Any
    weights: Any
    remainders: tuple[Any, ...]
    quantum: Baths | None
    offset: Any = None


class StateModel(eqx.Module):
    """`areas` are the shares of a pulse's rotation in its slices, and `operators` belong to the remainders."""

    areas: np.ndarray
    operators: tuple[Any, ...]
    second_order: GateModel
    basis: PauliBasis = eqx.field(static=True)

    def parts(self, rotations: jax.Array, baths: StateBaths) -> tuple[jax.Array, jax.Array]:
        """As `GateModel.parts`."""
        basis, identity = self.basis, np.eye(self.basis.size - 1)
        drives = (rotations[:, None] / 2 * self.areas[:, None]).reshape(-1, 1, 1, basis.size)
        # The last node has no noise. From here on, arrays are [slice, draw, node, ...].
        errors = jnp.pad(baths.errors.T, ((0, 0), (0, 1)))
        drifts = jnp.pad(jnp.moveaxis(baths.drifts, -1, 0), ((0, 0), (0, 1), (0, 0)))
        means, ends = toggled_means(drives * (1 + errors[..., None]) + drifts, basis, jnp)
        integrals = jnp.zeros(ends.shape)
        for operator, covariances in zip(self.operators, baths.remainders):
            filters = ((drives if operator is None else operator)[..., 1:, None] * means).sum(axis=-2)
            integrals += jnp.einsum("idnu,idnv->dnuv", filters, jnp.einsum("ijd,jdnv->idnv", covariances, filters))
        generators = classical_generator(integrals, basis, jnp)
        noisy = ends @ (identity + generators + generators @ generators / 2)
        ideal = ends[0, -1]
        change = ideal.T @ jnp.einsum("nd,dnab->dab", baths.weights, noisy[:, :-1]) - identity
        change = jnp.pad(jnp.moveaxis(change, 0, -1), ((1, 0), (1, 0), (0, 0)))
        if baths.quantum is not None:
            more = self.second_order.parts(rotations, baths.quantum)[1]
            change += more + (change[:, :, None] * more).sum(axis=1)
        return jnp.pad(ideal, (1, 0)).at[0, 0].set(1.0), change


def slices_per_pulse(shape: Shape, fastest: float) -> int:
    """For pulses that turn an operator through at most `fastest` radians."""
    return math.ceil(max(fastest / _RADIANS_PER_SLICE, _LEAST_SLICES) * shape.peak)


def build(
    ensemble: Ensemble, pulses: int, width: float, shape: Shape, fastest: float, second_order: tuple[GateModel, Baths]
) -> tuple[StateModel, StateBaths]:
    """`second_order` is what `gate_model.build` gives for the same arguments."""
    model, baths = second_order
    basis, each, time = model.basis, slices_per_pulse(shape, fastest), pulses * width
    frozen, pooled, covariances = _split(ensemble, time, pulses * each)
    reaches = {
        text: pulses * fastest if text == CONTROL else 2 * np.abs(basis.operator(text)).sum() * time for text in pooled
    }
    fields, weights = _nodes(
        frozen + _pools(pooled, reaches, math.prod(part.states.fields.shape[1] for part in frozen)), len(ensemble)
    )

    step = width / each
    drifts = (
        np.array([ensemble.draw(i).qubit.hamiltonian(basis) for i in range(len(ensemble))]).T + 0 * weights[:, None]
    )
    for text, field in fields.items():
        drifts = drifts + (0.0 if text == CONTROL else basis.operator(text)[:, None] * field[:, None])
    remainders = [_ordered(own) * (1.0 if text == CONTROL else step**2) for text, own in covariances.items()]
    operators = tuple(None if text == CONTROL else basis.operator(text) for text in covariances)
    is_classical = baths.decay is None and not any(map(np.iscomplexobj, baths.spectra))
    quantum = dataclasses.replace(baths, spectra=tuple(1j * own.imag for own in baths.spectra), static=None)
    return (
        StateModel(np.diff(shape.area(np.linspace(0, 1, each + 1))), operators, model, basis),
        StateBaths(
            drifts * step,
            fields.get(CONTROL, 0 * weights),
            weights,
            tuple(remainders),
            None if is_classical else quantum,
        ),
    )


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
