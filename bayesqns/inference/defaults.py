"""What is assumed where the user has not said: the model for a bare table, and the scatter of bare signals."""

import dataclasses

import numpy as np

from bayesqns.control.sequence import Sequence
from bayesqns.control.table import Table
from bayesqns.dynamics.model import Model, Qubit
from bayesqns.dynamics.paths import Stretches
from bayesqns.dynamics.readout import Readout
from bayesqns.noise.base import Sum
from bayesqns.noise.spectrum import Spectrum
from bayesqns.units import FREQUENCY, readable


def default_model(table: Table) -> tuple[Model, list[str]]:
    """A shape-free spectrum on each qubit, readout and detuning, and sentences that say so."""
    qubits = table.basis.qubits
    words = ["i" * q + "z" + "i" * (qubits - q - 1) for q in range(qubits)]
    baths = [Spectrum(couples=word).resolved(table) for word in words]
    notes = [
        f"No model was given. The noise is taken to be stationary, Gaussian dephasing with a smooth spectrum from "
        f"{readable(baths[0].low, FREQUENCY)} to {readable(baths[0].high, FREQUENCY)}, flat outside that band. Lines "
        "narrower than a third of their frequency are not resolved, and T1 decay counts as dephasing."
    ]
    ideal = table.ideal()
    limits = _detuning_limits(table, ideal)
    if limits is None:
        notes.append("Every row refocuses a constant detuning, so none is fitted.")
    else:
        sign = "" if limits[0] else " The rows cannot tell its sign."
        notes.append(
            f"The detuning is taken to be within {readable(limits[1], FREQUENCY)}, which the times resolve.{sign}"
        )
    prior = None if limits is None else {"uniform": limits}
    qubit = Qubit(detuning=prior if qubits == 1 or prior is None else [prior] * qubits)
    if table.signal is None:
        readout = Readout(p01={"uniform": [0, 0.5]}, p10={"uniform": [0, 0.5]})
        notes.append("Each readout error is taken to be between 0 and 0.5.")
    else:
        size = float(np.abs(table.signal).max()) or 1.0
        reach = 2 * size * _polarity(table, ideal)
        readout = Readout(contrast={"uniform": sorted([0, reach])}, offset={"normal": [0, 0.3 * size]})
        notes.append(
            f"The contrast is taken to be between 0 and {reach:.3g}, and the offset to be 0 ± {0.3 * size:.2g}."
        )
    return Model(Sum(tuple(baths)), qubit, readout), notes


def with_scatter(model: Model, table: Table) -> tuple[Model, list[str]]:
    """Signals without error bars need a scatter: give the model a prior for it if it has none."""
    if table.signal is None or table.sigma is not None or model.readout.scatter is not None:
        return model, []
    size = float(np.ptp(table.signal) or np.abs(table.signal).max() or 1.0)
    readout = dataclasses.replace(model.readout, scatter={"loguniform": [1e-6 * size, 2 * size]})
    note = "The table has no error bars, so one scatter for all rows is inferred as readout.scatter."
    return Model(Sum(model.noise), model.qubit, readout), [note]


def _detuning_limits(table: Table, ideal: np.ndarray) -> list[float] | None:
    """Up to the Nyquist frequency of the times for which a detuning acts unrefocused."""
    exposure, blind = np.zeros(len(table)), np.abs(ideal) > 0.999
    for sequence, rows in table.by_sequence():
        cut = Stretches.of(Sequence(sequence.centres, 0 * sequence.widths, sequence.rotations))
        share = max(np.abs(cut.switching(table.basis.word("z", q)).integral()).sum() for q in range(table.basis.qubits))
        exposure[rows] = table.times[rows] * share * (share > 0.02)
        blind[rows] &= len(cut) == 1
    if not exposure.any():
        return None
    gaps = np.diff(np.unique(np.r_[0.0, exposure]))
    limit = float(np.pi / np.median(gaps[gaps > 1e-9 * exposure.max()]))
    return [0.0 if blind[exposure > 0].all() and table.basis.qubits == 1 else -limit, limit]


def _polarity(table: Table, ideal: np.ndarray) -> float:
    """Whether the signal follows the expectation value or its opposite: by its decay if clear, else by its sign."""
    aligned = (ideal * table.observed)[np.argsort(table.times)]
    early, late = aligned[: -(-len(table) // 4)], aligned[-len(table) // 4 :]
    drop, error = early.mean() - late.mean(), np.sqrt((early.var() + late.var()) / len(early))
    return float(np.sign(drop if len(early) > 2 and abs(drop) > 3 * error else early.mean()) or 1.0)
