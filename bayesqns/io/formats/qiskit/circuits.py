"""The simple experiments' circuits within records, each with its own qubit and its own outcome."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from bayesqns.io.formats.contents import damaged
from bayesqns.io.formats.qiskit.columns import check_rows
from bayesqns.io.formats.qiskit.experiments import Experiment, options_in
from bayesqns.io.formats.qiskit.outcomes import Counted, Outcome


class Circuit(NamedTuple):
    """A circuit, or its share of a parallel one.

    Attributes:
        number: That of its record, from 1.
        outcomes: One for each of its classical bits.
        experiment: The experiment that it belongs to, with what the enclosing ones imply.
        path: Its `composite_index` in each enclosing experiment, from the outermost.
        site: The path of its outermost experiment that is known to be on one qubit.
    """

    number: int
    metadata: Mapping[str, Any]
    outcomes: Sequence[Outcome]
    experiment: Experiment
    path: tuple[int, ...] = ()
    site: tuple[int, ...] = ()

    @property
    def qubit(self) -> str:
        """The physical qubit; empty unless it is known to be one alone."""
        qubits = self.metadata.get("qubits") or self.metadata.get("physical_qubits") or self.experiment.qubits
        return str(self.metadata.get("qubit", qubits[0] if len(qubits) == 1 else ""))

    @property
    def part(self) -> str:
        """Its path as a label, such as "1-0"."""
        return "-".join(map(str, self.path))

    @property
    def options(self) -> dict[str, Any]:
        """Older versions wrote the options into each record."""
        return {**self.experiment.options, **options_in(self.metadata)}


def simple_circuits(whole: Sequence[Circuit]) -> list[Circuit]:
    """The circuits themselves, or all those within batches and parallel experiments."""
    circuits: list[Circuit] = []
    for circuit in whole:
        circuits += _within(circuit)
        check_rows(len(circuits))
    return circuits


def _within(circuit: Circuit) -> Iterator[Circuit]:
    if "composite_metadata" not in circuit.metadata:
        yield circuit
        return
    count = len(circuit.metadata["composite_metadata"])
    lists = [circuit.metadata.get(key) for key in ("composite_index", "composite_qubits", "composite_clbits")]
    if any(len(entries) != count for entries in lists if entries):
        raise damaged(f"the lists of parts in record {circuit.number} differ in length")
    for position in range(count):
        yield from _within(_part(circuit, position))


def _part(whole: Circuit, position: int) -> Circuit:
    """`composite_clbits` count within the whole's bits, but `composite_qubits` are physical at every depth."""

    def entry(key: str) -> Any:
        return whole.metadata[key][position] if whole.metadata.get(key) else None

    index = position if entry("composite_index") is None else int(entry("composite_index"))
    bits = entry("composite_clbits")
    outcomes = whole.outcomes if bits is None else [_of_bit(whole, bit) for bit in bits]

    is_tphi = "Tphi" in (whole.experiment.kind, whole.metadata.get("experiment_type"))
    kind = "T1" if is_tphi and index == 0 else ""
    qubits = entry("composite_qubits") or (whole.experiment.qubits if len(whole.experiment.qubits) == 1 else ())
    implied = Experiment(kind, tuple(qubits), whole.experiment.options)
    experiment = whole.experiment.part(index).completed(implied)
    path = (*whole.path, index)
    site = whole.site if is_tphi else path
    return Circuit(whole.number, entry("composite_metadata"), outcomes, experiment, path, site)


def _of_bit(circuit: Circuit, bit: int) -> Outcome:
    if 0 <= bit < len(circuit.outcomes):
        return circuit.outcomes[bit]
    first = circuit.outcomes[0]
    if bit < 0 or not isinstance(first, Counted):
        raise damaged(f"record {circuit.number} lacks its bit {bit}")
    return Counted(0, first.shots)
