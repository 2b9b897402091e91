"""MATLAB's files before version 7.3. SciPy trusts the sizes in them, so they are checked first."""

import io
import math
import struct
import warnings
import zlib
from pathlib import Path

from bayesqns.io.formats.containers.nested import arrays_in
from bayesqns.io.formats.contents import MAX_BYTES, Contents, check_bytes, damaged, read_bytes

_HEADER = 128
_INT32, _MATRIX, _COMPRESSED = 5, 14, 15
_TYPES = (1, 2, 3, 4, 5, 6, 7, 9, 12, 13, _MATRIX, _COMPRESSED, 16, 17, 18)
_PIECE = 1 << 22


def read(path: Path) -> Contents:
    """The file's numeric arrays, with those in its structures."""
    from scipy.io import loadmat

    data = read_bytes(path)
    _checked_size(memoryview(data)[_HEADER:], "<" if data[_HEADER - 2 : _HEADER] == b"IM" else ">", 0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        variables = loadmat(io.BytesIO(data), simplify_cells=True)
    return Contents("mat", path, arrays_in({k: v for k, v in variables.items() if not k.startswith("__")}))


def _checked_size(data: memoryview, order: str, total: int, is_matrix: bool = False) -> int:
    """`total` plus the bytes that these elements unpack to. Each must lie within the data, and the sum in the limit."""
    start, index = 0, 0
    while start < len(data):
        if start + 8 > len(data):
            raise damaged("it ends within a tag")
        kind, size = struct.unpack_from(order + "II", data, start)
        is_small = kind >> 16 != 0
        kind, size, body = (kind & 0xFFFF, 4, start + 4) if is_small else (kind, size, start + 8)
        if kind not in _TYPES or body + size > len(data):
            raise damaged("a variable ends early, or is of no known type")
        content = data[body : body + size]
        if kind == _COMPRESSED:
            check_bytes(total + _unpacked_size(content))
            total = _checked_size(memoryview(zlib.decompress(content)), order, total)
        elif kind == _MATRIX:
            total = _checked_size(content, order, total, is_matrix=True)
        elif is_matrix and index == 1 and kind == _INT32:
            total += 8 * abs(math.prod(struct.unpack(f"{order}{size // 4}i", content)))
        check_bytes(total)
        start, index = body + size + (0 if is_small or kind == _COMPRESSED else -size % 8), index + 1
    return total


def _unpacked_size(packed: memoryview) -> int:
    """Counted piece by piece, and no further than the limit."""
    stream, size, rest = zlib.decompressobj(), 0, bytes(packed)
    while size <= MAX_BYTES and (piece := stream.decompress(rest, _PIECE)):
        size, rest = size + len(piece), stream.unconsumed_tail
    return size
