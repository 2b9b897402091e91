"""The search for the gate of least expected cost."""

import dataclasses
import functools
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from bayesqns.control.pauli import PauliBasis
from bayesqns.control.sequence import Sequence
from bayesqns.control.shapes import Shape
from bayesqns.control.table import Table
from bayesqns.design import gate_model
from bayesqns.design.descent import descend
from bayesqns.design.gate_model import Baths, GateModel
from bayesqns.design.targets import COSTS, gate_cost, shortest_rotation
from bayesqns.dynamics.accuracy import frame_cautions, method_cautions
from bayesqns.dynamics.batching import in_batches
from bayesqns.dynamics.ensemble import Ensemble
from bayesqns.dynamics.model import Model
from bayesqns.errors import Caution, InputError, unknown
from bayesqns.noise.base import Sum

MAX_PULSES = 32
DESIGN_DRAWS = 256

_FINALISTS = 4
_BATCH = 16
_TEST_DRAWS = 1000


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
        if self.method not in ("auto", "cumulant2", "dyson2"):
            raise InputError(
                f"the method {self.method!r} does not apply to finite pulses. Use auto, cumulant2 or dyson2."
            )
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

    def sequence(self, rotations: np.ndarray) -> Sequence:
        """Back-to-back pulses."""
        count = len(rotations)
        return Sequence((np.arange(count) + 0.5) / count, np.full(count, 1 / count), rotations, self.shape)


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """A gate, with `costs` on draws that the search did not see: of the `gate`, of the `plain` single pulse (if the
    limits allow it), and of the `mean_design`, which is best for the mean of the noise."""

    sequence: Sequence
    time: float
    costs: dict[str, np.ndarray]
    warnings: tuple[Caution, ...]
    problem: GateProblem
    ensemble: Ensemble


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
    forward, expectation, _ = _without_readout(ensemble).predict(process_table(sequence, time), method)
    return forward, expectation.T.reshape(sequence.basis.size, sequence.basis.size, -1)


def design(ensemble: Ensemble, problem: GateProblem, starts: int | None, random: np.random.Generator) -> Design:
    """Search on some of the draws, and judge on the others."""
    time = problem.pulses * problem.width
    ensemble = _without_readout(ensemble[random.permutation(len(ensemble))])
    ensemble.model.resolved(process_table(problem.sequence(np.zeros((1, problem.basis.size))), time))
    seen = min(DESIGN_DRAWS // problem.basis.qubits**2, max(len(ensemble) // 2, 1))
    unseen = ensemble[seen : seen + _TEST_DRAWS] if len(ensemble) > 1 else ensemble
    search = Search(ensemble[:seen], problem)
    best, for_mean = search.run(starts, random)
    sequence = problem.sequence(best)

    forward, matrices = channels(unseen, sequence, time, problem.method)
    costs = {"gate": gate_cost(matrices, problem.target, problem.cost)}
    plain = shortest_rotation(problem.basis, problem.unitary)
    allowed = (
        np.allclose(problem.axes.T @ problem.axes @ plain, plain) and np.linalg.norm(plain) <= problem.max_angle + 1e-9
    )
    for name, rotations in [("mean_design", for_mean), ("plain", plain[None])][: 1 + allowed]:
        rival = (
            matrices
            if rotations is best
            else channels(unseen, problem.sequence(rotations), len(rotations) * problem.width, problem.method)[1]
        )
        costs[name] = gate_cost(rival, problem.target, problem.cost)

    table, middle = process_table(sequence, time), int(np.argsort(costs["gate"])[len(unseen) // 2])
    # An error in the channel matters once it is a fair part of the channel's distance from the target.
    level = np.full(len(table), max(0.3 * np.linalg.norm(matrices[..., middle] - problem.target), 1e-5))
    cautions = method_cautions(
        table, forward, unseen.draw(middle), matrices[..., middle].ravel(), level, "the gate's own error"
    )
    return Design(sequence, time, costs, (*cautions, *frame_cautions(table[:1], ensemble.model)), problem, unseen)


class Search:
    """Scout from many starts on the mean of the noise, then finish the best of them on all the draws."""

    def __init__(self, ensemble: Ensemble, problem: GateProblem) -> None:
        self.ensemble, self.problem = ensemble, problem
        # Each axis turns an operator through at most its own angle times its largest eigenvalue.
        spread = np.linalg.norm([np.ptp(np.linalg.eigvalsh(m)) / 2 for m in problem.basis.matrix(problem.axes)])
        fastest = problem.max_angle * min(spread, np.sqrt(problem.basis.dimension / 2))
        arguments = problem.basis, problem.pulses, problem.width, problem.shape, fastest, problem.method != "dyson2"
        self.model, self.baths = gate_model.build(ensemble, *arguments)

    def run(self, starts: int | None, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The rotations [pulse, u] that are best for the draws, and for their mean."""
        problem, count = self.problem, len(self.ensemble)
        starts = starts or min(48 * problem.pulses // problem.basis.qubits**2, 192)
        if not 1 <= starts <= 100_000:
            raise InputError(f"starts is {starts}. It must be from 1 to 100,000.")
        directions = random.normal(size=(starts, problem.pulses, len(problem.axes)))
        lengths = np.arcsin(random.uniform(size=(starts, problem.pulses, 1)))
        points = (directions * lengths / np.linalg.norm(directions, axis=2, keepdims=True)).reshape(starts, -1)

        mean = jax.tree.map(lambda x: x.mean(axis=-1, keepdims=True), self.baths)
        # The gates that meet the target form a narrow, curved valley. Give a miss about as much weight as the noise
        # has, which widens the valley, and follow it; then let the weight grow to its true value.
        weight = float(np.clip(np.median(self._objective(mean, 0.0)(points)[0]), 1e-7, 1.0))
        points, values = descend(self._objective(mean, weight), points, 16 + 4 * points.shape[1], 1e-2)
        self._check_reachable(points[np.argsort(values)[:_BATCH]], mean)
        points = points[_distinct(values, _BATCH)]
        for step in (0.5, 0.0):
            points, values = self._descend(points, mean, 3e-3, weight**step)
        if count == 1:
            best = self._finish(points[_distinct(values, _FINALISTS)], mean, 1.0)
            return best, best
        for_mean = self._rotations(self._descend(points[[values.argmin()]], mean, 1e-4)[0][0])
        # The spread of the draws may favour another valley than their mean does.
        finalists = points[_distinct(self._objective(self.baths)(points)[0], _FINALISTS)]
        return self._finish(finalists, self.baths, weight), for_mean

    def _finish(self, points: np.ndarray, baths: Baths, weight: float) -> np.ndarray:
        for step in (1.0, 0.5) if weight < 1 else ():
            points = self._descend(points, baths, 3e-3, weight**step)[0]
        points, values = self._descend(points, baths, 1e-4)
        best = points[[values.argmin()]]
        if baths.static is not None:
            # A detuning enters the search to second order. Correct that by the exact channel, and search again.
            for _ in range(3):
                rotations = self._rotations(best[0])
                time = self.problem.pulses * self.problem.width
                exact = channels(self.ensemble, self.problem.sequence(rotations), time, self.problem.method)[1]
                offset = exact - _channels(self.model, rotations, baths)
                best = self._descend(best, dataclasses.replace(baths, offset=offset), 1e-4)[0]
        return self._rotations(best[0])

    def _check_reachable(self, points: np.ndarray, mean: Baths) -> None:
        """Refuse a target that the pulses cannot make even without noise."""
        quiet = jax.tree.map(np.zeros_like, mean)
        least = self._descend(points, quiet, 1e-3)[1].min()
        if least > (1e-5 if self.problem.cost == "process" else 1e-6):
            raise InputError(
                f"{self.problem.pulses} pulse(s) of up to {np.degrees(self.problem.max_angle):.4g} degrees about the "
                f"allowed axes cannot make this target: without any noise the least {self.problem.cost} cost is "
                f"{least:.2g}. Allow more pulses, more axes, wider pulses or a higher Rabi rate."
            )

    def _rotations(self, point: np.ndarray) -> np.ndarray:
        return _rotations(point, self.problem.axes * self.problem.max_angle, np)

    def _descend(self, points: np.ndarray, baths: Baths, tolerance: float, weight: float = 1.0) -> tuple:
        return descend(self._objective(baths, weight), points, 120 + 20 * points.shape[1], tolerance)

    def _objective(self, baths: Baths, weight: float = 1.0) -> Any:
        problem, count = self.problem, max([x.shape[-1] for x in jax.tree.leaves(baths)], default=1)
        worst = max(round((problem.tail or 1.0) * count), 1)
        fixed = jax.device_put(
            (self.model, baths, problem.axes * problem.max_angle, problem.target, np.float64(weight))
        )
        size = _FINALISTS if count > 1 or problem.basis.qubits > 1 else _BATCH
        return lambda points: in_batches(lambda x: _values(x, *fixed, problem.cost, worst), points, len(points), size)


def _rotations(point: Any, axes: Any, xp: Any = jnp) -> Any:
    """v -> sin(|v|) v / |v| maps all of space smoothly onto the ball of allowed rotations."""
    v = point.reshape(-1, len(axes))
    length = xp.sqrt((v**2).sum(axis=1, keepdims=True) + 1e-24)
    return v * xp.sinc(length / np.pi) @ axes


@functools.partial(jax.jit, static_argnums=(6, 7))
def _values(
    points: Any, model: GateModel, baths: Baths, axes: Any, target: Any, weight: Any, cost: str, worst: int
) -> Any:
    """Values and gradients. With a `weight` below 1, the rest goes to the cost of the noise's incoherent part alone."""
    identity = np.eye(len(target))

    def objective(point: jax.Array) -> jax.Array:
        ideal, change = model.parts(_rotations(point, axes), baths)
        costs = weight * gate_cost(gate_model.composed(ideal, change, baths), target, cost)
        costs += (1 - weight) * gate_cost(identity[..., None] + (change + change.swapaxes(0, 1)) / 2, identity, cost)
        return (costs if worst >= len(costs) else jax.lax.top_k(costs, worst)[0]).mean()

    return jax.vmap(jax.value_and_grad(objective))(points)


_channels = jax.jit(GateModel.channels)


def _distinct(values: np.ndarray, count: int) -> np.ndarray:
    """The lowest values that differ. Symmetry gives every valley many copies."""
    order = np.argsort(values)
    return order[np.r_[True, np.diff(values[order]) > 2e-3 * np.abs(values[order][1:])]][:count]


def _without_readout(ensemble: Ensemble) -> Ensemble:
    model = Model(Sum(ensemble.model.noise), ensemble.model.qubit)
    return Ensemble(model, {name: v for name, v in ensemble.draws.items() if not name.startswith("readout.")})
