"""What all the plots share."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import XAxis, YAxis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, Locator, LogLocator, MaxNLocator, NullLocator

INK = "#1f2933"
ACCENT = "#1f6fb5"
MUTED = "#9aa5b1"
SEEN = "#f4e9c9"
ALERT = "#c8452c"

# A spectrum is drawn down to this share of its highest value.
SPECTRUM_RANGE = 1e-9

# In inches: the margins before the first panel, and how much of each panel's size is kept for its labels.
_LEFT_MARGIN = 0.8
_TOP_MARGIN = 0.35
_LABELS_WIDTH = 0.75
_LABELS_HEIGHT = 0.8
_SUPERSCRIPT = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def grid(figure: Figure | None, count: int, columns: int, size: tuple[float, float]) -> tuple[Figure, list[Axes]]:
    """`count` panels of `size` inches, in the given figure or in a new one of pyplot's."""
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure()
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    panel_width, panel_height = size
    width = panel_width * columns + 0.3
    height = panel_height * rows + 0.1
    figure.set_size_inches(width, height)
    # Fixed margins: a layout engine would draw everything twice.
    inner_width = panel_width - _LABELS_WIDTH
    inner_height = panel_height - _LABELS_HEIGHT
    panels = []
    for place in range(count):
        row, column = divmod(place, columns)
        left = _LEFT_MARGIN + panel_width * column
        top = _TOP_MARGIN + panel_height * row
        bottom = top + inner_height
        axes = figure.add_axes((left / width, 1 - bottom / height, inner_width / width, inner_height / height))
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=8, length=3, color=MUTED)
        axes.xaxis.set_major_locator(MaxNLocator(max(int(panel_width * 1.2), 3)))
        axes.yaxis.set_major_locator(MaxNLocator(4))
        # Titles and labels that find their own places would lay out every tick a second time.
        axes.set_title("", y=1.0)
        axes.xaxis.set_label_coords(0.5, -0.25 / inner_height)
        axes.yaxis.set_label_coords(-0.55 / inner_width, 0.5)
        panels.append(axes)
    return figure, panels


def single_panel(figure: Figure | None, size: tuple[float, float]) -> tuple[Figure, Axes]:
    """A `grid` of one."""
    figure, [axes] = grid(figure, 1, 1, size)
    return figure, axes


def thinned(count: int, most: int) -> np.ndarray:
    """Evenly spaced places among `count` points, so that at most `most` are drawn."""
    return np.arange(0, count, math.ceil(count / most))


def label(axes: Axes, title: str = "", x: str = "", y: str = "") -> None:
    """Name a panel and its axes. The text may be a user's, so it is never read as mathematics."""
    axes.text(0, 1.04, title, transform=axes.transAxes, fontsize=9, color=INK, parse_math=False)
    axes.set_xlabel(x, fontsize=8, parse_math=False, labelpad=2)
    axes.set_ylabel(y, fontsize=8, parse_math=False, labelpad=2)


def logarithmic(axis: XAxis | YAxis, low: float, high: float) -> None:
    """Make an axis logarithmic between two limits, with plain labels."""
    # The limits go first, so that the scale is never fitted to data that are all zero.
    if isinstance(axis, XAxis):
        axis.axes.set_xlim(low, high)
        axis.axes.set_xscale("log")
    else:
        axis.axes.set_ylim(low, high)
        axis.axes.set_yscale("log")
    axis.set_major_locator(_ticks_for(decades=np.log10(high / low)))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(_plain_label))


def _ticks_for(decades: float) -> Locator:
    if decades > 2:
        return LogLocator(numticks=7)
    if decades > 0.7:
        return LogLocator(subs=(1, 2, 5))
    return MaxNLocator(4)


def _plain_label(value: float, _: object) -> str:
    """As a decimal if that is short, and else with a power of ten."""
    if not value > 0 or 1e-3 <= value < 1e4:
        return f"{value:g}"
    mantissa, exponent = f"{value:.2e}".split("e")
    power = "10" + str(int(exponent)).translate(_SUPERSCRIPT)
    return power if float(mantissa) == 1 else f"{float(mantissa):g}×{power}"
