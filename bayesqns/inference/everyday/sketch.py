"""A family's posterior for the everyday rows, in NumPy. Nothing is compiled, so many alternatives can be climbed."""

import copy
import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesqns.control import curves as lab
from bayesqns.dynamics.model import Model
from bayesqns.inference.everyday.dephasing import DephasingRows
from bayesqns.inference.everyday.family import Choice, Family
from bayesqns.inference.likelihood import likelihood_of
from bayesqns.inference.modes import climb
from bayesqns.inference.scale import LinearScale
from bayesqns.inference.target import Comparison, Outcomes, fisher_precision
from bayesqns.parameters.priors import ScalarPrior, latent_slices

_STEP = 1e-7
_BATCH = 60_000


class Survey:
    """What all the sketches of one table share, for a selection of its rows.

    Attributes:
        sweeps: The name of each sweep.
        members: [sweep, row]: which rows are in each.
        filters: [row, k]: from the spectrum's values, and then the static noise's variance, to the exponents.
        invertible: The same, for the rows that may start at either end.
    """

    def __init__(self, family: Family, selection: np.ndarray) -> None:
        self.selection = selection
        self.rows = DephasingRows.of(family.table[selection])
        self.filters = self.rows.filters(family.plain.noise[0])[0]
        self.curves = family.table[selection].curves()
        self._take_readout(family)

    def split(self) -> "Survey":
        """The same rows, with a scale for each sequence."""
        other = copy.copy(self)
        other._take_readout(Family(self.family.table, split=True))
        return other

    def _take_readout(self, family: Family) -> None:
        readout = family.plain.readout
        self.family, self.model = family, functools.cache(family.model)
        self.table = readout.aligned(family.table)[self.selection]
        self.likelihood, self.wiring = likelihood_of(self.table, readout), readout.wiring(self.table)
        self.curve = np.zeros(len(self.table), int) if self.wiring.curve is None else self.wiring.curve
        labels = readout.sweeps(family.table)[self.selection]
        self.sweeps = [str(label) for label in dict.fromkeys(labels) if label]
        self.members = np.array(self.sweeps, str)[:, None] == labels
        self.invertible = self.members & lab.may_be_inverted(self.table, self.curve)

    @functools.cached_property
    def _line_filters(self) -> tuple[np.ndarray, Any]:
        return self.rows.filters(self.family.line(0))

    def line_exponents(self, omega: np.ndarray, width: np.ndarray) -> np.ndarray:
        """[line, row]: the exponents under Gaussian lines whose sigma is 1."""
        matrix, basis = self._line_filters
        lines, which = np.unique(np.c_[omega, width], axis=0, return_inverse=True)
        lags = basis.lags[basis.lags * lines[:, 1].min() < 9]
        correlations = np.exp(-0.5 * (lines[:, 1:] * lags) ** 2) * np.cos(lines[:, :1] * lags)
        return np.maximum(correlations @ matrix[:, : len(lags)].T, 0.0)[which]


class Sketch:
    """One `choice` of model, with the `signs` at which the sweeps start. It can be climbed as a `Target` can."""

    def __init__(
        self, survey: Survey, choice: Choice, signs: np.ndarray | None = None, model: Model | None = None
    ) -> None:
        """A `model` takes the place of the family's, from which it may differ in its priors."""
        self.survey, self.choice, self.model = survey, choice, model or survey.model(choice)
        self.scale = LinearScale.of(self.model.readout, survey.wiring.curve, len(survey.curve))
        self.outcomes = Outcomes(survey.wiring, survey.likelihood, self.scale)
        self.signs = np.ones(len(survey.sweeps)) if signs is None else signs
        self.priors = self.model.priors()
        self.slices, self.size = latent_slices(self.priors), sum(prior.size for prior in self.priors.values())
        readout = self.model.readout
        self.phases = {
            survey.sweeps.index(sweep): f"readout.{readout.entry_name('phase', i)}"
            for i, sweep in enumerate(readout.phased or ())
            if sweep in survey.sweeps
        }

    def inverting(self, sweeps: Any) -> "Sketch":
        """The same, with these sweeps starting at their other ends."""
        other = copy.copy(self)
        other.signs = self.signs.copy()
        other.signs[sweeps] *= -1
        return other

    def values(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """The parameters at latent points [n, size]."""
        return {name: prior.many(points[:, self.slices[name]]) for name, prior in self.priors.items()}

    def having(self, point: np.ndarray, values: dict[str, Any]) -> np.ndarray:
        """The point with some scalars set; an array of values gives an array of points."""
        shape = np.broadcast_shapes(*map(np.shape, values.values()))
        points = np.broadcast_to(point, (*shape, self.size)).copy()
        for name, value in values.items():
            prior = self.priors[name]
            assert isinstance(prior, ScalarPrior)
            points[..., self.slices[name].start] = prior.score(value).clip(-3.5, 3.5)
        return points

    def with_noise_scaled(self, point: np.ndarray, log_factors: np.ndarray, part: str) -> np.ndarray:
        """Points at which one `part` of the decay is exp(log_factors) times as strong: "all", "ramsey" or "trains"."""
        spectrum: Any = self.priors["spectrum.values"]
        where, points, factors = (
            self.slices["spectrum.values"],
            np.tile(point, (len(log_factors), 1)),
            np.exp(log_factors),
        )
        family = self.survey.family
        has_both = family.has_static and (family.is_train.any() or part == "trains")
        if part == "all" or not has_both or (self.choice.bumps and part == "trains"):
            points[:, where] += np.outer(log_factors, spectrum.step_to_scale(1.0))
        elif not self.choice.bumps:
            points[:, where] = spectrum.rescaled(
                point[where], *((factors, 1.0) if part == "ramsey" else (1.0, factors))
            )
        if self.choice.bumps and part == "ramsey" and family.has_static:
            static: Any = self.priors["spectrum.static"]
            own = self.slices["spectrum.static"].start
            points[:, own] = static.score(static.quantile(point[own]) * np.sqrt(factors)).clip(-3, 3)
        return points

    def half_turned(self, point: np.ndarray, sweep: int) -> np.ndarray:
        """The point with pi taken from, or added to, one sweep's phase."""
        phase = self.values(point[None])[self.phases[sweep]][0]
        return self.having(point, {self.phases[sweep]: phase - np.copysign(np.pi, phase)})

    def envelopes(self, model: Model) -> np.ndarray:
        """exp(-exponent - time / 2 T1) [n, row], for a model whose values are arrays [n]."""
        survey = self.survey
        exponents: Any = 0.0 if model.qubit.t1 is None else survey.rows.times / (2 * model.qubit.t1[:, None])
        baths: list[Any] = [noise for noise in model.noise if not noise.is_frozen]
        spectrum, *lines = baths
        coefficients = np.c_[spectrum.values, spectrum.static**2] if spectrum.has_static else spectrum.values
        exponents += coefficients @ survey.filters.T
        for line in lines:
            exponents += line.sigma[:, None] ** 2 * survey.line_exponents(line.omega, line.width)
        return np.exp(-np.maximum(exponents, 0.0))

    def played(self, values: dict[str, np.ndarray], model: Model, as_stated: bool = False) -> np.ndarray:
        """The expectation values [n, row]: with the phases and signs, or `as_stated` by the table."""
        rows, envelopes = self.survey.rows, self.envelopes(model)
        angles = np.zeros_like(envelopes) + np.angle(rows.amplitudes)
        if model.qubit.detuning is not None:
            angles += model.qubit.detuning[:, None] * rows.exposures
        for sweep, name in () if as_stated else self.phases.items():
            angles -= values[name][:, None] * (rows.parities * self.survey.members[sweep])
        if beats := [noise.hidden_states(np) for noise in model.noise if noise.is_frozen]:
            [(fields, probabilities, _)] = beats
            waves = (probabilities[..., None] * np.cos(angles[:, None] + 2 * fields[..., None] * rows.exposures)).sum(1)
        else:
            waves = np.cos(angles)
        surviving = 1.0 if model.qubit.t1 is None else np.exp(-rows.times / model.qubit.t1[:, None])
        settled = 1 - 2 * np.reshape(model.qubit.excited_population(np), (-1, 1))
        populations = rows.sensitivities * (settled + (rows.polarisations - settled) * surviving)
        signs = 1.0 if as_stated else 1 + (self.signs - 1) @ self.survey.invertible
        return signs * (np.abs(rows.amplitudes) * waves * envelopes + populations)

    def comparison(self, points: np.ndarray) -> Comparison:
        """The model at latent points [n, size], beside the data."""
        values = self.values(points)
        model = self.model.bind(values)
        return self.outcomes.compare(self.played(values, model), model.readout, np)

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """At latent points [n, size]."""
        work = len(points) * len(self.survey.curve)
        parts = np.array_split(points, min(1 + work // _BATCH, len(points)))
        likelihoods = np.concatenate([self.comparison(part).log_likelihood for part in parts])
        return np.nan_to_num(likelihoods - (points**2).sum(axis=1) / 2, nan=-np.inf)

    def linearised(self, point: np.ndarray) -> tuple[Comparison, np.ndarray, list[np.ndarray]]:
        """The comparison at a point and its neighbours, and the slopes of its log-likelihood and its `measured`."""
        found = self.comparison(point + _STEP * np.eye(self.size + 1, self.size, -1))
        gradient, *slopes = ((array[1:] - array[0]) / _STEP for array in (found.log_likelihood, *found.measured))
        return found, gradient, slopes

    def curvature(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The log density, its gradient, and the Fisher information plus the prior's, at many points."""
        shifted = points[:, None] + _STEP * np.eye(self.size + 1, self.size, -1)
        found = self.comparison(shifted.reshape(-1, self.size))
        value, variance, *measured = (
            array.reshape(*shifted.shape[:2], *array.shape[1:])
            for array in (found.log_likelihood, found.variance, *found.measured)
        )
        gradient, *slopes = ((array[:, 1:] - array[:, :1]) / _STEP for array in (value, *measured))
        precision = fisher_precision(slopes, variance[:, :1], np)
        return value[:, 0] - (points**2).sum(axis=1) / 2, gradient - points, precision

    def peak(self, start: np.ndarray, bar: float = -np.inf) -> "Peak":
        """Climb from a point. A climb that crawls far below `bar` is given up."""
        found = climb(self, start[None], bar)
        if not len(found.points):
            return Peak(self, start, -np.inf, np.eye(self.size), -np.inf)
        return Peak(self, *(field[0] for field in found))


@dataclass(frozen=True, eq=False)
class Peak:
    """Where a climb ended. `log_weight` is Laplace's estimate of the evidence that the peak holds."""

    sketch: Sketch
    point: np.ndarray
    log_density: float
    precision: np.ndarray
    log_weight: float

    @functools.cached_property
    def values(self) -> dict[str, Any]:
        """The parameters."""
        return {name: value[0] for name, value in self.sketch.values(self.point[None]).items()}

    @functools.cached_property
    def comparison(self) -> Comparison:
        """The model beside the data, as a batch of one."""
        return self.sketch.comparison(self.point[None])

    @functools.cached_property
    def residuals(self) -> np.ndarray:
        """In standard deviations."""
        return ((self.sketch.survey.table.observed - self.comparison.signal) / np.sqrt(self.comparison.variance))[0]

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
        return bool(((self.point - other.point)[index] ** 2 < 9 * variances).all())


def distinct(peaks: list[Peak]) -> list[Peak]:
    """The distinct peaks, heaviest first."""
    kept: list[Peak] = []
    for peak in sorted(peaks, key=lambda peak: -peak.log_density):
        if np.isfinite(peak.log_density) and not any(peak.is_same(other) for other in kept):
            kept.append(peak)
    return sorted(kept, key=lambda peak: -peak.log_weight)


def climb_all(starts: list[tuple[Sketch, np.ndarray]]) -> list[Peak]:
    """The distinct peaks that the starts lead to, heaviest first. The most promising starts should come first."""
    peaks: list[Peak] = []
    for sketch, start in starts:
        peaks.append(sketch.peak(start, max((peak.log_density for peak in peaks), default=-np.inf)))
    return distinct(peaks)


def highest_maxima(values: np.ndarray, count: int) -> np.ndarray:
    """The places of the highest local maxima of a scan, highest first."""
    is_peak = (values >= np.r_[-np.inf, values[:-1]]) & (values > np.r_[values[1:], -np.inf])
    places = np.flatnonzero(is_peak)
    return places[np.argsort(-values[places], kind="stable")][:count]
