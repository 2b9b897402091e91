"""The data as a linear map of the CA-spectra: the paper's direct inversion, and what a posterior leaves undetermined.

Spectra here are those of each frame's orthonormal basis, scaled to be decay exponents, so that they can be compared.
"""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from scipy import linalg, sparse

from bayesqns.control.table import Table
from bayesqns.control.toggling import CONTROL
from bayesqns.control.trace import Trace
from bayesqns.dynamics.forward import Forward, compile_forward
from bayesqns.dynamics.model import Model
from bayesqns.errors import InputError
from bayesqns.inference.likelihood import likelihood_of
from bayesqns.overlaps.linear import Request, Span


@dataclass(frozen=True)
class Inversion:
    """Each `ca_spectra` component's S[n, m] in its own frame, with the sd of the real and the imaginary parts.

    `determined` of the `free` independent combinations were measured. The others are set to zero, and `sd` does not
    count them. Nothing makes the estimate physical.
    """

    spectra: dict[str, np.ndarray]
    sd: dict[str, np.ndarray]
    determined: int
    free: int


@dataclass(frozen=True)
class Determination:
    """Combinations of the CA-spectra, best measured first.

    Attributes:
        errors: The error that the data alone give each combination.
        size: The norm of all the spectra. A combination whose error exceeds half of it counts as undetermined.
        combinations: For each component, [k, n, m]: what combination k holds of its orthonormal frame's spectra.
    """

    errors: np.ndarray
    size: float
    combinations: dict[str, np.ndarray]

    @property
    def undetermined(self) -> int:
        """How many combinations the prior decides."""
        return int((self.errors > self.size / 2).sum())


class _Linearised:
    """The signal's slopes in orthonormal coordinates of the spectra that the components can have."""

    def __init__(self, table: Table, model: Model, method: str) -> None:
        self.baths: dict[str, Any] = {f"{noise.name}.values": noise for noise in model.noise if noise.layout}
        values = {name: np.asarray(bath.values) for name, bath in self.baths.items()}
        forward = compile_forward(table, model.bind(dict.fromkeys(values)), method)
        tilts = {f"{bath.name}.tilt": bath.tilt for bath in self.baths.values() if not bath.is_gaussian}
        self.signal = np.asarray(jax.jit(Forward.signal)(forward, values | tilts))
        slopes = jax.jit(jax.jacfwd(lambda free, compiled: compiled.signal(free | tilts)))(values, forward)
        self.axes, self.to_values, blocks, position = {}, {}, [], []
        for name, bath in self.baths.items():
            scale = 1 / bath.duration**2 if bath.couples == CONTROL else 1.0
            left, sizes, right = np.linalg.svd(
                scale * _spectra_of_values(bath, bath.orthonormal()), full_matrices=False
            )
            kept = sizes > 1e-7 * sizes[0]
            self.axes[name], self.to_values[name] = left[:, kept], right[kept].T / sizes[kept]
            blocks.append(np.asarray(slopes[name]).reshape(len(table), -1) @ self.to_values[name])
            position.append((sizes[kept, None] * right[kept]) @ values[name].ravel())
        self.slopes, self.position = np.hstack(blocks), np.concatenate(position)

    def decomposed(self, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The SVD of the slopes in units of the rows' errors, with a singular value for every coordinate."""
        missing = max(self.slopes.shape[1] - len(errors), 0)
        left, values, right = np.linalg.svd(
            np.pad(self.slopes / errors[:, None], ((0, missing), (0, 0))), full_matrices=False
        )
        return left[: len(errors)], values, right

    def split(self, matrices: list[np.ndarray], vectors: np.ndarray) -> dict[str, np.ndarray]:
        """Apply one matrix for each component to its part of the coordinates [:, k], giving complex [k, n, m]."""
        mapped = np.split(linalg.block_diag(*matrices) @ vectors, np.cumsum([len(m) for m in matrices])[:-1])
        parts = [
            m.T.reshape(vectors.shape[1], 2, *[len(b.as_frame())] * 2) for m, b in zip(mapped, self.baths.values())
        ]
        return {bath.name: part[:, 0] + 1j * part[:, 1] for bath, part in zip(self.baths.values(), parts)}


def _spectra_of_values(bath: Any, functions: Trace) -> np.ndarray:
    """The matrix from a component's values to the real, then the imaginary, spectra of some functions."""
    identity = sparse.eye_array(functions.size**2, dtype=complex)
    maps = sparse.vstack([identity, -1j * identity * bath.quantum], format="csr")
    request = Request(functions, np.array([bath.duration]), maps, np.arange(maps.shape[0])[None])
    return bath.basis(Span.of([request])).weights(request)[0]


def determination(table: Table, model: Model, method: str, errors: np.ndarray) -> Determination:
    """How well rows with these error bars measure the spectra, near those of a model with fixed values."""
    linear = _Linearised(table, model, method)
    _, values, right = linear.decomposed(errors)
    combinations = linear.split(list(linear.axes.values()), right.T)
    return Determination(
        1 / np.maximum(values, 1e-12 * values[0]), float(np.linalg.norm(linear.position)), combinations
    )


def invert(table: Table, model: Model, cutoff: float) -> Inversion:
    """Weighted least squares on `dyson2`, dropping singular values below `cutoff` of the largest."""
    model = model.resolved(table)
    arrays = [f"{noise.name}.values" for noise in model.noise if noise.layout]
    if not arrays or set(model.priors()) != set(arrays):
        raise InputError(
            "the linear inversion takes a model whose only unknowns are ca_spectra of order 2. Fix the other values."
        )
    likelihood = likelihood_of(table, model.readout)
    zeros = {name: 0 * prior.many(np.zeros((1, prior.size)))[0] for name, prior in model.priors().items()}
    linear = _Linearised(table, model.bind(zeros), "dyson2")
    errors = np.sqrt(
        likelihood.variance(table.observed, model.readout.by_row(model.readout.curve_index(table), np), np)
    )
    if not np.all(errors):
        raise InputError("the linear inversion needs error bars. Add a sigma column, or fix readout.scatter.")
    left, values, right = linear.decomposed(errors)
    kept = values > cutoff * values[0]
    spread = right[kept].T / values[kept]
    estimate = spread @ (left[:, kept].T @ ((table.observed - linear.signal) / errors))
    own = [_spectra_of_values(bath, bath.as_frame().elements) @ linear.to_values[n] for n, bath in linear.baths.items()]
    sd = {
        n: np.linalg.norm(s.real, axis=0) + 1j * np.linalg.norm(s.imag, axis=0)
        for n, s in linear.split(own, spread).items()
    }
    return Inversion(
        {n: s[0] for n, s in linear.split(own, estimate[:, None]).items()}, sd, int(kept.sum()), len(values)
    )
