"""A frame, its canonical dual, and filter functions in both pictures."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesqns.control.sequence import Sequence
from bayesqns.control.toggling import CONTROL, control_matrix
from bayesqns.control.trace import Trace
from bayesqns.errors import InputError

_RANK_TOLERANCE = 1e-9


def coupled_matrix(sequence: Sequence, couples: str) -> Trace:
    """The control matrix y_u for a coupling given as text."""
    return control_matrix(sequence, CONTROL if couples == CONTROL else sequence.basis.operator(couples))


@dataclass(frozen=True, eq=False)
class Frame:
    """Functions phi_n on [0, duration], with the inner product (f, g) = integral of f conj(g) dt.

    They need not be independent or orthogonal. `family` holds, where it is known, samples of all the control matrix
    elements that the frame is meant for.
    """

    elements: Trace
    duration: float
    family: Trace | None = None

    def __len__(self) -> int:
        return self.elements.size

    def __call__(self, t: Any) -> np.ndarray:
        """The values [..., n] at times t in seconds."""
        return self.elements(np.asarray(t) / self.duration)

    @functools.cached_property
    def _spectrum(self) -> tuple[np.ndarray, np.ndarray]:
        """Singular values and right vectors of the elements. The Gram matrix would square their condition number."""
        _, values, right = np.linalg.svd(self.elements.isometric(), full_matrices=False)
        if not values[0] > 0:
            raise InputError("every function of the frame is zero. Give it at least one that is not.")
        kept = values > _RANK_TOLERANCE * values[0]
        return values[kept], right[kept]

    @functools.cached_property
    def orthonormal(self) -> Trace:
        """An orthonormal basis of the frame's span, in fractions of the duration."""
        values, right = self._spectrum
        return self.elements @ (right.conj().T / values)

    def bounds(self) -> tuple[float, float]:
        """The best A and B with A |f|^2 <= sum_n |(f, phi_n)|^2 <= B |f|^2 for all f in the span."""
        values, _ = self._spectrum
        return float(self.duration * values[-1] ** 2), float(self.duration * values[0] ** 2)

    def dual(self) -> "Frame":
        """The canonical dual frame."""
        values, right = self._spectrum
        return Frame(self.orthonormal @ (right / values[:, None] / self.duration), self.duration)

    def coefficients(self, function: Callable[[np.ndarray], Any]) -> np.ndarray:
        """(f, dual_n): the smallest coefficients whose sum over the frame is the projection of a smooth f(t)."""
        return self._analyse(Trace.fit(lambda x: function(x * self.duration)))[0]

    def reconstruct(self, coefficients: np.ndarray, t: Any) -> np.ndarray:
        """sum_n coefficients[..., n] phi_n(t), as [..., t]."""
        return np.asarray(coefficients) @ self(t).T

    def filter_function(self, sequence: Sequence, couples: str = "z", time: float | None = None) -> np.ndarray:
        """The control-adapted filter function F[u, n] = (y_u, dual_n), for u = x, y, z (or each Pauli word).

        With the CA-spectra S, the overlap integrals are I = F S F^T. The sequence lasts `time`, by default the frame's.
        """
        return self._analyse(self._played(sequence, couples, time))

    def standard_filter_function(self, sequence: Sequence, couples: str = "z", time: float | None = None) -> np.ndarray:
        """The standard picture's F[u, v, n, m]: y_u conj(dual_n)(t1) y_v conj(dual_m)(t2) integrated over t1 > t2.

        With the standard spectra S, the overlap integrals are I[u, v] = sum_nm F[u, v, n, m] S[n, m].
        """
        y, dual = self._played(sequence, couples, time), self.dual().elements
        ordered = y.times(Trace(dual.edges, dual.coefficients.conj())).ordered() * self.duration**2
        return ordered.reshape(y.size, len(self), y.size, len(self)).transpose(0, 2, 1, 3)

    def tolerance(self, sequence: Sequence | None = None, couples: str = "z", time: float | None = None) -> float:
        """The largest L2 distance, in sqrt(seconds), from an element of a control matrix to the frame's span.

        That is the epsilon of the finite-size frame condition: for one sequence, or without one, for all the
        control that the frame was built for.
        """
        y = self.family if sequence is None else self._played(sequence, couples, time)
        if y is None:
            raise InputError("this frame was not built for a family of pulses. Pass the sequence to measure it with.")
        return float(np.sqrt(self.duration) * self._distances(y)[0].max())

    def missed(self, sequence: Sequence, couples: str = "z", time: float | None = None) -> float:
        """The part of a control matrix that the frame does not hold, as a fraction of its L2 norm."""
        distances, norms = self._distances(self._played(sequence, couples, time))
        return float(np.linalg.norm(distances) / np.linalg.norm(norms)) if norms.any() else 0.0

    def _played(self, sequence: Sequence, couples: str, time: float | None) -> Trace:
        """y_u in SI units, as a function of the fraction of the frame's duration."""
        y = coupled_matrix(sequence, couples)[1:]
        time = self.duration if time is None else time
        return Trace(y.edges * time / self.duration, y.coefficients * time**y.power)

    def _analyse(self, y: Trace) -> np.ndarray:
        columns = Trace.stack([y, self.dual().elements]).isometric()
        return self.duration * columns[:, : y.size].T @ columns[:, y.size :].conj()

    def _distances(self, y: Trace) -> tuple[np.ndarray, np.ndarray]:
        own, basis = np.split(Trace.stack([y, self.orthonormal]).isometric(), [y.size], axis=1)
        residual = own - basis @ (basis.conj().T @ own)
        return np.linalg.norm(residual, axis=0), np.linalg.norm(own, axis=0)
