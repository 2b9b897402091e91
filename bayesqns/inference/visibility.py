"""The frequencies at which a table says something about the spectrum."""

import numpy as np

from bayesqns.control.curves import texts
from bayesqns.control.sequence import Sequence
from bayesqns.control.toggling import CONTROL
from bayesqns.dynamics import spectra
from bayesqns.frames.frame import coupled_matrix
from bayesqns.inference.result import Result
from bayesqns.noise.spectrum import probed_frequencies
from bayesqns.overlaps.frequency_panels import FrequencyPanels, octaves
from bayesqns.overlaps.linear import Request

_ROWS = 120
_FINITE_PULSES = 16


def frequency_grid(result: Result) -> np.ndarray:
    """Angular frequencies that cover what the table probes, and resolve the posterior's lines."""
    low = 0.2 / result.table.times.max()
    high = float(np.clip(8 * probed_frequencies(result.table).max(), 100 * low, 1e6 * low))
    grids = []
    for noise in result.ensemble.typical().noise:
        centre, width = noise.line()
        if centre:
            grids.append(centre + width * np.sinh(np.linspace(-4, 4, 121)))
            high = max(high, 2 * centre)
    grid = np.unique(np.concatenate([np.geomspace(low, high, 300), *grids]))
    return grid[(grid >= low) & (grid <= high)]


def visible_bands(result: Result, coupling: str, omega: np.ndarray) -> list[tuple[float, float]]:
    """The bands, in half octaves, in which noise as strong as the posterior allows would move the data by 1 sd."""
    table, edges = result.table, octaves(omega[0], omega[-1], np.sqrt(2))
    components = spectra.by_coupling(result.model)[coupling]
    upper = np.quantile(spectra.spectrum(result.ensemble.thinned(1000), components, omega), 0.95, axis=0)
    area = np.r_[0.0, np.cumsum(np.diff(omega) * (upper[1:] + upper[:-1]) / 2)]
    level = np.diff(np.interp(edges, omega, area)) / np.diff(edges)

    readout = result.ensemble.typical().readout
    offset = readout.of_rows("offset", readout.curve_index(table), xp=np)
    leverage = np.abs(result.rows["q50"] - offset) / result.rows["error"]
    if coupling == "z":
        leverage[texts(table, "sequence") == "t1"] = 0.0
    chosen = np.unique(np.linspace(0, len(table) - 1, _ROWS).astype(int))
    panels, information = FrequencyPanels(edges, order=3), np.zeros(len(level))
    for sequence, rows in table.by_sequence():
        rows = rows[np.isin(rows, chosen) & (table.times[rows] > 0)]
        if not len(rows) or (coupling == CONTROL and not sequence.rotations.any()):
            continue
        if len(sequence) > _FINITE_PULSES and coupling != CONTROL:
            sequence = Sequence(sequence.centres, 0 * sequence.widths, sequence.rotations)
        trace = coupled_matrix(sequence, coupling)
        trace = trace[trace.active]
        request = Request(trace, table.times[rows], 4 * np.eye(trace.size).reshape(1, -1), rows[:, None])
        exponents = panels.weights(request).reshape(len(rows), -1, 3).sum(axis=2) * level
        information += ((leverage[rows, None] * np.minimum(exponents, 1)) ** 2).sum(axis=0) * len(table) / len(chosen)
    changes = np.flatnonzero(np.diff(np.r_[0, information > 1, 0]))
    return [(float(edges[a]), float(edges[b])) for a, b in changes.reshape(-1, 2)]
