"""A family's posterior for the everyday rows, in NumPy. Nothing is compiled, so many alternatives can be climbed."""

import copy
import dataclasses
import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from bayesqns.dynamics.model import Model
from bayesqns.inference.everyday.family import Choice
from bayesqns.inference.everyday.survey import Survey
from bayesqns.inference.modes import climb
from bayesqns.inference.scale import LinearScale
from bayesqns.inference.target import DataComparison, Outcomes, fisher_precision
from bayesqns.noise.falling import Falling
from bayesqns.parameters.priors import LogNormalVector, ScalarPrior, latent_slices

DETUNING = "qubit.detuning"
T1 = "qubit.t1"
_SPECTRUM = "spectrum.values"
_STATIC = "spectrum.static"

# Slopes are forward differences over this step in the latent variables.
_STEP = 1e-7
# At most about this many points x rows are evaluated at once.
_BATCH = 60_000
# A start keeps within these normal scores, since a prior's map is too flat beyond them to climb back quickly.
_GREATEST_SCORE = 3.5
_GREATEST_STATIC_SCORE = 3
# Two climbs ended on one peak if their frequencies are within this many sd.
_SAME_PEAK_SD = 3

# The decay of all the rows, of the Ramsey rows, or of the pulse trains.
Part = Literal["all", "ramsey", "trains"]


class Linearised(NamedTuple):
    """A `comparison` whose first entry is at some point, and there the signal's `slopes` [latent variable, row]."""

    comparison: DataComparison
    slopes: np.ndarray


class Sketch:
    """One `choice` of model, with the `signs` at which the sweeps start. It can be climbed as a `Target` can.

    Attributes:
        slices: Where each parameter's latent variables lie in a point, which has `size` of them.
        phases: For each sweep that has a phase, by its index, the name of that parameter.
    """

    def __init__(
        self, survey: Survey, choice: Choice, signs: np.ndarray | None = None, model: Model | None = None
    ) -> None:
        """A `model` takes the place of the family's, from which it may differ in its priors."""
        self.survey = survey
        self.choice = choice
        self.signs = np.ones(len(survey.sweeps)) if signs is None else signs
        self.model = model or survey.model(choice)
        readout = self.model.readout
        self.scale = LinearScale.of(readout, survey.wiring.curve, len(survey.curve))
        self.outcomes = Outcomes(survey.wiring, survey.likelihood, self.scale)
        self.priors = self.model.priors()
        self.slices = latent_slices(self.priors)
        self.size = sum(prior.size for prior in self.priors.values())
        self.phases = {
            survey.sweeps.index(sweep): f"readout.{readout.entry_name('phase', i)}"
            for i, sweep in enumerate(readout.phased or ())
            if sweep in survey.sweeps
        }

    def choosing(self, **changes: Any) -> "Sketch":
        """The sketch with the same signs, and some fields of its `Choice` changed."""
        return Sketch(self.survey, dataclasses.replace(self.choice, **changes), self.signs)

    def inverting(self, sweep: int) -> "Sketch":
        """The same, with this sweep starting at its other end."""
        other = copy.copy(self)
        other.signs = self.signs.copy()
        other.signs[sweep] *= -1
        return other

    def scalar_prior(self, name: str) -> ScalarPrior:
        """The prior of a parameter that is one number."""
        prior = self.priors[name]
        assert isinstance(prior, ScalarPrior)
        return prior

    def values(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """The parameters at latent points [n, size]."""
        return {name: prior.many(points[:, self.slices[name]]) for name, prior in self.priors.items()}

    def having(self, point: np.ndarray, values: Mapping[str, float | np.ndarray]) -> np.ndarray:
        """The point with some scalars set; an array of values gives an array of points."""
        shape = np.broadcast_shapes(*map(np.shape, values.values()))
        points = np.broadcast_to(point, (*shape, self.size)).copy()
        for name, value in values.items():
            scores = self.scalar_prior(name).score(value)
            points[..., self.slices[name].start] = scores.clip(-_GREATEST_SCORE, _GREATEST_SCORE)
        return points

    def with_noise_scaled(self, point: np.ndarray, log_factors: np.ndarray, part: Part) -> np.ndarray:
        """Points [factor, size] at which one `part` of the decay is exp(log_factors) times as strong."""
        family = self.survey.family
        spectrum = self.priors[_SPECTRUM]
        assert isinstance(spectrum, Falling | LogNormalVector)
        where = self.slices[_SPECTRUM]
        points = np.tile(point, (len(log_factors), 1))
        factors = np.exp(log_factors)
        # Only static noise lets the two parts differ, and without trains the Ramsey rows are all that decays.
        is_whole = part == "all" or not family.has_static or (part == "ramsey" and not family.is_train.any())
        if isinstance(spectrum, Falling) and not is_whole:
            if part == "ramsey":
                points[:, where] = spectrum.rescaled(point[where], ramsey=factors, train=1.0)
            else:
                points[:, where] = spectrum.rescaled(point[where], ramsey=1.0, train=factors)
            return points
        if is_whole or part == "trains":
            points[:, where] += np.outer(log_factors, spectrum.step_to_scale(1.0))
        if self.choice.bumps and part == "ramsey" and family.has_static:
            # Beside a spectrum with bumps, the static noise has a prior of its own.
            static = self.scalar_prior(_STATIC)
            index = self.slices[_STATIC].start
            sigmas = static.quantile(point[index]) * np.sqrt(factors)
            points[:, index] = static.score(sigmas).clip(-_GREATEST_STATIC_SCORE, _GREATEST_STATIC_SCORE)
        return points

    def half_turned(self, point: np.ndarray, sweep: int) -> np.ndarray:
        """The point with pi taken from, or added to, one sweep's phase."""
        name = self.phases[sweep]
        [phase] = self.values(point[None])[name]
        return self.having(point, {name: phase - np.copysign(np.pi, phase)})

    def envelopes(self, points: np.ndarray) -> np.ndarray:
        """exp(-exponent - time / 2 T1) [n, row], at latent points [n, size]."""
        return self._envelopes(self.model.bind(self.values(points)))

    def _envelopes(self, model: Model) -> np.ndarray:
        survey = self.survey
        baths: list[Any] = [noise for noise in model.noise if not noise.is_frozen]
        spectrum, *lines = baths
        coefficients = np.c_[spectrum.values, spectrum.static**2] if spectrum.has_static else spectrum.values
        exponents = coefficients @ survey.filters.T
        if model.qubit.t1 is not None:
            exponents += survey.rows.times / (2 * model.qubit.t1[:, None])
        for line in lines:
            exponents += line.sigma[:, None] ** 2 * survey.line_exponents(line.omega, line.width)
        return np.exp(-np.maximum(exponents, 0.0))

    def played(self, values: dict[str, np.ndarray], model: Model, as_stated: bool = False) -> np.ndarray:
        """The expectation values [n, row]: with the phases and signs, or `as_stated` by the table.

        `model` has the `values`, which are arrays [n], bound to it. The formula is that of the module `dephasing`.
        """
        survey = self.survey
        rows = survey.rows
        envelopes = self._envelopes(model)
        angles = np.zeros_like(envelopes) + np.angle(rows.amplitudes)
        if model.qubit.detuning is not None:
            angles += model.qubit.detuning[:, None] * rows.exposures
        if not as_stated:
            for sweep, name in self.phases.items():
                angles -= values[name][:, None] * np.where(survey.members[sweep], rows.parities, 0.0)
        expected = np.abs(rows.amplitudes) * self._waves(angles, model) * envelopes + self._populations(model)
        if as_stated:
            return expected
        is_inverted = survey.invertible[self.signs < 0].any(axis=0)
        return np.where(is_inverted, -1.0, 1.0) * expected

    def _waves(self, angles: np.ndarray, model: Model) -> np.ndarray:
        """cos(angle + 2 B exposure) [n, row], averaged over the fields B of the beat if there is one."""
        beats = [noise for noise in model.noise if noise.is_frozen]
        if not beats:
            return np.cos(angles)
        [beat] = beats
        states = beat.hidden_states(np)
        shifts = 2 * states.fields[..., None] * self.survey.rows.exposures  # [n, state, row]
        return (states.probabilities[..., None] * np.cos(angles[:, None] + shifts)).sum(axis=1)

    def _populations(self, model: Model) -> np.ndarray:
        """What z adds to the expectation values, as it relaxes: z = settled + (z(0) - settled) exp(-time / T1)."""
        rows = self.survey.rows
        surviving = 1.0 if model.qubit.t1 is None else np.exp(-rows.times / model.qubit.t1[:, None])
        settled = 1 - 2 * np.reshape(model.qubit.excited_population(np), (-1, 1))
        return rows.sensitivities * (settled + (rows.polarisations - settled) * surviving)

    def comparison(self, points: np.ndarray) -> DataComparison:
        """The model at latent points [n, size], beside the data."""
        values = self.values(points)
        model = self.model.bind(values)
        return self.outcomes.compare(self.played(values, model), model.readout, np)

    def batches(self, points: np.ndarray, limit: int) -> list[np.ndarray]:
        """The points, split so that each batch has about `limit` points x rows or fewer."""
        work = len(points) * len(self.survey.curve)
        return np.array_split(points, min(1 + work // limit, len(points)))

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """At latent points [n, size]."""
        likelihoods = np.concatenate([self.comparison(batch).log_likelihood for batch in self.batches(points, _BATCH)])
        return np.nan_to_num(likelihoods - (points**2).sum(axis=1) / 2, nan=-np.inf)

    def _steps(self) -> np.ndarray:
        """[1 + size, size]: no step, and then one along each latent variable."""
        return _STEP * np.eye(self.size + 1, self.size, -1)

    def linearised(self, point: np.ndarray) -> Linearised:
        """The model to first order about a point."""
        comparison = self.comparison(point + self._steps())
        return Linearised(comparison, (comparison.signal[1:] - comparison.signal[0]) / _STEP)

    def curvature(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The log density, its gradient, and the Fisher information plus the prior's, at many points."""
        stepped = points[:, None] + self._steps()
        comparison = self.comparison(stepped.reshape(-1, self.size))

        def by_step(array: np.ndarray) -> np.ndarray:
            """As [point, step, ...]."""
            return array.reshape(*stepped.shape[:2], *array.shape[1:])

        def slopes(array: np.ndarray) -> np.ndarray:
            """As [point, latent variable, ...]."""
            array = by_step(array)
            return (array[:, 1:] - array[:, :1]) / _STEP

        log_density = by_step(comparison.log_likelihood)[:, 0] - (points**2).sum(axis=1) / 2
        gradient = slopes(comparison.log_likelihood) - points
        variance = by_step(comparison.variance)[:, :1]
        precision = fisher_precision([slopes(array) for array in comparison.fisher_terms], variance, np)
        return log_density, gradient, precision

    def peak(self, start: np.ndarray, bar: float = -np.inf) -> "Peak":
        """Climb from a point. A climb that crawls far below `bar` is given up."""
        modes = climb(self, start[None], bar)
        if not len(modes.points):
            return Peak(self, start, log_density=-np.inf, precision=np.eye(self.size), log_weight=-np.inf)
        return Peak(self, modes.points[0], modes.log_density[0], modes.precision[0], modes.log_weights[0])


@dataclass(frozen=True, eq=False)
class Peak:
    """Where a climb ended. `log_weight` is Laplace's estimate of the evidence that the peak holds."""

    sketch: Sketch
    point: np.ndarray
    log_density: float
    precision: np.ndarray
    log_weight: float

    @property
    def survey(self) -> Survey:
        """Its sketch's."""
        return self.sketch.survey

    @property
    def choice(self) -> Choice:
        """Its sketch's."""
        return self.sketch.choice

    @functools.cached_property
    def values(self) -> dict[str, Any]:
        """The parameters."""
        return {name: value[0] for name, value in self.sketch.values(self.point[None]).items()}

    @functools.cached_property
    def comparison(self) -> DataComparison:
        """The model beside the data, as a batch of one."""
        return self.sketch.comparison(self.point[None])

    @functools.cached_property
    def residuals(self) -> np.ndarray:
        """[row], in standard deviations."""
        return ((self.survey.table.observed - self.comparison.signal) / np.sqrt(self.comparison.variance))[0]

    def envelopes(self) -> np.ndarray:
        """[row]: the share of its coherence that each row keeps."""
        return self.sketch.envelopes(self.point[None])[0]

    def start_for(self, other: Sketch) -> np.ndarray:
        """This peak as a point of another sketch. Parameters that are new there start in the middle of their priors."""
        point = np.zeros(other.size)
        for name in self.sketch.slices.keys() & other.slices.keys():
            if type(self.sketch.priors[name]) is type(other.priors[name]):
                point[other.slices[name]] = self.point[self.sketch.slices[name]]
        return point

    def is_same(self, other: "Peak") -> bool:
        """Whether two climbs of one choice ended on one peak. Only frequencies tell peaks apart."""
        specs = self.sketch.model.specs()
        index = [where.start for name, where in self.sketch.slices.items() if name in specs and specs[name].aliases]
        variances = np.maximum(*(np.linalg.inv(peak.precision)[index, index] for peak in (self, other)))
        return bool(((self.point - other.point)[index] ** 2 < _SAME_PEAK_SD**2 * variances).all())
