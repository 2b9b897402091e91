"""Bruker BES3T: a .DSC text that describes the raw numbers in the .DTA file beside it."""

import re
from pathlib import Path

import numpy as np

from bayesqns.errors import InputError
from bayesqns.io.formats.contents import Array, Contents, check_bytes, damaged, read_bytes
from bayesqns.io.formats.names import from_names
from bayesqns.io.formats.recording import Recording

_TYPES = {"C": "i1", "S": "i2", "I": "i4", "F": "f4", "D": "f8"}
_MARK = re.compile(r"^(?:#DESC|BSEQ\s+(?:BIG|LIT))\b", re.MULTILINE)


def partner(path: Path, suffix: str) -> Path | None:
    """The file of the same name with this suffix, in either letter case."""
    return next((own for own in map(path.with_suffix, (suffix, suffix.lower())) if own.is_file()), None)


def read(contents: Contents) -> Recording | None:
    """The recording, if this is a description."""
    if contents.kind != "text" or contents.path is None or not _MARK.search(contents.document):
        return None
    keys: dict[str, str] = {}
    for key, value in re.findall(r"^([A-Z]{4,5})[ \t]+(.*)", contents.document, re.MULTILINE):
        keys.setdefault(key, value.strip().strip("'"))
    for key in sorted({"BSEQ", "IRFMT", "XPTS"} - keys.keys()):
        raise damaged(f"it has no {key}")
    if keys["IRFMT"] not in _TYPES or int(keys.get("ZPTS", 1)) > 1:
        raise InputError("it holds text, several data sets or three axes, which are not read. Export one as a table.")
    order, is_complex = ">" if keys["BSEQ"] == "BIG" else "<", keys.get("IKKF") == "CPLX"
    shape = int(keys.get("YPTS", 1)), int(keys["XPTS"])
    numbers = _numbers(contents.path, ".DTA", order + _TYPES[keys["IRFMT"]], shape[0] * shape[1] * (1 + is_complex))
    signal = numbers.view(complex) if is_complex else numbers
    arrays = {"x": _axis(contents.path, keys, "X", order), "intensity": Array.of(signal.reshape(shape), ("y", "x"))}
    if shape[0] > 1:
        arrays["y"] = _axis(contents.path, keys, "Y", order)
    constants = from_names(contents.path, keys.get("TITL"))
    return Recording("bruker", arrays, {"time": "x", "signal": "intensity"}, constants, states_time=False)


def _axis(path: Path, keys: dict[str, str], letter: str, order: str) -> Array:
    """Even steps from MIN to MIN + WID; or, for the type IGD, the values in a file of their own."""
    count = int(keys[f"{letter}PTS"])
    if keys.get(f"{letter}TYP") == "IGD":
        values = _numbers(path, f".{letter}GF", order + _TYPES[keys.get(f"{letter}FMT", "D")], count)
    else:
        values = float(keys[f"{letter}MIN"]) + np.linspace(0, float(keys[f"{letter}WID"]), count)
    return Array.of(values, (letter.lower(),), unit=keys.get(f"{letter}UNI", ""))


def _numbers(description: Path, suffix: str, dtype: str, count: int) -> np.ndarray:
    check_bytes(8 * count)
    if (path := partner(description, suffix)) is None:
        raise InputError(f"its numbers are in {description.with_suffix(suffix).name}. Put that file beside it.")
    data, size = read_bytes(path), count * np.dtype(dtype).itemsize
    if len(data) != size:
        raise damaged(f"it has {len(data)} bytes, where {description.name} says {size}", path.name)
    return np.frombuffer(data, dtype).astype(float)
