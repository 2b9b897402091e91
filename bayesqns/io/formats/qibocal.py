"""Qibocal: data.npz with a record array for each qubit, in a folder that is named after the protocol."""

import re
from pathlib import Path

import numpy as np

from bayesqns.io.formats.contents import Array, Contents, check_bytes
from bayesqns.io.formats.names import folder_name, from_names
from bayesqns.io.formats.recording import Fact, Recording

_UNITS = {"wait": "ns", "phase": "rad"}
# The folder of the protocol T2, which is a Ramsey experiment.
_T2_FOLDER = re.compile(r"t2(_signal)?(-\d+)?$")


def read(contents: Contents) -> Recording | None:
    """The recording, if Qibocal wrote it."""
    qubits = [key.removesuffix("/wait") for key in contents.arrays if key.endswith("/wait")]
    if contents.kind != "npz" or not qubits or contents.path is None:
        return None
    check_bytes(sum(array.bytes for array in contents.arrays.values()))
    fields = _fields(contents.arrays, qubits)
    columns = {"time": "wait", "qubit": "qubit", **_outcome_columns(fields)}
    arrays = {name: Array.of(values, unit=_UNITS.get(name, "")) for name, values in fields.items()}
    return Recording("qibocal", arrays, columns, _constants(contents.path, contents.beside("data.json")))


def _unquoted(key: str) -> str:
    """Qibocal writes each key as JSON once more, so that it keeps its quotes."""
    return key.strip('"')


def _fields(arrays: dict[str, Array], qubits: list[str]) -> dict[str, np.ndarray]:
    """Each field of the records, for one qubit after another; and each record's `qubit`."""
    fields = {}
    for key in arrays:
        owner, _, name = key.rpartition("/")
        if owner == qubits[0]:
            fields[name] = np.concatenate([arrays[f"{qubit}/{name}"].values.ravel() for qubit in qubits])
    sizes = [arrays[f"{qubit}/wait"].values.size for qubit in qubits]
    fields["qubit"] = np.repeat([_unquoted(qubit) for qubit in qubits], sizes)
    return fields


def _constants(path: Path, settings: dict[str, object]) -> dict[str, Fact]:
    constants = from_names(path)
    folder = folder_name(path)
    detuning = {_unquoted(key): value for key, value in settings.items()}.get("detuning")
    is_ramsey = detuning is not None or _T2_FOLDER.match(folder.lower())
    if "sequence" not in constants and is_ramsey:
        constants["sequence"] = Fact("ramsey", f"the protocol in {folder!r}")
    if isinstance(detuning, int | float) and detuning:
        # The drive is moved up by it, which lowers the qubit's detuning.
        constants["virtual_detuning [Hz]"] = Fact(-detuning, "the drive's detuning in data.json")
    return constants


def _outcome_columns(fields: dict[str, np.ndarray]) -> dict[str, str]:
    if "prob" in fields:
        return {"p1": "prob", **_error_column(fields)}
    if {"i", "q"} <= fields.keys():
        return {"i": "i", "q": "q"}
    if "signal" not in fields:
        return {}
    # Some versions take the trend out of the phase, which then has the mean zero, and is no longer the signal's.
    has_true_phase = "phase" in fields and abs(np.nanmean(fields["phase"])) > 1e-6
    return {"magnitude": "signal", "phase": "phase"} if has_true_phase else {"signal": "signal"}


def _error_column(fields: dict[str, np.ndarray]) -> dict[str, str]:
    """The column that says how well a probability p is known, if any. Its values are put in `fields`.

    That is `shots`, if every error gives the same whole number as a binomial one does:

        shots = p (1 - p) / error^2

    Else it is `sigma`, in which the smallest error takes the place of any that is zero.
    """
    p = fields["prob"]
    error = fields.get("error", np.zeros(len(p)))
    has_error = error > 0
    if not has_error.any():
        return {}
    shots = (p * (1 - p))[has_error] / error[has_error] ** 2
    whole_shots = np.round(shots[0])
    if np.allclose(shots, whole_shots, rtol=1e-4) and shots[0] >= 1:
        fields["shots"] = np.full(len(p), whole_shots)
        return {"shots": "shots"}
    fields["error"] = np.where(has_error, error, error[has_error].min())
    return {"sigma": "error"}
