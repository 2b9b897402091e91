"""posterior.nc: ArviZ's groups, and a group `bayesqns` with the table, the model and the checks. No pickle."""

import dataclasses
import io
import json
from pathlib import Path
from typing import Any

import h5netcdf
import numpy as np
import xarray as xr

from bayesqns.dynamics.ensemble import Ensemble
from bayesqns.errors import Caution, InputError
from bayesqns.inference.result import Result
from bayesqns.io import model_file, tables
from bayesqns.io.atomic import replacing
from bayesqns.io.result_folder import posterior_path

FORMAT_VERSION = 2

_OWN_GROUP = "bayesqns"


def to_tree(result: Result, with_own: bool = False) -> xr.DataTree:
    """The result as ArviZ's groups; `with_own` adds what else is needed to reopen it."""
    table = result.table
    chains, length = result.sample_stats["lp"].shape
    outcome = "signal" if table.ones is None else "ones"
    row = {"row": np.arange(len(table))}
    every = {"chain": np.arange(chains), "draw": np.arange(length)}
    kept = {"chain": np.arange(chains), "draw": result.kept} | row
    prior = Ensemble.from_prior(result.model, 500, np.random.default_rng(0)).draws

    def variables(draws: dict[str, np.ndarray]) -> dict[str, tuple]:
        return {n: (("chain", "draw", *(f"{n}_dim_{i}" for i in range(v.ndim - 2))), v) for n, v in draws.items()}

    groups = {
        "posterior": xr.Dataset(variables(result.draws), every),
        "sample_stats": xr.Dataset(variables(result.sample_stats), every),
        "log_likelihood": xr.Dataset({outcome: (tuple(kept), _untied(result.log_likelihood))}, kept),
        "posterior_predictive": xr.Dataset({outcome: (tuple(kept), result.predictive)}, kept),
        "observed_data": xr.Dataset({outcome: ("row", getattr(table, outcome))}, row),
        "constant_data": xr.Dataset(
            {
                n: ("row", v)
                for n, v in (("time", table.times), ("shots", table.shots), ("sigma", table.sigma))
                if v is not None
            },
            row,
        ),
        "prior": xr.Dataset(variables({n: v[None] for n, v in prior.items()}), {"chain": [0], "draw": np.arange(500)}),
    }
    if with_own:
        about = {"info": result.info, "warnings": [vars(c) for c in result.warnings], "origins": list(table.origins)}
        texts = {
            "table": tables.to_text(table),
            "model": json.dumps(model_file.to_dict(result.model)),
            "about": json.dumps(about),
        }
        stored = {
            name: (f"{name}_byte", np.frombuffer(text.encode(errors="replace"), np.uint8))
            for name, text in texts.items()
        }
        groups[_OWN_GROUP] = xr.Dataset(stored | {name: ("row", values) for name, values in result.rows.items()})
    tree = xr.DataTree.from_dict(groups)
    tree.attrs.update(format_version=FORMAT_VERSION, inference_library="bayesqns")
    return tree


def _untied(log_likelihood: np.ndarray) -> np.ndarray:
    """With a jitter of 2e-5 in the rows that hardly vary, as at time zero, or whose lowest values are all equal.

    Leave-one-out fits a Pareto tail to each row's lowest values. ArviZ fails on ties there, or sees a heavy tail.
    """
    flat = log_likelihood.reshape(-1, log_likelihood.shape[-1])
    tail = min(int(3 * np.sqrt(len(flat))), len(flat) // 5) // 2
    lowest, sizes = np.partition(flat, [0, tail], axis=0), np.abs(flat[0]).clip(1)
    is_tied = (np.ptp(flat, axis=0) < 1e-5 * sizes) | (lowest[0] == lowest[tail])
    jitter = np.random.default_rng(0).permutation(np.linspace(-2e-5, 2e-5, len(flat)))
    return (flat + np.outer(jitter, is_tied * sizes).astype(flat.dtype)).reshape(log_likelihood.shape)


def write_result(result: Result, path: Path, overwrite: bool) -> None:
    """Write the file, whole or not at all."""
    # The HDF5 library crashes the process if a write fails under it, so it writes only to memory.
    buffer = io.BytesIO()
    _write_tree(to_tree(result, with_own=True), buffer)
    with replacing(path, overwrite) as temporary:
        temporary.write_bytes(buffer.getbuffer())


def _write_tree(tree: xr.DataTree, buffer: io.BytesIO) -> None:
    """As `to_netcdf` would. That takes a lock of the cluster's on a Dask worker, which fails for a buffer."""
    with h5netcdf.File(buffer, "w") as file:
        file.attrs.update(tree.attrs)
        for name, node in tree.children.items():
            group = file.create_group(name)
            group.dimensions = dict(node.sizes)
            for key, variable in node.variables.items():
                is_boolean = variable.dtype == bool
                values = variable.values.astype(np.int8) if is_boolean else variable.values
                stored = group.create_variable(key, variable.dims, data=values)
                stored.attrs.update({"dtype": "bool"} if is_boolean else {})


def read_result(source: Path) -> dict[str, Any]:
    """The fields of a `Result`, from the file or the folder that holds it."""
    path = posterior_path(source)
    try:
        with xr.open_datatree(path, engine="h5netcdf") as opened:
            tree = opened.load()
        version = int(tree.attrs["format_version"])
        if version > FORMAT_VERSION:
            raise InputError(
                f"it has format version {version}, and this bayesqns reads up to {FORMAT_VERSION}. Upgrade it."
            )
        return _fields(tree, version)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (OSError, KeyError, ValueError, TypeError) as error:
        raise InputError(
            f"{path} is damaged, or is not a result of bayesqns ({error}). Copy or fit it again."
        ) from None


def _fields(tree: Any, version: int) -> dict[str, Any]:
    def arrays(group: str) -> dict[str, np.ndarray]:
        return {str(name): variable.to_numpy() for name, variable in tree[group].data_vars.items()}

    own = arrays(_OWN_GROUP)
    table, model, about = (own.pop(name).tobytes().decode() for name in ("table", "model", "about"))
    details, fitted = json.loads(about), model_file.from_dict(json.loads(model), stored=True)
    read = fitted.readout.aligned(tables.from_text(table, knows_turns=version > 1))
    [log_likelihood], [predictive] = arrays("log_likelihood").values(), arrays("posterior_predictive").values()
    return {
        "table": dataclasses.replace(read, origins=tuple(details["origins"])),
        "model": fitted,
        "draws": arrays("posterior"),
        "sample_stats": arrays("sample_stats"),
        "kept": tree["log_likelihood"]["draw"].to_numpy(),
        "log_likelihood": log_likelihood,
        "predictive": predictive,
        "rows": own,
        "warnings": tuple(Caution(**caution) for caution in details["warnings"]),
        "info": details["info"],
    }
