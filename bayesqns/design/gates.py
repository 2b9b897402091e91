"""A gate of least expected cost, judged on draws that its search did not see."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesqns.control.sequence import Sequence
from bayesqns.design.channels import Channels, process_table, without_readout
from bayesqns.design.gate_problem import GateProblem
from bayesqns.design.gate_search import true_search
from bayesqns.design.rivals import TITLES, Rival, composites
from bayesqns.design.targets import gate_cost, shortest_rotation
from bayesqns.dynamics.accuracy import frame_cautions
from bayesqns.dynamics.ensemble import Ensemble
from bayesqns.dynamics.hidden.program import Control
from bayesqns.errors import Caution

DESIGN_DRAWS = 256

_TEST_DRAWS = 1000
# A rival is advised if it costs less than the design by this share.
_BETTER = 0.01


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """A gate, with `costs` on draws that the search did not see: of the `gate`, and of each of its `rivals`.

    Those are the textbook pulses for its target and, for back-to-back pulses, the `mean_design`, which is best for the
    mean of the noise. `matrices` [a, b, draw] are the gate's channels.
    """

    sequence: Sequence
    time: float
    costs: dict[str, np.ndarray]
    warnings: tuple[Caution, ...]
    problem: Any
    ensemble: Ensemble
    rivals: dict[str, Rival]
    matrices: np.ndarray

    @property
    def better(self) -> str | None:
        """The textbook rival that costs least, if it costs less than this gate."""
        names = [name for name in self.rivals if name in TITLES]
        best = min(names, key=lambda name: self.problem.expected(self.costs[name]), default=None)
        bar = (1 - _BETTER) * self.problem.expected(self.costs["gate"]) - 1e-9
        return best if best is not None and self.problem.expected(self.costs[best]) < bar else None


def design(ensemble: Ensemble, problem: GateProblem, starts: int | None, random: np.random.Generator) -> Design:
    """Search on some of the draws, and judge on the others."""
    ensemble = without_readout(ensemble[random.permutation(len(ensemble))])
    ensemble.model.resolved(process_table(problem.sequence(np.zeros((1, problem.basis.size))), problem.time))
    seen = min(DESIGN_DRAWS // problem.basis.qubits**2, max(len(ensemble) // 2, 1))
    unseen = ensemble[seen : seen + _TEST_DRAWS] if len(ensemble) > 1 else ensemble
    best, for_mean, doubts = true_search(ensemble[:seen], problem, starts, random)
    others = {"mean_design": Rival(problem.sequence(for_mean), problem.time)} | _textbook(ensemble, problem)
    found = judged(unseen, problem, problem.sequence(best), others)
    return dataclasses.replace(found, warnings=(*found.warnings, *doubts))


def _textbook(ensemble: Ensemble, problem: GateProblem) -> dict[str, Rival]:
    """One pulse of the design's width, if its limits allow that; and composites at its highest Rabi rate."""
    found, plain = {}, shortest_rotation(problem.basis, problem.unitary)
    drives_equator = problem.basis.qubits == 1 and np.allclose((problem.axes.T @ problem.axes).diagonal()[1:3], 1)
    # Pulses of other widths lie outside a frame.
    if drives_equator and not any(noise.layout for noise in ensemble.model.noise):
        for name, rival in composites(problem.unitary, problem.max_angle / problem.width, problem.shape).items():
            found[name] = rival.within(problem.time)
    found.pop("plain", None)
    is_on_axes = np.allclose(problem.axes.T @ problem.axes @ plain, plain)
    if is_on_axes and np.linalg.norm(plain) <= problem.max_angle + 1e-9:
        found = {"plain": Rival(problem.sequence(plain[None]), problem.width)} | found
    return found


def judged(unseen: Ensemble, problem: Any, sequence: Sequence, rivals: dict[str, Rival]) -> Design:
    """A gate and its rivals, with their costs under these draws, and any doubts about the gate's."""
    controls = {"gate": Control(sequence, problem.time)} | {name: Control(*rival[:2]) for name, rival in rivals.items()}
    cautions = frame_cautions(process_table(sequence, problem.time)[:1], unseen.model)
    if getattr(problem, "anharmonicity", None) is None:
        found = Channels.of(unseen, list(controls.values()), problem.method)
        matrices, cautions = found.matrices, found.cautions([0], problem.target, "the gate's own error") + cautions
    else:
        matrices = np.array([problem.channels(unseen, *control, problem.method) for control in controls.values()])
    # Rounding can take the cost of a perfect gate below zero.
    costs = {name: gate_cost(own, problem.target, problem.cost).clip(0) for name, own in zip(controls, matrices)}
    return Design(sequence, problem.time, costs, tuple(cautions), problem, unseen, rivals, matrices[0])
