"""The one place that knows ArviZ 0.x (InferenceData) from ArviZ 1.x (xarray's DataTree)."""

import warnings
from typing import Any

import numpy as np


def _arviz() -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        import arviz
    return arviz


def _is_old() -> bool:
    return _arviz().__version__.startswith("0.")


def native(tree: Any) -> Any:
    """A DataTree of ArviZ's groups, as the type that the installed ArviZ works on."""
    if not _is_old():
        return tree
    return _arviz().InferenceData(**{name: node.to_dataset() for name, node in tree.children.items()})


def leave_one_out(tree: Any) -> tuple[np.ndarray, np.ndarray, float]:
    """Each row's log predictive density and Pareto k, and the effective number of parameters."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = _arviz().loo(native(tree), pointwise=True)
    pointwise, effective = (result.loo_i, result.p_loo) if _is_old() else (result.elpd_i, result.p)
    return np.asarray(pointwise), np.asarray(result.pareto_k), float(effective)
