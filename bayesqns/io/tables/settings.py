"""The columns that say what was done, in their standard spelling and in seconds."""

import re

import numpy as np
import pandas as pd

from bayesqns.control.curves import CALIBRATIONS, KNOWN_OFFSET, POPULATIONS
from bayesqns.control.notation import standard_axes, standard_pulses
from bayesqns.control.sequence import MAX_PULSES, NAMES
from bayesqns.control.shapes import SHAPES
from bayesqns.errors import InputError, option, unknown
from bayesqns.io.tables.grid import Column, Rows, is_blank, shown
from bayesqns.io.tables.headings import DURATIONS, SETTINGS, label
from bayesqns.io.tables.numerals import quantities, reals, seconds, wholes
from bayesqns.units import ANGLE, FREQUENCY

_SEQUENCES = (
    {name: name for name in (*NAMES, *POPULATIONS)}
    | dict.fromkeys(("fid", "freeinductiondecay", "freeevolution"), "ramsey")
    | dict.fromkeys(("hahn", "hahnecho", "spinecho"), "echo")
    | {"uhrig": "udd"}
)
_SHAPES = {name: name for name in (*SHAPES, "samples")} | {
    **dict.fromkeys(("rect", "rectangular"), "square"),
    **{"gauss": "gaussian", "dpss": "slepian", "sampled": "samples"},
}


def read_settings(known: dict[str, Column], origins: np.ndarray, mark: str, time_is: str) -> Rows:
    """The settings of each row, with the time from preparation to measurement."""
    values = {label(name): _values(name, known[name], mark) for name in SETTINGS if name in known}
    if "sequence" in values:
        values["time [s]"] = np.where(np.isin(values["sequence"], CALIBRATIONS), 0.0, values["time [s]"])
    known["time"].refuse(np.isnan(values["time [s]"]), "the time is missing. Fill it in, or remove the row.")
    rows = Rows(pd.DataFrame(values), origins)
    names, pulses = rows.get("sequence", ""), rows.get("pulses", "")
    rows.refuse((names == "") & (pulses == ""), "it has no sequence and no pulses. For no pulses write ramsey or none.")
    rows.refuse(
        (names != "") & (pulses != ""),
        "it has both a sequence and pulses. Leave one empty, or rename a column: "
        f"{option('columns', {'label': 'sequence'})}. A count of pulses belongs in n_pulses.",
    )
    is_train = np.isin(names, ("cpmg", "xy", "xy4", "xy8", "udd", "walsh"))
    rows.refuse(is_train & np.isnan(rows.get("n_pulses", np.nan)), f"this sequence needs n_pulses. {_count_hint()}")
    if time_is != "total":
        rows.frame["time [s]"] = _total_time(rows, time_is)
    return rows


def _count_hint() -> str:
    """The ways to give a count of pulses."""
    constant, pattern = option("constants", {"n_pulses": 8}), option("name_pattern", "XY{n_pulses}.dat")
    return f"Give it as a column, as in {constant}, or from each file's name, as in {pattern}."


def _values(name: str, column: Column, mark: str) -> np.ndarray:
    if name in DURATIONS:
        return seconds(column, mark)
    if name == "n_pulses":
        counts = wholes(column, mark)
        column.refuse(counts > MAX_PULSES, f"{{}} pulses in one sequence is above the limit of {MAX_PULSES}.")
        return counts
    if name in ("pulse_bandwidth", KNOWN_OFFSET):
        return reals(column, mark)
    if name == "final_phase":
        return quantities(column, mark, ANGLE, "deg")
    if name == "virtual_detuning":
        return quantities(column, mark, FREQUENCY, "Hz")
    spell = {
        "sequence": lambda text: _look_up("sequence", text, _SEQUENCES),
        "pulse_shape": lambda text: _look_up("pulse shape", text, _SHAPES),
        "pulses": lambda text: standard_pulses(_with_points(text, mark)),
        "pulse_samples": lambda text: " ".join(_with_points(text, mark).split()),
    }.get(name, lambda text: standard_axes(_with_points(text, mark)))

    def cell(value: object) -> str:
        text = str(value)
        if is_blank(text) and (text.lower(), name) != ("none", "pulses") and (text != "-" or name != "prepare"):
            return ""
        if text.startswith(("#NAME", "=")):
            raise InputError(f"a spreadsheet took this cell for a formula: {shown(text)}. Write x for +x, z- for -z.")
        return spell(text)

    return column.convert(cell)


def _with_points(text: str, mark: str) -> str:
    return re.sub(r"(?<=\d),(?=\d)", ".", text) if mark == "," else text


def _look_up(what: str, text: str, names: dict[str, str]) -> str:
    word = re.sub(r"[\s_\-‐‑–]+", "", text.lower())
    if word in names:
        return names[word]
    if what == "sequence" and re.fullmatch(r"(cpmg|udd|walsh|xy4|xy8|xy)\d+", word):
        raise InputError(
            f"the number in {shown(text)} may count pulses or blocks. Write the bare name, and the count of pulses "
            "in n_pulses."
        )
    raise unknown(what, text[:60], dict.fromkeys(names.values()))


def _total_time(rows: Rows, time_is: str) -> np.ndarray:
    names, time, width = rows.get("sequence", ""), rows.get("time [s]", 0.0), rows.get("pulse_width [s]", 0.0)
    is_wait, given = np.isin(names, list(POPULATIONS)), option("time_is", time_is)
    count = np.select([is_wait | (names == "ramsey"), names == "echo"], [0, 1], rows.get("n_pulses", np.nan))
    if time_is == "free":
        rows.refuse(
            (names == "") & (width > 0) & (rows.get("pulses", "") != "none"),
            f"the centres in pulses are fractions of the total time, so {given} cannot apply. Give the total.",
        )
        count = np.where(names == "", 0, count)
    else:
        rows.refuse(
            ~is_wait & (~np.isin(names, ("echo", "cpmg", "xy", "xy4", "xy8")) | (count == 0)),
            f"{given} needs evenly spaced pulses: echo, cpmg, xy, xy4 or xy8. Read the other rows on their "
            "own, with the total time.",
        )
    rows.refuse(np.isnan(count), f"{given} needs n_pulses. {_count_hint()}")
    with np.errstate(over="ignore"):
        free = time * (1 if time_is == "free" else 2 * count if time_is.startswith("half") else count)
        total = free if time_is.endswith("spacing") else free + count * width
    rows.refuse(np.isinf(total), "the total time is too large for a number. Check the unit.")
    return np.where(is_wait, time, total)
