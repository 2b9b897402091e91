"""QUAlibrate: netCDF over `qubit` and `idle_time`, the total in ns, with the node's parameters in JSON beside it."""

import dataclasses
import itertools
from collections.abc import Sequence

from bayesqns.io.formats.contents import Array, Contents
from bayesqns.io.formats.names import from_names
from bayesqns.io.formats.recording import DETUNING_SIGN, Fact, Recording


def read(contents: Contents) -> Recording | None:
    """The recording, if a QUAlibrate node wrote it."""
    arrays = dict(contents.arrays)
    outcome = {"p1": "state"} if "state" in arrays else {"i": "I", "q": "Q"}
    if not {"qubit", "idle_time", *outcome.values()} <= arrays.keys():
        return None
    if not arrays["idle_time"].unit:
        arrays["idle_time"] = dataclasses.replace(arrays["idle_time"], attrs={"units": "ns"})
    columns = {"time": "idle_time", "qubit": "qubit", **outcome}
    node = contents.beside("node.json")
    documents = [node, contents.beside("data.json"), dict(contents.attrs)]
    constants = from_names(contents.path, _find([node.get("metadata")], "name"), contents.attrs.get("name"))

    has_averaged_state = "state" in arrays and set(arrays["state"].dims) <= {"qubit", "idle_time", "detuning_signs"}
    if has_averaged_state and (shots := _find(documents, "num_shots", "num_averages")):
        constants["shots"] = Fact(shots, "the node's parameters")
    if "detuning_signs" in arrays:
        signs = arrays["detuning_signs"]
        # The node turns the frame, so the measured axis turns the other way.
        arrays["-detuning_signs"] = Array.of(-signs.values, signs.dims)
        columns[DETUNING_SIGN] = "-detuning_signs"
        constants["sequence"] = Fact("ramsey", "detuning_signs")
        if (detuning := _find(documents, "frequency_detuning_in_mhz")) is not None:
            constants["virtual_detuning [MHz]"] = Fact(detuning, "the node's parameters")
    return Recording("qualibrate", arrays, columns, constants)


def _find(documents: Sequence[object], *keys: str) -> str | float | None:
    """The least deeply nested value under one of the keys. The schema beside the parameters holds only defaults."""
    level = [document for document in documents if isinstance(document, dict)]
    while level:
        for dictionary, key in itertools.product(level, keys):
            if isinstance(dictionary.get(key), str | int | float):
                return dictionary[key]
        nested = [value for dictionary in level for key, value in dictionary.items() if key != "schema"]
        level = [value for value in nested if isinstance(value, dict)]
    return None
