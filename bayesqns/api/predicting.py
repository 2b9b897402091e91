"""The forward model: predictions, simulated outcomes, and spectra in a frame."""

import dataclasses
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesqns.api.arguments import as_ensemble, as_model, generator
from bayesqns.control.table import Table
from bayesqns.control.toggling import CONTROL
from bayesqns.dynamics import spectra
from bayesqns.dynamics.accuracy import frame_cautions, method_cautions
from bayesqns.dynamics.ensemble import Ensemble
from bayesqns.dynamics.forward import Forward
from bayesqns.dynamics.model import Model
from bayesqns.dynamics.refining import Recipe, for_draws, for_likelihood
from bayesqns.dynamics.static_frame import check_over_priors, detuning_cautions
from bayesqns.dynamics.trajectories import simulate_rows
from bayesqns.errors import Caution, InputError
from bayesqns.frames import Frame
from bayesqns.inference.diagnostics import summarise
from bayesqns.inference.simulation import draw_outcomes
from bayesqns.io import tables

_DRAWS = 1000
_MAX_VALUES = 20_000_000
# Where a table has no shots or error bars, a method's error is judged against the noise of this many shots.
_NOMINAL_SHOTS = 10_000


@dataclass(frozen=True, eq=False)
class Prediction:
    """`expectation` and `signal` are [draw, row], without shot noise. The signal has the readout applied.

    Where the readout has an angle, `iq` is the complex signal, and `signal` is its part along that angle.
    """

    expectation: np.ndarray
    signal: np.ndarray
    method: str
    warnings: tuple[Caution, ...]
    iq: np.ndarray | None = None

    def summaries(self) -> dict[str, dict[str, np.ndarray]]:
        """For `expectation`, `signal`, and `i` and `q` if it has them: the mean, sd and quantiles of each row."""
        parts = {"expectation": self.expectation, "signal": self.signal}
        parts |= {} if self.iq is None else {"i": self.iq.real, "q": self.iq.imag}
        return {name: summarise(draws) for name, draws in parts.items()}

    def to_dict(self) -> dict[str, Any]:
        """What `bayesqns predict --json` prints."""
        parts = self.summaries()
        rows = [
            {name: {key: float(column[r]) for key, column in part.items()} for name, part in parts.items()}
            for r in range(self.signal.shape[1])
        ]
        return {"method": self.method, "warnings": [vars(w) for w in self.warnings], "rows": rows}


def forward(table: Any, model: Any, *, method: str = "auto") -> Forward:
    """Compile a model for a table, into a pure JAX function from a dictionary of parameters to expectation values.

    It is as accurate over the priors as for fixed values. The method's own error is not checked: `predict` does that.
    """
    rows = tables.read(table, keep_unmeasured=True)
    recipe = Recipe(rows, as_model(model), method)
    compiled = recipe.compile()
    if recipe.may_carry(compiled):
        demand = for_likelihood() if compiled.names else for_draws(1)
        found = Ensemble.at_corners(compiled.model).plan(recipe, compiled, demand)
        assert found is not None
        compiled = recipe.compile(found) if found.groups else compiled
        if found.unaffordable.any():
            warnings.warn(
                f"approximation: {found.unaffordable.sum()} row(s), first {rows.origins[found.unaffordable.argmax()]}, "
                "are at second order, because the noise's hidden states would take too long over these priors. They "
                "may be far off where the noise is strong. Narrow the priors, or use fit.",
                stacklevel=2,
            )
    check_over_priors(rows, compiled)
    return compiled


def predict(source: Any, table: Any, *, method: str = "auto") -> Prediction:
    """Predict each row of a table, from a posterior or from a model whose values are all fixed."""
    rows, (ensemble, cautions) = tables.read(table, keep_unmeasured=True), as_ensemble(source)
    return _predict(ensemble.thinned(int(np.clip(_MAX_VALUES // len(rows), 40, _DRAWS))), rows, method, None, cautions)


def simulate(source: Any, plan: Any, *, shots: int | None = None, seed: int = 0, method: str = "auto") -> Table:
    """The plan with simulated outcomes. A posterior contributes one draw, which all the rows share.

    The outcomes are counts, of `shots` or the plan's own (1,000 if neither), unless the plan has `sigma` or the model
    has `readout.scatter` and there are no shots. Such signals are `i` and `q` if the readout has an angle.
    Warnings about the method are in the table's `notes`.
    """
    return simulate_with_cautions(source, plan, shots, seed, method)[0]


def simulate_with_cautions(
    source: Any, plan: Any, shots: int | None, seed: int, method: str
) -> tuple[Table, Prediction]:
    """`simulate`, and the prediction that the outcomes scatter about."""
    rows, (ensemble, cautions), random = tables.read(plan, keep_unmeasured=True), as_ensemble(source), generator(seed)
    truth = ensemble[random.integers(len(ensemble), size=1)]
    prediction = _predict(truth, rows, method, shots, cautions)
    outcomes = draw_outcomes(rows, truth.draw(0).readout.resolved(rows), prediction.signal[0], shots, random)
    notes = tuple(f"{w.code}: {w.message}" for w in prediction.warnings)
    return dataclasses.replace(tables.with_outcomes(rows, **outcomes), notes=notes), prediction


def trajectories(
    source: Any, table: Any, *, count: int = 4096, cells: int | None = None, seed: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's expectation value averaged over `count` sampled noise histories, and its standard error.

    The noise must be classical and known. It is constant on each of `cells` equal parts of a row's time.
    """
    rows, ensemble = tables.read(table, keep_unmeasured=True), as_ensemble(source)[0]
    model = ensemble.model.resolved(rows)
    if len(ensemble) > 1 or any(noise.is_quantum for noise in model.noise):
        raise InputError(
            "trajectories need one known, classical noise. For a posterior, pass posterior.ensemble.draw(i)."
        )
    if not 16 <= count <= 10**6 or not 1 <= (cells or 1) <= 8192 or count * (cells or 256) > 2e8:
        raise InputError("count must be from 16 to 1,000,000, cells at most 8,192, and their product at most 2e8.")
    return simulate_rows(rows, model, count, generator(seed), cells)


def ca_spectra(source: Any, frame: Frame, *, couples: str = "z", order: int = 2) -> np.ndarray:
    """The control-adapted spectra [draw, n, m] of all the noise with this coupling.

    S[n, m] is the integral of phi_n(t1) phi_m(t2) C(t1, t2) over t1 > t2. At `order` 3 or 4 there are that many
    indices and times, and the noise's moment takes the place of C; that needs classical noise with one coupling.
    """
    ensemble, frame, components = _coupled(source, frame, couples)
    if order not in (2, 3, 4):
        raise InputError(f"order is {order}. It must be 2, 3 or 4.")
    return (
        spectra.ca_spectra(ensemble, frame, components)
        if order == 2
        else spectra.higher_ca_spectra(ensemble, frame, order)
    )


def standard_spectra(source: Any, frame: Frame, *, couples: str = "z") -> np.ndarray:
    """The standard picture's spectra [draw, n, m]: the integral of phi_n(t1) phi_m(t2) C(t1, t2) over all t1 and t2."""
    return spectra.standard_spectra(*_coupled(source, frame, couples))


def _coupled(source: Any, frame: Frame, couples: str) -> tuple[Ensemble, Frame, list[int]]:
    ensemble = as_ensemble(source)[0].thinned(_DRAWS)
    components = [i for i, noise in enumerate(ensemble.model.noise) if noise.couplings()[0] == couples]
    if not components:
        raise InputError(f"no noise couples to {couples!r}. Pass the coupling, such as couples={CONTROL!r}.")
    return ensemble, frame, components


def _predict(ensemble: Ensemble, table: Table, method: str, shots: int | None, inherited: list[Caution]) -> Prediction:
    compiled, expectation, signal = ensemble.predict(table, method)
    for row in np.flatnonzero(~np.isfinite(signal).all(axis=0))[:1]:
        raise InputError(f"{table.origins[row]}: the model gives no finite value here. Check the values' units.")
    middle = int(((expectation - np.median(expectation, axis=0)) ** 2).sum(axis=1).argmin())
    counts = np.maximum(shots or (_NOMINAL_SHOTS if table.shots is None else table.shots), 1)
    model = Ensemble(compiled.model, ensemble.draws).draw(middle)
    if table.sigma is None or shots:
        level = np.sqrt(np.maximum(1 - expectation[middle] ** 2, 0.05) / counts)
    else:
        level = table.sigma / np.maximum(
            np.abs(model.readout.of_rows("contrast", compiled.wiring.curve, 1.0, np)), 1e-300
        )
    cautions = [*method_cautions(table, compiled, model, expectation[middle], level), *frame_cautions(table, model)]
    cautions += detuning_cautions(table, compiled, ensemble, level)
    iq = None if model.readout.angle is None else model.readout.complex_signal(signal, table)
    return Prediction(expectation, signal, compiled.method, (*cautions, *_curve_cautions(table, model), *inherited), iq)


def _curve_cautions(table: Table, model: Model) -> list[Caution]:
    """A warning if some rows take the scale of another curve for want of their own."""
    readout = model.readout
    rows = readout.unknown_curves(table)
    if not len(rows) or not isinstance(readout.contrast, tuple):
        return []
    message = (
        f"{len(rows)} row(s), first {table.origins[rows[0]]}, are in none of the fitted curves, so their signal has "
        f"the scale of {str(readout.curve_names(table)[rows[0]])!r}. Their expectation values hold as they are. "
        f"The curves: {', '.join(readout.curves[:12])}."
    )
    return [Caution("unknown_curve", message)]
