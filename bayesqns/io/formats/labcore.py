"""labcore and plottr: HDF5 with a group `data`, in which each measured array lists its `axes`."""

import dataclasses

import numpy as np

from bayesqns.io.formats.channels import axis_columns, outcome_columns
from bayesqns.io.formats.contents import Array, Contents
from bayesqns.io.formats.names import from_names
from bayesqns.io.formats.recording import Fact, Recording

_SETTINGS = "sweep_action_kwargs.json"


def read(contents: Contents) -> Recording | None:
    """The recording, if labcore or plottr wrote it."""
    # All the arrays count their records along the first axis.
    arrays = {
        key.removeprefix("data/"): dataclasses.replace(array, dims=tuple(f"dim_{k}" for k in range(len(array.shape))))
        for key, array in contents.arrays.items()
        if key.startswith("data/")
    }
    axes = {key: [str(axis) for axis in np.atleast_1d(array.attrs.get("axes", []))] for key, array in arrays.items()}
    measured = {key: key for key in arrays if axes[key]}
    if not measured:
        return None
    columns, groups = axis_columns(arrays, {axis: axis for key in measured for axis in axes[key] if axis in arrays})
    columns |= outcome_columns(arrays, measured)
    constants = from_names(contents.path, contents.groups.get("data", {}).get("__dataset.name__"))
    actions = [action for action in contents.beside(_SETTINGS).values() if isinstance(action, dict)]
    if len(actions) == 1 and "time" in columns:
        constants |= _settings(actions[0], arrays[columns["time"]])
    return Recording("labcore", arrays, columns, constants, groups)


def _settings(action: dict, delays: Array) -> dict[str, Fact]:
    facts = {}
    if type(echoes := action.get("n_echos")) is int:
        facts["sequence"] = Fact({0: "ramsey", 1: "echo"}.get(echoes, "cpmg"), f"n_echos in {_SETTINGS}")
        facts |= {"n_pulses": Fact(echoes, _SETTINGS)} if echoes > 1 else {}
    detuning, step = action.get("detuning_MHz"), action.get("step")
    steps = np.diff(np.unique(delays.values))
    if isinstance(detuning, int | float) and isinstance(step, int | float) and detuning and len(steps):
        # The phase advances by detuning x step a row. The delay is the total, so with echoes it advances by more.
        megahertz = float(detuning * step / np.nanmedian(steps))
        facts["virtual_detuning [MHz]"] = Fact(megahertz, f"detuning_MHz and step in {_SETTINGS}")
    return facts
