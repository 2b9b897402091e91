"""SQLite. Only stored tables are read, and nothing is written to the database or beside it."""

import contextlib
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from bayesqns.errors import InputError
from bayesqns.io.formats.contents import check_bytes, damaged

MAGIC = b"SQLite format 3\0"

# The files beside a database that hold its latest rows, or what undoes a write that was broken off.
_JOURNALS = ("-wal", "-journal")
# What a cell takes in memory besides its text or bytes.
_CELL_BYTES = 32
_SMALLEST_PAGE = 512
_COPIES_TRIED = 3


class Database:
    """An open database. All that is read from it counts towards one limit."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        connection.execute("PRAGMA trusted_schema = OFF")
        connection.execute("PRAGMA cell_size_check = ON")
        connection.execute("PRAGMA query_only = ON")
        # Views and virtual tables have no pages of their own.
        stored = connection.execute("SELECT name FROM sqlite_master WHERE type = 'table' AND rootpage > 0")
        self.tables = {name for (name,) in stored}
        connection.set_authorizer(_allow_reading)
        self._connection = connection
        self._bytes = 0

    def columns(self, table: str) -> set[str]:
        """A table's stored columns, without those that are computed. A view has none."""
        if table not in self.tables:
            return set()
        described = self._connection.execute(f"PRAGMA table_xinfo({_quoted(table)})")
        return {name for _, name, *_, is_computed in described if not is_computed}

    def rows(self, table: str, columns: Sequence[str]) -> list[tuple[Any, ...]]:
        """These columns of every row, in the order in which the rows were written."""
        if missing := set(columns) - self.columns(table):
            raise damaged(f"its table {table!r} stores no column {min(missing)!r}")
        query = f"SELECT {', '.join(map(_quoted, columns))} FROM {_quoted(table)} NOT INDEXED"
        rows = []
        for row in self._connection.execute(query):
            self.count(_CELL_BYTES * len(row) + sum(len(cell) for cell in row if isinstance(cell, str | bytes)))
            rows.append(row)
        return rows

    def count(self, size: int) -> None:
        """Add to the bytes that were read or made from them, and refuse a sum beyond the limit."""
        self._bytes += size
        check_bytes(self._bytes)


def is_database(path: Path) -> bool:
    """Whether a file begins as a database does. A pipe is not looked into."""
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return file.read(len(MAGIC)) == MAGIC
    except OSError:
        return False


@contextlib.contextmanager
def opened(path: Path) -> Iterator[Database]:
    """The database as it is now.

    Even a reader makes SQLite write files beside a database, unless it is called immutable, and then its journals are
    ignored. So one that has journals is read from a copy.
    """
    path = path.resolve()
    check_bytes(sum(file.stat().st_size for file in (path, *_journals(path))))
    if _journals(path):
        with tempfile.TemporaryDirectory() as folder, _connected(_copy(path, Path(folder)), "mode=rw") as database:
            yield database
        return
    before = _version(path)
    with _connected(path, "mode=ro&immutable=1") as database:
        yield database
    if _version(path) != before:
        raise _busy()


@contextlib.contextmanager
def _connected(path: Path, parameters: str) -> Iterator[Database]:
    _check_whole_pages(path)
    with contextlib.closing(sqlite3.connect(f"{path.as_uri()}?{parameters}", uri=True)) as connection:
        yield Database(connection)


def _check_whole_pages(path: Path) -> None:
    """SQLite would fill a last page that is cut short with zeros."""
    with path.open("rb") as file:
        page_size = int.from_bytes(file.read(18)[16:], "big")
    if path.stat().st_size % max(page_size, _SMALLEST_PAGE):
        raise damaged("it ends within a page")


def _journals(path: Path) -> list[Path]:
    candidates = [path.with_name(path.name + ending) for ending in _JOURNALS]
    return [journal for journal in candidates if journal.is_file() and journal.stat().st_size]


def _copy(path: Path, folder: Path) -> Path:
    """A copy with its journals, made while the database itself stood still."""
    for attempt in range(_COPIES_TRIED):
        target = folder.resolve() / str(attempt)
        target.mkdir()
        before = _version(path)
        with contextlib.suppress(FileNotFoundError):
            for file in (path, *_journals(path)):
                shutil.copyfile(file, target / file.name)
            if _version(path) == before:
                return target / path.name
    raise _busy()


def _version(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def _busy() -> InputError:
    return InputError("it was written to while it was read. Try again, or wait for the measurement to end.")


def _allow_reading(action: int, name: str | None, _column: str | None, _schema: str | None, view: str | None) -> int:
    """Allow plain reading, and so no function, recursion, view or trigger."""
    lists_columns = action == sqlite3.SQLITE_PRAGMA and name == "table_xinfo"
    reads = action in (sqlite3.SQLITE_SELECT, sqlite3.SQLITE_READ) and view is None
    return sqlite3.SQLITE_OK if lists_columns or reads else sqlite3.SQLITE_DENY


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'
