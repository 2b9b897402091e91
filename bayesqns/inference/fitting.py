"""The main job: from a table and a model to a checked posterior."""

from typing import NamedTuple

import numpy as np

from bayesqns.control import curves as lab
from bayesqns.control.table import Table
from bayesqns.dynamics.accuracy import frame_cautions, method_cautions, unchecked_notes
from bayesqns.dynamics.ensemble import Ensemble
from bayesqns.dynamics.model import Model
from bayesqns.dynamics.static_frame import detuning_cautions
from bayesqns.errors import Caution, InputError
from bayesqns.inference import checks, coherence, frequencies, independence
from bayesqns.inference.chains import Again, Chains, Observer
from bayesqns.inference.defaults import completed
from bayesqns.inference.everyday.family import Family
from bayesqns.inference.everyday.selection import Selection, inversion_notes, select
from bayesqns.inference.laplace import quick_look
from bayesqns.inference.likelihood import likelihood_of
from bayesqns.inference.misfit import check_fit
from bayesqns.inference.predictive import Predictive
from bayesqns.inference.result import Result
from bayesqns.inference.sampling import sample
from bayesqns.inference.searching import Found, search
from bayesqns.inference.settings import Settings

_MOST_REFINEMENTS = 2
_CHECKED_DRAWS = 200


class Prepared(NamedTuple):
    """A `model` with what it takes from the table, and `notes` on that. If none `was_given`, the plainest default."""

    model: Model
    notes: list[str]
    was_given: bool


def prepare(table: Table, model: Model | None) -> Prepared:
    """Check that the table and the model can be fitted, and complete the model."""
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
    found = search(table, selection, settings, observer)
    found, chains, info = run_chains(found, settings, observer)
    model, forward = found.model, found.forward
    observer.progress("checking", 0, 1)
    record = chains.transitions
    predictive = Predictive(table, model, found.density, record.points, np.random.default_rng([settings.seed, 4]))
    goodness, misfit = check_fit(table, model, predictive, is_default=is_default)
    is_turned = bool(lab.virtual_detunings(table).any())
    modes, multimodal = checks.separate_modes(model, chains.values, record.charts, is_turned)
    ensemble = Ensemble.of_chains(model, chains.values)
    answers = coherence.describe(table, ensemble, settings.method, bool(forward.is_hidden.any())) | {
        "drive_shift": frequencies.drive_shifts(table, ensemble),
        "lines": frequencies.line_summaries(ensemble, selection.lines),
        "beat": frequencies.beat_summary(ensemble, selection.frequencies) if selection.frequencies else None,
    }
    priors = checks.check_answers(answers) if is_default else checks.check_priors(model, chains.values)
    cautions = (
        *table.provenance.warnings,
        *_sampler_cautions(chains, info),
        *multimodal,
        *misfit,
        *method_cautions(table, forward, predictive.best, predictive.best_expectation, predictive.expectation_errors),
        *detuning_cautions(table, forward, ensemble, predictive.expectation_errors),
        *frame_cautions(table, model),
        *priors,
    )
    stats = {"lp": record.log_density, "diverging": record.diverging}
    if not settings.quick:
        stats |= {"acceptance_rate": record.acceptance, "n_steps": record.steps, "energy": record.energy}
    warned = {warning.message for warning in table.provenance.warnings}
    notes = [*(note for note in table.notes if note not in warned), *selection.notes, *inversion_notes(model)]
    notes += unchecked_notes(forward)
    info = {"method": forward.method, "method_requested": settings.method, "converged": not chains.shortcomings} | info
    info |= answers | goodness | {"seed": int(settings.seed), "notes": notes, "modes": modes}
    pointwise = predictive.kept, predictive.log_likelihood, predictive.outcomes, predictive.rows
    return Result(table, model, chains.values, stats, *pointwise, cautions, info)


def run_chains(found: Found, settings: Settings, observer: Observer) -> tuple[Found, Chains, dict]:
    """Sample from the peaks that a search found; and again, if the draws go where its forward model is not right."""
    chains, info = _sampled(found, settings, observer)
    for attempt in range(_MOST_REFINEMENTS):
        points = chains.transitions.points.reshape(-1, found.density.size)
        finer = found.refined_for(points[:: -(-len(points) // _CHECKED_DRAWS)])
        if finer is None:
            break
        found = finer
        chains, info = _sampled(found, settings, Again(observer, f"refined-{attempt}"))
    return found, chains, info


def _sampled(found: Found, settings: Settings, observer: Observer) -> tuple[Chains, dict]:
    arguments = found.model, found.modes, settings.seed, settings.chains
    if settings.quick:
        look, effective = quick_look(found.density, *arguments, settings.draws or 250)
        return look, {"sampler": "laplace", "importance_ess": effective}
    if independence.is_worth_trying(found.density):
        chains = independence.sample(found.density, *arguments, settings.draws, observer)
        if chains is not None:
            return chains, {"sampler": "independence"}
    return sample(found.compiled(), *arguments, settings.draws, observer, found.are_aliases), {"sampler": "nuts"}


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
