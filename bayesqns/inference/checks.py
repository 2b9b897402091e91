"""Reasons not to believe a posterior: a model that misses the data, a prior that decides, several answers."""

import numpy as np
from scipy import special
from scipy.sparse.csgraph import connected_components

from bayesqns.control.table import Table
from bayesqns.dynamics.model import Model
from bayesqns.errors import Caution
from bayesqns.inference.diagnostics import summarise
from bayesqns.inference.modes import most_modes
from bayesqns.inference.predictive import Predictive
from bayesqns.noise.priors import ScalarPrior
from bayesqns.units import readable

# A predictive check fails if replicated data look as bad as the real data less often than this.
_RARE = 0.002
_LIGHTEST_MODE = 0.005


def check_fit(table: Table, predictive: Predictive, tolerant: bool) -> tuple[dict[str, float], list[Caution]]:
    """The `chi_squared` a row and the `correlation` of the residuals, and a warning if replicated data fit far better.

    Three statistics are compared: the sum of squares, the largest residual, and the correlation between neighbours
    on a curve, which shows a wrong shape even where the scatter was fitted. A `tolerant` likelihood expects outliers.
    """
    curves = [rows for _, rows in table.curves()]
    earlier, later = np.concatenate([rows[:-1] for rows in curves]), np.concatenate([rows[1:] for rows in curves])

    def statistics(z: np.ndarray) -> np.ndarray:
        bulk = np.clip(z, -3, 3) if tolerant else z
        squares = (bulk**2).mean(axis=-1)
        neighbours = (bulk[..., earlier] * bulk[..., later]).sum(axis=-1) / max(len(earlier), 1)
        return np.array([squares, np.abs(z).max(axis=-1) * (not tolerant), neighbours / np.maximum(squares, 1e-300)])

    as_bad = statistics(predictive.replicated_residuals) >= statistics(predictive.residuals)
    (scatters, stands_out, drifts), residuals = as_bad.mean(axis=1) < _RARE, predictive.rows["residual"]
    chi_squared, _, correlation = statistics(residuals)
    goodness = {"chi_squared": float(chi_squared), "correlation": float(correlation)}
    if not (scatters or stands_out or drifts):
        return goodness, []
    worst = np.argsort(-np.abs(residuals))[:5]
    rows = "; ".join(f"{table.origins[r]} ({residuals[r]:+.1f} sd)" for r in worst)
    findings = [f"chi-squared is {chi_squared:.3g} a row"] * bool(scatters)
    findings += [f"neighbouring residuals are correlated ({correlation:.2f})"] * bool(drifts)
    findings += ["single rows lie further out than chance allows"] * bool(stands_out and not scatters)
    remedy = (
        "Add the missing noise (a gaussian_peak for a line), or give each curve its own contrast with readout.per"
        if drifts or chi_squared > 4
        else "If the residuals show no pattern, give readout.scatter or readout.outliers a prior; else add noise"
    )
    message = (
        f"The model does not explain the data: {' and '.join(findings)}. The error bars assume that it does, so they "
        f"may be too small. Worst rows: {rows}. {remedy}."
    )
    return goodness, [Caution("misfit", message)]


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


def separate_modes(model: Model, draws: dict[str, np.ndarray], charts: np.ndarray) -> tuple[list[dict], list[Caution]]:
    """The separate peaks among the draws, each with its weight and summaries; none if there is only one."""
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
            "parameters": {n: {k: float(v) for k, v in summarise(draws[n].ravel()[m]).items()} for n in priors},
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
    message = (
        f"The data allow {count}, so one mean and sd mislead. {name} is {places}. Add rows at "
        "times that are not multiples of the present spacing (plan proposes some), or narrow the prior."
    )
    return modes, [Caution("multimodal", message)]
