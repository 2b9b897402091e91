"""Simulation-based calibration: if inference is right, truths drawn from the prior rank uniformly among the draws."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesqns.control.table import Table
from bayesqns.dynamics.ensemble import Ensemble
from bayesqns.dynamics.forward import Forward, compile_forward
from bayesqns.dynamics.model import Model
from bayesqns.dynamics.refining import Recipe
from bayesqns.errors import InputError
from bayesqns.inference.chains import Observer
from bayesqns.inference.diagnostics import flatten
from bayesqns.inference.fitting import run_chains
from bayesqns.inference.labels import relabel
from bayesqns.inference.searching import search_with
from bayesqns.inference.settings import Settings
from bayesqns.inference.simulation import draw_outcomes


@dataclass(frozen=True)
class Calibration:
    """`ranks[name]` holds, for each truth, the fraction of the posterior below it; `converged` says which fits did."""

    ranks: dict[str, np.ndarray]
    converged: np.ndarray

    @property
    def coverage(self) -> dict[str, float]:
        """How often the central 90% interval holds the truth."""
        return {name: float(np.mean(np.abs(ranks - 0.5) <= 0.45)) for name, ranks in self.ranks.items()}

    @property
    def uniformity(self) -> dict[str, float]:
        """The p-value of a Kolmogorov-Smirnov test that the ranks are uniform."""
        from scipy.stats import kstest

        return {name: float(kstest(ranks, "uniform").pvalue) for name, ranks in self.ranks.items()}


def calibrate(
    plan: Table, model: Model, truths: int, shots: int | None, settings: Settings, observer: Observer
) -> Calibration:
    """Fit data simulated from each of many truths, with the same search and sampler as any fit."""
    random, forward = np.random.default_rng([settings.seed, 5]), compile_forward(plan, model, settings.method)
    if truths < 2 or not forward.names:
        raise InputError("calibration needs at least two truths, and a model with priors.")
    drawn = Ensemble.from_prior(forward.model, truths, random)
    if (forward.static_names and not forward.is_exact.all()) or Recipe(plan, model, settings.method).may_carry(forward):
        # Each truth's noise is seen from its own detuning, and resolved for its own strength.
        signals = np.vstack([drawn[[i]].predict(plan, settings.method)[2] for i in range(truths)])
    else:
        signals = drawn.map(Forward.measure, forward)[1]
    names, true = flatten({name: values[None] for name, values in relabel(forward.model, drawn.draws).items()})
    ranks, converged = np.zeros((truths, len(names))), np.zeros(truths, bool)
    for i in range(truths):
        observer.progress("calibrating", i, truths)
        outcomes: dict[str, Any] = {"ones": None, "signal": None} | draw_outcomes(
            plan, drawn.draw(i).readout, signals[i], shots, random
        )
        outcomes.pop("iq", None)
        seeded = dataclasses.replace(settings, seed=int(random.integers(2**31)))
        found = search_with(dataclasses.replace(plan, **outcomes), forward, seeded, Observer())
        _, chains, _ = run_chains(found, seeded, Observer())
        ranks[i], converged[i] = (flatten(chains.values)[1] < true[0, i]).mean(axis=(0, 1)), not chains.shortcomings
    return Calibration(dict(zip(names, ranks.T)), converged)
