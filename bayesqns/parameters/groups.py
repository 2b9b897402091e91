"""Groups of named parameters, each fixed or with a prior: what the tables of a model file become."""

import copy
import dataclasses
import functools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, Self, TypeAlias, TypeVar

import equinox as eqx
import jax
import numpy as np
import numpyro.distributions as dist

from bayesqns.errors import InputError
from bayesqns.parameters.priors import Prior, Range, ScalarPrior, make_prior, scalar_priors
from bayesqns.parameters.pytree import Pytree
from bayesqns.units import NUMBER, Dimension, to_si

# A number in SI, or a text with a unit such as "20 us".
Quantity = float | str
# A prior in its model-file form such as {"uniform": [0, "1 MHz"]}, a NumPyro distribution, or one that is already made.
GivenPrior: TypeAlias = Mapping[str, Sequence[Quantity]] | dist.Distribution | ScalarPrior
Given: TypeAlias = Quantity | GivenPrior

if TYPE_CHECKING:
    _Accepted = TypeVar("_Accepted")

    class Takes(Generic[_Accepted]):
        """`field: Takes[T]` declares that the constructor takes a T.

        The field does not hold a T. It holds an SI number or a prior, and after `bind` an array of draws or a JAX
        tracer. A type checker reads those two types from this descriptor.
        """

        def __set__(self, instance: object, value: _Accepted) -> None: ...

        def __get__(self, instance: object, owner: type) -> Any: ...

else:

    class Takes:
        """At run time `Takes[T]` is T itself, so that `help` and `inspect.signature` show it."""

        def __class_getitem__(cls, accepted: object) -> object:
            return accepted


# The fields of parameters: one that is needed, one that may be left out, and one that may also be a list.
Scalar = Takes[Given]
OptionalScalar = Takes[Given | None]
Value = Takes[Given | Sequence[Given] | None]

ANY = (-math.inf, math.inf)
NON_NEGATIVE = (0.0, math.inf)
PROBABILITY = (0.0, 1.0)

# `over_priors` draws normal scores this many times too wide, so that it meets the priors' edges, and clips them.
_SCORE_SD = 2.5
_GREATEST_SCORE = 4.5


@dataclasses.dataclass(frozen=True)
class Spec:
    """What a parameter is.

    Attributes:
        dimension: Its physical dimension.
        limits: The possible values.
        positive: Whether a fixed value of zero is excluded.
        aliases: Whether it is a frequency whose likelihood has many peaks.
        each: Whether it may be a list, with an entry for each qubit or pair. They are named key_1, key_2, ...
        for_control: Its dimension in control noise, if that differs.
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


class Entry(NamedTuple):
    """A scalar parameter: its `name` within its group, its `value` or prior, and what it is."""

    name: str
    value: Any
    spec: Spec


# What a field is taken for that is declared without `parameter`.
_UNDECLARED = Spec(aliases=True)


def parameter(dimension: Dimension, limits: tuple[float, float] = NON_NEGATIVE, **options: Any) -> Any:
    """Declare a parameter. `default` is its default; other options are those of `Spec`."""
    default = options.pop("default", dataclasses.MISSING)
    return eqx.field(default=default, metadata={"spec": Spec(dimension, limits, **options)})


def setting(default: object) -> Any:
    """Declare a field that shapes the model and cannot have a prior."""
    return eqx.field(default=default, static=True, kw_only=True)


def array_parameter() -> Any:
    """Declare a parameter that is an array. If it is not given, the group's `priors` supplies its prior."""
    return eqx.field(default=None, kw_only=True, metadata={"array": True})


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
        return {
            field.name: field.metadata.get("spec", _UNDECLARED)
            for field in dataclasses.fields(self)
            if not field.metadata.get("static") and not field.metadata.get("array")
        }

    def entries(self) -> Iterator[Entry]:
        """Each scalar parameter that is set."""
        for key, spec in self.specs().items():
            value = getattr(self, key)
            if isinstance(value, tuple):
                for index, item in enumerate(value):
                    yield Entry(self.entry_name(key, index), item, spec)
            elif value is not None:
                yield Entry(key, value, spec)

    def entry_name(self, key: str, index: int) -> str:
        """The name of one entry of a list."""
        return f"{key}_{index + 1}"

    def priors(self) -> dict[str, Prior]:
        """The parameters that are not fixed."""
        return {entry.name: entry.value for entry in self.entries() if isinstance(entry.value, Prior)}

    def settable(self, wanted: Iterable[str]) -> set[str]:
        """The names that `bind` can set; or, which is quicker, some of them that include the `wanted` ones."""
        fields = set(_dynamic_fields(type(self)))
        if fields.issuperset(wanted):
            return fields
        return fields | {entry.name for entry in self.entries()}

    def bind(self, values: Mapping[str, Given | jax.typing.ArrayLike | None]) -> Self:
        """A copy with the given values in place. They are not checked, so they may be traced by JAX."""
        bound = copy.copy(self)
        for key in _dynamic_fields(type(self)):
            value = getattr(self, key)
            is_list = isinstance(value, tuple)
            # A list's first entry may bear the field's own name. That name then sets the entry, and not the list.
            if key in values and not (is_list and self.entry_name(key, 0) == key):
                vars(bound)[key] = values[key]
            elif is_list:
                vars(bound)[key] = tuple(values.get(self.entry_name(key, i), entry) for i, entry in enumerate(value))
        return bound

    def over_priors(self, count: int) -> list[Self]:
        """Copies with values from their scalar priors: the medians, then draws that favour the priors' edges."""
        priors = scalar_priors(self.priors())
        shape = (count if priors else 1, len(priors))
        scores = np.clip(_SCORE_SD * np.random.default_rng(0).normal(size=shape), -_GREATEST_SCORE, _GREATEST_SCORE)
        scores[0] = 0.0
        copies = []
        for draw in scores:
            values = {key: float(prior.quantile(score)) for (key, prior), score in zip(priors.items(), draw)}
            copies.append(self.bind(values))
        return copies

    def derived(self) -> dict[str, Derived]:
        """What a fit reports beside the parameters, for values that are filled in. They may be arrays of draws."""
        return {}

    def least(self, key: str) -> float:
        """The least value that a parameter takes."""
        return value_range(getattr(self, key)).low

    def greatest(self, key: str) -> float:
        """The greatest magnitude that a parameter takes."""
        return max(map(abs, value_range(getattr(self, key))))


@functools.cache
def _dynamic_fields(cls: type) -> tuple[str, ...]:
    return tuple(field.name for field in dataclasses.fields(cls) if not field.metadata.get("static"))


def value_range(value: float | ScalarPrior) -> Range:
    """The range of a prior, or a fixed value twice."""
    return value.range if isinstance(value, ScalarPrior) else Range(float(value), float(value))


def _convert(value: object, spec: Spec) -> float | ScalarPrior | tuple | None:
    """What a field holds for what it was given: an SI number, a prior, or a tuple of those."""
    if value is None:
        return None
    if spec.each and isinstance(value, list | tuple):
        return tuple(_convert(entry, dataclasses.replace(spec, each=False)) for entry in value)
    if isinstance(value, Mapping | dist.Distribution | ScalarPrior):
        return make_prior(value, spec.dimension, spec.limits)
    if isinstance(value, np.ndarray | jax.Array) and value.shape == ():
        value = float(value)
    number = to_si(value, spec.dimension)
    low, high = spec.limits
    if not low <= number <= high or (spec.positive and number == 0):
        raise InputError(f"{value!r} is not possible. It must be {_possible_values(spec)}.")
    return number


def _possible_values(spec: Spec) -> str:
    if spec.positive:
        return "above 0"
    low, high = spec.limits
    return f"at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
