"""How finely one control's hidden states must be resolved, measured in NumPy at a few values of the parameters."""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from bayesqns.control.toggling import CONTROL
from bayesqns.dynamics.hidden.propagation import Channels, Propagation, kept_windings
from bayesqns.dynamics.hidden.roles import Resolution
from bayesqns.dynamics.model import Model
from bayesqns.noise.states import MOST_HERMITE_NODES, REACH, normal_nodes

# The most numbers in one step of a propagation, and the largest matrix.
MOST_ELEMENTS = 20_000_000
MOST_SIZE = 640

# While one variable is resolved, the others have at most this many nodes.
_FEW_NODES = 3
# Beyond this frequency, the Fourier transform of a standard normal is below 3e-7.
_NORMAL_BANDWIDTH = 5.5
_MARGIN = 1.1
# The seconds that any evaluation takes in NumPy.
_OVERHEAD = 1e-3
# Windings are left out if no more than this share of them need be kept.
_WORTH_FOLDING = 0.7
# Finding how few nodes will do may cost this many times as much as one evaluation may.
_MOST_PROBING = 20


class Reference(NamedTuple):
    """A model with known values, and the ledger's integrals for it."""

    model: Model
    integrals: np.ndarray


class Cost(NamedTuple):
    """Of one evaluation: about how many `seconds` on one core, and the `elements` that one step of it holds."""

    seconds: float
    elements: int


class Unaffordable(Exception):
    """The resolution that a control needs costs more than it may."""


class Resolver:
    """For one control with its rows' `states` and `observables`."""

    def __init__(
        self, propagation: Propagation, references: list[Reference], states: np.ndarray, observables: np.ndarray
    ) -> None:
        self.propagation, self.references, self.states, self.observables = propagation, references, states, observables
        self.roles, self.program, self.basis = propagation.roles, propagation.program, propagation.basis
        self.sigmas = np.array([propagation.shares(integrals, model, np)[0][0] for model, integrals in references])
        self.squarings, self.spent = 0, 0.0
        carried = [references[0].model.noise[i] for i in self.roles.carried]
        self.jumps = [noise.hidden_states(np).jumps is not None for noise in carried]
        self.relaxes = references[0].model.qubit.t1 is not None

    def cost(self, resolution: Resolution) -> Cost:
        """By the times that XLA's products of matrices take."""
        jumping = math.prod(count for count, jumps in zip(resolution.states, self.jumps) if jumps)
        frozen = math.prod(resolution.nodes) * math.prod(resolution.states) // jumping
        size, steps = jumping * (self.basis.size - 1) + self.relaxes, len(self.program.durations)
        products = steps * (4 + max(self.squarings, 8)) + self.program.products.multiplications
        seconds = frozen * products * (2e-8 + 6e-10 * size**2 + 4.5e-11 * size**3) if size <= MOST_SIZE else np.inf
        elements = frozen * size**2 * max([steps, *(len(level.later) for level in self.program.products.levels)])
        if resolution.follows and self.propagation.following is not None:
            slices = len(self.propagation.following.durations) * frozen * jumping
            seconds, elements = seconds + 4e-7 * slices, elements + 20 * slices
        return Cost(seconds if elements <= MOST_ELEMENTS else np.inf, elements)

    def values(self, resolution: Resolution) -> np.ndarray:
        """The expectation values [reference, row]."""
        return np.array([self._mean(resolution, reference) for reference in self.references])

    def resolve(self, ladders: list[tuple[int, ...]], tolerance: float, allowance: float) -> Resolution:
        """The least that is within the tolerance. `ladders` has the `state_counts` of each carried component.

        It is `Unaffordable` if one evaluation would take over `allowance` seconds.
        """
        can_fold = "z" in self.roles.pools and set(self.roles.couplings) <= {"z", CONTROL}
        kept = kept_windings(self.sigmas[:, self.roles.pools.index("z")], self.program, np) if can_fold else np.ones(1)
        folds = bool(kept.min() < _WORTH_FOLDING)
        bandwidths = self._bandwidths(kept if folds else np.ones(1))
        few = tuple(min(enough_nodes(bandwidth, tolerance / 2), _FEW_NODES) for bandwidth in bandwidths)
        coarse = Resolution(few, tuple(ladder[0] for ladder in ladders), folds=folds)
        self._afford(coarse, allowance)
        nodes = tuple(
            self._nodes(coarse, pool, bandwidth, tolerance / 2, allowance) for pool, bandwidth in enumerate(bandwidths)
        )
        found = coarse._replace(nodes=nodes)
        for place, ladder in enumerate(ladders):
            count = self._states(coarse, found, place, ladder, tolerance / 2, allowance)
            found = found._replace(states=_with(found.states, place, count))
        self._afford(found, allowance)
        return found

    def _bandwidths(self, kept: np.ndarray) -> list[float]:
        """For each pool: the most radians by which one sd of it can turn anything."""
        bandwidths = []
        for sigmas, text in zip(self.sigmas.T, self.roles.pools):
            if text == CONTROL:
                angles = np.linalg.norm(self.program.rotations, 2 if self.basis.qubits == 1 else 1, axis=1)
                reach = self.program.products(angles, np, np.add)[0]
            else:
                reach = (
                    2 * np.abs(self.basis.operator(text)).sum() * self.program.times[0] * (kept if text == "z" else 1)
                )
            bandwidths.append(_MARGIN * float((sigmas * reach).max()))
        return bandwidths

    def _nodes(self, coarse: Resolution, pool: int, bandwidth: float, tolerance: float, allowance: float) -> int:
        """Evenly spaced nodes err by the integrand's Fourier transform at 2 pi / their spacing. Find where that ends.

        Trying ever more nodes would not do: a few sharp frequencies can be missed by luck, and hit at the next value.
        """
        enough = enough_nodes(bandwidth, tolerance)
        fine = coarse._replace(nodes=_with(coarse.nodes, pool, _even_nodes(2 * (bandwidth + _NORMAL_BANDWIDTH))))
        if enough <= MOST_HERMITE_NODES + 1 or self.cost(fine).seconds > _MOST_PROBING * allowance:
            return enough
        count, highest = fine.nodes[pool], 0.0
        frequencies = 2 * np.pi * np.fft.rfftfreq(2 * count, np.diff(normal_nodes(count).fields[:2])[0])
        for reference in self.references:
            matrices, weights, _ = self._channels(fine, reference)
            terms = (self._rows(matrices) * weights[:, None]).reshape(*fine.nodes, -1, len(self.states))
            terms = np.moveaxis(terms, pool, 0).reshape(count, -1, len(self.states))
            errors = 2 * np.abs(np.fft.rfft(terms, 2 * count, axis=0)).sum(axis=1).max(axis=1)
            highest = max(highest, frequencies[errors > tolerance].max(initial=0.0))
        return min(_rounded_up(_even_nodes(_MARGIN * highest)), enough)

    def _states(
        self,
        coarse: Resolution,
        whole: Resolution,
        place: int,
        ladder: tuple[int, ...],
        tolerance: float,
        allowance: float,
    ) -> int:
        """The first count on the ladder that the next one does not improve on, at every reference."""
        rung = 0
        for reference in self.references if len(ladder) > 1 else ():
            values = self._mean(coarse._replace(states=_with(coarse.states, place, ladder[rung])), reference)
            while True:
                self._afford(whole._replace(states=_with(whole.states, place, ladder[rung])), allowance)
                if rung + 1 == len(ladder):
                    raise Unaffordable
                finer = coarse._replace(states=_with(coarse.states, place, ladder[rung + 1]))
                self._afford(finer, 4 * allowance)
                better = self._mean(finer, reference)
                if np.abs(better - values).max() < tolerance:
                    break
                rung, values = rung + 1, better
        return ladder[rung]

    def _afford(self, resolution: Resolution, allowance: float) -> None:
        if self.cost(resolution).seconds > allowance:
            raise Unaffordable

    def _mean(self, resolution: Resolution, reference: Reference) -> np.ndarray:
        matrices, weights, _ = self._channels(resolution, reference)
        return weights @ self._rows(matrices)

    def _rows(self, matrices: np.ndarray) -> np.ndarray:
        """[f, row]."""
        return (self.observables @ matrices[0] * self.states).sum(axis=-1)

    def _channels(self, resolution: Resolution, reference: Reference) -> Channels:
        following = self.propagation.following if resolution.follows else None
        propagation = dataclasses.replace(self.propagation, resolution=resolution, following=following)
        channels = propagation(reference.integrals, reference.model, np)
        self.squarings = max(self.squarings, channels.squarings)
        self.spent += self.cost(resolution).seconds + _OVERHEAD
        return channels


def enough_nodes(bandwidth: float, tolerance: float) -> int:
    """For any function of a standard normal variable that has this bandwidth, and is at most 1."""
    for count in range(1, MOST_HERMITE_NODES + 1):
        if bandwidth ** (2 * count) * math.factorial(count) / math.factorial(2 * count) < tolerance:
            return count
    return _rounded_up(_even_nodes(bandwidth + _NORMAL_BANDWIDTH))


def _even_nodes(frequency: float) -> int:
    """How many it takes for 2 pi / their spacing to pass a frequency."""
    return max(2 + int(REACH * frequency / np.pi), MOST_HERMITE_NODES + 1)


def _rounded_up(count: int) -> int:
    """To four significant binary digits, so that like controls get one count."""
    unit = 1 << max(count.bit_length() - 4, 0)
    return -(-count // unit) * unit


def _with(counts: tuple[int, ...], place: int, count: Any) -> tuple[int, ...]:
    return (*counts[:place], count, *counts[place + 1 :])
