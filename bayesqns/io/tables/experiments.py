"""The pulses, state and observable of each row. Each distinct text is parsed once."""

import functools

import numpy as np

from bayesqns.control import notation
from bayesqns.control.curves import FINAL_PHASE, POPULATIONS, VIRTUAL_DETUNING
from bayesqns.control.pauli import PauliBasis, pauli_basis, qubits_in
from bayesqns.control.sequence import Sequence, named
from bayesqns.control.shapes import Shape
from bayesqns.errors import InputError, option
from bayesqns.io.tables.grid import Rows, distinct, located, objects

MAX_TOTAL_PULSES = 10_000_000
DEFAULT_BANDWIDTH = 2.0


def count_qubits(rows: Rows) -> int | None:
    """How many qubits `prepare`, `measure` and `pulses` speak of, if they say."""
    seen: dict[int, str] = {}
    for name in ("prepare", "measure", "pulses"):
        texts = rows.get(name, "")
        for row in distinct(texts)[0]:
            if texts[row] and (name, texts[row]) != ("pulses", "none"):
                with located(f"{rows.origins[row]}, column {name!r}"):
                    qubits = pauli_basis(_qubits(name, texts[row])).qubits
                seen.setdefault(qubits, f"{rows.origins[row]}: {name} is for {qubits} qubit(s)")
    if len(seen) > 1:
        raise InputError(f"{', but '.join(seen.values())}. Name every qubit in every row; i leaves a qubit alone.")
    return next(iter(seen), None)


def parse_experiments(rows: Rows, basis: PauliBasis) -> tuple[tuple[Sequence, ...], np.ndarray, np.ndarray]:
    """Each row's sequence, state and observable."""
    names, pulses, counts = rows.get("sequence", ""), rows.get("pulses", ""), rows.get("n_pulses", -1.0)
    firsts, patterns = distinct(names, pulses, counts)
    sizes = np.array([max(counts[row], pulses[row].count("@"), names[row] == "echo") for row in firsts])
    sequences = _sequences(rows, basis, patterns, sizes[patterns])
    prepare, measure = _prepared_and_measured(rows, basis)
    bits = rows.get("bits", "")
    state = functools.cache(lambda text: notation.parse_state(text or "x " * basis.qubits, basis))
    leaders, combinations = distinct(prepare, measure, bits, np.where(measure == "", patterns, -1))
    states, observables = np.zeros((2, len(leaders), basis.size))
    for j, row in enumerate(leaders):
        with located(rows.origins[row]):
            states[j] = state(prepare[row])
            if bits[row]:
                observables[j] = notation.bits_observable(measure[row], bits[row], basis)
            elif measure[row]:
                observables[j] = notation.parse_observable(measure[row], basis)
            else:
                observables[j] = notation.survival_observable(sequences[row], states[j])
    return sequences, states[combinations], _turned(rows, basis, observables[combinations])


def _prepared_and_measured(rows: Rows, basis: PauliBasis) -> tuple[np.ndarray, np.ndarray]:
    """The columns `prepare` and `measure`, with what `t1` and calibration rows imply filled in."""
    names, prepare, measure = (rows.get(name, "").copy() for name in ("sequence", "prepare", "measure"))
    for name, state in POPULATIONS.items():
        own = names == name
        implied = " ".join([state] * basis.qubits)
        rows.refuse(own & ~np.isin(prepare, ("", implied)), f"{name} is prepared in {state}. Leave prepare empty.")
        along_z = np.array([set(text) <= set("iz-") for text in measure])
        rows.refuse(own & ~along_z, f"{name} is measured along z. Leave measure empty.")
        if basis.qubits > 1:
            rows.refuse(own & (measure == ""), f"{name} on several qubits needs measure, such as zi.")
        prepare[own] = implied
        measure[own & (measure == "")] = "z"
    return prepare, measure


def _turned(rows: Rows, basis: PauliBasis, observables: np.ndarray) -> np.ndarray:
    """The observables turned about z through final_phase - virtual_detuning x time."""
    with np.errstate(over="ignore"):
        turns = rows.get(FINAL_PHASE, 0.0) / 360 - rows.get(VIRTUAL_DETUNING, 0.0) * rows.get("time [s]", 0.0)
    rows.refuse(~(np.abs(turns) < 1e9), "the measured axis is turned over 1e9 times. Check the units.")
    return basis.turned_about_z(observables, 2 * np.pi * (turns % 1)) if turns.any() else observables


def _qubits(name: str, text: str) -> int:
    if name == "prepare":
        return len(text.split())
    if name == "pulses" and ":" not in text.split()[0]:
        raise InputError(
            f"cannot read {text[:40]!r}. Write words such as x:180@0.5, or none. A count of pulses belongs in "
            f"n_pulses: {option('columns', {'n_pulses': 'pulses'})}."
        )
    axis = text.partition(":")[0] if name == "pulses" else text.rstrip("+-")
    return 1 if "/" in axis else qubits_in(axis)


def _sequences(rows: Rows, basis: PauliBasis, patterns: np.ndarray, sizes: np.ndarray) -> tuple[Sequence, ...]:
    """Rows of one pattern have the same pulses but for their width and shape."""
    names, pulses, counts = rows.get("sequence", ""), rows.get("pulses", ""), rows.get("n_pulses", -1.0)
    time, width = rows.get("time [s]", 0.0), rows.get("pulse_width [s]", 0.0)
    finite = (width > 0) & (sizes > 0)
    rows.refuse(
        finite & (width > time * (1 + 1e-9)),
        "the pulse width is longer than the time, so the pulse lies outside it. Check both units. The time includes "
        f"the pulses; if yours does not, pass {option('time_is', 'free')}.",
    )
    fractions = np.divide(width, time, out=np.zeros(len(time)), where=finite)
    profile = [rows.get("pulse_shape", ""), rows.get("pulse_samples", ""), width]
    profile += [rows.get("pulse_sigma [s]", 0.0), rows.get("pulse_bandwidth", np.nan)]
    firsts, codes = distinct(patterns, fractions, *profile)
    if sizes[firsts].sum() > MAX_TOTAL_PULSES:
        row = firsts[np.argmax(np.cumsum(sizes[firsts]) > MAX_TOTAL_PULSES)]
        raise InputError(
            f"{rows.origins[row]}: the distinct sequences up to here hold more than {MAX_TOTAL_PULSES} pulses, which "
            "is the limit. Fit fewer rows at once."
        )
    arrays = functools.cache(functools.partial(_pulse_arrays, basis=basis))
    shape = functools.cache(_shape)
    shared: dict[tuple, Sequence] = {}
    sequences = []
    for row in firsts:
        with located(rows.origins[row]):
            centres, widths, rotations = arrays(names[row], pulses[row], None if counts[row] < 0 else int(counts[row]))
            widths = np.where(np.isnan(widths), fractions[row], widths)
            name, samples, duration, sigma, bandwidth = (column[row] for column in profile)
            bandwidth = None if np.isnan(bandwidth) else float(bandwidth)
            form = shape(name, samples, float(duration), float(sigma), bandwidth) if widths.any() else Shape()
            sequence = Sequence(centres, widths, rotations, form)
        sequences.append(shared.setdefault(sequence.key, sequence))
    return tuple(objects(sequences)[codes])


def _pulse_arrays(name: str, text: str, count: int | None, basis: PauliBasis) -> tuple[np.ndarray, ...]:
    if text:
        arrays = notation.pulse_arrays(text, basis)
        if count not in (None, len(arrays[0])):
            raise InputError(f"n_pulses is {count}, but pulses lists {len(arrays[0])}. Correct it, or leave it empty.")
        return arrays
    if name in POPULATIONS and count:
        raise InputError(f"{name} has no pulses, but n_pulses is {count}. Write 0, or leave it empty.")
    sequence = named("ramsey" if name in POPULATIONS else name, count)
    on_all = [sum(basis.word(letter, qubit) for qubit in range(basis.qubits)) for letter in "xyz"]
    return sequence.centres, np.full(len(sequence), np.nan), sequence.rotations[:, 1:] @ np.array(on_all) + 0.0


def _shape(name: str, samples: str, width: float, sigma: float, bandwidth: float | None) -> Shape:
    if name == "samples" or (samples and not name):
        return Shape.from_samples(notation.parse_samples(samples))
    if samples:
        raise InputError(f"pulse_samples is given for a {name} pulse. Leave one of the two cells empty.")
    if not name and (sigma or bandwidth):
        raise InputError("pulse_sigma or pulse_bandwidth is given without pulse_shape. Add gaussian or slepian.")
    if name == "gaussian":
        return Shape(name, sigma / width if width else 0.0)
    if name == "slepian":
        return Shape(name, DEFAULT_BANDWIDTH if bandwidth is None else bandwidth)
    return Shape()
