"""Components whose labels could be swapped without changing the model are put in one order."""

import dataclasses
import itertools

import numpy as np

from bayesqns.dynamics.model import Model
from bayesqns.noise.base import Noise
from bayesqns.parameters.priors import ScalarPrior

_FLAT = ("uniform", "loguniform")


def relabel(model: Model, draws: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Sort like components by frequency (or their kind's own key), in each draw whose swap is exactly as probable."""
    draws = dict(draws)
    pairs = [pair for pair in itertools.combinations(model.noise, 2) if _alike(*pair)]
    for _ in model.noise:
        swapped = [_put_in_order(first, second, draws) for first, second in pairs]
        if not any(swapped):
            break
    return draws


def has_swaps(model: Model) -> bool:
    """Whether `relabel` could change anything."""
    return any(_alike(*pair) for pair in itertools.combinations(model.noise, 2))


def _put_in_order(first: Noise, second: Noise, draws: dict[str, np.ndarray]) -> bool:
    """Swap the two components' values in `draws` where they are out of order. Say if any were."""
    ours, theirs = _scalar_priors(first), _scalar_priors(second)
    key = next(k for k in [*first.sorted_by.split(), *ours] if k in ours)
    a, b = ({k: draws[f"{noise.name}.{k}"] for k in ours} for noise in (first, second))
    swap = a[key] > b[key] if ours[key].quantile(0.0) <= theirs[key].quantile(0.0) else a[key] < b[key]
    for k in ours:
        if not _same(ours[k], theirs[k]):
            swap &= _holds(ours[k], b[k]) & _holds(theirs[k], a[k])
    for k in ours:
        draws[f"{first.name}.{k}"] = np.where(swap, b[k], a[k])
        draws[f"{second.name}.{k}"] = np.where(swap, a[k], b[k])
    return bool(swap.any())


def _alike(first: Noise, second: Noise) -> bool:
    """Whether two components differ in nothing but their names, and the ranges of flat priors."""
    if type(first) is not type(second) or hasattr(first, "values") or _fixed(first) != _fixed(second):
        return False
    ours, theirs = _scalar_priors(first), _scalar_priors(second)
    return bool(ours) and all(_same(p, theirs[k]) or p.family == theirs[k].family in _FLAT for k, p in ours.items())


def _fixed(noise: Noise) -> dict[str, object]:
    """The settings and the fixed values, with None for each prior."""
    settings = {f.name: getattr(noise, f.name) for f in dataclasses.fields(noise) if f.metadata.get("static")}
    return settings | {"name": None} | {k: None if isinstance(v, ScalarPrior) else v for k, v, _ in noise.entries()}


def _scalar_priors(noise: Noise) -> dict[str, ScalarPrior]:
    return {key: prior for key, prior in noise.priors().items() if isinstance(prior, ScalarPrior)}


def _holds(flat: ScalarPrior, values: np.ndarray) -> np.ndarray:
    return (flat.numbers[0] < values) & (values < flat.numbers[1])


def _same(first: ScalarPrior, second: ScalarPrior) -> bool:
    return first.family == second.family and np.array_equal(first.numbers, second.numbers)
