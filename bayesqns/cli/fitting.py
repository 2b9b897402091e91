"""The commands that fit, and that compare fits."""

import itertools
import os
import sys
import warnings
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import bayesqns as bq
from bayesqns.cli import common
from bayesqns.cli.common import NOT_CONVERGED, Json, Method, Overwrite, Seed, finish, running
from bayesqns.errors import InputError, unknown
from bayesqns.io.atomic import user_path, write_text
from bayesqns.io.model_text import read_toml, ready_models
from bayesqns.io.result_folder import SUMMARY_FILE, check_free, posterior_path

_SHOWN_TIMES = 5


def fit(
    data: common.Data,
    out: Annotated[Path, Option(help="The folder for posterior.nc and report.html.")],
    model: Annotated[
        str | None, Option(help="A model file, or a ready model's name. Default: chosen by the evidence.")
    ] = None,
    by: Annotated[str | None, Option(metavar="COLUMN", help="Fit each value of this column on its own.")] = None,
    workers: Annotated[int | None, Option(help="With --by: local processes. Default: one a core.")] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="With --by: a Dask scheduler to run on.")] = None,
    method: Method = "auto",
    chains: Annotated[int, Option(help="How many chains.")] = 4,
    draws: Annotated[int | None, Option(help="For each chain. Default: as many as convergence takes.")] = None,
    quick: Annotated[bool, Option("--quick", help="An approximate quick look (Laplace), in place of MCMC.")] = False,
    columns: common.Columns = None,
    constants: common.Constants = None,
    time_is: common.TimeIs = None,
    name_pattern: common.NamePattern = None,
    sheet: common.Sheet = None,
    encoding: common.Encoding = None,
    decimal: common.Decimal = None,
    calibration_rows: common.CalibrationRows = None,
    seed: Seed = 0,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Fit a table: the main job. A fit that was stopped resumes."""
    with running(as_json):
        from bayesqns.inference.settings import Settings
        from bayesqns.io.tables import read_groups

        options, settings = common.reading(locals()), Settings(method, seed, chains, draws, quick)
        if by is None:
            table = bq.read(data, **options)
            by = table.separate_by()
        if by is None:
            if workers is not None or scheduler is not None:
                raise InputError("--workers and --scheduler share out groups, so they need --by COLUMN.")
            table.check_measured()
            posterior = _fit_and_save(table, model, settings, out, overwrite, None if as_json else _show)
            finish(
                as_json,
                posterior.to_dict(),
                f"Report: {out / 'report.html'}",
                NOT_CONVERGED * (not posterior.converged),
            )
            return

        groups = read_groups(data, by, **options)
        _start_fitting(model)
        from bayesqns.api.groups import run_groups, summary_table
        from bayesqns.report.answers import title_of, value_of

        records = run_groups(groups, by, out, model, settings, workers, scheduler, overwrite, True)
        converged = all(record["status"] == "converged" for record in records)
        shown = summary_table(by, records).iloc[:, [0, 1, 3, 4]]
        names = dict.fromkeys(n for r in records for n in r.get("coherence", ()) if not n.endswith("_stretch"))
        for place, name in enumerate(list(names)[:_SHOWN_TIMES], 1):
            cells = [value_of(name, record) if name in record.get("coherence", ()) else "" for record in records]
            shown.insert(place, title_of(name), cells, allow_duplicates=True)
        lines = [shown.to_string(index=False, na_rep="", float_format="%.3g")]
        lines += [f"error: {by} {record['group']}: {record['error']}" for record in records if "error" in record]
        notes = dict.fromkeys(note for record in records for note in record.get("notes", ()))
        lines += [f"note: {note}" for note in notes if "skipped" in note or ": read as " in note]
        lines += [
            f"\n{sum(bool(r.get('skipped')) for r in records)} were done already. Overview: {out / 'overview.html'}"
        ]
        finish(as_json, {"converged": converged, "groups": records}, "\n".join(lines), NOT_CONVERGED * (not converged))


def _show(posterior: Any) -> None:
    print(f"{posterior}\n", flush=True)


def _start_fitting(model: str | None) -> None:
    if model is not None:
        read_toml(Path(model))
    common.start_computing()


def _fit_and_save(table: Any, model: str | None, settings: Any, out: Path, overwrite: bool, announce: Any) -> Any:
    """As `bq.fit`. If the result cannot be saved, it is shown before the command fails."""
    # Only a fit that was stopped while saving may finish its own files, and those have no summary yet.
    if (user_path(out) / SUMMARY_FILE).exists():
        check_free(user_path(out), overwrite)
    _start_fitting(model)
    from bayesqns.api.arguments import as_model
    from bayesqns.api.fitting import fit_table

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The result was not saved")
        posterior = fit_table(
            table, None if model is None else as_model(model), settings, out, overwrite, True, announce
        )
    for caution in posterior.warnings:
        if caution.code == "not_saved":
            print(posterior, file=sys.stderr)
            raise InputError(caution.message)
    return posterior


def demo(
    out: Annotated[Path | None, Option(help="The folder for the results. Default: a new one here.")] = None,
    seed: Seed = 0,
    method: Method = "auto",
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Simulate a measurement, fit it and report."""
    with running(as_json):
        import numpy as np

        from bayesqns.inference.settings import Settings
        from bayesqns.units import readable

        names = (Path("bayesqns-demo" + f"-{n}" * (n > 1)) for n in itertools.count(1))
        out = user_path(out) if out else next(name for name in names if not os.path.lexists(name))
        check_free(out, overwrite)
        for file in ("simulated.csv", "model.toml"):
            common.check_new(out / file, overwrite)
        common.start_computing(method=method)
        truth = bq.Model(
            bq.noise.Lorentzian(sigma="15 kHz", tau="60 us", name="bath")
            + bq.noise.GaussianPeak(sigma="8 kHz", omega="170 kHz", width="9 kHz", name="line"),
            readout=bq.Readout(p01=0.01, p10=0.03),
        )
        counts = np.repeat([0, 1, 4, 16], 30)
        times = np.tile(np.arange(1, 31) / 30, 4) * np.repeat([25, 45, 80, 160], 30)
        sequences = np.select([counts == 0, counts == 1], ["ramsey", "echo"], "cpmg")
        table = bq.simulate(
            truth, {"sequence": sequences, "n_pulses": counts, "time [us]": times.round(2)}, shots=1000, seed=seed
        )
        posterior = _fit_and_save(table, "bath-and-line", Settings(method, seed), out, overwrite, None)
        bq.write(table, out / "simulated.csv", overwrite=overwrite)
        write_text(out / "model.toml", ready_models()["bath-and-line"].read_text(), overwrite)
        true = {f"{name}.{key}": (v, s) for name, group in truth.groups().items() for key, v, s in group.entries()}
        true = {name: true[name] for name in posterior.parameters}
        text = (
            f"Simulated data: Ramsey, echo and CPMG on a qubit with a slow bath and a line.\n{posterior}\n\nThe truth: "
            + ", ".join(f"{name} {readable(value, spec.dimension)}" for name, (value, spec) in true.items())
            + f"\nReport: {out / 'report.html'}\n"
            + f"To fit it again: bayesqns fit {out / 'simulated.csv'} --model {out / 'model.toml'} --out my-fit"
        )
        content = posterior.to_dict() | {"out": str(out), "truth": {name: value for name, (value, _) in true.items()}}
        finish(as_json, content, text, NOT_CONVERGED * (not posterior.converged))


def compare(
    results: Annotated[list[str], Argument(metavar="DIR DIR...", help="Result folders of fits to the same data.")],
    as_json: Json = False,
) -> None:
    """Rank models by how well they predict rows that are left out."""
    with running(as_json):
        for result in results:
            posterior_path(user_path(result))
        common.start_computing()
        found = bq.compare(results)
        best = found.ranking["model"][0]
        verdict = (
            f"{best} predicts best."
            if found.decisive
            else f"{best} is ahead, but the data do not tell it from the next."
        )
        content = {"best": best, "decisive": found.decisive, "models": found.ranking.to_dict("records")}
        text = f"{found.ranking.to_string(index=False, float_format='%.1f')}\n\n{verdict}"
        finish(
            as_json,
            content | {"warnings": [vars(w) for w in found.warnings]},
            common.with_remarks(text, found.warnings),
        )


def models(
    name: Annotated[str | None, Argument(help="Print this one, to copy and edit.")] = None, as_json: Json = False
) -> None:
    """List the ready models, which --model takes by name."""
    with running(as_json):
        texts = {key: path.read_text(encoding="utf-8") for key, path in ready_models().items()}
        if name is not None and name not in texts:
            raise unknown("ready model", name, texts)
        listing = "\n".join(f"{key:24}{text.splitlines()[0].lstrip('# ')}" for key, text in texts.items())
        finish(
            as_json,
            {"models": texts if name is None else {name: texts[name]}},
            listing if name is None else texts[name].rstrip(),
        )
