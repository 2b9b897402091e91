"""Fitting one table."""

from bayesqns.api.arguments import ModelLike, PathLike, as_model
from bayesqns.api.posterior import Posterior, posterior_of
from bayesqns.api.running import Run
from bayesqns.inference.settings import Settings
from bayesqns.io import tables
from bayesqns.io.tables import TableLike


def fit(
    data: TableLike,
    model: ModelLike | None = None,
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
    table = tables.read(data)
    given = None if model is None else as_model(model)
    return posterior_of(Run(table, given, settings, out, overwrite, progress))
