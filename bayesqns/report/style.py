"""What all the plots share."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

INK, ACCENT, MUTED, SEEN, ALERT = "#1f2933", "#1f6fb5", "#9aa5b1", "#f4e9c9", "#c8452c"

_SUPERSCRIPT = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def grid(figure: Figure | None, count: int, columns: int, size: tuple[float, float]) -> tuple[Figure, list[Axes]]:
    """`count` panels of `size` inches, in the given figure or in a new one of pyplot's."""
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure()
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    width, height = size[0] * columns + 0.3, size[1] * rows + 0.1
    figure.set_size_inches(width, height)
    # Fixed margins: a layout engine would draw everything twice.
    across, down = size[0] - 0.75, size[1] - 0.8
    panels = []
    for i in range(count):
        left, top = 0.8 + size[0] * (i % columns), 0.35 + size[1] * (i // columns)
        axes = figure.add_axes((left / width, 1 - (top + down) / height, across / width, down / height))
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=8, length=3, color=MUTED)
        axes.set_title("", y=1.0)
        axes.xaxis.set_major_locator(MaxNLocator(max(int(size[0] * 1.2), 3)))
        axes.yaxis.set_major_locator(MaxNLocator(4))
        # Labels that find their own places would lay out every tick a second time.
        axes.xaxis.set_label_coords(0.5, -0.25 / down)
        axes.yaxis.set_label_coords(-0.55 / across, 0.5)
        panels.append(axes)
    return figure, panels


def label(axes: Axes, title: str = "", x: str = "", y: str = "") -> None:
    """Name a panel and its axes. The text may be a user's, so it is never read as mathematics."""
    axes.text(0, 1.04, title, transform=axes.transAxes, fontsize=9, color=INK, parse_math=False)
    axes.set_xlabel(x, fontsize=8, parse_math=False, labelpad=2)
    axes.set_ylabel(y, fontsize=8, parse_math=False, labelpad=2)


def logarithmic(axis: Any, low: float, high: float) -> None:
    """Make an axis logarithmic between two limits, with plain labels."""
    axes, name = axis.axes, axis.axis_name
    # The limits go first, so that the scale is never fitted to data that are all zero.
    getattr(axes, f"set_{name}lim")(low, high)
    getattr(axes, f"set_{name}scale")("log")
    decades = np.log10(high / low)
    axis.set_major_locator(
        LogLocator(numticks=7) if decades > 2 else LogLocator(subs=(1, 2, 5)) if decades > 0.7 else MaxNLocator(4)
    )
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(_plain))


def _plain(value: float, _: object) -> str:
    if not value > 0 or 1e-3 <= value < 1e4:
        return f"{value:g}"
    mantissa, exponent = f"{value:.2e}".split("e")
    return f"{float(mantissa):g}×".removeprefix("1×") + "10" + str(int(exponent)).translate(_SUPERSCRIPT)
