"""The commands that decide: a gate, and the next measurements."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import bayesqns as bq
from bayesqns.cli import common
from bayesqns.cli.common import Json, Method, Overwrite, PulseShape, PulseSigma, Seed, Source, finish, running
from bayesqns.errors import InputError


def gate(
    source: Source,
    target: Annotated[str, Option(help="I, X, Y, Z, H, S, T, CZ, CNOT or AXIS:DEGREES.")],
    pulses: Annotated[int, Option(help="How many back-to-back pulses.")],
    pulse_width: Annotated[str, Option(help="Of each pulse, such as 5us.")],
    pulse_shape: PulseShape = None,
    pulse_sigma: PulseSigma = None,
    cost: Annotated[str, Option(help="process (the paper's) or infidelity.")] = "process",
    tail: Annotated[float | None, Option(help="Minimise the mean of this worst fraction of the draws (CVaR).")] = None,
    max_angle: Annotated[float, Option(help="Of each pulse, in degrees.")] = 360.0,
    max_rabi: Annotated[str | None, Option(help="The highest Rabi rate, such as 2MHz.")] = None,
    axes: Annotated[str | None, Option(help="What a pulse's axis may combine: xy, or xi,ix,zz.")] = None,
    starts: Annotated[int | None, Option(help="How many random starts.")] = None,
    waveform: Annotated[Path | None, Option(help="Write the sampled I/Q waveform as CSV.")] = None,
    samples: Annotated[int | None, Option(help="Of the waveform. Default: 100 a pulse.")] = None,
    plot: Annotated[Path | None, Option(help="Write a picture: .png, .pdf or .svg.")] = None,
    method: Method = "auto",
    seed: Seed = 0,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Design the gate with the least expected cost."""
    with running(as_json):
        from bayesqns.io.atomic import replacing, write_text
        from bayesqns.io.tables import frame_to_csv

        for path in (waveform, plot):
            common.check_new(path, overwrite)
        if plot is not None and plot.suffix.lower() not in (".png", ".pdf", ".svg"):
            raise InputError(f"--plot {plot}: the name must end in .png, .pdf or .svg.")
        common.start_computing(source, method=method)
        found = bq.design_gate(
            source, target, pulses=pulses, pulse_width=pulse_width, pulse_shape=pulse_shape or "square",
            pulse_sigma=pulse_sigma, cost=cost, tail=tail, max_angle=max_angle, max_rabi=max_rabi, axes=axes,
            method=method, starts=starts, seed=seed,
        )  # fmt: skip
        if waveform is not None:
            write_text(waveform, frame_to_csv(found.waveform(samples)), overwrite)
        if plot is not None:
            from matplotlib.figure import Figure

            with replacing(plot, overwrite) as temporary:
                found.plot(Figure()).savefig(temporary, dpi=130)
        finish(as_json, found.to_dict(), repr(found))


def plan(
    source: Annotated[
        str | None, Argument(metavar="[SOURCE]", help="A result folder, or a model file with priors.")
    ] = None,
    out: Annotated[Path | None, Option(help="The CSV file to write. Default: standard output.")] = None,
    shots: Annotated[int | None, Option(help="The budget of shots; for a protocol, the shots of each row.")] = None,
    lab_time: Annotated[str | None, Option(help="The budget as a time, such as 600s.")] = None,
    overhead: Annotated[str, Option(help="The time that a shot takes beyond its sequence.")] = "0",
    about: Annotated[list[str] | None, Option(help="A parameter to learn about. Repeatable. Default: all.")] = None,
    gate: Annotated[str | None, Option(help="Learn about the cost of the best gate for this target.")] = None,
    gate_pulses: Annotated[int, Option(help="How many pulses that gate has.")] = 2,
    min_time: Annotated[str | None, Option(help="Of a row.")] = None,
    max_time: Annotated[str | None, Option(help="Of a row. Default: the longest measured.")] = None,
    max_pulses: Annotated[int | None, Option(help="In a row. Default: the most measured, or 32.")] = None,
    pulse_width: Annotated[str | None, Option(help="Default: as measured, or instantaneous.")] = None,
    pulse_shape: PulseShape = None,
    pulse_sigma: PulseSigma = None,
    candidates: Annotated[Path | None, Option(help="A table of rows to choose from, in place of the limits.")] = None,
    rows: Annotated[int, Option(help="The most rows that the plan may have.")] = 40,
    protocol: Annotated[str | None, Option(help="A fixed protocol: walsh, finite-pulse or low-branching.")] = None,
    time: Annotated[list[str] | None, Option(help="A protocol's time. Repeatable.")] = None,
    windows: Annotated[int, Option(help="A protocol's windows.")] = 8,
    method: Method = "auto",
    seed: Seed = 0,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Propose measurements: the most informative ones for SOURCE, or a fixed --protocol."""
    with running(as_json):
        common.check_new(out, overwrite)
        if (source is None) == (protocol is None) or (protocol is None) == bool(time):
            raise InputError("give either SOURCE with a budget, or --protocol with --time.")
        if protocol is not None:
            table = bq.protocol(
                protocol,
                time,
                windows=windows,
                shots=shots,
                pulse_shape=pulse_shape or "gaussian",
                pulse_sigma=pulse_sigma,
            )
            _deliver(table, out, overwrite, as_json, {"warnings": []}, f"{len(table)} rows.")
            return

        common.start_computing(source, method=method)
        from bayesqns.api.arguments import as_source
        from bayesqns.units import NUMBER, readable

        found: Any = as_source(source)
        shape: dict[str, Any] = {
            "pulse_width": pulse_width,
            "pulse_shape": pulse_shape or "square",
            "pulse_sigma": pulse_sigma,
        }
        wanted: Any = about
        if gate is not None:
            if about or pulse_width is None or isinstance(found, bq.Model):
                raise InputError("--gate needs a result folder and --pulse-width, and takes the place of --about.")
            wanted = bq.design_gate(found, gate, pulses=gate_pulses, seed=seed, **shape)
        proposal = bq.plan(
            found, shots=shots, lab_time=lab_time, overhead=overhead, about=wanted, min_time=min_time,
            max_time=max_time, max_pulses=max_pulses, candidates=candidates, rows=rows, method=method, seed=seed,
            **shape,
        )  # fmt: skip
        dimensions = {name: spec.dimension for name, spec in getattr(found, "model", found).specs().items()}
        lines = [f"{len(proposal.table)} rows. Error bars now, and expected after them:"]
        for name, sds in proposal.forecast.items():
            lines.append(
                f"  {name}: " + " -> ".join(readable(sd, dimensions.get(name, NUMBER), digits=2) for sd in sds)
            )
        content = {
            "forecast": {name: {"sd_now": now, "sd": later} for name, (now, later) in proposal.forecast.items()},
            "information": proposal.information,
            "warnings": [vars(w) for w in proposal.warnings],
        }
        _deliver(
            proposal.table, out, overwrite, as_json, content, common.with_remarks("\n".join(lines), proposal.warnings)
        )


def _deliver(table: Any, out: Path | None, overwrite: bool, as_json: bool, content: dict[str, Any], text: str) -> None:
    import json
    import sys

    from bayesqns.io.tables import to_text

    if out is not None:
        bq.write(table, out, overwrite)
    elif not as_json:
        print(text, file=sys.stderr)
    rows = json.loads(table.columns.to_json(orient="records", double_precision=15))
    for row, time in zip(rows, table.times):
        row["time [s]"] = float(time)
    finish(as_json, content | {"rows": rows}, f"{text}\nWrote {out}." if out else to_text(table).rstrip("\r\n"))
