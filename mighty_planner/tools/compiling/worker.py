"""A process that runs rehearsals, and so fills the cache. They come pickled on its input, and it answers in JSON.

It is no `multiprocessing` process, since that would import the user's script again, and daemons may start none.
"""

from __future__ import annotations

import json
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from queue import SimpleQueue
from typing import Any

from mighty_planner.tools.compiling.inventory import before_compiling, name_of, ready_kernels

_PROGRAM = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
_DONE = "null\n"


class Worker:
    def __init__(self) -> None:
        self._process: Any = subprocess.Popen(
            [sys.executable, "-c", _PROGRAM, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,  # the parent meets the same error, and shows it
            env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
            start_new_session=True,  # Ctrl-C is for the parent, which ends the workers
        )

    def run(self, rehearsal: Callable[[], object]) -> Iterator[list[str]]:
        """Yields the names of the ready kernels as they grow. Raises OSError if the process has died."""
        pickle.dump(pickle.dumps(rehearsal), self._process.stdin)
        self._process.stdin.flush()
        while (line := self._process.stdout.readline().decode()) != _DONE:
            if not line.endswith("\n"):
                raise ChildProcessError
            with suppress(ValueError):  # something that was printed at its start
                yield json.loads(line)

    def kill(self) -> None:
        self._process.kill()

    def close(self) -> None:
        self._process.wait()
        self._process.stdout.close()
        with suppress(OSError):
            self._process.stdin.close()


def serve() -> None:
    answers = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)
    inbox: SimpleQueue[bytes] = SimpleQueue()
    threading.Thread(target=_read_until_parent_ends, args=(inbox,), daemon=True).start()
    with before_compiling(lambda _: print(json.dumps([*map(name_of, ready_kernels())]), file=answers)):
        while True:
            rehearsal = inbox.get()
            with suppress(Exception):  # the parent runs each that matters
                pickle.loads(rehearsal)()
            answers.write(_DONE)


def _read_until_parent_ends(inbox: SimpleQueue[bytes]) -> None:
    try:
        while True:
            inbox.put(pickle.load(sys.stdin.buffer))
    finally:
        os._exit(0)
