"""Choosing shots among candidate rows, and forecasting the error bars."""

from collections.abc import Iterable

import numpy as np

from bayesqns.control.table import Table
from bayesqns.design.allocation import Allocation, whole_shots
from bayesqns.dynamics.ensemble import Ensemble
from bayesqns.dynamics.forward import compile_forward
from bayesqns.dynamics.hidden.planning import Demand
from bayesqns.errors import unknown
from bayesqns.inference.likelihood import Counts
from bayesqns.inference.target import Target
from bayesqns.parameters.priors import ScalarPrior

# No real readout is perfect, so no row is credited with less variance than this for one shot.
_LEAST_VARIANCE = 0.02
_LOCAL_DRAWS = 64
_HIDDEN_SECONDS, _HIDDEN_TOLERANCE = 20.0, 0.02


def quantities_of(ensemble: Ensemble, names: Iterable[str] | None) -> dict[str, np.ndarray]:
    """The draws [draw, k] of the named parameters, or of all."""
    for name in names or ():
        if name not in ensemble.draws:
            raise unknown("parameter", name, ensemble.draws)
    return {name: ensemble.draws[name].reshape(len(ensemble), -1) for name in names or ensemble.draws}


def choose(
    ensemble: Ensemble,
    options: Table,
    wanted: dict[str, np.ndarray],
    costs: np.ndarray,
    budget: float,
    rows: int,
    method: str,
    local: bool,
) -> tuple[np.ndarray, dict[str, tuple[float, float]], float]:
    """Shots for each option, each scalar's sd now and after, and the information gained.

    If `local`, the ensemble is a prior, and far wider than the posterior will be. A linear forecast would then be far
    too cautious, so parameters are forecast from the Fisher information at draws from the prior.
    """
    # A prior is too wide for hidden states, and a forecast needs them only roughly.
    seconds = 0.0 if local and method != "exact" else _HIDDEN_SECONDS / len(ensemble)
    signals = ensemble.predict(options, method, Demand(seconds, len(ensemble), _HIDDEN_TOLERANCE))[2]
    variances = np.maximum(1 - signals**2, _LEAST_VARIANCE).mean(axis=0)
    # A scale that spans decades is learnt as its logarithm.
    logged = {name: bool(v.min() > 0 and v.max() > 5 * v.min()) for name, v in wanted.items()}
    scaled = {name: np.log(v) if logged[name] else v for name, v in wanted.items()}
    allocation = Allocation(signals, variances, np.hstack(list(scaled.values())))
    shots = whole_shots(allocation.share(costs, budget, rows), costs, budget)
    after, information = allocation.forecast(shots)
    shrinks = np.split(after, np.cumsum([v.shape[1] for v in wanted.values()])[:-1])
    forecast = {
        name: (float(v.std()), float(v.std() * left[0] / scaled[name].std()))
        for (name, v), left in zip(wanted.items(), shrinks)
        if v.shape[1] == 1
    }
    if local:
        errors = _fisher_errors(ensemble, options[shots > 0], shots[shots > 0], method)
        forecast = {name: (now, errors.get(name, later)) for name, (now, later) in forecast.items()}
    return shots, forecast, information


def _fisher_errors(ensemble: Ensemble, table: Table, shots: np.ndarray, method: str) -> dict[str, float]:
    """The median over the prior of each scalar's error bar, if the data leave one peak."""
    target = Target.of(compile_forward(table, ensemble.model, method), Counts.of(0 * shots, shots, None))
    points = np.random.default_rng(0).normal(size=(_LOCAL_DRAWS, target.size))
    spreads = np.sqrt(np.einsum("nii->ni", np.linalg.inv(target.curvature(points)[2])))
    errors = {}
    for name, prior in ensemble.model.priors().items():
        if isinstance(prior, ScalarPrior):
            u, spread = (x[:, target.slices()[name].start] for x in (points, spreads))
            errors[name] = float(np.median(prior.quantile(u + spread) - prior.quantile(u - spread)) / 2)
    return errors
