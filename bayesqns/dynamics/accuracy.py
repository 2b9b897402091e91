"""Whether the forward model can be trusted for these rows: the error of its method, and the reach of its frames."""

import dataclasses

import numpy as np
from scipy import linalg

from bayesqns.control.sequence import Sequence
from bayesqns.control.table import Table
from bayesqns.control.toggling import CONTROL, control_matrix, ideal_transfer
from bayesqns.control.trace import Trace, merge_edges
from bayesqns.dynamics import frozen
from bayesqns.dynamics.ensemble import Ensemble
from bayesqns.dynamics.exact import obstacle
from bayesqns.dynamics.forward import MAX_ROW_PATHS, Forward, compile_forward
from bayesqns.dynamics.generator import generator_of, relaxation_generator
from bayesqns.dynamics.hidden.planning import Demand, plan
from bayesqns.dynamics.hidden.roles import Roles, offers_hidden_states
from bayesqns.dynamics.model import Model
from bayesqns.dynamics.paths import Stretches
from bayesqns.dynamics.sampled_noise import SampledNoise
from bayesqns.dynamics.trajectories import Propagation, default_cells
from bayesqns.errors import Caution
from bayesqns.noise.base import Sum

# The part of a control matrix, by L2 norm, that may lie outside a frame. The paper's frame misses about 1%.
FRAME_TOLERANCE = 0.03

_EXACT_ROWS = 48
_HIDDEN_ROWS, _HIDDEN_SECONDS = 24, 2.0
_SIMULATED_ROWS = 5
_SIMULATED_STEPS = 30_000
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

    A sample of the rows is computed again: by the sum over paths where that is possible, else with hidden states, and
    from trajectories wherever some noise is left at second order. Rows that are beyond all three are warned of too.
    """
    error, method, plain = np.zeros(len(table)), forward.expansion, dataclasses.replace(table, joint=None)
    effect, stretches = np.abs(expectation - table.ideal()), np.zeros(len(table))
    for sequence, rows in table.by_sequence():
        stretches[rows] = 0 if obstacle(model, sequence) else len(Stretches.of(sequence))
    paths = table.basis.size ** np.minimum(stretches, 20)
    summable = (stretches > 0) & (paths <= MAX_ROW_PATHS)

    if len(rows := _spread(np.flatnonzero(summable & ~forward.is_exact), effect / noise_level, _EXACT_ROWS)):
        error[rows] = np.abs(_values(plain[rows], model, "exact") - expectation[rows])
    is_open, has_states = ~summable & ~forward.is_exact & (table.times > 0), offers_hidden_states(model)
    if has_states and len(
        rows := _spread(np.flatnonzero(is_open & forward.is_expanded), effect / noise_level, _HIDDEN_ROWS)
    ):
        hidden_errors = _hidden_errors(plain[rows], model, expectation[rows], noise_level[rows])
        error[rows] = np.nan_to_num(hidden_errors)
        if not Roles.of(model).fast:
            # Then only the rows that were beyond the hidden states, or that left some of them out, are still open.
            is_open &= forward.is_hidden
            is_open[rows[np.isnan(hidden_errors)]] = True
    if len(rows := _spread(np.flatnonzero(is_open), effect / noise_level, _SIMULATED_ROWS)):
        is_plain = method.endswith("2") and not forward.is_hidden[rows].any()
        simulated = _trajectory_errors(plain[rows], model, method, None if is_plain else expectation[rows])
        error[rows] = np.maximum(error[rows], simulated)
    unchecked = _unchecked_cautions(table, method, np.flatnonzero(np.isnan(error)))
    error = np.nan_to_num(error)
    if model.qubit.t1 is not None and any(noise.is_quantum for noise in model.noise):
        # A quantum bath responds to the qubit's population, and the path sum leaves out that T1 changes it on the way.
        jumps = table.times / np.min(model.qubit.t1) / 2
        error = np.maximum(error, forward.is_exact * (stretches > 1) * effect * jumps)
    error = np.maximum(error, np.abs(expectation) - 1)

    worst = int(np.argmax(error / noise_level))
    if error[worst] < noise_level[worst] / 2:
        return unchecked
    if forward.is_hidden[worst]:
        remedy = "The noise without hidden states is too strong there for the second order. Shorten the times."
    elif method.startswith("dyson") or (summable[worst] and paths[worst] <= 256):
        remedy = "Use the method auto."
    elif has_states:
        remedy = (
            "The method auto carries slow noise as a hidden state where that is affordable, and exact spends more on "
            "it. Or take fewer or shorter rows."
        )
    else:
        remedy = (
            "Describe the slow noise as quasistatic or lorentzian, which are exact under any pulses; or shorten the "
            "times; or use instantaneous pulses, nearly all of them pi pulses."
        )
    return [
        Caution(
            "approximation",
            f"The {forward.method} method is off by about {error[worst]:.2g} at {table.origins[worst]}, which is not "
            f"small beside {yardstick}. Results may be biased. {remedy}",
        ),
        *unchecked,
    ]


def unchecked_notes(forward: Forward) -> list[str]:
    """A sentence on the part of the noise that trajectories cannot check."""
    if forward.is_exact.all() or not any(noise.is_quantum for noise in forward.model.noise):
        return []
    return [f"Where no exact sum exists, the {forward.method} method was checked for the bath's classical part only."]


def _unchecked_cautions(table: Table, method: str, rows: np.ndarray) -> list[Caution]:
    if not len(rows):
        return []
    message = (
        f"The accuracy of the {method} method was not checked at {table.origins[rows[0]]} and rows like it: they take "
        "too many steps to simulate, for their pulses or for strong noise. It may be far off there. Compare with "
        "bayesqns.trajectories, shorten the times, or use instantaneous pi pulses."
    )
    return [Caution("approximation", message)]


def frame_cautions(table: Table, model: Model) -> list[Caution]:
    """Warn of rows whose control matrices are not held by the frame of a `ca_spectra` component."""
    cautions = []
    for noise in model.noise:
        if noise.layout:
            frame, missed = noise.as_frame(), np.zeros(len(table))
            for sequence, time, rows in table.by_control():
                missed[rows] = time and max(frame.missed(sequence, coupling, time) for coupling in noise.couplings())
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


def _hidden_errors(table: Table, model: Model, found: np.ndarray, noise_level: np.ndarray) -> np.ndarray:
    """How far the values that were `found` are from those with hidden states; NaN where these are not affordable."""
    demand = Demand(_HIDDEN_SECONDS, 1, noise_level / 10, may_retreat=False)
    every = np.ones(len(table), bool)
    return np.abs(
        plan(table, every, model, [model], found[None], demand, model.qubit.hamiltonian(table.basis)).values[0] - found
    )


def _trajectory_errors(table: Table, model: Model, method: str, values: np.ndarray | None) -> np.ndarray:
    """How far each row is from the average over trajectories, beyond three of its standard errors.

    The method is applied to the noise as it was sampled, in cells and without its quantum part, so that those
    differences do not count as its error. `values` are the rows', if they are not the second order's. Short rows go
    first; those beyond the budget of steps get NaN.
    """
    errors, budget, random = np.zeros(len(table)), _SIMULATED_STEPS, np.random.default_rng(0)
    beyond = errors.copy() if values is None else values - _values(table, model, method[:-1] + "2")
    for sequence, time, rows in sorted(table.by_control(), key=lambda control: default_cells(control[0])):
        noise = SampledNoise(model, time, min(default_cells(sequence), 1024), _TRAJECTORIES, random)
        propagation = Propagation(sequence, noise)
        if propagation.steps > budget:
            errors[rows] = np.nan
            continue
        budget -= propagation.steps
        truth, uncertainty = propagation.average(table.states[rows], table.observables[rows])
        channel = _second_order(sequence, noise, exponentiate=method.startswith("cumulant"))
        found = (table.observables[rows] @ channel * table.states[rows]).sum(axis=1) + beyond[rows]
        # The steps of the propagation are themselves good to about 1e-4.
        errors[rows] = np.abs(truth - found) - 3 * uncertainty - 1e-4
    return errors


def _second_order(sequence: Sequence, noise: SampledNoise, exponentiate: bool) -> np.ndarray:
    """The channel under noise that is constant on cells."""
    basis, qubit, grid = sequence.basis, noise.model.qubit, np.linspace(0, 1, noise.cells + 1)
    static, integrals = qubit.hamiltonian(basis) * noise.time, np.zeros((basis.size, basis.size))
    for component, covariance in zip(noise.model.noise, noise.covariances):
        if component.is_frozen:
            continue
        sizes = np.sqrt(np.diag(covariance).clip(0))
        for text, share in zip(component.couplings(), component.shares()):
            y = control_matrix(sequence, CONTROL if text == CONTROL else basis.operator(text), static)
            y = y.on(merge_edges([y.edges, grid]), y.terms)
            cell = ((y.edges[:-1] + y.lengths / 2) * noise.cells).astype(int)
            areas = np.zeros((noise.cells, basis.size))
            np.add.at(areas, cell, y.lengths[:, None] * y.coefficients[:, 0])
            # Fully correlated noise gets each cell right by itself; pairs of cells are then corrected.
            ordered = Trace(y.edges, y.coefficients * sizes[cell, None, None]).ordered()
            ordered += areas.T @ np.tril(covariance - np.outer(sizes, sizes), -1) @ areas
            integrals += share * ordered * noise.time ** (2 + 2 * y.power)
    generator = generator_of(basis, integrals)
    for term in qubit.relaxation_terms(basis):
        generator += (
            relaxation_generator(sequence, static, term.qubits, term.towards) * noise.time * qubit.rate(term, np)
        )
    change = linalg.expm(generator) if exponentiate else np.eye(basis.size) + generator
    values, probabilities = map(np.asarray, frozen.static_states(noise.model, basis))
    ideal = ideal_transfer(sequence, values @ frozen.static_operators(noise.model, basis) * noise.time)
    return np.tensordot(probabilities, ideal, 1) @ change


def _spread(rows: np.ndarray, score: np.ndarray, count: int) -> np.ndarray:
    """Up to `count` of the rows, from the highest score down to the lowest, the high ones favoured."""
    ranked = rows[np.argsort(-score[rows], kind="stable")]
    return np.unique(ranked[(np.linspace(0, 0.8, count) ** 1.5 * len(rows)).astype(int)]) if len(rows) > count else rows


def _values(table: Table, model: Model, method: str) -> np.ndarray:
    forward = compile_forward(table, Model(Sum(model.noise), model.qubit), method)
    return Ensemble(forward.model, {}).map(Forward.expectation, forward)[0]
