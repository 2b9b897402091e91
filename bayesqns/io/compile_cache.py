"""Compiled code kept between runs of the command line."""

import contextlib
import gc
import hashlib
import os
import platform
import sys
import zlib
from collections.abc import Callable
from pathlib import Path

import jax

_MAP_LIMIT_FILE = Path("/proc/sys/vm/max_map_count")
_MAX_BYTES = 300_000_000
# Code that compiles faster than this is not worth a file.
_MIN_COMPILE_SECONDS = 0.05
# The first bytes of Zstandard data, and the modules that JAX may have loaded for it.
_ZSTANDARD_MAGIC = b"\x28\xb5\x2f\xfd"
_ZSTANDARD_MODULES = ("compression.zstd", "zstandard")


def default_folder() -> Path | None:
    """The variable BAYESQNS_CACHE names the folder, or is "off". By default it is bayesqns in the user's cache."""
    chosen = os.environ.get("BAYESQNS_CACHE")
    if chosen == "off":
        return None
    if chosen:
        return Path(chosen)
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(user_cache) / "bayesqns" / _processor_key()


def _processor_key() -> str:
    """Machines that share a home folder must not share code that was compiled for one processor."""
    description = platform.machine() + platform.node()
    with contextlib.suppress(OSError, StopIteration), open("/proc/cpuinfo") as lines:
        description = next(line for line in lines if line.startswith(("flags", "Features")))
    return hashlib.sha256(description.encode()).hexdigest()[:12]


def release_compiled_code_if_crowded() -> None:
    """Linux limits a process's memory maps, and each new shape of table compiles to about a thousand more."""
    with contextlib.suppress(OSError, ValueError):
        limit = int(_MAP_LIMIT_FILE.read_text())
        maps = Path("/proc/self/maps").read_bytes().count(b"\n")
        if maps > limit / 2:
            jax.clear_caches()
            gc.collect()


def cache_folder() -> Path | None:
    """Where JAX keeps compiled code now, if anywhere."""
    folder = jax.config.jax_compilation_cache_dir  # type: ignore[attr-defined]
    return Path(folder) if folder else None


def keep_compiled_code(folder: Path | None) -> None:
    """Turn on JAX's persistent cache, unless it is on or the folder cannot be used. The oldest entries make room."""
    if folder is None or cache_folder() is not None:
        return
    with contextlib.suppress(OSError):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        _remove_damaged(folder)
        _remove_oldest(folder)
        if os.access(folder, os.W_OK):
            jax.config.update("jax_compilation_cache_dir", str(folder))
            jax.config.update("jax_persistent_cache_min_compile_time_secs", _MIN_COMPILE_SECONDS)


def _remove_oldest(folder: Path) -> None:
    """Keep the newest entries that fit within the limit together."""
    newest_first = sorted(folder.glob("jit_*-cache"), key=lambda path: -path.stat().st_mtime)
    total = 0
    for path in newest_first:
        total += path.stat().st_size
        if total > _MAX_BYTES:
            path.unlink()


def _remove_damaged(folder: Path) -> None:
    """JAX never replaces an entry that a full disk or a killed process cut short. Check those that have changed."""
    mark = folder / "checked"
    last_check = mark.stat().st_mtime if mark.exists() else 0.0
    # The next mark is dated before the check, so that an entry written meanwhile is checked the next time.
    next_mark = folder / f"checking-{os.getpid()}"
    next_mark.touch()
    for path in folder.glob("*-cache"):
        with contextlib.suppress(OSError):
            if path.stat().st_ctime >= last_check and not _is_whole(path.read_bytes()):
                path.unlink()
    next_mark.replace(mark)


def _is_whole(entry: bytes) -> bool:
    try:
        return bool(_decompressor(entry)(entry))
    except Exception:  # Each library has an error of its own.
        return False


def _decompressor(entry: bytes) -> Callable[[bytes], bytes]:
    """JAX compresses with Zstandard where it finds that, and otherwise with zlib."""
    if not entry.startswith(_ZSTANDARD_MAGIC):
        return zlib.decompress
    for name in _ZSTANDARD_MODULES:
        if name in sys.modules:
            return sys.modules[name].decompress
    # This process cannot read the entry, so it passes as it is.
    return bytes
