"""How each component of a model is treated, and the joint hidden state of those that have one."""

import math
from typing import Any, NamedTuple

import numpy as np

from bayesqns.control.pauli import PauliBasis
from bayesqns.control.toggling import CONTROL
from bayesqns.dynamics.model import Model
from bayesqns.noise.base import Noise
from bayesqns.noise.states import normal_nodes


def offers_hidden_states(model: Model, counting_shares: bool = False) -> bool:
    """Whether some component has states to carry, or else a static share, and none is beyond the method."""
    has_states = any(_is_single(noise) and (noise.state_counts or noise.static_key) for noise in model.noise)
    has_states = has_states or (counting_shares and bool(Roles.of(model).shared))
    return has_states and all(noise.cumulant_order == 2 for noise in model.noise)


def _is_single(noise: Noise) -> bool:
    return isinstance(noise.couples, str)


class Roles(NamedTuple):
    """The components, by their places in the model.

    Attributes:
        couplings: All that any component couples to.
        pools: The couplings with static Gaussian noise. All of it on one coupling is pooled into one variable.
        static: Those that are all static and Gaussian.
        carried: Those with hidden states of their own.
        white: White noise, which is a Lindblad term.
        fast: The rest, at second order.
        shared: Those of the rest that give a share to the pools and to the white noise: classical, with one coupling.
    """

    couplings: tuple[str, ...]
    pools: tuple[str, ...]
    static: tuple[int, ...]
    carried: tuple[int, ...]
    white: tuple[int, ...]
    fast: tuple[int, ...]
    shared: tuple[int, ...]

    @classmethod
    def of(cls, model: Model, second_order: tuple[int, ...] = ()) -> "Roles":
        """The components in `second_order` count as fast, though they have states."""
        single = [i for i, noise in enumerate(model.noise) if _is_single(noise)]
        static = tuple(i for i in single if model.noise[i].is_static)
        carried = tuple(i for i in single if model.noise[i].state_counts and i not in second_order)
        white = tuple(i for i, noise in enumerate(model.noise) if noise.white_key)
        fast = tuple(i for i in range(len(model.noise)) if i not in (*static, *carried, *white))
        shared = tuple(i for i in fast if i in single and not model.noise[i].is_quantum)
        couplings = dict.fromkeys(text for noise in model.noise for text in noise.couplings())
        pools = dict.fromkeys(model.noise[i].couples for i in sorted(static + shared))
        return cls(tuple(couplings), tuple(pools), static, carried, white, fast, shared)

    def operators(self, basis: PauliBasis) -> np.ndarray:
        """[coupling, u]; zero for the control."""
        return np.array([np.zeros(basis.size) if text == CONTROL else basis.operator(text) for text in self.couplings])

    def unit(self, coupling: str) -> np.ndarray:
        """[coupling]: 1 for this one, and 0 for the others."""
        return (np.array(self.couplings) == coupling).astype(float)

    @property
    def of_pools(self) -> np.ndarray:
        """[pool, coupling]: which coupling each pool has."""
        return np.reshape([self.unit(text) for text in self.pools], (len(self.pools), len(self.couplings)))

    def static_variances(self, model: Model, xp: Any) -> Any:
        """[pool]: of the components that are all static."""
        total = xp.zeros(len(self.pools))
        for noise in (model.noise[i] for i in self.static):
            total = total + getattr(noise, str(noise.static_key)) ** 2 * (np.array(self.pools) == noise.couples)
        return total

    def white_levels(self, model: Model, xp: Any) -> Any:
        """[coupling]: of the white components."""
        total = xp.zeros(len(self.couplings))
        for noise in (model.noise[i] for i in self.white):
            for text, share in zip(noise.couplings(), noise.shares()):
                total = total + share * getattr(noise, str(noise.white_key)) * self.unit(text)
        return total


class Resolution(NamedTuple):
    """How finely the noise is carried.

    Attributes:
        nodes: For each pool.
        states: For each carried component.
        squarings: For the exponentials. None lets NumPy take what they need.
        folds: Whether windings that static noise has long since averaged out are left out.
        follows: Whether the fast noise is seen from each hidden state, and not from the ideal pulses alone.
    """

    nodes: tuple[int, ...]
    states: tuple[int, ...]
    squarings: int | None = None
    folds: bool = False
    follows: bool = False


class JointStates(NamedTuple):
    """Every combination of the frozen variables (f), and of the states that jump (s).

    Attributes:
        weights: [f].
        pooled: [control, f, coupling]: the pools' fields.
        fields: [f, s, coupling]: the carried components' fields.
        amplitudes, jumps: [s] and [s, s], as in `HiddenStates`.
    """

    weights: Any
    pooled: Any
    fields: Any
    amplitudes: Any
    jumps: Any

    @classmethod
    def of(cls, model: Model, roles: Roles, resolution: Resolution, sigmas: Any, xp: Any) -> "JointStates":
        """`sigmas` [control, pool] are those of the pools."""
        frozen, fields = [], xp.zeros((1, len(roles.couplings)))
        amplitudes, jumps = xp.ones(1), xp.zeros((1, 1))
        for component, count in zip(roles.carried, resolution.states):
            noise = model.noise[component]
            own, unit = noise.hidden_states(xp, count), roles.unit(noise.couples)
            if own.jumps is None:
                frozen.append((own, unit))
                continue
            fields = (fields[:, None] + own.fields[:, None] * unit).reshape(-1, len(unit))
            jumps = xp.kron(jumps, np.eye(count)) + xp.kron(np.eye(len(jumps)), own.jumps)
            amplitudes = xp.kron(amplitudes, own.amplitudes)

        counts = [*resolution.nodes, *(len(own.fields) for own, _ in frozen)]
        places = np.indices(counts).reshape(len(counts), math.prod(counts))
        weights, normals = np.ones(places.shape[1]), np.zeros((places.shape[1], len(roles.pools)))
        for pool, (count, place) in enumerate(zip(resolution.nodes, places)):
            weights = weights * normal_nodes(count).probabilities[place]
            normals[:, pool] = normal_nodes(count).fields[place]
        fields = xp.broadcast_to(fields, (len(weights), *fields.shape))
        for (own, unit), place in zip(frozen, places[len(roles.pools) :]):
            weights = weights * own.probabilities[place]
            fields = fields + own.fields[place, None, None] * unit
        return cls(weights, (sigmas[:, None] * normals) @ roles.of_pools, fields, amplitudes, jumps)
