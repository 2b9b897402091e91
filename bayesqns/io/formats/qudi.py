"""Qudi's pulsed measurements: comments, then x, the signal and its error; alternating, two signals and two errors."""

import json
import re

import numpy as np

from bayesqns.errors import InputError
from bayesqns.io.formats.contents import Array, Contents, damaged, read_bytes
from bayesqns.io.formats.names import from_names
from bayesqns.io.formats.recording import Fact, Recording

_MARKS = re.compile(r"^\W*(?:Saved Data from the class|---- END HEADER ----)", re.MULTILINE)
_PULSED = re.compile(r"^\W*(?:alternating\s*[:=]|Controlled variable)|pulsed_?measurement", re.MULTILINE | re.I)


def read(contents: Contents) -> Recording | None:
    """The recording, if Qudi wrote it, under its older header or its INI one."""
    start = contents.document
    if contents.kind != "text" or contents.path is None or not (_MARKS.search(start) and _PULSED.search(start)):
        return None
    raw = read_bytes(contents.path)
    text = raw.decode(json.detect_encoding(raw), errors="replace")
    lines = {number: line.strip() for number, line in enumerate(text.splitlines(), 1) if line.strip()}
    comments = [line.lstrip("# ") for line in lines.values() if line.startswith("#")]
    settings = {m[1].lower(): m[2] for line in comments if (m := re.match(r"([^:=]+?)\s*[:=]\s*(.*)", line))}
    body = {number: line for number, line in lines.items() if not line.startswith("#")}
    if not re.match(r"[-+.\d]", next(iter(body.values()), "0")):
        # Someone has given it a header row of their own, so it is a plain table now.
        return None
    data = _numbers(body, text.endswith(("\n", "\r")))

    alternates = settings.get("alternating", str(data.shape[1] == 5)).strip("'\"").lower() == "true"
    names = ["x", "Signal", "Signal2", "Error", "Error2"] if alternates else ["x", "Signal", "Error"]
    if data.shape[1] not in (2 + alternates, len(names)):
        raise InputError(f"it has {data.shape[1]} columns, where Qudi's pulsed measurement has {', '.join(names)}.")
    heading = re.split(r"[;,\t]", settings.get("column_headers", comments[-1]).strip("'\""))[0]
    title, unit = re.fullmatch(r"(.*?)\s*(?:[(\[](.*)[)\]])?", heading).groups("")  # type: ignore[union-attr]
    names[0] = title if re.search(r"[A-Za-z]", title) and "END HEADER" not in title else "x"
    arrays = {name: Array.of(column) for name, column in zip(names, data.T)}
    arrays[names[0]] = Array.of(data[:, 0], unit=unit)

    columns = {"time": names[0], "signal": "Signal - Signal2" if alternates else "Signal"}
    errors = data[:, 2 + alternates :]
    if alternates:
        arrays["Signal - Signal2"] = Array.of(data[:, 1] - data[:, 2])
    if errors.size and (errors > 0).all():
        columns["sigma"] = "both errors" if alternates else "Error"
        arrays[columns["sigma"]] = Array.of(np.linalg.norm(errors, axis=1))
    constants = from_names(contents.path, settings.get("loaded asset name"))
    if alternates:
        constants["known_offset"] = Fact(0.0, "its two opposite readouts")
    return Recording("qudi", arrays, columns, constants, states_time=False, notes=_missing_rows(settings, len(data)))


def _numbers(lines: dict[int, str], ends_whole: bool) -> np.ndarray:
    rows = {number: re.split(r"[\s;]+" if re.search(r"[\s;]", line) else ",", line) for number, line in lines.items()}
    if not rows:
        raise damaged("it has a header but no rows")
    cells, data = list(rows.values()), []
    for number, row in rows.items():
        if len(row) != len(cells[0]):
            raise damaged(f"row {number} has {len(row)} cells, and the first has {len(cells[0])}")
        try:
            data.append([float(cell) for cell in row])
        except ValueError:
            raise damaged(f"row {number} holds something that is not a number") from None
    has_fixed_width = len({len(row[-1]) for row in cells[:-1]}) == 1
    if not ends_whole and has_fixed_width and len(cells[-1][-1]) < len(cells[0][-1]):
        raise damaged("its last number is not whole")
    return np.array(data)


def _missing_rows(settings: dict[str, str], rows: int) -> tuple[str, ...]:
    """A remark if the header counts more laser pulses than these rows can hold."""
    lasers = settings.get("number of laser pulses", "")
    ignored = len(re.findall(r"\d+", settings.get("laser ignore indices", "")))
    each = 2 if settings.get("alternating", "").lower() == "true" else 1
    if lasers.isdecimal() and int(lasers) - ignored > each * rows:
        return (f"its header counts {lasers} laser pulses for only {rows} rows, so it may be cut short",)
    return ()
