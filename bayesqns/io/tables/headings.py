"""Which column is which."""

import dataclasses
import difflib
import re
import unicodedata
from collections.abc import Mapping

import numpy as np

from bayesqns.control.curves import FINAL_PHASE, KNOWN_OFFSET, VIRTUAL_DETUNING
from bayesqns.errors import InputError, option, unknown
from bayesqns.io.tables import complex_signals
from bayesqns.io.tables.grid import Column, Grid, located
from bayesqns.io.tables.options import Options
from bayesqns.units import TIME, is_time_unit, unit_factor

DURATIONS = ("time", "pulse_width", "pulse_sigma")
# The columns that turn the measured axis, with the headings under which they are stored.
TURNS = {"final_phase": FINAL_PHASE, "virtual_detuning": VIRTUAL_DETUNING}
SETTINGS = (
    *("time", "sequence", "n_pulses", "pulses", "pulse_width", "pulse_shape", "pulse_sigma", "pulse_bandwidth"),
    *("pulse_samples", "prepare", "measure", *TURNS, KNOWN_OFFSET),
)
OUTCOMES = ("ones", "shots", "signal", "sigma")
STANDARD = (*SETTINGS, "bits", *OUTCOMES)
# Other forms of outcome. They are read only where the table has neither `ones` nor `signal`.
INDIRECT = ("p0", "p1", "photons", "bright", "dark", "counts")
WIDE = re.compile(r"n[01]{2,3}")

_NAMES = {name.replace("_", ""): name for name in (*STANDARD, *INDIRECT)} | {
    **dict.fromkeys(("totaltime", "timetotal"), "time"),
    **dict.fromkeys(("numpulses", "numberofpulses", "pulsecount"), "n_pulses"),
    **dict.fromkeys(("nshots", "numshots"), "shots"),
    **{"p(0)": "p0", "p(1)": "p1", "bitstring": "bits"},
}
_SYNONYMS = {
    "sigma": r"(signal)?(err(or)?(bars?)?|std(err|dev)?|sd|sem|sigma|uncertainty)",
    "pulse_width": r"width|(pi|pulse|pipulse)(length|duration|time|width)|tpi|pipulse",
    "pulse_shape": r"shape|envelope",
    "final_phase": r"(readout|last|second|analysis|recovery)?(pulse)?phase(deg|rad)?",
    "virtual_detuning": r"(artificial|deliberate|software)?detuning([kmg]?hz)?",
    "prepare": r"prep(aration)?|init(ial)?(state)?|state",
    "measure": r"meas(urement)?(basis|axis)?|basis|axis|observable",
}
_BRACKETED = re.compile(r"(.*?)[\s_]*[\[({]\s*(?:in\s+)?([^\[\](){}]*?)\s*[\])}]", re.DOTALL)
_SUFFIXED = re.compile(r"(.+?)(?:[\s_]+in[\s_]+|[\s_/,.-]+)([^\W_]+)", re.DOTALL)


def label(name: str) -> str:
    """The heading under which a standard column is stored."""
    return f"{name} [s]" if name in DURATIONS else TURNS.get(name, name)


def recognise(heading: str) -> tuple[str | None, str]:
    """The standard name that a heading stands for, if any, and the unit in it."""
    if len(heading) > 80:
        return None, ""
    if name := _standard(heading):
        return name, ""
    stem, unit = split_unit(heading)
    name = _standard(stem)
    if name in DURATIONS or name in TURNS or _BRACKETED.fullmatch(heading):
        return name, unit
    return None, unit


def meaning(heading: str) -> tuple[str, str]:
    """A column's name and unit. The name is a standard one, a part of a complex signal, or else the heading."""
    heading = str(heading).strip()
    name, unit = recognise(heading)
    name = name or complex_signals.part_named(heading)
    return (name, unit) if name else ("qubit" if heading.lower() == "qubit" else heading, "")


def is_outcome(name: str) -> bool:
    """Whether a column of this name says what came out, and not what was done."""
    return name in (*OUTCOMES, *INDIRECT, *complex_signals.PARTS) or WIDE.fullmatch(name) is not None


def same_heading(first: str, second: str) -> bool:
    """Whether two headings differ in letter case and spacing at most."""
    return _fold(first).split() == _fold(second).split()


def assign(
    grid: Grid, options: Options, constants: Mapping[str, object], notes: list[str]
) -> tuple[dict[str, Column], dict[str, Column]]:
    """The columns that have a meaning, by standard name, and the others by heading."""
    with located(grid.name):
        known: dict[str, Column] = {}
        others: list[Column] = []
        for column in _renamed(grid, options):
            name = column.chosen or recognise(column.heading)[0]
            if name is None:
                others.append(column)
            elif name in known and known[name].chosen and not column.chosen:
                others.append(unused(column))
            elif name in known:
                raise InputError(
                    f"the columns {known[name].heading!r} and {column.heading!r} both mean {name}. Remove one, or "
                    f"choose with {option('columns', {name: column.heading})}."
                )
            else:
                known[name] = column
        for heading, value in constants.items():
            _add_constant(str(heading).strip(), value, grid, known, others, options.several, notes)
        spare = _settle_outcomes(known, others, options)
        notes.extend(f"{grid.name}: the column {column.heading!r} is not used." for column in spare)
        others += [unused(column) for column in spare]
        for column in others:
            _check_unknown(column, known, options, grid.name, notes)
        headings = [column.heading.lower() for column in others]
        for heading in (h for j, h in enumerate(headings) if h in headings[:j]):
            raise InputError(f"two columns are called {heading!r}. Rename one.")
    return known, {column.heading: column for column in others}


def _fold(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold()


def _compact(text: str) -> str:
    return re.sub(r"[\s_.-]+", "", _fold(text))


def _standard(text: str) -> str | None:
    compact = _compact(text)
    return compact if WIDE.fullmatch(compact) else _NAMES.get(compact)


def split_unit(heading: str) -> tuple[str, str]:
    """A heading without its unit, and the unit."""
    if len(heading) <= 80:
        if match := _BRACKETED.fullmatch(heading):
            return match[1], match[2]
        if (match := _SUFFIXED.fullmatch(heading)) and (is_time_unit(match[2]) or _standard(match[1]) in TURNS):
            return match[1], match[2]
    return heading, ""


def unused(column: Column) -> Column:
    """The column as a label, under a name that says that it has no meaning."""
    return dataclasses.replace(column, heading=f"unused {column.heading}", chosen="")


def _renamed(grid: Grid, options: Options) -> list[Column]:
    """The columns with their units, those that `options.columns` chooses first."""
    chosen, taken = [], set()
    for wanted, heading in options.columns.items():
        name, unit = recognise(wanted)
        if (position := _find(grid, heading)) is None:
            if options.several and name and any(recognise(column.heading)[0] == name for column in grid.columns):
                continue
            error = unknown("column", heading, [column.heading for column in grid.columns])
            raise InputError(f"{error} The standard name comes first: {option('columns', {'time [us]': 'tau'})}.")
        taken.add(position)
        column = grid.columns[position]
        own = column.unit or split_unit(column.heading)[1]
        if name in DURATIONS and own and not is_time_unit(own):
            own = ""
        if name in DURATIONS and own and unit and unit_factor(own, TIME) != unit_factor(unit, TIME):
            raise InputError(
                f"{option('columns')} says that {column.heading!r} is in {unit}, but its heading says {own}."
            )
        has_unit = name in (*DURATIONS, *TURNS, "signal", "sigma") or complex_signals.part_named(wanted)
        if not has_unit and own != "%":
            own = ""
        chosen.append(
            dataclasses.replace(column, heading=column.heading if name else wanted, unit=unit or own, chosen=name or "")
        )
    rest = [column for position, column in enumerate(grid.columns) if position not in taken]
    return chosen + [dataclasses.replace(c, unit=c.unit or recognise(c.heading)[1]) for c in rest]


def _find(grid: Grid, heading: str) -> int | None:
    """The position of the column with this heading, unit or not, or with this number."""
    headings = [column.heading for column in grid.columns]
    for found in (
        [j for j, h in enumerate(headings) if h == heading],
        [j for j, h in enumerate(headings) if same_heading(h, heading)],
        [j for j, h in enumerate(headings) if same_heading(split_unit(h)[0], heading)],
        [j for j in range(len(headings)) if str(j + 1) == heading],
    ):
        if len(found) > 1:
            raise InputError(f"several columns are called {heading!r}. Give the column's number, counting from 1.")
        if found:
            return found[0]
    return None


def _add_constant(
    heading: str,
    value: object,
    grid: Grid,
    known: dict[str, Column],
    others: list[Column],
    several: bool,
    notes: list[str],
) -> None:
    name, unit = recognise(heading)
    cells = np.full(len(grid.origins), str(value).strip(), object)
    column = Column(heading, cells, grid.origins, unit, constant=True)
    if name in known or any(same_heading(heading, other.heading) for other in others):
        if not several:
            raise InputError(f"{heading!r} is given as a constant, but the table has that column. Drop the constant.")
        notes.append(f"{grid.name} has its own column {heading!r}, which is used in place of the constant.")
    elif name:
        known[name] = column
    else:
        others.append(column)


def _settle_outcomes(known: dict[str, Column], others: list[Column], options: Options) -> list[Column]:
    """Leave one form of outcome in `known`, and return the spare columns. A complex signal is the last resort."""
    outcomes = [name for name in known if name in ("ones", "signal", *INDIRECT) or WIDE.fullmatch(name)]
    was_chosen = any(map(complex_signals.part_named, options.columns)) and not any(known[n].chosen for n in outcomes)
    all_empty = all(known[name].blank.all() for name in outcomes)
    if (was_chosen or all_empty) and (pair := complex_signals.take_pair(others)):
        known.update(pair)
        return [known.pop(name) for name in outcomes]
    return _set_aside_outcomes(known)


def _set_aside_outcomes(known: dict[str, Column]) -> list[Column]:
    """Leave one form of outcome in `known`, and return the columns of the others."""
    forms = {
        "ones": ["ones"],
        "signal": ["signal"],
        "p1": ["p1"],
        "p0": ["p0"],
        "photons": ["photons"],
        "counts": ["counts"],
        "wide": [name for name in known if WIDE.fullmatch(name)],
    }
    present = [form for form, names in forms.items() if any(name in known for name in names)]
    if len(present) > 1:
        present = [form for form in present if not known[forms[form][0]].blank.all()] or present[:1]
    candidates = (
        [form for form in present if any(known[name].chosen for name in forms[form])]
        or [form for form in present if form in STANDARD]
        or present
    )
    if len(candidates) > 1 and candidates != ["p1", "p0"]:
        first, second = (known[forms[form][0]].heading for form in candidates[:2])
        remedy = option("columns", {forms[candidates[0]][0]: first})
        raise InputError(f"both {first!r} and {second!r} are outcomes. Choose one, such as {remedy}.")
    used = [name for form in candidates for name in forms[form]]
    used += ["bright", "dark"] if candidates in (["photons"], ["counts"]) else []
    spare = [name for name in known if (name not in STANDARD or name in forms) and name not in used]
    if "sigma" in known and candidates in (["ones"], ["wide"]):
        spare.append("sigma")
    return [known.pop(name) for name in spare]


def _check_unknown(column: Column, known: dict[str, Column], options: Options, source: str, notes: list[str]) -> None:
    """Refuse a heading that looks like a slip for a standard one that is absent, and remark on a synonym."""
    stem = _compact(split_unit(column.heading)[0])
    measured = any(name in known for name in ("signal", "p0", "p1", *complex_signals.PARTS))
    for name in STANDARD:
        if name in known or len(stem) > 40 or options.trusted:
            continue
        if name in ("ones", "signal") and any(n not in (*SETTINGS, "bits", "shots", "sigma") for n in known):
            continue
        if (name == "sigma" and not measured) or (
            name == "shots" and known.keys() & {"signal", *complex_signals.PARTS}
        ):
            continue
        if name in ("sequence", "pulses") and ("sequence" in known or "pulses" in known):
            continue
        if name in ("prepare", "measure") and not any(re.search("[xyzXYZ/]", str(c)) for c in column.cells[:100]):
            continue
        remedy = option("columns", {name: column.heading})
        if _is_slip(stem, name.replace("_", "")):
            raise InputError(
                f"{column.heading!r} is not a standard name, but it is close to {name!r}. Correct it, or pass "
                f"{remedy}. To keep it as a label, rename it: {option('columns', {'label': column.heading})}."
            )
        if re.fullmatch(_SYNONYMS.get(name, "(?!)"), stem):
            notes.append(f"{source}: the column {column.heading!r} is not used. If it is {name}, pass {remedy}.")


def _is_slip(stem: str, name: str) -> bool:
    """Whether `stem` is `name` but for one letter or one swap; a long name may also have two slips, or a tail."""
    if stem in _NAMES:
        return False
    if len(name) > 9 and (stem.startswith(name) or difflib.SequenceMatcher(None, stem, name).ratio() >= 0.85):
        return True
    j = next((j for j, (a, b) in enumerate(zip(stem, name)) if a != b), min(len(stem), len(name)))
    a, b = stem[j:], name[j:]
    swapped = a[:2] == b[:2][::-1] and a[2:] == b[2:]
    return swapped or a == b[1:] or (len(name) > 4 and j > 0 and b[1:] == a[1:]) or (j > 0 and a[1:] == b)
