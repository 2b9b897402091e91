"""Pulse profiles: functions of unit area on [0, 1]."""

import functools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import erf

from bayesqns.errors import InputError, unknown

SHAPES = ("square", "gaussian", "slepian")


@dataclass(frozen=True)
class Shape:
    """A pulse's profile over its own width.

    `parameter` is sigma / width for "gaussian", and the time-half-bandwidth product NW for "slepian". A "samples"
    shape is the cubic spline through evenly spaced `samples`, both ends included.
    """

    name: str = "square"
    parameter: float = 0.0
    samples: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        if self.name == "samples":
            if len(self.samples) < 2 or not np.isfinite(self.samples).all():
                raise InputError("a sampled pulse shape needs at least two samples, all finite.")
            if abs(np.trapezoid(self.samples)) <= 1e-9 * np.abs(self.samples).sum():
                raise InputError("the samples of the pulse shape have no area, so they cannot be scaled to an angle.")
        elif self.name not in SHAPES:
            raise unknown("pulse shape", self.name, SHAPES)
        elif self.name == "gaussian" and not 0.004 <= self.parameter < np.inf:
            raise InputError("a gaussian pulse needs a pulse_sigma of at least 0.4% of its pulse_width.")
        elif self.name == "slepian" and not 0 < self.parameter <= 32:
            raise InputError("a slepian pulse needs a time-half-bandwidth product above 0 and at most 32.")

    @classmethod
    def from_samples(cls, samples: Iterable[float]) -> "Shape":
        """The shape through evenly spaced samples of any scale."""
        return cls("samples", samples=tuple(float(s) for s in samples))

    def height(self, x: np.ndarray) -> np.ndarray:
        """The profile h(x)."""
        if self.name == "square":
            return np.ones_like(x)
        if self.name == "gaussian":
            scale = np.sqrt(2) * self.parameter
            return np.exp(-(((x - 0.5) / scale) ** 2)) / (np.sqrt(np.pi) * scale * erf(0.5 / scale))
        return self._area(x, 1) / self._area(1.0)

    def area(self, x: np.ndarray) -> np.ndarray:
        """The integral of h from 0 to x: the paper's psi."""
        if self.name == "square":
            return x
        if self.name == "gaussian":
            scale = np.sqrt(2) * self.parameter
            return 0.5 + 0.5 * erf((x - 0.5) / scale) / erf(0.5 / scale)
        return self._area(x) / self._area(1.0)

    @functools.cached_property
    def peak(self) -> float:
        """The largest abs(h)."""
        return float(np.abs(self.height(np.linspace(0, 1, 1025))).max())

    @property
    def smooth_parts(self) -> int:
        """Into how many equal parts the pulse must be cut for the profile to be smooth on each."""
        return max(len(self.samples) - 1, 1)

    @functools.cached_property
    def _area(self) -> Any:
        from scipy.interpolate import CubicSpline

        if self.name == "samples":
            return CubicSpline(np.linspace(0, 1, len(self.samples)), self.samples).antiderivative()
        return _prolate(self.parameter)


def _prolate(half_bandwidth: float) -> Any:
    """The running integral (and its derivatives) of the zeroth prolate function, from its Legendre eigenproblem."""
    n = np.arange(int(4 * half_bandwidth) + 40)
    step = np.diag(n[1:] / np.sqrt(4.0 * n[1:] ** 2 - 1), 1)
    position = step + step.T
    vectors = np.linalg.eigh(np.diag(n * (n + 1.0)) + (np.pi * half_bandwidth) ** 2 * position @ position)[1]
    integral = np.polynomial.Legendre(vectors[:, 0] * np.sqrt(n + 0.5), domain=[0, 1]).integ(lbnd=0)
    return lambda x, order=0: integral.deriv(order)(x)
