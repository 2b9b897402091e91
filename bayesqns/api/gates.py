"""Designing a gate, and taking it to the lab."""

import dataclasses
import re
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesqns.api.arguments import as_ensemble, as_shape, generator, quantity
from bayesqns.control import notation
from bayesqns.control.pauli import PauliBasis
from bayesqns.control.shapes import Shape
from bayesqns.control.table import Table
from bayesqns.design import gates
from bayesqns.design.gate_problem import GateProblem, channels
from bayesqns.design.gates import Design
from bayesqns.design.targets import gate_cost, target_unitary
from bayesqns.inference.diagnostics import summary_of
from bayesqns.io import exports, other_packages, tables
from bayesqns.units import FREQUENCY

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Gate(Design):
    """What `design_gate` returns. Print it for a summary."""

    def __repr__(self) -> str:
        names = {"gate": "this gate", "mean_design": "design for the mean noise", "plain": "plain single pulse"}
        lines = [
            f"pulses  {self.pulses}",
            f"time    {self.time:.6g} s",
            "",
            f"{self.problem.cost} cost: mean (90% interval)",
        ]
        for key, draws in self.costs.items():
            low, high = np.quantile(draws, [0.05, 0.95])
            lines.append(f"  {names[key]:27}{draws.mean():.3e}" + f" ({low:.3e} to {high:.3e})" * (len(draws) > 1))
        if len(self.sequence) > 1 and "plain" in self.costs and self.costs["plain"].mean() < self.costs["gate"].mean():
            lines.append(
                "The plain pulse, being over sooner, does better. Design with one pulse, unless the time is set."
            )
        return "\n".join(lines + [f"warning ({w.code}): {w.message}" for w in self.warnings])

    @property
    def pulses(self) -> str:
        """The gate as a table's `pulses` text."""
        return notation.format_pulses(self.sequence, digits=7)

    @property
    def cost(self) -> dict[str, float]:
        """The summary of its cost, over draws that the search did not see."""
        return summary_of(self.costs["gate"])

    def cost_under(self, source: Any, method: str = "auto") -> np.ndarray:
        """Its cost for each draw of another posterior, or under a known noise."""
        matrices = channels(as_ensemble(source)[0].thinned(1000), self.sequence, self.time, method)[1]
        return gate_cost(matrices, self.problem.target, self.problem.cost)

    def table(self, **columns: Any) -> Table:
        """A plan that plays the gate. Keywords are further columns, such as `prepare` and `measure`."""
        return tables.read(
            {"time [s]": self.time, "pulses": self.pulses}
            | pulse_columns(self.problem.width, self.sequence.shape)
            | columns
        )

    def waveform(self, samples: int | None = None) -> pd.DataFrame:
        """The drive in rad/s on equal steps, by default 100 a pulse: H = (I sigma_x + Q sigma_y + Z sigma_z) / 2."""
        return exports.waveform_table(
            self.sequence, self.time, 100 * len(self.sequence) if samples is None else samples
        )

    def to_qctrl(self, segments: int = 100) -> Any:
        """A qctrl-open-controls `DrivenControl`, with `segments` for each shaped pulse."""
        return other_packages.to_qctrl(self.sequence, self.time, segments)

    def to_filter_functions(self, segments: int = 100) -> Any:
        """A filter_functions `PulseSequence`, with `segments` for each shaped pulse."""
        return other_packages.to_filter_functions(self.sequence, self.time, segments)

    def plot(self, figure: "Figure | None" = None) -> "Figure":
        """The drive, its filter function over the spectrum, and the distributions of the costs."""
        from bayesqns.report.gate_plots import plot_gate

        return plot_gate(self, figure)

    def to_dict(self) -> dict[str, Any]:
        """What `bayesqns gate --json` prints."""
        rivals = {
            f"{key}_cost": summary_of(self.costs[key]) if key in self.costs else None
            for key in ("plain", "mean_design")
        }
        shape = {
            name.split()[0]: value for name, value in pulse_columns(self.problem.width, self.sequence.shape).items()
        }
        return (
            {"time": self.time, "pulses": self.pulses, "cost": self.cost, "warnings": [vars(w) for w in self.warnings]}
            | rivals
            | shape
        )


def design_gate(
    source: Any,
    target: Any,
    *,
    pulses: int,
    pulse_width: float | str,
    pulse_shape: str | Shape = "square",
    pulse_sigma: float | str | None = None,
    cost: str = "process",
    tail: float | None = None,
    max_angle: float = 360.0,
    max_rabi: float | str | None = None,
    axes: str | None = None,
    method: str = "auto",
    starts: int | None = None,
    seed: int = 0,
) -> Gate:
    """The back-to-back pulses that make `target` at the least expected cost, under a posterior or a known noise.

    Args:
        target: "I", "X", "Y", "Z", "H", "S", "T", "CZ", "CNOT", a rotation such as "x:45", or a unitary matrix.
        cost: "process" (the paper's) or "infidelity" (the average gate infidelity).
        tail: Minimise the mean over this worst fraction of the draws (CVaR), in place of the mean over all.
        max_angle: Of each pulse, in degrees.
        max_rabi: The highest Rabi rate, in rad/s or as text such as "2 MHz".
        axes: What a pulse's axis may combine, such as "xy" or "xi,ix,zz". By default x, y and z of each qubit, and zz.
        starts: How many random starts the search takes.
    """
    (ensemble, inherited), (basis, unitary) = as_ensemble(source), target_unitary(target)
    width = quantity("pulse_width", pulse_width)
    shape, angle = as_shape(pulse_shape, width, pulse_sigma), np.radians(max_angle)
    if max_rabi is not None:
        angle = min(angle, quantity("max_rabi", max_rabi, FREQUENCY) * width / shape.peak)
    problem = GateProblem(basis, unitary, pulses, width, shape, _axes(axes, basis), angle, cost, method, tail)
    found = gates.design(ensemble, problem, starts, generator(seed))
    return Gate(**vars(dataclasses.replace(found, warnings=(*found.warnings, *inherited))))


def pulse_columns(width: float, shape: Shape) -> dict[str, Any]:
    """The columns of a table that describe such pulses."""
    details: dict[str, dict[str, Any]] = {
        "gaussian": {"pulse_sigma [s]": float(f"{shape.parameter * width:.14g}")},
        "slepian": {"pulse_bandwidth": shape.parameter},
        "samples": {"pulse_samples": " ".join(map(repr, shape.samples))},
    }
    return {"pulse_width [s]": width, "pulse_shape": shape.name} | details.get(shape.name, {}) if width else {}


def _axes(text: str | None, basis: PauliBasis) -> np.ndarray:
    if text is None:
        letters = [word.replace("i", "") for word in basis.words]
        return np.eye(basis.size)[[len(used) == 1 or used == "zz" for used in letters]]
    words = list(text.strip()) if basis.qubits == 1 and text.strip().isalpha() else re.split(r"[,\s]+", text.strip())
    vectors = np.array([notation.parse_axis(word.lower(), basis) for word in dict.fromkeys(words)])
    if np.allclose(vectors @ vectors.T, np.eye(len(vectors))):
        return vectors
    _, sizes, right = np.linalg.svd(vectors, full_matrices=False)
    return right[sizes > 1e-9 * sizes[0]]
