"""The main job: from a table and a model to a checked posterior."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from bayesqns.control.table import Table
from bayesqns.dynamics.accuracy import frame_cautions, method_cautions
from bayesqns.dynamics.batching import cores
from bayesqns.dynamics.forward import Forward, compile_forward
from bayesqns.dynamics.model import Model
from bayesqns.errors import Caution, InputError
from bayesqns.inference import checks
from bayesqns.inference.defaults import default_model, with_scatter
from bayesqns.inference.laplace import quick_look
from bayesqns.inference.likelihood import NEVER, Counts, Likelihood, likelihood_of
from bayesqns.inference.modes import Modes, climb, find_modes
from bayesqns.inference.predictive import Predictive
from bayesqns.inference.result import Result
from bayesqns.inference.sampling import Chains, Observer, compile_ahead, sample
from bayesqns.inference.target import Target

MAX_CHAINS = 64
MAX_TOTAL_DRAWS = 400_000


@dataclass(frozen=True)
class Settings:
    """How to fit. `draws` is for each chain; None means as many as convergence takes."""

    method: str = "auto"
    seed: int = 0
    chains: int = 4
    draws: int | None = None
    quick: bool = False

    def __post_init__(self) -> None:
        check_seed(self.seed)
        if not 2 <= self.chains <= MAX_CHAINS:
            raise InputError(f"chains is {self.chains}. It must be from 2, which R-hat needs, to {MAX_CHAINS}.")
        if self.draws is not None and not 10 <= self.draws <= MAX_TOTAL_DRAWS // self.chains:
            raise InputError(f"draws is {self.draws}. It must be from 10 to {MAX_TOTAL_DRAWS // self.chains}.")


def check_seed(seed: int) -> int:
    """The seed, if NumPy can take it."""
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"seed is {seed!r}. It must be a whole number that is not negative.")
    return seed


def prepare(table: Table, model: Model | None) -> tuple[Model, list[str]]:
    """The model that a fit of this table uses, and sentences on what it assumes."""
    likelihood_of(table, (model or Model()).readout)
    if not table.times.any():
        raise InputError(f"{table.origins[0]}: every row has time zero, which says nothing of noise. Add longer ones.")
    model, notes = default_model(table) if model is None else (model, [])
    model, more = with_scatter(model.resolved(table), table)
    if not model.priors():
        raise InputError("the model has no prior, so there is nothing to fit. Give a value a prior, or use predict.")
    return model, [*table.notes, *notes, *more]


def run_chains(table: Table, forward: Forward, settings: Settings, observer: Observer) -> tuple[Target, Chains, dict]:
    """Search for modes and sample. The target that is returned is the one that was sampled."""
    model, likelihood = forward.model, likelihood_of(table, forward.model.readout)
    target, random = Target.of(forward, likelihood), np.random.default_rng([settings.seed, 0])
    _refuse_impossible(table, target, likelihood, random)
    observer.progress("mode search", 0, 1)
    with ThreadPoolExecutor(1) as spare_core:
        if cores() > 1 and not settings.quick:
            spare_core.submit(compile_ahead, target)
        modes = Modes(*observer.remember("modes", lambda: find_modes(target, model, table.times.max(), random)))
    statics = [name for name in forward.names if name.startswith(("qubit.detuning", "qubit.zz"))]
    if statics and not forward.is_exact.all():
        # The second-order methods expand about a detuning, and now it is known which.
        best = target.evaluate(modes.points[:1], "values").values
        centre = {name: float(best[name][0]) for name in statics}
        target = Target.of(compile_forward(table, model, settings.method, centre=centre), likelihood)
        modes = climb(target, modes.points)
        modes = Modes(*(field[np.argsort(-modes.log_weights)] for field in modes))
    if settings.quick:
        chains, effective = quick_look(target, model, modes, settings.seed, settings.chains, settings.draws or 250)
        return target, chains, {"sampler": "laplace", "importance_ess": effective}
    chains = sample(target, model, modes, settings.seed, settings.chains, settings.draws, observer)
    return target, chains, {"sampler": "nuts"}


def fit(table: Table, model: Model | None, settings: Settings, observer: Observer) -> Result:
    """Fit and check."""
    model, notes = prepare(table, model)
    observer.progress("compiling", 0, 1)
    forward = compile_forward(table, model, settings.method)
    target, chains, info = run_chains(table, forward, settings, observer)
    observer.progress("checking", 0, 1)
    record = chains.transitions
    predictive = Predictive(table, model, target, record.points, np.random.default_rng([settings.seed, 4]))
    goodness, misfit = checks.check_fit(table, predictive, tolerant=model.readout.outliers is not None)
    modes, multimodal = checks.separate_modes(model, chains.values, record.charts)
    cautions = (
        *_sampler_cautions(chains, info),
        *multimodal,
        *misfit,
        *method_cautions(table, forward, predictive.best, predictive.best_expectation, predictive.expectation_errors),
        *frame_cautions(table, model),
        *checks.check_priors(model, chains.values),
    )
    stats = {"lp": record.log_density, "diverging": record.diverging}
    if not settings.quick:
        stats |= {"acceptance_rate": record.acceptance, "n_steps": record.steps, "energy": record.energy}
    info = {"method": forward.method, "method_requested": settings.method, "converged": not chains.shortcomings} | info
    info |= goodness | {"seed": int(settings.seed), "notes": notes, "modes": modes}
    pointwise = predictive.kept, predictive.log_likelihood, predictive.outcomes, predictive.rows
    return Result(table, model, chains.values, stats, *pointwise, cautions, info)


def _sampler_cautions(chains: Chains, info: dict) -> list[Caution]:
    quick, cautions = info["sampler"] == "laplace", []
    if chains.shortcomings:
        remedy = (
            "Fit without the quick look."
            if quick
            else "Ask for more draws, narrow the priors, or fix parameters that the data do not determine."
        )
        cautions.append(
            Caution("not_converged", f"Do not use these numbers yet: {'; '.join(chains.shortcomings)}. {remedy}")
        )
    if quick:
        cautions.append(
            Caution(
                "approximation",
                f"This is a quick look by the Laplace approximation, with {info['importance_ess']:.0f} effective draws "
                "after importance weighting. It can miss long tails: fit in full before quoting it.",
            )
        )
    return cautions


def _refuse_impossible(table: Table, target: Target, likelihood: Likelihood, random: np.random.Generator) -> None:
    """Refuse counts of an outcome that no value within the priors allows."""
    if not isinstance(likelihood, Counts) or target.forward.model.readout.outliers is not None:
        return
    p = (1 - target.evaluate(2 * random.normal(size=(64, target.size)), "signal").signal) / 2
    never_one, never_zero = (np.abs(chance).max(axis=0) < 10 * NEVER for chance in (p, 1 - p))
    ones, shots = likelihood.outcomes, likelihood.shots
    for row in np.flatnonzero((never_one & (ones > 0)) | (never_zero & (ones < shots)))[:1]:
        raise InputError(
            f"{table.origins[row]}: {ones[row]:.0f} ones in {shots[row]:.0f} shots are impossible under this model, "
            "which gives one outcome with certainty there. Give readout.p01 and readout.p10 priors."
        )
