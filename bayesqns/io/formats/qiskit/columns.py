"""Arrays with a value for each row, and those that stand in for what a run does not say."""

from collections.abc import Sequence

import numpy as np

from bayesqns.errors import InputError
from bayesqns.io.formats.contents import Array, check_bytes
from bayesqns.io.formats.qiskit.outcomes import Counted, Outcome
from bayesqns.io.formats.recording import Recording

# About the memory that a row takes while it is gathered.
_ROW_BYTES = 1000


def check_rows(count: int) -> None:
    """Refuse more rows than the limit on size allows, before they are gathered."""
    check_bytes(count * _ROW_BYTES)


def column(values: Sequence, unit: str = "") -> Array:
    """The array of these values, one for each row."""
    return Array.of(values, ("row",), unit=unit)


def wanting(message: str, kind: type[InputError] = InputError) -> Array:
    """A column that the run lacks. It refuses with the `message`, unless the user's columns or constants replace it."""

    def refuse() -> np.ndarray:
        raise kind(message)

    return Array((1,), 8, refuse)


def refused(error: InputError) -> Recording:
    """A recording that raises the `error`, whatever constants the user gives."""
    arrays = dict.fromkeys(("time", "ones"), wanting(str(error), type(error)))
    return Recording("qiskit", arrays, {name: name for name in arrays})


def outcome_arrays(outcomes: Sequence[Outcome]) -> dict[str, Array]:
    """`ones` and `shots`; or the `signal` as [row, shot], with NaN where a row has fewer shots."""
    counted = [outcome for outcome in outcomes if isinstance(outcome, Counted)]
    if len(counted) == len(outcomes):
        ones, shots = zip(*counted)
        return {"ones": column(ones), "shots": column(shots)}
    if counted:
        raise InputError("it holds both counts and IQ points. Save each kind in a file of its own.")
    most_shots = max(map(len, outcomes))
    check_bytes(len(outcomes) * most_shots * np.dtype(complex).itemsize)
    signals = np.full((len(outcomes), most_shots), np.nan, complex)
    for row, outcome in zip(signals, outcomes):
        row[: len(outcome)] = outcome
    return {"signal": Array.of(signals, ("row", "shot"))}
