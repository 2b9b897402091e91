"""The channel of each control, from the exponentials of its steps in the space of (hidden state, Pauli word)."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from bayesqns.control.pauli import PauliBasis
from bayesqns.control.table import Table
from bayesqns.control.toggling import CONTROL
from bayesqns.dynamics.generator import idle_relaxation
from bayesqns.dynamics.hidden.fast import FastNoise, Shares
from bayesqns.dynamics.hidden.following import Following
from bayesqns.dynamics.hidden.program import Control, Program
from bayesqns.dynamics.hidden.roles import JointStates, Resolution, Roles
from bayesqns.dynamics.ledger import Ledger
from bayesqns.dynamics.model import Model
from bayesqns.overlaps.matrices import exponential, norm, squarings_for

# A winding whose sd is this many radians has averaged out to 4e-6.
_AVERAGED_OUT = 5.0
_REMAINDER_SQUARINGS = 6
# These take the error of an exponential from 1e-8 to 3e-11 a radian.
SPARE_SQUARINGS = 2


class Channels(NamedTuple):
    """The `matrices` [control, f, a, b] given each value of the frozen variables, and the `weights` [f] of those."""

    matrices: Any
    weights: Any
    squarings: int


class Propagation(eqx.Module):
    """Some controls at one resolution. It runs in NumPy as well as in JAX."""

    program: Program
    fast: FastNoise | None
    following: Following | None
    roles: Roles = eqx.field(static=True)
    resolution: Resolution = eqx.field(static=True)
    basis: PauliBasis = eqx.field(static=True)

    def shares(self, integrals: Any, model: Model, xp: Any) -> tuple[Any, Shares | None]:
        """The sigma of each pool [control, pool], and the shares of the fast noise."""
        variances = self.roles.static_variances(model, xp)
        shares = None if self.fast is None else self.fast(integrals, variances, xp)
        variances = variances + (np.zeros((len(self.program.times), 1)) if shares is None else shares.static)
        is_present = variances > 0
        return xp.sqrt(xp.where(is_present, variances, 1.0)) * is_present, shares

    def __call__(self, integrals: Any, model: Model, xp: Any) -> Channels:
        roles, basis = self.roles, self.basis
        sigmas, shares = self.shares(integrals, model, xp)
        states = JointStates.of(model, roles, self.resolution, sigmas, xp)
        fields = states.pooled[:, :, None] + states.fields
        drifts = model.qubit.hamiltonian(basis) + fields @ roles.operators(basis)
        errors = fields @ roles.unit(CONTROL)
        white, remainder = self._fast_noise(integrals, shares, drifts, errors, xp)
        white = roles.white_levels(model, xp) + white
        generators = self._generators(model, states, self._angles(sigmas, states, drifts, errors, xp), white, xp)
        squarings = self.resolution.squarings
        if squarings is None:
            squarings = squarings_for(float(norm(generators).max())) + SPARE_SQUARINGS
        products = self.program.products(exponential(generators, squarings, xp), xp)
        return Channels(self._summed(products, states.amplitudes, remainder, xp), states.weights, squarings)

    def _fast_noise(self, integrals: Any, shares: Shares | None, drifts: Any, errors: Any, xp: Any) -> tuple[Any, Any]:
        """Its white levels [control, f, s, coupling], and exp(K) of its remainder [control, f, s, a, b]."""
        if shares is None:
            return np.zeros((len(errors), 1, 1, 1)), np.eye(self.basis.size)
        white, remainder = shares.white[:, None, None], shares.remainder[:, None, None]
        if self.following is not None:
            flat = drifts.reshape(len(errors), -1, self.basis.size), errors.reshape(len(errors), -1)
            white, remainder = self.following(integrals, shares, self.roles, self.basis, *flat, xp)
            white, remainder = (x.reshape(*errors.shape, *x.shape[2:]) for x in (white, remainder))
        return white @ self.roles.of_pools, exponential(remainder, _REMAINDER_SQUARINGS, xp)

    def _angles(self, sigmas: Any, states: JointStates, drifts: Any, errors: Any, xp: Any) -> Any:
        """The Hamiltonian times the duration [step, f, s, u]."""
        program, owners = self.program, self.program.owners
        angles = program.rotations[:, None, None] / 2 * (1 + errors[owners, ..., None])
        angles = angles + program.durations[:, None, None, None] * drifts[owners]
        if not self.resolution.folds:
            return angles
        dropped = 1 - kept_windings(sigmas[:, self.roles.pools.index("z")], program, xp)
        static = states.pooled[owners] @ self.roles.unit("z") * (dropped[owners] * program.folded)[:, None]
        return angles - static[:, :, None, None] * self.basis.operator("z")

    def _generators(self, model: Model, states: JointStates, angles: Any, white: Any, xp: Any) -> Any:
        """[step, f, (s, a), (s, b)] without the identity; under relaxation, one more row and column stand for that."""
        program, basis, count = self.program, self.basis, len(states.amplitudes)
        rotating, durations = basis.generators[:, 1:, 1:], program.durations[:, None, None]
        local = xp.tensordot(angles, rotating, 1)
        for index, text in enumerate(self.roles.couplings if self.roles.white or self.roles.shared else ()):
            turn = xp.tensordot(program.rotations / 2 if text == CONTROL else basis.operator(text), rotating, 1)
            scale = 1 / program.driven_for[:, None, None] if text == CONTROL else durations
            dephasing = scale * (turn @ turn) / 2
            local = local + white[program.owners, ..., index, None, None] * dephasing[:, None, None]
        terms = model.qubit.relaxation_terms(basis)
        relaxation: Any = sum(model.qubit.rate(t, xp) * idle_relaxation(basis, t.qubits, t.towards) for t in terms)
        if terms:
            local = local + durations[:, None, None] * relaxation[1:, 1:]
        size = count * (basis.size - 1)
        generators = (local[:, :, :, :, None] * np.eye(count)[:, None, :, None]).reshape(*local.shape[:2], size, size)
        if count > 1:
            generators = generators + durations[:, None] * xp.kron(states.jumps, np.eye(basis.size - 1))
        if not terms:
            return generators
        source = xp.pad(xp.kron(states.amplitudes, relaxation[1:, 0])[:, None], ((0, 1), (size, 0)))
        return xp.pad(generators, ((0, 0), (0, 0), (0, 1), (0, 1))) + durations[:, None] * source

    def _summed(self, products: Any, amplitudes: Any, remainder: Any, xp: Any) -> Any:
        """The transfer matrices [control, f, a, b], from the steady state and summed over the states at the end."""
        words, count = self.basis.size - 1, len(amplitudes)
        ends = xp.kron(amplitudes, np.eye(words)) @ products[..., : count * words, :]
        starts = amplitudes[:, None, None] * remainder[..., 1:, :]
        matrices = ends[..., : count * words] @ starts.reshape(*starts.shape[:-3], count * words, words + 1)
        identity = np.eye(words + 1)[:1]
        if products.shape[-1] > count * words:
            matrices = matrices + ends[..., -1:] * identity
        return xp.concatenate([xp.broadcast_to(identity, (*matrices.shape[:2], 1, words + 1)), matrices], axis=2)


def kept_windings(sigmas: Any, program: Program, xp: Any) -> Any:
    """The share of the time between the pulses for which static noise along z needs to act, for each control.

    If the pulses lie on a lattice of spacing h, a row is a sum of harmonics exp(2 i m B h), each times a function of B
    that varies no faster than the pulses last. Once sigma h is large, only m = 0 is left, whatever h is. So the
    winding and the error within a pulse are in effect averaged as two variables, on a grid that need not grow with h.
    """
    enough = _AVERAGED_OUT + 4 * sigmas * program.pulse_times
    return enough / xp.maximum(2 * sigmas * program.lattices, enough)


class Group(NamedTuple):
    """Controls that are propagated together, and about how many numbers one step of that holds."""

    roles: Roles
    resolution: Resolution
    controls: list[Control]
    elements: int


class HiddenRows(eqx.Module):
    """The rows of one group. `control` says which of its controls each plays."""

    propagation: Propagation
    control: np.ndarray
    states: np.ndarray
    observables: np.ndarray
    elements: int = eqx.field(static=True)

    def __call__(self, integrals: jax.Array, model: Model) -> jax.Array:
        return _expectation(self, integrals, model)


@jax.jit
def _expectation(rows: HiddenRows, integrals: jax.Array, model: Model) -> jax.Array:
    """Compiled even in a plain call, where each of its many operations would be compiled by itself."""
    matrices, weights, _ = rows.propagation(integrals, model, jnp)
    mean = jnp.tensordot(matrices, weights, (1, 0))[rows.control]
    return (rows.observables[:, :, None] * mean * rows.states[:, None]).sum(axis=(1, 2))


def compile_group(ledger: Ledger, table: Table, group: Group, hamiltonian: np.ndarray) -> tuple[HiddenRows, np.ndarray]:
    """The block for a group, and the rows that it gives, in order."""
    roles, resolution, controls, elements = group
    rows_of = {Control(sequence, time).key: rows for sequence, time, rows in table.by_control()}
    members = [rows_of[control.key] for control in controls]
    propagation = Propagation(
        Program.of(controls, share=not roles.fast and not resolution.folds),
        FastNoise.of(ledger, roles, controls, hamiltonian) if roles.fast else None,
        Following.of(ledger, roles, controls, hamiltonian) if resolution.follows else None,
        roles,
        resolution,
        table.basis,
    )
    rows, control = np.concatenate(members), np.repeat(np.arange(len(members)), list(map(len, members)))
    return HiddenRows(propagation, control, table.states[rows], table.observables[rows], elements), rows
