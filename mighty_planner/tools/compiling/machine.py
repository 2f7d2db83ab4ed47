"""This computer's cores and memory."""

from __future__ import annotations

import ctypes
import gc
import os
import re
from contextlib import suppress
from pathlib import Path

_WORKER_BYTES = 700e6  # what one takes at its peak, and some to spare


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def room_for_workers(root: Path = Path("/")) -> int:
    """One for each core, as far as the memory goes; and at least one, which takes no more than compiling here would."""
    count = cores()
    with suppress(OSError):
        if free := re.search(r"MemAvailable:\s*(\d+) kB", (root / "proc/meminfo").read_text()):
            count = min(count, int(1024 * int(free[1]) / _WORKER_BYTES))
    with suppress(OSError, ValueError):  # a container's limit, or "max"
        count = min(count, int(int((root / "sys/fs/cgroup/memory.max").read_text()) / _WORKER_BYTES))
    return max(count, 1)


def give_back_memory() -> None:
    """glibc keeps what the rehearsals' maps took, which is about 50 MB, unless it is told."""
    gc.collect()
    with suppress(AttributeError, OSError, TypeError):  # another C library
        ctypes.CDLL(None).malloc_trim(0)
