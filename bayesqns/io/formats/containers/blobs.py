"""Arrays that another file holds as the bytes of a .npy."""

import functools
import io
import math

import numpy as np

from bayesqns.errors import InputError
from bayesqns.io.formats.containers.npz import read_header
from bayesqns.io.formats.contents import check_bytes, damaged

# The magic and the version take 8 bytes. The header's length follows, in 2 bytes in version 1 and else in 4.
_VERSION_AT = 6
_LENGTH_AT = 8


def from_npy(blob: bytes) -> np.ndarray:
    """The numbers or text in a .npy. Nothing is unpickled, and the array is no larger than its bytes."""
    length_end = _LENGTH_AT + (2 if blob[_VERSION_AT] == 1 else 4)
    start = length_end + int.from_bytes(blob[_LENGTH_AT:length_end], "little")
    shape, is_fortran, dtype = _header(blob[:start])
    if dtype.hasobject:
        raise InputError("an array in it is pickled, so it could run code and is never opened. Save plain numbers.")
    count = math.prod(shape)
    check_bytes(count * max(dtype.itemsize, 8))
    if count * dtype.itemsize != len(blob) - start:
        raise damaged("an array is not as long as its header says")
    return np.frombuffer(blob, dtype, count, start).reshape(shape, order="F" if is_fortran else "C")


@functools.lru_cache(maxsize=16)
def _header(head: bytes) -> tuple[tuple[int, ...], bool, np.dtype]:
    """The shape, order and type. Parsing is slow, and a database repeats one header in every row."""
    return read_header(io.BytesIO(head))
