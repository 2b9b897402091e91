"""What a gate is to do, and the channel that a sequence gives."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesqns.control.pauli import PauliBasis
from bayesqns.control.sequence import Sequence
from bayesqns.control.shapes import Shape
from bayesqns.control.table import Table
from bayesqns.design.targets import COSTS
from bayesqns.dynamics.ensemble import Ensemble
from bayesqns.dynamics.model import Model
from bayesqns.dynamics.refining import for_draws
from bayesqns.errors import InputError, unknown
from bayesqns.noise.base import Sum

MAX_PULSES = 32

# An infidelity can be the square of the largest error in a channel, so that is needed to many digits.
_RELATIVE_TOLERANCE = 1e-4


@dataclass(frozen=True)
class GateProblem:
    """A target, the pulses that may make it, and what to minimise.

    Attributes:
        axes: Orthonormal operators [k, u] that a pulse's axis may combine.
        max_angle: The largest length of a pulse's rotation vector, in radians.
        tail: If set, minimise the mean over this worst fraction of the draws.
    """

    basis: PauliBasis
    unitary: np.ndarray
    pulses: int
    width: float
    shape: Shape
    axes: np.ndarray
    max_angle: float
    cost: str = "process"
    method: str = "auto"
    tail: float | None = None

    def __post_init__(self) -> None:
        if self.cost not in COSTS:
            raise unknown("cost", self.cost, COSTS)
        if self.method not in ("auto", "exact", "cumulant2", "dyson2"):
            raise InputError(f"the method {self.method!r} is not for gates. Use auto, exact, cumulant2 or dyson2.")
        if not 1 <= self.pulses <= MAX_PULSES:
            raise InputError(f"pulses is {self.pulses}. It must be from 1 to {MAX_PULSES}.")
        if not self.width > 0 or not 0 < self.max_angle <= 4 * np.pi:
            raise InputError(
                "pulse_width and max_rabi must be positive, and max_angle above 0 and at most 720 degrees."
            )
        if self.tail is not None and not 0 < self.tail <= 1:
            raise InputError(f"tail is {self.tail}. It is the worst fraction of the draws: above 0 and at most 1.")

    @property
    def target(self) -> np.ndarray:
        """The target's Pauli transfer matrix."""
        return self.basis.transfer(self.unitary)

    @property
    def time(self) -> float:
        """How long the gate takes."""
        return self.pulses * self.width

    @property
    def fastest(self) -> float:
        """The most radians through which a pulse turns any operator."""
        # Each axis turns an operator through at most its own angle times its largest eigenvalue.
        spread = np.linalg.norm([np.ptp(np.linalg.eigvalsh(m)) / 2 for m in self.basis.matrix(self.axes)])
        return float(self.max_angle * min(spread, np.sqrt(self.basis.dimension / 2)))

    def sequence(self, rotations: np.ndarray) -> Sequence:
        """Back-to-back pulses."""
        count = len(rotations)
        return Sequence((np.arange(count) + 0.5) / count, np.full(count, 1 / count), rotations, self.shape)


def process_table(sequence: Sequence, time: float) -> Table:
    """Rows whose expectation values are the entries of the Pauli transfer matrix."""
    unit = np.eye(sequence.basis.size)
    count = unit.size
    states, observables = np.tile(unit, (len(unit), 1)), np.repeat(unit, len(unit), axis=0)
    return Table(
        np.full(count, time),
        (sequence,) * count,
        states,
        observables,
        pd.DataFrame(index=range(count)),
        ("the gate",) * count,
    )


def channels(ensemble: Ensemble, sequence: Sequence, time: float, method: str) -> tuple[Any, np.ndarray]:
    """The general forward model, and its transfer matrices [a, b, draw]."""
    demand = for_draws(len(ensemble))._replace(relative=_RELATIVE_TOLERANCE, is_eager=True)
    forward, expectation, _ = without_readout(ensemble).predict(process_table(sequence, time), method, demand)
    return forward, expectation.T.reshape(sequence.basis.size, sequence.basis.size, -1)


def without_readout(ensemble: Ensemble) -> Ensemble:
    model = Model(Sum(ensemble.model.noise), ensemble.model.qubit)
    return Ensemble(model, {name: v for name, v in ensemble.draws.items() if not name.startswith("readout.")})
