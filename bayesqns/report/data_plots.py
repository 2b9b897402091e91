"""The data beside the model."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesqns.control import curves as lab
from bayesqns.control.table import Table
from bayesqns.inference.result import Result
from bayesqns.report.style import ACCENT, ALERT, INK, MUTED, grid, label, logarithmic
from bayesqns.units import TIME, readable_unit

_MAX_PANELS = 16
_MAX_POINTS = 5000


def plot_data(result: Result, figure: Figure | None = None) -> Figure:
    """Each curve with the 90% bands of its mean and of new outcomes; for a table without curves, all rows together."""
    is_calibration = lab.is_calibration(result.table)
    curves = [(name, rows) for name, rows in result.table.curves() if not is_calibration[rows[0]]]
    if len(curves) > _MAX_PANELS or len(result.table) < 3 * len(curves):
        return _plot_rows(result, figure)
    parts = [(name, part) for name, rows in curves for part in _clusters(rows, result.table.times)]
    parts = parts if len(parts) <= _MAX_PANELS else curves
    figure, panels = grid(
        figure,
        len(parts),
        4 if len(parts) > 6 else 3 if len(parts) > 4 else 2,
        (2.6, 2.1) if len(parts) > 6 else (3.4, 2.6) if len(parts) > 4 else (5.0, 2.9),
    )
    for axes, (name, rows) in zip(panels, parts):
        draw_curve(axes, result, rows, name)
    panels[0].set_ylabel("signal", fontsize=8)
    return figure


def draw_curve(axes: Axes, result: Result, rows: np.ndarray, name: str) -> None:
    """One curve with its error bars, and its calibration rows beyond its end."""
    rows = rows[:: -(-len(rows) // _MAX_POINTS)]
    bands, observed = result.rows, np.asarray(result.table.observed)
    x, meaning = _abscissa(result.table, rows)
    axes.fill_between(x, bands["new_q05"][rows], bands["new_q95"][rows], color=ACCENT, alpha=0.18, lw=0)
    axes.fill_between(x, bands["q05"][rows], bands["q95"][rows], color=ACCENT, alpha=0.55, lw=0)
    axes.plot(x, bands["q50"][rows], color=ACCENT, lw=0.8)
    axes.errorbar(x, observed[rows], bands["error"][rows], fmt=".", color=INK, ms=3, elinewidth=0.5)
    curves, names = result.model.readout.curve_names(result.table), lab.texts(result.table, "sequence")
    for sequence, marker in zip(lab.CALIBRATIONS, "^v"):
        own = np.flatnonzero((names == sequence) & (curves == curves[rows[0]]))[:_MAX_POINTS]
        if len(own):
            beyond = np.full(len(own), x.max() + 0.04 * np.ptp(x))
            axes.errorbar(beyond, observed[own], bands["error"][own], fmt=marker, color=ALERT, ms=4, elinewidth=0.5)
    if meaning.startswith("time") and x.min() > 0 and np.median(x) < x.max() / 6:
        logarithmic(axes.xaxis, 0.8 * x.min(), 1.25 * x.max())
    label(axes, name if len(name) <= 36 else name[:35] + "…", meaning)


def _abscissa(table: Table, rows: np.ndarray) -> tuple[np.ndarray, str]:
    """What a curve is drawn against: its time, unless it sweeps the final phase at each time."""
    times, phases = table.times[rows], lab.numbers(table, lab.FINAL_PHASE)[rows]
    if np.ptp(phases) and not np.ptp(times):
        return phases, lab.FINAL_PHASE
    if np.ptp(phases) and 2 * len(np.unique(times)) <= len(rows):
        return np.arange(len(rows)), "rows, by time and then by final phase"
    size, unit = readable_unit(times.max(), TIME)
    return times / size, f"time [{unit}]"


def plot_residuals(result: Result, figure: Figure | None = None) -> Figure:
    """Residuals in standard deviations, curve after curve, and their histogram beside a standard normal."""
    figure, (along, histogram) = grid(figure, 2, 2, (5.0, 2.6))
    curves = result.table.curves()
    residuals = result.rows["residual"][np.concatenate([rows for _, rows in curves])]
    shown = np.arange(0, len(residuals), -(-len(residuals) // _MAX_POINTS))
    far = np.flatnonzero(np.abs(residuals) > 3.5)[:_MAX_POINTS]
    along.axhspan(-2, 2, color=ACCENT, alpha=0.12, lw=0)
    along.plot(shown, residuals[shown], ".", color=INK, ms=3)
    along.plot(far, residuals[far], ".", color=ALERT, ms=5)
    if len(curves) <= 4 * _MAX_PANELS:
        edges = np.cumsum([len(rows) for _, rows in curves])[:-1] - 0.5
        along.vlines(edges, 0, 1, transform=along.get_xaxis_transform(), color=MUTED, lw=0.5)
    label(
        along, f"chi-squared {result.info['chi_squared']:.3g} a row", "rows, by curve and then by time", "residual [sd]"
    )
    reach = max(4.0, float(np.abs(residuals).max()))
    histogram.stairs(*np.histogram(residuals, np.linspace(-reach, reach, 33), density=True), fill=True, color=MUTED)
    z = np.linspace(-reach, reach, 401)
    histogram.plot(z, np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi), color=ACCENT)
    label(histogram, "beside what a right model gives", "residual [sd]")
    return figure


def _plot_rows(result: Result, figure: Figure | None) -> Figure:
    figure, (along, against) = grid(figure, 2, 2, (5.0, 3.2))
    rows = np.argsort(result.rows["q50"])[:: -(-len(result.table) // _MAX_POINTS)]
    observed, bands = (
        np.asarray(result.table.observed)[rows],
        {key: values[rows] for key, values in result.rows.items()},
    )
    along.plot([bands["q50"][0], bands["q50"][-1]], [bands["q50"][0], bands["q50"][-1]], color=ACCENT, lw=1)
    along.plot(bands["q50"], observed, ".", color=INK, ms=3)
    label(along, "every row", "predicted signal", "measured signal")
    for low, high, alpha in (("new_q05", "new_q95", 0.18), ("q05", "q95", 0.55)):
        against.fill_between(
            np.arange(len(rows)), bands[low] - bands["q50"], bands[high] - bands["q50"], color=ACCENT, alpha=alpha, lw=0
        )
    against.plot(observed - bands["q50"], ".", color=INK, ms=3)
    label(against, "with the predictive bands", "rows, by predicted signal", "measured − predicted")
    return figure


def _clusters(rows: np.ndarray, times: np.ndarray) -> list[np.ndarray]:
    """A curve cut where a gap takes up most of its range, as between scans of two resonances."""
    gaps = np.diff(times[rows])
    cuts = np.flatnonzero(gaps > 0.5 * gaps.sum()) + 1
    return np.split(rows, cuts[(cuts >= 5) & (cuts <= len(rows) - 5)])
