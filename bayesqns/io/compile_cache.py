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

_MAX_BYTES = 300_000_000
_ZSTANDARD = b"\x28\xb5\x2f\xfd"


def default_folder() -> Path | None:
    """The variable BAYESQNS_CACHE names the folder, or is "off". By default it is bayesqns in the user's cache."""
    chosen = os.environ.get("BAYESQNS_CACHE")
    if chosen:
        return None if chosen == "off" else Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "bayesqns" / _processor()


def _processor() -> str:
    """Machines that share a home folder must not share code that was compiled for one processor."""
    description = platform.machine() + platform.node()
    with contextlib.suppress(OSError, StopIteration), open("/proc/cpuinfo") as lines:
        description = next(line for line in lines if line.startswith(("flags", "Features")))
    return hashlib.sha256(description.encode()).hexdigest()[:12]


def release_compiled_code_if_crowded() -> None:
    """Linux limits a process's memory maps, and each new shape of table compiles to about a thousand more."""
    with contextlib.suppress(OSError, ValueError):
        limit = int(Path("/proc/sys/vm/max_map_count").read_text())
        if Path("/proc/self/maps").read_bytes().count(b"\n") > limit / 2:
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
        total = 0
        for path in sorted(folder.glob("jit_*-cache"), key=lambda path: -path.stat().st_mtime):
            total += path.stat().st_size
            if total > _MAX_BYTES:
                path.unlink()
        if os.access(folder, os.W_OK):
            jax.config.update("jax_compilation_cache_dir", str(folder))
            jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)


def _remove_damaged(folder: Path) -> None:
    """JAX never replaces an entry that a full disk or a killed process cut short. Check those that have changed."""
    mark, next_mark = folder / "checked", folder / f"checking-{os.getpid()}"
    since = mark.stat().st_mtime if mark.exists() else 0.0
    next_mark.touch()
    for path in folder.glob("*-cache"):
        with contextlib.suppress(OSError):
            if path.stat().st_ctime >= since and not _is_whole(path.read_bytes()):
                path.unlink()
    next_mark.replace(mark)


def _is_whole(entry: bytes) -> bool:
    """JAX compresses with Zstandard where it finds that, and otherwise with zlib."""
    unpack: Callable[[bytes], bytes] = zlib.decompress
    if entry.startswith(_ZSTANDARD):
        names = [name for name in ("compression.zstd", "zstandard") if name in sys.modules]
        unpack = sys.modules[names[0]].decompress if names else bytes
    try:
        return bool(unpack(entry))
    except Exception:  # Each library has an error of its own.
        return False
