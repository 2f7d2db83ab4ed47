"""Names the processor that figures were taken on."""

from __future__ import annotations

import platform
import re
from contextlib import suppress
from pathlib import Path

from llvmlite.binding import get_host_cpu_name


def processor_name(root: Path = Path("/")) -> str:
    """ARM boards name no model of processor, so there it is the board's, with LLVM's name for the core."""
    name = platform.processor() or platform.machine()
    with suppress(OSError):
        if model := re.search(r"^model name\s*: *(.+)", (root / "proc/cpuinfo").read_text(errors="replace"), re.M):
            name = model[1]
    with suppress(OSError):
        name = (root / "proc/device-tree/model").read_text(errors="replace").strip("\0")
    return f"{' '.join(name.split())} ({get_host_cpu_name()})"
