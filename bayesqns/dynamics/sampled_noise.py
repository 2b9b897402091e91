"""Histories of a known noise, constant on equal cells of time. Only the real part of C is used."""

import numpy as np
from scipy import special
from scipy.linalg import lapack

from bayesqns.dynamics.ensemble import Ensemble
from bayesqns.dynamics.model import Model
from bayesqns.dynamics.spectra import correlation
from bayesqns.noise.base import Noise
from bayesqns.noise.ca_spectra import CASpectra
from bayesqns.noise.stationary import Telegraph

# Histories come in this many independent groups, whose scatter gives the standard error.
GROUPS = 8

_STRATIFIED = 24


class SampledNoise:
    """`covariances` [cell, cell] for each component, and `baths`: pairs of a coupling and its noise [cell, history]."""

    def __init__(self, model: Model, time: float, cells: int, count: int, random: np.random.Generator) -> None:
        self.model, self.time, self.cells, self.count = model, time, cells, -(-count // GROUPS) * GROUPS
        self._random = random
        known = Ensemble(model, {})
        self.covariances = [correlation(known, i, time, cells)[0].real for i in range(len(model.noise)) if time]
        self.baths = [bath for pair in zip(model.noise, self.covariances) for bath in self._sample(*pair)]

    def _sample(self, noise: Noise, covariance: np.ndarray) -> list[tuple[str, np.ndarray]]:
        if isinstance(noise, Telegraph):
            return [(noise.couples, noise.sigma * self._telegraph(noise.rate * self.time / self.cells))]
        if noise.is_frozen:
            fields, probabilities = noise.hidden_states(np)
            return [(noise.couples, np.tile(fields[self._choices(probabilities)], (self.cells, 1)))]
        if isinstance(noise, CASpectra) and not noise.is_gaussian:
            values, probabilities = map(np.asarray, noise.amplitudes())
            functions = noise.orthonormal()((np.arange(self.cells) + 0.5) / self.cells * self.time / noise.duration)
            return [(noise.couples, functions @ values[self._choices(probabilities)].T)]
        triangle, pivots, rank, _ = lapack.dpstrf(covariance, tol=1e-9 * covariance.max(), lower=1)
        factor = np.tril(triangle)[np.argsort(pivots), :rank]
        first = factor @ self._normals(rank)
        if isinstance(noise.couples, str):
            return [(noise.couples, first)]
        ratio, rho = 1.0 if noise.ratio is None else noise.ratio, noise.correlation or 0.0
        second = ratio * (rho * first + np.sqrt(1 - rho**2) * factor @ self._normals(rank))
        return list(zip(noise.couples, (first, second)))

    def _choices(self, probabilities: np.ndarray) -> np.ndarray:
        """One index for each history."""
        return np.searchsorted(np.cumsum(probabilities)[:-1], special.ndtr(self._normals(1)[0]))

    def _normals(self, size: int) -> np.ndarray:
        """Standard normals [size, history]. The leading ones, which matter most, are stratified within each group."""
        normals, each, leading = (
            self._random.normal(size=(size, self.count)),
            self.count // GROUPS,
            min(size, _STRATIFIED),
        )
        strata = self._random.permuted(np.tile(np.arange(each), (leading, GROUPS, 1)), axis=-1)
        uniform = (strata + self._random.uniform(size=strata.shape)) / each
        normals[:leading] = special.ndtri(uniform).reshape(leading, self.count)
        return normals

    def _telegraph(self, switches_per_cell: float) -> np.ndarray:
        parts = int(np.clip(np.ceil(8 * switches_per_cell), 1, 256))
        sign, means = self._random.choice([-1.0, 1.0], self.count), np.zeros((self.cells, self.count))
        for cell in range(self.cells):
            flips = self._random.uniform(size=(parts, self.count)) < -np.expm1(-2 * switches_per_cell / parts) / 2
            signs = sign * np.cumprod(1 - 2.0 * flips, axis=0)
            sign, means[cell] = signs[-1], signs.mean(axis=0)
        return means
