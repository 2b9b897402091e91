"""A table's everyday rows, prepared once for all the models that are tried on them."""

import copy
import functools

import numpy as np

from bayesqns.control import curves as lab
from bayesqns.inference.everyday.dephasing import DephasingRows, Filters
from bayesqns.inference.everyday.family import Family
from bayesqns.inference.likelihood import likelihood_of
from bayesqns.overlaps.lag_panels import LagPanels

# A Gaussian line's correlation function is below rounding once lag x width exceeds this.
_DECAYED_WIDTHS = 9


class Survey:
    """What all the sketches of one table share, for a selection of its rows.

    Attributes:
        selection: The indices of those rows in the family's table.
        table: Those rows.
        rows: What the closed form needs of them.
        filters: [row, k]: from the spectrum's values, and then the static noise's variance, to the exponents.
        curves: The table's own curves, each with its rows.
        curve: [row]: the index of each row's contrast and offset, or of its readout errors.
        model: The family's model for a `Choice`, which is built only once.
        sweeps: The name of each sweep.
        members: [sweep, row]: which rows are in each sweep.
        invertible: [sweep, row]: those of them that may start at either end.
    """

    def __init__(self, family: Family, selection: np.ndarray) -> None:
        self.selection = selection
        self.rows = DephasingRows.of(family.table[selection])
        self.filters = self.rows.filters(family.spectrum).matrix
        self.curves = family.table[selection].curves()
        self._take_readout(family)

    def split(self) -> "Survey":
        """The same rows, with a scale for each sequence."""
        other = copy.copy(self)
        other._take_readout(Family(self.family.table, split=True))
        return other

    def _take_readout(self, family: Family) -> None:
        """Set all that depends on how the family's readout groups the rows."""
        readout = family.plain.readout
        self.family = family
        self.model = functools.cache(family.model)
        self.table = readout.aligned(family.table)[self.selection]
        self.likelihood = likelihood_of(self.table, readout)
        self.wiring = readout.wiring(self.table)
        self.curve = np.zeros(len(self.table), int) if self.wiring.curve is None else self.wiring.curve
        labels = readout.sweeps(family.table)[self.selection]
        self.sweeps = [str(label) for label in dict.fromkeys(labels) if label]
        self.members = np.array(self.sweeps, str)[:, None] == labels
        self.invertible = self.members & lab.may_be_inverted(self.table, self.curve)

    @property
    def first_rows(self) -> np.ndarray:
        """The first row of each sweep."""
        return self.members.argmax(axis=1)

    @property
    def sweep_curves(self) -> np.ndarray:
        """The `curve` of each sweep."""
        return self.curve[self.first_rows]

    def can_invert(self, sweep: int) -> bool:
        """Whether a sweep may start at either end."""
        return bool(self.invertible[sweep].any())

    @functools.cached_property
    def _line_filters(self) -> Filters:
        return self.rows.filters(self.family.line(0))

    def line_exponents(self, omega: np.ndarray, width: np.ndarray) -> np.ndarray:
        """[line, row]: the exponents under Gaussian lines with C = exp(-(width lag)^2 / 2) cos(omega lag)."""
        matrix, basis = self._line_filters
        assert isinstance(basis, LagPanels)
        # Most points of a batch differ in other parameters only.
        distinct, which = np.unique(np.c_[omega, width], axis=0, return_inverse=True)
        omegas, widths = distinct.T[..., None]
        lags = basis.lags[basis.lags * widths.min() < _DECAYED_WIDTHS]
        correlations = np.exp(-0.5 * (widths * lags) ** 2) * np.cos(omegas * lags)
        return np.maximum(correlations @ matrix[:, : len(lags)].T, 0.0)[which]
