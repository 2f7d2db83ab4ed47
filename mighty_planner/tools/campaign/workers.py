"""Flies tasks in parallel and yields their results as they come. A dead worker's flight is flown again."""

from __future__ import annotations

import logging
import multiprocessing
import os
import signal
import sys
import threading
from collections import Counter
from collections.abc import Generator, Iterable
from concurrent.futures import CancelledError
from contextlib import suppress
from itertools import chain, islice
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection, wait
from typing import Any

from mighty_planner.errors import InputError
from mighty_planner.tools.campaign.result import Result, Task, failed_task, fly_task

_ATTEMPTS = 3
_DIED = "its worker died on every attempt"
_QUEUED = 1024  # tasks at the scheduler at one time
_CONNECT_S = 10


def on_local_cores(tasks: Iterable[Task], workers: int) -> Generator[Result, None, None]:
    """Each worker has its own pipe. The standard pools stop for good when one dies, and cannot say what it held."""
    waiting = iter(tasks)
    processes: dict[Any, Any] = {}  # by pipe
    flying: dict[Any, Task] = {}
    deaths: Counter[str] = Counter()
    try:
        while True:
            for task in islice(waiting, workers - len(flying)):
                pipe = next((pipe for pipe in processes if pipe not in flying), None) or _start_worker(processes)
                flying[pipe] = task
                with suppress(OSError):  # its death shows below
                    pipe.send(task)
            if not flying:
                return
            ready: Any = wait(list(flying))[0]
            task = flying.pop(ready)
            try:
                result = ready.recv()
            except (EOFError, OSError):
                _stop_worker(ready, processes.pop(ready))
                deaths[task.job.key] += 1
                if deaths[task.job.key] < _ATTEMPTS:
                    waiting = chain([task], waiting)
                    continue
                result = failed_task(task, _DIED)
            yield result
    finally:
        for pipe, process in processes.items():
            _stop_worker(pipe, process)


def _start_worker(processes: dict[Any, Any]) -> Any:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_serve, args=(theirs,), daemon=True)
    # Ctrl-C is for the parent, which ends the workers. They inherit the mask, so it holds while they import.
    resource_tracker.ensure_running()  # starting it would lift the mask
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        process.start()
        processes[ours] = process
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
    theirs.close()
    return ours


def _stop_worker(pipe: Connection, process: Any) -> None:
    process.kill()
    process.join()
    pipe.close()


def _serve(pipe: Connection) -> None:
    threading.Thread(target=_die_with_parent, daemon=True).start()
    with suppress(EOFError, OSError):
        while True:
            pipe.send(fly_task(pipe.recv()))


def _die_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def on_dask(tasks: Iterable[Task], address: str) -> Generator[Result, None, None]:
    """On a cluster that is already running, whose workers have this package installed."""
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install 'mighty_planner[dask]'") from None
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)  # it logs a lost scheduler as a traceback
    try:
        client = Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        if not client.nthreads():
            print(f"Waiting for a worker to join the scheduler at {address}", file=sys.stderr)
        waiting, flying, done = iter(tasks), dict[Any, Task](), as_completed(loop=client.loop)
        while True:
            for task in islice(waiting, _QUEUED - len(flying)):
                future = client.submit(fly_task, task, pure=False)
                flying[future] = task
                done.add(future)
            if not flying:
                return
            future = next(done)
            task = flying.pop(future)
            try:
                result = future.result()
            except KilledWorker:
                result = failed_task(task, _DIED)
            except (CancelledError, OSError):
                raise ConnectionError(f"lost the Dask scheduler at {address}; the same command resumes") from None
            except Exception as error:  # a flight's own errors come back as results
                raise InputError(
                    f"the Dask cluster cannot run flights; is this package installed there? {error}"
                ) from None
            yield result
