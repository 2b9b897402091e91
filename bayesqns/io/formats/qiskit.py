"""Qiskit Experiments: a record for each circuit, with its `counts`, and its total delay as `metadata.xval`."""

import math
import numbers
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from bayesqns.errors import InputError
from bayesqns.io.formats.contents import Array, Contents
from bayesqns.io.formats.names import from_names, sequence_in
from bayesqns.io.formats.recording import Fact, Recording

_UNITS = {"time": "s", "virtual_detuning": "Hz", "final_phase": "deg"}
_SECONDS = {"s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
# The other columns are kept only if some row has a value in them.
_ALWAYS_KEPT = ("time", "ones", "shots")
_ECHO_NOTE = "the records do not say how many echoes there were; for several, give n_pulses"


class _Experiment(NamedTuple):
    """A simple experiment, with its classical bits and its qubits if it is part of a composite one."""

    metadata: Mapping
    bits: list[int] | None = None
    qubits: list[int] | None = None


def are_records(records: object) -> bool:
    """Whether this is what `ExperimentData.data()` returns."""
    if not (isinstance(records, list | tuple) and records and isinstance(records[0], Mapping)):
        return False
    metadata = records[0].get("metadata")
    return isinstance(metadata, Mapping) and ("xval" in metadata or "composite_metadata" in metadata)


def read(contents: Contents) -> Recording | None:
    """The recording, if these are an experiment's records, alone or under a key of their own."""
    wrapper = contents.document if isinstance(contents.document, Mapping) else {}
    records = next(filter(are_records, [contents.document, *wrapper.values()]), None)
    if records is None:
        return None
    rows = [row for number, record in enumerate(records, 1) for row in _rows(record, number)]
    for row in rows:
        row["virtual_detuning"] = row["virtual_detuning"] or wrapper.get("osc_freq", 0.0)
    columns = {key: [row[key] for row in rows] for key in rows[0]}
    columns = {key: values for key, values in columns.items() if key in _ALWAYS_KEPT or any(values)}
    arrays = {key: Array.of(values, unit=_UNITS.get(key, "")) for key, values in columns.items()}

    constants = _constants(contents.path, wrapper.get("experiment_type"), columns)
    sequences = _sequences(columns, constants)
    if sequences == {"echo"}:
        constants["prepare"] = Fact("y", "T2Hahn, whose pulses are across the state")
    notes = (_ECHO_NOTE,) if "echo" in sequences else ()
    return Recording("qiskit", arrays, {key: key for key in columns}, constants, notes=notes)


def _constants(path: Path | None, experiment_type: object, columns: dict[str, list]) -> dict[str, Fact]:
    constants = from_names(path, experiment_type)
    oscillates = "virtual_detuning" in columns or "final_phase" in columns
    if "sequence" not in columns and oscillates:
        constants["sequence"] = Fact("ramsey", "its oscillation")
    return constants


def _sequences(columns: dict[str, list], constants: dict[str, Fact]) -> set[object]:
    """The sequences that were played, as far as they are known."""
    if "sequence" in columns:
        return set(columns["sequence"])
    return {constants["sequence"].value} if "sequence" in constants else set()


def _rows(record: Mapping, number: int) -> Iterator[dict[str, Any]]:
    """A row for each simple experiment in a record."""
    counts = _counts(record, number)
    for metadata, bits, qubits in _simple_experiments(_Experiment(record["metadata"])):
        measures_several = max(counts) > 1 if bits is None else len(bits) > 1
        if measures_several:
            raise InputError(f"record {number} measures several qubits at once. Keep one with marginal_counts.")
        seconds = _SECONDS.get(metadata.get("unit", "s"), metadata.get("dt_factor"))
        if seconds is None:
            raise InputError(f"record {number} has its delay in {metadata['unit']!r}. Convert xval to seconds.")
        bit = bits[0] if bits else 0
        qubits = qubits or metadata.get("qubits") or metadata.get("physical_qubits") or [metadata.get("qubit", "")]
        yield {
            "time": float(metadata["xval"]) * seconds,
            "ones": sum(count for outcome, count in counts.items() if (outcome >> bit) & 1),
            "shots": sum(counts.values()),
            "sequence": sequence_in(str(metadata.get("experiment_type", ""))) or "",
            "virtual_detuning": float(metadata.get("osc_freq", 0.0)),
            "final_phase": 90.0 if metadata.get("series") == "Y" else 0.0,
            "qubit": str(qubits[0]),
        }


def _counts(record: Mapping, number: int) -> dict[int, float]:
    """A record's count of each outcome, whose binary digits are the classical bits."""
    if not record.get("counts"):
        raise InputError(f"record {number} has no counts. Run the experiment with meas_level=2, or remove the record.")
    if not all(map(_is_count, record["counts"].values())):
        raise InputError(f"record {number} has a count that is not a number. Correct it, or remove the record.")
    counts = {}
    for key, count in record["counts"].items():
        digits = key.replace(" ", "")
        base = 16 if key.startswith("0x") else 2
        counts[int(digits, base)] = count
    return counts


def _is_count(value: object) -> bool:
    return isinstance(value, numbers.Real) and 0 <= float(value) < math.inf


def _simple_experiments(experiment: _Experiment) -> Iterator[_Experiment]:
    """The experiment itself, or all those within a batch or a parallel one."""
    metadata = experiment.metadata
    if "composite_metadata" not in metadata:
        yield experiment
        return
    for part, part_metadata in enumerate(metadata["composite_metadata"]):
        bits = _share(experiment.bits, metadata.get("composite_clbits"), part)
        qubits = _share(experiment.qubits, metadata.get("composite_qubits"), part)
        yield from _simple_experiments(_Experiment(part_metadata, bits, qubits))


def _share(whole: list[int] | None, positions: list[list[int]] | None, part: int) -> list[int] | None:
    """A part's bits or qubits, given those of the `whole` and each part's `positions` among them."""
    if not positions:
        return whole
    if whole is None:
        return list(positions[part])
    return [whole[position] for position in positions[part]]
