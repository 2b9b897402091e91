"""Designing a gate, and taking it to the lab."""

import dataclasses
import re
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesqns.api.arguments import as_ensemble, as_shape, drawn_from, generator, quantity
from bayesqns.control import notation
from bayesqns.control.pauli import PauliBasis
from bayesqns.control.shapes import Shape
from bayesqns.control.table import Table
from bayesqns.design import gates, smooth_gates
from bayesqns.design.gate_problem import GateProblem
from bayesqns.design.gates import Design
from bayesqns.design.rivals import TITLES
from bayesqns.design.targets import gate_cost, target_unitary
from bayesqns.design.unseen import Unseen, unseen_frequencies
from bayesqns.design.waveforms import WaveformProblem
from bayesqns.errors import InputError
from bayesqns.inference.diagnostics import summary_of
from bayesqns.io import exports, hardware, other_packages, tables
from bayesqns.units import FREQUENCY, RATE, TIME, readable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TITLES = TITLES | {"gate": "this gate", "mean_design": "design for the mean noise"}
_MOST_LISTED = 8
_DRAWS, _SMOOTH_DRAWS = 1000, 300
_WAYS = (
    "for back-to-back pulses, give pulses and pulse_width. For a smooth waveform, give bandwidth, max_rabi and one of "
    "duration and max_duration, and none of the pulses' options."
)


class Gate(Design):
    """What `design_gate` returns. Print it for a summary."""

    def __repr__(self) -> str:
        lines = [*self._heading(), "", f"{self.problem.cost} cost: mean (90% interval)"]
        for key, draws in self.costs.items():
            rival = self.rivals.get(key)
            is_textbook = rival is not None and key in TITLES
            title = f"{_TITLES[key]}, {readable(rival.time, TIME, digits=3)}" if rival and is_textbook else _TITLES[key]
            lines.append(
                cost_line(title, draws)
                + (f"  beyond the {' and the '.join(rival.beyond)}" if rival and rival.beyond else "")
            )
        if self.leakage is not None:
            lines += ["of which", cost_line("leakage, as a probability", (1 - self.matrices[0, 0]).clip(0))]
        return "\n".join([*lines, *filter(None, [self.advice]), *map(str, self.warnings)])

    def _heading(self) -> list[str]:
        if not self.is_smooth:
            return [f"pulses  {self.pulses}", f"time    {self.time:.6g} s"]
        drive = self.sequence.rotations[:, 1:3] / self.problem.width
        peak, beyond = readable(np.linalg.norm(drive, axis=1).max(), FREQUENCY), self.problem.out_of_band(drive)
        return [
            f"waveform  {len(drive)} samples of {readable(self.problem.width, TIME)}",
            f"time      {readable(self.time, TIME)}",
            f"peak      {peak}, with {beyond:.3%} of the energy beyond the bandwidth",
        ]

    @property
    def is_smooth(self) -> bool:
        """Whether it is a sampled waveform, whose `sequence` has one square pulse for each sample."""
        return isinstance(self.problem, WaveformProblem)

    @property
    def advice(self) -> str | None:
        """A sentence, if a textbook pulse does better."""
        if self.better is None:
            return None
        rival, title = self.rivals[self.better], _TITLES[self.better]
        condition = f", if the hardware can go beyond the {' and the '.join(rival.beyond)}" if rival.beyond else ""
        text = f"{'The ' if self.better == 'plain' else ''}{title} does better than this design. Use it{condition}"
        if len(rival.sequence) > _MOST_LISTED:
            return f"{text}. Its samples are in rivals[{self.better!r}] in Python."
        pulses = notation.format_pulses(rival.sequence, with_widths=True, digits=7)
        return f"{text}: {pulses}, over {rival.time:.6g} s."

    @property
    def leakage(self) -> dict[str, float] | None:
        """The summary of the population that it leaves in the third level, if it was designed with one."""
        return summary_of((1 - self.matrices[0, 0]).clip(0)) if self.is_smooth and self.problem.anharmonicity else None

    @property
    def pulses(self) -> str:
        """The gate as a table's `pulses` text."""
        return notation.format_pulses(self.sequence, digits=10 if self.is_smooth else 7)

    @property
    def cost(self) -> dict[str, float]:
        """The summary of its cost, over draws that the search did not see."""
        return summary_of(self.costs["gate"])

    @property
    def most_draws(self) -> int:
        """How many draws of a posterior `cost_under` takes."""
        return _SMOOTH_DRAWS if self.is_smooth else _DRAWS

    def cost_under(self, source: Any, method: str = "auto") -> np.ndarray:
        """Its cost for each draw of another posterior, or under a known noise."""
        ensemble = as_ensemble(source)[0].thinned(self.most_draws)
        matrices = self.problem.channels(ensemble, self.sequence, self.time, method)
        return gate_cost(matrices, self.problem.target, self.problem.cost)

    def table(self, **columns: Any) -> Table:
        """A plan that plays the gate. Keywords are further columns, such as `prepare` and `measure`."""
        return tables.read(
            {"time [s]": self.time, "pulses": self.pulses}
            | pulse_columns(self.problem.width, self.sequence.shape)
            | columns
        )

    def waveform(self, samples: int | None = None) -> pd.DataFrame:
        """The drive in rad/s on equal steps: H = (I sigma_x + Q sigma_y + Z sigma_z) / 2.

        A smooth gate has its own samples. Back-to-back pulses have 100 each, unless `samples` says how many in all.
        """
        if self.is_smooth and samples not in (None, len(self.sequence)):
            raise InputError("a smooth gate is designed for its own samples. Set them with sample_rate.")
        own = len(self.sequence) * (1 if self.is_smooth else 100)
        return exports.waveform_table(self.sequence, self.time, own if samples is None else samples)

    def to_iq(self, full_scale: float | str, samples: int | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The samples of I and of Q, from -1 to 1, for hardware on which 1 gives the Rabi rate `full_scale`."""
        return hardware.scaled_quadratures(self.waveform(samples), quantity("full_scale", full_scale, FREQUENCY))

    def to_openqasm(
        self, full_scale: float | str, name: str = "designed", qubit: int = 0, samples: int | None = None
    ) -> str:
        """An OpenQASM 3 `defcal` that plays those samples on a physical qubit."""
        return hardware.openqasm(self.waveform(samples), quantity("full_scale", full_scale, FREQUENCY), name, qubit)

    def unseen(self, source: Any) -> list[Unseen]:
        """The frequencies that its cost rests on, but that a posterior's data did not see."""
        result, infidelity = drawn_from(source).result, gate_cost(self.matrices, self.problem.target, "infidelity")
        return [] if result is None else unseen_frequencies(result, self.sequence, self.time, infidelity.mean())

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
        textbook = {
            name: {"time": rival.time, "cost": summary_of(self.costs[name]), "beyond": list(rival.beyond)}
            | {"pulses": notation.format_pulses(rival.sequence, with_widths=True, digits=10)}
            for name, rival in self.rivals.items()
            if name in TITLES
        }
        sampling = {"samples": len(self.sequence), "sample_rate": 1 / self.problem.width, "leakage": self.leakage}
        return (
            {"time": self.time, "pulses": self.pulses, "cost": self.cost, "warnings": [vars(w) for w in self.warnings]}
            | rivals
            | shape
            | {"rivals": textbook, "better": self.better, "advice": self.advice}
            | (sampling if self.is_smooth else {})
        )


def cost_line(title: str, draws: np.ndarray) -> str:
    """A line of a table of costs."""
    low, high = np.quantile(draws, [0.05, 0.95])
    return f"  {title:27}{draws.mean():.3e}" + (f" ({low:.3e} to {high:.3e})" if len(draws) > 1 else "")


def design_gate(
    source: Any,
    target: Any,
    *,
    pulses: int | None = None,
    pulse_width: float | str | None = None,
    pulse_shape: str | Shape = "square",
    pulse_sigma: float | str | None = None,
    cost: str | None = None,
    tail: float | None = None,
    max_angle: float = 360.0,
    max_rabi: float | str | None = None,
    axes: str | None = None,
    duration: float | str | None = None,
    max_duration: float | str | None = None,
    bandwidth: float | str | None = None,
    anharmonicity: float | str | None = None,
    sample_rate: float | str | None = None,
    method: str = "auto",
    starts: int | None = None,
    seed: int = 0,
) -> Gate:
    """The gate that makes `target` at the least expected cost, under a posterior or a known noise.

    For back-to-back pulses, give `pulses` and `pulse_width`. For a smooth waveform, give `duration` or `max_duration`,
    `bandwidth` and `max_rabi`.

    Args:
        target: "I", "X", "Y", "Z", "H", "S", "T", "CZ", "CNOT", a rotation such as "x:45", or a unitary matrix.
        cost: "process" (the paper's, and the default for pulses) or "infidelity" (the average gate infidelity).
        tail: Minimise the mean over this worst fraction of the draws (CVaR), in place of the mean over all.
        max_angle: Of each pulse, in degrees.
        max_rabi: The highest Rabi rate, in rad/s or as text such as "2 MHz".
        axes: What a pulse's axis may combine, such as "xy" or "xi,ix,zz". By default x, y and z of each qubit, and zz.
        max_duration: Find the best duration up to this.
        bandwidth: All but 0.2% of the energy of I + iQ lies within this frequency, to each side.
        anharmonicity: f12 - f01. With it a third level takes part, and leakage counts.
        sample_rate: Samples a second. By default, 50 times the bandwidth.
        starts: How many random starts the search takes.
    """
    basis, unitary = target_unitary(target)
    rate = None if max_rabi is None else quantity("max_rabi", max_rabi, FREQUENCY)
    of_waveform = duration, max_duration, bandwidth, anharmonicity, sample_rate
    is_smooth = any(value is not None for value in of_waveform)
    goal: dict[str, Any] = {"cost": cost or ("infidelity" if is_smooth else "process"), "method": method, "tail": tail}
    problem: WaveformProblem | GateProblem
    if is_smooth:
        has_pulses = (pulses, pulse_width, pulse_sigma, pulse_shape, max_angle) != (None, None, None, "square", 360.0)
        if has_pulses or axes not in (None, "xy") or (duration is None) == (max_duration is None):
            raise InputError(_WAYS)
        if bandwidth is None or rate is None:
            raise InputError(_WAYS)
        time = quantity("duration", max_duration if duration is None else duration)
        third = None if anharmonicity is None else quantity("anharmonicity", anharmonicity, FREQUENCY)
        band = quantity("bandwidth", bandwidth, FREQUENCY)
        problem = WaveformProblem(basis, unitary, time, band, rate, third, _sample_rate(sample_rate), **goal)
    elif pulses is None or pulse_width is None:
        raise InputError(_WAYS)
    else:
        width = quantity("pulse_width", pulse_width)
        shape = as_shape(pulse_shape, width, pulse_sigma)
        angle = min(np.radians(max_angle), np.inf if rate is None else rate * width / shape.peak)
        problem = GateProblem(basis, unitary, pulses, width, shape, _axes(axes, basis), angle, **goal)

    ensemble, inherited, result = drawn_from(source)
    if isinstance(problem, WaveformProblem):
        found = smooth_gates.design(ensemble, problem, duration is None, starts, generator(seed))
    else:
        found = gates.design(ensemble, problem, starts, generator(seed))
    unseen = [] if result is None else Gate(**vars(found)).unseen(result)
    doubts = [own.caution("this gate's", "plan, given this gate, proposes rows that see them.") for own in unseen]
    return Gate(**vars(dataclasses.replace(found, warnings=(*found.warnings, *doubts, *inherited))))


def _sample_rate(given: float | str | None) -> float | None:
    """In samples a second, also from "2.4 GS/s"."""
    text = re.sub(r"Sa?(/s|ps)$", "Hz", given.strip(), flags=re.IGNORECASE) if isinstance(given, str) else given
    return None if text is None else quantity("sample_rate", text, RATE)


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
