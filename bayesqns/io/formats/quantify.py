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
    settings = {}
    channels = {}
    for key in sorted(arrays):
        attrs = arrays[key].attrs
        if re.fullmatch(r"x\d+", key):
            settings[key] = str(attrs.get("name", key))
        elif re.fullmatch(r"y\d+", key):
            channels[key] = f"{attrs.get('name', '')} {attrs.get('long_name', '')}"
    columns, groups = axis_columns(arrays, settings)
    columns |= outcome_columns(arrays, channels)
    constants = from_names(contents.path, contents.attrs.get("name"))
    return Recording("quantify", arrays, columns, constants, groups, calibrations="maybe", hides_detuning=True)
