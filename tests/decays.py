"""Least squares on a table's rows, for tests of the readers."""

import numpy as np
from scipy.optimize import curve_fit


def rows_with(table, **labels):
    """The rows that have these values in these columns."""
    return table[np.all([table.columns[key].to_numpy() == value for key, value in labels.items()], axis=0)]


def _levels(table):
    return table.signal if table.signal is not None else table.ones / table.shots


def decay_us(table):
    """The time of an exponential with a free scale and offset."""
    levels = _levels(table)
    start = (20, levels[0] - levels[-1], levels[-1])
    return curve_fit(lambda t, time, a, b: a * np.exp(-t / time) + b, table.times * 1e6, levels, start)[0][0]


def fringe(table, start_mhz):
    """The decay time in us, and the frequency in MHz."""

    def model(t, time, frequency, a, b):
        return a * np.exp(-t / time) * np.cos(2 * np.pi * frequency * t) + b

    levels = _levels(table)
    start = (10, start_mhz, levels[0] - levels.mean(), levels.mean())
    return tuple(curve_fit(model, table.times * 1e6, levels, start)[0][:2])
