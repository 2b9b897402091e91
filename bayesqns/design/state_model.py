"""The channel of back-to-back pulses to all orders in the slow noise, differentiable in their rotations."""

import dataclasses
import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from bayesqns.design.gate_model import Baths, GateModel
from bayesqns.design.gate_problem import GateProblem
from bayesqns.design.sliced_noise import SlicedNoise
from bayesqns.dynamics.ensemble import Ensemble

_RADIANS_PER_SLICE = 0.55
_LEAST_SLICES = 3


class StateBaths(eqx.Module):
    """What differs from draw to draw, with the draw as the last axis.

    Attributes:
        quantum: Relaxation, and the imaginary part of the spectra.
        offset: A correction added to the channel [a, b, draw].
    """

    classical: SlicedNoise
    quantum: Baths | None
    offset: Any = None


class StateModel(eqx.Module):
    """`areas` are the shares of a pulse's rotation in its slices."""

    areas: np.ndarray
    second_order: GateModel

    def parts(self, rotations: jax.Array, baths: StateBaths) -> tuple[jax.Array, jax.Array]:
        """As `GateModel.parts`."""
        basis = self.second_order.basis
        drives = (rotations[:, None] / 2 * self.areas[:, None]).reshape(-1, basis.size)
        ideal, noisy = baths.classical.transfer(drives, basis, jnp)
        change = jnp.pad(jnp.moveaxis(ideal.T @ noisy - np.eye(len(ideal)), 0, -1), ((1, 0), (1, 0), (0, 0)))
        if baths.quantum is not None:
            more = self.second_order.parts(rotations, baths.quantum)[1]
            change += more + (change[:, :, None] * more).sum(axis=1)
        return jnp.pad(ideal, (1, 0)).at[0, 0].set(1.0), change


def build(ensemble: Ensemble, problem: GateProblem, model: GateModel, baths: Baths) -> tuple[StateModel, StateBaths]:
    """From the model and the baths of the second order, for the same draws."""
    each = math.ceil(max(problem.fastest / _RADIANS_PER_SLICE, _LEAST_SLICES) * problem.shape.peak)
    angle = problem.pulses * problem.fastest
    classical = SlicedNoise.of(ensemble, problem.basis, problem.time, problem.pulses * each, angle)
    is_classical = baths.decay is None and not any(map(np.iscomplexobj, baths.spectra))
    quantum = dataclasses.replace(baths, spectra=tuple(1j * own.imag for own in baths.spectra), static=None)
    areas = np.diff(problem.shape.area(np.linspace(0, 1, each + 1)))
    return StateModel(areas, model), StateBaths(classical, None if is_classical else quantum)
