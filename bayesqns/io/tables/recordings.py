"""A program's file as a grid: the user's columns and constants first, and then what the file says."""

from collections.abc import Mapping

import numpy as np

from bayesqns.errors import InputError, option
from bayesqns.io.formats.contents import Array
from bayesqns.io.formats.recording import Fact, Recording
from bayesqns.io.tables.complex_signals import PAIRS, PARTS
from bayesqns.io.tables.flattening import flatten, swept_axes
from bayesqns.io.tables.grid import Column, Grid, objects
from bayesqns.io.tables.headings import DURATIONS, TURNS, is_outcome, meaning, recognise, split_unit
from bayesqns.io.tables.options import Options
from bayesqns.io.tables.selecting import leaf, listing, select
from bayesqns.units import is_time_unit

_EXAMPLE_UNITS = dict.fromkeys(DURATIONS, "ns") | {"phase": "deg", "final_phase": "deg", "virtual_detuning": "MHz"}


class NoDecayError(InputError):
    """A run that does not say that it is a decay curve. Among others in a folder, it is passed over."""


def to_grid(
    recording: Recording, name: str, options: Options, given: Mapping[str, object], remarks: list[str]
) -> tuple[Grid, tuple[str, ...]]:
    """The grid under standard headings, and its columns that part experiments. `given` are the user's constants."""
    stated = {meaning(heading)[0] for heading in given}
    sources = _sources(recording, options, stated)
    chosen = {key: select(recording.arrays, source) for key, (source, _) in sources.items()}
    _check_enough(recording, chosen.keys() | stated)
    units = {key: _unit(key, *sources[key], chosen[key], remarks) for key in chosen}
    named = [f"{key} is {source!r}" + f" in {units[key]}" * bool(units[key]) for key, (source, _) in sources.items()]
    remarks.append(", ".join(named))
    swept = {dim: array for dim, array in swept_axes(chosen, recording.arrays).items() if dim not in stated}
    may_average = recording.has_repeats and not stated & {"shots", "sigma"}
    columns = flatten(chosen | swept, units, may_average, remarks)

    rows = len(next(iter(columns.values())))
    origins = objects([f"{name}, row {row + 1}" for row in range(rows)])
    grid = []
    for key, values in columns.items():
        cells = objects([cell if cell == cell and cell is not None else "" for cell in values.tolist()])
        grid.append(Column(key, cells, origins, units.get(key, "") if _has_unit(key, units) else ""))
    known_from: dict[str, list[str]] = {}
    for heading, fact in _facts(recording, given, columns, stated).items():
        key, unit = meaning(heading)
        grid.append(Column(key, np.full(rows, str(fact.value), object), origins, unit, constant=True))
        value = f"{fact.value:.9g}" if isinstance(fact.value, float) else fact.value
        known_from.setdefault(fact.whence, []).append(f"{key} is {value} {unit}".strip())
    remarks += [f"{' and '.join(facts)}, from {whence}" for whence, facts in known_from.items()]
    return Grid(name, grid, origins), ("qubit", *(meaning(group)[0] for group in recording.groups), *swept)


def _sources(recording: Recording, options: Options, stated: set[str]) -> dict[str, tuple[str, str]]:
    """For each column, the name of its array and any unit that the user gave."""
    guesses = _standard_names(recording.arrays) if recording.is_plain else recording.columns
    guessed = {meaning(heading)[0]: (source, "") for heading, source in guesses.items()}
    own: dict[str, tuple[str, str]] = {}
    for heading, source in options.columns.items():
        key, unit = meaning(heading)
        is_for_others = options.several and key in guessed and not _has(recording, source)
        own |= {} if is_for_others else {key: (source, unit)}
    forms = set(filter(_is_measured, own))
    # Another outcome voids what was guessed of the outcome, but for the other half of a pair.
    keeps_outcomes = recording.is_plain or all(key in PARTS and key in guessed for key in forms)
    taken = {source for source, _ in own.values()}

    def holds(key: str, source: str) -> bool:
        is_rival_form = _is_measured(key) and bool(forms - set(guessed))
        is_void = is_outcome(key) and (is_rival_form or not keeps_outcomes)
        return key not in stated and source not in taken and not is_void

    return {key: guess for key, guess in guessed.items() if holds(key, guess[0])} | own


def _is_measured(key: str) -> bool:
    """Whether a column is an outcome itself, and not its error or its shots."""
    return is_outcome(key) and key not in ("sigma", "shots")


def _has(recording: Recording, source: str) -> bool:
    try:
        return select(recording.arrays, source) is not None
    except InputError:
        return False


def _standard_names(arrays: Mapping[str, Array]) -> dict[str, str]:
    """The arrays that alone bear a standard column's name. Half of a pair does not count."""
    keys = [meaning(leaf(name))[0] for name in arrays]
    found = {key: name for key, name in zip(keys, arrays) if keys.count(key) == 1}
    has_real_outcome = any(key in found for key in ("signal", "ones", "p0", "p1", "counts", "photons"))
    pair = next((pair for pair in PAIRS if set(pair) <= found.keys()), ())
    kept = ("qubit", "curve", *(() if has_real_outcome else pair))
    return {key: name for key, name in found.items() if key in kept or recognise(key)[0]}


def _check_enough(recording: Recording, keys: set[str]) -> None:
    missing = {} if "time" in keys else {"time [ns]": "NAME"}
    has_outcome = any(map(_is_measured, keys))
    # Plain arrays with a time alone may be a plan.
    if not has_outcome and (missing or not recording.is_plain):
        missing["signal"] = "NAME"
    if missing:
        what = " or ".join({"time [ns]": "the delay", "signal": "the outcome"}[key] for key in missing)
        raise (InputError if "time" in keys else NoDecayError)(
            f"it does not say which array is {what}. "
            f"{listing(recording.arrays)} Pass {option('columns', missing)}; two quadratures are i and q."
        )


def _has_unit(key: str, units: Mapping[str, str]) -> bool:
    """A signal's unit does not matter, since each file has a scale of its own."""
    return key in (*DURATIONS, *TURNS) or units.get(key) == "%"


def _unit(key: str, source: str, given: str, array: Array, remarks: list[str]) -> str:
    """The user's unit, or else the file's."""
    in_name = split_unit(leaf(source))[1]
    own = array.unit or (in_name if key not in DURATIONS or is_time_unit(in_name) else "")
    if key not in _EXAMPLE_UNITS:
        return given or own
    hint = option("columns", {f"{key} [{_EXAMPLE_UNITS[key]}]": source})
    if key in DURATIONS and own and not given and not is_time_unit(own):
        raise NoDecayError(f"{source!r} is in {own!r}, which is not a time. If that is wrong, pass {hint}.")
    if not (given or own) and array.values.dtype.kind in "iuf":
        raise InputError(f"it does not state the unit of {source!r}. Pass it, as in {hint}.")
    if given and own and given != own:
        remarks.append(f"{source!r} is taken to be in {given}, though the file says {own}")
    return given or own


def _facts(
    recording: Recording, given: Mapping[str, object], columns: Mapping[str, np.ndarray], stated: set[str]
) -> dict[str, Fact]:
    """What the file says of the columns that nothing else gives."""
    taken = {*stated, *columns} | ({"sequence"} if "pulses" in (*stated, *columns) else set())
    taken |= set() if columns.keys() & {"ones", "p0", "p1"} else {"shots"}
    facts = {heading: fact for heading, fact in recording.constants.items() if meaning(heading)[0] not in taken}
    if "sequence" not in taken and "sequence" not in facts:
        raise NoDecayError(
            "neither it nor its name says which sequence was played. Pass it, as in "
            f"{option('constants', {'sequence': 'ramsey'})}; others are t1, echo, cpmg and xy8."
        )
    counts = [str(value) for heading, value in given.items() if meaning(heading)[0] == "n_pulses"]
    counts += list(map(str, columns.get("n_pulses", ())))
    if "sequence" in facts and facts["sequence"].value == "echo" and set(counts) - {"1", "1.0"}:
        facts["sequence"] = Fact("cpmg", "the count of pulses")
    return facts
