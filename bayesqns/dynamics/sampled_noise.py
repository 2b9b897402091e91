"""Histories of a known noise, constant on equal cells of time. Only the real part of C is used."""

import numpy as np

from bayesqns.dynamics.ensemble import Ensemble
from bayesqns.dynamics.model import Model
from bayesqns.dynamics.spectra import correlation
from bayesqns.noise.histories import Histories


class SampledNoise:
    """`covariances` [cell, cell] for each component, and `baths`: pairs of a coupling and its noise [cell, history]."""

    def __init__(self, model: Model, time: float, cells: int, count: int, random: np.random.Generator) -> None:
        histories, known = Histories(time, cells, count, random), Ensemble(model, {})
        self.model, self.time, self.cells, self.count = model, time, cells, histories.count
        self.covariances = [correlation(known, i, time, cells)[0].real for i in range(len(model.noise)) if time]
        self.baths: list[tuple[str, np.ndarray]] = []
        for noise, covariance in zip(model.noise, self.covariances):
            first = noise.sample(histories, covariance)
            if isinstance(noise.couples, str):
                self.baths.append((noise.couples, first))
                continue
            ratio = 1.0 if noise.ratio is None else noise.ratio
            shared = noise.correlation or 0.0
            second = ratio * (shared * first + np.sqrt(1 - shared**2) * noise.sample(histories, covariance))
            self.baths += zip(noise.couples, (first, second))
