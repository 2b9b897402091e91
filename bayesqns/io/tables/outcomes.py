"""Outcomes in any form, as counts or as signals."""

import re

import numpy as np

from bayesqns.errors import InputError, option
from bayesqns.io.tables.complex_signals import PARTS, has_quadratures, read_pair
from bayesqns.io.tables.experiments import count_qubits
from bayesqns.io.tables.grid import Column, Rows, check_size, is_blank, objects, shown
from bayesqns.io.tables.headings import WIDE
from bayesqns.io.tables.numerals import MAX_COUNT, reals, wholes

_ENTRY = re.compile(r"""\s*(['"]?)(0x[0-9a-f]{1,8}|[01][01 ]*)\1\s*:\s*(?:np\.\w+\()?([0-9]{1,15})(?:\.0*)?\)?\s*""")


def outcome_names(known: dict[str, Column]) -> list[str]:
    """The columns that hold the outcome. A plan has none."""
    return [n for n in known if n in ("ones", "signal", "p0", "p1", "photons", "counts", *PARTS) or WIDE.fullmatch(n)]


def add_outcomes(rows: Rows, known: dict[str, Column], mark: str, name: str, notes: list[str]) -> Rows:
    """`rows` with the columns `ones` and `shots`, or `signal` (or `i` and `q`) and `sigma`, as the source has them."""
    values = {}
    if "bits" in known:
        values["bits"] = known["bits"].convert(_bit_string)
    if "shots" in known:
        values["shots"] = wholes(known["shots"], mark)
    if "sigma" in known and not known["sigma"].blank.all():
        values["sigma"] = reals(known["sigma"], mark)
    names = outcome_names(known)
    if "ones" in known or (names == ["counts"] and "bits" in known):
        values["ones"] = wholes(known[names[0]], mark)
    elif "signal" in known:
        _check_units(known["signal"], known.get("sigma"))
        unit = known["signal"].unit.replace("%", "")
        return Rows(rows.having(values | {"signal": reals(known["signal"], mark)}).frame, rows.origins, unit)
    elif known.keys() & set(PARTS):
        iq, column = read_pair(known, mark)
        _check_units(column, known.get("sigma"))
        return Rows(rows.having(values | {"i": iq.real, "q": iq.imag}).frame, rows.origins, column.unit)
    elif "p0" in known or "p1" in known:
        values |= _from_probability(known, values, mark, name, notes)
    elif "photons" in known or ("counts" in known and ("bright" in known or "dark" in known)):
        values |= _from_photons(known[names[0]], known, values.get("sigma"), mark)
    elif names:
        return _from_strings(rows.having(values), known, mark, name)
    return rows.having(values)


def check_outcomes(rows: Rows) -> None:
    """Refuse outcomes that no measurement gives."""
    frame = rows.frame
    if "ones" in frame and "shots" not in frame:
        hint = option("constants", {"shots": 1000})
        raise InputError(f"{rows.origins[0]}: ones needs shots. Add the column, or pass {hint}.")
    shots = rows.get("shots", np.nan)
    if "ones" in frame:
        rows.refuse(np.isnan(shots), "shots is missing. Fill it in.")
        rows.refuse(rows.get("ones", 0.0) > shots, "there are more ones than shots. Are the two columns swapped?")
    elif "shots" in frame:
        rows.refuse(np.isnan(shots), "shots is missing. Give it in every row, or in none.")
    rows.refuse(shots == 0, "shots is 0. Remove the row, or leave its outcome empty.")
    if "sigma" in frame:
        sigma = rows.get("sigma", np.nan)
        rows.refuse(np.isnan(sigma), "sigma is missing. Give it in every row, or in none to have the scatter inferred.")
        rows.refuse(~(sigma > 0) | np.isinf(sigma), "sigma must be above zero. Give the signal's standard error.")
    if "signal" in frame:
        rows.refuse(~np.isfinite(rows.get("signal", np.nan)), "the signal is not a finite number. Correct it.")
    if "signal" in frame or has_quadratures(frame):
        rows.refuse(rows.get("bits", "") != "", "bit strings need counts. Give ones and shots in place of a signal.")


def _bit_string(cell: object) -> str:
    match = re.fullmatch(r"'?([01]+)(?:\.0)?", str(cell).replace(" ", ""))
    if not match and not is_blank(cell):
        raise InputError(f"cannot read {shown(cell)} as bits. Write a 0 or 1 for each qubit, first qubit first.")
    return match[1] if match else ""


def _check_units(signal: Column, sigma: Column | None) -> None:
    if sigma and sigma.unit != signal.unit and (sigma.unit or signal.unit == "%"):
        raise InputError(
            f"{sigma.place(0)}: its unit {sigma.unit!r} is not that of {signal.heading!r}. Give both in one unit, "
            "and name it in both headings."
        )


def _from_probability(
    known: dict[str, Column], values: dict[str, np.ndarray], mark: str, name: str, notes: list[str]
) -> dict[str, np.ndarray]:
    column = known["p1" if "p1" in known else "p0"]
    _check_units(column, known.get("sigma"))
    given = reals(column, mark)
    column.refuse(np.isnan(given), "the probability is missing. Fill it in.")
    column.refuse(np.abs(given - 0.5) > 1, "{} is not a probability. For per cent, put [%] in the heading.")
    if "p0" in known and "p1" in known:
        column.refuse(np.abs(given + reals(known["p0"], mark) - 1) > 0.011, "p0 and p1 do not add up to 1. Choose one.")
    p1 = given if "p1" in known else 1 - given
    if "sigma" in values:
        known["sigma"].refuse(np.abs(values["sigma"]) > 1, "{} is too large for the error of a probability.")
        return {"signal": 1 - 2 * p1, "sigma": 2 * values["sigma"]}
    if "shots" not in values:
        return {"signal": 1 - 2 * p1}
    shots = values["shots"]
    column.refuse(~(shots > 0), "shots is missing or 0. Fill it in.")
    if (np.abs(p1 * shots - np.round(p1 * shots)) < 1e-3).all() and (np.abs(p1 - 0.5) <= 0.5).all():
        return {"ones": np.round(p1 * shots)}
    notes.append(f"{name}: {column.heading} times shots is not a count, so it is read as a signal with shot noise.")
    smoothed = (np.clip(p1, 0, 1) * shots + 1) / (shots + 2)
    return {"signal": 1 - 2 * p1, "sigma": 2 * np.sqrt(smoothed * (1 - smoothed) / shots)}


def _from_photons(
    column: Column, known: dict[str, Column], sigma: np.ndarray | None, mark: str
) -> dict[str, np.ndarray]:
    """The signal is +1 at the bright reference and -1 at the dark one. A constant reference has no error."""
    if "bright" not in known or "dark" not in known:
        raise InputError(f"{column.place(0)}: photon counts need both bright and dark, as columns or constants.")
    columns = column, known["bright"], known["dark"]
    photons, bright, dark = counts = [
        reals(c, mark) if c.constant or sigma is not None else wholes(c, mark) for c in columns
    ]
    for reference, values in zip(columns, counts):
        reference.refuse(np.isnan(values), "the count is missing. Fill it in.")
    columns[1].refuse(
        bright <= dark, "{} is not above the dark reference. Swap them, or give their means as constants."
    )
    with np.errstate(over="ignore", invalid="ignore"):
        fraction = (photons - dark) / (bright - dark)
        if sigma is None:
            slopes = 1, fraction, 1 - fraction
            variances = [np.maximum(n, 1) * s**2 * (not c.constant) for n, s, c in zip(counts, slopes, columns)]
            sigma = np.sqrt(np.sum(variances, axis=0))
        return {"signal": 2 * fraction - 1, "sigma": 2 * sigma / (bright - dark)}


def _from_strings(rows: Rows, known: dict[str, Column], mark: str, name: str) -> Rows:
    """A row for each bit string, from count dictionaries or from the columns n00, n01, ..."""
    if "bits" in known or "sigma" in rows.frame:
        raise InputError(f"{name}: counts of bit strings take no bits or sigma column beside them. Remove it.")
    qubits = count_qubits(rows)
    if "counts" in known:
        first = known["counts"].take(np.arange(1)).convert(_dictionary)[0]
        qubits = qubits or max((len(key) for key in first if not key.startswith("0x")), default=1)
    else:
        qubits = qubits or len(outcome_names(known)[0]) - 1
    if qubits > 1 and "measure" not in rows.frame:
        hint = option("constants", {"measure": "x" * qubits})
        raise InputError(f"{name}: counts of {qubits} qubits need measure, such as {hint}.")
    size = 2**qubits
    check_size(name, len(rows.origins) * (size if qubits > 1 else 1))
    counts = np.zeros((len(rows.origins), size))
    if "counts" in known:
        counts[:] = known["counts"].convert(lambda cell: _by_string(_dictionary(cell), qubits)).tolist()
    else:
        for key in outcome_names(known):
            if len(key) - 1 != qubits:
                raise InputError(f"{known[key].place(0)}: the table is for {qubits} qubit(s). Give a digit for each.")
            counts[:, int(key[1:], 2)] = np.nan_to_num(wholes(known[key], mark))
    total = counts.sum(axis=1)
    rows.refuse(total > MAX_COUNT, f"the counts add up to more than the limit of {MAX_COUNT:.0e}.")
    rows.refuse(np.abs(rows.get("shots", np.nan) - total) > 0, "the counts do not add up to shots. Correct either.")
    if qubits == 1:
        return rows.having({"ones": counts[:, 1], "shots": total})
    long = rows.take(np.repeat(np.arange(len(total)), size))
    bits = np.tile(objects([format(b, f"0{qubits}b") for b in range(size)]), len(total))
    return long.having({"bits": bits, "ones": counts.ravel(), "shots": np.repeat(total, size)})


def _dictionary(cell: object) -> dict[str, int]:
    text = str(cell).lower()
    entries = [_ENTRY.fullmatch(part) for part in re.split("[,;]", text[1:-1]) if part.strip()]
    counts = {entry[2].replace(" ", ""): int(entry[3]) for entry in entries if entry}
    if text[:1] + text[-1:] != "{}" or len(counts) != len(entries):
        raise InputError(
            f"{shown(cell)} is not a dictionary of counts such as {{'0': 480, '1': 520}}. If the column counts the "
            f"outcome -1, pass {option('columns', {'ones': 'counts'})}; if it counts photons, give bright and dark too."
        )
    return counts


def _by_string(counts: dict[str, int], qubits: int) -> list[int]:
    """Counts in the order of our bit strings. Qiskit writes the first qubit last."""
    ordered = [0] * 2**qubits
    for key, count in counts.items():
        bits = format(int(key, 16), f"0{qubits}b") if key.startswith("0x") else key
        if len(bits) != qubits:
            raise InputError(
                f"the key {key!r} is not for {qubits} qubit(s), as the table is. Keep only their bits, with Qiskit's "
                "marginal_counts, or name every qubit in measure."
            )
        ordered[int(bits[::-1], 2)] += count
    return ordered
