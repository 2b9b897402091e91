"""Running independent jobs on local processes, or on a Dask cluster that already exists."""

import concurrent.futures
import contextlib
import multiprocessing
import os
import sys
import threading
import time
from collections.abc import Callable, Generator, Iterator
from typing import Any

from bayesqns.errors import InputError
from bayesqns.runtime.cores import cores
from bayesqns.runtime.process import collect_garbage_rarely
from bayesqns.version import __version__

Finished = Iterator[tuple[str, Any]]

_SECONDS_BETWEEN_LOOKS = 0.25
_SECONDS_BETWEEN_REMINDERS = 60.0
# Left alone, each worker's linear algebra starts a thread for every core, and they all wait on one another.
_THREAD_LIMITS = ("BAYESQNS_CORES", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "PJRT_NPROC")


def run_jobs(function: Callable, jobs: dict[str, tuple], workers: int | None, scheduler: str | None) -> Finished:
    """Each job's key with its result or its exception, as they finish."""
    if workers is not None and workers < 1:
        raise InputError(f"workers is {workers}. It must be at least 1.")
    if not jobs:
        return
    if scheduler:
        yield from _on_cluster(function, jobs, scheduler)
    else:
        yield from _locally(function, jobs, workers or cores())


def _locally(function: Callable, jobs: dict[str, tuple], workers: int) -> Finished:
    """A process that dies takes its pool with it. The jobs that were running then are tried again one at a time."""
    workers = min(workers, len(jobs))
    environment = dict.fromkeys(_THREAD_LIMITS, str(max(cores() // workers, 1)))
    waiting = list(jobs)
    while waiting:
        suspects = yield from _in_one_pool(function, jobs, waiting, workers, environment)
        for key in suspects:
            yield from _in_one_pool(function, jobs, [key], 1, environment, is_last_try=True)


def _in_one_pool(
    function: Callable,
    jobs: dict[str, tuple],
    queue: list[str],
    workers: int,
    environment: dict[str, str],
    is_last_try: bool = False,
) -> Generator[tuple[str, Any], None, list[str]]:
    """Take jobs off the queue until it is empty or a process dies. Return the keys of those that were cut off."""
    import loky

    # Only this process holds the writing end, so on any system the workers see the pipe close when it dies.
    lifeline, _held = multiprocessing.Pipe(duplex=False)
    pool = loky.ProcessPoolExecutor(workers, env=environment, initializer=_start_worker, initargs=(lifeline,))
    running: dict[concurrent.futures.Future, str] = {}
    try:
        while queue or running:
            while queue and len(running) < workers:
                running[pool.submit(function, *jobs[queue[0]])] = queue[0]
                del queue[0]
            future = concurrent.futures.wait(running, return_when="FIRST_COMPLETED").done.pop()
            if isinstance(future.exception(), loky.BrokenProcessPool) and not is_last_try:
                break
            yield running.pop(future), future.exception() or future.result()
    except loky.BrokenProcessPool:
        pass
    finally:
        pool.shutdown(kill_workers=True)
    return list(running.values())


def _start_worker(lifeline: Any) -> None:
    """Set a worker process up. It stops if the process that started it is killed."""
    collect_garbage_rarely()

    def watch() -> None:
        with contextlib.suppress(EOFError, OSError):
            lifeline.recv_bytes()
        os._exit(1)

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
        check = _version_check(__version__)
        for worker, problem in client.run(check, on_error="return").items():
            if problem is not None:
                raise InputError(f"{worker}: {problem}")

        def job(*arguments: Any) -> Any:
            # A worker may join later.
            check()
            return function(*arguments)

        futures = {client.submit(job, *arguments, pure=False): key for key, arguments in jobs.items()}
        for future in _as_finished(client, list(futures), scheduler):
            try:
                result = future.result()
            except Exception as error:
                result = error
            yield futures.pop(future), result
            future.release()


def _version_check(wanted: str) -> Callable[[], None]:
    """A function that fails on a worker with another release. Being local, it is sent whole and needs nothing there."""

    def check() -> None:
        try:
            from bayesqns.version import __version__ as found
        except ImportError:
            found = "none"
        if found != wanted:
            raise RuntimeError(f"the worker has bayesqns {found}, and this is {wanted}. Install the same on all.")

    return check


def _as_finished(client: Any, futures: list, scheduler: str) -> Iterator[Any]:
    """The futures as they finish. A cluster may start its workers on demand, so one that has none is waited for."""
    from dask import distributed

    queue = distributed.as_completed(futures, loop=client.loop)
    reminded = -_SECONDS_BETWEEN_REMINDERS
    while not queue.is_empty():
        if queue.has_ready():
            yield next(queue)
        elif time.monotonic() - reminded > _SECONDS_BETWEEN_REMINDERS and not client.nthreads():
            reminded = time.monotonic()
            message = f"The scheduler has no workers, so the fits wait. Start one with: dask worker {scheduler}"
            print(message, file=sys.stderr, flush=True)
        else:
            time.sleep(_SECONDS_BETWEEN_LOOKS)
