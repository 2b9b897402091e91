"""Overlaps that are one matrix-vector product.

Everything the dynamics needs from a bath is a linear function of

    I[u, v] = integral over t1 > t2 of y_u(t1) y_v(t2) C(t1, t2).

If C is a sum of fixed kernels with coefficients that depend on the parameters, the integrals of the fixed kernels
are computed once, and a likelihood call only finds the coefficients.
"""

import abc
from dataclasses import dataclass
from typing import Any

import equinox as eqx
import jax
import numpy as np

from bayesqns.control.trace import Trace
from bayesqns.errors import InputError

MAX_WEIGHTS = 100_000_000


@dataclass(frozen=True, eq=False)
class Request:
    """Asks for the outputs Re(maps @ I.ravel()) of one control matrix, played over each of `durations`.

    `maps` is a complex matrix, dense or sparse. `slots[duration, output]` says where each output goes.
    """

    trace: Trace
    durations: np.ndarray
    maps: Any
    slots: np.ndarray

    def apply(self, integrals: np.ndarray) -> np.ndarray:
        """The complex `maps` applied to integrals [n, u, v]."""
        return np.asarray(self.maps @ integrals.reshape(len(integrals), -1).T).T

    def scaled(self, weights: np.ndarray, power: int) -> np.ndarray:
        """Weights [output, k] for unit time, as those for each duration if they grow as its `power`."""
        return self.durations[:, None, None] ** (power + 2.0 * self.trace.power) * weights


@dataclass(frozen=True)
class Span:
    """The times that a set of requests reaches, in seconds."""

    longest: float
    finest: float

    @classmethod
    def of(cls, requests: list[Request]) -> "Span":
        """The longest duration and the shortest segment."""
        return cls(
            max(r.durations.max() for r in requests), min(r.durations.min() * r.trace.lengths.min() for r in requests)
        )


class Overlap(eqx.Module):
    """The compiled integrals of one noise component."""

    slots: np.ndarray

    @abc.abstractmethod
    def __call__(self, noise: Any) -> jax.Array:
        """The outputs for `slots`, given the component with all its values filled in."""


class Basis(eqx.Module):
    """A finite set of fixed kernels."""

    @property
    @abc.abstractmethod
    def size(self) -> int:
        """How many."""

    @abc.abstractmethod
    def weights(self, request: Request) -> np.ndarray:
        """[duration, output, k] is that output for kernel k."""


class Linear(Overlap):
    """weights @ noise.coefficients(basis)."""

    basis: Basis
    weights: np.ndarray

    @classmethod
    def compile(cls, basis: Basis, requests: list[Request]) -> "Linear":
        """Integrate every kernel of the basis against every request."""
        slots = np.concatenate([r.slots.ravel() for r in requests])
        check_size(len(slots) * basis.size)
        weights, row = np.empty((len(slots), basis.size)), 0
        for request in requests:
            weights[row : row + request.slots.size] = basis.weights(request).reshape(-1, basis.size)
            row += request.slots.size
        return cls(slots, basis, weights)

    def __call__(self, noise: Any) -> jax.Array:
        return self.weights @ noise.coefficients(self.basis)


def check_size(count: float) -> None:
    """Refuse a compiled model that would not fit in memory."""
    if count > MAX_WEIGHTS:
        raise InputError(
            f"resolving it over these times takes {count:.2g} numbers, and the limit is {MAX_WEIGHTS:.0e}. Lower the "
            "highest frequency that its prior allows, check the unit of time, or use fewer rows."
        )


class Delta(Basis):
    """White noise of level 1."""

    size = 1

    def weights(self, request: Request) -> np.ndarray:
        return request.scaled(request.apply(request.trace.gram()[None] / 2).real.T, 1)


class Constant(Basis):
    """C = 1."""

    size = 1

    def weights(self, request: Request) -> np.ndarray:
        return request.scaled(request.apply(request.trace.ordered()[None]).real.T, 2)


class Combination(Basis):
    """Fixed combinations of other kernels: column k of each matrix says how much of its basis is in kernel k."""

    bases: tuple[Basis, ...]
    matrices: tuple[np.ndarray, ...]

    @property
    def size(self) -> int:
        return self.matrices[0].shape[1]

    def weights(self, request: Request) -> np.ndarray:
        return np.sum([basis.weights(request) @ matrix for basis, matrix in zip(self.bases, self.matrices)], axis=0)


class Products(Basis):
    """C(t1, t2) = sum_nm f_n(t1) M[n, m] f_m(t2), for real functions f on [0, duration].

    M is Hermitian, and the coefficients are (Re M + Im M).ravel().
    """

    edges: np.ndarray
    functions: np.ndarray
    duration: float

    @property
    def size(self) -> int:
        return self.functions.shape[2] ** 2

    def weights(self, request: Request) -> np.ndarray:
        functions = Trace(self.edges, self.functions)
        n, u = functions.size, request.trace.size
        result = []
        for duration in request.durations:
            ordered = request.trace.scaled(duration / self.duration).times(functions).ordered().reshape(u, n, u, n)
            mapped = request.apply(ordered.transpose(1, 3, 0, 2).reshape(n * n, u, u)).T.reshape(-1, n, n)
            swapped = mapped.swapaxes(1, 2)
            result.append(((mapped + swapped).real - (mapped - swapped).imag).reshape(-1, n * n) / 2)
        return np.array(result) * self.duration ** (2.0 + 2 * request.trace.power)
