"""A posterior in a lab's words: T1, the T2 of each sequence, and the fringe."""

from typing import Any

import numpy as np

from bayesqns.control import curves as lab
from bayesqns.control.table import Table
from bayesqns.dynamics.ensemble import Ensemble
from bayesqns.dynamics.envelopes import TimedSequence
from bayesqns.inference.decay_times import Decay, find_decays
from bayesqns.inference.diagnostics import Summary, summary_of
from bayesqns.inference.frequencies import frequency_draws
from bayesqns.units import FREQUENCY, NUMBER, TIME, Dimension

MAX_SEQUENCES = 32
# A decay time is only bounded if it lies beyond the longest row, and likely beyond this many times that.
_BEYOND_THE_ROWS = 2.0
# The draws whose envelopes are worked out: as a rule, and with hidden states.
_DRAWS = 2048
_CARRIED_DRAWS = 200


def dimension_of(name: str) -> Dimension:
    """Of an entry of `coherence`."""
    if name.endswith("_stretch"):
        return NUMBER
    return FREQUENCY if name in ("fringe", "splitting") else TIME


def no_answers() -> dict[str, Any]:
    """What `describe` gives if there is nothing to say."""
    return {"coherence": {}, "lower_bounds": {}, "decay_shares": {}}


def describe(table: Table, ensemble: Ensemble, method: str, carries: bool = False) -> dict[str, Any]:
    """`coherence`, the `lower_bounds` among its times, and the `decay_shares` of each T2. Empty for several qubits.

    If the fit `carries` hidden states, so do the envelopes, for fewer draws.
    """
    if table.basis.qubits != 1:
        return no_answers()
    draws: dict[str, np.ndarray] = {}
    # For each decay time, the time of the longest row that measures it.
    longest: dict[str, float] = {}
    shares = {}
    if ensemble.model.qubit.t1 is not None and (sees_t1 := lab.sees_populations(table)).any():
        draws["T1"] = _t1_draws(ensemble)
        longest["T1"] = table.times[sees_t1].max()

    thinned = ensemble.thinned(_CARRIED_DRAWS if carries else _DRAWS)
    plays = _plays(table)
    decays = find_decays(thinned, list(plays.values()), method, carries)
    for name, decay in zip(plays, decays):
        if np.isfinite(decay.time).all():
            draws[name] = decay.time
            draws[f"{name}_stretch"] = decay.stretch
            longest[name] = plays[name].time
            shares[name] = _shares(decay, thinned)
    draws |= frequency_draws(table, ensemble)

    coherence = {name: summary_of(values) for name, values in draws.items()}
    bounds = {name: coherence[name]["q05"] for name in longest if _is_only_bounded(coherence[name], longest[name])}
    return {"coherence": coherence, "lower_bounds": bounds, "decay_shares": shares}


def _is_only_bounded(decay_time: Summary, longest_row: float) -> bool:
    return decay_time["q05"] > longest_row and decay_time["q50"] > _BEYOND_THE_ROWS * longest_row


def _t1_draws(ensemble: Ensemble) -> np.ndarray:
    [name] = (name for name in ensemble.model.specs() if name.startswith("qubit.t1"))
    return ensemble.values_of(name)


def _shares(decay: Decay, ensemble: Ensemble) -> dict[str, Summary]:
    """What T1, static noise and all faster noise each add to the exponent, which is 1 at T2. T1 adds T2 / (2 T1)."""
    if ensemble.model.qubit.t1 is None:
        relaxation = np.zeros_like(decay.time)
    else:
        relaxation = decay.time / (2 * _t1_draws(ensemble))
    parts = {"T1": relaxation, "static": decay.static, "faster": 1 - relaxation - decay.static}
    return {name: summary_of(share.clip(0, 1)) for name, share in parts.items()}


def _plays(table: Table) -> dict[str, TimedSequence]:
    """Each named sequence that starts across z, as its longest row plays it. Those with the most rows, if many."""
    names = lab.sequence_names(table)
    starts_across_z = table.states[:, 3] == 0
    dephases = ~np.isin(names, ["", *lab.POPULATIONS]) & starts_across_z & (table.times > 0)
    groups = [np.flatnonzero(dephases & (names == name)) for name in dict.fromkeys(names[dephases])]
    groups.sort(key=len, reverse=True)
    longest_rows = [rows[table.times[rows].argmax()] for rows in groups[:MAX_SEQUENCES]]
    longest_rows.sort(key=lambda row: (len(table.sequences[row]), names[row]))
    return {
        _t2_name(names[row]): TimedSequence(table.sequences[row], table.times[row], table.states[row])
        for row in longest_rows
    }


def _t2_name(sequence: str) -> str:
    return "T2_star" if sequence == "ramsey" else f"T2_{sequence}"
