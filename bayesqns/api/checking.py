"""Comparing models, calibrating the whole procedure, and the paper's direct inversion."""

import dataclasses
import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesqns.api.arguments import as_model, as_source
from bayesqns.api.progress import watching
from bayesqns.errors import Caution, InputError
from bayesqns.inference import calibration, inversion
from bayesqns.inference.result import Result
from bayesqns.inference.settings import Settings
from bayesqns.io import arviz_versions, result_file, tables

_MAX_PARETO_K = 0.7
# A row whose log-likelihood varies by less than this weighs all draws alike, whatever the shape of its tail.
_HARMLESS = 0.1


@dataclasses.dataclass(frozen=True, eq=False)
class Comparison:
    """`ranking` has a row for each model, best first. It is `decisive` if the best leads by 2 errors and 4 nats."""

    ranking: pd.DataFrame
    decisive: bool
    warnings: tuple[Caution, ...]


def compare(results: Mapping[str, Any] | Iterable[Any]) -> Comparison:
    """Rank fits of the same data by how well they predict each row when it is left out (PSIS leave-one-out).

    The columns are `elpd` with its `se`, its `difference` from the best with `difference_se`, the effective number of
    parameters `p_loo`, and the count of rows whose Pareto k is above 0.7, for which the estimate is `unreliable`.
    """
    if not isinstance(results, Mapping):
        results = {str(r) if isinstance(r, str | os.PathLike) else f"model {i + 1}": r for i, r in enumerate(results)}
    if len(results) < 2:
        raise InputError("a comparison needs at least two different results.")
    fits = {name: _result(name, source) for name, source in results.items()}
    first = next(iter(fits))
    pointwise, rows, cautions = {}, [], []
    for name, fit in fits.items():
        if not _same_data(fit, fits[first]):
            raise InputError(
                f"{name} and {first} were fitted to different data. Fit both to the same rows, in the same order."
            )
        tree = _by_measurement(fit)
        pointwise[name], pareto, effective = arviz_versions.leave_one_out(tree)
        [values] = tree["log_likelihood"].data_vars.values()
        pareto = np.where(np.ptp(values.transpose(..., "row").to_numpy(), axis=(0, 1)) < _HARMLESS, 0.0, pareto)
        unreliable = int((~(pareto <= _MAX_PARETO_K)).sum())
        rows.append(
            {
                "model": name,
                "elpd": pointwise[name].sum(),
                "se": _error(pointwise[name]),
                "p_loo": effective,
                "unreliable": unreliable,
            }
        )
        cautions += [
            Caution(w.code, f"{name}: {w.message}") for w in fit.warnings if w.code in ("not_converged", "misfit")
        ]
        if unreliable:
            cautions.append(
                Caution(
                    "approximation",
                    f"{name}: leaving out {unreliable} row(s) moves the posterior too far (Pareto k up to "
                    f"{np.nanmax(pareto):.2g}), so its score is likely too high. Trust only large differences.",
                )
            )
    ranking = pd.DataFrame(rows).sort_values("elpd", ascending=False, ignore_index=True)
    gaps = [pointwise[name] - pointwise[ranking["model"][0]] for name in ranking["model"]]
    ranking.insert(3, "difference", [gap.sum() for gap in gaps])
    ranking.insert(4, "difference_se", [_error(gap) for gap in gaps])
    decisive = bool((-ranking["difference"] > np.maximum(2 * ranking["difference_se"], 4))[1:].all())
    return Comparison(ranking, decisive, tuple(cautions))


def calibrate(
    plan: Any, model: Any, *, truths: int = 200, shots: int | None = None, progress: bool | None = None, **settings: Any
) -> calibration.Calibration:
    """Simulation-based calibration of a model on a plan. `settings` are those of `fit`, such as `seed`."""
    with watching(progress) as observer:
        table = tables.read(plan, keep_unmeasured=True)
        return calibration.calibrate(table, as_model(model), truths, shots, Settings(**settings), observer)


def linear_inversion(data: Any, model: Any, *, cutoff: float = 1e-6) -> inversion.Inversion:
    """The paper's estimate of a model's `ca_spectra`: least squares on `dyson2`. Biased unless the noise is weak.

    Combinations that are measured less than `cutoff` times as well as the best one are set to zero.
    """
    return inversion.invert(tables.read(data), as_model(model), cutoff)


def _result(name: str, source: Any) -> Result:
    found = as_source(source)
    if not isinstance(found, Result):
        raise InputError(f"{name} is a model, not a result. Fit it first.")
    return found


def _same_data(first: Result, second: Result) -> bool:
    a, b = first.table, second.table
    return all(np.array_equal(getattr(a, key), getattr(b, key)) for key in ("times", "ones", "shots", "signal"))


def _by_measurement(fit: Result) -> Any:
    """The fit as ArviZ's groups, with the bit strings of a joint measurement left out together."""
    tree = result_file.to_tree(fit)
    if fit.table.joint is not None:
        tree["log_likelihood"] = (
            tree["log_likelihood"].to_dataset().assign_coords(row=fit.table.joint[:, 0]).groupby("row").sum()
        )
    return tree


def _error(pointwise: np.ndarray) -> float:
    return float(np.sqrt(len(pointwise) * pointwise.var()))
