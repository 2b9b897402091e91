"""A posterior in a lab's words: T1, the T2 of each sequence, and the fringe."""

from typing import Any, NamedTuple

import numpy as np

from bayesqns.control import curves as lab
from bayesqns.control.table import Table
from bayesqns.dynamics.ensemble import Ensemble
from bayesqns.dynamics.envelopes import Exponents, Play, decay_exponents
from bayesqns.errors import InputError
from bayesqns.inference.diagnostics import summary_of
from bayesqns.inference.frequencies import frequency_draws
from bayesqns.units import FREQUENCY, NUMBER, TIME, Dimension

MAX_SEQUENCES = 32
# A decay time is only bounded if it lies beyond the longest row, and likely beyond this many times that.
_BEYOND_THE_ROWS = 2.0
_DRAWS, _CARRIED_DRAWS = 2048, 200
# The grid of times: its points for instantaneous and for finite pulses, and its ends in units of the longest row.
_POINTS, _FINITE_POINTS = 64, 12
_NEAR, _FAR = 2.0, 100.0
_RESONANCE_POINTS = 49


class Decay(NamedTuple):
    """For each draw: the first `time` at which the envelope is 1/e, the `stretch` there, and the static share."""

    time: np.ndarray
    stretch: np.ndarray
    static: np.ndarray


def dimension_of(name: str) -> Dimension:
    """Of an entry of `coherence`."""
    return NUMBER if name.endswith("_stretch") else FREQUENCY if name in ("fringe", "splitting") else TIME


def describe(table: Table, ensemble: Ensemble, method: str, carries: bool = False) -> dict[str, Any]:
    """`coherence`, the `lower_bounds` among its times, and the `decay_shares` of each T2. Empty for several qubits.

    If the fit `carries` hidden states, so do the envelopes, for fewer draws.
    """
    draws: dict[str, np.ndarray] = {}
    longest, shares = {}, {}
    if table.basis.qubits == 1:
        some = ensemble.thinned(_CARRIED_DRAWS if carries else _DRAWS)
        if ensemble.model.qubit.t1 is not None and (sees_t1 := lab.sees_populations(table)).any():
            draws["T1"], longest["T1"] = _t1_draws(ensemble), table.times[sees_t1].max()
        plays = _plays(table)
        for (name, play), decay in zip(plays.items(), _decays(some, list(plays.values()), method, carries)):
            if np.isfinite(decay.time).all():
                draws[name], draws[f"{name}_stretch"], longest[name] = decay.time, decay.stretch, play.time
                shares[name] = _shares(decay, some)
        draws |= frequency_draws(table, ensemble)
    coherence = {name: summary_of(values) for name, values in draws.items()}
    unreached = [name for name, time in longest.items() if coherence[name]["q05"] > time]
    bounded = [name for name in unreached if coherence[name]["q50"] > _BEYOND_THE_ROWS * longest[name]]
    return {"coherence": coherence, "lower_bounds": {n: coherence[n]["q05"] for n in bounded}, "decay_shares": shares}


def _t1_draws(ensemble: Ensemble) -> np.ndarray:
    [name] = (name for name in ensemble.model.specs() if name.startswith("qubit.t1"))
    return ensemble.values_of(name)


def _shares(decay: Decay, ensemble: Ensemble) -> dict[str, dict[str, float]]:
    """What T1, static noise and all faster noise each add to the exponent, which is 1 at T2."""
    relaxation = 0 * decay.time if ensemble.model.qubit.t1 is None else decay.time / (2 * _t1_draws(ensemble))
    parts = {"T1": relaxation, "static": decay.static, "faster": 1 - relaxation - decay.static}
    return {name: summary_of(share.clip(0, 1)) for name, share in parts.items()}


def _plays(table: Table) -> dict[str, Play]:
    """Each named sequence that starts across z, as its longest row plays it. Those with the most rows, if many."""
    names = lab.sequence_names(table)
    dephases = ~np.isin(names, ["", *lab.POPULATIONS]) & (table.states[:, 3] == 0) & (table.times > 0)
    groups = [np.flatnonzero(dephases & (names == name)) for name in dict.fromkeys(names[dephases])]
    rows = [own[table.times[own].argmax()] for own in sorted(groups, key=len, reverse=True)[:MAX_SEQUENCES]]
    rows.sort(key=lambda row: (len(table.sequences[row]), names[row]))
    return {
        "T2_star" if names[row] == "ramsey" else f"T2_{names[row]}": Play(
            table.sequences[row], table.times[row], table.states[row]
        )
        for row in rows
    }


def _decays(ensemble: Ensemble, plays: list[Play], method: str, carries: bool) -> list[Decay]:
    """Find the crossings on a wide grid of times, then on a finer one between them.

    Only stationary noise is followed far beyond the rows. Past the grid's end, the exponent goes on as a power law.
    """
    if not plays:
        return []
    model, longest = ensemble.narrowed(), max(play.time for play in plays)
    is_stationary = all(noise.is_stationary(_FAR * longest) for noise in model.noise)
    has_frame = any(noise.layout for noise in model.noise)
    reach = 1.0 if has_frame else _NEAR
    method = method if method.startswith("cumulant") else "auto"

    def crossings(some: list[Play], ranges: list[tuple[float, float]]) -> list[Decay]:
        times = [_grid(ensemble, play, *ends) for play, ends in zip(some, ranges)]
        return list(map(_crossing, times, decay_exponents(ensemble, some, times, method, carries)))

    # Finite pulses cost an integral for each time, so the first look takes them as instantaneous.
    has_widths = any(play.sequence.widths.any() for play in plays)
    ranges = [(play.time / 300, reach * play.time) for play in plays]
    decays = crossings([play.instantaneous() for play in plays], ranges)
    is_outside = any(((d.time < low) | (d.time > high)).mean() > 0.02 for d, (low, high) in zip(decays, ranges))
    if not has_widths and not is_outside:
        return decays
    limit = _FAR if is_stationary and not has_frame and not carries else reach
    try:
        ranges = [_around(decay.time, limit * play.time) for decay, play in zip(decays, plays)]
        decays = crossings(plays, ranges)
    except InputError:
        # The noise is too costly to resolve that far out.
        ranges = [_around(decay.time, reach * play.time) for decay, play in zip(decays, plays)]
        decays = crossings(plays, ranges)

    # Errors in finite pulses can end a decay long before instantaneous ones would, even at the shortest time.
    early = [i for i, play in enumerate(plays) if play.shortest and (decays[i].time < ranges[i][0]).mean() > 0.02]
    if early:
        for i, decay in zip(early, crossings([plays[i] for i in early], [(0.0, ranges[i][1]) for i in early])):
            is_lost = np.median(decay.time) < plays[i].shortest
            decays[i] = decay._replace(time=np.full_like(decay.time, np.nan)) if is_lost else decay
    return decays


def _around(times: np.ndarray, limit: float) -> tuple[float, float]:
    earliest, latest = np.quantile(times.clip(max=limit), [0.002, 0.998])
    high = min(1.6 * latest, limit)
    return min(earliest / 1.6, high / 2.5), high


def _grid(ensemble: Ensemble, play: Play, low: float, high: float) -> np.ndarray:
    """Times from `low` to `high`, and more closely about a train's first resonance with each narrow line."""
    low = max(low, play.shortest * (1 + 1e-6))
    high = max(high, 1.5 * low)
    grids = [np.geomspace(low, high, _FINITE_POINTS if play.sequence.widths.any() else _POINTS)]
    pulses = max(len(play.sequence), 1)
    for name, spec in ensemble.model.specs().items():
        if name.endswith(".omega") and spec.aliases and (omega := np.abs(np.median(ensemble.values_of(name)))):
            # The resonance is at pi pulses / omega, and is a share 2 / pulses of that wide on each side.
            close = np.pi / omega * (pulses + np.linspace(-2.4, 2.4, _RESONANCE_POINTS))
            grids.append(close[(close > low) & (close < high)])
    times = np.unique(np.concatenate(grids))
    return times[np.r_[True, np.diff(np.log(times)) > 1e-4]]


def _crossing(times: np.ndarray, exponents: Exponents) -> Decay:
    """Where log(exponent) first passes zero, by a cubic in log(time) through the four nearest points."""
    x, y = np.log(times), np.log(exponents.total.clip(1e-14))
    has_crossed = y >= 0
    after = np.where(has_crossed.any(axis=1), has_crossed.argmax(axis=1), len(x))
    right = after.clip(1, len(x) - 1)
    draws = np.arange(len(y))
    slope = (y[draws, right] - y[draws, right - 1]) / (x[right] - x[right - 1])
    is_inside = after == right
    # Beyond the grid, no decay is slower than an exponential for long.
    slope = np.where(is_inside, slope, slope.clip(0.5, 6))
    anchor = np.where(after == 0, 0, right)
    place = x[anchor] - y[draws, anchor] / slope

    nodes = (right - 2).clip(0, len(x) - 4)[:, None] + np.arange(4)
    powers = (x[nodes] - place[:, None] * is_inside[:, None])[..., None] ** np.arange(4)
    value, rise, bend, _ = np.linalg.solve(powers, y[draws[:, None], nodes, None])[..., 0].T
    is_smooth = is_inside & (np.abs(rise - slope) < slope / 2)
    step = np.where(is_smooth, -value / np.where(is_smooth, rise, 1.0), 0.0)
    place, stretch = place + step, np.where(is_smooth, rise + 2 * bend * step, slope)

    static = 1 - exponents.without_static / exponents.total.clip(1e-300)
    share = ((place - x[right - 1]) / (x[right] - x[right - 1])).clip(0, 1)
    time = np.where(exponents.total[:, -1] > 1e-13, np.exp(place), np.inf)
    return Decay(time, stretch, (1 - share) * static[draws, right - 1] + share * static[draws, right])
