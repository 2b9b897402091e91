"""A result in words and readable units, for the terminal and the report alike."""

from bayesqns.inference.derived import derived_draws
from bayesqns.inference.result import Result
from bayesqns.report import answers
from bayesqns.units import readable

HEADINGS = ("parameter", "mean ± sd", "90% interval", "R-hat", "ESS")


def parameter_rows(result: Result) -> list[tuple[str, ...]]:
    """One row under `HEADINGS` for each parameter and derived quantity. An array has its worst diagnostics."""
    rows, specs = list[tuple[str, ...]](), result.model.specs()
    for name, draws in result.draws.items():
        own = [p for key, p in result.parameters.items() if key.partition("[")[0] == name]
        diagnostics = f"{max(p['r_hat'] for p in own):.3f}", f"{min(p['ess_bulk'] for p in own):.0f}"
        if draws.ndim > 2:
            rows.append((name, f"{len(own)} numbers", "see the report", *diagnostics))
        else:
            p, dimension = own[0], specs[name].dimension
            rows.append((name, readable(p["mean"], dimension, p["sd"]), answers.interval(p, dimension), *diagnostics))
    for name, (_, dimension) in derived_draws(result.ensemble).items():
        p = result.derived[name]
        rows.append((name, readable(p["mean"], dimension, p["sd"]), answers.interval(p, dimension), "derived", ""))
    return rows


def headline(result: Result) -> str:
    """One line on the fit as a whole."""
    chains, draws = result.sample_stats["lp"].shape
    sampler = f"{chains} chains of {draws} draws" if result.info["sampler"] != "laplace" else "approximate quick look"
    return (
        f"{len(result.table)} rows, method {result.method}, {sampler}, "
        f"{'converged' if result.converged else 'NOT converged'}, chi-squared {result.info['chi_squared']:.3g} a row"
        + " (near 1 by construction, since the scatter was fitted)"
        * any(name.startswith("readout.scatter") for name in result.draws)
    )


def as_text(result: Result) -> str:
    """The summary as plain lines, with the answers in a lab's words first."""
    coherence = answers.coherence_rows(result.answers)
    remarks = [f"note: {note}" for note in result.info["notes"]]
    remarks += map(str, result.warnings)
    paragraphs = [
        [headline(result)],
        _aligned([answers.HEADINGS, *coherence]) if coherence else [],
        answers.sentences(result.answers),
        _aligned([HEADINGS, *parameter_rows(result)]),
        remarks,
    ]
    return "\n\n".join("\n".join(lines) for lines in paragraphs if lines)


def _aligned(rows: list[tuple[str, ...]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows)]
    return ["  ".join(cell.ljust(width) for cell, width in zip(row, widths)).rstrip() for row in rows]
