"""The posterior at the table's own rows: log-likelihoods, replicated outcomes, bands and residuals."""

import numpy as np

from bayesqns.control.table import Table
from bayesqns.dynamics.ensemble import Ensemble
from bayesqns.dynamics.model import Model
from bayesqns.dynamics.readout import Readout
from bayesqns.inference.likelihood import likelihood_of
from bayesqns.inference.target import Density

# Draws x rows for which the log-likelihood and new outcomes are kept.
_POINTWISE = 12_000_000
_CHECKED_DRAWS = 1000


class Predictive:
    """Computed at the `kept` draws of latent points [chain, draw, :].

    Attributes:
        rows: The bands, residual and error bar of each row, as `Result` describes them.
        residuals, replicated_residuals: [draw, row], of the data and of outcomes replicated from each draw.
        best, best_expectation: The model and the expectation values at the most probable draw.
    """

    def __init__(
        self, table: Table, model: Model, target: Density, points: np.ndarray, random: np.random.Generator
    ) -> None:
        chains, length, _ = points.shape
        self.kept = np.arange(0, length, -(-chains * length * len(table) // _POINTWISE))
        at, likelihood = (
            target.evaluate(points[:, self.kept].reshape(-1, target.size)),
            likelihood_of(table, model.readout),
        )
        spreads = {n: v for n, v in at.values.items() if n.startswith(("readout.scatter", "readout.outliers"))}
        curve = model.readout.curve_index(table)

        def readout(draws: slice) -> Readout:
            return model.bind({name: values[draws] for name, values in spreads.items()}).readout.by_row(curve, np)

        outcomes = likelihood.draw(at.signal, readout(slice(None)), random)
        self.outcomes, self.log_likelihood = (x.reshape(chains, -1, len(table)) for x in (outcomes, at.log_likelihood))
        self.log_likelihood = self.log_likelihood.astype(np.float32)
        some = slice(None, None, -(-len(outcomes) // _CHECKED_DRAWS))
        self.residuals = likelihood.residuals(likelihood.outcomes, at.signal[some], readout(some))
        self.replicated_residuals = likelihood.residuals(outcomes[some], at.signal[some], readout(some))

        mean = at.signal.mean(axis=0)
        typical = model.bind({name: np.median(values) for name, values in spreads.items()}).readout.by_row(curve, np)
        self.rows = dict(zip(("q05", "q50", "q95"), np.quantile(at.signal[some], [0.05, 0.5, 0.95], axis=0)))
        self.rows["new_q05"], self.rows["new_q95"] = np.quantile(
            likelihood.as_signal(outcomes[some]), [0.05, 0.95], axis=0
        )
        self.rows["residual"] = likelihood.residuals(likelihood.outcomes, mean, typical)
        self.rows["error"] = np.sqrt(likelihood.variance(mean, typical, np)) * np.ones(len(table))

        best = int(np.argmax(at.log_density))
        self.best, self.best_expectation = Ensemble(model, at.values).draw(best), at.expectation[best]
        self._contrast = np.maximum(np.abs(self.best.readout.of_rows("contrast", curve, 1.0, np)), 1e-300)

    @property
    def expectation_errors(self) -> np.ndarray:
        """The rows' error bars on the scale of the expectation value."""
        return self.rows["error"] / self._contrast
