"""What the names of runs, axes and channels say."""

import os
import re
from pathlib import Path

from bayesqns.io.formats.recording import Fact

# The names that programs give the file in every run's folder.
RUN_FILES = ("dataset.hdf5", "data.npz", "data.ddh5", "ds_raw.h5", "ds.h5")

_SEQUENCES = {
    "t1": r"t_?1(?![ _-]?rho)|inversion[ _-]?recovery",
    "ramsey": r"(?:t2)?ramsey(?:xy)?|t_?2[ _-]?(?:star|\*)|t2[rs]|fid",
    "echo": r"(?:t2|spin|hahn)?echo|(?:t2)?hahn|t2eh?",
    "cpmg": r"cpmg\d*",
    "xy4": r"xy[_-]?4",
    "xy8": r"xy[_-]?8",
    "xy": r"xy(?![48](?!\d))\d+",
}
_QUBIT = re.compile(r"(?<![A-Za-z0-9])(?:[qQ][bB]?\d{1,4}|q[A-Z]\d{0,3}|[qQ]ubit[ _]?\d{1,4})(?![A-Za-z0-9])")
_REPEAT = re.compile(r"(n_?|num_?)?(rep(etition|eat)?|shot|average|avg|iteration|run|sample|sweep)s?(_?(idx|index))?|n")
_DELAY = re.compile(r".*(delay|wait|idle).*|(.*_)?(times?|taus?|t)")


def sequence_in(name: str) -> str | None:
    """The sequence that a name speaks of, if it speaks of one alone. A bare T2 does not."""
    text = name[:300].lower()
    found = {key for key, words in _SEQUENCES.items() if re.search(rf"(?<![a-z0-9])(?:{words})(?![a-z0-9])", text)}
    # A train of pulses is often called an echo as well.
    found = found - {"echo"} if found & {"cpmg", "xy4", "xy8", "xy"} else found
    return found.pop() if len(found) == 1 else None


def qubit_in(name: str) -> str | None:
    """The qubit that a name speaks of, such as q0 or qA, if it speaks of one alone."""
    found = set(_QUBIT.findall(name[:300]))
    return found.pop() if len(found) == 1 else None


def from_names(path: Path | None, *titles: object) -> dict[str, Fact]:
    """The `sequence` and the `qubit`, each from the first that says: the titles, the file's name, its folder's."""
    names = [title for title in titles if isinstance(title, str)]
    names += [] if path is None else [path.stem, folder_name(path)]
    facts = {}
    for key, find in (("sequence", sequence_in), ("qubit", qubit_in)):
        for name in [name for name in names if find(name)][:1]:
            facts[key] = Fact(find(name), f"the name {name!r}")
    return facts


def folder_name(path: Path) -> str:
    """The name of the folder that a file is in."""
    return Path(os.path.abspath(path)).parent.name


def counts_repeats(axis: str) -> bool:
    """Whether an axis of this name only numbers the repeats of a measurement."""
    return _REPEAT.fullmatch(axis[:80].lower()) is not None


def is_delay(axis: str) -> bool:
    """Whether an axis of this name is a waiting time."""
    return _DELAY.fullmatch(axis[:80].lower()) is not None
