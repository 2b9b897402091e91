"""The one place that knows ArviZ 0.x (InferenceData) from ArviZ 1.x (xarray's DataTree)."""

import warnings
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:
    import xarray as xr


class LeaveOneOut(NamedTuple):
    """Each row's log predictive density and Pareto k, and the effective number of parameters."""

    pointwise: np.ndarray
    pareto_k: np.ndarray
    effective_parameters: float


def _arviz() -> ModuleType:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        import arviz
    return arviz


def _is_old() -> bool:
    return _arviz().__version__.startswith("0.")


def native(tree: "xr.DataTree") -> Any:
    """A DataTree of ArviZ's groups, as the type that the installed ArviZ works on."""
    if not _is_old():
        return tree
    return _arviz().InferenceData(**{name: node.to_dataset() for name, node in tree.children.items()})


def leave_one_out(tree: "xr.DataTree") -> LeaveOneOut:
    """Leave-one-out cross-validation by Pareto-smoothed importance sampling."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = _arviz().loo(native(tree), pointwise=True)
    pointwise = result.loo_i if _is_old() else result.elpd_i
    effective_parameters = result.p_loo if _is_old() else result.p
    return LeaveOneOut(np.asarray(pointwise), np.asarray(result.pareto_k), float(effective_parameters))
