"""Loads the kernels that some rehearsals call. Worker processes first compile those that the cache lacks.

That uses all cores, and leaves the compiler's memory behind. Whatever the workers fail to do is done here afterwards.
"""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

from mighty_planner.tools.compiling.inventory import (
    before_compiling,
    cache_folder,
    known_kernels,
    name_of,
    ready_kernels,
)
from mighty_planner.tools.compiling.machine import give_back_memory, room_for_workers
from mighty_planner.tools.compiling.worker import Worker

# Told roughly what share is done, several times a second while anything compiles, and last 1. It may raise, to give up.
Progress = Callable[[float], None]
_TICK_S = 0.2


class Rehearsal(NamedTuple):
    """Calls kernels as a flight will. Workers take rehearsals in their order, so the longest go first."""

    run: Callable[[], object]  # it must pickle
    head_start: bool = False  # it only reaches another's kernels sooner, so that workers can share them out


class _NotCached(BaseException):
    """Not an Exception, so that no fallback in the planner or in numba takes it for its own."""


def load_kernels(rehearsals: Sequence[Rehearsal], progress: Progress | None = None, workers: int | None = None) -> bool:
    """Returns whether any had to be compiled. With no `workers` at all, this process compiles them."""
    lacking = [each for each in rehearsals if not each.head_start and not _runs_from_cache(each)]
    if lacking:
        _compile([each for each in rehearsals if each.head_start or each in lacking], progress, workers)
    give_back_memory()
    return bool(lacking)


def _compile(rehearsals: Sequence[Rehearsal], progress: Progress | None, workers: int | None) -> None:
    ready: set[str] = set()
    known = {name_of(kernel) for kernel in known_kernels()}

    def report() -> None:
        if progress:
            progress(min(len(ready & known) / max(len(known), 1), 0.99))

    def note_own(_: object = None) -> None:
        ready.update(map(name_of, ready_kernels()))
        report()

    give_back_memory()  # the workers may need it
    note_own()
    if cache_folder():
        _share_out(rehearsals, room_for_workers() if workers is None else workers, ready, report)
    with before_compiling(note_own):
        for each in rehearsals:
            if not each.head_start:
                each.run()
    if progress:
        progress(1.0)


def are_cached(rehearsals: Sequence[Rehearsal]) -> bool:
    """It loads them, and compiles nothing."""
    return all(each.head_start or _runs_from_cache(each) for each in rehearsals)


def _runs_from_cache(rehearsal: Rehearsal) -> bool:
    thread = threading.current_thread()

    def refuse(_: object) -> None:
        if threading.current_thread() is thread:
            raise _NotCached

    with suppress(_NotCached), before_compiling(refuse):
        rehearsal.run()
        return True
    return False


def _share_out(rehearsals: Sequence[Rehearsal], count: int, ready: set[str], report: Callable[[], None]) -> None:
    waiting, workers, threads = deque(rehearsals), [], []

    def keep_busy(worker: Worker) -> None:
        with suppress(IndexError, OSError):  # none is left, or it has died
            while True:
                for names in worker.run(waiting.popleft().run):
                    ready.update(names)
        worker.kill()

    try:
        with suppress(OSError):  # no further process can be started
            for _ in range(min(count, len(rehearsals))):
                workers.append(Worker())
                thread = threading.Thread(target=keep_busy, args=workers[-1:], daemon=True)
                thread.start()
                threads.append(thread)
        for thread in threads:
            while thread.is_alive():
                report()
                thread.join(_TICK_S)
    finally:
        for worker in workers:
            worker.kill()
        for thread in threads:
            thread.join()
        for worker in workers:
            worker.close()
