"""The commands that decide: a gate, a decoupling sequence, and the next measurements."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import bayesqns as bq
from bayesqns.cli import common
from bayesqns.cli.common import Json, Method, Overwrite, PulseShape, PulseSigma, Seed, Source, finish, running
from bayesqns.errors import InputError
from bayesqns.io.atomic import replacing, write_text
from bayesqns.units import FREQUENCY, NUMBER, readable, to_si

MaxRabi = Annotated[str | None, Option(help="The highest Rabi rate, such as 2MHz.")]
Duration = Annotated[str | None, Option(help="Of a smooth waveform, in place of --pulses.")]
MaxDuration = Annotated[str | None, Option(help="Find the best duration of a smooth waveform up to this.")]
Bandwidth = Annotated[str | None, Option(help="Of a smooth waveform, to each side: such as 20MHz.")]
Anharmonicity = Annotated[str | None, Option(help="f12 - f01, such as -200MHz. Leakage then counts.")]
SampleRate = Annotated[str | None, Option(help="Of a smooth waveform, such as 1GHz. Default: 50 x the bandwidth.")]
Tail = Annotated[float | None, Option(help="Minimise the mean of this worst fraction of the draws (CVaR).")]


def gate(
    source: Source,
    target: Annotated[str, Option(help="I, X, Y, Z, H, S, T, CZ, CNOT or AXIS:DEGREES.")],
    pulses: Annotated[int | None, Option(help="How many back-to-back pulses.")] = None,
    pulse_width: Annotated[str | None, Option(help="Of each pulse, such as 5us.")] = None,
    pulse_shape: PulseShape = None,
    pulse_sigma: PulseSigma = None,
    duration: Duration = None,
    max_duration: MaxDuration = None,
    bandwidth: Bandwidth = None,
    anharmonicity: Anharmonicity = None,
    sample_rate: SampleRate = None,
    cost: Annotated[
        str | None, Option(help="process (the default for pulses) or infidelity (that for a smooth waveform).")
    ] = None,
    tail: Tail = None,
    max_angle: Annotated[float, Option(help="Of each pulse, in degrees.")] = 360.0,
    max_rabi: MaxRabi = None,
    axes: Annotated[str | None, Option(help="What a pulse's axis may combine: xy, or xi,ix,zz.")] = None,
    starts: Annotated[int | None, Option(help="How many random starts.")] = None,
    waveform: Annotated[Path | None, Option(help="Write the sampled I/Q waveform as CSV, in rad/s.")] = None,
    iq: Annotated[Path | None, Option(help="Write I and Q as CSV, as shares of --full-scale.")] = None,
    openqasm: Annotated[Path | None, Option(help="Write an OpenQASM 3 defcal.")] = None,
    full_scale: Annotated[str | None, Option(help="The Rabi rate of a sample of 1. Default: --max-rabi.")] = None,
    samples: Annotated[int | None, Option(help="Of back-to-back pulses. Default: 100 a pulse.")] = None,
    plot: Annotated[Path | None, Option(help="Write a picture: .png, .pdf or .svg.")] = None,
    method: Method = "auto",
    seed: Seed = 0,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Design the gate with the least expected cost: back-to-back pulses, or a smooth waveform."""
    with running(as_json):
        from bayesqns.io.tables import frame_to_csv

        for path in (waveform, iq, openqasm, plot):
            common.check_new(path, overwrite)
        if plot is not None and plot.suffix.lower() not in (".png", ".pdf", ".svg"):
            raise InputError(f"--plot {plot}: the name must end in .png, .pdf or .svg.")
        scale = _full_scale(full_scale, max_rabi) if iq or openqasm else 0.0
        if samples is not None and (duration or max_duration):
            raise InputError("--samples is for back-to-back pulses. A smooth waveform takes --sample-rate.")
        common.start_computing(source, method=method)
        found = bq.design_gate(
            source, target, pulses=pulses, pulse_width=pulse_width, pulse_shape=pulse_shape or "square",
            pulse_sigma=pulse_sigma, duration=duration, max_duration=max_duration, bandwidth=bandwidth,
            anharmonicity=anharmonicity, sample_rate=sample_rate, cost=cost, tail=tail, max_angle=max_angle,
            max_rabi=max_rabi, axes=axes or ("xy" if iq or openqasm else None), method=method, starts=starts, seed=seed,
        )  # fmt: skip
        if waveform is not None:
            write_text(waveform, frame_to_csv(found.waveform(samples)), overwrite)
        if iq is not None:
            i, q = found.to_iq(scale, samples)
            write_text(iq, frame_to_csv(found.waveform(samples)[["start [s]"]].assign(I=i, Q=q)), overwrite)
        if openqasm is not None:
            write_text(openqasm, found.to_openqasm(scale, samples=samples), overwrite)
        if plot is not None:
            from matplotlib.figure import Figure

            with replacing(plot, overwrite) as temporary:
                found.plot(Figure()).savefig(temporary, dpi=130)
        finish(as_json, found.to_dict(), repr(found))


def _full_scale(full_scale: str | None, max_rabi: str | None) -> float:
    """In rad/s. One that the gate could exceed is refused before the search, so that no design is lost to it."""
    if max_rabi is None:
        raise InputError("--iq and --openqasm need --max-rabi, so that the samples stay within the full scale.")
    scale, limit = (to_si(rate, FREQUENCY) for rate in (full_scale or max_rabi, max_rabi))
    if scale < limit:
        raise InputError("--full-scale is below --max-rabi, so the samples could exceed 1. Lower --max-rabi.")
    return scale


def decouple(
    source: Source,
    time: Annotated[str, Option(help="For how long to keep the state, such as 40us.")],
    max_pulses: Annotated[int, Option(help="The most pi pulses. The sequence has an even number.")],
    pulse_width: Annotated[str | None, Option(help="Default: instantaneous.")] = None,
    pulse_shape: PulseShape = None,
    pulse_sigma: PulseSigma = None,
    tail: Tail = None,
    out: Annotated[Path | None, Option(help="Write it as a plan for predict and simulate (CSV).")] = None,
    method: Method = "auto",
    seed: Seed = 0,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Design the sequence that keeps any state best."""
    with running(as_json):
        common.check_new(out, overwrite)
        common.start_computing(source, method=method)
        found = bq.decouple(
            source, time, max_pulses=max_pulses, pulse_width=pulse_width, pulse_shape=pulse_shape or "square",
            pulse_sigma=pulse_sigma, tail=tail, method=method, seed=seed,
        )  # fmt: skip
        if out is not None:
            bq.write(found.table(), out, overwrite)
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
    duration: Duration = None,
    max_duration: MaxDuration = None,
    bandwidth: Bandwidth = None,
    max_rabi: MaxRabi = None,
    anharmonicity: Anharmonicity = None,
    sample_rate: SampleRate = None,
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

        found: Any = as_source(source)
        shape: dict[str, Any] = {
            "pulse_width": pulse_width,
            "pulse_shape": pulse_shape or "square",
            "pulse_sigma": pulse_sigma,
        }
        wanted: Any = about
        smooth: dict[str, Any] = {"duration": duration, "max_duration": max_duration, "bandwidth": bandwidth}
        smooth |= {"anharmonicity": anharmonicity, "sample_rate": sample_rate}
        if gate is None and (max_rabi or any(smooth.values())):
            raise InputError("--duration, --bandwidth, --max-rabi and their like describe a gate, so they need --gate.")
        if gate is not None:
            if about or isinstance(found, bq.Model) or not (pulse_width or any(smooth.values())):
                raise InputError(
                    "--gate needs a result folder and --pulse-width, or --duration for a smooth gate, and takes the "
                    "place of --about."
                )
            form = smooth if any(smooth.values()) else shape | {"pulses": gate_pulses}
            wanted = bq.design_gate(found, gate, max_rabi=max_rabi, seed=seed, **form)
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
