"""Writes this folder's files with QCoDeS 0.58.0 (xarray 2026.9.0, h5netcdf 1.9.0, cf-xarray 0.11.3).

The data are simulated: T1 = 20 us (30 us at the flux 0.2), T2* = 8 us with a fringe of 250 kHz, and an echo of 15 us.
Run it in an environment that has those packages: python make.py
"""

import shutil
import sqlite3
import tempfile
from pathlib import Path

import numpy as np
from qcodes.dataset import Measurement, initialise_or_create_database_at, load_or_create_experiment

HERE = Path(__file__).parent
TIMES = np.linspace(0, 60e-6, 25)
RAMSEY_TIMES = np.linspace(0, 20e-6, 41)
rng = np.random.default_rng(0)


def noisy(values):
    return values + 0.005 * rng.normal(size=np.shape(values))


def voltage(p1):
    return noisy(0.3 - 0.8 * p1) + 1j * noisy(-0.2 + 0.6 * p1)


def t1(times, flux=0.1):
    return np.exp(-times / {0.1: 20e-6, 0.2: 30e-6}[flux])


def run(experiment, name, settings, channels, points, export=None):
    """`settings` and `channels` give each parameter's unit and paramtype. Each of the `points` has all their values."""
    measurement = Measurement(experiment, name=name)
    for key, (unit, paramtype) in settings.items():
        measurement.register_custom_parameter(key, unit=unit, paramtype=paramtype)
    for key, (unit, paramtype) in channels.items():
        measurement.register_custom_parameter(key, unit=unit, paramtype=paramtype, setpoints=list(settings))
    with measurement.run() as saver:
        for point in points:
            saver.add_result(*zip([*settings, *channels], point))
    if export:
        # An export through `export` would record its path in the database.
        shutil.copyfile(saver.dataset._export_as_netcdf(scratch, export), HERE / export)


with tempfile.TemporaryDirectory() as folder:
    scratch = Path(folder)
    initialise_or_create_database_at(scratch / "runs.db")
    first = load_or_create_experiment("T1 and T2", sample_name="chip A")
    delay = {"delay": ("s", "numeric")}
    volts = {"v": ("V", "numeric")}
    iq = {"s21": ("V", "complex")}
    flux = {"flux": ("V", "numeric")}

    run(first, "spectroscopy", {"frequency": ("Hz", "numeric")}, volts, [(5e9 + k * 1e6, 0.1 * k) for k in range(5)])
    run(first, "rabi q0", {"duration": ("s", "numeric")}, volts, [(k * 1e-8, np.cos(k)) for k in range(9)])
    run(first, "T1 q0", delay, iq, [(t, voltage(t1(t))) for t in TIMES], export="complex.nc")
    fringe = voltage((1 + np.exp(-RAMSEY_TIMES / 8e-6) * np.cos(2 * np.pi * 250e3 * RAMSEY_TIMES)) / 2)
    arrays = {"s21": ("V", "array")}
    run(first, "ramsey q0", {"delay": ("us", "array")}, arrays, [(RAMSEY_TIMES * 1e6, fringe)])
    echo = voltage((1 + np.exp(-TIMES / 15e-6)) / 2)
    quadratures = {"lockin_X": ("V", "numeric"), "lockin_Y": ("V", "numeric")}
    run(first, "echo q0", {"tau": ("ns", "numeric")}, quadratures, zip(TIMES / 2 * 1e9, echo.real, echo.imag))
    ragged = [(0.1, t) for t in TIMES[:20]] + [(0.2, 1.5 * t) for t in TIMES]
    run(first, "T1 q1", flux | delay, volts, [(f, t, noisy(t1(t, f))) for f, t in ragged], export="ragged.nc")
    shots = [(t, (rng.random(200) < t1(t)).astype(np.int8)) for t in TIMES]
    run(first, "T1 q2", delay, {"state": ("", "array")}, shots)
    run(first, "T1 q0", delay, volts, [])

    second = load_or_create_experiment("T1", sample_name="chip B")
    grid = [(f, k, t, noisy(t1(t, f))) for f in (0.1, 0.2) for k in range(3) for t in TIMES]
    run(second, "", flux | {"repetition": ("", "numeric")} | delay, volts, grid, export="grid.nc")
    run(second, "rabi", {"duration": ("s", "numeric")}, volts, [(k * 1e-8, np.cos(k)) for k in range(9)])
    twice = [(f, t, noisy(t1(t, f))) for f in (0.1, 0.2) for _ in range(2) for t in TIMES]
    run(second, "T1 twice", flux | delay, volts, twice, export="twice.nc")

    with sqlite3.connect(scratch / "runs.db") as connection:
        connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    shutil.copyfile(scratch / "runs.db", HERE / "runs.db")
