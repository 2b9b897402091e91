"""The main job: from a table and a model to a checked posterior."""

import math
from typing import Any, NamedTuple

import numpy as np

from bayesqns.control import curves as lab
from bayesqns.control.table import Table
from bayesqns.dynamics.accuracy import frame_cautions, method_cautions, unchecked_notes
from bayesqns.dynamics.ensemble import Ensemble
from bayesqns.dynamics.model import Model
from bayesqns.dynamics.static_frame import detuning_cautions
from bayesqns.errors import Caution, InputError
from bayesqns.inference import checks, coherence, frequencies, independence
from bayesqns.inference.chains import Again, Chains, Observer, Transitions
from bayesqns.inference.defaults import completed
from bayesqns.inference.everyday.family import Family
from bayesqns.inference.everyday.selection import Selection, inversion_notes, select
from bayesqns.inference.laplace import quick_look
from bayesqns.inference.likelihood import likelihood_of
from bayesqns.inference.misfit import check_fit
from bayesqns.inference.predictive import Predictive
from bayesqns.inference.result import Result
from bayesqns.inference.sampling import sample
from bayesqns.inference.searching import SearchResult, search
from bayesqns.inference.settings import Settings, Stream

# The forward model is checked at so many of the draws, and made finer at most so many times.
_CHECKED_DRAWS = 200
_MOST_REFINEMENTS = 2
# The draws of each chain in a quick look.
_QUICK_DRAWS = 250


class Prepared(NamedTuple):
    """A `model` with what it takes from the table, and `notes` on that. If none `was_given`, the plainest default."""

    model: Model
    notes: list[str]
    was_given: bool


class Sampled(NamedTuple):
    """The `chains`, the search's result that they were drawn under, and the sampler's entries for `Result.info`."""

    found: SearchResult
    chains: Chains
    info: dict[str, Any]


def prepare(table: Table, model: Model | None) -> Prepared:
    """Check that the table and the model can be fitted, and complete the model."""
    # This refuses a table with no outcomes, and a readout that does not suit them.
    likelihood_of(table, (model or Model()).readout)
    if column := table.separate_by():
        values = ", ".join(list(dict.fromkeys(table.labels(column)))[:8])
        raise InputError(
            f"the rows are of several experiments, with the {column} {values}. Fit each with fit_groups(data, "
            f"{column!r}, out), or select one: table[table.labels({column!r}) == ...]."
        )
    if not table.times.any():
        raise InputError(f"{table.origins[0]}: every row has time zero, which says nothing of noise. Add longer ones.")
    if model is None:
        return Prepared(Family(table).plain, [], was_given=False)
    model, notes = completed(model, table)
    model = model.resolved(table)
    if not model.priors():
        raise InputError("the model has no prior, so there is nothing to fit. Give a value a prior, or use predict.")
    return Prepared(model, notes, was_given=True)


def fit(table: Table, prepared: Prepared, settings: Settings, observer: Observer) -> Result:
    """Fit and check."""
    is_default = not prepared.was_given
    observer.progress("mode search" if is_default else "compiling", 0, 1)
    selection = select(table) if is_default else Selection(prepared.model, prepared.notes)
    table = selection.model.readout.aligned(table)
    sampled = run_chains(search(table, selection, settings, observer), settings, observer)
    observer.progress("checking", 0, 1)
    return _checked(table, selection, sampled, settings, is_default)


def run_chains(found: SearchResult, settings: Settings, observer: Observer) -> Sampled:
    """Sample from the peaks that a search found; and again, if the draws go where its forward model is not right."""
    sampled = _sample(found, settings, observer)
    for refinement in range(_MOST_REFINEMENTS):
        points = sampled.chains.transitions.points.reshape(-1, sampled.found.density.size)
        stride = math.ceil(len(points) / _CHECKED_DRAWS)
        finer = sampled.found.refined_for(points[::stride])
        if finer is None:
            break
        sampled = _sample(finer, settings, Again(observer, f"refined-{refinement}"))
    return sampled


def _sample(found: SearchResult, settings: Settings, observer: Observer) -> Sampled:
    """By a quick look if that is asked for; else by independent proposals where they serve, and by NUTS where not."""
    arguments = found.model, found.modes, settings.seed, settings.chains
    if settings.quick:
        look = quick_look(found.density, *arguments, settings.draws or _QUICK_DRAWS)
        return Sampled(found, look.chains, {"sampler": "laplace", "importance_ess": look.effective_draws})
    if independence.is_worth_trying(found.density):
        chains = independence.sample(found.density, *arguments, settings.draws, observer)
        if chains is not None:
            return Sampled(found, chains, {"sampler": "independence"})
    chains = sample(found.compiled(), *arguments, settings.draws, observer, found.are_aliases)
    return Sampled(found, chains, {"sampler": "nuts"})


def _checked(table: Table, selection: Selection, sampled: Sampled, settings: Settings, is_default: bool) -> Result:
    """The draws with their answers, and with every reason to doubt them."""
    found, chains, sampler_info = sampled
    model = found.model
    forward = found.forward
    random = np.random.default_rng([settings.seed, Stream.PREDICTIVE])
    predictive = Predictive(table, model, found.density, chains.transitions.points, random)
    goodness, misfit_cautions = check_fit(table, model, predictive, is_default=is_default)
    is_turned = bool(lab.virtual_detunings(table).any())
    modes, mode_cautions = checks.separate_modes(model, chains.values, chains.transitions.charts, is_turned)
    ensemble = Ensemble.of_chains(model, chains.values)
    answers = _answers(table, ensemble, selection, settings.method, carries=bool(forward.is_hidden.any()))
    prior_cautions = checks.check_answers(answers) if is_default else checks.check_priors(model, chains.values)
    cautions = (
        *table.provenance.warnings,
        *_sampler_cautions(chains, sampler_info),
        *mode_cautions,
        *misfit_cautions,
        *method_cautions(table, forward, predictive.best, predictive.best_expectation, predictive.expectation_errors),
        *detuning_cautions(table, forward, ensemble, predictive.expectation_errors),
        *frame_cautions(table, model),
        *prior_cautions,
    )
    info = {
        "method": forward.method,
        "method_requested": settings.method,
        "converged": not chains.shortcomings,
        **sampler_info,
        **answers,
        **goodness,
        "seed": int(settings.seed),
        "notes": _notes(table, selection, found),
        "modes": modes,
    }
    return Result(
        table=table,
        model=model,
        draws=chains.values,
        sample_stats=_sample_stats(chains.transitions, settings.quick),
        kept=predictive.kept,
        log_likelihood=predictive.log_likelihood,
        predictive=predictive.outcomes,
        rows=predictive.rows,
        warnings=cautions,
        info=info,
    )


def _answers(table: Table, ensemble: Ensemble, selection: Selection, method: str, carries: bool) -> dict[str, Any]:
    """The posterior in a lab's words."""
    return {
        **coherence.describe(table, ensemble, method, carries),
        "drive_shift": frequencies.drive_shifts(table, ensemble),
        "lines": frequencies.line_summaries(ensemble, selection.lines),
        "beat": frequencies.beat_summary(ensemble, selection.frequencies) if selection.frequencies else None,
    }


def _notes(table: Table, selection: Selection, found: SearchResult) -> list[str]:
    """What was assumed on the way, but for what a warning says already."""
    warned = {warning.message for warning in table.provenance.warnings}
    table_notes = [note for note in table.notes if note not in warned]
    return [*table_notes, *selection.notes, *inversion_notes(found.model), *unchecked_notes(found.forward)]


def _sample_stats(transitions: Transitions, is_quick: bool) -> dict[str, np.ndarray]:
    """The sampler's record under ArviZ's names."""
    stats = {"lp": transitions.log_density, "diverging": transitions.diverging}
    if not is_quick:
        stats |= {"acceptance_rate": transitions.acceptance, "n_steps": transitions.steps, "energy": transitions.energy}
    return stats


def _sampler_cautions(chains: Chains, info: dict[str, Any]) -> list[Caution]:
    is_quick = info["sampler"] == "laplace"
    cautions = []
    if chains.shortcomings:
        if is_quick:
            remedy = "Fit without the quick look."
        else:
            remedy = "Ask for more draws, narrow the priors, or fix parameters that the data do not determine."
        message = f"Do not use these numbers yet: {'; '.join(chains.shortcomings)}. {remedy}"
        cautions.append(Caution("not_converged", message))
    if is_quick:
        message = (
            f"This is a quick look by the Laplace approximation, with {info['importance_ess']:.0f} effective draws "
            "after importance weighting. It can miss long tails: fit in full before quoting it."
        )
        cautions.append(Caution("approximation", message))
    return cautions
