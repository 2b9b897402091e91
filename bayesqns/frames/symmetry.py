"""Which CA-spectra of a frame are independent, whatever the noise."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bayesqns.control.trace import Trace, merge_edges
from bayesqns.errors import InputError
from bayesqns.frames.frame import Frame
from bayesqns.overlaps.lag_panels import LagPanels
from bayesqns.overlaps.linear import OverlapRequest

MAX_ELEMENTS = 64


@dataclass(frozen=True)
class Symmetries:
    """The linear relations among the classical CA-spectra S[n, m] of a frame.

    Attributes:
        free: [k, n, m]. Every S is a combination of these.
        relations: [k, n, m]. sum_nm relations[k, n, m] S[n, m] is zero for every k.
    """

    free: np.ndarray
    relations: np.ndarray

    @property
    def rank(self) -> int:
        """How many numbers determine all the spectra."""
        return len(self.free)


def symmetries(frame: Frame, stationary: bool = True, tolerance: float = 1e-12) -> Symmetries:
    """Find the linear relations among a real frame's CA-spectra,

        S[n, m] = integral over t1 > t2 of phi_n(t1) phi_m(t2) C(t1, t2).

    S is linear in C. For kernels C_k that stand for all real C, or all `stationary` ones, the matrix with the columns
    S(C_k) has the possible spectra as its range. The relations are the R with sum_nm R[n, m] S[n, m] = 0 for every
    column. Singular values below `tolerance` times the largest count as zero.

    This is the kernel analysis of the paper's appendix "Symmetry analysis for control-adapted spectra", with that
    matrix computed numerically.
    """
    elements = frame.elements
    n = len(frame)
    if np.iscomplexobj(elements.coefficients) or n > MAX_ELEMENTS:
        raise InputError(f"the symmetry analysis takes a real frame of at most {MAX_ELEMENTS} elements.")
    spectra = _stationary_spectra(elements) if stationary else _general_spectra(elements)
    # With fewer kernels than spectra, only the full decomposition has all the relations.
    has_few_kernels = spectra.shape[1] < n * n
    left, values, _ = np.linalg.svd(spectra, full_matrices=has_few_kernels)
    rank = np.count_nonzero(values > tolerance * values[0])
    vectors = left.T.reshape(-1, n, n)
    return Symmetries(free=vectors[:rank], relations=vectors[rank:])


def _stationary_spectra(elements: Trace) -> np.ndarray:
    """The spectra [(n, m), k] of kernels that are local in lag, on panels between the lags at which edges meet."""
    edge_distances = np.abs(np.subtract.outer(elements.edges, elements.edges))
    panel_edges = merge_edges([edge_distances.ravel()])
    # Kernels that are polynomials on each panel must be integrated exactly within a pulse: ask for nodes to spare.
    panels = LagPanels(panel_edges, bandwidth=3 * elements.terms / elements.lengths.max())
    count = elements.size**2
    every_entry = sparse.eye_array(count, dtype=complex).tocsr()
    request = OverlapRequest(elements, durations=np.ones(1), maps=every_entry, indices=np.arange(count)[None])
    return panels.weights(request)[0]


def _general_spectra(elements: Trace) -> np.ndarray:
    """The spectra [(n, m), k] of kernels that are concentrated at points k of the triangle t1 > t2."""
    # Twice as many points as a segment has elements, and a few more, tell those elements apart.
    points = 2 * elements.size // elements.segments + 4
    x = (elements.edges[:-1, None] + elements.lengths[:, None] * (np.arange(points) + 0.5) / points).ravel()
    later, earlier = np.tril_indices(len(x), -1)
    values = elements(x)
    return (values[later, :, None] * values[earlier, None]).reshape(len(later), -1).T
