"""MATLAB's files before version 7.3. SciPy trusts the sizes in them, so they are checked first."""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from bayesqns.io.formats.containers.nested import arrays_in
from bayesqns.io.formats.contents import MAX_BYTES, Contents, check_bytes, damaged, read_bytes

_HEADER_BYTES = 128
# The header ends in two letters, whose order shows that of the bytes.
_ORDER_MARK = slice(_HEADER_BYTES - 2, _HEADER_BYTES)
_BYTE_ORDERS = {b"IM": "<", b"MI": ">"}
_TAG_BYTES = 8
_PIECE_BYTES = 2**22

# The codes for the types of element.
_INT32 = 5
_MATRIX = 14
_COMPRESSED = 15
_NUMBER_TYPES = (1, 2, 3, 4, _INT32, 6, 7, 9, 12, 13)
_TEXT_TYPES = (16, 17, 18)
_KNOWN_TYPES = (*_NUMBER_TYPES, *_TEXT_TYPES, _MATRIX, _COMPRESSED)


class _Element(NamedTuple):
    """The unit of which a file is made. A matrix, or a compressed element, holds further ones."""

    type: int
    content: memoryview


def is_header(head: bytes) -> bool:
    """Whether these are the first bytes of such a file."""
    return head.startswith(b"MATLAB") and head[_ORDER_MARK] in _BYTE_ORDERS


def read(path: Path) -> Contents:
    """The file's numeric arrays, with those in its structures."""
    from scipy.io import loadmat

    data = read_bytes(path)
    _checked_size(memoryview(data)[_HEADER_BYTES:], _BYTE_ORDERS[data[_ORDER_MARK]], total=0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        variables = loadmat(io.BytesIO(data), simplify_cells=True)
    user_variables = {name: value for name, value in variables.items() if not name.startswith("__")}
    return Contents("mat", path, arrays_in(user_variables))


def _checked_size(data: memoryview, order: str, total: int, is_matrix: bool = False) -> int:
    """`total` plus the bytes that the elements in `data` unpack to, which must stay within the limit."""
    for index, element in enumerate(_elements(data, order)):
        is_shape = is_matrix and index == 1 and element.type == _INT32
        if element.type == _COMPRESSED:
            check_bytes(total + _unpacked_size(element.content))
            total = _checked_size(memoryview(zlib.decompress(element.content)), order, total)
        elif element.type == _MATRIX:
            total = _checked_size(element.content, order, total, is_matrix=True)
        elif is_shape:
            shape = struct.unpack(f"{order}{len(element.content) // 4}i", element.content)
            total += 8 * abs(math.prod(shape))
        check_bytes(total)
    return total


def _elements(data: memoryview, order: str) -> Iterator[_Element]:
    """The elements in turn, each after a tag with its type and size. Each must lie within the data."""
    start = 0
    while start < len(data):
        if start + _TAG_BYTES > len(data):
            raise damaged("it ends within a tag")
        element_type, size = struct.unpack_from(order + "II", data, start)
        is_small = element_type >> 16 != 0
        if is_small:
            # Its type and size share the tag's first four bytes, and its content fills the other four.
            element_type &= 0xFFFF
            content_start = start + 4
            size = 4
        else:
            content_start = start + _TAG_BYTES
        end = content_start + size
        if element_type not in _KNOWN_TYPES or end > len(data):
            raise damaged("a variable ends early, or is of no known type")
        yield _Element(element_type, data[content_start:end])
        padding = 0 if is_small or element_type == _COMPRESSED else -size % 8
        start = end + padding


def _unpacked_size(packed: memoryview) -> int:
    """Counted piece by piece, and no further than the limit."""
    stream = zlib.decompressobj()
    rest = bytes(packed)
    size = 0
    while size <= MAX_BYTES and (piece := stream.decompress(rest, _PIECE_BYTES)):
        size += len(piece)
        rest = stream.unconsumed_tail
    return size
