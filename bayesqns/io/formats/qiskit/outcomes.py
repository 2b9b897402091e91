"""What one circuit gave for each of its classical bits: counts, or points in the IQ plane."""

import math
import numbers
from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from bayesqns.errors import InputError
from bayesqns.io.formats.contents import check_bytes


class Counted(NamedTuple):
    """How many of one bit's `shots` gave 1."""

    ones: float
    shots: float


# One bit's counts, or its complex signal in each shot. An averaged signal is a single shot.
Outcome: TypeAlias = Counted | np.ndarray


def of_record(record: Mapping, number: int) -> list[Outcome]:
    """The outcome of each classical bit, from bit 0."""
    if record.get("counts"):
        return _of_counts(record["counts"], number)
    if record.get("meas_level", 1) != 1 or record.get("memory") is None:
        raise InputError(
            f"record {number} has neither counts nor IQ points. Run it with meas_level 1 or 2, or remove the record."
        )
    memory = np.asarray(record["memory"], float)
    if memory.ndim not in (2, 3) or memory.shape[-1] != 2 or not memory.size:
        raise InputError(f"record {number} has a memory that is not pairs of I and Q. Remove the record.")
    return of_signals(memory[..., 0] + 1j * memory[..., 1])


def of_signals(signals: np.ndarray) -> list[Outcome]:
    """From complex signals, as [bit] or as [shot, bit]."""
    return list(np.atleast_2d(signals).T)


def of_packed_bits(packed: np.ndarray, width: int) -> list[Outcome]:
    """From bytes as [shot, byte], in which bit 0 is the lowest of the last byte."""
    bits = np.unpackbits(packed[:, ::-1], axis=1, bitorder="little")[:, :width]
    return [Counted(int(ones), len(bits)) for ones in bits.sum(axis=0)]


def _of_counts(counts: Mapping[str, float], number: int) -> list[Outcome]:
    """A hexadecimal key does not show its leading zeros, so bits above the highest 1 are left out."""
    if not all(map(_is_count, counts.values())):
        raise InputError(f"record {number} has a count that is not a number. Correct it, or remove the record.")
    values = [int(key.replace(" ", ""), 16 if key.startswith("0x") else 2) for key in counts]
    width = max(max(values).bit_length(), 1)
    check_bytes(8 * width * len(values))
    length = math.ceil(width / 8)
    packed = np.frombuffer(b"".join(value.to_bytes(length, "little") for value in values), np.uint8)
    bits = np.unpackbits(packed.reshape(-1, length), axis=1, bitorder="little")[:, :width]
    weights = np.array(list(counts.values()), float)
    shots = weights.sum()
    return [Counted(ones, shots) for ones in weights @ bits]


def _is_count(value: object) -> bool:
    return isinstance(value, numbers.Real) and 0 <= float(value) < math.inf
