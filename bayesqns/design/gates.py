"""A gate of least expected cost, judged on draws that its search did not see."""

from dataclasses import dataclass

import numpy as np

from bayesqns.control.sequence import Sequence
from bayesqns.design.gate_problem import GateProblem, channels, process_table, without_readout
from bayesqns.design.gate_search import true_search
from bayesqns.design.targets import gate_cost, shortest_rotation
from bayesqns.dynamics.accuracy import frame_cautions, method_cautions
from bayesqns.dynamics.ensemble import Ensemble
from bayesqns.errors import Caution

DESIGN_DRAWS = 256

_TEST_DRAWS = 1000


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """A gate, with `costs` on draws that the search did not see: of the `gate`, of the `plain` single pulse (if the
    limits allow it), and of the `mean_design`, which is best for the mean of the noise."""

    sequence: Sequence
    time: float
    costs: dict[str, np.ndarray]
    warnings: tuple[Caution, ...]
    problem: GateProblem
    ensemble: Ensemble


def design(ensemble: Ensemble, problem: GateProblem, starts: int | None, random: np.random.Generator) -> Design:
    """Search on some of the draws, and judge on the others."""
    time = problem.time
    ensemble = without_readout(ensemble[random.permutation(len(ensemble))])
    ensemble.model.resolved(process_table(problem.sequence(np.zeros((1, problem.basis.size))), time))
    seen = min(DESIGN_DRAWS // problem.basis.qubits**2, max(len(ensemble) // 2, 1))
    unseen = ensemble[seen : seen + _TEST_DRAWS] if len(ensemble) > 1 else ensemble
    best, for_mean, doubts = true_search(ensemble[:seen], problem, starts, random)
    sequence = problem.sequence(best)

    forward, matrices = channels(unseen, sequence, time, problem.method)
    costs = {"gate": gate_cost(matrices, problem.target, problem.cost)}
    plain = shortest_rotation(problem.basis, problem.unitary)
    allowed = (
        np.allclose(problem.axes.T @ problem.axes @ plain, plain) and np.linalg.norm(plain) <= problem.max_angle + 1e-9
    )
    for name, rotations in [("mean_design", for_mean), ("plain", plain[None])][: 1 + allowed]:
        rival = (
            matrices
            if rotations is best
            else channels(unseen, problem.sequence(rotations), len(rotations) * problem.width, problem.method)[1]
        )
        costs[name] = gate_cost(rival, problem.target, problem.cost)

    table, middle = process_table(sequence, time), int(np.argsort(costs["gate"])[len(unseen) // 2])
    # An error in the channel matters once it is a fair part of the channel's distance from the target.
    level = np.full(len(table), max(0.3 * np.linalg.norm(matrices[..., middle] - problem.target), 1e-5))
    cautions = method_cautions(
        table, forward, unseen.draw(middle), matrices[..., middle].ravel(), level, "the gate's own error"
    )
    return Design(
        sequence, time, costs, (*cautions, *doubts, *frame_cautions(table[:1], ensemble.model)), problem, unseen
    )
