"""Pulse profiles: functions of unit area on [0, 1]."""

import functools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.polynomial import Legendre
from scipy.special import erf

from bayesqns.errors import InputError, unknown

if TYPE_CHECKING:
    from scipy.interpolate import PPoly

SHAPES = ("square", "gaussian", "slepian")

_MIN_GAUSSIAN_SIGMA = 0.004
_MAX_HALF_BANDWIDTH = 32
# Samples whose area is below this fraction of their magnitudes have none.
_MIN_AREA = 1e-9
# The profile is searched for its peak at this many points.
_PEAK_POINTS = 1025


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
            if abs(np.trapezoid(self.samples)) <= _MIN_AREA * np.abs(self.samples).sum():
                raise InputError("the samples of the pulse shape have no area, so they cannot be scaled to an angle.")
        elif self.name not in SHAPES:
            raise unknown("pulse shape", self.name, SHAPES)
        elif self.name == "gaussian" and not _MIN_GAUSSIAN_SIGMA <= self.parameter < np.inf:
            raise InputError("a gaussian pulse needs a pulse_sigma of at least 0.4% of its pulse_width.")
        elif self.name == "slepian" and not 0 < self.parameter <= _MAX_HALF_BANDWIDTH:
            raise InputError("a slepian pulse needs a time-half-bandwidth product above 0 and at most 32.")

    @classmethod
    def from_samples(cls, samples: Iterable[float]) -> "Shape":
        """The shape through evenly spaced samples of any scale."""
        return cls("samples", samples=tuple(float(s) for s in samples))

    def height(self, x: np.ndarray) -> np.ndarray:
        """The profile h(x), of unit area. A gaussian one is proportional to exp(-(x - 1/2)^2 / (2 parameter^2))."""
        if self.name == "square":
            return np.ones_like(x)
        if self.name == "gaussian":
            scale = np.sqrt(2) * self.parameter
            return np.exp(-(((x - 0.5) / scale) ** 2)) / (np.sqrt(np.pi) * scale * erf(0.5 / scale))
        integral = self._unscaled_area
        heights = integral.deriv()(x) if isinstance(integral, Legendre) else integral(x, nu=1)
        return heights / integral(1.0)

    def area(self, x: np.ndarray) -> np.ndarray:
        """The integral of h from 0 to x, which the paper's section "The multiqubit model system" calls psi."""
        if self.name == "square":
            return x
        if self.name == "gaussian":
            scale = np.sqrt(2) * self.parameter
            return 0.5 + 0.5 * erf((x - 0.5) / scale) / erf(0.5 / scale)
        return self._unscaled_area(x) / self._unscaled_area(1.0)

    @functools.cached_property
    def peak(self) -> float:
        """The largest abs(h)."""
        return float(np.abs(self.height(np.linspace(0, 1, _PEAK_POINTS))).max())

    @property
    def smooth_parts(self) -> int:
        """Into how many equal parts the pulse must be cut for the profile to be smooth on each."""
        return max(len(self.samples) - 1, 1)

    @functools.cached_property
    def _unscaled_area(self) -> "PPoly | Legendre":
        """The running integral of a sampled or slepian profile, at any scale."""
        from scipy.interpolate import CubicSpline

        if self.name == "samples":
            return CubicSpline(np.linspace(0, 1, len(self.samples)), self.samples).antiderivative()
        return _prolate(self.parameter).integ(lbnd=0)


def _prolate(half_bandwidth: float) -> Legendre:
    """The zeroth prolate spheroidal function, on [0, 1].

    It is the lowest eigenfunction of -d/dx (1 - x^2) d/dx + (pi NW x)^2 on [-1, 1]. In the basis of the normalised
    Legendre polynomials, the first term is n (n + 1), and x couples n - 1 to n by n / sqrt(4 n^2 - 1).
    """
    n = np.arange(int(4 * half_bandwidth) + 40)
    upper_diagonal = np.diag(n[1:] / np.sqrt(4.0 * n[1:] ** 2 - 1), 1)
    x = upper_diagonal + upper_diagonal.T
    operator = np.diag(n * (n + 1.0)) + (np.pi * half_bandwidth) ** 2 * x @ x
    lowest = np.linalg.eigh(operator).eigenvectors[:, 0]
    return Legendre(lowest * np.sqrt(n + 0.5), domain=[0, 1])
