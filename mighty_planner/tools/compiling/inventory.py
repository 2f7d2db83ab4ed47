"""Which kernels this process knows, and which of them are ready. It is read from the modules, so no list is kept."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from numba.core import event

from mighty_planner.common.jit import Kernel

NO_CACHE = (
    "compiled kernels cannot be kept, so every start compiles",
    "set NUMBA_CACHE_DIR to a folder that you can write",
)


def name_of(kernel: Kernel) -> str:
    return f"{kernel.__module__}.{kernel.__name__}"


def known_kernels() -> set[Kernel]:
    modules = [module for name, module in list(sys.modules.items()) if name.startswith("mighty_planner.")]
    return {value for module in modules for value in vars(module).values() if isinstance(value, Kernel)}


def ready_kernels() -> set[Kernel]:
    """Those that Python has called, and all that are compiled into them."""
    ready, waiting = set(), [kernel for kernel in known_kernels() if kernel.signatures]
    while waiting:
        if (kernel := waiting.pop()) not in ready:
            ready.add(kernel)
            named = map(kernel.py_func.__globals__.get, kernel.py_func.__code__.co_names)
            waiting += [value for value in named if isinstance(value, Kernel)]
    return ready


def unsaved_kernels() -> list[Kernel]:
    """Those that this process has compiled and could not write, as on a full disk."""
    return [
        kernel
        for kernel in known_kernels()
        for signature in set(kernel.stats.cache_misses) & set(kernel.signatures)
        if not (kernel.files and kernel.files.load(kernel._cache._index_key(signature, kernel.targetctx.codegen())))
    ]


def cache_folder() -> Path | None:
    """The one that holds all cache files, or None where numba found none that can be written."""
    for kernel in known_kernels():
        if kernel.files:
            folder = kernel.files.folder
            depth = kernel.__module__.count(".") if folder.name == "__pycache__" else 1
            return Path(folder.parents[depth - 1])
    return None


@contextmanager
def before_compiling(callback: Callable[[Kernel], None]) -> Iterator[None]:
    """Calls back whenever Python calls a kernel that is not in the cache."""

    class Listener(event.Listener):
        def on_start(self, news: Any) -> None:
            if isinstance(kernel := news.data["dispatcher"], Kernel):
                callback(kernel)

        def on_end(self, news: Any) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield
