"""The text of the `pulses`, `prepare` and `measure` columns, read and written."""

import functools
import re
from typing import NamedTuple

import numpy as np

from bayesqns.control.pauli import PauliBasis, pauli_basis, without_rounding_errors
from bayesqns.control.sequence import Sequence, check_pulse_count
from bayesqns.control.shapes import Shape
from bayesqns.errors import InputError

_FIELD = r"[^:@~]+"
_PULSE = re.compile(rf"(?P<rotation>{_FIELD}:{_FIELD})@(?P<centre>{_FIELD})(?:~(?P<width>{_FIELD}))?")
# The start of a pulse whose axis has a sign in front, up to the first digit of its angle.
_SIGNED_PULSE = re.compile(r"(?P<sign>[-+])(?P<axis>[\w.][^:@ ]*):(?P<angle_sign>[-+]?)(?=[\d.])")
# A sign that is not that of an exponent, as in 1e-3.
_TERM_SIGN = re.compile(r"(?<!e)[-+]")
_STATE = re.compile(r"[-+]?[xyz]|[xyz][-+]")
_SIGNED_WORD = re.compile(r"[-+]?[ixyz]+|[ixyz]+[-+]")
_OPPOSITE_SIGN = {"+": "-", "-": "+"}
_SIGN_OF_BIT = {"0": "+", "1": "-"}


class PulseArrays(NamedTuple):
    """Pulses in the order written. `widths` are NaN where a word gives none, and `rotations` are [pulse, u]."""

    centres: np.ndarray
    widths: np.ndarray
    rotations: np.ndarray


def parse_axis(text: str, basis: PauliBasis) -> np.ndarray:
    """An axis: `x`, `-y` or `nx/ny/nz`, normalised; for several qubits a sum of Pauli words, as written."""
    if "/" not in text:
        axis = basis.operator(text)
    elif basis.qubits == 1 and text.count("/") == 2:
        axis = np.array([0.0, *(_number(part, text) for part in text.split("/"))])
    else:
        raise InputError(f"cannot read the axis {text!r}. Write x, -y or nx/ny/nz; for several qubits, a Pauli word.")
    if not axis.any():
        raise InputError(f"the axis {text!r} has no length. Give it a direction.")
    if basis.qubits > 1:
        return axis
    # Scaled first, so that the squares in the norm neither overflow nor vanish.
    axis = axis / np.abs(axis).max()
    return axis / np.linalg.norm(axis)


def parse_rotation(text: str, basis: PauliBasis) -> np.ndarray:
    """`AXIS:DEGREES` as the angle in radians times the axis."""
    axis, _, degrees = text.partition(":")
    return parse_axis(axis, basis) * np.radians(_number(degrees, text)) + 0.0  # No -0.0.


def parse_pulses(text: str, basis: PauliBasis, width: float = 0.0, shape: Shape | None = None) -> Sequence:
    """Words `AXIS:DEGREES@CENTRE`, or `none`. A word may end in `~WIDTH`; widths are fractions of the time."""
    centres, widths, rotations = pulse_arrays(text, basis)
    return Sequence(centres, np.where(np.isnan(widths), width, widths), rotations, shape or Shape())


def pulse_arrays(text: str, basis: PauliBasis) -> PulseArrays:
    """The numbers in a `pulses` text."""
    check_pulse_count(text.count("@"))
    words = [] if text.strip().lower() == "none" else text.lower().split()
    check_pulse_count(len(words))
    centres = np.zeros(len(words))
    widths = np.full(len(words), np.nan)
    rotations = np.zeros((len(words), basis.size))
    # A long sequence repeats a few rotations.
    cached_rotation = functools.cache(parse_rotation)
    for j, word in enumerate(words):
        match = _PULSE.fullmatch(word)
        if not match:
            raise InputError(f"cannot read the pulse {word!r}. Write AXIS:DEGREES@CENTRE, such as x:180@0.5, or none.")
        rotations[j] = cached_rotation(match["rotation"], basis)
        centres[j] = _number(match["centre"], word)
        if match["width"]:
            widths[j] = _number(match["width"], word)
    return PulseArrays(centres, widths, rotations)


def parse_samples(text: str) -> list[float]:
    """The numbers of a sampled pulse profile, separated by spaces."""
    return [_number(word, "pulse_samples") for word in text.split()]


def standard_pulses(text: str) -> str:
    """The same pulses in lower case and with no sign in front, which a spreadsheet would take for a formula.

    A first pulse about a negative axis becomes the opposite angle about the opposite axis: `-x:90` is `x:-90`.
    """
    text = " ".join(_lower_case_words(text))
    match = _SIGNED_PULSE.match(text)
    if not match:
        return text
    if match["sign"] == "+":
        return text.removeprefix("+")
    axis = _later_signs_flipped(match["axis"])
    angle_sign = "" if match["angle_sign"] == "-" else "-"
    return f"{axis}:{angle_sign}{text[match.end() :]}"


def standard_axes(text: str) -> str:
    """A `prepare` or `measure` text with its signs trailing and its plus signs left out: `+X -z` is `x z-`."""
    return " ".join(_with_trailing_sign(word) for word in _lower_case_words(text))


def format_pulses(sequence: Sequence, with_widths: bool = False, digits: int = 12) -> str:
    """The text that `parse_pulses` reads back as this sequence."""
    words = []
    for centre, width, rotation in zip(sequence.centres, sequence.widths, sequence.rotations):
        word = f"{_format_rotation(rotation, sequence.basis, digits)}@{centre:.15g}"
        words.append(f"{word}~{width:.15g}" if with_widths else word)
    return " ".join(words) or "none"


def parse_state(text: str, basis: PauliBasis) -> np.ndarray:
    """A product state, one word for each qubit: `+x`, `x`, `z-`, or a direction `nx/ny/nz`."""
    words = text.lower().split()
    if len(words) != basis.qubits:
        raise InputError(f"prepare {text!r} names {len(words)} qubit(s), not {basis.qubits}. Write one state for each.")
    return functools.reduce(np.kron, [_one_state(word) for word in words])


def parse_observable(text: str, basis: PauliBasis) -> np.ndarray:
    """What is measured: an axis (a sign may lead or trail), or one Pauli word."""
    observable = parse_axis(_with_leading_sign(text.strip().lower()), basis)
    is_one_word = np.abs(observable[observable != 0]).tolist() == [1]
    if basis.qubits > 1 and not is_one_word:
        raise InputError(f"measure {text!r} has more outcomes than +1 and -1. Write one Pauli word, such as xi.")
    return observable


def survival_observable(sequence: Sequence, state: np.ndarray) -> np.ndarray:
    """The default measurement, 2 rho - 1: +1 in the state rho that the ideal pulses end in, -1 in any orthogonal."""
    observable = 2 * (sequence.ideal @ state) / sequence.basis.dimension
    observable[0] -= 1
    return without_rounding_errors(observable)


def bits_observable(word: str, bits: str, basis: PauliBasis) -> np.ndarray:
    """The observable that is -1 when each qubit, measured along its letter of `word`, gives its digit of `bits`."""
    word = word.strip().lower()
    has_valid_axes = len(word) == basis.qubits and set(word) <= set("xyz")
    has_valid_bits = len(bits) == basis.qubits and set(bits) <= set("01")
    if not (has_valid_axes and has_valid_bits):
        raise InputError(
            f"joint counts need one of x, y, z in measure and one digit in bits for each of {basis.qubits} qubit(s), "
            f"but they are {word!r} and {bits!r}."
        )
    state = parse_state(" ".join(letter + _SIGN_OF_BIT[bit] for letter, bit in zip(word, bits)), basis)
    identity = np.eye(basis.size)[0]
    return identity - 2 * state / basis.dimension


def _one_state(word: str) -> np.ndarray:
    """The expectation values of 1, x, y and z."""
    if not _STATE.fullmatch(word) and "/" not in word:
        raise InputError(f"cannot read the state {word!r}. Write x, y or z, with a sign before or after, such as z-.")
    return np.eye(4)[0] + parse_axis(_with_leading_sign(word), pauli_basis(1))


def _lower_case_words(text: str) -> list[str]:
    """The words of a text, with a typographic minus sign made plain."""
    return text.lower().replace("−", "-").split()


def _with_leading_sign(word: str) -> str:
    """`z-` as `-z`. What is not a Pauli word is left as it is."""
    has_trailing_sign = _SIGNED_WORD.fullmatch(word) and word.endswith(("+", "-"))
    return word[-1] + word[:-1] if has_trailing_sign else word


def _with_trailing_sign(word: str) -> str:
    """`-z` as `z-`, and `+z` as `z`. What is not a Pauli word is left as it is."""
    if not _SIGNED_WORD.fullmatch(word):
        return word
    letters = word.strip("+-")
    return f"{letters}-" if "-" in word else letters


def _later_signs_flipped(axis: str) -> str:
    """An axis with all its components negated but the first."""
    if "/" not in axis:
        return _TERM_SIGN.sub(lambda sign: _OPPOSITE_SIGN[sign.group()], axis)
    first, *later = axis.split("/")
    return "/".join([first, *map(_negated, later)])


def _negated(number: str) -> str:
    return number.removeprefix("-") if number.startswith("-") else "-" + number.removeprefix("+")


def _format_rotation(rotation: np.ndarray, basis: PauliBasis, digits: int) -> str:
    """`AXIS:DEGREES`. A rotation of no angle is given the first axis of the basis."""
    angle = float(np.linalg.norm(rotation))
    direction = rotation / angle if angle else np.eye(len(rotation))[1]
    axis = np.round(direction, digits) + 0.0  # No -0.0.
    degrees = round(np.degrees(angle), digits - 2)
    return f"{_format_axis(axis, basis)}:{degrees:.12g}"


def _format_axis(axis: np.ndarray, basis: PauliBasis) -> str:
    """A Pauli word if the axis is one; else `nx/ny/nz`, or for several qubits a sum of words."""
    used = np.flatnonzero(axis)
    if len(used) == 1 and axis[used[0]] > 0:
        return basis.words[used[0]]
    if basis.qubits == 1:
        return "/".join(f"{component:.12g}" for component in axis[1:])
    return "".join(f"{axis[u]:+.12g}*{basis.words[u]}" for u in used).removeprefix("+")


def _number(text: str, context: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = np.nan
    if not np.isfinite(value):
        raise InputError(f"cannot read {text!r} in {context!r} as a number. Use a point for decimals.")
    return value
