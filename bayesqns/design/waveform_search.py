"""The search for the smooth waveform of least expected cost, within its limits."""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import optimize

from bayesqns.control.pauli import pauli_basis
from bayesqns.design import rivals
from bayesqns.design.qutrit import QUTRIT
from bayesqns.design.sliced_noise import SlicedNoise
from bayesqns.design.targets import gate_cost
from bayesqns.design.waveforms import MAX_MODES, OUT_OF_BAND, WaveformProblem, relaxing
from bayesqns.dynamics.ensemble import Ensemble
from bayesqns.runtime.compiling import QuickJit

# Two levels are followed on slices of at most this angle, with so many for each mode, within these limits.
_RADIANS_PER_SLICE, _SLICES_PER_MODE, _SLICE_LIMITS = 0.4, 2, (24, 256)
# While scouting, the Rabi rate is held at so many times for each mode.
_CHECKS_PER_MODE = 3
# A cost below this is as good as none.
LEAST_COST = 1e-7
# Each square radian of the coefficients costs this much, so that of two perfect drives the weaker wins.
_POWER = 2e-9
# The limits are aimed at with this much to spare.
_RABI_MARGIN, _BAND_MARGIN = 1e-5, 0.02
# A point that is this little beyond the Rabi limit can be scaled down at no cost to speak of.
_RABI_SLACK = 1e-4
_SCOUTING_STEPS, _FINISHING_STEPS, _FINALISTS = 60, 400, 3
_SCOUTING_SECONDS = 15.0


class Candidate(NamedTuple):
    """A waveform as the `coefficients` [mode, quadrature] of its modes, in radians over its time, and its `cost`."""

    coefficients: np.ndarray
    cost: float


class _Model(NamedTuple):
    """From the coefficients to the slices: their `areas` and first `moments` [slice, mode], as Hamiltonian x time."""

    areas: Any
    moments: Any
    third_level: Any
    target: Any


class WaveformSearch:
    """Sequential quadratic programming from many starts on the mean of the noise, then on all the draws.

    Searches for durations up to one `longest` problem share their compiled code.
    """

    def __init__(self, ensemble: Ensemble, problem: WaveformProblem, longest: WaveformProblem) -> None:
        self.ensemble, self.problem, self.room = ensemble, problem, longest.modes.shape[1]
        if problem.anharmonicity is None:
            wanted = max(longest.max_rabi * longest.time / _RADIANS_PER_SLICE, _SLICES_PER_MODE * self.room)
            slices = int(np.clip(wanted, *_SLICE_LIMITS))
        else:
            slices = problem.three_level_slices(problem.time, problem.samples)
        angle = min(longest.max_rabi * longest.time, 8 * np.pi)
        self.noise = SlicedNoise.of(ensemble, problem.basis, problem.time, slices, angle, longest.time)
        self.mean = jax.tree.map(lambda x: x.mean(axis=-1, keepdims=True), self.noise)
        modes = np.pad(problem.modes, ((0, 0), (0, self.room - problem.modes.shape[1])))
        third = (
            None
            if problem.anharmonicity is None
            else QUTRIT.third_level * problem.anharmonicity * problem.time / slices
        )
        areas, moments = _on_slices(modes / 2, slices)
        self.model = _Model(areas, moments, third, problem.target)

    @property
    def affordable_starts(self) -> int:
        """How many the time for scouting allows."""
        per_slice = 1e-6 if self.problem.anharmonicity is None else 1.2e-5
        seconds = 2e-3 + per_slice * len(self.model.areas) * (len(self.noise.weights) + 1)
        return int(_SCOUTING_SECONDS / (2 * _SCOUTING_STEPS * seconds))

    def scout(self, starts: int, random: np.random.Generator, known: list[np.ndarray]) -> list[Candidate]:
        """From the `known` coefficients, textbook pulses and random drives. The best for the mean noise is first."""
        points = [*map(self._resized, known), *self._textbook()]
        points += [self._random(random) for _ in range(starts - len(points))]
        # The drives that meet the target form a narrow, curved valley. Giving a miss less weight at first widens it.
        weight = float(np.clip(np.median([self._value(c, self.mean, 0.0)[0] for c in points[-4:]]), 1e-4, 1.0))
        found = []
        for point in points:
            for own in dict.fromkeys((weight, 1.0)):
                point = self._descend(point, self.mean, own, _SCOUTING_STEPS, self._checked())
            found.append(Candidate(point, self._value(point, self.mean, 1.0)[0] + self._excess(point)))
            if found[-1].cost < LEAST_COST:
                break
        return sorted(found, key=lambda candidate: candidate.cost)

    def finish(self, scouted: list[Candidate], finalists: int = _FINALISTS, on_mean: bool = False) -> Candidate:
        """The best of the first few, descended to its end within the limits at every sample. Its cost includes T1."""
        points = [
            self._descend(own.coefficients, self.mean, 1.0, _FINISHING_STEPS, self._checked())
            for own in scouted[:finalists]
        ]
        noise = self.mean if on_mean else self.noise
        point = min(points, key=lambda c: self._value(c, noise, 1.0)[0] + self._excess(c))
        checked = self._checked()
        for steps in (_FINISHING_STEPS // 2, _SCOUTING_STEPS, _SCOUTING_STEPS // 2, _SCOUTING_STEPS // 2):
            rates = np.linalg.norm(self.drive(point), axis=1) / self.problem.max_rabi
            is_peak = (rates >= np.maximum(np.roll(rates, 1), np.roll(rates, -1))) & (rates > 0.98)
            checked = np.union1d(checked, (np.flatnonzero(is_peak)[:, None] + [-1, 0, 1]).ravel())
            point = self._descend(point, noise, 1.0, steps, checked, self._aim(point))
        point = point / max(np.linalg.norm(self.drive(point), axis=1).max() / self.problem.max_rabi * (1 + 1e-9), 1.0)
        is_in_band = self.problem.out_of_band(self.drive(point)) <= OUT_OF_BAND
        cost = self._value(point, noise, 1.0, self._aim(point))[0] + self._relaxation(point)
        return Candidate(point, cost if is_in_band else np.inf)

    def drive(self, coefficients: np.ndarray) -> np.ndarray:
        """I and Q [sample, 2], in rad/s."""
        return self.problem.modes @ coefficients / self.problem.time

    def _aim(self, coefficients: np.ndarray) -> np.ndarray:
        """The target, turned by what the slices' rotation differs from that of the samples."""
        if self.problem.anharmonicity is not None:
            return self.problem.target
        sliced = _ideal(self.model, self._padded(coefficients), self.mean)
        return np.asarray(sliced) @ self.problem.sequence(self.drive(coefficients)).ideal.T @ self.problem.target

    def _relaxation(self, coefficients: np.ndarray) -> float:
        problem = self.problem
        channels = problem.target @ relaxing(self.ensemble, problem.sequence(self.drive(coefficients)), problem.time)
        return float(
            gate_cost(np.moveaxis(np.reshape(channels, (-1, 4, 4)), 0, -1), problem.target, problem.cost).mean()
        )

    def _checked(self) -> np.ndarray:
        samples, modes = self.problem.modes.shape
        return np.unique(np.linspace(1, samples - 2, _CHECKS_PER_MODE * modes).round().astype(int))

    def _excess(self, coefficients: np.ndarray) -> float:
        """A cost for being well beyond the limits, as a descent that failed may be."""
        drive, problem = self.drive(coefficients), self.problem
        over = (
            np.linalg.norm(drive, axis=1).max() / problem.max_rabi - 1.1,
            problem.out_of_band(drive) / OUT_OF_BAND - 1.5,
        )
        return max(*over, 0.0)

    def _padded(self, coefficients: np.ndarray) -> np.ndarray:
        return np.pad(coefficients, ((0, self.room - len(coefficients)), (0, 0)))

    def _resized(self, coefficients: np.ndarray) -> np.ndarray:
        return np.pad(coefficients, ((0, MAX_MODES), (0, 0)))[: self.problem.modes.shape[1]]

    def _nearest(self, areas: np.ndarray) -> np.ndarray:
        """The coefficients that come nearest to the angles [sample, 2], smoothed a little."""
        modes = self.problem.modes
        return (
            np.linalg.lstsq(modes, areas * len(areas))[0]
            * np.sinc(np.arange(modes.shape[1]) / modes.shape[1] / 1.5)[:, None]
        )

    def _textbook(self) -> list[np.ndarray]:
        """The rivals that would about fit, stretched over the duration."""
        edges, problem = np.linspace(0, 1, self.problem.samples + 1), self.problem
        fitting = (
            r
            for r in rivals.composites(problem.unitary, problem.max_rabi, problem.shape).values()
            if r.time < 1.05 * problem.time
        )
        return [self._nearest(rival.sequence.rotations_between(edges)[:, 1:3]) for rival in fitting]

    def _random(self, random: np.random.Generator) -> np.ndarray:
        """A drive of one strength whose phase wanders."""
        problem = self.problem
        most = problem.max_rabi * problem.time
        angle = min(most, 8 * np.pi) * random.uniform(0.5, 0.9)
        knots = np.cumsum(random.normal(size=2 + int(angle / 2))) * 1.3 + random.uniform(0, 2 * np.pi)
        phases = np.interp(np.linspace(0, 1, problem.samples), np.linspace(0, 1, len(knots)), knots)
        return self._nearest(angle * np.c_[np.cos(phases), np.sin(phases)] / problem.samples)

    def _value(
        self, coefficients: np.ndarray, noise: SlicedNoise, weight: float, target: Any = None
    ) -> tuple[float, np.ndarray]:
        model = self.model if target is None else self.model._replace(target=target)
        worst = max(round((self.problem.tail or 1.0) * noise.weights.shape[-1]), 1)
        value, slope = _cost(self._padded(coefficients), model, noise, np.float64(weight), self.problem.cost, worst)
        return float(value), np.asarray(slope)[: len(coefficients)]

    def _descend(
        self, start: np.ndarray, noise: SlicedNoise, weight: float, steps: int, checked: np.ndarray, target: Any = None
    ) -> np.ndarray:
        """SLSQP on the logarithm of the cost, with the Rabi rate held at the `checked` samples."""
        problem, noise = self.problem, jax.device_put(noise)
        at_checks = problem.modes[checked] / (problem.max_rabi * problem.time * (1 - _RABI_MARGIN))
        energy = problem.modes.T @ problem.modes * OUT_OF_BAND
        forms = np.array(problem.band_forms) + _BAND_MARGIN * energy

        allowed_points: list[Candidate] = []

        def is_within_limits(x: np.ndarray) -> bool:
            spare = room(x)
            return spare[: len(checked)].min() > -_RABI_SLACK and spare[len(checked) :].min() > -_BAND_MARGIN

        def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
            value, slope = self._value(x.reshape(-1, 2), noise, weight, target)
            value = abs(value) + _POWER * (1 + x @ x)
            if is_within_limits(x):
                allowed_points.append(Candidate(x.reshape(-1, 2).copy(), value))
            return math.log(value), (slope.ravel() + 2 * _POWER * x) / value

        def room(x: np.ndarray) -> np.ndarray:
            c = x.reshape(-1, 2)
            allowed = (c * (energy @ c)).sum() + 1e-300
            return np.r_[1 - ((at_checks @ c) ** 2).sum(axis=1), -(c * (forms @ c)).sum(axis=(1, 2)) / allowed]

        def room_slopes(x: np.ndarray) -> np.ndarray:
            c = x.reshape(-1, 2)
            allowed = (c * (energy @ c)).sum() + 1e-300
            shares = (c * (forms @ c)).sum(axis=(1, 2), keepdims=True) / allowed
            of_rates = -2 * at_checks[:, :, None] * (at_checks @ c)[:, None]
            return np.concatenate([of_rates, 2 * (shares * (energy @ c) - forms @ c) / allowed]).reshape(-1, x.size)

        limits = {"type": "ineq", "fun": room, "jac": room_slopes}
        options = {"maxiter": steps, "ftol": 1e-6}
        found = optimize.minimize(
            objective, start.ravel(), jac=True, method="SLSQP", constraints=limits, options=options
        )
        # Its last point need be neither its best nor within the limits, least of all for a tail, which has kinks.
        is_final = target is not None
        if allowed_points and is_final:
            return min(allowed_points, key=lambda point: point.cost).coefficients
        return found.x.reshape(-1, 2) if np.isfinite(found.x).all() else start


def _on_slices(modes: np.ndarray, slices: int) -> tuple[np.ndarray, np.ndarray]:
    """The integrals of sampled modes over equal slices of a time of 1; and those weighted by the place in the slice."""
    samples = len(modes)
    edges = np.unique(np.r_[np.arange(samples + 1) * slices, np.arange(slices + 1) * samples]) / (samples * slices)
    middles = (edges[1:] + edges[:-1]) / 2
    pieces = modes[(middles * samples).astype(int)] * np.diff(edges)[:, None]
    which, places = np.divmod(middles * slices, 1)
    firsts = np.searchsorted(which, np.arange(slices))
    return np.add.reduceat(pieces, firsts), np.add.reduceat(pieces * (places - 0.5)[:, None], firsts)


def _transfers(model: _Model, coefficients: Any, noise: SlicedNoise) -> tuple[Any, Any, Any]:
    """Within the qubit: the channel without noise, with it [draw, a, b], and the noise's own part of that."""
    areas, moments = model.areas @ coefficients, model.moments @ coefficients
    # A phase that moves within a slice turns the qubit about z: the second term of Magnus's series.
    turn = 2 * (moments[:, 0] * areas[:, 1] - moments[:, 1] * areas[:, 0])
    drives = jnp.concatenate([0 * areas[:, :1], areas, turn[:, None]], axis=1)
    if model.third_level is None:
        ideal, noisy = noise.transfer(drives, pauli_basis(1), jnp)
        return _with_identity(ideal), _with_identity(noisy), _with_identity(ideal.T @ noisy)
    ideal, noisy = noise.transfer(drives, QUTRIT, jnp, model.third_level)
    return QUTRIT.on_qubit(ideal, jnp), QUTRIT.on_qubit(noisy, jnp), QUTRIT.on_qubit(ideal.T @ noisy, jnp)


def _with_identity(matrices: Any) -> Any:
    return jnp.pad(matrices, [*[(0, 0)] * (matrices.ndim - 2), (1, 0), (1, 0)]) + np.diag([1.0, 0, 0, 0])


@QuickJit
def _ideal(model: _Model, coefficients: Any, noise: SlicedNoise) -> Any:
    return _transfers(model, coefficients, noise)[0]


@functools.partial(QuickJit, static_argnums=(4, 5))
def _cost(coefficients: Any, model: _Model, noise: SlicedNoise, weight: Any, cost: str, worst: int) -> Any:
    """The value and its gradient. With a `weight` below 1, the rest goes to the cost of the noise's own part."""

    def objective(c: jax.Array) -> jax.Array:
        _, noisy, own = _transfers(model, c, noise)
        costs = weight * gate_cost(jnp.moveaxis(noisy, 0, -1), model.target, cost)
        costs += (1 - weight) * gate_cost(jnp.moveaxis(own + own.mT, 0, -1) / 2, np.eye(4), cost)
        return (costs if worst >= len(costs) else jax.lax.top_k(costs, worst)[0]).mean()

    return jax.value_and_grad(objective)(coefficients)
