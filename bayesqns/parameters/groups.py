"""Groups of named parameters, each fixed or with a prior: what the tables of a model file become."""

import dataclasses
import functools
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import numpy as np
import numpyro.distributions as dist

from bayesqns.errors import InputError
from bayesqns.parameters.priors import Prior, ScalarPrior, make_prior
from bayesqns.parameters.pytree import Pytree
from bayesqns.units import NUMBER, Dimension, to_si

# A number in SI, a text with a unit, a NumPyro distribution, or a prior in its model-file form.
Value = Any

ANY = (-math.inf, math.inf)
NON_NEGATIVE = (0.0, math.inf)
PROBABILITY = (0.0, 1.0)


@dataclasses.dataclass(frozen=True)
class Spec:
    """What a parameter is.

    Attributes:
        dimension: Its dimension, and `for_control` its dimension in control noise if that differs.
        limits: The possible values; `positive` excludes a fixed value of zero.
        aliases: Whether it is a frequency whose likelihood has many peaks.
        each: Whether it may be a list, with an entry for each qubit or pair. They are named key_1, key_2, ...
    """

    dimension: Dimension = NUMBER
    limits: tuple[float, float] = ANY
    positive: bool = False
    aliases: bool = False
    each: bool = False
    for_control: Dimension | None = None


class Derived(NamedTuple):
    """A quantity that follows from a group's parameters."""

    value: Any
    dimension: Dimension


_BARE = Spec(aliases=True)


def parameter(dimension: Dimension, limits: tuple[float, float] = NON_NEGATIVE, **options: Any) -> Any:
    """Declare a parameter. `default` is its default; other options are those of `Spec`."""
    default = options.pop("default", dataclasses.MISSING)
    return eqx.field(default=default, metadata={"spec": Spec(dimension, limits, **options)})


def setting(default: Any) -> Any:
    """Declare a field that shapes the model and cannot have a prior."""
    return eqx.field(default=default, static=True, kw_only=True)


class Parameters(Pytree):
    """An immutable pytree whose non-static fields are parameters."""

    def __post_init__(self) -> None:
        for key, spec in self.specs().items():
            try:
                object.__setattr__(self, key, _convert(getattr(self, key), spec))
            except InputError as error:
                raise InputError(f"{key}: {error}") from None

    def specs(self) -> dict[str, Spec]:
        """The parameters by key. A field declared without `parameter` is a bare SI number that may alias."""
        fields = (f for f in dataclasses.fields(self) if not f.metadata.get("static") and not f.metadata.get("array"))
        return {f.name: f.metadata.get("spec", _BARE) for f in fields}

    def entries(self) -> Iterator[tuple[str, Any, Spec]]:
        """Each scalar parameter that is set: its name within the group, its value or prior, and what it is."""
        for key, spec in self.specs().items():
            value = getattr(self, key)
            if isinstance(value, tuple):
                yield from ((self.entry_name(key, i), entry, spec) for i, entry in enumerate(value))
            elif value is not None:
                yield key, value, spec

    def entry_name(self, key: str, index: int) -> str:
        """The name of one entry of a list."""
        return f"{key}_{index + 1}"

    def priors(self) -> dict[str, Prior]:
        """The parameters that are not fixed."""
        return {key: value for key, value, _ in self.entries() if isinstance(value, Prior)}

    def settable(self, wanted: Iterable[str]) -> set[str]:
        """The names that `bind` can set; or, which is quicker, some of them that include the `wanted` ones."""
        fields = set(_dynamic_fields(type(self)))
        return fields if fields.issuperset(wanted) else fields | {name for name, _, _ in self.entries()}

    def bind(self, values: Mapping[str, Any]) -> Self:
        """A copy with the given values in place. They are not checked, so they may be traced by JAX."""
        bound = object.__new__(type(self))
        vars(bound).update(vars(self))
        for key in _dynamic_fields(type(self)):
            value = getattr(self, key)
            is_list = isinstance(value, tuple)
            if key in values and not (is_list and self.entry_name(key, 0) == key):
                vars(bound)[key] = values[key]
            elif is_list:
                vars(bound)[key] = tuple(values.get(self.entry_name(key, i), entry) for i, entry in enumerate(value))
        return bound

    def over_priors(self, count: int) -> list[Self]:
        """Copies with values from their scalar priors: the medians, then draws that favour the priors' edges."""
        priors = {key: prior for key, prior in self.priors().items() if isinstance(prior, ScalarPrior)}
        scores = np.clip(2.5 * np.random.default_rng(0).normal(size=(count if priors else 1, len(priors))), -4.5, 4.5)
        scores[0] = 0.0
        return [self.bind({key: float(p.quantile(u)) for (key, p), u in zip(priors.items(), row)}) for row in scores]

    def derived(self) -> dict[str, Derived]:
        """What a fit reports beside the parameters, for values that are filled in. They may be arrays of draws."""
        return {}

    def least(self, key: str) -> float:
        """The least value that a parameter takes."""
        return value_range(getattr(self, key))[0]

    def greatest(self, key: str) -> float:
        """The greatest magnitude that a parameter takes."""
        return max(map(abs, value_range(getattr(self, key))))


@functools.cache
def _dynamic_fields(cls: type) -> tuple[str, ...]:
    return tuple(field.name for field in dataclasses.fields(cls) if not field.metadata.get("static"))


def value_range(value: Any) -> tuple[float, float]:
    """The range of a prior, or a fixed value twice."""
    return value.range if isinstance(value, ScalarPrior) else (float(value), float(value))


def _convert(value: Any, spec: Spec) -> Any:
    if value is None:
        return None
    if spec.each and isinstance(value, list | tuple):
        return tuple(_convert(entry, dataclasses.replace(spec, each=False)) for entry in value)
    if isinstance(value, Mapping | dist.Distribution | ScalarPrior):
        return make_prior(value, spec.dimension, spec.limits)
    if isinstance(value, np.ndarray | jax.Array) and value.shape == ():
        value = float(value)
    number = to_si(value, spec.dimension)
    if not spec.limits[0] <= number <= spec.limits[1] or (spec.positive and number == 0):
        low, high = spec.limits
        wanted = (
            "above 0" if spec.positive else f"at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        )
        raise InputError(f"{value!r} is not possible. It must be {wanted}.")
    return number
