"""General-purpose files of arrays, told apart by their first bytes. None is unpickled, and none runs code."""

import json
import re
from pathlib import Path

from bayesqns.errors import InputError
from bayesqns.io.formats.bruker import partner
from bayesqns.io.formats.containers import hdf5, labelled, matlab, nested, npz
from bayesqns.io.formats.contents import Contents, check_bytes, read_bytes, undamaged

_HEAD = 1 << 18
_HDF5 = b"\x89HDF\r\n\x1a\n"
_JSON = re.compile(r'\s*(?:\{\s*"[^"\n]*"\s*:|\[\s*[\[{])')


def open_file(path: Path) -> Contents:
    """What a file holds. Anything that is none of the containers has the kind "text", and only its start is read."""
    if path.suffix.lower() == ".dta" and (description := partner(path, ".DSC")):
        path = description
    check_bytes(path.stat().st_size)
    with path.open("rb") as file:
        head = file.read(_HEAD)
    if re.match(rb"\x80[\x02-\x05]", head):
        raise InputError("it is a pickle, which could run code and is never opened. Save its arrays with numpy.savez.")
    text = head.decode(json.detect_encoding(head), errors="replace")
    with undamaged():
        if any(head.startswith(_HDF5, offset) for offset in (0, 512, 1024, 2048)):
            return hdf5.read(path, is_matlab=head.startswith(b"MATLAB"))
        if head.startswith((b"CDF\x01", b"CDF\x02")):
            return labelled.read_classic(path)
        if head.startswith(b"MATLAB") and head[126:128] in (b"IM", b"MI"):
            return matlab.read(path)
        if npz.is_archive(head):
            return npz.read(path)
        if head.startswith(b"\x93NUMPY"):
            return npz.read_single(path)
        if _JSON.match(text) or (path.suffix.lower() == ".json" and text.lstrip().startswith(("[", "{"))):
            return nested.of_document(json.loads(read_bytes(path)), path)
    return Contents("text", path, document=text)
