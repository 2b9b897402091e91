"""Counts of bit strings: which rows belong to one measurement."""

import numpy as np
import pandas as pd

from bayesqns.io.tables.grid import Rows, check_size, distinct, objects
from bayesqns.io.tables.headings import SETTINGS, STANDARD, label


def complete(rows: Rows, qubits: int) -> tuple[Rows, np.ndarray]:
    """The rows with every bit string of every measurement, and `Table.joint`. Whole measurements keep their order."""
    size = 2**qubits
    texts = rows.get("bits", "")
    rows.refuse(texts == "", "bits is missing. In a table of bit strings every row needs it; fit other rows apart.")
    rows.refuse(rows.get("measure", "") == "", "bit strings need measure, with x, y or z for each qubit, such as xx.")
    rows.refuse(
        np.array([len(t) > qubits for t in texts]), f"bits has more digits than the {qubits} qubit(s) measured."
    )
    strings = np.array([int(text, 2) for text in texts])
    groups, regular = _measurements(rows, strings, size)
    count = groups.max() + 1
    check_size("the table, with a row for every bit string,", count * size)
    members = np.full((count, size), -1)
    members[groups, strings] = np.arange(len(groups))
    ones = rows.get("ones", 0.0)
    totals = np.bincount(groups, ones)
    if not regular or (members < 0).any():
        absent = members.ravel() < 0
        source = np.where(members < 0, members.max(axis=1, keepdims=True), members).ravel()
        rows, ones = rows.take(source), np.where(absent, 0, ones[source])
        groups, strings = np.divmod(np.arange(count * size), size)
        members = np.arange(count * size).reshape(count, size)
    frame = rows.frame.assign(bits=objects([format(b, f"0{qubits}b") for b in range(size)])[strings])
    if "ones" in frame:
        frame = frame.assign(ones=ones, shots=totals[groups])
    return Rows(frame, rows.origins), members[groups]


def _measurements(rows: Rows, strings: np.ndarray, size: int) -> tuple[np.ndarray, bool]:
    """Each row's measurement, and whether the k-th count of a string simply belongs to a setting's k-th one."""
    frame = rows.frame
    keys = [name for name in (*map(label, SETTINGS), "shots", "file") if name in frame]
    setting = distinct(*(frame[name].to_numpy() for name in keys))[1]
    groups = _by_occurrence(setting, strings)
    if "ones" not in frame:
        return groups, True
    if "shots" not in frame:
        repeated = np.isin(setting, setting[groups != groups[distinct(setting)[0]][setting]])
        rows.refuse(
            repeated & (np.bincount(groups)[groups] < size),
            "this setting was measured more than once and some bit strings are left out. Add shots, or zero counts.",
        )
        return groups, True
    ones, shots = rows.get("ones", 0.0), rows.get("shots", np.nan)
    rows.refuse(np.isnan(shots), "shots is missing. Fill it in.")

    def wrong(grouping: np.ndarray) -> np.ndarray:
        return np.bincount(grouping, ones)[grouping] != shots

    if wrong(groups).any():
        labels = [frame[name].to_numpy() for name in frame if name not in map(label, STANDARD)]
        for other in (
            _by_occurrence(distinct(setting, *labels)[1], strings),
            _by_filling(setting, strings, ones, shots),
        ):
            if not wrong(other).any():
                return other, False
    rows.refuse(wrong(groups), "the counts of this measurement do not add up to shots, which is their total.")
    return groups, True


def _by_occurrence(setting: np.ndarray, strings: np.ndarray) -> np.ndarray:
    return distinct(setting, pd.Series(strings).groupby([setting, strings]).cumcount().to_numpy())[1]


def _by_filling(setting: np.ndarray, strings: np.ndarray, ones: np.ndarray, shots: np.ndarray) -> np.ndarray:
    """A setting's next measurement begins when a string repeats or the shots are used up."""
    groups = np.zeros(len(setting), int)
    current: dict[int, tuple[int, set[int], float]] = {}
    for row, (key, string) in enumerate(zip(setting.tolist(), strings.tolist())):
        first, seen, total = current.get(key, (row, set(), 0.0))
        if string in seen or total + ones[row] > shots[row]:
            first, seen, total = row, set(), 0.0
        current[key], groups[row] = (first, seen | {string}, total + ones[row]), first
    return distinct(groups)[1]
