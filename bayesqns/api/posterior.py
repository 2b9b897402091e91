"""A result as users hold it."""

import dataclasses
import functools
import importlib
import json
import os
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesqns.dynamics import spectra
from bayesqns.errors import InputError
from bayesqns.inference.result import Result
from bayesqns.inference.visibility import frequency_grid
from bayesqns.io import arviz_versions, exports, result_file, tables
from bayesqns.io.atomic import user_path, write_text
from bayesqns.io.result_folder import POSTERIOR_FILE, SUMMARY_FILE, check_free
from bayesqns.report import summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PathLike = str | os.PathLike[str]


class Posterior(Result):
    """What `fit` and `load` return. Print it for a summary.

    Each plot goes into a new pyplot figure, or into the `figure` that is passed, and returns it.
    """

    def __repr__(self) -> str:
        return summary.as_text(self)

    @functools.cached_property
    def arviz(self) -> Any:
        """The posterior as ArviZ's own type, with its log-likelihood and posterior predictive."""
        return arviz_versions.native(result_file.to_tree(self))

    def save(self, folder: PathLike, overwrite: bool = False) -> None:
        """Write posterior.nc, report.html, summary.json and the spectra as CSV."""
        from bayesqns.report import pages

        folder = user_path(folder)
        check_free(folder, overwrite)
        lasting = tuple(w for w in self.warnings if w.code != "not_saved")
        # A copy would work out its summaries and diagnostics afresh.
        result = self if len(lasting) == len(self.warnings) else dataclasses.replace(self, warnings=lasting)
        # The draws go first and the summary last: nothing can lose the one, and the other marks a whole result.
        result_file.write_result(result, folder / POSTERIOR_FILE, overwrite)
        (folder / SUMMARY_FILE).unlink(missing_ok=True)
        frames = {
            "spectrum.csv": self.spectrum() if spectra.by_coupling(self.model) else None,
            "ca_spectra.csv": exports.ca_spectra_table(self.ensemble.thinned(1000)),
        }
        texts = {name: None if frame is None else tables.frame_to_csv(frame) for name, frame in frames.items()}
        texts |= {"report.html": pages.report(result), SUMMARY_FILE: json.dumps(result.to_dict())}
        for name, text in texts.items():
            if text is not None:
                write_text(folder / name, text, overwrite=True)
            elif overwrite:
                (folder / name).unlink(missing_ok=True)

    def update(self, data: Any, **options: Any) -> "Posterior":
        """What `fit` gives for the present rows and the new ones together. Options are those of `fit`."""
        from bayesqns.api.fitting import refit

        return refit(self, data, options)

    def spectrum(self, omega: Any = None) -> pd.DataFrame:
        """S(w) at angular frequencies, and the one-sided Hz^2/Hz of the qubit's frequency, summarised."""
        grid = frequency_grid(self) if omega is None else np.atleast_1d(np.asarray(omega, float))
        return exports.spectrum_table(self.ensemble.thinned(1000), grid)

    def correlation(self, component: str, cells: int = 64, duration: float | None = None) -> np.ndarray:
        """Draws [draw, t1, t2] of a component's C on equal cells of time. C+ is 2 Re C, and C- is 2i Im C."""
        if not 1 <= cells <= 256:
            raise InputError(f"cells is {cells}. It must be from 1 to 256.")
        index = spectra.component_index(self.model, component)
        return spectra.correlation(self.ensemble.thinned(400), index, duration or self.table.times.max(), cells)

    def plot_data(self, figure: "Figure | None" = None) -> "Figure":
        """The data with the predictive bands."""
        return _plots("data_plots").plot_data(self, figure)

    def plot_residuals(self, figure: "Figure | None" = None) -> "Figure":
        """The residuals in standard deviations."""
        return _plots("data_plots").plot_residuals(self, figure)

    def plot_decays(self, figure: "Figure | None" = None) -> "Figure":
        """The shares of T1, static noise and faster noise in each T2."""
        return _plots("decay_plots").plot_decays(self, figure)

    def plot_spectrum(self, figure: "Figure | None" = None) -> "Figure":
        """The spectrum with its credible bands, and the band that the data can see."""
        return _plots("noise_plots").plot_spectrum(self, figure)

    def plot_correlation(self, figure: "Figure | None" = None, component: str | None = None) -> "Figure":
        """C+ and C- over the two times, with their sd."""
        return _plots("noise_plots").plot_correlation(self, figure, component)

    def plot_undetermined(self, figure: "Figure | None" = None) -> "Figure":
        """Which combinations of the CA-spectra the data leave to the prior."""
        return _plots("pages").plot_undetermined(self, figure)

    def plot_parameters(self, figure: "Figure | None" = None) -> "Figure":
        """Prior against posterior."""
        return _plots("parameter_plots").plot_parameters(self, figure)

    def plot_chains(self, figure: "Figure | None" = None) -> "Figure":
        """The chains that mixed worst."""
        return _plots("parameter_plots").plot_chains(self, figure)


def _plots(module: str) -> Any:
    """Matplotlib is slow to import, so only a plot does it."""
    return importlib.import_module(f"bayesqns.report.{module}")


def load(source: PathLike) -> Posterior:
    """Reopen a result from its folder or its posterior.nc."""
    return Posterior(**result_file.read_result(user_path(source)))
