"""The settings that a lab's limits allow, from which a plan is chosen."""

from dataclasses import dataclass

import numpy as np

from bayesqns.control.pauli import qubits_in
from bayesqns.control.sequence import MAX_PULSES, walsh_signs
from bayesqns.control.toggling import CONTROL
from bayesqns.design.protocols import Row, flips, row
from bayesqns.dynamics.model import Model
from bayesqns.errors import InputError

_TIMES = 48
_RANDOM_ROWS = 3000
_MAX_WINDOWS = 16
# S times the time at which a train has lost about 40% of its signal.
_SHOWING = 0.25


@dataclass(frozen=True)
class Limits:
    """Seconds for a row, its number of pulses, and their width (0 for instantaneous pulses)."""

    min_time: float
    max_time: float
    max_pulses: int
    pulse_width: float = 0.0

    def __post_init__(self) -> None:
        if not 0 < self.min_time <= self.max_time or not 0 <= self.max_pulses <= MAX_PULSES or self.pulse_width < 0:
            raise InputError(
                f"the limits need 0 < min_time <= max_time, 0 to {MAX_PULSES} pulses and no negative width."
            )


def qubits_of(model: Model) -> int:
    """How many qubits the model's couplings speak of."""
    return max((qubits_in(text) for noise in model.noise for text in noise.couplings() if text != CONTROL), default=1)


def candidates(model: Model, limits: Limits, random: np.random.Generator) -> list[Row]:
    """Rows suited to the model. None has more than two pulses that branch the exact method."""
    framed = next((noise.layout for noise in model.noise if noise.layout), None)
    if framed is not None and framed.name == "pulse":
        return _driven(framed.windows, [framed.duration or limits.max_time], random)
    if framed is not None:
        return _windowed(framed.windows, [framed.duration or limits.max_time], limits, random)
    # The times are not multiples of one spacing, which would let frequencies alias.
    spread = np.r_[
        np.geomspace(limits.min_time, limits.max_time, _TIMES), np.linspace(limits.min_time, limits.max_time, _TIMES)
    ]
    times = np.unique([float(f"{t:.4g}") for t in spread * random.uniform(0.98, 1, len(spread))] + [limits.max_time])
    times = times[(times >= limits.min_time) & (times <= limits.max_time)]
    if (qubits := qubits_of(model)) > 1:
        return _several_qubits(qubits, times[::2], limits)
    counts = np.unique(np.geomspace(1, max(limits.max_pulses, 1), 12).round().astype(int))
    trains = [row([("x", 180.0, (k + 0.5) / n) for k in range(n)], "x", "x") for n in counts if n <= limits.max_pulses]
    settings = [row([], "x", "x"), row([], "x", "y"), row([], "z-", "z"), row([], "z", "z"), *trains]
    rows = [_timed(s, t) for s in settings for t in times if str(s["pulses"]).count("@") * limits.pulse_width <= t]
    if any(noise.is_quantum or not noise.is_stationary(limits.max_time) for noise in model.noise):
        windows = 1 << (min(limits.max_pulses + 1, _MAX_WINDOWS).bit_length() - 1)
        rows += _windowed(windows, times[:: -max(len(times) // 7, 1)][:6], limits, random)
    if any(noise.couples != "z" for noise in model.noise) and limits.pulse_width:
        pulses = min(limits.max_pulses, int(limits.max_time / limits.pulse_width), 2)
        rows += _driven(pulses, [pulses * limits.pulse_width], random)[: _RANDOM_ROWS // 10] if pulses else []
    return rows


def probes(omega: np.ndarray, levels: np.ndarray, limits: Limits) -> list[Row]:
    """Trains whose filters peak at these frequencies. One is as long as noise of that level takes to show; the other
    is shorter, in case the noise is far stronger."""
    rows = {}
    for frequency, level in zip(omega, levels):
        spacing = float(f"{np.pi / frequency:.4g}")
        most = min(limits.max_pulses, int(limits.max_time / spacing))
        showing = min(_SHOWING / (level * spacing + 1e-300), most)
        for count in {min(max(2 * round(own / 2), 2), most) for own in (showing, showing / 8)}:
            if count and spacing >= limits.pulse_width and count * spacing >= limits.min_time:
                train = row([("x", 180.0, (k + 0.5) / count) for k in range(count)], "x", "x")
                rows[spacing, count] = _timed(train, count * spacing)
    return list(rows.values())


def _timed(setting: Row, time: float) -> Row:
    return {"time [s]": float(time)} | setting


def _windowed(windows: int, times: np.ndarray | list[float], limits: Limits, random: np.random.Generator) -> list[Row]:
    """Pi pulses at the edges of windows, with the qubit coherent from the start or from one edge on."""

    def signs(count: int) -> np.ndarray:
        padded = 1 << (count - 1).bit_length()
        periodic = np.sign(np.sin(np.pi * (np.arange(count) + random.uniform(0, 8)) / random.uniform(1, max(count, 2))))
        options = walsh_signs(int(random.integers(padded)), padded)[:count], periodic, random.choice([-1.0, 1.0], count)
        return options[random.integers(3)]

    rows = []
    for _ in range(_RANDOM_ROWS // len(times)):
        start = int(random.integers(windows)) * (random.uniform() < 0.7)
        opening = [*flips(signs(start), 0, windows), ("y", 90.0, start / windows)] if start else []
        pulses = opening + flips(signs(windows - start), start, windows)
        if len(pulses) <= limits.max_pulses:
            setting = row(pulses, "z" if start else "x", "y" if start and random.uniform() < 0.8 else "x")
            rows += [_timed(setting, t) for t in times if limits.pulse_width * windows <= t]
    return list({tuple(r.values()): r for r in rows}.values())


def _driven(pulses: int, times: list[float], random: np.random.Generator) -> list[Row]:
    """Back-to-back pulses about random axes, in all nine settings."""
    rows = []
    for _ in range(_RANDOM_ROWS // 18):
        axes = ["/".join(f"{c:.3f}" for c in random.normal(size=3) * [1, 1, random.integers(2)]) for _ in range(pulses)]
        drive = [(axis, float(random.integers(361)), (k + 0.5) / pulses) for k, axis in enumerate(axes)]
        rows += [_timed(row(drive, prepare, measure), t) for t in times for prepare in "xyz" for measure in "xyz"]
    return rows


def _several_qubits(qubits: int, times: np.ndarray, limits: Limits) -> list[Row]:
    """Ramsey and echoes on any qubits, read out in single and pairwise Pauli words."""

    def word(letters: dict[int, str]) -> str:
        return "".join(letters.get(q, "i") for q in range(qubits))

    singles = [word({q: letter}) for q in range(qubits) for letter in "xy"]
    pairs = [word({p: a, q: b}) for p in range(qubits) for q in range(p) for a in "xy" for b in "xy"]
    echoes = [[], [("x" * qubits, 180.0, 0.5)], *([(word({q: "x"}), 180.0, 0.5)] for q in range(qubits))]
    settings = [
        row(pulses, " ".join("x" * qubits), w)
        for pulses in echoes[: 1 if not limits.max_pulses else None]
        for w in singles + pairs
    ]
    return [_timed(setting, t) for setting in settings for t in times if t >= limits.pulse_width]
