"""What an ExperimentData says of its experiment, beyond the records of its circuits."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from bayesqns.io.formats.contents import damaged
from bayesqns.io.formats.qiskit.decoding import Decoder, settings_of, type_of

_OPTIONS = ("osc_freq", "num_echoes")
_COMPOSITES = ("BatchExperiment", "ParallelExperiment")


@dataclass(frozen=True)
class Experiment:
    """An experiment's class, its physical qubits, its options and its parts. Each is empty if it is unknown."""

    kind: str = ""
    qubits: tuple = ()
    options: Mapping[str, Any] = field(default_factory=dict)
    parts: tuple["Experiment", ...] = ()

    def part(self, index: int) -> "Experiment":
        """The part with this `composite_index`."""
        return self.parts[index] if 0 <= index < len(self.parts) else Experiment()

    def completed(self, other: "Experiment") -> "Experiment":
        """With what only the `other` description knows."""
        count = max(len(self.parts), len(other.parts))
        parts = tuple(self.part(index).completed(other.part(index)) for index in range(count))
        options = {**other.options, **self.options}
        return Experiment(self.kind or other.kind, self.qubits or other.qubits, options, parts)


def is_data(item: Any) -> bool:
    """Whether this is an ExperimentData in memory."""
    return hasattr(item, "experiment_type") and callable(getattr(item, "data", None))


def of_object(data: Any) -> tuple[list, Experiment]:
    """The records and the experiment of an ExperimentData in memory."""
    setup = _of_instance(getattr(data, "experiment", None))
    return list(data.data()), _as_run(of_metadata(data.metadata, data.experiment_type), setup)


def of_json(data: Mapping, decoder: Decoder) -> tuple[list, Experiment]:
    """The records and the experiment of an ExperimentData as ExperimentEncoder writes it."""
    fields = settings_of(data)
    entry = decoder.decoded(settings_of(fields["_db_data"]))
    records = decoder.decoded(settings_of(fields["_result_data"])["_container"])
    setup = _of_config(fields.get("_experiment"), decoder)
    return records, _as_run(of_metadata(entry["metadata"], entry["experiment_type"]), setup)


def of_metadata(metadata: Mapping, kind: str | None = None) -> Experiment:
    """The experiment that `ExperimentData.metadata` describes."""
    kinds = metadata.get("component_types", ())
    details = metadata.get("component_metadata") or [{}] * len(kinds)
    parts = tuple(map(of_metadata, details, kinds or [None] * len(details)))
    return Experiment(kind or "", tuple(metadata.get("physical_qubits", ())), options_in(metadata), parts)


def options_in(values: Mapping) -> dict[str, Any]:
    """The options that change what a circuit plays."""
    return {key: values[key] for key in _OPTIONS if values.get(key) is not None}


def _as_run(recorded: Experiment, setup: Experiment) -> Experiment:
    """The metadata date from the run, but the setup may have changed since. Only its class outranks them."""
    if setup.parts and len(setup.parts) != len(recorded.parts):
        raise damaged("its experiment and its metadata differ in their count of parts")
    parts = tuple(_as_run(part, setup.part(index)) for index, part in enumerate(recorded.parts))
    return Experiment(setup.kind or recorded.kind, recorded.qubits, {**setup.options, **recorded.options}, parts)


def _of_instance(experiment: Any) -> Experiment:
    if experiment is None:
        return Experiment()
    options = options_in({key: getattr(experiment.experiment_options, key, None) for key in _OPTIONS})
    parts = experiment.component_experiment() if hasattr(experiment, "component_experiment") else ()
    return Experiment(type(experiment).__name__, (), options, tuple(map(_of_instance, parts)))


def _of_config(experiment: Any, decoder: Decoder) -> Experiment:
    """From the arguments with which an encoded experiment was made, and the options that were set later."""
    kind = type_of(experiment)
    if not kind:
        return Experiment()
    config = settings_of(settings_of(experiment))
    if kind in _COMPOSITES:
        [parts] = config["args"]
        return Experiment(kind, parts=tuple(_of_config(part, decoder) for part in parts))
    # Tphi hands its options on to its parts, which are not saved.
    options = config["kwargs"] if kind == "Tphi" else config["experiment_options"]
    return Experiment(kind, options=decoder.decoded(options_in(options)))
