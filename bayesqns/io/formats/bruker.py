"""Bruker BES3T: a .DSC text that describes the raw numbers in the .DTA file beside it."""

import re
from pathlib import Path

import numpy as np

from bayesqns.errors import InputError
from bayesqns.io.formats.contents import Array, Contents, check_bytes, damaged, read_bytes
from bayesqns.io.formats.names import from_names
from bayesqns.io.formats.recording import Recording

# NumPy's type for each of Bruker's formats of a number.
_TYPES = {"C": "i1", "S": "i2", "I": "i4", "F": "f4", "D": "f8"}
_MARK = re.compile(r"^(?:#DESC|BSEQ\s+(?:BIG|LIT))\b", re.MULTILINE)
_PARAMETER = re.compile(r"^([A-Z]{4,5})[ \t]+(.*)", re.MULTILINE)
# The byte order, the format of the numbers, and the count of points.
_REQUIRED = {"BSEQ", "IRFMT", "XPTS"}


def partner(path: Path, suffix: str) -> Path | None:
    """The file of the same name with this suffix, in either letter case."""
    candidates = (path.with_suffix(suffix), path.with_suffix(suffix.lower()))
    return next((candidate for candidate in candidates if candidate.is_file()), None)


def read(contents: Contents) -> Recording | None:
    """The recording, if this is a description."""
    if contents.kind != "text" or contents.path is None or not _MARK.search(contents.document):
        return None
    parameters = _parameters(contents.document)
    intensity = _intensity(contents.path, parameters)
    arrays = {"x": _axis(contents.path, parameters, "X"), "intensity": Array.of(intensity, ("y", "x"))}
    if len(intensity) > 1:
        arrays["y"] = _axis(contents.path, parameters, "Y")
    constants = from_names(contents.path, parameters.get("TITL"))
    return Recording("bruker", arrays, {"time": "x", "signal": "intensity"}, constants, states_time=False)


def _parameters(description: str) -> dict[str, str]:
    """The first value of each key, checked."""
    parameters: dict[str, str] = {}
    for key, value in _PARAMETER.findall(description):
        parameters.setdefault(key, value.strip().strip("'"))
    if missing := _REQUIRED - parameters.keys():
        raise damaged(f"it has no {min(missing)}")
    if parameters["IRFMT"] not in _TYPES or int(parameters.get("ZPTS", 1)) > 1:
        raise InputError("it holds text, several data sets or three axes, which are not read. Export one as a table.")
    return parameters


def _intensity(path: Path, parameters: dict[str, str]) -> np.ndarray:
    """The real or complex signal, as [y, x]."""
    n_y = int(parameters.get("YPTS", 1))
    n_x = int(parameters["XPTS"])
    dtype = _dtype(parameters, parameters["IRFMT"])
    if parameters.get("IKKF") == "CPLX":
        # Real and imaginary parts alternate.
        signal = _numbers(path, ".DTA", dtype, 2 * n_y * n_x).view(complex)
    else:
        signal = _numbers(path, ".DTA", dtype, n_y * n_x)
    return signal.reshape(n_y, n_x)


def _axis(path: Path, parameters: dict[str, str], letter: str) -> Array:
    """Even steps from MIN to MIN + WID; or, for the type IGD, the values in a file of their own."""
    count = int(parameters[f"{letter}PTS"])
    if parameters.get(f"{letter}TYP") == "IGD":
        dtype = _dtype(parameters, parameters.get(f"{letter}FMT", "D"))
        values = _numbers(path, f".{letter}GF", dtype, count)
    else:
        start = float(parameters[f"{letter}MIN"])
        width = float(parameters[f"{letter}WID"])
        values = start + np.linspace(0, width, count)
    return Array.of(values, (letter.lower(),), unit=parameters.get(f"{letter}UNI", ""))


def _dtype(parameters: dict[str, str], number_format: str) -> str:
    byte_order = ">" if parameters["BSEQ"] == "BIG" else "<"
    return byte_order + _TYPES[number_format]


def _numbers(description: Path, suffix: str, dtype: str, count: int) -> np.ndarray:
    """The `count` numbers in the file beside a description, as floats."""
    check_bytes(8 * count)
    if (path := partner(description, suffix)) is None:
        raise InputError(f"its numbers are in {description.with_suffix(suffix).name}. Put that file beside it.")
    data = read_bytes(path)
    size = count * np.dtype(dtype).itemsize
    if len(data) != size:
        raise damaged(f"it has {len(data)} bytes, where {description.name} says {size}", path.name)
    return np.frombuffer(data, dtype).astype(float)
