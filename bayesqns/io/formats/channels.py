"""The roles of the axes and the channels of a general-purpose sweep."""

import numpy as np

from bayesqns.io.formats.contents import Array, check_bytes
from bayesqns.io.formats.names import counts_repeats, is_delay, qubit_in
from bayesqns.units import is_time_unit

_ANGLES = ("deg", "degree", "degrees", "°", "rad")


def axis_columns(arrays: dict[str, Array], titles: dict[str, str]) -> tuple[dict[str, str], tuple[str, ...]]:
    """The columns for the swept arrays, which have these `titles`; and those of them that part experiments."""
    swept = {key: title for key, title in titles.items() if not counts_repeats(title)}
    delay = _delay(arrays, swept)
    labels = {title or key: key for key, title in swept.items() if key != delay}
    columns = {"time": delay, **labels} if delay else labels
    return columns, tuple(labels)


def _delay(arrays: dict[str, Array], titles: dict[str, str]) -> str | None:
    """The swept array that is the delay: by its unit and its title, else its unit, else its title if it has no unit."""
    in_time_units = [key for key in titles if is_time_unit(arrays[key].unit)]
    by_unit_and_title = [key for key in in_time_units if is_delay(titles[key])]
    by_title = [key for key in titles if is_delay(titles[key]) and not arrays[key].unit]
    candidates = by_unit_and_title or in_time_units or by_title
    return candidates[0] if candidates else None


def outcome_columns(arrays: dict[str, Array], titles: dict[str, str]) -> dict[str, str]:
    """The columns for the measured arrays; none if there are too many to tell.

    Channels that are called after several qubits are stacked along a new axis, and added to `arrays`.
    """
    channels = [key for key in titles if not is_time_unit(arrays[key].unit)]
    channels_by_qubit: dict[str, list[str]] = {}
    for key in channels:
        channels_by_qubit.setdefault(qubit_in(titles[key]) or "", []).append(key)
    if len(channels_by_qubit) < 2 or "" in channels_by_qubit:
        return _roles(arrays, channels)

    roles_by_qubit = [_roles(arrays, keys) for keys in channels_by_qubit.values()]
    first_roles = roles_by_qubit[0]
    have_same_roles = all(roles.keys() == first_roles.keys() for roles in roles_by_qubit)
    have_same_shape = len({arrays[key].shape for key in channels}) == 1
    if not (have_same_roles and have_same_shape):
        return {}

    check_bytes(sum(arrays[key].bytes for key in channels))
    arrays["qubits"] = Array.of(list(channels_by_qubit), ("qubit",))
    columns = {}
    for role, first_key in first_roles.items():
        stack = np.array([arrays[roles[role]].values for roles in roles_by_qubit])
        name = f"{role} of each qubit"
        arrays[name] = Array.of(stack, ("qubit", *arrays[first_key].dims), unit=arrays[first_key].unit)
        columns[role] = name
    columns["qubit"] = "qubits"
    return columns


def _roles(arrays: dict[str, Array], keys: list[str]) -> dict[str, str]:
    """The columns for one qubit's channels: a signal, a magnitude and a phase, or two quadratures; else none."""
    if len(keys) == 1:
        return {"signal": keys[0]}
    if len(keys) != 2:
        return {}
    first_key, second_key = keys
    first = arrays[first_key]
    second = arrays[second_key]
    if second.unit.lower() in _ANGLES:
        return {"magnitude": first_key, "phase": second_key}
    if first.unit.lower() in _ANGLES:
        return {"magnitude": second_key, "phase": first_key}
    are_copies = np.array_equal(first.values, second.values, equal_nan=first.values.dtype.kind in "fc")
    if are_copies:
        return {"signal": first_key}
    are_real = not np.iscomplexobj(first.values) and not np.iscomplexobj(second.values)
    return {"i": first_key, "q": second_key} if are_real and first.unit == second.unit else {}
