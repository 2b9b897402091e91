"""What the package says when input is bad, or a result needs care."""

import difflib
from collections.abc import Iterable
from dataclasses import dataclass


class InputError(ValueError):
    """Bad input. The message names the file, row or key, and the remedy."""


@dataclass(frozen=True)
class Caution:
    """A reason not to take a result at face value. `code` is stable; `message` says what to do next."""

    code: str
    message: str


def unknown(what: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, offering the nearest one."""
    known = list(known)
    lowered = {k.lower(): k for k in known}
    nearest = difflib.get_close_matches(str(name).lower(), lowered, n=1, cutoff=0.5)
    hint = f" Did you mean {lowered[nearest[0]]!r}?" if nearest else ""
    return InputError(f"unknown {what} {name!r}.{hint} Known: {', '.join(known) or 'none'}.")
