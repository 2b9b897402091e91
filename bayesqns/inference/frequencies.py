"""What a posterior says of frequencies: the fringe, a beat, how far the drive is off, and narrow lines."""

from typing import Any

import numpy as np

from bayesqns.control import curves as lab
from bayesqns.control.table import Table
from bayesqns.dynamics.ensemble import Ensemble
from bayesqns.inference.diagnostics import summary_of

_LIGHTEST_ANSWER = 0.005
# Draws belong to separate answers if a gap between them is this many times the sd of the densest.
_GAP = 8.0
# An answer with this share of the draws is summarised alone: a far alias would swamp its mean and sd.
_DOMINANT = 0.97


def frequency_draws(table: Table, ensemble: Ensemble) -> dict[str, np.ndarray]:
    """`fringe` = abs(detuning + virtual detuning) for the Ramsey rows, and the `splitting` of a beat."""
    is_ramsey = lab.sequence_names(table) == "ramsey"
    if not is_ramsey.any():
        return {}
    draws, virtual, detuning = {}, _main_virtual_detuning(table, is_ramsey), _detuning(ensemble)
    if virtual or detuning is not None:
        draws["fringe"] = _without_rare_aliases(np.abs(virtual + (np.zeros(1) if detuning is None else detuning)))
    for noise in ensemble.model.noise:
        if noise.is_frozen:
            draws.setdefault("splitting", ensemble.values_of(f"{noise.name}.splitting"))
    return draws


def drive_shifts(table: Table, ensemble: Ensemble) -> list[dict[str, Any]]:
    """By how much to raise the drive's frequency: each answer's `weight` and `shift`, the likeliest first.

    There are none unless the Ramsey rows were turned on purpose, which is what can tell the detuning's sign.
    """
    detuning, is_ramsey = _detuning(ensemble), lab.sequence_names(table) == "ramsey"
    is_turned = (lab.virtual_detunings(table) != 0) | (lab.numbers(table, lab.FINAL_PHASE) % 180 != 0)
    if detuning is None or np.ptp(detuning) == 0 or not (is_ramsey & is_turned).any():
        return []
    answers = [part for part in _clusters(np.sort(detuning)) if len(part) >= _LIGHTEST_ANSWER * len(detuning)]
    answers.sort(key=len, reverse=True)
    return [{"weight": len(part) / len(detuning), "shift": summary_of(part)} for part in answers]


def line_summaries(ensemble: Ensemble, probabilities: list[float]) -> list[dict[str, Any]]:
    """The narrow lines of a fit with no model, the likeliest first."""
    return [
        {"probability": probability}
        | {key: summary_of(ensemble.values_of(f"line_{index + 1}.{key}")) for key in ("omega", "width", "sigma")}
        for index, probability in enumerate(probabilities)
    ]


def beat_summary(ensemble: Ensemble, probabilities: dict[int, float]) -> dict[str, Any]:
    """The `probabilities` of one, two and three frequencies, and the `weights` of those in the model, lowest first."""
    weights = []
    for noise in ensemble.model.noise:
        if noise.is_frozen:
            shares = noise.bind(ensemble.draws_of(noise.name)).hidden_states(np).probabilities
            weights = [summary_of(share) for share in shares.T]
    return {"probabilities": {str(count): p for count, p in probabilities.items()}, "weights": weights}


def _detuning(ensemble: Ensemble) -> np.ndarray | None:
    names = [name for name in ensemble.model.specs() if name.startswith("qubit.detuning")]
    return ensemble.values_of(names[0]) if len(names) == 1 else None


def _main_virtual_detuning(table: Table, rows: np.ndarray) -> float:
    """That of the most rows; of two with as many, the higher. A final phase that grows with the time counts as one."""
    virtual = lab.virtual_detunings(table)
    values, counts = np.unique(virtual[rows], return_counts=True)
    main = float(values[::-1][counts[::-1].argmax()])
    own = np.flatnonzero(rows & (virtual == main))
    own = own[np.argsort(table.times[own])]
    times, phases = table.times[own], np.unwrap(np.radians(lab.numbers(table, lab.FINAL_PHASE)[own]))
    if not np.ptp(phases) or len(np.unique(times)) < 4:
        return main
    ramp = np.polynomial.Polynomial.fit(times, phases, 1)
    return main - ramp.deriv()(0.0) if np.abs(ramp(times) - phases).max() < 0.02 else main


def _without_rare_aliases(draws: np.ndarray) -> np.ndarray:
    heaviest = max(_clusters(np.sort(draws)), key=len) if np.ptp(draws) else draws
    is_far = heaviest.std() < draws.std() / 2
    return heaviest if is_far and len(heaviest) >= _DOMINANT * len(draws) else draws


def _clusters(ordered: np.ndarray) -> list[np.ndarray]:
    """Ascending values, cut at every gap that is wide beside the spread of the densest group."""
    tenth = max(len(ordered) // 10, 1)
    # The densest tenth of a normal distribution spans a quarter of its sd.
    spread = 4 * (ordered[tenth:] - ordered[:-tenth]).min()
    return np.split(ordered, np.flatnonzero(np.diff(ordered) > _GAP * spread) + 1)
