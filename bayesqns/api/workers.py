"""Running independent jobs on local processes, or on a Dask cluster that already exists."""

import concurrent.futures
import os
from collections.abc import Callable, Iterator
from typing import Any

from bayesqns.dynamics.batching import cores
from bayesqns.errors import InputError

Finished = Iterator[tuple[str, Any]]


def run_jobs(function: Callable, jobs: dict[str, tuple], workers: int | None, scheduler: str | None) -> Finished:
    """Each job's key with its result or its exception, as they finish."""
    if workers is not None and workers < 1:
        raise InputError(f"workers is {workers}. It must be at least 1.")
    if jobs:
        yield from _on_cluster(function, jobs, scheduler) if scheduler else _locally(function, jobs, workers or cores())


def _locally(function: Callable, jobs: dict[str, tuple], workers: int) -> Finished:
    import loky

    workers, waiting, suspects = min(workers, len(jobs)), list(jobs), list[str]()
    environment = {"BAYESQNS_CORES": str(max(cores() // workers, 1))}
    while waiting or suspects:
        # A process that dies takes the pool with it. The jobs that were running then are tried again one at a time.
        queue, width = (suspects, 1) if suspects else (waiting, workers)
        pool = loky.ProcessPoolExecutor(width, env=environment, initializer=_end_with, initargs=(os.getpid(),))
        running: dict[Any, str] = {}
        try:
            while queue or running:
                while queue and len(running) < width:
                    running[pool.submit(function, *jobs[queue[0]])] = queue[0]
                    del queue[0]
                future = concurrent.futures.wait(running, return_when="FIRST_COMPLETED").done.pop()
                if isinstance(future.exception(), loky.BrokenProcessPool) and queue is waiting:
                    break
                yield running.pop(future), future.exception() or future.result()
        except loky.BrokenProcessPool:
            pass
        finally:
            pool.shutdown(kill_workers=True)
        suspects += running.values()


def _end_with(parent: int) -> None:
    """Make a worker process stop if the process that started it is killed."""
    import threading
    import time

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    if os.getppid() == parent:
        threading.Thread(target=watch, daemon=True).start()


def _on_cluster(function: Callable, jobs: dict[str, tuple], scheduler: str) -> Finished:
    try:
        from dask import distributed
    except ImportError:
        raise InputError("a scheduler needs dask.distributed. Install bayesqns with its extra [cluster].") from None
    try:
        client = distributed.Client(scheduler, timeout="10s", set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {scheduler} ({error}). Check the address, or leave it out."
        ) from None
    with client:
        futures = {client.submit(function, *arguments, pure=False): key for key, arguments in jobs.items()}
        for future in distributed.as_completed(list(futures), loop=client.loop):
            try:
                result = future.result()
            except Exception as error:
                result = error
            yield futures.pop(future), result
            future.release()
