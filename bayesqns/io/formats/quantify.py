"""Quantify: netCDF, with settings x0, x1, ... and channels y0, y1, ... An echo's delay is its total time."""

import re

from bayesqns.io.formats.channels import axis_columns, outcome_columns
from bayesqns.io.formats.contents import Contents
from bayesqns.io.formats.names import from_names
from bayesqns.io.formats.recording import Recording


def read(contents: Contents) -> Recording | None:
    """The recording, if Quantify wrote it."""
    arrays = dict(contents.arrays)
    if "tuid" not in contents.attrs or not {"x0", "y0"} <= arrays.keys():
        return None
    settings = {key: str(arrays[key].attrs.get("name", key)) for key in sorted(arrays) if re.fullmatch(r"x\d+", key)}
    channels = {
        key: f"{arrays[key].attrs.get('name', '')} {arrays[key].attrs.get('long_name', '')}"
        for key in sorted(arrays)
        if re.fullmatch(r"y\d+", key)
    }
    columns, groups = axis_columns(arrays, settings)
    columns |= outcome_columns(arrays, channels)
    constants = from_names(contents.path, contents.attrs.get("name"))
    return Recording("quantify", arrays, columns, constants, groups, calibrations="maybe")
