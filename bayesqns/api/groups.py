"""Fitting each group of a table on its own: a chip's qubits, or one qubit's repeats."""

import contextlib
import hashlib
import json
import re
import tempfile
from pathlib import Path
from typing import Any

import pandas as pd

from bayesqns.api.arguments import as_model
from bayesqns.api.fitting import fit_table
from bayesqns.api.posterior import PathLike
from bayesqns.api.progress import watching
from bayesqns.api.workers import run_jobs
from bayesqns.control.table import Table
from bayesqns.dynamics.model import Model
from bayesqns.errors import InputError, option
from bayesqns.inference.fitting import prepare
from bayesqns.inference.settings import Settings
from bayesqns.io import tables
from bayesqns.io.atomic import replacing, user_path, write_text
from bayesqns.io.checkpoint import fingerprint
from bayesqns.io.compile_cache import cache_folder, keep_compiled_code
from bayesqns.io.result_folder import POSTERIOR_FILE, RESULT_FILES, SUMMARY_FILE, check_free

_THUMBNAIL = ".thumbnail"
_OWN_MARKS = {"summary.csv": rb"chi_squared,(result )?warnings,(result )?error", "overview.html": rb"<title>Fits by "}
_KEYS = ("mean", "sd", "q05", "q50", "q95")


def fit_groups(
    data: Any,
    by: str,
    out: PathLike,
    model: Any = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: bool | None = None,
    reading: dict[str, Any] | None = None,
    **settings: Any,
) -> pd.DataFrame:
    """Fit each value of the column `by`, and write a result for each, summary.csv and overview.html into `out`.

    A group that fails is reported in the table that is returned, and one that `out` already holds is skipped.

    Args:
        workers: Local processes; by default, one a core.
        scheduler: The address of a Dask scheduler to use in their place. Its workers need no access to `out`.
        reading: Keywords for `read`.
        settings: `method`, `seed`, `chains`, `draws` and `quick`, as for `fit`.
    """
    groups = tables.read_groups(data, by, **(reading or {}))
    return summary_table(
        by, run_groups(groups, by, Path(out), model, Settings(**settings), workers, scheduler, overwrite, progress)
    )


def run_groups(
    groups: dict[str, Table | InputError],
    by: str,
    out: Path,
    model: Any,
    settings: Settings,
    workers: int | None,
    scheduler: str | None,
    overwrite: bool,
    progress: bool | None,
) -> list[dict[str, Any]]:
    """For each group: its `group`, `status`, and either its `folder` with what `fit --json` gives, or an `error`."""
    from bayesqns.report import pages

    model = None if model is None else as_model(model)
    out = user_path(out)
    check_free(out, overwrite)
    _check_own_summary(out, overwrite)
    folders = _folders(by, list(groups))
    records, jobs, dimensions = dict[str, dict[str, Any]](), {}, {}
    for label, table in groups.items():
        try:
            if isinstance(table, InputError):
                raise table
            prepared = prepare(table, model)[0]
            dimensions[label] = {n: spec.dimension for n, spec in prepared.specs().items() if n in prepared.unknowns()}
            key = fingerprint(table, prepared, settings)
        except InputError as error:
            records[label] = {"status": "failed", "error": str(error)}
            continue
        stored = _stored(out / folders[label])
        if overwrite or stored is None:
            # A group that was stopped while it was stored has its draws at least, and may finish its own files.
            check_free(out / folders[label], overwrite or (out / folders[label] / POSTERIOR_FILE).exists())
            jobs[label] = (table, model, settings, None if scheduler else cache_folder())
        elif stored.get("fingerprint") == key:
            records[label] = stored | {"status": _status(stored), "skipped": True}
        else:
            raise InputError(
                f"{out / folders[label]} holds a fit of other data, another model or other settings. Choose another "
                f"folder, or pass {option('overwrite', True)} to replace it."
            )
    with watching(progress) as observer:
        observer.progress("fitting", len(records), len(groups))
        for label, files in run_jobs(_fit_group, jobs, workers, scheduler):
            if isinstance(files, BaseException):
                reason = str(files) if isinstance(files, InputError) else f"{type(files).__name__}: {files}"
                records[label] = {"status": "failed", "error": reason}
            else:
                records[label] = _store(out / folders[label], files)
            observer.progress("fitting", len(records), len(groups))

    ordered = [{"group": g} | records[g] | ({} if "error" in records[g] else {"folder": folders[g]}) for g in groups]
    if all("error" in record for record in ordered):
        raise InputError(f"no group could be fitted. {by} {ordered[0]['group']}: {ordered[0]['error']}")
    shown = [r | {"dimensions": dimensions.get(r["group"]), **_pictures(out / folders[r["group"]])} for r in ordered]
    write_text(out / "summary.csv", tables.frame_to_csv(summary_table(by, ordered)), overwrite=True)
    write_text(out / "overview.html", pages.overview(by, shown), overwrite=True)
    return ordered


def summary_table(by: str, records: list[dict[str, Any]]) -> pd.DataFrame:
    """One row a group, with the summaries of its coherence times and its scalar parameters in SI."""
    rows = []
    for record in records:
        codes = " ".join(dict.fromkeys(warning["code"] for warning in record.get("warnings", ())))
        row = {"status": record["status"], "folder": record.get("folder", "")}
        row |= {"chi_squared": record.get("chi_squared"), "warnings": codes, "error": record.get("error", "")}
        summaries = record.get("coherence", {}) | record.get("parameters", {})
        row |= {f"{name} {key}": found[key] for name, found in summaries.items() if "[" not in name for key in _KEYS}
        row |= {f"{name} at_least": bound for name, bound in record.get("lower_bounds", {}).items()}
        rows.append({by: record["group"]} | {f"result {key}" if key == by else key: cell for key, cell in row.items()})
    return pd.DataFrame(rows)


def _check_own_summary(out: Path, overwrite: bool) -> None:
    """A rerun replaces its own summary and overview, but no other file of those names."""
    for name, mark in _OWN_MARKS.items():
        if (out / name).exists() and not overwrite:
            with contextlib.suppress(OSError), (out / name).open("rb") as file:
                if re.search(mark, file.read(8192)):
                    continue
            raise InputError(
                f"{out} holds another {name} already. Choose another folder, or replace it with "
                f"{option('overwrite', True)}."
            )


def _fit_group(table: Table, model: Model | None, settings: Settings, cache: Path | None) -> dict[str, bytes]:
    """The files of one result. They travel back as bytes, since a worker may not share a disk with the caller."""
    from bayesqns.report import pages

    keep_compiled_code(cache)
    posterior = fit_table(table, model, settings, None, False, False)
    with tempfile.TemporaryDirectory() as folder:
        posterior.save(folder)
        return {path.name: path.read_bytes() for path in Path(folder).iterdir()} | {
            _THUMBNAIL: pages.thumbnail(posterior).encode()
        }


def _store(folder: Path, files: dict[str, bytes]) -> dict[str, Any]:
    """The group's record. The draws are written first and the summary last: a group is done once that exists."""
    try:
        for stale in (SUMMARY_FILE, "spectrum.csv", "ca_spectra.csv"):
            (folder / stale).unlink(missing_ok=True)
        for name in (name for name in (*RESULT_FILES[:-1], _THUMBNAIL, SUMMARY_FILE) if name in files):
            with replacing(folder / name, overwrite=True) as temporary:
                temporary.write_bytes(files[name])
    except (InputError, OSError) as error:
        return {"status": "failed", "error": str(error)}
    found = json.loads(files[SUMMARY_FILE])
    return found | {"status": _status(found), "skipped": False}


def _stored(folder: Path) -> dict[str, Any] | None:
    with contextlib.suppress(OSError, ValueError):
        if (folder / POSTERIOR_FILE).is_file():
            return json.loads((folder / SUMMARY_FILE).read_bytes())
    return None


def _status(summary: dict[str, Any]) -> str:
    return "converged" if summary["converged"] else "not converged"


def _pictures(folder: Path) -> dict[str, Any]:
    """What the overview draws of a group: the `thumbnail` of its data, and the `spectrum` of its first coupling."""
    found: dict[str, Any] = {}
    with contextlib.suppress(OSError, ValueError):
        if (text := (folder / _THUMBNAIL).read_text()).startswith("data:image/png;base64,"):
            found["thumbnail"] = text
    with contextlib.suppress(OSError, ValueError, KeyError):
        table = pd.read_csv(folder / "spectrum.csv")
        table = table[table["couples"] == table["couples"][0]]
        found["spectrum"] = table[["frequency [Hz]", "S_q50 [1/s]"]].dropna().to_numpy()
    return found


def _folders(by: str, labels: list[str]) -> dict[str, str]:
    """Names that are safe on any file system, and distinct even where letter case is not."""
    plain = {label: re.sub(r"[^A-Za-z0-9_-]+", "_", f"{by}-{label}")[:60] for label in labels}
    lowered = [name.lower() for name in plain.values()]
    return {
        label: name
        if name == f"{by}-{label}" and lowered.count(name.lower()) == 1
        else f"{name}-{hashlib.sha256(label.encode(errors='replace')).hexdigest()[:8]}"
        for label, name in plain.items()
    }
