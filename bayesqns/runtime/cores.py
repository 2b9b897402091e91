"""The cores that this process may use, and work shared among them."""

import functools
import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


def cores() -> int:
    """How many cores this process may use; the variable BAYESQNS_CORES lowers it."""
    limit = os.environ.get("BAYESQNS_CORES", "")
    if limit.isdigit() and int(limit) > 0:
        return min(_available_cores(), int(limit))
    return _available_cores()


@functools.cache
def _available_cores() -> int:
    """loky heeds the process's affinity, and a container's quota of CPU time."""
    import loky

    return loky.cpu_count()


def in_threads(function: Callable[[_Item], _Result], items: Iterable[_Item]) -> list[_Result]:
    """`map` on all cores. Compiled JAX code releases the interpreter's lock, so threads are enough."""
    items = list(items)
    if len(items) == 1 or cores() == 1:
        return [function(item) for item in items]
    with ThreadPoolExecutor(min(cores(), len(items))) as pool:
        return list(pool.map(function, items))
