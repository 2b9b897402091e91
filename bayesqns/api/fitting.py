"""Fitting one table."""

import dataclasses
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from bayesqns.api.arguments import as_model
from bayesqns.api.posterior import PathLike, Posterior
from bayesqns.api.progress import watching
from bayesqns.control.table import Table
from bayesqns.dynamics.model import Model
from bayesqns.errors import Caution, InputError, in_terminal
from bayesqns.inference import fitting
from bayesqns.inference.settings import Settings
from bayesqns.io import model_file, tables
from bayesqns.io.atomic import user_path
from bayesqns.io.checkpoint import Checkpoint, fingerprint
from bayesqns.io.compile_cache import release_compiled_code_if_crowded
from bayesqns.io.result_folder import SUMMARY_FILE, check_free
from bayesqns.noise.base import Sum


def fit(
    data: Any,
    model: Any = None,
    *,
    method: str = "auto",
    seed: int = 0,
    chains: int = 4,
    draws: int | None = None,
    quick: bool = False,
    out: PathLike | None = None,
    overwrite: bool = False,
    progress: bool | None = None,
) -> Posterior:
    """The posterior of a model given a table.

    Args:
        data: A table, or anything that `read` takes.
        model: A `Model`, noise components, a model file or a ready model's name. By default it is chosen
            by the evidence of the rows.
        method: "auto", "exact", "cumulant2" or "dyson2"; or one of the last two at order 3 or 4.
        draws: For each chain. By default, as many as convergence takes.
        quick: Use the Laplace approximation with importance weights in place of MCMC.
        out: A folder to save the result in. A fit that was stopped resumes from there. If saving fails, the posterior
            is still returned, with the warning `not_saved`.
        progress: Whether to show progress. By default, in a terminal or a notebook.
    """
    settings = Settings(method, seed, chains, draws, quick)
    return fit_table(tables.read(data), None if model is None else as_model(model), settings, out, overwrite, progress)


def fit_table(
    table: Table,
    model: Model | None,
    settings: Settings,
    out: PathLike | None,
    overwrite: bool,
    progress: bool | None,
    announce: Callable[[Posterior], None] | None = None,
) -> Posterior:
    """`fit`, with its arguments converted. `announce` is given the posterior before its files are written."""
    prepared = fitting.prepare(table, model)
    key, checkpoint = fingerprint(table, prepared.model, settings), None
    if out is not None:
        out = user_path(out)
        checkpoint = Checkpoint(out, key)
        # A fit that was stopped while saving may finish its own files.
        overwrite = overwrite or (checkpoint.was_saving and not (out / SUMMARY_FILE).exists())
        check_free(out, overwrite)
    release_compiled_code_if_crowded()
    with watching(progress, checkpoint) as observer:
        result = fitting.fit(table, prepared, settings, observer)
    given = None if model is None else model_file.to_dict(Model(None, model.qubit, model.readout))
    posterior = Posterior(**vars(dataclasses.replace(result, info=result.info | {"fingerprint": key, "given": given})))
    if announce is not None:
        announce(posterior)
    if checkpoint is None or out is None:
        return posterior
    with watching(progress) as observer:
        observer.progress("writing", 0, 1)
        return _saved(posterior, Path(out), overwrite, checkpoint)


def _saved(posterior: Posterior, out: Path, overwrite: bool, checkpoint: Checkpoint) -> Posterior:
    """The posterior, with a warning if it could not be saved. No failure to save it may lose it."""
    try:
        check_free(out, overwrite)
        checkpoint.mark_saving()
        posterior.save(out, overwrite)
    except Exception as error:
        reason = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}."
        remedy = "Run the command again." if in_terminal.get() else "Call save on the posterior that is returned."
        caution = Caution("not_saved", f"The result was not saved whole: {reason} {remedy}")
        warnings.warn(caution.message, stacklevel=4)
        return dataclasses.replace(posterior, warnings=(*posterior.warnings, caution))
    checkpoint.clear()
    return posterior


def refit(posterior: Posterior, data: Any, options: dict[str, Any]) -> Posterior:
    """Fit a posterior's model to its own rows and new ones."""
    new = tables.read(data)
    joined = dataclasses.replace(tables.read([posterior.table, new]), notes=new.notes)
    method = posterior.info["method_requested"]
    return fit(joined, _as_given(posterior), **{"method": method, "seed": posterior.info["seed"]} | options)


def _as_given(posterior: Posterior) -> Model | None:
    """A posterior's model, less what its qubit and readout took from the table. None if it was fitted without one."""
    if "given" not in posterior.info:
        # Format version 1 says so only in its notes.
        had_none = any(note.startswith("No model was given") for note in posterior.info["notes"])
        return None if had_none else posterior.model
    if posterior.info["given"] is None:
        return None
    given = model_file.from_dict(posterior.info["given"])
    return Model(Sum(posterior.model.noise), given.qubit, given.readout)
