"""Error channels, for simulators of circuits."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesqns.api.arguments import drawn_from
from bayesqns.api.decoupling import Decoupling
from bayesqns.api.gates import Gate
from bayesqns.control.pauli import PauliBasis
from bayesqns.control.table import Table
from bayesqns.design.channels import Channels
from bayesqns.design.error_channels import kraus_operators, pauli_probabilities
from bayesqns.dynamics.accuracy import frame_cautions
from bayesqns.dynamics.ensemble import Ensemble
from bayesqns.dynamics.hidden.program import Control
from bayesqns.errors import Caution, InputError
from bayesqns.inference.diagnostics import summary_of
from bayesqns.io import tables

_DRAWS, _LEAST_DRAWS, _DESIGN_DRAWS, _MAX_VALUES = 1000, 40, 200, 20_000_000
_FORGETS = (
    "A channel forgets correlations between gates. Noise that is slower than a gate adds up over many of them as an "
    "amplitude, or is refocused, and a simulator that draws each error anew shows neither."
)
_TWIRLED = "The Pauli probabilities also leave out coherent turns and the pull of T1, which the Kraus operators keep."


@dataclass(frozen=True, eq=False, repr=False)
class Channel:
    """What `channel` returns: each row's error, as a Pauli `transfer` matrix [draw, row, a, b] for each draw.

    It is what is left when the ideal pulses are undone. So in a circuit it goes just before the ideal gate.
    """

    transfer: np.ndarray
    basis: PauliBasis
    origins: tuple[str, ...]
    warnings: tuple[Caution, ...]
    notes: tuple[str, ...] = (_FORGETS, _TWIRLED)

    def __repr__(self) -> str:
        lines = []
        for origin, row in zip(self.origins, self.to_dict()["rows"]):
            lines.append(f"{origin}: probability of each error, mean (90% interval)")
            for word, found in (row["pauli"] | {key: row[key] for key in row.keys() & {"leakage"}}).items():
                interval = f" ({found['q05']:.3e} to {found['q95']:.3e})" if len(self.transfer) > 1 else ""
                lines.append(f"  {word}  {found['mean']:.3e}{interval}")
        return "\n".join([*lines, *(f"note: {note}" for note in self.notes), *map(str, self.warnings)])

    @property
    def pauli(self) -> dict[str, np.ndarray]:
        """The probability [draw, row] of each error: X, Y and Z, or for two qubits IX, IY, ..., ZZ."""
        probabilities = pauli_probabilities(self.basis, self.transfer).clip(0)
        return {word.upper(): probabilities[..., u] for u, word in enumerate(self.basis.words) if u}

    @property
    def leakage(self) -> np.ndarray:
        """[draw, row]: the chance of leaving the qubit, for a gate that was designed with a third level."""
        return (1 - self.transfer[..., 0, 0]).clip(0)

    def kraus(self, row: int = 0, draw: int | None = None) -> list[np.ndarray]:
        """One row's Kraus operators: for one draw, or by default of the mean channel. The first qubit is leftmost."""
        matrices = self.transfer[:, row]
        return kraus_operators(self.basis, matrices.mean(axis=0) if draw is None else matrices[draw])

    def to_stim(self, row: int = 0, draw: int | None = None) -> str:
        """One row's Pauli channel as a Stim instruction, without its targets: for one draw, or by default the mean."""
        if self.basis.qubits > 2:
            raise InputError("Stim's Pauli channels are for one or two qubits. Use the probabilities in pauli.")
        chances = (own[:, row].mean() if draw is None else own[draw, row] for own in self.pauli.values())
        return f"PAULI_CHANNEL_{self.basis.qubits}({', '.join(f'{p:.10g}' for p in chances)})"

    def to_dict(self) -> dict[str, Any]:
        """What `bayesqns channel --json` prints."""
        pauli, leaks = self.pauli, self.leakage.max() > 1e-12
        rows = [
            {"pauli": {word: summary_of(own[:, row]) for word, own in pauli.items()}}
            | ({"leakage": summary_of(self.leakage[:, row])} if leaks else {})
            for row in range(len(self.origins))
        ]
        return {"rows": rows, "warnings": [vars(w) for w in self.warnings], "notes": list(self.notes)}


def channel(source: Any, table: Any, *, method: str = "auto") -> Channel:
    """The error of each row of a table, or of a `Gate` or a `Decoupling`, under a posterior or a known noise.

    What a row prepares and measures plays no part, and neither does the readout.
    """
    ensemble, inherited, _ = drawn_from(source)
    if isinstance(table, Gate | Decoupling):
        problem = table.problem
        matrices = problem.channels(ensemble.thinned(_DESIGN_DRAWS), table.sequence, table.time, method)
        errors = problem.target.T @ np.moveaxis(matrices, -1, 0)[:, None]
        doubts = [w for w in table.warnings if w.code in ("approximation", "outside_frame") and w not in inherited]
        return Channel(errors, problem.basis, ("the design",), (*doubts, *inherited))
    rows = tables.read(table, keep_unmeasured=True)
    errors, cautions = _of_rows(ensemble, rows, method)
    return Channel(errors, rows.basis, rows.origins, (*cautions, *inherited))


def _of_rows(ensemble: Ensemble, table: Table, method: str) -> tuple[np.ndarray, list[Caution]]:
    controls: list[Control] = []
    names = []
    which = np.zeros(len(table), int)
    for sequence, time, rows in table.by_control():
        which[rows] = len(controls)
        controls.append(Control(sequence, time))
        names.append(table.origins[rows[0]])
    draws = int(np.clip(_MAX_VALUES // (len(table) * table.basis.size**2), _LEAST_DRAWS, _DRAWS))
    found, ideals = (
        Channels.of(ensemble.thinned(draws), controls, method, names),
        np.array([c.sequence.ideal for c in controls]),
    )
    cautions = found.cautions(list(range(len(controls))), ideals, "the channel's own error")
    errors = ideals.mT @ np.moveaxis(found.matrices, -1, 0)
    return errors[:, which], cautions + frame_cautions(table, found.forward.model)
