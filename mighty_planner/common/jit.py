"""The decorator for hot loops, and the array type that they share."""

from __future__ import annotations

import hashlib
import re
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

Array = np.ndarray
_F = TypeVar("_F", bound=Callable[..., Any])


def kernel(function: _F) -> _F:
    """Compile on first use and cache on disk."""
    return _compile(function)


def inline_kernel(function: _F) -> _F:
    """A kernel that is pasted into its callers: for a few lines that take arrays and run in an inner loop."""
    return _compile(function, inline="always")


def lean_kernel(function: _F) -> _F:
    """A kernel that neither makes nor returns an array, and so need not count references to those that it is given."""
    return _compile(function, _nrt=False)


def _compile(function: _F, **options: Any) -> _F:
    # No fastmath: with it, freshly compiled and cached kernels round differently, and a flight cannot be repeated.
    compiled = numba.njit(cache=True, nogil=True, error_model="numpy", **options)(function)
    if not numba.config.DISABLE_JIT:
        _stamp_cache(compiled, _source_digest(function.__module__))
    return cast(_F, compiled)


def _stamp_cache(compiled: Any, digest: str) -> None:
    """numba watches only a kernel's own file, and would run stale machine code after a callee's file changed."""
    index: Any = getattr(getattr(compiled, "_cache", None), "_cache_file", None)
    if not hasattr(index, "_source_stamp"):
        raise RuntimeError(
            f"numba {numba.__version__} keeps its cache in a way that mighty_planner does not know, "
            "so stale kernels might run; install an earlier numba"
        )
    index._source_stamp = digest


@cache
def _source_digest(module_name: str) -> str:
    """A hash of a module's source and of ours that it imports, whose kernels and constants are compiled into it."""
    module, package = sys.modules[module_name], module_name.partition(".")[0]
    source = Path(str(module.__file__)).read_text(encoding="utf-8")
    imported = set(re.findall(rf"^from ({package}[\w.]*) import", source, re.MULTILINE)) - {f"{package}.config"}
    imported |= {value.py_func.__module__ for value in vars(module).values() if hasattr(value, "py_func")}
    digests = "".join(_source_digest(name) for name in sorted(imported - {module_name}))
    return hashlib.sha256((source + digests).encode()).hexdigest()
