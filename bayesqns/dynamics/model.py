"""A whole model: the baths, the qubit's own Hamiltonian and decay, and the readout."""

import collections
import copy
import itertools
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from bayesqns.control.pauli import PauliBasis
from bayesqns.control.table import Table
from bayesqns.control.toggling import CONTROL
from bayesqns.dynamics.readout import Readout
from bayesqns.errors import InputError, unknown
from bayesqns.noise.base import Noise, Sum
from bayesqns.noise.thermal import HBAR_OVER_K
from bayesqns.parameters.groups import ANY, Derived, Parameters, Spec, Value, parameter
from bayesqns.parameters.priors import Prior
from bayesqns.parameters.pytree import Pytree
from bayesqns.units import FREQUENCY, NUMBER, TEMPERATURE, TIME

_NAME = re.compile(r"[\w][\w\- ]*")


class Relaxation(NamedTuple):
    """Jumps of the `qubits` that have one `t1`, `towards` z = +1 or z = -1."""

    t1: Any
    qubits: list[int]
    towards: int


class Qubit(Parameters):
    """H = detuning Z / 2 + zz ZZ / 2, and relaxation in the time `t1`.

    For several qubits a value holds for all of them; a list has one for each qubit, or for `zz` for each pair in the
    order 12, 13, 23. The qubit relaxes to +z, unless it settles at the population `excited`, or at that of a
    `temperature`. `omega` is its own frequency, which turns either of those into the other.
    """

    detuning: Value = parameter(FREQUENCY, ANY, aliases=True, each=True, default=None)
    t1: Value = parameter(TIME, positive=True, each=True, default=None)
    zz: Value = parameter(FREQUENCY, ANY, aliases=True, each=True, default=None)
    excited: Value = parameter(NUMBER, (0.0, 0.5), default=None)
    temperature: Value = parameter(TEMPERATURE, default=None)
    omega: Value = parameter(FREQUENCY, positive=True, default=None)

    def __check_init__(self) -> None:
        if self.temperature is not None and self.excited is not None:
            raise InputError("temperature: this sets the excited population. Give one of the two.")
        if self.temperature is not None and self.omega is None:
            raise InputError('temperature: this needs the qubit\'s own frequency, such as omega = "5 GHz".')

    @property
    def is_warm(self) -> bool:
        """Whether it settles short of the ground state."""
        return self.excited is not None or self.temperature is not None

    def excited_population(self, xp: Any = jnp) -> Any:
        """Where it settles: 1 / (exp(hbar omega / k T) + 1)."""
        if self.temperature is None:
            return 0.0 if self.excited is None else self.excited
        quantum = HBAR_OVER_K * self.omega
        return 1 / (xp.exp(quantum / xp.maximum(self.temperature, quantum / 200)) + 1)

    def derived(self) -> dict[str, Derived]:
        if self.temperature is not None:
            return {"excited": Derived(self.excited_population(np), NUMBER)}
        if self.excited is None:
            return {}
        per_frequency = HBAR_OVER_K / np.log(1 / np.clip(self.excited, 1e-300, 0.5 - 1e-12) - 1)
        if self.omega is None:
            return {"temperature_per_GHz": Derived(per_frequency * 2e9 * np.pi, TEMPERATURE)}
        return {"temperature": Derived(per_frequency * self.omega, TEMPERATURE)}

    def static_terms(self, basis: PauliBasis) -> list[tuple[Any, np.ndarray]]:
        """The Hamiltonian as pairs of a value and the operator that it multiplies."""
        sites = range(basis.qubits)
        pairs = ["".join("z" if q in pair else "i" for q in sites) for pair in itertools.combinations(sites, 2)]
        terms = []
        for key, operators in (("detuning", [basis.word("z", q) for q in sites]), ("zz", map(basis.operator, pairs))):
            terms += [(value, np.sum(group, axis=0) / 2) for value, group in self._shared_out(key, list(operators))]
        return terms

    def hamiltonian(self, basis: PauliBasis) -> Any:
        """The Hamiltonian in the Pauli basis, once the values are filled in."""
        return sum((value * operator for value, operator in self.static_terms(basis)), np.zeros(basis.size))

    def relaxation_terms(self, basis: PauliBasis) -> list[Relaxation]:
        """Decay for each T1, and excitation too if the qubit is warm."""
        directions = (1, -1) if self.is_warm else (1,)
        shared = self._shared_out("t1", list(range(basis.qubits)))
        return [Relaxation(t1, qubits, towards) for t1, qubits in shared for towards in directions]

    def rate(self, term: Relaxation, xp: Any = jnp) -> Any:
        """Of one of `relaxation_terms`, once the values are filled in. The two directions add up to 1 / T1."""
        excited = self.excited_population(xp)
        return (1 - excited if term.towards > 0 else excited) / term.t1

    def _shared_out(self, key: str, items: list) -> list[tuple[Any, list]]:
        value = getattr(self, key)
        if value is None:
            return []
        if not items or (isinstance(value, tuple) and len(value) != len(items)):
            raise InputError(f"qubit.{key}: the table's qubits call for {len(items)} value(s) here.")
        return [(v, [item]) for v, item in zip(value, items)] if isinstance(value, tuple) else [(value, items)]


class Model(Pytree):
    """Noise components, with the qubit and the readout. A parameter's name is `group.key`, such as `bath.sigma`."""

    noise: tuple[Noise, ...]
    qubit: Qubit
    readout: Readout

    def __init__(
        self, noise: Noise | Sum | None = None, qubit: Qubit | None = None, readout: Readout | None = None
    ) -> None:
        if not isinstance(noise, Noise | Sum | None):
            raise InputError(f"noise must be a component from bayesqns.noise, or a sum of them, but it is {noise!r}.")
        components = [] if noise is None else list((Sum() + noise).components)
        names = [c.name or c.kind or type(c).__name__.lower() for c in components]
        totals, seen = collections.Counter(names), collections.Counter[str]()
        for i, name in enumerate(names):
            seen[name] += 1
            if not _NAME.fullmatch(name) or name in ("qubit", "readout") or (components[i].name and totals[name] > 1):
                raise InputError(
                    f"{name!r} cannot name a noise component. Use letters, digits, - and _, each name once, and "
                    "neither qubit nor readout."
                )
            components[i] = copy.copy(components[i])
            object.__setattr__(components[i], "name", f"{name}_{seen[name]}" if totals[name] > 1 else name)
        self.noise, self.qubit, self.readout = tuple(components), qubit or Qubit(), readout or Readout()

    def groups(self) -> dict[str, Parameters]:
        """Each group of parameters, by name."""
        return {c.name: c for c in self.noise} | {"qubit": self.qubit, "readout": self.readout}

    def priors(self) -> dict[str, Prior]:
        """The parameters that are not fixed."""
        return {f"{name}.{key}": p for name, group in self.groups().items() for key, p in group.priors().items()}

    def unknowns(self) -> list[str]:
        """The names of the parameters that are not fixed. Unlike `priors`, this needs no table to be resolved."""
        groups = self.groups().items()
        scalars = [f"{name}.{key}" for name, group in groups for key, v, _ in group.entries() if isinstance(v, Prior)]
        return scalars + [f"{name}.values" for name, group in groups if getattr(group, "values", 0) is None]

    def specs(self) -> dict[str, Spec]:
        """What each scalar parameter is."""
        return {f"{name}.{key}": spec for name, group in self.groups().items() for key, _, spec in group.entries()}

    def bind(self, values: Mapping[str, Any]) -> "Model":
        """A copy with the named parameters set to `values`, which JAX may trace."""
        parts, groups = collections.defaultdict[str, dict](dict), self.groups()
        for name, value in values.items():
            group, _, key = name.rpartition(".")
            parts[group][key] = value
        for group, own in parts.items():
            for key in sorted(own.keys() - (groups[group].settable(own) if group in groups else set()))[:1]:
                raise unknown("parameter", f"{group}.{key}".removeprefix("."), self.specs())
        *noise, qubit, readout = (group.bind(parts[name]) if name in parts else group for name, group in groups.items())
        bound = copy.copy(self)
        for key, value in (("noise", tuple(noise)), ("qubit", qubit), ("readout", readout)):
            object.__setattr__(bound, key, value)
        return bound

    def resolved(self, table: Table) -> "Model":
        """The model checked against a table, with whatever it takes from the data filled in."""
        noise = []
        for component in self.noise:
            with blaming(component):
                for coupling in component.couplings():
                    if coupling != CONTROL:
                        table.basis.operator(coupling)
                noise.append(component.resolved(table))
        self.qubit.static_terms(table.basis)
        if not self.qubit.relaxation_terms(table.basis) and self.qubit.is_warm:
            raise InputError("qubit: an excited population or a temperature acts through relaxation. Give t1 too.")
        return Model(Sum(tuple(noise)), self.qubit, self.readout.resolved(table))


@contextmanager
def blaming(component: Noise) -> Iterator[None]:
    """Make errors name the component that they arose in."""
    try:
        yield
    except InputError as error:
        raise InputError(f"noise.{component.name}: {error}") from None
