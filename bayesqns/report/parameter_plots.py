"""The parameters: prior against posterior, and the chains."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy import special

from bayesqns.errors import InputError
from bayesqns.inference.result import Result
from bayesqns.parameters.priors import ScalarPrior
from bayesqns.report.style import ACCENT, MUTED, grid, label, logarithmic
from bayesqns.units import readable_unit

_MAX_PARAMETERS = 16
_MAX_TRACES = 4


def scalar_priors(result: Result) -> dict[str, ScalarPrior]:
    """The priors of the parameters that are single numbers."""
    return {name: prior for name, prior in result.model.priors().items() if isinstance(prior, ScalarPrior)}


def plot_parameters(result: Result, figure: Figure | None = None) -> Figure:
    """Each posterior with its prior in grey, scaled to the same height. The strip above is the whole prior."""
    priors = dict(list(scalar_priors(result).items())[:_MAX_PARAMETERS])
    if not priors:
        raise InputError("the model has no scalar parameters. Use plot_spectrum or plot_correlation.")
    figure, panels = grid(figure, len(priors), 4, (2.6, 2.0))
    for axes, (name, prior) in zip(panels, priors.items()):
        draws = result.draws[name].ravel()
        size, unit = readable_unit(float(np.abs(draws).mean()), result.model.specs()[name].dimension)
        low, high = np.quantile(draws, [0.001, 0.999])
        wide = prior.family.startswith("log") and high > 8 * low
        edges = (
            np.geomspace(low / 1.5, high * 1.5, 41)
            if wide
            else np.linspace(1.2 * low - 0.2 * high, 1.2 * high - 0.2 * low + 1e-300, 41)
        )
        counts, mass = np.histogram(draws, edges)[0], np.diff(special.ndtr(prior.score(edges)))
        axes.stairs(mass / (mass.max() or 1), edges / size, fill=True, color=MUTED, alpha=0.35)
        axes.stairs(counts / max(counts.max(), 1), edges / size, fill=True, color=ACCENT, alpha=0.8)
        start, end = special.ndtr(prior.score(np.quantile(draws, [0.05, 0.95])))
        axes.plot([0, 1], [0.96, 0.96], color=MUTED, lw=4, alpha=0.6, transform=axes.transAxes, solid_capstyle="butt")
        axes.plot(
            [start - 0.004, end + 0.004],
            [0.96, 0.96],
            color=ACCENT,
            lw=6,
            transform=axes.transAxes,
            solid_capstyle="butt",
        )
        axes.set(ylim=(0, 1.2), yticks=[])
        axes.spines["left"].set_visible(False)
        if wide:
            logarithmic(axes.xaxis, edges[0] / size, edges[-1] / size)
        else:
            axes.ticklabel_format(axis="x", useOffset=False)
            axes.xaxis.get_offset_text().set_fontsize(8)
        label(axes, name, unit)
    return figure


def plot_chains(result: Result, figure: Figure | None = None) -> Figure:
    """The chains of the log density, and of the parameters with the highest R-hat. They should look alike."""
    worst = sorted(result.parameters, key=lambda name: -result.parameters[name]["r_hat"])[: _MAX_TRACES - 1]
    traces = {"log density": result.sample_stats["lp"]}
    for name in worst:
        key, _, index = name.removesuffix("]").partition("[")
        entry: Any = (..., *map(int, filter(None, index.split(","))))
        traces[f"{name}, R-hat {result.parameters[name]['r_hat']:.3f}"] = result.draws[key][entry]
    figure, panels = grid(figure, len(traces), 4, (2.6, 1.9))
    for axes, (name, chains) in zip(panels, traces.items()):
        shown = np.arange(0, chains.shape[1], -(-chains.shape[1] // 250))
        axes.plot(shown, chains[:, shown].T, lw=0.5, alpha=0.8)
        axes.set_yticks([])
        label(axes, name, "draw")
    return figure
