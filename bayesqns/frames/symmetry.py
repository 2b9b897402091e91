"""Which CA-spectra of a frame are independent, whatever the noise."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bayesqns.control.trace import Trace, merge_edges
from bayesqns.errors import InputError
from bayesqns.frames.frame import Frame
from bayesqns.overlaps.lag_panels import LagPanels
from bayesqns.overlaps.linear import Request

MAX_ELEMENTS = 64


@dataclass(frozen=True)
class Symmetries:
    """The classical CA-spectra S[n, m] are a combination of `free[k]`, and sum(relations[k] * S) is zero for all k."""

    free: np.ndarray
    relations: np.ndarray

    @property
    def rank(self) -> int:
        """How many numbers determine all the spectra."""
        return len(self.free)


def symmetries(frame: Frame, stationary: bool = True, tolerance: float = 1e-12) -> Symmetries:
    """Find the linear relations among a real frame's CA-spectra, as the null space of the map from kernels to them."""
    elements, n = frame.elements, len(frame)
    if np.iscomplexobj(elements.coefficients) or n > MAX_ELEMENTS:
        raise InputError(f"the symmetry analysis takes a real frame of at most {MAX_ELEMENTS} elements.")
    responses = _stationary_responses(elements) if stationary else _general_responses(elements)
    left, values, _ = np.linalg.svd(responses, full_matrices=responses.shape[1] < n * n)
    rank = int((values > tolerance * values[0]).sum())
    vectors = left.T.reshape(-1, n, n)
    return Symmetries(vectors[:rank], vectors[rank:])


def _stationary_responses(elements: Trace) -> np.ndarray:
    """The spectra [(n, m), k] of kernels that are local in lag, on panels between the lags at which edges meet."""
    meetings = merge_edges([np.abs(np.subtract.outer(elements.edges, elements.edges)).ravel()])
    edges = np.interp(np.arange(0, len(meetings) - 0.9, 0.5), np.arange(len(meetings)), meetings)
    count = elements.size**2
    request = Request(elements, np.ones(1), sparse.eye_array(count, dtype=complex).tocsr(), np.arange(count)[None])
    # Kernels that are polynomials on each panel must be integrated exactly within a pulse: ask for nodes to spare.
    panels = LagPanels(edges[::2], bandwidth=3 * elements.terms / elements.lengths.max())
    return panels.weights(request)[0]


def _general_responses(elements: Trace) -> np.ndarray:
    """The spectra [(n, m), k] of kernels that are concentrated at points k of the triangle t1 > t2."""
    count = 2 * elements.size // len(elements.lengths) + 4
    x = (elements.edges[:-1, None] + elements.lengths[:, None] * (np.arange(count) + 0.5) / count).ravel()
    later, earlier = np.tril_indices(len(x), -1)
    values = elements(x)
    return (values[later, :, None] * values[earlier, None]).reshape(len(later), -1).T
