"""Arrays with named axes that are not in HDF5: xarray's objects, and classic netCDF."""

import io
import sys
from pathlib import Path
from typing import TYPE_CHECKING, TypeGuard

import numpy as np

from bayesqns.io.formats.containers.hdf5 import plain_attrs, unpacked
from bayesqns.io.formats.contents import Array, Contents, damaged, read_bytes

if TYPE_CHECKING:
    import xarray as xr
    from scipy.io import netcdf_variable


def is_xarray(source: object) -> "TypeGuard[xr.Dataset | xr.DataArray]":
    """Whether this is a Dataset or a DataArray. If so, xarray has been imported already."""
    xarray = sys.modules.get("xarray")
    return xarray is not None and isinstance(source, xarray.Dataset | xarray.DataArray)


def of_xarray(source: "xr.Dataset | xr.DataArray") -> Contents:
    """A Dataset's variables. A DataArray without a name is the signal."""
    import xarray as xr

    dataset = source if isinstance(source, xr.Dataset) else source.to_dataset(name=source.name or "signal")
    arrays = {str(name): _xarray_variable(variable) for name, variable in dataset.variables.items()}
    opened_from = source.encoding.get("source")
    return Contents("xarray", Path(opened_from) if opened_from else None, arrays, plain_attrs(source.attrs))


def _xarray_variable(variable: "xr.Variable") -> Array:
    """A variable as an array. Time differences come in seconds."""
    dims = tuple(map(str, variable.dims))
    attrs = plain_attrs(variable.attrs)
    if variable.dtype.kind == "m":
        return Array(variable.shape, 8, lambda: variable.values / np.timedelta64(1, "s"), dims, {"units": "s"})
    return Array(variable.shape, variable.dtype.itemsize, lambda: variable.values, dims, attrs)


class _StrictBytes(io.BytesIO):
    """Bytes that refuse a read beyond their end, so that no size in a header is trusted."""

    def read(self, size: int | None = -1) -> bytes:
        data = super().read(size)
        if size is not None and len(data) < size:
            raise damaged("it ends before its header says")
        return data


def read_classic(path: Path) -> Contents:
    """A netCDF-3 file. It is never compressed, so its arrays are no larger than the file."""
    from scipy.io import netcdf_file

    with netcdf_file(_StrictBytes(read_bytes(path)), mmap=False) as file:
        arrays = {name: _classic_variable(name, variable) for name, variable in file.variables.items()}
        return Contents("netcdf", path, arrays, plain_attrs(file._attributes))


def _classic_variable(name: str, variable: "netcdf_variable") -> Array:
    values = variable.data
    dims = tuple(variable.dimensions)
    attrs = plain_attrs(variable._attributes)
    if values.dtype.kind == "S" and dims:
        # Text is stored as single characters along a last axis.
        values = np.ascontiguousarray(values).view(f"S{values.shape[-1]}")[..., 0]
        dims = dims[:-1]
    return Array.of(unpacked(values, attrs), dims, unit=attrs.get("units", ""), name=attrs.get("name", name))
