"""Several sources' rows as one table's."""

import re

import numpy as np
import pandas as pd

from bayesqns.control.table import Provenance
from bayesqns.errors import InputError
from bayesqns.io.tables.complex_signals import has_quadratures
from bayesqns.io.tables.grid import Rows


def with_files(parts: list[Rows], names: list[str]) -> list[Rows]:
    """If several parts came from files, now or when they were first read, each gains a `file` column of its own."""
    origins = [part.origins[0].rpartition(", ")[0] for part in parts]
    files = [None if re.fullmatch(r"table( \d+)?", origin) else origin for origin in origins]
    if sum(file is not None for file in files) < 2:
        return parts
    columns = [next((h for h in part.frame if h.lower() == "file"), None) for part in parts]
    taken = {label for part, column in zip(parts, columns) if column for label in part.frame[column]}
    labelled = []
    for part, column, file, name in zip(parts, columns, files, names):
        if column is None:
            label = file if file and name.startswith("table ") else name
            label = f"{label} ({len(taken) + 1})" if label in taken else label
            taken.add(label)
            part = part.having({"file": label})
        labelled.append(part)
    return labelled


def join(parts: dict[str, Rows], keep_unmeasured: bool, notes: list[str]) -> Rows:
    """The rows of all the parts, which must hold one form of outcome."""
    forms = {name: _outcome_form(part.frame) for name, part in parts.items()}
    plans = [name for name, form in forms.items() if form is None]
    if plans and len(plans) < len(parts) and not keep_unmeasured:
        notes.extend(f"{name}: skipped {len(parts.pop(name).origins)} row(s) with no outcome." for name in plans)
        plans = []
    holders = {form: name for name, form in reversed(forms.items()) if form}
    if len(holders) > 1 and not plans:
        found = " and ".join(f"{holders[form]} holds {form}" for form in sorted(holders))
        raise InputError(f"{found}. Fit them apart, or convert one.")
    signals = holders.keys() - {"counts"}
    units = {part.signal_unit: name for name, part in parts.items() if part.signal_unit}
    if len(units) > 1 and not plans:
        found = " and ".join(f"{name} in {unit}" for unit, name in units.items())
        raise InputError(f"the signals are in different units: {found}. Convert them to one.")
    spellings: dict[str, str] = {}
    frames = [part.frame.rename(columns=lambda h: spellings.setdefault(h.lower(), h)) for part in parts.values()]
    frame = pd.concat(frames, ignore_index=True)
    partial = [key for key in ("shots", "sigma") if not all(key in part.frame for part in parts.values())]
    spare = ["ones", "signal", *partial] if plans else ["shots"] if signals and "shots" in partial else []
    spare += ["i", "q"] if plans and "complex signals" in holders else []
    origins = np.concatenate([part.origins for part in parts.values()])
    provenance = Provenance.joined([part.provenance for part in parts.values()])
    return Rows(frame.drop(columns=spare, errors="ignore"), origins, provenance=provenance)


def _outcome_form(frame: pd.DataFrame) -> str | None:
    if "ones" in frame:
        return "counts"
    if "signal" in frame:
        return "signals"
    return "complex signals" if has_quadratures(frame) else None
