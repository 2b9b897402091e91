"""The files to read in a run's folder, or in a folder of runs."""

import os
from collections.abc import Iterator
from pathlib import Path

from bayesqns.errors import InputError
from bayesqns.io import formats
from bayesqns.io.formats.containers import open_file
from bayesqns.io.formats.contents import undamaged
from bayesqns.io.tables.options import Options

_MOST_FILES = 20_000
# Files of no known program, by preference. The first of these that a folder has are read.
_PLAIN = ((".csv", ".tsv", ".xlsx"), (".nc", ".h5", ".hdf5", ".npz", ".mat"), (".dat", ".txt"), (".npy", ".json"))
_RUNS = (".hdf5", ".h5", ".ddh5", ".nc", ".npz", ".dsc", ".dat")
_RESULTS = ("posterior.nc", "overview.html", ".unfinished")


def files_in(folder: Path, options: Options, notes: list[str]) -> list[Path]:
    """The files that known programs wrote, at any depth. Failing those, the tables or the arrays."""
    paths = [path for path in _walk(folder) if options.fits_name(path)]
    found = [path for path in paths if _is_run(path)]
    for suffixes in _PLAIN:
        found = found or [path for path in paths if path.suffix.lower() in suffixes]
    if not found:
        fitting = f" whose name fits {options.name_pattern!r}" if options.name_pattern else ""
        raise InputError(
            f"cannot read {folder}: it holds no file of a known kind{fitting}. Known: {formats.KNOWN_KINDS}."
        )
    chosen = set(found)
    if others := [path for path in paths if path not in chosen and path.suffix.lower() in _PLAIN[0] + _PLAIN[1]]:
        notes.append(f"{folder}: skipped {len(others)} file(s) of another kind, first {others[0].name}.")
    return found


def _walk(folder: Path) -> Iterator[Path]:
    """In order of name, and so of date for most programs. Analyses, and this package's results, are passed over."""
    seen = 0
    for root, folders, files in os.walk(folder):
        folders[:] = sorted(name for name in folders if not name.startswith((".", "analysis_")))
        folders[:] = [name for name in folders if not any(Path(root, name, mark).exists() for mark in _RESULTS)]
        if (seen := seen + len(files)) > _MOST_FILES:
            raise InputError(f"{folder} holds more than {_MOST_FILES} files. Give the folders of the runs to read.")
        paths = (Path(root, name) for name in sorted(files) if not name.startswith((".", "~$")))
        yield from (path for path in paths if path.is_file() and not formats.is_companion(path))


def _is_run(path: Path) -> bool:
    """Whether a known program wrote the file. A damaged one counts, so that it is reported and not passed over."""
    try:
        with undamaged():
            return formats.recognise(open_file(path)) is not None
    except InputError:
        return path.suffix.lower() in _RUNS
