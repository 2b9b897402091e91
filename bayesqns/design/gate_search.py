"""The search for the rotations of least expected cost."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bayesqns.design import gate_model, state_model
from bayesqns.design.descent import descend
from bayesqns.design.gate_model import Baths, GateModel
from bayesqns.design.gate_problem import GateProblem
from bayesqns.design.targets import gate_cost
from bayesqns.dynamics.batching import in_batches
from bayesqns.dynamics.ensemble import Ensemble
from bayesqns.dynamics.hidden.roles import offers_hidden_states
from bayesqns.errors import Caution, InputError
from bayesqns.runtime.compiling import QuickJit

_FINALISTS = 4
_BATCH = 16
# The second order serves if its cost is within this share of the true one.
_NEAR_ENOUGH = 0.02
# The search with hidden states sees this many draws, or the second number if it minimises a tail.
_STATE_DRAWS, _TAIL_DRAWS = 12, 32
# What it may spend on scouting, and on one gate under one draw.
_SCOUTING_SECONDS, _LONGEST_EVALUATION = 30.0, 0.1


class Best(NamedTuple):
    """The rotations [pulse, u] that are best for the draws, those for their mean, and any doubts about the search."""

    rotations: np.ndarray
    for_mean: np.ndarray
    warnings: tuple[Caution, ...] = ()


def true_search(ensemble: Ensemble, problem: GateProblem, starts: int | None, random: np.random.Generator) -> Best:
    """Search at second order. If the slow noise makes that gate's true cost another, search again with its states."""
    starts = starts or min(48 * problem.pulses // problem.basis.qubits**2, 192)
    if not 1 <= starts <= 100_000:
        raise InputError(f"starts is {starts}. It must be from 1 to 100,000.")
    search = Search(ensemble, problem)
    best = search.run(starts, random)
    if problem.method not in ("auto", "exact") or not offers_hidden_states(ensemble.model, counting_shares=True):
        return best
    stated = gate_cost(search.channels(best.rotations), problem.target, problem.cost)
    some = _across(stated, _TAIL_DRAWS if problem.tail else _STATE_DRAWS)
    matrices = problem.channels(ensemble[some], problem.sequence(best.rotations), problem.time, problem.method)
    if abs(gate_cost(matrices, problem.target, problem.cost).mean() / stated[some].mean() - 1) < _NEAR_ENOUGH:
        return best

    finer = StateSearch(search, some)
    if finer.seconds > _LONGEST_EVALUATION:
        message = (
            "The cost is the true one, but the search saw only its second order, since the slow noise's states would "
            "take it too long. A better gate may exist. Use fewer pulses, or a smaller max_angle."
        )
        return best._replace(warnings=(Caution("approximation", message),))
    affordable = int(_SCOUTING_SECONDS / (finer.seconds * _scouting_steps(problem.pulses * len(problem.axes))))
    return finer.run(min(starts, affordable), random, search.finalists)


def _across(costs: np.ndarray, count: int) -> np.ndarray:
    """Up to that many draws, at evenly spaced ranks of their costs."""
    count = min(count, len(costs))
    return np.argsort(costs)[((np.arange(count) + 0.5) * len(costs) / count).astype(int)]


def _scouting_steps(size: int) -> int:
    return 16 + 4 * size


class Search:
    """Scout from many starts on the mean of the noise, then finish the best of them on all the draws."""

    def __init__(self, ensemble: Ensemble, problem: GateProblem) -> None:
        self.ensemble, self.problem = ensemble, problem
        self.method = "dyson2" if problem.method == "dyson2" else "cumulant2"
        arguments = problem.basis, problem.pulses, problem.width, problem.shape, problem.fastest
        self.model: Any
        self.baths: Any
        self.model, self.baths = gate_model.build(ensemble, *arguments, self.method == "cumulant2")
        # A detuning enters the search to second order. Correct that by the exact channel, and search again.
        self.corrections = 0 if self.baths.static is None else 3
        self.finalists = np.zeros((0, problem.pulses * len(problem.axes)))

    def channels(self, rotations: np.ndarray) -> np.ndarray:
        """The transfer matrices [a, b, draw], as the search sees them."""
        return np.asarray(_channels(self.model, rotations, self.baths))

    def run(self, starts: int, random: np.random.Generator, known: np.ndarray | None = None) -> Best:
        """From that many random starts, and from the `known` points of a search that found the target reachable."""
        problem, count = self.problem, len(self.ensemble)
        directions = random.normal(size=(starts, problem.pulses, len(problem.axes)))
        lengths = np.arcsin(random.uniform(size=(starts, problem.pulses, 1)))
        points = directions * lengths / np.linalg.norm(directions, axis=2, keepdims=True)
        points = np.vstack(
            [points.reshape(starts, self.finalists.shape[1]), self.finalists if known is None else known]
        )

        mean = jax.tree.map(lambda x: x.mean(axis=-1, keepdims=True), self.baths)
        # The gates that meet the target form a narrow, curved valley. Give a miss about as much weight as the noise
        # has, which widens the valley, and follow it; then let the weight grow to its true value.
        weight = float(np.clip(np.median(self._objective(mean, 0.0)(points)[0]), 1e-7, 1.0))
        points, values = descend(self._objective(mean, weight), points, _scouting_steps(points.shape[1]), 1e-2)
        if known is None:
            self._check_reachable(points[np.argsort(values)[:_BATCH]], mean)
        points = points[_distinct(values, _BATCH)]
        for step in (0.5, 0.0):
            points, values = self._descend(points, mean, 3e-3, weight**step)
        self.finalists = points
        if count == 1:
            best = self._finish(points[_distinct(values, _FINALISTS)], mean, 1.0)
            return Best(best, best)
        for_mean = self._rotations(self._descend(points[[values.argmin()]], mean, 1e-4)[0][0])
        # The spread of the draws may favour another valley than their mean does.
        finalists = points[_distinct(self._objective(self.baths)(points)[0], _FINALISTS)]
        return Best(self._finish(finalists, self.baths, weight), for_mean)

    def _finish(self, points: np.ndarray, baths: Baths, weight: float) -> np.ndarray:
        for step in (1.0, 0.5) if weight < 1 else ():
            points = self._descend(points, baths, 3e-3, weight**step)[0]
        points, values = self._descend(points, baths, 1e-4)
        best = points[[values.argmin()]]
        for _ in range(self.corrections):
            rotations = self._rotations(best[0])
            exact = self.problem.channels(
                self.ensemble, self.problem.sequence(rotations), self.problem.time, self.method
            )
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


class StateSearch(Search):
    """The same search, to all orders in the slow noise, on `some` of the draws of one at second order."""

    def __init__(self, search: Search, some: np.ndarray) -> None:
        problem = search.problem
        self.ensemble, self.problem, self.method = search.ensemble[some], problem, problem.method
        baths = jax.tree.map(lambda x: x[..., some], search.baths)
        self.model, self.baths = state_model.build(self.ensemble, problem, search.model, baths)
        # A constant correction moves the minimum only of a cost that is not linear in the channel.
        self.corrections, self.finalists = int(problem.cost == "process"), search.finalists

    @property
    def seconds(self) -> float:
        """About how long the cost and its gradient take, for one gate under one draw."""
        per_slice = (1e-6, 4e-5, 1e-3)[self.problem.basis.qubits - 1]
        return per_slice * self.problem.pulses * len(self.model.areas) * len(self.baths.classical.weights)


def _rotations(point: Any, axes: Any, xp: Any = jnp) -> Any:
    """v -> sin(|v|) v / |v| maps all of space smoothly onto the ball of allowed rotations."""
    v = point.reshape(-1, len(axes))
    length = xp.sqrt((v**2).sum(axis=1, keepdims=True) + 1e-24)
    return v * xp.sinc(length / np.pi) @ axes


@functools.partial(QuickJit, static_argnums=(6, 7))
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


@QuickJit
def _channels(model: Any, rotations: Any, baths: Any) -> Any:
    ideal, change = model.parts(rotations, baths)
    return gate_model.composed(ideal, change, baths)


def _distinct(values: np.ndarray, count: int) -> np.ndarray:
    """The lowest values that differ. Symmetry gives every valley many copies."""
    order = np.argsort(values)
    return order[np.r_[True, np.diff(values[order]) > 2e-3 * np.abs(values[order][1:])]][:count]
