"""Qiskit Experiments: a record for each circuit, with its `counts`, and its total delay as `metadata.xval`."""

import math
import numbers
from collections.abc import Iterator, Mapping
from typing import Any

from bayesqns.errors import InputError
from bayesqns.io.formats.contents import Array, Contents
from bayesqns.io.formats.names import from_names, sequence_in
from bayesqns.io.formats.recording import Fact, Recording


def are_records(records: Any) -> bool:
    """Whether this is what `ExperimentData.data()` returns."""
    first = records[0] if isinstance(records, list | tuple) and records else None
    metadata = first.get("metadata") if isinstance(first, Mapping) else None
    return isinstance(metadata, Mapping) and ("xval" in metadata or "composite_metadata" in metadata)


def read(contents: Contents) -> Recording | None:
    """The recording, if these are an experiment's records, alone or under a key of their own."""
    about = contents.document if isinstance(contents.document, Mapping) else {}
    records = next(filter(are_records, [contents.document, *about.values()]), None)
    if records is None:
        return None
    rows = [row for number, record in enumerate(records, 1) for row in _rows(record, number)]
    for row in rows:
        row["virtual_detuning"] = row["virtual_detuning"] or about.get("osc_freq", 0.0)
    units = {"time": "s", "virtual_detuning": "Hz", "final_phase": "deg"}
    stated = [key for key in rows[0] if key in ("time", "ones", "shots") or any(row[key] for row in rows)]
    arrays = {key: Array.of([row[key] for row in rows], unit=units.get(key, "")) for key in stated}
    constants = from_names(contents.path, about.get("experiment_type"))
    if "sequence" not in stated and {"virtual_detuning", "final_phase"} & set(stated):
        constants["sequence"] = Fact("ramsey", "its oscillation")
    sequences = {row["sequence"] for row in rows} if "sequence" in stated else {constants.get("sequence", ("",))[0]}
    if sequences == {"echo"}:
        constants["prepare"] = Fact("y", "T2Hahn, whose pulses are across the state")
    notes = ("the records do not say how many echoes there were; for several, give n_pulses",) * ("echo" in sequences)
    return Recording("qiskit", arrays, {key: key for key in stated}, constants, notes=notes)


def _rows(record: Mapping, number: int) -> Iterator[dict[str, Any]]:
    if not record.get("counts"):
        raise InputError(f"record {number} has no counts. Run the experiment with meas_level=2, or remove the record.")
    if not all(isinstance(n, numbers.Real) and 0 <= float(n) < math.inf for n in record["counts"].values()):
        raise InputError(f"record {number} has a count that is not a number. Correct it, or remove the record.")
    counts = {int(key.replace(" ", ""), 16 if key.startswith("0x") else 2): n for key, n in record["counts"].items()}
    for metadata, bits, qubits in _experiments(record["metadata"], None, None):
        if (bits is None and max(counts) > 1) or (bits is not None and len(bits) > 1):
            raise InputError(f"record {number} measures several qubits at once. Keep one with marginal_counts.")
        seconds = {"s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}.get(metadata.get("unit", "s"), metadata.get("dt_factor"))
        if seconds is None:
            raise InputError(f"record {number} has its delay in {metadata['unit']!r}. Convert xval to seconds.")
        qubits = qubits or metadata.get("qubits") or metadata.get("physical_qubits") or [metadata.get("qubit", "")]
        yield {
            "time": float(metadata["xval"]) * seconds,
            "ones": sum(n for outcome, n in counts.items() if outcome >> (bits[0] if bits else 0) & 1),
            "shots": sum(counts.values()),
            "sequence": sequence_in(str(metadata.get("experiment_type", ""))) or "",
            "virtual_detuning": float(metadata.get("osc_freq", 0.0)),
            "final_phase": 90.0 * (metadata.get("series") == "Y"),
            "qubit": str(qubits[0]),
        }


def _experiments(metadata: Mapping, bits: list | None, qubits: list | None) -> Iterator[tuple[Mapping, Any, Any]]:
    """The simple experiments within a batch or a parallel one, each with its classical bits and its qubits."""
    if "composite_metadata" not in metadata:
        yield metadata, bits, qubits
        return
    for j, inner in enumerate(metadata["composite_metadata"]):
        own_bits, own_qubits = (
            outer if not metadata.get(key) else [k if outer is None else outer[k] for k in metadata[key][j]]
            for key, outer in (("composite_clbits", bits), ("composite_qubits", qubits))
        )
        yield from _experiments(inner, own_bits, own_qubits)
