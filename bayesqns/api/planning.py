"""What to measure next."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesqns.api.arguments import as_ensemble, as_shape, as_source, generator, quantity
from bayesqns.api.gates import Gate, pulse_columns
from bayesqns.control.shapes import Shape
from bayesqns.control.table import Table
from bayesqns.design import protocols
from bayesqns.design.candidates import Limits, probes
from bayesqns.design.candidates import candidates as list_candidates
from bayesqns.design.planning import choose, quantities_of
from bayesqns.dynamics.accuracy import frame_cautions
from bayesqns.dynamics.ensemble import Ensemble
from bayesqns.dynamics.model import Model
from bayesqns.errors import Caution, InputError, unknown
from bayesqns.inference.result import Result
from bayesqns.io import tables

PROTOCOLS = ("walsh", "finite-pulse", "low-branching")

_DRAWS = 1000
_DEFAULT_MAX_PULSES = 32
# Rows for frequencies that a gate rests on and the data did not see: their most pulses, and their share of the budget.
_PROBING_PULSES, _PROBING_SHARE = 256, 0.5
_ANY_TIME = 1e-15


@dataclass(frozen=True, eq=False)
class Plan:
    """The `table` to measure, with `forecast[name]` = (sd now, sd expected after it), and the `information` in nats."""

    table: Table
    forecast: dict[str, tuple[float, float]]
    information: float
    warnings: tuple[Caution, ...]


def plan(
    source: Any,
    *,
    shots: int | None = None,
    lab_time: float | str | None = None,
    overhead: float | str = 0.0,
    about: Any = None,
    min_time: float | str | None = None,
    max_time: float | str | None = None,
    max_pulses: int | None = None,
    pulse_width: float | str | None = None,
    pulse_shape: str | Shape = "square",
    pulse_sigma: float | str | None = None,
    candidates: Any = None,
    rows: int = 40,
    method: str = "auto",
    seed: int = 0,
) -> Plan:
    """The rows, and the shots for each, that are expected to teach the most.

    Args:
        source: A posterior, or a model with priors.
        shots, lab_time: The budget: give one. A shot takes its row's time plus `overhead`.
        about: Parameter names, or a `Gate` whose cost matters. By default, all the parameters.
        min_time, max_time, max_pulses, pulse_width: The limits. A posterior's own table gives the defaults.
        candidates: A table of rows to choose from, in place of the limits.
        rows: The most rows that the plan may have.
    """
    found, random = as_source(source), generator(seed)
    model, measured = (found.model, found.table) if isinstance(found, Result) else (found, None)
    if (shots is None) == (lab_time is None) or rows < 1:
        raise InputError("give one budget, shots or lab_time, and allow at least one row.")
    if not model.unknowns():
        raise InputError("the model has no prior, so there is nothing to learn. Give a value a prior.")
    unseen = about.unseen(found) if isinstance(about, Gate) and measured is not None else []
    probing = 0
    if candidates is None:
        width = 0.0 if pulse_width is None else quantity("pulse_width", pulse_width)
        shape = as_shape(pulse_shape, width, pulse_sigma)
        if pulse_width is None and measured is not None:
            width, shape = _pulses_of(measured)
        limits = _limits(model, measured, min_time, max_time, max_pulses, width)
        listed = list_candidates(model, limits, random)
        # Frequencies that were not seen lie beyond the table's own limits, so only those that were given hold.
        shortest = limits.min_time if min_time is not None else min(limits.min_time, _ANY_TIME)
        wider = Limits(shortest, limits.max_time, _PROBING_PULSES if max_pulses is None else max_pulses, width)
        extra = [row for own in unseen if own.coupling == "z" for row in probes(own.omega, own.level, wider)][
            : rows // 2
        ]
        frame, probing = pd.DataFrame(listed + extra).assign(**pulse_columns(width, shape)), len(extra)
        if not listed:
            raise InputError("no sequence fits within these limits. Allow a longer time or narrower pulses.")
        candidates = (
            frame if not model.readout.per else frame.assign(**{model.readout.per: (model.readout.curves or ("1",))[0]})
        )
    options = tables.read(candidates, keep_unmeasured=True)
    if options.joint is not None or (measured is not None and measured.signal is not None and measured.shots is None):
        raise InputError(
            "a plan counts shots of one observable a row, so it cannot follow joint counts or bare signals."
        )

    ensemble, cautions = (
        as_ensemble(found)
        if measured is not None
        else (Ensemble.from_prior(model.resolved(options), _DRAWS, random), [])
    )
    ensemble = ensemble.thinned(about.most_draws if isinstance(about, Gate) else _DRAWS)
    if isinstance(about, Gate):
        wanted = {"gate cost": about.cost_under(ensemble, about.problem.method)[:, None]}
    else:
        wanted = quantities_of(ensemble, [about] if isinstance(about, str) else about)
    costs = np.ones(len(options)) if lab_time is None else options.times + quantity("overhead", overhead)
    budget = float(shots) if shots is not None else quantity("lab_time", lab_time)
    if not 0 < costs.min() <= budget <= 1e15 * costs.min():
        raise InputError("the budget must buy from one to 1e15 shots, and every shot must take some time.")
    # The model cannot know that it is wrong where it saw nothing, so those rows get a share whatever it forecasts.
    usual = len(options) - probing
    probed = np.floor(_PROBING_SHARE * budget / max(probing, 1) / costs[usual:]).astype(np.int64)
    left = budget - float(probed @ costs[usual:])
    counts, forecast, information = choose(
        ensemble, options[:usual], wanted, costs[:usual], left, rows - probing, method, local=measured is None
    )
    counts = np.r_[counts, probed]
    chosen = tables.with_outcomes(options[counts > 0], shots=counts[counts > 0])
    covered = f"The last {np.count_nonzero(probed)} rows of this plan see them; the forecast leaves those out."
    beyond = "No row within these limits sees them: that takes narrower or more pulses, or a drive at that Rabi rate."
    doubts = [own.caution("the gate's", covered if probed.any() and own.coupling == "z" else beyond) for own in unseen]
    return Plan(chosen, forecast, information, (*frame_cautions(chosen, ensemble.model), *doubts, *cautions))


def protocol(
    name: str,
    time: Any,
    *,
    windows: int = 8,
    shots: int | None = None,
    pulse_shape: str | Shape = "gaussian",
    pulse_sigma: float | str | None = None,
) -> Table:
    """A fixed protocol that determines a frame's CA-spectra, over one `time` or a list of them.

    Args:
        name: "walsh" or "finite-pulse" (the paper's), or "low-branching" (the same spectra as "walsh", exactly).
        shots: For each row.
        pulse_shape, pulse_sigma: For "finite-pulse", whose two pulses fill the time. Sigma defaults to a fifth of each.
    """
    key, frames = name.strip().lower().replace("_", "-"), []
    if key not in PROTOCOLS:
        raise unknown("protocol", name, PROTOCOLS)
    for given in time if isinstance(time, list | tuple | np.ndarray) else [time]:
        seconds, columns = quantity("time", given), {}
        if key == "finite-pulse":
            sigma = seconds / 10 if pulse_sigma is None and pulse_shape == "gaussian" else pulse_sigma
            settings, columns = (
                protocols.finite_pulses(),
                pulse_columns(seconds / 2, as_shape(pulse_shape, seconds / 2, sigma)),
            )
        else:
            settings = protocols.walsh(windows) if key == "walsh" else protocols.low_branching(windows)
        frames.append(
            pd.DataFrame(settings).assign(
                **{"time [s]": seconds} | columns | ({} if shots is None else {"shots": shots})
            )
        )
    return tables.read(pd.concat(frames, ignore_index=True))


def _pulses_of(table: Table) -> tuple[float, Shape]:
    """The width and shape of the table's narrowest pulses."""
    widths = [(float(s.widths.min() * table.times[rows].min()), s.shape) for s, rows in table.by_sequence() if len(s)]
    width, shape = min(widths, key=lambda pair: pair[0], default=(0.0, Shape()))
    return float(f"{width:.12g}"), shape


def _limits(
    model: Model, measured: Table | None, min_time: Any, max_time: Any, max_pulses: int | None, width: float
) -> Limits:
    framed = [noise.layout for noise in model.noise if noise.layout]
    if max_time is None and measured is None and not any(frame.duration for frame in framed):
        raise InputError("a plan from a prior needs max_time, the longest time that a row may take.")
    known = [frame.duration for frame in framed if frame.duration] if measured is None else measured.times
    longest = float(max(known)) if max_time is None else quantity("max_time", max_time)
    shortest = longest / 100 if measured is None else min(float(measured.times[measured.times > 0].min()), longest / 10)
    if max_pulses is None:
        max_pulses = _DEFAULT_MAX_PULSES if measured is None else max(len(s) for s, _ in measured.by_sequence())
    if not width and any(frame.name == "pulse" for frame in framed):
        raise InputError("a pulse frame needs finite pulses. Give pulse_width.")
    return Limits(shortest if min_time is None else quantity("min_time", min_time), longest, max_pulses, width)
