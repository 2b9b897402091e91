"""From arrays of any shape to one value a row."""

import math
import re
from collections.abc import Mapping

import numpy as np

from bayesqns.errors import InputError, option
from bayesqns.io.formats.contents import Array, check_bytes
from bayesqns.io.formats.names import counts_repeats
from bayesqns.io.tables import averaging
from bayesqns.io.tables.complex_signals import PAIRS
from bayesqns.io.tables.grid import check_size
from bayesqns.io.tables.headings import is_outcome
from bayesqns.io.tables.selecting import aligned, leaf
from bayesqns.units import ANGLE, unit_factor

# An unnamed axis up to this long may as well hold quadratures, references or qubits as repeats.
_FEW = 4


def swept_axes(chosen: Mapping[str, Array], arrays: Mapping[str, Array]) -> dict[str, Array]:
    """The named axes that are neither among the settings nor repeats, each with its coordinate or its positions."""
    largest = _largest(chosen)
    covered = {dim for name, array in chosen.items() if not is_outcome(name) for dim in array.dims}
    if any(not array.dims and math.prod(array.shape) > 1 for array in chosen.values()):
        return {}
    coordinates = {leaf(name): array for name, array in arrays.items() if array.dims == (leaf(name),)}
    return {
        dim: coordinates.get(dim) or Array.of(np.arange(size), (dim,))
        for dim, size in zip(largest.dims, largest.shape)
        if size > 1 and dim not in covered and not counts_repeats(dim) and not _is_unnamed(dim)
    }


def flatten(
    chosen: Mapping[str, Array], units: Mapping[str, str], may_average: bool, remarks: list[str]
) -> dict[str, np.ndarray]:
    """The columns by their standard names. Any complex outcome becomes `i` and `q`."""
    largest = _largest(chosen)
    check_bytes(sum(array.bytes for array in chosen.values()))
    if not math.prod(largest.shape):
        raise InputError("its arrays are empty, so nothing was measured. Give a run that has finished.")
    values = {name: _plain(aligned(name, array, largest)) for name, array in chosen.items()}
    settings = {name: own for name, own in values.items() if not is_outcome(name)}
    outcomes = _joined({name: own for name, own in values.items() if is_outcome(name)}, units)
    # Outcomes that come with their own errors or shots stay as they are.
    is_bare = len(outcomes) == 1 and outcomes.keys() <= {"signal", "p0", "p1", "ones"}
    is_numeric = all(own.dtype.kind in "iufc" for own in outcomes.values())
    columns = _averaged(settings, outcomes, largest, remarks) if may_average and is_bare and is_numeric else None
    if columns is None:
        check_size("it", math.prod(largest.shape))
        columns = {name: np.broadcast_to(own, largest.shape).ravel() for name, own in (settings | outcomes).items()}
    if np.iscomplexobj(columns.get("signal", 0)):
        signal = columns.pop("signal")
        columns |= {"i": signal.real, "q": np.where(np.isnan(signal), np.nan, signal.imag)}
    return columns


def _largest(chosen: Mapping[str, Array]) -> Array:
    return chosen[max(chosen, key=lambda name: (math.prod(chosen[name].shape), is_outcome(name)))]


def _is_unnamed(dim: str) -> bool:
    return re.fullmatch(r"(phony_)?dim_?\d+", dim) is not None


def _plain(values: np.ndarray) -> np.ndarray:
    """Bytes as text, truth values as 0 and 1, and a sweep's 32-bit floats as the decimals that were typed."""
    if values.dtype.kind in "SO":
        texts = [cell.decode(errors="replace") if isinstance(cell, bytes) else cell for cell in values.ravel().tolist()]
        return np.fromiter(texts, object, len(texts)).reshape(values.shape)
    if values.dtype.kind == "f" and values.itemsize < 8:
        return (values.astype(str) if values.size < 100_000 else values).astype(float)
    if values.dtype.kind not in "biufcU":
        raise InputError(f"an array of the type {values.dtype} is neither numbers nor text. Choose another.")
    return values.astype(np.int8 if values.dtype.kind == "b" else values.dtype.newbyteorder("="), copy=False)


def _joined(outcomes: dict[str, np.ndarray], units: Mapping[str, str]) -> dict[str, np.ndarray]:
    """The outcomes, with the two parts of a complex signal as one."""
    for first, second in PAIRS:
        parts = [outcomes.pop(name) for name in (first, second) if name in outcomes]
        if parts and (len(parts) < 2 or any(part.dtype.kind not in "iuf" for part in parts)):
            raise InputError(
                f"{first} and {second} are a pair of real arrays. Name both, or one complex one as signal."
            )
        if parts and first == "i":
            if units["i"] and units["q"] and units["i"] != units["q"]:
                raise InputError(f"q is in {units['q']}, but i is in {units['i']}. Use one unit.")
            outcomes["signal"] = parts[0] + 1j * parts[1]
        elif parts:
            is_in_decibels = units["magnitude"].lower().startswith("db")
            magnitude = 10 ** (parts[0] / 20) if is_in_decibels else parts[0]
            outcomes["signal"] = magnitude * np.exp(1j * unit_factor(units["phase"], ANGLE) * parts[1])
    return outcomes


def _averaged(
    settings: dict[str, np.ndarray], outcomes: dict[str, np.ndarray], largest: Array, remarks: list[str]
) -> dict[str, np.ndarray] | None:
    """A row for each distinct setting; None unless most of them are repeated."""
    [(name, values)] = outcomes.items()
    values = np.broadcast_to(values, largest.shape)
    compact = averaging.setting_codes(settings.values(), values.ndim)
    codes = np.broadcast_to(compact, values.shape)
    counts = np.bincount(codes.ravel(), ~np.isnan(values.ravel()))
    are_bits = averaging.are_bits(values)
    if not counts.any() or np.median(counts[counts > 0]) < 2 or (name == "ones" and not are_bits):
        return None
    check_size("it", len(counts))
    firsts = np.unique(compact, return_index=True)[1]
    columns = {key: np.broadcast_to(own, compact.shape).ravel()[firsts] for key, own in settings.items()}
    if are_bits:
        ones, shots = averaging.tally(codes.ravel(), values.ravel())
        remarks.append(f"up to {counts.max():.0f} single shots of each setting are counted")
        return columns | {"ones": shots - ones if name == "p0" else ones, "shots": shots}

    others = [own for key, own in columns.items() if key != "time"]
    curves = np.broadcast_to(averaging.setting_codes(others, 1), len(firsts))
    means, errors = averaging.average(codes.ravel(), values.ravel(), curves)
    for axis, size in enumerate(values.shape):
        is_unnamed = not largest.dims or _is_unnamed(largest.dims[axis])
        if is_unnamed and compact.shape[axis] < size and averaging.differ_beyond_noise(codes, values, means, axis):
            _doubt_repeats(name, axis, values.shape, remarks)
    remarks.append(f"up to {counts.max():.0f} repeats of each setting are averaged, and give its error")
    has_errors = (errors[counts > 0] > 1e-12 * np.nanmax(np.abs(means))).all()
    return columns | {name: means} | ({"sigma": errors} if has_errors else {})


def _doubt_repeats(name: str, axis: int, shape: tuple[int, ...], remarks: list[str]) -> None:
    index = ", ".join("0" if k == axis else ":" for k in range(len(shape)))
    doubt = (
        f"the {shape[axis]} curves along axis {axis} differ by more than their noise. If they are not repeats, choose "
        f"one with {option('columns', {name: f'NAME[{index}]'})}, or name their qubits with "
        f"{option('columns', {'qubit': 'NAME'})}"
    )
    if shape[axis] <= _FEW:
        raise InputError(f"{doubt}.")
    remarks.append(doubt)
