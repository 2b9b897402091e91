"""Simulated curves, saved in the layouts of lab programs or by the programs themselves."""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import xarray as xr

PROGRAMS = Path(__file__).parent / "programs"
TIMES = np.arange(1, 41) * 1e-6
ZERO, ONE = 0.3 - 0.2j, -0.5 + 0.4j


def population(sequence, times=TIMES, fringe=150e3, decay=12e-6):
    """The chance of 1, for a curve that starts in 1."""
    envelope = np.exp(-times / decay)
    if sequence == "t1":
        return envelope
    return (1 + envelope * (np.cos(2 * np.pi * fringe * times) if sequence == "ramsey" else 1)) / 2


def voltages(p1, noise=0.01, seed=0):
    scatter = np.random.default_rng(seed).normal(size=(2, *np.shape(p1)))
    return ZERO + (ONE - ZERO) * np.asarray(p1) + noise * (scatter[0] + 1j * scatter[1])


def inside(folder, name):
    folder.mkdir(parents=True, exist_ok=True)
    return folder / name


def quantify(folder, name, iq, times=None, polar=False, unit="s"):
    times = np.arange(1, len(iq) + 1) * 1e-6 if times is None else times
    parts = (np.abs(iq), np.angle(iq, deg=True)) if polar else (iq.real, iq.imag)
    dataset = xr.Dataset(
        {
            "y0": ("dim_0", parts[0], {"units": "V", "name": "I"}),
            "y1": ("dim_0", parts[1], {"units": "deg" if polar else "V", "name": "Q"}),
            "y2": ("dim_0", np.arange(len(iq)) * 0.1, {"units": "s", "name": "dt"}),
        },
        {"x0": ("dim_0", times, {"units": unit, "name": "tau"})},
        {"tuid": '"20300101-000000-000-abcdef"', "name": json.dumps(name)},
    )
    dataset.to_netcdf(path := inside(folder, "dataset.hdf5"), engine="h5netcdf")
    return path


def pycqed(path, channels, names=("w0",)):
    times = np.arange(len(channels[0])) * 1.3e-6
    with h5py.File(path, "w") as file:
        group = file.create_group("Experimental Data")
        group["Data"] = np.column_stack([times, *channels]).astype("f4")
        texts = {"sweep_parameter_names": ["Time"], "sweep_parameter_units": ["s"], "value_names": names}
        group.attrs.update({key: np.array(value, "S") for key, value in texts.items()})
        group.attrs["value_units"] = np.array(["V"] * len(names), "S")
    return path


def labcore(folder, name, shots, delays, settings=None, unit=""):
    with h5py.File(inside(folder, "data.ddh5"), "w") as file:
        group = file.create_group("data")
        group.attrs["__dataset.name__"] = name
        group["repetition"], group["delay"] = np.meshgrid(np.arange(len(shots)), delays, indexing="ij")
        group["signal"] = shots
        group["signal"].attrs["axes"], group["delay"].attrs["unit"] = ["repetition", "delay"], unit
    if settings:
        (folder / "sweep_action_kwargs.json").write_text(json.dumps({"action": settings}))
    return folder


def qudi(path, columns, is_new=False):
    alternates = len(columns) == 5
    old = [
        "Saved Data from the class pulsed_measurement_logic on 01.01.2030 at 00h00m00s.",
        f"Number of laser pulses: {len(columns[0]) * (1 + alternates)}",
        f"alternating: {alternates}",
        "Controlled variable(s)\t" + ("Signal\tSignal2\tError\tError2" if alternates else "Signal\tError"),
    ]
    new = ["[General]", "column_headers='Tau (s);;Signal'", "[Metadata]", f"alternating={alternates}"]
    header = "\n".join([*new, "---- END HEADER ----"] if is_new else old)
    np.savetxt(path, np.transpose(columns), delimiter="\t", header=header, comments="# " if is_new else "#")
    return path


def bruker(path, signal, order=">", letter="D", **keys):
    keys = {
        "BSEQ": {">": "BIG", "<": "LIT"}[order],
        "IKKF": "CPLX" if np.iscomplexobj(signal) else "REAL",
        "IRFMT": letter,
        "XPTS": len(signal),
        "XMIN": 100.0,
        "XWID": 20.0 * (len(signal) - 1),
        "XUNI": "'ns'",
    } | keys
    path.write_text("#DESC\t1.2\n" + "".join(f"{key}\t{value}\n" for key, value in keys.items()))
    signal.view(float).astype(order + {"D": "f8", "I": "i4"}[letter]).tofile(path.with_suffix(".DTA"))
    return path


def copy_of(run, folder):
    """A copy, in `folder`, of a file or a folder that a real program wrote into tests/programs."""
    source = PROGRAMS / run
    copy = shutil.copytree if source.is_dir() else shutil.copy
    return Path(copy(source, inside(folder, source.name)))
