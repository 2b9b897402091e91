"""Qibocal: data.npz with a record array for each qubit, in a folder that is named after the protocol."""

import re

import numpy as np

from bayesqns.io.formats.contents import Array, Contents, check_bytes
from bayesqns.io.formats.names import folder_name, from_names
from bayesqns.io.formats.recording import Fact, Recording


def read(contents: Contents) -> Recording | None:
    """The recording, if Qibocal wrote it."""
    qubits = [key.removesuffix("/wait") for key in contents.arrays if key.endswith("/wait")]
    if contents.kind != "npz" or not qubits or contents.path is None:
        return None
    check_bytes(sum(array.bytes for array in contents.arrays.values()))
    fields = [key.rpartition("/")[2] for key in contents.arrays if key.rpartition("/")[0] == qubits[0]]
    values = {f: np.concatenate([contents.arrays[f"{q}/{f}"].values.ravel() for q in qubits]) for f in fields}
    sizes = [contents.arrays[f"{qubit}/wait"].values.size for qubit in qubits]
    # Keys are JSON once more, so a qubit's name keeps its quotes.
    values["qubit"] = np.repeat([qubit.strip('"') for qubit in qubits], sizes)
    columns = {"time": "wait", "qubit": "qubit"} | _outcomes(values)
    units = {"wait": "ns", "phase": "rad"}
    arrays = {key: Array.of(own, unit=units.get(key, "")) for key, own in values.items()}

    constants, folder = from_names(contents.path), folder_name(contents.path)
    detuning = {key.strip('"'): value for key, value in contents.beside("data.json").items()}.get("detuning")
    if "sequence" not in constants and (detuning is not None or re.match(r"t2(_signal)?(-\d+)?$", folder.lower())):
        constants["sequence"] = Fact("ramsey", f"the protocol in {folder!r}")
    if isinstance(detuning, int | float) and detuning:
        # The drive is moved up by it, which lowers the qubit's detuning.
        constants["virtual_detuning [Hz]"] = Fact(-detuning, "the drive's detuning in data.json")
    return Recording("qibocal", arrays, columns, constants)


def _outcomes(values: dict[str, np.ndarray]) -> dict[str, str]:
    """The outcome's columns. The count of shots, which the error of a probability implies, is added to `values`."""
    if "prob" in values:
        p1, error = values["prob"], values.get("error", 0 * values["prob"])
        if not (has_error := error > 0).any():
            return {"p1": "prob"}
        shots = (p1 * (1 - p1))[has_error] / error[has_error] ** 2
        if np.allclose(shots, np.round(shots[0]), rtol=1e-4) and shots[0] >= 1:
            values["shots"] = np.full(len(p1), np.round(shots[0]))
            return {"p1": "prob", "shots": "shots"}
        values["error"] = np.where(has_error, error, error[has_error].min())
        return {"p1": "prob", "sigma": "error"}
    if {"i", "q"} <= values.keys():
        return {"i": "i", "q": "q"}
    # Some versions take the trend out of the phase, which then is no longer the signal's.
    if {"signal", "phase"} <= values.keys() and abs(np.nanmean(values["phase"])) > 1e-6:
        return {"magnitude": "signal", "phase": "phase"}
    return {"signal": "signal"} if "signal" in values else {}
