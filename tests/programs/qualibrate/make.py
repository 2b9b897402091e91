"""Save simulated curves with a real QUAlibrate node, laid out as the public nodes of qua-libs lay theirs out.

The curves are computed here, with no controller. Both qubits have T1 = 20 us, T2* = 10 us and an echo of 25 us.
The drive of q1 is 30 kHz too high, and that of q2 is 10 kHz too low. `new` follows today's nodes, and `old` those of
early 2025, whose saved axes have no attributes.

Made with qualibrate 1.5.0, xarray 2026.9.0 and netCDF4 1.7.6: `python make.py`.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr

HERE = Path(__file__).parent
QUBITS = ["q1", "q2"]
DRIVE_TOO_HIGH = np.array([30e3, -10e3])
SIGNS = np.array([-1, 1])
SHOTS = 400
DETUNING_MHZ = 0.2
RANDOM = np.random.default_rng(0)


def measured(p1):
    return RANDOM.binomial(SHOTS, p1) / SHOTS


def relaxation(seconds):
    return measured(np.tile(np.exp(-seconds / 20e-6), (2, 1)))


def echo(seconds):
    return measured(np.tile(1 + np.exp(-seconds / 25e-6), (2, 1)) / 2)


def ramsey(seconds):
    """The nodes take half the difference of the fringes, + less -, as how far the drive is too high."""
    fringes = DETUNING_MHZ * 1e6 + DRIVE_TOO_HIGH[:, None, None] * SIGNS
    times = seconds[:, None]
    return measured((1 + np.exp(-times / 10e-6) * np.cos(2 * np.pi * fringes * times)) / 2)


def dataset(axes, **variables):
    dims = ("qubit", *axes)
    coordinates = {"qubit": QUBITS} | {name: (name, *axis) for name, axis in axes.items()}
    return xr.Dataset({name: (dims, values) for name, values in variables.items()}, coordinates)


def new_runs():
    sweep = {"min_wait_time_in_ns": 16, "max_wait_time_in_ns": 30000, "wait_time_num_points": 40, "num_shots": SHOTS}
    detuned = sweep | {"frequency_detuning_in_mhz": DETUNING_MHZ}
    ns = 4 * (np.linspace(16, 30000, 40) // 4).astype(int)
    in_ns = {"long_name": "idle time", "units": "ns"}
    volts = 1e-3 * echo(2e-9 * ns)
    flux = {"flux_bias": ([-0.01, 0.01], {"units": "V"}), "idle_times": (ns, in_ns)}
    signed = {"idle_time": (ns, in_ns), "detuning_signs": (SIGNS,)}
    return [
        ("05_T1", sweep, dataset({"idle_time": (ns, in_ns)}, state=relaxation(1e-9 * ns))),
        ("06a_ramsey", detuned, dataset(signed, state=ramsey(1e-9 * ns))),
        ("06b_echo", sweep, dataset({"idle_time": (2 * ns, in_ns)}, I=0.6 * volts, Q=2e-4 - 0.8 * volts)),
        ("09_ramsey_vs_flux_calibration", detuned, dataset(flux, state=ramsey(1e-9 * ns).transpose(0, 2, 1))),
    ]


def old_runs():
    sweep = {"min_wait_time_in_ns": 16, "max_wait_time_in_ns": 30000, "wait_time_step_in_ns": 600}
    sweep["num_averages"] = SHOTS
    detuned = sweep | {"frequency_detuning_in_mhz": DETUNING_MHZ}
    ns = 4 * np.arange(16 // 4, 30000 // 4, 600 // 4)
    return [
        ("05_T1", sweep, dataset({"idle_time": (ns / 1e3,)}, state=relaxation(1e-9 * ns))),
        ("06_Ramsey", detuned, dataset({"time": (ns,), "sign": (SIGNS,)}, state=ramsey(1e-9 * ns))),
        ("06b_T2echo", sweep, dataset({"idle_time": (2 * ns / 1e3,)}, state=echo(2e-9 * ns))),
    ]


def save(style, runs, scratch):
    from pydantic import create_model
    from qualibrate import NodeParameters, QualibrationNode
    from qualibrate.core.storage.local_storage_manager import LocalStorageManager

    root = scratch / style
    root.mkdir()
    shutil.rmtree(HERE / style, ignore_errors=True)
    for name, values, data in runs:
        # The defaults differ from the values, as when a node is run from the interface.
        fields = {key: (type(value), type(value)(7)) for key, value in values.items()}
        parameters = create_model("Parameters", __base__=NodeParameters, **fields)
        node = QualibrationNode(name=name, parameters=parameters())
        node.parameters = parameters(**values)
        node.storage_manager = LocalStorageManager(root_data_folder=root)
        if style == "new":
            node.results = {"ds_raw": data}
        else:
            node.results = {"ds": data, "initial_parameters": node.parameters.model_dump()}
        node.save()
        [saved] = root.glob(f"*/#*_{name}_*")
        shutil.copytree(saved, HERE / style / name)


def main():
    with tempfile.TemporaryDirectory() as scratch:
        # QUAlibrate keeps its configuration and its logs in the home folder.
        os.environ["HOME"] = scratch
        command = Path(sys.executable).with_name("qualibrate-config")
        subprocess.run([command, "config", "--auto-accept"], check=True, capture_output=True)
        save("new", new_runs(), Path(scratch))
        save("old", old_runs(), Path(scratch))


if __name__ == "__main__":
    main()
