"""Whether the forward model can be trusted for these rows: the error of its method, and the reach of its frames."""

import dataclasses

import numpy as np

from bayesqns.control.sequence import Sequence
from bayesqns.control.table import Table
from bayesqns.dynamics.ensemble import Ensemble
from bayesqns.dynamics.exact import obstacle
from bayesqns.dynamics.forward import MAX_ROW_PATHS, Forward, compile_forward
from bayesqns.dynamics.model import Model
from bayesqns.dynamics.paths import Stretches
from bayesqns.dynamics.trajectories import simulate_rows
from bayesqns.errors import Caution
from bayesqns.noise.base import Sum
from bayesqns.noise.ca_spectra import CASpectra

# The part of a control matrix, by L2 norm, that may lie outside a frame. The paper's frame misses about 1%.
FRAME_TOLERANCE = 0.03

_EXACT_ROWS = 48
_SIMULATED_ROWS = 5
_SIMULATED_STEPS = 6000
_TRAJECTORIES = 2048


def method_cautions(
    table: Table,
    forward: Forward,
    model: Model,
    expectation: np.ndarray,
    noise_level: np.ndarray,
    yardstick: str = "the measurement's own noise",
) -> list[Caution]:
    """Warn if the method's error, under a `model` with fixed values, is not small beside `noise_level` [row].

    A sample of the rows is computed again: exactly where that is possible, and otherwise from trajectories.
    """
    error, method = np.zeros(len(table)), forward.method
    effect = np.abs(expectation - table.ideal())
    summable, others, branched = np.zeros((3, len(table)), bool)
    for sequence, rows in table.by_sequence():
        stretches = 0 if obstacle(model, sequence) else len(Stretches.of(sequence))
        summable[rows] = stretches > 0 and table.basis.size**stretches <= MAX_ROW_PATHS
        others[rows] = not summable[rows[0]] and _turns(sequence) * 16 <= _SIMULATED_STEPS
        branched[rows] = stretches > 1
    plain = dataclasses.replace(table, joint=None)

    if len(rows := _spread(np.flatnonzero(summable & ~forward.is_exact), effect / noise_level, _EXACT_ROWS)):
        error[rows] = np.abs(_values(plain[rows], model, "exact") - _values(plain[rows], model, method))
    if method != "exact" and (model.noise or model.qubit.t1 is not None):
        rows = _spread(np.flatnonzero(others & (table.times > 0)), effect / noise_level, _SIMULATED_ROWS)
        if len(rows):
            truth, uncertainty = simulate_rows(plain[rows], model, _TRAJECTORIES, np.random.default_rng(0))
            error[rows] = np.abs(truth - _values(plain[rows], model, method, classical=True)) - 3 * uncertainty
    if model.qubit.t1 is not None and any(noise.is_quantum for noise in model.noise):
        # A quantum bath responds to the qubit's population, and the path sum leaves out that T1 changes it on the way.
        error = np.maximum(error, forward.is_exact * branched * effect * table.times / np.min(model.qubit.t1) / 2)
    error = np.maximum(error, np.abs(expectation) - 1)

    worst = int(np.argmax(error / noise_level))
    if error[worst] < noise_level[worst] / 2:
        return []
    remedy = (
        "Use the method auto."
        if method.startswith("dyson")
        or (summable[worst] and table.basis.size ** len(Stretches.of(table.sequences[worst])) <= 256)
        else "Shorten the times, or let the exact method apply: instantaneous pulses, nearly all of them pi pulses."
    )
    return [
        Caution(
            "approximation",
            f"The {forward.method} method is off by about {error[worst]:.2g} at {table.origins[worst]}, which is not "
            f"small beside {yardstick}. Results may be biased. {remedy}",
        )
    ]


def frame_cautions(table: Table, model: Model) -> list[Caution]:
    """Warn of rows whose control matrices are not held by the frame of a `ca_spectra` component."""
    cautions = []
    for noise in model.noise:
        if isinstance(noise, CASpectra):
            frame, missed = noise.as_frame(), np.zeros(len(table))
            for sequence, rows in table.by_sequence():
                for time in np.unique(table.times[rows][table.times[rows] > 0]):
                    worst = max(frame.missed(sequence, coupling, time) for coupling in noise.couplings())
                    missed[rows[table.times[rows] == time]] = worst
            if (outside := missed > FRAME_TOLERANCE).any():
                cautions.append(
                    Caution(
                        "outside_frame",
                        f"The frame of noise.{noise.name} does not hold {outside.sum()} row(s): it misses "
                        f"{missed.max():.0%} of the control at {table.origins[missed.argmax()]}. Results for them rest "
                        "on noise that the frame does not describe. Keep to its windows, pulse shape and duration, or "
                        "fit with a larger frame.",
                    )
                )
    return cautions


def _turns(sequence: Sequence) -> float:
    return float(np.abs(sequence.rotations).sum() / np.pi * sequence.shape.peak)


def _spread(rows: np.ndarray, score: np.ndarray, count: int) -> np.ndarray:
    """Up to `count` of the rows, from the highest score down to the lowest, the high ones favoured."""
    ranked = rows[np.argsort(-score[rows], kind="stable")]
    return np.unique(ranked[(np.linspace(0, 0.8, count) ** 1.5 * len(rows)).astype(int)]) if len(rows) > count else rows


def _values(table: Table, model: Model, method: str, classical: bool = False) -> np.ndarray:
    forward = compile_forward(table, Model(Sum(model.noise), model.qubit), method, classical=classical)
    return Ensemble(forward.model, {}).map(Forward.expectation, forward)[0]
