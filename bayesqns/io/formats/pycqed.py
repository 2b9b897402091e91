"""PycQED: one HDF5 table, whose columns are the swept settings and then the channels. An echo's delay is its total."""

import re
from collections.abc import Mapping

import numpy as np

from bayesqns.io.formats.channels import axis_columns, outcome_columns
from bayesqns.io.formats.contents import Array, Contents, damaged
from bayesqns.io.formats.names import from_names, sequence_in
from bayesqns.io.formats.recording import Fact, Recording

_GROUP = "Experimental Data"
# Later versions turn an echo's last pulse by this many degrees from row to row, and do not record it.
_ECHO_STEP = 40.0


def read(contents: Contents) -> Recording | None:
    """The recording, if PycQED wrote it."""
    about = contents.groups.get(_GROUP, {})
    if f"{_GROUP}/Data" not in contents.arrays or "value_names" not in about:
        return None
    data = contents.arrays[f"{_GROUP}/Data"].values
    values, value_units, sweep_units = (
        _texts(about, k) for k in ("value_names", "value_units", "sweep_parameter_units")
    )
    if data.ndim != 2 or data.shape[1] <= len(values):
        raise damaged(f"its table has the shape {data.shape}, for {len(values)} channels")
    swept = data.shape[1] - len(values)
    names = [*(_texts(about, "sweep_parameter_names") + ["time"] * swept)[:swept], *values]
    units = [*(sweep_units + [""] * swept)[:swept], *value_units, *[""] * len(values)]
    keys = [name if name not in names[:j] else f"{name} ({j + 1})" for j, name in enumerate(names)]
    arrays = {key: Array.of(column, ("row",), unit=unit) for key, column, unit in zip(keys, data.T, units)}
    columns, groups = axis_columns(arrays, dict(zip(keys[:swept], names)))
    columns |= outcome_columns(arrays, dict(zip(keys[swept:], values)))

    title = contents.groups.get("MC settings", {}).get("measurement_name")
    constants = from_names(contents.path, title)
    name = str(title or (contents.path.stem if contents.path else ""))
    suffix = re.search(r"_([A-Za-z][A-Za-z0-9]*)$", name)
    if "qubit" not in constants and suffix and not sequence_in(suffix[1]):
        constants["qubit"] = Fact(suffix[1], f"the name {name!r}")
    is_echo = "sequence" in constants and constants["sequence"].value == "echo"
    if is_echo and swept == 1 and _turns_each_row(data[:-4, swept:]):
        arrays["40 degrees a row"] = Array.of(_ECHO_STEP * np.arange(len(data)) % 360, ("row",), unit="deg")
        columns["final_phase"] = "40 degrees a row"
    return Recording("pycqed", arrays, columns, constants, groups, calibrations="usually", has_repeats=False)


def _texts(attrs: Mapping, key: str) -> list[str]:
    return [str(text) for text in np.atleast_1d(attrs.get(key, []))]


def _turns_each_row(channels: np.ndarray) -> bool:
    """Whether a fringe of `_ECHO_STEP` a row explains most of what a smooth decay leaves."""
    channels = channels[np.isfinite(channels).all(axis=1)].astype(float)
    if len(channels) < 18:
        return False
    rows = np.arange(len(channels))
    smooth = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(rows)), 3)
    fringe = smooth[:, :3] * np.cos(np.radians(_ECHO_STEP) * rows)[:, None]
    plain, turned = (
        ((channels - design @ np.linalg.lstsq(design, channels)[0]) ** 2).sum()
        for design in (smooth, np.hstack([smooth, fringe]))
    )
    f_ratio = (plain - turned) / 3 / max(turned / (len(rows) - 7), 1e-300)
    return bool(turned < 0.6 * plain and f_ratio > 12)
