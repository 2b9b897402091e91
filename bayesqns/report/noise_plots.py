"""The noise that was found."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from bayesqns.control.toggling import CONTROL
from bayesqns.dynamics import spectra
from bayesqns.errors import InputError
from bayesqns.inference.inversion import Determination
from bayesqns.inference.result import Result
from bayesqns.inference.visibility import frequency_grid, visible_bands
from bayesqns.report.style import ACCENT, ALERT, INK, SEEN, grid, label, logarithmic
from bayesqns.units import TIME, readable_unit


def plot_spectrum(result: Result, figure: Figure | None = None) -> Figure:
    """S(w) for each coupling: the median, the 50% and 90% bands, and, shaded, where the data can see it."""
    groups = spectra.by_coupling(result.model)
    if not groups:
        raise InputError("the model has no stationary component with an S(w). Use plot_correlation.")
    omega = frequency_grid(result)
    figure, panels = grid(figure, len(groups), 2, (7.0 if len(groups) == 1 else 5.0, 3.6))
    for axes, (coupling, components) in zip(panels, groups.items()):
        draws = spectra.spectrum(result.ensemble.thinned(1000), components, omega)
        for i, (low, high) in enumerate(visible_bands(result, coupling, omega)):
            axes.axvspan(
                low / (2 * np.pi), high / (2 * np.pi), color=SEEN, lw=0, label=None if i else "seen by the data"
            )
        draw_spectrum(axes, omega, draws)
        axes.legend(fontsize=8, framealpha=1, edgecolor="none")
        what = "control noise" if coupling == CONTROL else f"noise on {coupling}"
        label(axes, what, "frequency [Hz]", f"two-sided S [{'s' if coupling == CONTROL else '1/s'}]")
    return figure


def draw_spectrum(axes: Axes, omega: np.ndarray, draws: np.ndarray) -> None:
    """The median and bands of spectra [draw, frequency], on logarithmic axes."""
    hertz, (q05, q25, q50, q75, q95) = omega / (2 * np.pi), np.quantile(draws, [0.05, 0.25, 0.5, 0.75, 0.95], axis=0)
    axes.fill_between(hertz, q05, q95, color=ACCENT, alpha=0.2, lw=0, label="90% band")
    axes.fill_between(hertz, q25, q75, color=ACCENT, alpha=0.35, lw=0)
    axes.plot(hertz, q50, color=ACCENT, lw=1.2, label="median")
    top = q95.max() or 1.0
    if not q95.any():
        axes.text(0.5, 0.5, "all of this noise is at zero frequency", transform=axes.transAxes, ha="center", color=INK)
    logarithmic(axes.xaxis, hertz[0], hertz[-1])
    logarithmic(axes.yaxis, max(q05[q05 > 0].min(initial=top), 1e-9 * top) / 2, 2 * top)


def two_time_components(result: Result) -> list[int]:
    """The components that a spectrum does not describe."""
    return [i for i, noise in enumerate(result.model.noise) if not hasattr(noise, "S")]


def plot_correlation(result: Result, figure: Figure | None = None, component: str | None = None) -> Figure:
    """C+ = 2 Re C and, for a quantum bath, C- / i = 2 Im C over the two times: posterior mean and sd."""
    chosen = two_time_components(result) or range(len(result.model.noise))
    indices = chosen if component is None else [spectra.component_index(result.model, component)]
    if not indices:
        raise InputError("the model has no noise component.")
    maps = []
    for index in indices:
        noise, duration = result.model.noise[index], float(result.table.times.max())
        cells = noise.layout.windows * (12 if noise.layout.name == "pulse" else 1) if noise.layout else 96
        # A fast oscillation would alias on the picture's own pixels: show as long a time as they resolve.
        typical = result.ensemble.typical().noise[index]
        fastest = sum(abs(value) for _, value, spec in typical.entries() if spec.aliases)
        duration = min(duration, 0.5 * cells / fastest) if fastest and noise.kind else duration
        values = 2 * spectra.correlation(result.ensemble.thinned(200), index, duration, min(cells, 128))
        unit = "" if noise.couples == CONTROL else " [rad²/s²]"
        for name, part in (("C+", values.real), ("C−/i", values.imag))[: 1 + bool(values.imag.any())]:
            maps += [
                (f"{noise.name}: {name}{unit}", part.mean(axis=0), duration, True),
                ("its sd", part.std(axis=0), duration, False),
            ]
    figure, panels = grid(figure, len(maps), 4 if len(maps) > 2 else 2, (2.9, 2.6) if len(maps) > 2 else (4.0, 3.4))
    for axes, (title, image, duration, signed) in zip(panels, maps):
        size, unit = readable_unit(duration, TIME)
        _heat_map(axes, image, (0, duration / size, 0, duration / size), signed)
        label(axes, title, f"t2 [{unit}]", f"t1 [{unit}]" if signed else "")
    return figure


def plot_determination(found: Determination, figure: Figure | None = None) -> Figure:
    """The error of each combination of CA-spectra from the data alone, and which spectra the undetermined ones hold."""
    weights = {
        name: (np.abs(c[len(c) - found.undetermined :]) ** 2).sum(axis=0) for name, c in found.combinations.items()
    }
    figure, (errors, *panels) = grid(figure, 1 + len(weights) * bool(found.undetermined), 3, (3.8, 3.0))
    errors.plot(np.arange(1, len(found.errors) + 1), found.errors, ".", color=INK)
    errors.axhline(found.size / 2, color=ALERT, lw=1, label="half the spectra's size")
    logarithmic(errors.yaxis, min(found.errors.min(), found.size) / 3, 3 * max(found.errors.max(), found.size))
    errors.legend(fontsize=8, frameon=False)
    label(
        errors,
        f"{found.undetermined} of {len(found.errors)} are undetermined",
        "combination",
        "error from the data alone",
    )
    for axes, (name, weight) in zip(panels, weights.items()):
        _heat_map(axes, weight, (-0.5, len(weight) - 0.5) * 2, signed=False, reach=1.0)
        axes.locator_params(integer=True)
        label(axes, f"{name}: undetermined part of S[n, m]", "m", "n")
    return figure


def _heat_map(axes: Axes, image: np.ndarray, extent: tuple, signed: bool, reach: float = 0.0) -> None:
    reach = reach or float(np.abs(image).max()) or 1.0
    exponent = 3 * int(np.floor(np.log10(reach) / 3 + 0.34))
    reach /= 10.0**exponent
    drawn = axes.imshow(
        image / 10.0**exponent,
        origin="lower",
        extent=extent,
        cmap="RdBu_r" if signed else "Greys",
        vmin=-reach * signed,
        vmax=reach,
    )
    axes.set_anchor("W")
    bar = axes.figure.colorbar(drawn, cax=axes.inset_axes((1.04, 0, 0.05, 0.88)))
    bar.ax.tick_params(labelsize=7)
    bar.ax.yaxis.set_minor_locator(NullLocator())
    bar.ax.text(0, 1.04, f"×1e{exponent}" if exponent else "", transform=bar.ax.transAxes, fontsize=7)
