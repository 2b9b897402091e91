"""Qibocal's action.yml, which says what was run in a folder."""

from pathlib import Path
from typing import Any, NamedTuple

from bayesqns.errors import InputError
from bayesqns.io.formats.contents import damaged, undamaged

NAME = "action.yml"

# A real one has a few hundred bytes, and YAML is slow to parse.
_MOST_BYTES = 200_000
# Qibocal sorts the keys, so these follow the parameters.
_LAST_KEYS = {"targets", "update"}
_WHAT = f"{NAME} beside it"


class Action(NamedTuple):
    """The protocol's name, and its parameters. Their numbers are text."""

    operation: str
    parameters: dict[str, Any]


def action_beside(path: Path) -> Action | None:
    """The action that wrote a file; None if its folder has no record of it."""
    action_path = path.with_name(NAME)
    if not action_path.is_file():
        return None
    document = _parsed(action_path)
    if not isinstance(document, dict) or not isinstance(document.get("operation"), str):
        raise damaged("it names no operation", _WHAT)
    if not document.keys() & _LAST_KEYS:
        raise damaged("it ends before its targets", _WHAT)
    parameters = document.get("parameters")
    if not isinstance(parameters, dict):
        raise damaged("it lists no parameters", _WHAT)
    return Action(document["operation"].strip(), parameters)


def _parsed(path: Path) -> object:
    """Texts, lists and dictionaries alone. The base loader ignores tags, and expands neither aliases nor merges."""
    import yaml

    if path.stat().st_size > _MOST_BYTES:
        raise InputError(f"{_WHAT} is larger than {_MOST_BYTES // 1000} kB, which is the limit. Restore Qibocal's own.")
    with undamaged(_WHAT):
        return yaml.load(path.read_bytes(), yaml.BaseLoader)
