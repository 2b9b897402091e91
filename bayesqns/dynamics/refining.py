"""From a forward model at second order to one that carries hidden states in the rows that need them."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from bayesqns.control.table import Table
from bayesqns.dynamics.forward import LIKELIHOOD_PATHS, Forward, compile_forward
from bayesqns.dynamics.hidden.planning import Demand, Plan, plan
from bayesqns.dynamics.hidden.roles import offers_hidden_states
from bayesqns.dynamics.model import Model
from bayesqns.dynamics.statics import frame_hamiltonian
from bayesqns.errors import InputError

# The seconds on one core that hidden states may add: to a likelihood, and to a prediction for all its draws. The
# method "exact" allows several times as many.
LIKELIHOOD_SECONDS, PREDICTION_SECONDS = 0.04, 60.0
_MORE_IF_EXACT = 5
_LIKELIHOOD_EVALUATIONS = 1500
_MOST_EXTREMES = 8


class Recipe(NamedTuple):
    """The arguments of `compile_forward`."""

    table: Table
    model: Model
    method: str = "auto"
    paths: int = LIKELIHOOD_PATHS
    centre: Mapping[str, Any] | None = None

    def compile(self, found: Plan | None = None) -> Forward:
        """The forward model, with hidden states where a plan has them."""
        return compile_forward(*self, groups=() if found is None else found.groups)

    def may_carry(self, forward: Forward, is_eager: bool = False) -> bool:
        """Whether hidden states could improve on its forward model at second order."""
        is_open = (~forward.is_exact & (self.table.times > 0)).any()
        return self.method in ("auto", "exact") and bool(is_open) and offers_hidden_states(forward.model, is_eager)

    def plan(self, forward: Forward, known: list[Model], baseline: np.ndarray, demand: Demand) -> Plan:
        """So that it is right for each of the `known` models, for which `forward` gives `baseline` [known, row]."""
        if self.method == "exact":
            demand = demand._replace(seconds=_MORE_IF_EXACT * demand.seconds, is_forced=True)
        hamiltonian = frame_hamiltonian(forward.model, self.table.basis, self.centre or {})
        found = plan(self.table, ~forward.is_exact, forward.model, known, baseline, demand, hamiltonian)
        for row in np.flatnonzero(found.unaffordable)[:1] if self.method == "exact" else ():
            raise InputError(
                f"{self.table.origins[row]}: the noise's hidden states would take the exact method too long, here and "
                f"in {found.unaffordable.sum() - 1} more row(s). Narrow the priors, take fewer rows, or use auto."
            )
        return found


def for_likelihood(tolerance: Any = None) -> Demand:
    """The demand of a forward model that is evaluated with its gradient, many thousand times."""
    return Demand(LIKELIHOOD_SECONDS, _LIKELIHOOD_EVALUATIONS, tolerance)


def for_draws(count: int) -> Demand:
    """The demand of one that is evaluated for that many draws."""
    return Demand(max(PREDICTION_SECONDS / count, LIKELIHOOD_SECONDS), count)


def slow_parameters(model: Model) -> list[str]:
    """The scalars with priors that belong to the qubit, or to a component with hidden states."""
    slow = {noise.name for noise in model.noise if noise.state_counts or noise.static_key} | {"qubit"}
    return [name for name in model.priors() if name in model.specs() and name.rpartition(".")[0] in slow]


def extremes(model: Model, draws: Mapping[str, np.ndarray]) -> list[int]:
    """The few draws that ask most of the hidden states: those with a parameter at its highest or its lowest."""
    slow = [draws[name] for name in slow_parameters(model) if name in draws]
    others = [own.reshape(len(own), -1)[:, 0] for name, own in draws.items() if not name.startswith("readout.")]
    ends = [*map(np.argmax, slow), *map(np.argmin, slow), *map(np.argmax, others)]
    return list(dict.fromkeys(map(int, ends)))[:_MOST_EXTREMES] or [0]
