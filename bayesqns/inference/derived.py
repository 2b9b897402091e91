"""Quantities that follow from the parameters, such as a cavity's photon number."""

import numpy as np

from bayesqns.dynamics.ensemble import Ensemble
from bayesqns.parameters.groups import Derived


def derived_draws(ensemble: Ensemble) -> dict[str, Derived]:
    """Those that depend on a parameter with a prior, named as parameters are."""
    found: dict[str, Derived] = {}
    for name, group in ensemble.model.groups().items():
        own = group.bind(ensemble.draws_of(name)).derived()
        found |= {f"{name}.{key}": quantity for key, quantity in own.items() if np.ndim(quantity.value) == 1}
    return found
