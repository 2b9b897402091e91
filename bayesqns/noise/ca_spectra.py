"""Priors on the control-adapted spectra themselves.

A prior on the entries one by one would mostly draw spectra that no bath has. So each draw is a correlation function
that is positive semidefinite by construction, from a family that reaches all the spectra the frame can have.
"""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from bayesqns import frames
from bayesqns.control.shapes import Shape
from bayesqns.control.table import Table
from bayesqns.control.toggling import CONTROL
from bayesqns.control.trace import Trace
from bayesqns.errors import InputError, unknown
from bayesqns.noise import tilted
from bayesqns.noise.base import FrameLayout, Noise
from bayesqns.noise.histories import Histories
from bayesqns.overlaps.lag_panels import LagPanels, lag_edges
from bayesqns.overlaps.linear import Basis, Combination, Products, Span
from bayesqns.parameters.groups import setting
from bayesqns.parameters.priors import LogNormalVector, Prior
from bayesqns.units import TIME, to_si

FRAMES = ("window", "walsh", "pulse")
MAX_ELEMENTS = 128

# Radians over the frame's duration between neighbouring lines of a stationary bath.
_LINE_SPACING = 0.6
_SMOOTH_LINES = 4.5
# The logarithms of a covariance's eigenvalues reach about twice this far from their mean.
_SPREAD = 3.0
_SQUARINGS = 6


class Covariance(Prior):
    """Re M + Im M for M = scale exp(H), where H is a Gaussian Hermitian matrix that favours no basis.

    The eigenvalues of M then spread over decades, so a bath of a few modes is as plausible as one of full rank. A
    Wishart prior would push it away from the edge of the cone, and a Cholesky factor would wrap it round a ring.
    """

    scale: float
    order: int = eqx.field(static=True)
    complex: bool = eqx.field(static=True)

    @property
    def size(self) -> int:
        return self.order**2 if self.complex else self.order * (self.order + 1) // 2

    def __call__(self, u: jax.Array) -> jax.Array:
        n = self.order
        if self.complex:
            square = u.reshape(n, n)
            real, imaginary = (square + square.T) / 2, (square - square.T) / 2
            hermitian = jnp.block([[real, -imaginary], [imaginary, real]])
        else:
            lower = jnp.zeros((n, n)).at[np.tril_indices(n)].set(u)
            hermitian = real = lower + lower.T - jnp.diag(jnp.diag(lower))
        # A second-order step of the exponential is positive whatever H is, and so are its squares.
        step = hermitian * _SPREAD / np.sqrt(n) / 2**_SQUARINGS
        matrix = jnp.eye(len(step)) + step + step @ step / 2
        for _ in range(_SQUARINGS):
            matrix = matrix @ matrix
        level = self.scale * jnp.exp(2.0 * jnp.trace(real) / np.sqrt(n))
        return level * (matrix[:n, :n] + matrix[n:, :n] if self.complex else matrix)


class CASpectra(Noise):
    """The CA-spectra of a frame over `duration`, by default the longest time in the data.

    A pulse frame takes its `shape` and `fill` from the data's pulses. Where the bath is `stationary`, `values` are the
    variances of a comb of lines; otherwise they are the Hermitian matrix M of C on an
    orthonormal basis of the frame, stored as Re M + Im M. An `order` of 3 or 4 frees the spectra up to that order too,
    through the `tilt` of the amplitudes' distribution.
    """

    kind = "ca_spectra"
    frame: str = setting("window")
    windows: int = setting(0)
    harmonics: int = setting(2)
    stationary: bool = setting(False)
    quantum: bool = setting(False)
    order: int = setting(2)
    duration: Any = setting(None)
    shape: Shape | None = setting(None)
    fill: float | None = setting(None)
    values: Any = eqx.field(default=None, kw_only=True, metadata={"array": True})
    tilt: Any = eqx.field(default=None, kw_only=True, metadata={"array": True})

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.frame not in FRAMES:
            raise InputError(f"frame: {unknown('frame', self.frame, FRAMES)}")
        for key, kind in (("windows", int), ("harmonics", int), ("stationary", bool), ("quantum", bool)):
            if type(getattr(self, key)) is not kind or (kind is int and getattr(self, key) < 1):
                raise InputError(f"{key}: write {'a whole number above 0' if kind is int else 'true or false'}.")
        per_window = 2 * self.harmonics + 1 if self.frame == "pulse" and self.couples != CONTROL else 1
        if self.windows * per_window > MAX_ELEMENTS:
            raise InputError(
                f"windows: the frame would have {self.windows * per_window} elements, and the limit is {MAX_ELEMENTS}."
            )
        if self.quantum and self.couples == CONTROL:
            raise InputError("quantum: control noise is classical. Leave quantum out.")
        if self.order not in (2, 3, 4):
            raise InputError(f"order: {self.order!r} is not possible. Write 2, 3 or 4.")
        if self.order > 2 and (self.quantum or self.stationary or self.windows * per_window > tilted.MAX_ELEMENTS):
            raise InputError(
                f"order: above 2 the frame may have at most {tilted.MAX_ELEMENTS} elements, and neither quantum nor "
                "stationary may be set."
            )
        if self.duration is not None:
            object.__setattr__(self, "duration", to_si(self.duration, TIME))
        self._frame(1.0 if self.duration is None else self.duration)

    @property
    def is_quantum(self) -> bool:
        return self.quantum

    @property
    def is_gaussian(self) -> bool:
        return self.order == 2

    def amplitudes(self) -> tuple[jax.Array, jax.Array]:
        """Above order 2: the values [point, n] of the bath on the orthonormal basis, and their probabilities."""
        return tilted.distribution(self.values, self.tilt, self.order)

    @property
    def cumulant_order(self) -> int:
        return self.order

    def higher_cumulants(self, windows: int, time: Any) -> tuple[Any, Any]:
        if self.is_gaussian:
            return 0.0, 0.0
        values, probabilities = self.amplitudes()
        third, fourth = (
            probabilities @ math.prod(values[:, index] for index in tilted.index_sets(len(self.values), order).T)
            for order in (3, 4)
        )
        return third, fourth - tilted.pairings(self.values)

    def sample(self, histories: Histories, covariance: np.ndarray) -> np.ndarray:
        if self.is_gaussian:
            return histories.gaussian(covariance)
        values, probabilities = map(np.asarray, self.amplitudes())
        return self.orthonormal()(histories.middles / self.duration) @ values[histories.choices(probabilities)].T

    @property
    def layout(self) -> FrameLayout:
        return FrameLayout(self.frame, self.windows, self.duration)

    def amplitude_basis(self) -> Trace | None:
        return None if self.stationary else self.orthonormal()

    def is_stationary(self, duration: float) -> bool:
        return self.stationary

    def C(self, t1: Any, t2: Any) -> jax.Array:
        """The correlation function of a bath that is not stationary, at times that JAX does not trace."""
        functions = self.orthonormal()
        first, second = (functions(np.asarray(t) / self.duration) for t in (t1, t2))
        matrix = (self.values + self.values.T + 1j * (self.values - self.values.T)) / 2
        return ((first @ (matrix if self.quantum else matrix.real)) * second).sum(axis=-1)

    def resolved(self, table: Table) -> Self:
        duration = self.duration or float(table.times.max())
        if self.frame != "pulse" or self.fill is not None:
            return dataclasses.replace(self, duration=duration)
        pulses = {
            (sequence.shape.name, round(sequence.shape.parameter, 9), sequence.shape.samples, round(width, 9))
            for sequence, rows in table.by_sequence()
            for width in np.unique(np.outer(table.times[rows], np.unique(sequence.widths))) * self.windows / duration
            if width
        }
        if len(pulses) != 1 or max(p[3] for p in pulses) > 1 + 1e-6:
            raise InputError(
                "frame: a pulse frame needs finite pulses of one width and shape that fit in a window. For "
                'instantaneous pulses write frame = "window"; otherwise check windows.'
            )
        [(*shape, fill)] = pulses
        return dataclasses.replace(self, duration=duration, shape=Shape(*shape), fill=min(float(fill), 1.0))  # type: ignore[arg-type]

    def _frame(self, duration: float) -> frames.Frame:
        if self.frame != "pulse":
            return getattr(frames, self.frame)(self.windows, duration)
        couples = CONTROL if self.couples == CONTROL else "z"
        return frames.pulse(self.windows, duration, self.harmonics, self.shape, self.fill or 1.0, couples)

    def as_frame(self) -> frames.Frame:
        """The frame itself."""
        return self._frame(self.duration)

    def orthonormal(self) -> Trace:
        """A basis of the frame's span that does not depend on how a linear algebra library picks singular vectors."""
        elements = self.as_frame().elements
        triangle = np.linalg.qr(elements.isometric(), mode="r")
        return elements @ np.linalg.inv(triangle * np.sign(np.diag(triangle))[:, None])

    def lines(self) -> np.ndarray:
        """The frequencies in a stationary bath's comb. The frame cannot tell faster noise from these."""
        turns = np.pi * self.windows
        if self.frame != "pulse" or self.couples == CONTROL:
            # One or two windows have that many spectra, which as many lines reach.
            few = self.windows < 3 and not self.quantum
            comb = np.linspace(0, turns, self.windows if few else 1 + int(np.ceil(turns / _LINE_SPACING)))
        else:
            fastest = turns * (1 + 1.5 * (self.shape or Shape()).peak / (self.fill or 1.0))
            comb = np.arange(0, min(fastest, 8 * turns), _LINE_SPACING)
            comb = np.r_[comb, np.exp(np.arange(np.log(comb[-1]), np.log(3 * fastest), 0.15))[1:]]
        return (np.r_[comb, -comb[1:]] if self.quantum else comb) / self.duration

    def spectrum_of_draws(self, draws: Mapping[str, np.ndarray], w: np.ndarray) -> np.ndarray | None:
        is_comb = self.stationary and self.windows > 1
        return self.comb_spectrum(draws.get("values", [self.values]), w) if is_comb else None

    def comb_spectrum(self, values: Any, w: np.ndarray) -> np.ndarray:
        """S(w) [draw, w] for draws of a stationary bath's `values`, each line spread as far as its neighbours."""
        order = np.argsort(self.lines())
        lines = self.lines()[order]
        widths = np.gradient(lines) / (2 if self.quantum else np.where(lines, 1, 2))
        return np.array([np.interp(w, lines, np.pi * row[order] / widths, right=0) for row in values])

    def priors(self) -> dict[str, Prior]:
        if self.values is not None:
            return super().priors()
        typical = 0.02 if self.couples == CONTROL else 0.5 / self.duration
        if not self.stationary:
            size = len(self.as_frame())
            higher = {} if self.is_gaussian else {"tilt": tilted.Tilt.of(size, self.order)}
            return super().priors() | {"values": Covariance(typical**2 / 100, size, self.quantum)} | higher
        turns = self.lines() * self.duration
        x = np.log(1 + (turns / np.pi) ** 2) / 2
        x -= np.median(x) / 2
        # Log variances swing widely, so that a few peaks may carry all the noise, but smoothly. Lines that were
        # independent would trade their variances along curved ridges that no chain could follow.
        place = np.sign(turns) * np.searchsorted(np.unique(np.abs(turns)), np.abs(turns)) / _SMOOTH_LINES
        swings = np.exp(-0.5 * np.subtract.outer(place, place) ** 2)
        if not self.quantum:
            swings += np.exp(-0.5 * np.add.outer(place, place) ** 2)
        swings = np.eye(len(x)) / 2 if len(x) < 3 else swings / np.sqrt(np.outer(np.diag(swings), np.diag(swings)))
        covariance = 3.0**2 + np.outer(x, x) + 5.0**2 * swings + 0.05**2 * np.eye(len(x))
        return super().priors() | {"values": LogNormalVector.of(np.log(typical**2 / len(x) / 100) - x, covariance)}

    def basis(self, span: Span) -> Basis:
        if not self.stationary:
            functions = self.orthonormal()
            return Products(functions.edges, functions.coefficients, self.duration)
        lines = self.lines()
        panels = LagPanels(lag_edges(span.longest, bandwidth=lines.max()), lines.max(), self.quantum)
        phases = np.outer(panels.lags, lines)
        waves = np.vstack([np.cos(phases), -np.sin(phases)][: 1 + self.quantum])
        return Combination((panels,), (waves,))

    def coefficients(self, basis: Any) -> jax.Array:
        return jnp.ravel(self.values)
