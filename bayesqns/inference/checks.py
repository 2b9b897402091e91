"""Reasons not to believe a posterior: a prior that decides, or several answers."""

from typing import Any

import numpy as np
from scipy import special
from scipy.sparse.csgraph import connected_components

from bayesqns.dynamics.model import Model
from bayesqns.errors import Caution
from bayesqns.inference.coherence import dimension_of
from bayesqns.inference.diagnostics import summary_of
from bayesqns.inference.modes import most_modes
from bayesqns.parameters.priors import ScalarPrior
from bayesqns.units import TIME, readable

# A time whose 90% interval spans more than this ratio is left open by the data.
_OPEN_RATIO = 5.0
# The number of frequencies is in doubt if the likeliest has a lower probability than this.
_SETTLED = 0.75
_LIGHTEST_MODE = 0.005


def check_answers(answers: dict[str, Any]) -> list[Caution]:
    """For a fit with no model, whose own parameters are often left open: a warning for each answer that is."""
    cautions = []
    chances = answers["beat"]["probabilities"] if answers["beat"] else {}
    if chances and max(chances.values()) < _SETTLED:
        chosen, rival = sorted(chances, key=chances.__getitem__, reverse=True)[:2]
        message = (
            f"The number of qubit frequencies is taken to be {chosen}, but {rival} has the probability "
            f"{chances[rival]:.2f}, and would change T2* and the fringe by more than their error bars. Measure the "
            "Ramsey curve for longer, or with more shots."
        )
        cautions.append(Caution("multimodal", message))
    for name, found in answers["coherence"].items():
        if name in answers["lower_bounds"]:
            problem = f"is at least {readable(found['q05'], TIME, digits=3)}: the rows end long before the decay"
            cautions.append(Caution("prior_dominated", f"{name} {problem}. Quote the bound, or measure for longer."))
        elif dimension_of(name) == TIME and found["q95"] > _OPEN_RATIO * found["q05"]:
            problem = "is hardly determined, so its prior matters. Measure from near zero until the signal has settled"
            cautions.append(Caution("prior_dominated", f"{name} {problem}."))
    return cautions


def check_priors(model: Model, draws: dict[str, np.ndarray]) -> list[Caution]:
    """A warning for each parameter whose error bar comes from its prior, or whose prior fights the data."""
    cautions, specs = [], model.specs()
    for name, prior in model.priors().items():
        if not isinstance(prior, ScalarPrior):
            continue
        scores = prior.score(draws[name].ravel()).clip(-6, 6)
        mass = special.ndtr(scores)
        low, high = np.quantile(mass, [0.05, 0.95])
        upper = mass.mean() > 0.5
        gap = np.quantile(1 - mass if upper else mass, 0.01)
        edge = float(prior.numbers[-1 if upper else 0])
        if high - low > 0.5:
            problem = (
                "is hardly narrower than its prior: the data say little about it. Add rows that depend on it, or fix it"
            )
        elif prior.bounded and gap < 0.2 * mass.std() and edge not in specs[name].limits:
            problem = (
                f"reaches the {'upper' if upper else 'lower'} edge of its prior, "
                f"{readable(edge, specs[name].dimension)}, "
                "so the data only bound it. Quote the bound, or widen the prior if the edge is not physical"
            )
        elif not prior.bounded and abs(np.median(scores)) > 4:
            problem = "lies more than 4 sd out in its prior, which pulls against the data. Check the prior and its unit"
        else:
            continue
        cautions.append(Caution("prior_dominated", f"{name} {problem}."))
    return cautions


def separate_modes(
    model: Model, draws: dict[str, np.ndarray], charts: np.ndarray, is_turned: bool = False
) -> tuple[list[dict], list[Caution]]:
    """The separate peaks among the draws, each with its weight and summaries; none if there is only one.

    If the table `is_turned` by a virtual detuning, the remedy for an open detuning is to turn it the other way.
    """
    priors = {name: prior for name, prior in model.priors().items() if isinstance(prior, ScalarPrior)}
    charts = charts.ravel()
    visited = [k for k in np.unique(charts) if (charts == k).sum() >= 5]
    if len(visited) < 2 or not priors:
        return [], []
    mass = special.ndtr(np.array([prior.score(draws[name].ravel()) for name, prior in priors.items()]).T)
    means, sds = (np.array([f(mass[charts == k], axis=0) for k in visited]) for f in (np.mean, np.std))
    gaps = np.abs(means[:, None] - means) / (sds[:, None] + sds + 1e-300)
    _, cluster = connected_components(gaps.max(axis=2) < 1.75)
    members = [np.isin(charts, np.array(visited)[cluster == c]) for c in np.unique(cluster)]
    members = sorted((m for m in members if m.mean() >= _LIGHTEST_MODE), key=lambda m: -m.mean())
    if len(members) < 2:
        return [], []
    modes = [
        {
            "weight": float(m.mean()),
            "parameters": {n: summary_of(draws[n].ravel()[m]) for n in priors},
        }
        for m in members
    ]
    name = list(priors)[gaps[cluster[:, None] != cluster].mean(axis=0).argmax()]
    dimension, values = model.specs()[name].dimension, draws[name].ravel()
    places = "; ".join(
        f"{readable(values[m].mean(), dimension, values[m].std())} (weight {m.mean():.2f})" for m in members
    )
    full = charts.max() + 1 >= most_modes(sum(prior.size for prior in model.priors().values()))
    count = f"{len(modes)} separate answers{', and likely more than the search can keep' if full else ''}"
    remedy = (
        "Add rows at times that are not multiples of the present spacing (plan proposes some), or narrow the prior."
    )
    if is_turned and name == "qubit.detuning":
        remedy = "A second Ramsey curve with another virtual detuning would tell them apart."
    message = f"The data allow {count}, so one mean and sd mislead. {name} is {places}. {remedy}"
    return modes, [Caution("multimodal", message)]
