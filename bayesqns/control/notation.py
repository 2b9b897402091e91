"""The text of the `pulses`, `prepare` and `measure` columns, read and written."""

import functools
import re

import numpy as np

from bayesqns.control.pauli import PauliBasis, pauli_basis
from bayesqns.control.sequence import Sequence, check_pulse_count
from bayesqns.control.shapes import Shape
from bayesqns.errors import InputError

_PULSE = re.compile(r"([^:@~]+):([^:@~]+)@([^:@~]+)(?:~([^:@~]+))?")
_STATE = re.compile(r"([-+]?)([xyz])|([xyz])([-+])")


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
    axis = axis / np.abs(axis).max()
    return axis / np.linalg.norm(axis)


def parse_rotation(text: str, basis: PauliBasis) -> np.ndarray:
    """`AXIS:DEGREES` as the angle in radians times the axis."""
    axis, _, degrees = text.partition(":")
    return parse_axis(axis, basis) * np.radians(_number(degrees, text)) + 0.0


def parse_pulses(text: str, basis: PauliBasis, width: float = 0.0, shape: Shape | None = None) -> Sequence:
    """Words `AXIS:DEGREES@CENTRE`, or `none`. A word may end in `~WIDTH`; widths are fractions of the time."""
    centres, widths, rotations = pulse_arrays(text, basis)
    return Sequence(centres, np.where(np.isnan(widths), width, widths), rotations, shape or Shape())


def pulse_arrays(text: str, basis: PauliBasis) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The centres, widths (NaN where a word gives none) and rotations in a `pulses` text, as written."""
    check_pulse_count(text.count("@"))
    words = [] if text.strip().lower() == "none" else text.lower().split()
    check_pulse_count(len(words))
    centres, widths, rotations = np.zeros(len(words)), np.zeros(len(words)), np.zeros((len(words), basis.size))
    rotation = functools.cache(lambda word: parse_rotation(word, basis))
    for j, word in enumerate(words):
        match = _PULSE.fullmatch(word)
        if not match:
            raise InputError(f"cannot read the pulse {word!r}. Write AXIS:DEGREES@CENTRE, such as x:180@0.5, or none.")
        rotations[j] = rotation(f"{match[1]}:{match[2]}")
        centres[j] = _number(match[3], word)
        widths[j] = _number(match[4], word) if match[4] else np.nan
    return centres, widths, rotations


def parse_samples(text: str) -> list[float]:
    """The numbers of a sampled pulse profile, separated by spaces."""
    return [_number(word, "pulse_samples") for word in text.split()]


def standard_pulses(text: str) -> str:
    """The same pulses in lower case and with no sign in front, which a spreadsheet would take for a formula."""
    text = " ".join(text.lower().replace("−", "-").split())
    match = re.match(r"([-+])([\w.][^:@ ]*):([-+]?)(?=[\d.])", text)
    if not match:
        return text
    if match[1] == "+":
        return text[1:]
    if "/" in match[2]:
        first, *rest = match[2].split("/")
        axis = "/".join([first, *(c[1:] if c[:1] == "-" else "-" + c.removeprefix("+") for c in rest)])
    else:
        axis = re.sub(r"(?<!e)[-+]", lambda sign: "+" if sign[0] == "-" else "-", match[2])
    return f"{axis}:{'' if match[3] == '-' else '-'}{text[match.end() :]}"


def standard_axes(text: str) -> str:
    """A `prepare` or `measure` text with its signs trailing and its plus signs left out: `+X -z` is `x z-`."""
    words = text.lower().replace("−", "-").split()
    matches = [re.fullmatch(r"([-+]?)([ixyz]+)|([ixyz]+)([-+])", word) for word in words]
    return " ".join((m[2] or m[3]) + "-" * ("-" in m[0]) if m else word for word, m in zip(words, matches))


def format_pulses(sequence: Sequence, with_widths: bool = False, digits: int = 12) -> str:
    """The text that `parse_pulses` reads back as this sequence."""
    words = []
    for centre, width, rotation in zip(sequence.centres, sequence.widths, sequence.rotations):
        angle = float(np.linalg.norm(rotation))
        axis = np.round(rotation / angle, digits) + 0.0 if angle else np.eye(len(rotation))[1]
        word = f"{_format_axis(axis, sequence.basis)}:{round(np.degrees(angle), digits - 2):.12g}@{centre:.15g}"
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
    word = text.strip().lower()
    observable = parse_axis(word[-1] + word[:-1] if re.fullmatch(r"[ixyz]+[-+]", word) else word, basis)
    if basis.qubits > 1 and sorted(np.abs(observable[observable != 0])) != [1]:
        raise InputError(f"measure {text!r} has more outcomes than +1 and -1. Write one Pauli word, such as xi.")
    return observable


def survival_observable(sequence: Sequence, state: np.ndarray) -> np.ndarray:
    """The default measurement: +1 in the state that the ideal pulses end in, -1 in any state orthogonal to it."""
    observable = 2 * (sequence.ideal @ state) / sequence.basis.dimension
    observable[0] -= 1
    return np.where(np.abs(observable) > 1e-13, observable, 0.0)


def bits_observable(word: str, bits: str, basis: PauliBasis) -> np.ndarray:
    """The observable that is -1 when each qubit, measured along its letter of `word`, gives its digit of `bits`."""
    word = word.strip().lower()
    if not re.fullmatch(f"[xyz]{{{basis.qubits}}}", word) or not re.fullmatch(f"[01]{{{basis.qubits}}}", bits):
        raise InputError(
            f"joint counts need one of x, y, z in measure and one digit in bits for each of {basis.qubits} qubit(s), "
            f"but they are {word!r} and {bits!r}."
        )
    state = parse_state(" ".join(letter + "+-"[int(bit)] for letter, bit in zip(word, bits)), basis)
    return np.eye(basis.size)[0] - 2 * state / basis.dimension


def _one_state(word: str) -> np.ndarray:
    if match := _STATE.fullmatch(word):
        word = (match[1] or match[4] or "") + (match[2] or match[3])
    elif "/" not in word:
        raise InputError(f"cannot read the state {word!r}. Write x, y or z, with a sign before or after, such as z-.")
    return np.eye(4)[0] + parse_axis(word, pauli_basis(1))


def _format_axis(axis: np.ndarray, basis: PauliBasis) -> str:
    used = np.flatnonzero(axis)
    if len(used) == 1 and axis[used[0]] > 0:
        return basis.words[used[0]]
    if basis.qubits == 1:
        return "/".join(f"{c:.12g}" for c in axis[1:])
    return "".join(f"{axis[u]:+.12g}*{basis.words[u]}" for u in used).removeprefix("+")


def _number(text: str, context: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = np.nan
    if not np.isfinite(value):
        raise InputError(f"cannot read {text!r} in {context!r} as a number. Use a point for decimals.")
    return value
