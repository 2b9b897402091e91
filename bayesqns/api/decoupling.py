"""Designing a sequence that keeps any state."""

import dataclasses
from typing import Any

import numpy as np

from bayesqns.api.arguments import as_shape, drawn_from, generator, quantity
from bayesqns.api.gates import cost_line, pulse_columns
from bayesqns.control import notation
from bayesqns.control.pauli import pauli_basis
from bayesqns.control.shapes import Shape
from bayesqns.control.table import Table
from bayesqns.design import decoupling
from bayesqns.design.decoupling import Memory, Train
from bayesqns.design.targets import gate_cost
from bayesqns.design.unseen import unseen_frequencies
from bayesqns.inference.diagnostics import summary_of
from bayesqns.io import tables


class Decoupling(Train):
    """What `decouple` returns. Print it for a summary."""

    def __repr__(self) -> str:
        lines = [f"pulses  {self.pulses}", f"time    {self.time:.6g} s", "", "average infidelity: mean (90% interval)"]
        titles = {"train": f"this sequence, {len(self.sequence)} pulses", "free": "no pulses"}
        titles |= {name: f"{name.upper()}, {len(rival)} pulses" for name, rival in self.rivals.items()}
        lines += [cost_line(titles[name], draws) for name, draws in self.costs.items()]
        rival, gain = titles[self.best_rival], self.gain
        if self.rivals[self.best_rival] is self.sequence:
            lines.append(f"Nothing was found that beats {rival}, so that is the sequence.")
        else:
            interval = f" ({gain['q05']:.3g} to {gain['q95']:.3g})" if len(self.ensemble) > 1 else ""
            lines.append(f"The best of the usual is {rival}, which errs {gain['q50']:.3g} times as much{interval}.")
        if self.problem.expected(self.costs["free"]) < self.problem.expected(self.costs["train"]):
            lines.append("No pulses at all do better: use none.")
        return "\n".join([*lines, *map(str, self.warnings)])

    @property
    def pulses(self) -> str:
        """The sequence as a table's `pulses` text."""
        return notation.format_pulses(self.sequence)

    @property
    def cost(self) -> dict[str, float]:
        """The summary of its average infidelity, over draws that the search did not see."""
        return summary_of(self.costs["train"])

    @property
    def best_rival(self) -> str:
        """The usual sequence that does best."""
        return min(
            self.rivals,
            key=lambda name: (self.rivals[name] is not self.sequence, self.problem.expected(self.costs[name])),
        )

    @property
    def gain(self) -> dict[str, float]:
        """The summary of the best usual sequence's infidelity over this one's, draw by draw."""
        return summary_of((self.costs[self.best_rival] + 1e-15) / (self.costs["train"] + 1e-15))

    def cost_under(self, source: Any, method: str = "auto") -> np.ndarray:
        """Its average infidelity for each draw of another posterior, or under a known noise."""
        matrices = self.problem.channels(drawn_from(source).ensemble.thinned(1000), self.sequence, self.time, method)
        return gate_cost(matrices, self.problem.target, self.problem.cost)

    def table(self, **columns: Any) -> Table:
        """A plan that plays the sequence; by default on the states x, y and z. Keywords are further columns."""
        pulses = {"time [s]": self.time, "pulses": self.pulses, "prepare": list("xyz")}
        return tables.read(pulses | pulse_columns(self.problem.width, self.problem.shape) | columns)

    def to_dict(self) -> dict[str, Any]:
        """What `bayesqns decouple --json` prints."""
        rivals = {
            name: {"n_pulses": len(own), "cost": summary_of(self.costs[name])} for name, own in self.rivals.items()
        }
        shape = {
            name.split()[0]: value for name, value in pulse_columns(self.problem.width, self.problem.shape).items()
        }
        return shape | {
            "time": self.time,
            "pulses": self.pulses,
            "cost": self.cost,
            "warnings": [vars(w) for w in self.warnings],
            "rivals": rivals,
            "gain": self.gain,
            "free_cost": summary_of(self.costs["free"]),
        }


def decouple(
    source: Any,
    time: float | str,
    *,
    max_pulses: int,
    pulse_width: float | str | None = None,
    pulse_shape: str | Shape = "square",
    pulse_sigma: float | str | None = None,
    tail: float | None = None,
    method: str = "auto",
    seed: int = 0,
) -> Decoupling:
    """The pi pulses that keep any state of one qubit best for a `time`, under a posterior or a known noise.

    Args:
        max_pulses: The most that it may have. It has an even number.
        pulse_width: By default the pulses are instantaneous.
        tail: Minimise the mean over this worst fraction of the draws (CVaR), in place of the mean over all.
    """
    width = 0.0 if pulse_width is None else quantity("pulse_width", pulse_width)
    limits = quantity("time", time), max_pulses, width, as_shape(pulse_shape, width, pulse_sigma)
    problem = Memory(pauli_basis(1), np.eye(2), *limits, cost="infidelity", method=method, tail=tail)
    ensemble, cautions, result = drawn_from(source)
    found = decoupling.design(ensemble, problem, generator(seed))
    unseen = (
        [] if result is None else unseen_frequencies(result, found.sequence, found.time, found.costs["train"].mean())
    )
    doubts = [own.caution("this sequence's", "Measure the sequence itself, and fit again.") for own in unseen]
    return Decoupling(**vars(dataclasses.replace(found, warnings=(*found.warnings, *doubts, *cautions))))
