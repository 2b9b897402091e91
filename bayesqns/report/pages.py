"""Self-contained HTML pages. Every text is escaped, and nothing is fetched or run."""

import base64
import functools
import io
import json
import warnings
from collections.abc import Callable
from typing import Any

import jinja2
import matplotlib.style
import numpy as np
from matplotlib.figure import Figure

from bayesqns.control import curves as lab
from bayesqns.dynamics import spectra
from bayesqns.inference.coherence import dimension_of
from bayesqns.inference.inversion import determination
from bayesqns.inference.result import Result
from bayesqns.io import model_file
from bayesqns.report import answers, data_plots, decay_plots, noise_plots, parameter_plots, summary
from bayesqns.report.style import ACCENT, ALERT, grid, label, logarithmic
from bayesqns.units import readable, readable_unit
from bayesqns.version import __version__

_OVERVIEW_PARAMETERS = 12


def _render(template: str, **content: Any) -> str:
    environment = jinja2.Environment(loader=jinja2.PackageLoader("bayesqns.report"), autoescape=True, trim_blocks=True)
    return environment.get_template(template).render(version=__version__, **content)


def _picture(plot: Callable[[Figure], Figure], dpi: int = 110) -> str:
    """Drawn with Matplotlib's own defaults, whatever the user's are. Empty, with a warning, if that fails."""
    buffer = io.BytesIO()
    try:
        with matplotlib.style.context("default"):
            options: dict[str, Any] = {"metadata": {"Software": None}, "pil_kwargs": {"compress_level": 3}}
            plot(Figure()).savefig(buffer, format="png", dpi=dpi, **options)
    except Exception as error:  # A picture is not worth a result.
        warnings.warn(f"A picture could not be drawn, and is left out: {type(error).__name__}: {error}", stacklevel=2)
        return ""
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


def report(result: Result) -> str:
    """report.html."""
    data = "Bars: one sd. Dark band: 90% for the mean signal. Light band: 90% for a new measurement."
    if lab.is_calibration(result.table).any():
        data += " Triangles: the calibration rows, 0 pointing up and 1 down."
    if result.table.iq is not None:
        data += " Each complex signal is taken along its curve's line."
    plots: list[tuple[str, str, Callable[..., Figure]]] = [
        ("Data", data, data_plots.plot_data),
        ("Residuals", "If the model is right, 19 in 20 lie in the band, without runs.", data_plots.plot_residuals),
    ]
    if decay_plots.has_several_causes(result):
        caption = "Each part's share of the decay exponent at that sequence's T2, with its 90% interval."
        plots.append(("What limits each T2", caption, decay_plots.plot_decays))
    if spectra.by_coupling(result.model):
        caption = (
            "Outside the shaded band the curve comes from the model's shape or the prior, not from the data. For the "
            "one-sided density of the qubit's frequency in Hz²/Hz, multiply by 2/π², or see spectrum.csv. Quasistatic "
            "noise sits at zero frequency and is not drawn."
        )
        plots.append(("Spectrum", caption, noise_plots.plot_spectrum))
    if noise_plots.two_time_components(result):
        caption = "C+ is the mean anticommutator of the bath at two times, and C− the mean commutator."
        plots.append(("Correlation functions", caption, noise_plots.plot_correlation))
    if any(noise.layout for noise in result.model.noise):
        caption = "Combinations of the CA-spectra, in the frame's orthonormal basis. Above the line, the prior decides."
        plots.append(("What the data left open", caption, plot_undetermined))
    if parameter_plots.scalar_priors(result):
        caption = "Posterior in blue, prior in grey. The strip shows the 90% interval's place in the whole prior."
        plots.append(("Prior and posterior", caption, parameter_plots.plot_parameters))
    if result.info["sampler"] != "laplace":
        caption = f"The chains should look alike. {result.sample_stats['diverging'].sum()} transitions diverged."
        plots.append(("Diagnostics", caption, parameter_plots.plot_chains))

    specs = result.model.specs()
    modes = [
        [
            f"{mode['weight']:.3f}",
            *(readable(p["mean"], specs[n].dimension, p["sd"]) for n, p in mode["parameters"].items()),
        ]
        for mode in result.modes
    ]
    return _render(
        "report.html",
        result=result,
        source=", ".join(dict.fromkeys(origin.rpartition(", ")[0] for origin in result.table.origins)),
        headline=summary.headline(result),
        coherence=[answers.HEADINGS, *answers.coherence_rows(result.answers)],
        sentences=answers.sentences(result.answers),
        parameters=[summary.HEADINGS, *summary.parameter_rows(result)],
        modes=modes and [["weight", *result.modes[0]["parameters"]], *modes],
        sections=[(title, caption, _picture(functools.partial(plot, result))) for title, caption, plot in plots],
        model=json.dumps(model_file.to_dict(result.model), indent=1, ensure_ascii=False),
    )


def plot_undetermined(result: Result, figure: Figure | None = None) -> Figure:
    """How well the data alone measure each combination of the CA-spectra."""
    method = result.info["method_requested"]
    return noise_plots.plot_determination(
        determination(result.table, result.ensemble.typical(), method, result.rows["error"]), figure
    )


def thumbnail(result: Result) -> str:
    """A small picture of a fit's longest curve, for the overview."""

    def plot(figure: Figure) -> Figure:
        name, rows = max(result.table.curves(), key=lambda curve: len(curve[1]))
        data_plots.draw_curve(grid(figure, 1, 1, (2.9, 1.9))[1][0], result, rows, name)
        return figure

    return _picture(plot, dpi=80)


def overview(column: str, groups: list[dict[str, Any]]) -> str:
    """One page for the fits of many groups. Each has a `group`, a `status`, and a `folder` or an `error`."""
    fitted = [group for group in groups if "parameters" in group]
    times = [name for group in fitted for name in group.get("coherence", ()) if not name.endswith("_stretch")]
    dimensions = {name: dimension_of(name) for name in times}
    dimensions |= {name: dimension for group in fitted for name, dimension in group["dimensions"].items()}
    groups = [g | {"parameters": g.get("coherence", {}) | g["parameters"]} if "parameters" in g else g for g in groups]
    dimensions = {n: d for n, d in dimensions.items() if any(n in g.get("parameters", ()) for g in groups)}
    names = list(dimensions)[:_OVERVIEW_PARAMETERS]

    def plot(figure: Figure) -> Figure:
        for axes, name in zip(grid(figure, len(names), 3, (3.5, 2.2))[1], names):
            shown = [
                (i, g["parameters"][name], g["converged"])
                for i, g in enumerate(groups)
                if name in g.get("parameters", ())
            ]
            places, (low, middle, high) = (
                [i for i, _, _ in shown],
                ([p[k] for _, p, _ in shown] for k in ("q05", "q50", "q95")),
            )
            size, unit = readable_unit(float(np.median(np.abs(middle))), dimensions[name])
            colours = [ACCENT if converged else ALERT for _, _, converged in shown]
            axes.vlines(places, np.array(low) / size, np.array(high) / size, colors=colours, lw=1)
            axes.scatter(places, np.array(middle) / size, s=8, c=colours)
            axes.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
            axes.yaxis.get_offset_text().set(x=-0.2, fontsize=8)
            label(axes, answers.title_of(name) if name in times else name, "place in the table below", unit)
        return figure

    curves = [group["spectrum"] for group in fitted if len(group.get("spectrum", ())) and group["spectrum"][:, 1].any()]

    def plot_spectra(figure: Figure) -> Figure:
        [axes], points = grid(figure, 1, 1, (7.0, 3.4))[1], np.vstack(curves)
        for curve in curves:
            axes.plot(*curve.T, color=ACCENT, lw=0.8, alpha=0.6)
        logarithmic(axes.xaxis, points[:, 0].min(), points[:, 0].max())
        logarithmic(axes.yaxis, max(points[:, 1].min(), 1e-9 * points[:, 1].max()) / 2, 2 * points[:, 1].max())
        label(axes, "median spectra; each report has the bands", "frequency [Hz]", "two-sided S [1/s]")
        return figure

    def cells(group: dict[str, Any]) -> list[str]:
        found = {name: group["parameters"].get(name) for name in names}
        texts = {name: readable(p["mean"], dimensions[name], p["sd"]) if p else "" for name, p in found.items()}
        return [answers.value_of(n, group) if n in group.get("coherence", ()) else text for n, text in texts.items()]

    rows = [group | {"cells": cells(group) if "parameters" in group else None} for group in groups]
    pictures = [_picture(draw) for draw, content in ((plot, names), (plot_spectra, curves)) if content]
    pictures = list(filter(None, pictures))
    return _render("overview.html", column=column, names=names, rows=rows, fitted=len(fitted), pictures=pictures)
