"""Whether the model explains the data, by holding its residuals against those of data replicated from it."""

import numpy as np
from scipy import special

from bayesqns.control import curves as lab
from bayesqns.control.table import Table
from bayesqns.dynamics.model import Model
from bayesqns.errors import Caution
from bayesqns.inference.causes import likely_cause, tone_basis
from bayesqns.inference.predictive import Predictive

# A predictive check fails if replicated data look as bad as the real data less often than this.
_RARE = 0.002
_MOST_TONE_CURVES = 32
# A fitted scatter is refuted if it is this many times what repeated rows show, and chance does that as rarely as this.
_SCATTER_RATIO, _SCATTER_CHANCE = 3.0, 1e-4


def check_fit(
    table: Table, model: Model, predictive: Predictive, is_default: bool
) -> tuple[dict[str, float], list[Caution]]:
    """The `chi_squared` a row and the `correlation` of the residuals, and a warning if replicated data fit far better.

    Four statistics are compared: the sum of squares, the largest residual, the correlation between neighbours on a
    curve, and the strongest single tone in any curve. The last two show a wrong shape even if the scatter was fitted.
    """
    expects_outliers = model.readout.outliers is not None
    curves = [rows for _, rows in table.curves()]
    earlier, later = np.concatenate([rows[:-1] for rows in curves]), np.concatenate([rows[1:] for rows in curves])
    longest = sorted(curves, key=len, reverse=True)[:_MOST_TONE_CURVES]
    tones = [tone for rows in longest if (tone := tone_basis(rows, table.times)) is not None]

    def statistics(z: np.ndarray) -> np.ndarray:
        bulk = np.clip(z, -3, 3) if expects_outliers else z
        squares = np.maximum((bulk**2).mean(axis=-1), 1e-300)
        largest = 0 * squares if expects_outliers else np.abs(z).max(axis=-1)
        neighbours = (bulk[..., earlier] * bulk[..., later]).sum(axis=-1) / max(len(earlier), 1)
        strongest = np.max([0 * squares, *(tone.powers(bulk).max(axis=-1) for tone in tones)], axis=0)
        return np.array([squares, largest, neighbours / squares, strongest / squares])

    as_bad = statistics(predictive.replicated_residuals) >= statistics(predictive.residuals)
    scatters, stands_out, drifts, rings = as_bad.mean(axis=1) < _RARE
    residuals = predictive.rows["residual"]
    chi_squared, _, correlation, _ = statistics(residuals)
    goodness = {"chi_squared": float(chi_squared), "correlation": float(correlation)}
    excess = _excess_over_repeats(table, predictive) if table.signal is not None and table.sigma is None else None
    findings = {
        f"chi-squared is {chi_squared:.3g} a row": scatters,
        f"neighbouring residuals are correlated ({correlation:.2f})": drifts,
        "the residuals of a curve have a regular pattern": rings and not drifts,
        "single rows lie further out than chance allows": stands_out and not scatters,
        f"the fitted scatter is {excess or 0:.2g} times that between repeated rows": excess is not None,
    }
    if not any(findings.values()):
        return goodness, []
    worst = np.argsort(-np.abs(residuals))[:5]
    rows = "; ".join(f"{table.origins[r]} ({residuals[r]:+.1f} sd)" for r in worst)
    message = (
        f"The model does not explain the data: {' and '.join(text for text, holds in findings.items() if holds)}. The "
        f"error bars assume that it does, so they may be too small. "
        f"{likely_cause(table, predictive.best, predictive.rows, is_default)} Worst rows: {rows}."
    )
    return goodness, [Caution("misfit", message)]


def _excess_over_repeats(table: Table, predictive: Predictive) -> float | None:
    """The fitted scatter over that between rows of one setting, calibrations included, if too large for chance."""
    curves = np.unique(lab.stated_curves(table), return_inverse=True)[1]
    sequences = np.zeros(len(table))
    for index, (_, rows) in enumerate(table.by_sequence()):
        sequences[rows] = index
    settings = np.c_[curves, sequences, table.times, table.states, table.observables]
    group = np.unique(settings, axis=0, return_inverse=True)[1]
    residuals, counts = predictive.rows["residual"], np.bincount(group)
    freedom = len(table) - len(counts)
    within = ((residuals - (np.bincount(group, residuals) / counts)[group]) ** 2).sum()
    # Rows that repeat exactly are copies, not measurements.
    if not freedom or within < 1e-12:
        return None
    ratio = float(np.sqrt(freedom / within))
    return ratio if ratio > _SCATTER_RATIO and special.chdtr(freedom, within) < _SCATTER_CHANCE else None
