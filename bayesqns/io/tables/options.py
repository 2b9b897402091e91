"""What users may say about a file in place of editing it."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from bayesqns.errors import InputError, unknown

TIME_MEANINGS = ("total", "spacing", "half_spacing", "gap", "half_gap", "free")


@dataclass(frozen=True)
class Options:
    """The keywords of `read`, checked.

    `several` says that they serve more than one source, and `trusted` that this package wrote the headings.
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    constants: Mapping[str, object] = field(default_factory=dict)
    time_is: str = "total"
    name_pattern: str | None = None
    sheet: str | int | None = None
    encoding: str | None = None
    decimal: str | None = None
    keep_unmeasured: bool = False
    several: bool = False
    trusted: bool = False

    def __post_init__(self) -> None:
        for name, example in (("columns", "{'time [us]': 'tau'}"), ("constants", "{'shots': 1000}")):
            if not isinstance(getattr(self, name), Mapping):
                raise InputError(f"{name} must be a dictionary, such as {example}.")
        object.__setattr__(self, "columns", {str(k).strip(): str(v).strip() for k, v in self.columns.items()})
        object.__setattr__(self, "time_is", re.sub(r"[- ]", "_", str(self.time_is).lower()))
        if self.time_is not in TIME_MEANINGS:
            raise unknown("time_is", self.time_is, TIME_MEANINGS)
        if self.decimal not in (None, ".", ","):
            raise InputError(f"decimal is {self.decimal!r}. Give '.' or ','.")

    def from_name(self, path: Path | None) -> dict[str, str]:
        """The values that `name_pattern` finds in a file's name."""
        if self.name_pattern is None:
            return {}
        parts = re.split(r"\{([^{}]+)\}", str(self.name_pattern))
        names = parts[1::2]
        if not names or len(parts) > 17 or self.name_pattern.count("*") > 4:
            raise InputError("name_pattern needs one to eight {column} fields and at most four *: cpmg_{n_pulses}.csv.")
        if path is None:
            raise InputError("name_pattern reads file names, but this table is not a file. Use constants.")
        parts[::2] = [re.escape(part).replace(r"\*", "[^/]*?") for part in parts[::2]]
        parts[1::2] = [r"(?<!\d)(\d+)(?!\d)" if name == "n_pulses" else "([^/]+?)" for name in names]
        tail = "/".join(Path(os.path.abspath(path)).parts[-1 - self.name_pattern.count("/") :])
        pattern = re.compile("".join(parts), re.IGNORECASE)
        match = pattern.fullmatch(tail.removesuffix(path.suffix)) or pattern.fullmatch(tail)
        if not match:
            raise InputError(f"{path}: the name does not fit name_pattern {self.name_pattern!r}. A * skips any text.")
        return dict(zip(names, match.groups()))
