"""The frames that come with the package. Durations are seconds, or text such as "10 us"."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from bayesqns.control.sequence import Sequence, walsh_signs
from bayesqns.control.shapes import Shape
from bayesqns.control.toggling import CONTROL
from bayesqns.control.trace import Trace
from bayesqns.errors import InputError
from bayesqns.frames.frame import Frame, coupled_matrix
from bayesqns.units import TIME, to_si

MAX_WINDOWS = 1024


def window(windows: int, duration: float | str) -> Frame:
    """The indicators of equal windows. They hold exactly any instantaneous pulses at the windows' edges."""
    elements = repeated(Trace(np.array([0.0, 1.0]), np.ones((1, 1, 1))), windows)
    return Frame(elements, _seconds(duration), elements)


def walsh(windows: int, duration: float | str) -> Frame:
    """The Walsh functions in sequency order. They span the same as `window`."""
    indicators = window(windows, duration)
    if windows & (windows - 1):
        raise InputError(f"a walsh frame needs a power of two as its windows, not {windows}. Use the window frame.")
    signs = np.array([walsh_signs(n, windows) for n in range(windows)])
    return Frame(indicators.elements @ signs.T, indicators.duration, indicators.family)


def pulse(
    windows: int,
    duration: float | str,
    harmonics: int = 2,
    shape: Shape | None = None,
    fill: float = 1.0,
    couples: str = "z",
) -> Frame:
    """The frame adapted to one pulse of up to 360 degrees in the middle of each window, taking up `fill` of it.

    In each window it has 1, then cos(2 pi k psi / harmonics) for k = 1 to `harmonics`, then the sines, where psi is
    the pulse's running area. For `couples="control"` it has the profile itself.
    """
    profile, seconds = shape or Shape(), _seconds(duration)
    if not 1 <= harmonics <= 8 or not 0 < fill <= 1:
        raise InputError(f"harmonics must be 1 to 8 and fill above 0 and up to 1, but they are {harmonics} and {fill}.")
    if couples == CONTROL:
        heights = Trace.fit(profile.height, profile.smooth_parts)
        elements = repeated(_centred(heights, fill, 0.0, 0.0), windows) @ (np.eye(windows) * windows / fill / seconds)
        return Frame(elements, seconds, elements)

    def waves(angles: np.ndarray) -> Trace:
        def values(x: np.ndarray) -> np.ndarray:
            phases = np.outer(profile.area(x), angles)
            return np.c_[np.ones_like(x), np.cos(phases), np.sin(phases)]

        return _centred(Trace.fit(values, profile.smooth_parts), fill, *values(np.array([0.0, 1.0])))

    elements = repeated(waves(2 * np.pi * np.arange(1, harmonics + 1) / harmonics), windows)
    return Frame(elements, seconds, waves(np.linspace(0, 2 * np.pi, 101)).scaled(1 / windows))


def fourier(harmonics: int, duration: float | str) -> Frame:
    """exp(-i w_n t) with w_n = 2 pi n / duration, for n from -harmonics to harmonics."""
    _check_count(2 * harmonics + 1)
    n = np.arange(-harmonics, harmonics + 1)
    return Frame(Trace.fit(lambda x: np.exp(-2j * np.pi * np.outer(x, n))), _seconds(duration))


def gabor(windows: int, harmonics: int, duration: float | str, spread: float = 0.5) -> Frame:
    """A Gaussian on each window, `spread` windows wide, times exp(-i pi n t / window) for abs(n) <= harmonics."""
    _check_count(windows * (2 * harmonics + 1))
    n = np.arange(-harmonics, harmonics + 1)

    def values(x: np.ndarray) -> np.ndarray:
        envelopes = np.exp(-0.5 * ((x[:, None] * windows - np.arange(windows) - 0.5) / spread) ** 2)
        return envelopes[:, :, None] * np.exp(-1j * np.pi * windows * np.outer(x, n))[:, None]

    return Frame(Trace.fit(values, windows), _seconds(duration))


def from_functions(
    functions: Iterable[Callable[[np.ndarray], Any]], duration: float | str, breaks: Iterable[float] = ()
) -> Frame:
    """A frame of your own functions of time in seconds. They must be smooth but at the times in `breaks`."""
    seconds, functions = _seconds(duration), list(functions)
    _check_count(len(functions))
    edges = np.unique(np.clip([0.0, *(b / seconds for b in breaks), 1.0], 0, 1))

    def part(start: float, end: float) -> Trace:
        def values(x: np.ndarray) -> np.ndarray:
            t = seconds * (start + (end - start) * np.clip(x, 1e-13, 1 - 1e-13))
            return np.stack([np.broadcast_to(f(t), t.shape) for f in functions], axis=1)

        return Trace.fit(values)

    return Frame(_joined([part(*ends) for ends in zip(edges[:-1], edges[1:])], edges), seconds)


def from_sequences(sequences: Iterable[Sequence], duration: float | str, couples: str = "z") -> Frame:
    """The frame whose elements are the non-zero control matrix elements of the given sequences."""
    matrices = [coupled_matrix(sequence, couples) for sequence in sequences]
    _check_count(sum(len(y.active) for y in matrices))
    stacked = Trace.stack(y[y.active] for y in matrices)
    elements = Trace(stacked.edges, stacked.coefficients * _seconds(duration) ** stacked.power)
    return Frame(elements, _seconds(duration), elements)


def _seconds(duration: float | str) -> float:
    seconds = to_si(duration, TIME)
    if seconds <= 0:
        raise InputError(f"a frame's duration must be positive, not {duration!r}.")
    return seconds


def _check_count(count: int) -> None:
    if not 1 <= count <= MAX_WINDOWS:
        raise InputError(f"a frame takes from 1 to {MAX_WINDOWS} windows or functions, not {count}.")


def _joined(parts: list[Trace], edges: np.ndarray) -> Trace:
    """The parts one after another, each squeezed between two of the edges."""
    terms = max(part.terms for part in parts)
    starts = [start + length * part.edges[:-1] for part, start, length in zip(parts, edges, np.diff(edges))]
    padded = [np.pad(part.coefficients, ((0, 0), (0, terms - part.terms), (0, 0))) for part in parts]
    return Trace(np.r_[np.concatenate(starts), edges[-1]], np.concatenate(padded))


def _centred(trace: Trace, fill: float, before: Any, after: Any) -> Trace:
    """The trace in the middle `fill` of [0, 1], between two constants."""
    if fill > 1 - 1e-9:
        return trace
    first, last = (Trace(np.array([0.0, 1.0]), np.broadcast_to(v, (1, 1, trace.size))) for v in (before, after))
    return _joined([first, trace, last], np.array([0, 1 - fill, 1 + fill, 2]) / 2)


def repeated(trace: Trace, windows: int) -> Trace:
    """A copy of the components in each window, zero in the others."""
    _check_count(windows)
    _check_count(windows * trace.size)
    parts = [trace @ np.eye(trace.size, windows * trace.size, w * trace.size) for w in range(windows)]
    return _joined(parts, np.linspace(0, 1, windows + 1))
