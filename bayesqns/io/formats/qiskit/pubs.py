"""The points in a SamplerV2's result. It keeps each circuit's metadata, but not the values of its parameters."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayesqns.errors import InputError
from bayesqns.io.formats.contents import damaged
from bayesqns.io.formats.qiskit import outcomes
from bayesqns.io.formats.qiskit.columns import check_rows
from bayesqns.io.formats.qiskit.outcomes import Outcome
from bayesqns.io.formats.recording import NoDecayError

QUBIT_KEYS = ("qubit", "qubits", "physical_qubits")


class Point(NamedTuple):
    """One circuit with its parameters bound: the outcome of each bit by its name, and the metadata that hold for it."""

    pub: int
    bits: dict[str, Outcome]
    metadata: dict[str, Any]


def is_pub(item: Any) -> bool:
    """Whether this is the result of one pub."""
    data = getattr(item, "data", None) if isinstance(getattr(item, "metadata", None), Mapping) else None
    return hasattr(data, "items") and hasattr(data, "shape")


def is_result(item: Any) -> bool:
    """Whether this is a PrimitiveResult, a list of pubs' results, or one of them."""
    is_primitive = isinstance(getattr(item, "metadata", None), Mapping) and hasattr(item, "__len__")
    is_sequence = isinstance(item, list | tuple) or (is_primitive and not hasattr(item, "keys"))
    return is_pub(item) or (is_sequence and is_pub(next(iter(item), None)))


def points_of(pubs: Sequence[Any]) -> list[Point]:
    """The points of all the pubs, in order."""
    points: list[Point] = []
    rows = 0
    for number, pub in enumerate(pubs, 1):
        rows += math.prod(pub.data.shape) * sum(_width(register, number) for _, register in pub.data.items())
        check_rows(rows)
        points += _points(pub, number)
    if not points:
        raise InputError("it holds no pubs, so nothing was measured. Give the result of a job that has finished.")
    return points


def _points(pub: Any, number: int) -> list[Point]:
    shape = tuple(pub.data.shape)
    if sum(length > 1 for length in shape) > 1:
        raise InputError(f"pub {number} sweeps several axes, {list(shape)}. Run a pub for each sweep of the delay.")
    count = math.prod(shape)
    registers = dict(pub.data.items())
    if not any(_width(register, number) for register in registers.values()):
        raise InputError(f"pub {number} measures nothing. Add a measurement to its circuit.")
    metadata = pub.metadata.get("circuit_metadata") or {}
    points = []
    for position, index in enumerate(np.ndindex(shape)):
        bits: dict[str, Outcome] = {}
        for name, register in registers.items():
            bits |= {f"{name}[{bit}]": outcome for bit, outcome in enumerate(_outcomes(register, index, shape))}
        points.append(Point(number, bits, _at(metadata, position, count) if shape else dict(metadata)))
    return points


def _width(register: Any, number: int) -> int:
    """The count of a register's bits."""
    if hasattr(register, "num_bits"):
        return register.num_bits
    if not np.iscomplexobj(register):
        raise NoDecayError(f"pub {number} holds neither bits nor IQ points. Give the result of a SamplerV2.")
    return register.shape[-1]


def _outcomes(register: Any, index: tuple[int, ...], shape: tuple[int, ...]) -> list[Outcome]:
    """The outcomes of a register's bits at one point of a pub of this shape."""
    is_classified = hasattr(register, "num_bits")
    values = register.array if is_classified else register
    axes_of_point = values.ndim - len(shape)
    if values.shape[: len(shape)] != shape or axes_of_point not in (1, 2) or not values.size:
        raise damaged("a register does not have the shape of its pub")
    if not is_classified:
        return outcomes.of_signals(values[index])
    if values.shape[-1] != math.ceil(register.num_bits / 8):
        raise damaged("a register does not have the bits that it declares")
    return outcomes.of_packed_bits(values[index], register.num_bits)


def _at(metadata: Mapping, position: int, count: int) -> dict[str, Any]:
    """The metadata at one of `count` points. A list of that length has an entry for each, unless it lists qubits."""
    own = dict(metadata)
    for key, value in metadata.items():
        if key not in QUBIT_KEYS and _length(value) == count:
            own[key] = value[position]
    return own


def _length(value: Any) -> int | None:
    is_list = isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0
    return len(value) if is_list else None


def with_statements(points: list[Point], values: Mapping[str, Any]) -> list[Point]:
    """The points with what their metadata leave unsaid.

    A stated list has an entry for each point of the result, or for each point of every pub.
    """
    by_pub: dict[int, list[Point]] = {}
    for point in points:
        by_pub.setdefault(point.pub, []).append(point)
    values = {key: np.asarray(value) if hasattr(value, "__array__") else value for key, value in values.items()}
    completed: list[Point] = []
    for own in by_pub.values():
        for position, point in enumerate(own):
            here = _at(_at(values, len(completed), len(points)), position, len(own))
            completed.append(point._replace(metadata=here | point.metadata))
    return completed
