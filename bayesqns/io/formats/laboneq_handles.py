"""What the handles and the axes of LabOne Q's results are. Neither has a unit, and the user names both."""

import re
from typing import NamedTuple

import numpy as np

from bayesqns.io.formats import sweeps
from bayesqns.io.formats.contents import Array
from bayesqns.io.formats.laboneq_results import Acquired
from bayesqns.io.formats.names import qubit_in
from bayesqns.units import is_time_unit

DELAY = "delay"

# The handles that LabOne Q's own helpers make, such as q0/result and q0/cal_trace/g.
_STANDARD_HANDLE = re.compile(r"(?P<qubit>[^/]+)/(?P<kind>result|cal_trace|active_reset)(?:/(?P<rest>.*))?")
# Single shots lie along an axis that is called after the acquisition loop.
_LOOP = re.compile(r"unnamed_\d+|.*(acq|averag|(?<![a-z])rt(?![a-z])).*")
# The axis of a raw trace.
_RAW = "samples"
# LabOne Q takes times in seconds. A sweep is believed to be in them only if it ends within these.
_SHORTEST_SWEEP = 1e-8
_LONGEST_SWEEP = 0.05


class Handle(NamedTuple):
    """One handle's results.

    Attributes:
        kind: "result", "cal_trace" or "active_reset".
        state: The state that a calibration prepares.
        settings: The swept parameters, shaped to broadcast with `data`. The delay, if known, is called `DELAY`.
        labels: Those of the settings that part experiments.
        is_in_seconds: Whether the delay is known to be in seconds.
    """

    name: str
    qubit: str
    kind: str
    state: str
    data: np.ndarray
    settings: dict[str, np.ndarray]
    labels: tuple[str, ...]
    is_in_seconds: bool


def handles_of(acquired: dict[str, Acquired]) -> list[Handle]:
    """The handles, without those of raw traces."""
    qubits = {_qubit(name) for name in acquired} - {""}
    is_raw = {name: any(_RAW in axis for axis in result.axes) for name, result in acquired.items()}
    return [_handle(name, result, qubits) for name, result in acquired.items() if not is_raw[name]]


def _qubit(handle: str) -> str:
    match = _STANDARD_HANDLE.fullmatch(handle)
    return match["qubit"] if match else qubit_in(handle) or ""


def _handle(name: str, result: Acquired, qubits: set[str]) -> Handle:
    qubit = _qubit(name)
    # Several acquisitions of one handle lie along an axis of its name, and need not be repeats.
    axes = [{} if _counts_shots(axis) and name not in axis else _own(axis, qubit, qubits) for axis in result.axes]
    delay = _delay({key: values for axis in axes for key, values in axis.items()})
    settings: dict[str, np.ndarray] = {}
    labels = []
    for position, axis in enumerate(axes):
        shape = [-1 if other == position else 1 for other in range(len(axes))]
        settings |= {DELAY if key == delay else key: values.reshape(shape) for key, values in axis.items()}
        if axis and delay not in axis:
            labels.append(next(iter(axis)))
    names_unit = delay is not None and is_time_unit(re.split(r"[_ (\[]", delay.rstrip(")]"))[-1])
    says_seconds = delay is not None and re.search(r"[_ (\[]s(ec)?[)\]]?$", delay) is not None
    is_in_seconds = delay is not None and _could_be_seconds(settings[DELAY]) and (says_seconds or not names_unit)
    match = _STANDARD_HANDLE.fullmatch(name)
    kind = match["kind"] if match else "result"
    state = (match["rest"] or "") if match else ""
    return Handle(name, qubit, kind, state, result.data, settings, tuple(labels), is_in_seconds)


def _counts_shots(axis: dict[str, np.ndarray]) -> bool:
    """Whether an axis numbers single shots, or other repeats."""
    if len(axis) != 1:
        return False
    [(name, values)] = axis.items()
    is_loop = _LOOP.fullmatch(name[:200].lower()) and np.array_equal(values, np.arange(len(values)))
    return bool(is_loop) or sweeps.is_counter(name, Array.of(values))


def _own(axis: dict[str, np.ndarray], qubit: str, qubits: set[str]) -> dict[str, np.ndarray]:
    """An axis's parameters without other qubits' ones, if any are left then; and without the qubit in their names."""

    def is_of(name: str, owner: str) -> bool:
        return bool(owner) and (name == owner or name.endswith(f"_{owner}") or name.startswith(f"{owner}_"))

    own = {}
    for name, values in axis.items():
        if is_of(name, qubit):
            own["sweep" if name == qubit else name.removesuffix(f"_{qubit}").removeprefix(f"{qubit}_")] = values
        elif not any(is_of(name, other) for other in qubits):
            own[name] = values
    return own or axis


def _delay(parameters: dict[str, np.ndarray]) -> str | None:
    """The one parameter that is called a delay; else the one that is called after the qubit, if it could be one."""
    named = [name for name in parameters if sweeps.names_delay(name)]
    if not named and "sweep" in parameters and _could_be_seconds(parameters["sweep"]):
        return "sweep"
    return named[0] if len(named) == 1 else None


def _could_be_seconds(values: np.ndarray) -> bool:
    if values.dtype.kind != "f" or not values.size:
        return False
    return bool(values.min() >= 0 and _SHORTEST_SWEEP <= values.max() <= _LONGEST_SWEEP)
