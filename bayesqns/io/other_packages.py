"""One qubit's sequences to and from qctrl-open-controls and filter_functions, which are optional."""

import importlib
from typing import Any

import numpy as np

from bayesqns.control.pauli import pauli_basis
from bayesqns.control.sequence import Sequence
from bayesqns.control.trace import merge_edges
from bayesqns.errors import InputError


def to_qctrl(sequence: Sequence, time: float, segments: int) -> Any:
    """A `DrivenControl`; for instantaneous pulses, a `DynamicDecouplingSequence`."""
    qctrl = _optional("qctrlopencontrols", sequence)
    if sequence.instantaneous and len(sequence):
        _, x, y, z = sequence.rotations.T
        return qctrl.DynamicDecouplingSequence(time, time * sequence.centres, np.hypot(x, y), np.arctan2(y, x), z)
    durations, (_, x, y, z) = _segments(sequence, time, segments)
    return qctrl.DrivenControl(
        durations=durations, rabi_rates=np.hypot(x, y), azimuthal_angles=np.arctan2(y, x), detunings=z
    )


def to_filter_functions(sequence: Sequence, time: float, segments: int) -> Any:
    """A `PulseSequence` whose noise operator is sigma_z, so that it takes this package's two-sided S as it is."""
    package, paulis = _optional("filter_functions", sequence), pauli_basis(1).matrices
    durations, rates = _segments(sequence, time, segments)
    control = [[paulis[u] / 2, rates[u], name] for u, name in enumerate("XYZ", 1)]
    return package.PulseSequence(control, [[paulis[3], np.ones(len(durations)), "Z"]], durations)


def from_qctrl(control: Any) -> tuple[Sequence, float]:
    """The sequence and time of a `DrivenControl` or a `DynamicDecouplingSequence`."""
    if hasattr(control, "offsets"):
        rotations = _cartesian(control.rabi_rotations, control.azimuthal_angles, control.detuning_rotations)
        centres = np.asarray(control.offsets, float) / control.duration
        return Sequence(centres, 0 * centres, rotations), float(control.duration)
    if not hasattr(control, "rabi_rates"):
        raise InputError(f"expected a DrivenControl or a DynamicDecouplingSequence, but got {type(control).__name__}.")
    return _from_segments(
        control.durations, _cartesian(control.rabi_rates, control.azimuthal_angles, control.detunings)
    )


def from_filter_functions(pulse: Any) -> tuple[Sequence, float]:
    """The sequence and time of a `PulseSequence`'s control. Its noise operators are not read."""
    if getattr(pulse, "d", None) != 2:
        raise InputError("expected a filter_functions PulseSequence of one qubit.")
    rates = np.einsum("uab,jba,jt->tu", pauli_basis(1).matrices, pulse.c_opers, pulse.c_coeffs).real
    return _from_segments(pulse.dt, rates * [0, 1, 1, 1])


def _optional(name: str, sequence: Sequence) -> Any:
    if sequence.basis.qubits > 1:
        raise InputError("only sequences of one qubit are converted. Export the waveform instead.")
    try:
        return importlib.import_module(name)
    except ImportError:
        raise InputError(f"{name} is not installed. Install bayesqns with its extra [convert].") from None


def _segments(sequence: Sequence, time: float, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Durations and rates [u, segment]: one segment for an idle or a square pulse, `count` for a shaped one."""
    parts = np.linspace(-0.5, 0.5, 2 if sequence.shape.name == "square" else count + 1)
    edges = merge_edges(
        [np.array([0.0, 1.0]), (sequence.centres[:, None] + np.outer(sequence.widths, parts)).ravel().clip(0, 1)]
    )
    durations = time * np.diff(edges)
    return durations, sequence.rotations_between(edges).T / durations


def _cartesian(transverse: Any, azimuth: Any, z: Any) -> np.ndarray:
    return np.c_[np.zeros(len(z)), transverse * np.cos(azimuth), transverse * np.sin(azimuth), z]


def _from_segments(durations: Any, rates: np.ndarray) -> tuple[Sequence, float]:
    durations, time = np.asarray(durations, float), float(np.sum(durations))
    driven = rates.any(axis=1) & (durations > 0)
    centres = (np.cumsum(durations) - durations / 2) / time
    return Sequence(centres[driven], durations[driven] / time, (rates * durations[:, None])[driven]), time
