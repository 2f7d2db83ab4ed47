"""Runs a node in a child process, and starts it again at once if it crashes or is killed."""

from __future__ import annotations

import contextlib
import multiprocessing
import os
import signal
import sys
import time
from collections.abc import Callable

from mighty_planner.ros.node_base import ENDING_SIGNALS

_PAUSE_S = 0.2  # so that a node that cannot start does not take a whole core
_OWN_EXITS = (0, 2)  # an orderly end, and a bad parameter


def supervise(run: Callable[[Callable[[], bool], bool], int]) -> int:
    """`run` is given a function that says whether it should end, and whether it takes over from a child that died.

    The child is forked with its modules loaded, so it is back within a fraction of a second.
    """
    context, supervisor = multiprocessing.get_context("fork"), os.getpid()
    ending = context.RawValue("b", 0)
    for number in ENDING_SIGNALS:
        signal.signal(number, lambda *_: setattr(ending, "value", 1))

    def child(restarted: bool) -> None:
        sys.exit(run(lambda: bool(ending.value) or os.getppid() != supervisor, restarted))

    restarted = False
    while True:
        process = context.Process(target=child, args=(restarted,))
        process.start()
        process.join()
        if process.exitcode in _OWN_EXITS:
            return process.exitcode
        with contextlib.suppress(OSError):  # the terminal may be gone
            os.write(2, f"mighty: the node ended with status {process.exitcode}; starting it again\n".encode())
        time.sleep(_PAUSE_S)
        restarted = True
