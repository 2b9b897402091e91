"""What limits each coherence time."""

import numpy as np
from matplotlib.figure import Figure

from bayesqns.errors import InputError
from bayesqns.inference.result import Result
from bayesqns.report.answers import title_of, value_of
from bayesqns.report.style import ACCENT, ALERT, INK, MUTED, grid, label

_PARTS = {"T1": ("T1", MUTED), "static": ("static noise", ALERT), "faster": ("faster noise", ACCENT)}


def has_several_causes(result: Result) -> bool:
    """Whether the picture has more to say than that one part makes all of every decay."""
    shares = result.answers["decay_shares"].values()
    return sum(any(own[part]["q95"] > 0 for own in shares) for part in _PARTS) > 1


def plot_decays(result: Result, figure: Figure | None = None) -> Figure:
    """For each T2: the shares of T1, static noise and faster noise in the decay, with their 90% intervals."""
    shares = result.answers["decay_shares"]
    if not shares:
        raise InputError("the table has no Ramsey, echo or other named sequence on one qubit, so it has no T2.")
    figure, [axes] = grid(figure, 1, 1, (8.0, 1.15 + 0.55 * len(shares)))
    box = axes.get_position()
    axes.set_position((0.2, box.y0, box.x1 - 0.2, box.height))
    places = np.arange(len(shares))
    for step, (part, (name, colour)) in enumerate(_PARTS.items(), -1):
        mean, low, high = (100 * np.array([s[part][key] for s in shares.values()]) for key in ("mean", "q05", "q95"))
        if part == "faster" and result.model.qubit.t1 is None:
            name += " and T1"
        if high.any():
            axes.barh(places + 0.26 * step, mean, 0.24, color=colour, label=name)
            axes.hlines(places + 0.26 * step, low, high, color=INK, lw=1)
    axes.set_yticks(places, [f"{title_of(name)}\n{value_of(name, result.answers)}" for name in shares])
    axes.set(xlim=(0, 101), ylim=(len(shares) - 0.5, -0.5), xticks=range(0, 101, 25))
    axes.legend(fontsize=8, frameon=False, ncols=3, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
    label(axes, x="share of the decay at T2 [%]")
    return figure
