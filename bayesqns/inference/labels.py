"""Components whose labels could be swapped without changing the model are put in one order."""

import itertools

import numpy as np

from bayesqns.dynamics.model import Model
from bayesqns.noise.base import Noise
from bayesqns.noise.priors import ScalarPrior

_PLAUSIBLE = 4.5


def relabel(model: Model, draws: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Sort like components by frequency (or their kind's own key), in each draw where their priors allow the swap."""
    draws = dict(draws)
    pairs = [pair for pair in itertools.combinations(model.noise, 2) if _alike(*pair)]
    for first, second in pairs * len(model.noise):
        priors = [{k: p for k, p in noise.priors().items() if isinstance(p, ScalarPrior)} for noise in (first, second)]
        key = next(k for k in [*first.sorted_by.split(), *priors[0]] if k in priors[0])
        a, b = ({k: draws[f"{noise.name}.{k}"] for k in priors[0]} for noise in (first, second))
        swap = a[key] > b[key] if priors[0][key].quantile(0.0) <= priors[1][key].quantile(0.0) else a[key] < b[key]
        for k in a:
            if not _same(priors[0][k], priors[1][k]):
                swap &= (np.abs(priors[0][k].score(b[k])) < _PLAUSIBLE) & (
                    np.abs(priors[1][k].score(a[k])) < _PLAUSIBLE
                )
        for k in a:
            draws[f"{first.name}.{k}"], draws[f"{second.name}.{k}"] = (
                np.where(swap, b[k], a[k]),
                np.where(swap, a[k], b[k]),
            )
    return draws


def has_swaps(model: Model) -> bool:
    """Whether `relabel` could change anything."""
    return any(_alike(*pair) for pair in itertools.combinations(model.noise, 2))


def _alike(first: Noise, second: Noise) -> bool:
    fixed = [{k: None if isinstance(v, ScalarPrior) else v for k, v, _ in noise.entries()} for noise in (first, second)]
    same = type(first) is type(second) and first.couples == second.couples and fixed[0] == fixed[1]
    return same and None in fixed[0].values() and not hasattr(first, "values")


def _same(first: ScalarPrior, second: ScalarPrior) -> bool:
    return first.family == second.family and np.array_equal(first.numbers, second.numbers)
