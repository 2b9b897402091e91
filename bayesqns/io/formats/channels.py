"""The roles of the axes and the channels of a general-purpose sweep."""

import numpy as np

from bayesqns.io.formats.contents import Array, check_bytes
from bayesqns.io.formats.names import counts_repeats, is_delay, qubit_in
from bayesqns.units import is_time_unit

_ANGLES = ("deg", "degree", "degrees", "°", "rad")


def axis_columns(arrays: dict[str, Array], titles: dict[str, str]) -> tuple[dict[str, str], tuple[str, ...]]:
    """The columns for the swept arrays, which have these `titles`; and those of them that part experiments."""
    swept = [key for key, title in titles.items() if not counts_repeats(title)]
    timed = [key for key in swept if is_time_unit(arrays[key].unit)]
    delay = next(iter([key for key in timed if is_delay(titles[key])] or timed), None)
    delay = delay or next((key for key in swept if is_delay(titles[key]) and not arrays[key].unit), None)
    labels = {titles[key] or key: key for key in swept if key != delay}
    return ({"time": delay} if delay else {}) | labels, tuple(labels)


def outcome_columns(arrays: dict[str, Array], titles: dict[str, str]) -> dict[str, str]:
    """The columns for the measured arrays; none if there are too many to tell.

    Channels that are called after several qubits are stacked along a new axis, and added to `arrays`.
    """
    keys = [key for key in titles if not is_time_unit(arrays[key].unit)]
    qubits = {key: qubit_in(titles[key]) for key in keys}
    names = list(dict.fromkeys(qubits.values()))
    if len(names) < 2 or None in names:
        return _roles(arrays, keys)
    roles = [_roles(arrays, [key for key in keys if qubits[key] == name]) for name in names]
    if any(own.keys() != roles[0].keys() for own in roles) or len({arrays[key].shape for key in keys}) > 1:
        return {}
    check_bytes(sum(arrays[key].bytes for key in keys))
    arrays["qubits"] = Array.of(names, ("qubit",))
    for role, key in roles[0].items():
        stack = np.array([arrays[own[role]].values for own in roles])
        arrays[f"{role} of each qubit"] = Array.of(stack, ("qubit", *arrays[key].dims), unit=arrays[key].unit)
    return {role: f"{role} of each qubit" for role in roles[0]} | {"qubit": "qubits"}


def _roles(arrays: dict[str, Array], keys: list[str]) -> dict[str, str]:
    if len(keys) != 2:
        return {"signal": keys[0]} if len(keys) == 1 else {}
    first, second = (arrays[key] for key in keys)
    if second.unit.lower() in _ANGLES:
        return {"magnitude": keys[0], "phase": keys[1]}
    if first.unit.lower() in _ANGLES:
        return {"magnitude": keys[1], "phase": keys[0]}
    if np.array_equal(first.values, second.values, equal_nan=first.values.dtype.kind in "fc"):
        return {"signal": keys[0]}
    are_real = not np.iscomplexobj(first.values) and not np.iscomplexobj(second.values)
    return {"i": keys[0], "q": keys[1]} if are_real and first.unit == second.unit else {}
