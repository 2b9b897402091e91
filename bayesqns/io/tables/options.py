"""What users may say about a file in place of editing it."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from bayesqns.errors import InputError, option, unknown
from bayesqns.io.formats.names import RUN_FILES, folder_name

TIME_MEANINGS = ("total", "spacing", "half_spacing", "gap", "half_gap", "free")
# By their count, the states in which the last rows of a sweep leave the qubit.
CALIBRATION_LAYOUTS = {0: "", 2: "01", 3: "012", 4: "0011", 6: "001122"}


@dataclass(frozen=True)
class Options:
    """The keywords of `read`, checked.

    `several` says that they serve more than one source, and `trusted` that this package wrote the headings.
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    constants: Mapping[str, object] = field(default_factory=dict)
    time_is: str | None = None
    name_pattern: str | None = None
    sheet: str | int | None = None
    encoding: str | None = None
    decimal: str | None = None
    keep_unmeasured: bool = False
    calibration_rows: int | None = None
    several: bool = False
    trusted: bool = False

    def __post_init__(self) -> None:
        for name, example in (("columns", "{'time [us]': 'tau'}"), ("constants", "{'shots': 1000}")):
            if not isinstance(getattr(self, name), Mapping):
                raise InputError(f"{name} must be a dictionary, such as {example}.")
        object.__setattr__(self, "columns", {str(k).strip(): str(v).strip() for k, v in self.columns.items()})
        if self.time_is is not None:
            object.__setattr__(self, "time_is", re.sub(r"[- ]", "_", str(self.time_is).lower()))
            if self.time_is not in TIME_MEANINGS:
                raise unknown(option("time_is"), self.time_is, TIME_MEANINGS)
        if self.calibration_rows not in (None, *CALIBRATION_LAYOUTS):
            raise InputError(
                f"{option('calibration_rows')} is {self.calibration_rows!r}. Give 0, 2, 3, 4 or 6; or write cal0 and "
                "cal1 as the sequence of those rows."
            )
        if self.decimal not in (None, ".", ","):
            raise InputError(f"{option('decimal')} is {self.decimal!r}. Give '.' or ','.")

    def constants_for(self, path: Path | None) -> dict[str, object]:
        """The `constants`, with the values that `name_pattern` finds in a file's name."""
        if self.name_pattern is None:
            return dict(self.constants)
        from_name = self._from_name(path)
        if from_name is None:
            raise InputError(
                f"{path}: the name does not fit {option('name_pattern')} {self.name_pattern!r}. A * skips any text."
            )
        for key in from_name.keys() & self.constants.keys():
            raise InputError(f"{key!r} is in both {option('constants')} and {option('name_pattern')}. Give it once.")
        return {**self.constants, **from_name}

    def fits_name(self, path: Path) -> bool:
        """Whether a file's name fits `name_pattern`, if there is one."""
        return self.name_pattern is None or self._from_name(path) is not None

    def _from_name(self, path: Path | None) -> dict[str, str] | None:
        text, flag = str(self.name_pattern), option("name_pattern")
        parts = re.split(r"\{([^{}]+)\}", text)
        names = parts[1::2]
        if not names or len(parts) > 17 or text.count("*") > 4:
            raise InputError(f"{flag} needs one to eight {{column}} fields and at most four *: cpmg_{{n_pulses}}.csv.")
        if path is None:
            raise InputError(f"{flag} reads file names, but this table is not a file. Use {option('constants')}.")
        parts[::2] = [re.escape(part).replace(r"\*", "[^/]*?") for part in parts[::2]]
        parts[1::2] = [r"(?<!\d)(\d+)(?!\d)" if name == "n_pulses" else "([^/]+?)" for name in names]
        tail = "/".join(Path(os.path.abspath(path)).parts[-1 - text.count("/") :])
        pattern = re.compile("".join(parts), re.IGNORECASE)
        # A run's folder often bears the name in place of its file.
        candidates = (tail.removesuffix(path.suffix), tail, folder_name(path))
        match = next(filter(None, map(pattern.fullmatch, candidates[: 2 + (path.name in RUN_FILES)])), None)
        return None if match is None else dict(zip(names, match.groups()))
