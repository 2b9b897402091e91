"""A table of experiments, with or without outcomes."""

import dataclasses
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from bayesqns.control.pauli import PauliBasis
from bayesqns.control.sequence import Sequence
from bayesqns.errors import Caution, InputError, option, unknown

if TYPE_CHECKING:
    import pandas as pd

MAX_ROWS = 500_000


@dataclass(frozen=True)
class Provenance:
    """The `formats` that rows were read from, the columns whose values are separate experiments, and any doubts."""

    formats: tuple[str, ...] = ("table",)
    groups: tuple[str, ...] = ()
    warnings: tuple[Caution, ...] = ()

    @classmethod
    def joined(cls, parts: "list[Provenance]") -> "Provenance":
        """For the rows of all the parts."""

        def union(field: str) -> tuple:
            return tuple(dict.fromkeys(item for part in parts for item in getattr(part, field)))

        return cls(union("formats"), union("groups"), union("warnings"))


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """One row for each setting. Get one from `bayesqns.read`; select rows with `table[mask]`.

    Attributes:
        times: Seconds from preparation to measurement; zero for a calibration row.
        sequences: Each row's pulses. Rows with equal pulses share one object.
        states: What is prepared, as Pauli expectation values.
        observables: What is measured, as Pauli coefficients, with any final phase and virtual detuning applied.
        columns: The rows in the standard columns, unknown ones kept. Reading them gives this table again.
        origins: Where each row came from, such as "data.csv, row 7", for messages.
        ones, shots: Counts. A plan may have `shots` alone.
        signal, sigma: Outcomes in place of counts; `sigma` is optional.
        iq: A complex signal. `signal` is then its part along the line that its curve lies on.
        joint: For counts of bit strings, [row, b] is the row that counts string b of the same measurement.
        notes: What the reader skipped or assumed.
    """

    times: np.ndarray
    sequences: tuple[Sequence, ...]
    states: np.ndarray
    observables: np.ndarray
    columns: "pd.DataFrame"
    origins: tuple[str, ...]
    ones: np.ndarray | None = None
    shots: np.ndarray | None = None
    signal: np.ndarray | None = None
    sigma: np.ndarray | None = None
    joint: np.ndarray | None = None
    notes: tuple[str, ...] = ()
    iq: np.ndarray | None = None
    provenance: Provenance = Provenance()

    def __len__(self) -> int:
        return len(self.times)

    def __repr__(self) -> str:
        outcomes = "counts" if self.ones is not None else "signals" if self.signal is not None else "no outcomes"
        return f"Table({len(self)} rows, {self.basis.qubits} qubit(s), {outcomes})"

    def __getitem__(self, selection: object) -> "Table":
        rows = np.atleast_1d(np.arange(len(self))[selection])  # type: ignore[call-overload]
        if not len(rows):
            raise InputError("the selection holds no rows of the table.")
        arrays = ("times", "states", "observables", "ones", "shots", "signal", "sigma", "iq")
        changes = {name: getattr(self, name)[rows] for name in arrays if getattr(self, name) is not None}
        if self.joint is not None:
            position = np.full(len(self), -1)
            position[rows] = np.arange(len(rows))
            changes["joint"] = position[self.joint[rows]]
            if (changes["joint"] < 0).any():
                raise InputError("the selection splits a joint measurement. Keep all its bit strings, or none.")
        return dataclasses.replace(
            self,
            sequences=tuple(self.sequences[r] for r in rows),
            origins=tuple(self.origins[r] for r in rows),
            columns=self.columns.iloc[rows].reset_index(drop=True),
            **changes,
        )

    @property
    def basis(self) -> PauliBasis:
        """The Pauli basis of the table's qubits."""
        return self.sequences[0].basis

    @property
    def observed(self) -> np.ndarray | None:
        """The mean signal of each row, or None for a plan."""
        if self.ones is not None and self.shots is not None:
            return 1 - 2 * self.ones / self.shots
        return self.signal

    def check_measured(self) -> None:
        """Refuse a plan where outcomes are needed."""
        if self.observed is None:
            source = self.origins[0].rpartition(",")[0] or "the table"
            raise InputError(
                f"{source} has no outcomes: its columns are {', '.join(map(str, self.columns))}. Fill in ones and "
                "shots, signal, or i and q; or say which column holds them, as in "
                f"{option('columns', {'signal': 'HEADING'})}."
            )

    def ideal(self) -> np.ndarray:
        """Each row's expectation value without noise or detuning."""
        values = np.zeros(len(self))
        for sequence, rows in self.by_sequence():
            values[rows] = (self.observables[rows] @ sequence.ideal * self.states[rows]).sum(axis=1)
        return values

    def labels(self, column: str) -> np.ndarray:
        """A column's values as text. Its name may be in any letter case."""
        names = {str(name).lower(): name for name in self.columns}
        if column.lower() not in names:
            raise unknown("column", column, map(str, self.columns))
        return np.array([str(value) for value in self.columns[names[column.lower()]]])

    def separate_by(self) -> str | None:
        """A column, such as the qubit, by which a lab's file holds several experiments that must be fitted apart."""
        present = (column for column in self.provenance.groups if column in self.columns)
        return next((column for column in present if len(set(self.labels(column)) - {""}) > 1), None)

    def curves(self) -> list[tuple[str, np.ndarray]]:
        """The rows that differ in nothing but time, final phase and outcome, in time order, each group with a name."""
        varying = ["time [s]", "final_phase [deg]", "ones", "shots", "signal", "sigma"]
        varying += [] if self.iq is None else ["i", "q"]
        standard = ("sequence", "n_pulses", "pulses", "prepare", "measure", "bits", "pulse_width [s]", "pulse_shape")
        distinct = {name: self.columns[name].astype(str).nunique() for name in self.columns if name not in varying}
        # An unknown column names curves if it takes few values; a time stamp does not.
        names = [
            n
            for n, count in distinct.items()
            if n == "sequence" or (count > 1 and (n in standard or 4 * count <= len(self)))
        ]
        groups: dict[str, list[int]] = {}
        cells = self.columns[names].astype(object).where(self.columns[names].notna(), "").to_numpy()
        phases = self.columns.get("final_phase [deg]", np.zeros(len(self)))
        for row in np.lexsort((np.asarray(phases, float), self.times)):
            parts = [str(v) if n in standard[:3] else f"{n} {v}" for n, v in zip(names, cells[row]) if v != ""]
            # A curve that is called after its sequence adds nothing to the name.
            parts = [part for part in parts if part not in (f"curve {parts[0]}", "virtual_detuning [Hz] 0.0")]
            groups.setdefault(re.sub(r"^(ramsey|echo|t1|cal[01]) [01]\b", r"\1", " ".join(parts)), []).append(row)
        return sorted(((label, np.array(rows)) for label, rows in groups.items()), key=lambda group: group[1].min())

    def by_control(self) -> Iterator[tuple[Sequence, float, np.ndarray]]:
        """Each distinct sequence and time, with the rows that use them."""
        for sequence, rows in self.by_sequence():
            rows = rows[np.argsort(self.times[rows], kind="stable")]
            for own in np.split(rows, np.flatnonzero(np.diff(self.times[rows])) + 1):
                yield sequence, float(self.times[own[0]]), own

    def by_sequence(self) -> list[tuple[Sequence, np.ndarray]]:
        """Each distinct sequence, with the rows that use it."""
        groups: dict[tuple, tuple[Sequence, list[int]]] = {}
        for row, sequence in enumerate(self.sequences):
            groups.setdefault(sequence.key, (sequence, []))[1].append(row)
        return [(sequence, np.array(rows)) for sequence, rows in groups.values()]
