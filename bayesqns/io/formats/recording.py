"""What a program's file says of a measurement."""

from dataclasses import dataclass, field
from typing import NamedTuple

from bayesqns.io.formats.contents import Array

# A column of +1 and -1, by which each row's virtual detuning is multiplied.
DETUNING_SIGN = "detuning sign"


class Fact(NamedTuple):
    """The `value` of a column in every row, and `whence` it is known."""

    value: object
    whence: str


@dataclass(frozen=True)
class Recording:
    """A file's arrays, and the guesses about them that a user's `columns` and `constants` may override.

    Attributes:
        columns: For a standard heading, or a label's, the name of its array.
        groups: The labels, besides the qubit, whose values are separate experiments.
        calibrations: Whether the last rows of a sweep are calibrations: "never", "maybe" or "usually".
        states_time: Whether the delay is known to be the total time.
        has_repeats: Whether rows with the same settings are repeats of one measurement.
        is_plain: Whether no known program wrote it, so that arrays with standard names are taken at their word.
    """

    format: str
    arrays: dict[str, Array]
    columns: dict[str, str] = field(default_factory=dict)
    constants: dict[str, Fact] = field(default_factory=dict)
    groups: tuple[str, ...] = ()
    calibrations: str = "never"
    states_time: bool = True
    has_repeats: bool = True
    is_plain: bool = False
    notes: tuple[str, ...] = ()
