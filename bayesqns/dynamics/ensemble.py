"""A model with draws of its parameters: a posterior, a prior, or one known noise."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from bayesqns.control.table import Table
from bayesqns.dynamics.batching import batch_size, each, in_batches
from bayesqns.dynamics.forward import MAX_PATHS, Forward
from bayesqns.dynamics.hidden.planning import Demand, Plan
from bayesqns.dynamics.model import Model
from bayesqns.dynamics.refining import Recipe, extremes, for_draws
from bayesqns.errors import InputError
from bayesqns.parameters.priors import ScalarPrior, latent_slices
from bayesqns.runtime.compiling import QuickJit

# In normal scores.
_FAR_OUT = 4.0


@dataclass(frozen=True, eq=False)
class Ensemble:
    """`draws[name]` has one row for each draw. A model whose values are all fixed has no names and one draw."""

    model: Model
    draws: dict[str, np.ndarray]

    @classmethod
    def known(cls, model: Model) -> "Ensemble":
        """The one draw of a model without priors."""
        free = model.unknowns()
        if free:
            raise InputError(
                f"the model has a prior on {', '.join(free)}, so it makes no single prediction. Fix every value, or "
                "fit it and use the result."
            )
        return cls(model, {})

    @classmethod
    def from_prior(cls, model: Model, count: int, random: np.random.Generator) -> "Ensemble":
        """Draws from the priors of a resolved model."""
        priors = model.priors()
        points = np.hstack([np.zeros((count, 0)), *(random.normal(size=(count, p.size)) for p in priors.values())])
        return cls(model, {name: priors[name].many(points[:, where]) for name, where in latent_slices(priors).items()})

    @classmethod
    def at_corners(cls, model: Model) -> "Ensemble":
        """Far out in the priors of a resolved model: every scalar high, then each in turn low."""
        priors = model.priors()
        scalars = [name for name, prior in priors.items() if isinstance(prior, ScalarPrior)]
        scores = np.where(np.eye(len(scalars) + 1, len(scalars), -1), -_FAR_OUT, _FAR_OUT)
        draws = cls.from_prior(model, len(scores), np.random.default_rng(0)).draws
        return cls(model, draws | {name: priors[name].many(scores[:, [i]]) for i, name in enumerate(scalars)})

    @classmethod
    def of_chains(cls, model: Model, draws: dict[str, np.ndarray]) -> "Ensemble":
        """From draws [chain, draw, ...]."""
        return cls(model, {name: values.reshape(-1, *values.shape[2:]) for name, values in draws.items()})

    def __len__(self) -> int:
        return len(next(iter(self.draws.values()))) if self.draws else 1

    def __getitem__(self, selection: Any) -> "Ensemble":
        return Ensemble(self.model, {name: values[selection] for name, values in self.draws.items()})

    def thinned(self, most: int) -> "Ensemble":
        """At most that many draws, evenly spaced."""
        return self if len(self) <= most else self[np.linspace(0, len(self) - 1, most).round().astype(int)]

    def draw(self, index: int) -> Model:
        """The model with one draw's values."""
        return self.model.bind({n: v[index] if v.ndim > 1 else float(v[index]) for n, v in self.draws.items()})

    def draws_of(self, group: str) -> dict[str, np.ndarray]:
        """The draws of one group's parameters, by their names within it."""
        return {name.rpartition(".")[2]: v for name, v in self.draws.items() if name.rpartition(".")[0] == group}

    def values_of(self, name: str) -> np.ndarray:
        """A scalar's draws, also if its value is fixed."""
        if name in self.draws:
            return self.draws[name]
        group, _, key = name.rpartition(".")
        [value] = (value for own, value, _ in self.model.groups()[group].entries() if own == key)
        return np.full(len(self), value)

    def typical(self) -> Model:
        """The model with the draw that is nearest the middle of the others. A mean could fall between two modes."""
        if not self.draws:
            return self.model
        ranks = np.hstack([v.reshape(len(v), -1) for v in self.draws.values()]).argsort(axis=0).argsort(axis=0)
        return self.draw(int(((ranks - len(self) / 2) ** 2).sum(axis=1).argmin()))

    def narrowed(self) -> Model:
        """The model with each scalar prior shrunk to the range of its draws, which is all that needs resolving."""
        ranges = {name: np.array([v.min(), v.max()]) for name, v in self.draws.items() if v.ndim == 1}
        widened = {
            name: ends + 1e-9 * np.abs(ends).max() * np.array([0, 1]) + [0, 1e-300] for name, ends in ranges.items()
        }
        return self.model.bind({name: ScalarPrior("uniform", ends) for name, ends in widened.items()})

    def map(self, function: Callable[[Any, Model], Any], compiled: Any = None) -> Any:
        """`function(compiled, model)` for each draw's model, stacked. It is traced by JAX."""
        size, compiled = min(batch_size(compiled), 1 << (len(self) - 1).bit_length()), jax.device_put(compiled)
        inputs = self.draws, np.zeros(len(self))
        return in_batches(lambda batch: _mapped(function, compiled, self.model, batch), inputs, len(self), size)

    def predict(
        self, table: Table, method: str = "auto", demand: Demand | None = None
    ) -> tuple[Forward, np.ndarray, np.ndarray]:
        """The forward model for a table, and the expectation values and signals [draw, row]."""
        recipe = Recipe(table, self.narrowed(), method, paths=MAX_PATHS // max(len(self) // 16, 1))
        forward = recipe.compile()
        drawn = Ensemble(forward.model, self.draws)
        expectation, signal = drawn.map(Forward.measure, forward)
        found = drawn.plan(recipe, forward, demand or for_draws(len(self)), expectation)
        if found is not None and found.groups:
            forward = recipe.compile(found)
            expectation, signal = drawn.map(Forward.measure, forward)
        return forward, expectation, signal

    def plan(self, recipe: Recipe, forward: Forward, demand: Demand, expectation: Any = None) -> Plan | None:
        """Where these draws need hidden states beyond `forward`, whose `expectation` [draw, row] may be known."""
        if not demand.seconds or not recipe.may_carry(forward, demand.is_eager):
            return None
        chosen = extremes(forward.model, self.draws)
        known = Ensemble(forward.model, self.draws)[chosen]
        baseline = known.map(Forward.expectation, forward) if expectation is None else expectation[chosen]
        return recipe.plan(forward, [known.draw(i) for i in range(len(chosen))], baseline, demand)


@functools.partial(QuickJit, static_argnums=0)
def _mapped(function: Callable, compiled: Any, model: Model, batch: tuple) -> Any:
    return each(lambda item: function(compiled, model.bind(item[0])), batch, compiled)
