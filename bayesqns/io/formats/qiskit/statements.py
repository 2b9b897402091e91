"""What the user states of a run, in a dictionary around it or in a file beside it."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from bayesqns.io.formats.contents import Contents
from bayesqns.io.formats.qiskit.decoding import Decoder


class Statements(NamedTuple):
    """The stated `values` by their keys, and the run's `path`, which is None for an object in memory."""

    values: Mapping[str, Any]
    path: Path | None

    @classmethod
    def of(cls, contents: Contents, wrapper: dict, decoder: Decoder) -> "Statements":
        """The keys of the `wrapper` and of any `metadata` in it, and those of the file beside the run."""
        values = decoder.decoded(wrapper)
        if isinstance(values.get("metadata"), Mapping):
            values = {**values.pop("metadata"), **values}
        if contents.path is not None:
            values |= decoder.decoded(contents.beside(_name_beside(contents.path)))
        return cls(values, contents.path)

    def hint(self, example: Mapping[str, object]) -> str:
        """How to state something like the `example`."""
        if self.path is None:
            return f"read a dictionary such as {{'data': DATA, {str(dict(example))[1:]}"
        return f"write a file {_name_beside(self.path)} beside it, such as {json.dumps(example)}"


def _name_beside(path: Path) -> str:
    return f"{path.stem}.about.json"
