"""Sharing a budget among candidate rows so as to learn the most.

Draws of the parameters give draws of every row's signal and of the quantities of interest. Treating those as jointly
normal, a plan's expected information is half the log of the factor by which it shrinks the quantities' covariance.
That needs no derivatives, and it sees what a Fisher matrix cannot: rows that tell separate peaks apart, and rows that
alias over a wide prior. Being the best linear estimate, its error is an upper bound on the posterior's, on average.
"""

import numpy as np

_ITERATIONS = 300
_MAX_DIRECTIONS = 80
_MAX_QUANTITIES = 16


class Allocation:
    """For `signals` [draw, row] with the `variances` [row] of one shot, and `quantities` [draw, k]."""

    def __init__(self, signals: np.ndarray, variances: np.ndarray, quantities: np.ndarray) -> None:
        responses = (signals - signals.mean(axis=0)) / np.sqrt(variances * len(signals))
        self.spread = (quantities - quantities.mean(axis=0)) / np.sqrt(len(signals))
        left, sizes, _ = np.linalg.svd(self.spread / np.linalg.norm(self.spread, axis=0), full_matrices=False)
        wanted = left[:, sizes > 1e-6 * sizes[0]][:, :_MAX_QUANTITIES]
        # Keep the directions in the space of draws in which the quantities and the signals vary most.
        rest = responses - wanted @ (wanted.T @ responses)
        self.directions = np.linalg.qr(np.c_[wanted, np.linalg.eigh(rest @ rest.T)[1][:, ::-1][:, :_MAX_DIRECTIONS]])[0]
        self.responses, self.count = responses.T @ self.directions, wanted.shape[1]

    def share(self, costs: np.ndarray, budget: float, most_rows: int) -> np.ndarray:
        """Shots for each row, at most `most_rows` of them above zero, that cost the budget in all."""
        rows = np.arange(len(costs))
        spent = np.full(len(costs), budget / len(costs))
        for iteration in range(_ITERATIONS):
            # The multiplicative algorithm: each row's share grows with what a unit of budget gains there.
            gains = self._gains(rows, spent / costs[rows]) / costs[rows]
            spent *= (gains / gains.max()) ** 0.8 + 1e-300
            allowed = max(most_rows, int(len(costs) * (most_rows / len(costs)) ** (1.25 * iteration / _ITERATIONS)))
            kept = np.argsort(-spent)[: max(min(allowed, int((spent > 1e-7 * spent.max()).sum())), 1)]
            rows, spent = rows[kept], spent[kept] * budget / spent[kept].sum()
        shots = np.zeros(len(costs))
        shots[rows] = spent * (spent > 2e-3 * budget / len(rows) ** 0.5)
        return shots * budget / shots.sum() / costs

    def forecast(self, shots: np.ndarray) -> tuple[np.ndarray, float]:
        """The sd of each quantity after these shots, and the information gained in nats."""
        covariance = self._covariance(np.flatnonzero(shots), shots[shots > 0])
        inside = self.directions.T @ self.spread
        variances = (self.spread**2).sum(axis=0) - (inside * (inside - covariance @ inside)).sum(axis=0)
        return np.sqrt(np.maximum(variances, 0)), -float(
            np.linalg.slogdet(covariance[: self.count, : self.count])[1]
        ) / 2

    def _covariance(self, rows: np.ndarray, shots: np.ndarray) -> np.ndarray:
        responses = self.responses[rows]
        return np.linalg.inv(np.eye(responses.shape[1]) + responses.T @ (shots[:, None] * responses))

    def _gains(self, rows: np.ndarray, shots: np.ndarray) -> np.ndarray:
        covariance = self._covariance(rows, shots)
        cross = self.responses[rows] @ covariance[:, : self.count]
        return np.maximum((cross @ np.linalg.inv(covariance[: self.count, : self.count]) * cross).sum(axis=1), 1e-300)


def whole_shots(shots: np.ndarray, costs: np.ndarray, budget: float) -> np.ndarray:
    """Round down, then spend what is left on the rows that lost most by it."""
    whole = np.floor(shots + 1e-9)
    for row in np.argsort(whole - shots)[: np.count_nonzero(shots)]:
        if whole @ costs + costs[row] <= budget * (1 + 1e-12):
            whole[row] += 1
    return whole.astype(np.int64)
