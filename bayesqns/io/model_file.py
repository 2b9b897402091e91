"""Model files: TOML in, and the same structure as plain data out. Reading one never runs code."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bayesqns import noise
from bayesqns.control.shapes import Shape
from bayesqns.dynamics.model import Model, Qubit
from bayesqns.dynamics.readout import Readout
from bayesqns.errors import InputError, unknown
from bayesqns.io.model_text import read_toml
from bayesqns.noise.base import Noise, Sum
from bayesqns.noise.kernel import own_kernel
from bayesqns.parameters.groups import Parameters
from bayesqns.parameters.priors import ScalarPrior

KINDS: dict[str, type[Noise]] = {c.kind: c for c in (getattr(noise, name) for name in noise.__all__) if c.kind}

_HIDDEN = {"name", "values", "tilt"}


def read_model(source: str | Path) -> Model:
    """Read a model file, or a ready model by its name."""
    content = read_toml(source)
    try:
        return from_dict(content)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def from_dict(content: Mapping[str, Any], stored: bool = False) -> Model:
    """Build a model from the structure of a model file. A `stored` one may name a subclass of `Kernel`."""
    for key in content:
        if key not in ("noise", "qubit", "readout"):
            raise unknown("table", key, ("noise", "qubit", "readout"))
    if not content:
        raise InputError('the model is empty. Add a table such as [noise.bath] with kind = "spectrum".')
    components = []
    for name, given in _table(content.get("noise", {}), "noise").items():
        entries = dict(_table(given, f"noise.{name}"))
        kind = entries.pop("kind", None)
        cls: type[Noise]
        if kind == "kernel" and stored:
            cls = own_kernel(
                entries.pop("class"), [key for key in entries if key not in ("couples", "correlation", "ratio")]
            )
        elif isinstance(kind, str) and kind in KINDS:
            cls = KINDS[kind]
        elif kind is None:
            raise InputError(f"noise.{name}: the key kind is missing. Write one of {', '.join(KINDS)}.")
        else:
            raise InputError(f"noise.{name}.kind: {unknown('kind', kind, KINDS)}")
        components.append(_build(cls, entries, f"noise.{name}", name=name))
    qubit, readout = (
        _build(cls, _table(content.get(key, {}), key), key) for cls, key in ((Qubit, "qubit"), (Readout, "readout"))
    )
    return Model(Sum(tuple(components)), qubit, readout)


def to_dict(model: Model) -> dict[str, Any]:
    """The structure of a model file, in SI, that `from_dict` reads back."""
    content: dict[str, Any] = {"noise": {}}
    for component in model.noise:
        builtin = KINDS.get(component.kind) is type(component)
        head = {"kind": component.kind} if builtin else {"kind": "kernel", "class": type(component).__name__}
        content["noise"][component.name] = head | _entries(component)
    return content | {"qubit": _entries(model.qubit), "readout": _entries(model.readout)}


def _table(value: Any, where: str) -> Mapping[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"{where} must be a table, but it is {value!r}. Each bath goes under a heading [noise.NAME].")
    return value


def _build(cls: Any, entries: Mapping[str, Any], where: str, **more: Any) -> Any:
    fields = {f.name: f for f in dataclasses.fields(cls) if f.name not in _HIDDEN or not issubclass(cls, Noise)}
    for key in entries:
        if key not in fields:
            raise InputError(f"{where}.{key}: {unknown('key', key, fields)}")
    for key, field in fields.items():
        if key not in entries and field.default is dataclasses.MISSING:
            raise InputError(f"{where}: the key {key} is missing. Give it a value or a prior.")
    entries = dict(entries)
    try:
        if "shape" in entries and cls is noise.CASpectra:
            name, parameter, samples = entries["shape"]
            entries["shape"] = Shape(name, parameter, tuple(samples))
        if cls is Readout and not isinstance(entries.get("per", ""), str):
            raise InputError("per: write the name of a column, in quotes.")
        return cls(**entries, **more)
    except InputError as error:
        key = str(error).partition(":")[0]
        raise InputError(f"{where}.{error}" if key in fields else f"{where}: {error}") from None
    except (TypeError, ValueError) as error:
        raise InputError(f"{where}: a value has the wrong type ({error}). See the manual's page on models.") from None


def _entries(group: Parameters) -> dict[str, Any]:
    values = {f.name: getattr(group, f.name) for f in dataclasses.fields(group) if f.name not in _HIDDEN}
    return {key: _plain(value) for key, value in values.items() if value is not None}


def _plain(value: Any) -> Any:
    if isinstance(value, ScalarPrior):
        return {value.family: np.asarray(value.numbers).tolist()}
    if isinstance(value, Shape):
        return [value.name, value.parameter, list(value.samples)]
    return [_plain(entry) for entry in value] if isinstance(value, tuple) else value
