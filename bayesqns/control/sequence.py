"""A sequence of pulses, in fractions of the time from preparation to measurement."""

import functools
from dataclasses import dataclass, field

import numpy as np

from bayesqns.control.pauli import PauliBasis, pauli_basis
from bayesqns.control.shapes import Shape
from bayesqns.errors import InputError, unknown

MAX_PULSES = 20_000
MAX_TURNS = 20_000
NAMES = ("ramsey", "echo", "cpmg", "xy", "xy4", "xy8", "udd", "walsh")
# The axes of XY8. The sequence "xy" follows them for any count of pulses.
_XY8 = [1, 2, 1, 2, 2, 1, 2, 1]

# Times typed to ten digits may make pulses that touch overlap by this fraction of the time.
_SLACK = 1e-9


@dataclass(frozen=True, eq=False)
class Sequence:
    """Pulses in time order. `centres` and `widths` are fractions of the time; a width of 0 is instantaneous.

    `rotations[j]` is the angle in radians times the axis, in the Pauli basis: pulse j is exp(-i rotations[j] . P / 2).
    Finite pulses with the same centre and width play together if they commute.
    """

    centres: np.ndarray
    widths: np.ndarray
    rotations: np.ndarray
    shape: Shape = field(default_factory=Shape)

    def __post_init__(self) -> None:
        check_pulse_count(len(self.centres))
        if not all(np.isfinite(a).all() for a in (self.centres, self.widths, self.rotations)):
            raise InputError("a pulse has an angle, centre or width that is not a finite number.")
        if np.abs(self.rotations).max(initial=0) > 2 * np.pi * MAX_TURNS:
            raise InputError(f"a pulse turns the qubit more than {MAX_TURNS} times, which is the limit.")
        if (self.widths < 0).any():
            raise InputError("the pulse width is negative. Give a positive one, or none for instantaneous pulses.")
        order = np.argsort(self.centres, kind="stable")
        for name in ("centres", "widths", "rotations"):
            object.__setattr__(self, name, np.asarray(getattr(self, name), float)[order])
        self._merge_simultaneous()
        starts, ends = self.centres - self.widths / 2, self.centres + self.widths / 2
        for j in np.flatnonzero((starts < -_SLACK) | (ends > 1 + _SLACK))[:1]:
            raise InputError(
                f"pulse {j + 1} runs from {starts[j]:.6g} to {ends[j]:.6g} of the time, so it lies outside it. "
                "Centres are fractions from 0 to 1, and the time includes the pulses."
            )
        for j in np.flatnonzero(starts[1:] < ends[:-1] - _SLACK)[:1]:
            raise InputError(
                f"pulses {j + 1} and {j + 2} overlap (centres {self.centres[j]:.6g} and {self.centres[j + 1]:.6g} of "
                "the time). Check the pulse width and its unit; the time includes the pulses."
            )

    def _merge_simultaneous(self) -> None:
        same = (np.diff(self.centres) == 0) & (np.diff(self.widths) == 0) & (self.widths[1:] > 0)
        if self.basis.qubits == 1 or not same.any():
            return
        rotations, keep = self.rotations.copy(), np.ones(len(self), bool)
        for j in np.flatnonzero(same):
            first, second = self.basis.matrix(rotations[j : j + 2])
            if np.allclose(first @ second, second @ first):
                rotations[j + 1] += rotations[j]
                keep[j] = False
        for name, values in (("centres", self.centres), ("widths", self.widths), ("rotations", rotations)):
            object.__setattr__(self, name, values[keep])

    def __len__(self) -> int:
        return len(self.centres)

    @property
    def basis(self) -> PauliBasis:
        """The Pauli basis that the rotations are written in."""
        return pauli_basis(self.rotations.shape[1].bit_length() // 2)

    @property
    def instantaneous(self) -> bool:
        """Whether no pulse takes time."""
        return not self.widths[self.rotations.any(axis=1)].any()

    def rotations_between(self, edges: np.ndarray) -> np.ndarray:
        """The integral of the drive [step, u] between ascending fractions of the time."""
        driven = self.rotations.any(axis=1)
        if not self.widths[driven].all():
            raise InputError("an instantaneous pulse has no waveform. Give the pulses a width.")
        total = np.zeros((len(edges) - 1, self.basis.size))
        for centre, width, rotation in zip(self.centres[driven], self.widths[driven], self.rotations[driven]):
            # Rounding must not leak a pulse into the idle beside it.
            x = np.clip((edges - centre) / width + 0.5, 0, 1)
            total += np.outer(np.diff(self.shape.area(np.where(np.minimum(x, 1 - x) < 1e-9, x.round(), x))), rotation)
        return total

    @functools.cached_property
    def key(self) -> tuple:
        """Equal for equal sequences, and hashable."""
        return self.centres.tobytes(), self.widths.tobytes(), self.rotations.tobytes(), self.shape

    @functools.cached_property
    def unitaries(self) -> np.ndarray:
        """What each pulse does without noise."""
        return self.basis.unitary(self.rotations)

    @functools.cached_property
    def ideal(self) -> np.ndarray:
        """The Pauli transfer matrix of all the pulses, without noise."""
        return self.basis.transfer(running_product(self.unitaries)[-1])


def running_product(matrices: np.ndarray) -> np.ndarray:
    """[1, M0, M1 M0, M2 M1 M0, ...], in a logarithmic number of array operations."""
    identity = np.broadcast_to(np.eye(matrices.shape[-1]), (1, *matrices.shape[1:]))
    products = np.concatenate([identity, matrices])
    shift = 1
    while shift < len(products):
        products[shift:] = products[shift:] @ products[:-shift]
        shift *= 2
    return products


def check_pulse_count(count: float) -> None:
    """Refuse a count of pulses beyond the limit, before anything is allocated for it."""
    if count > MAX_PULSES:
        raise InputError(f"{count:.0f} pulses in one sequence is above the limit of {MAX_PULSES}.")


def named(name: str, n_pulses: int | None = None, width: float = 0.0, shape: Shape | None = None) -> Sequence:
    """One of `NAMES`, of pi pulses whose `width` is a fraction of the time. For "walsh", `n_pulses` is the sequency."""
    if name not in NAMES:
        raise unknown("sequence", name, NAMES)
    implied = {"ramsey": 0, "echo": 1}.get(name)
    if implied is not None and n_pulses not in (None, implied):
        raise InputError(f"{name} has {implied} pulse(s), but n_pulses is {n_pulses}. For more pulses write cpmg.")
    count = implied if n_pulses is None else n_pulses
    if count is None or count < 0:
        raise InputError(f"{name} needs n_pulses, a whole number that is not negative.")
    check_pulse_count(count)
    axes = {"xy4": _XY8[:4], "xy8": _XY8, "xy": _XY8}.get(name, [1])
    if count % len(axes) and name != "xy":
        raise InputError(
            f"{name} needs a multiple of {len(axes)} pulses, but n_pulses is {count}. It counts pulses, not blocks: "
            f"{count} blocks are {count * len(axes)} pulses."
        )
    k = np.arange(count)
    if name == "udd":
        centres = np.sin(np.pi * (k + 1) / (2 * count + 2)) ** 2
    elif name == "walsh":
        signs = walsh_signs(count, 1 << int(count).bit_length())
        centres = (np.flatnonzero(np.diff(signs)) + 1) / len(signs)
    else:
        centres = (k + 0.5) / max(count, 1)
    rotations = np.pi * np.eye(4)[np.resize(axes, count)]
    return Sequence(centres, np.full(count, float(width)), rotations, shape or Shape())


def walsh_signs(sequency: int, windows: int) -> np.ndarray:
    """The Walsh function with `sequency` sign changes, on `windows` equal windows (a power of two)."""
    bits = windows.bit_length() - 1
    row = int(format(sequency ^ (sequency >> 1), f"0{max(bits, 1)}b")[::-1], 2)
    return 1.0 - 2.0 * (np.bitwise_count(np.arange(windows) & row) % 2)
