"""The decorator for hot loops, and the array type that they share."""

from __future__ import annotations

import hashlib
import re
import sys
from collections.abc import Callable
from contextlib import nullcontext
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import errors, types, typing
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from mighty_planner.common.borrowing import BorrowingCompiler
from mighty_planner.common.kernel_files import KernelFiles
from mighty_planner.common.linking import bodies_only, can_link, entry_for

Array = np.ndarray
_F = TypeVar("_F", bound=Callable[..., Any])


def kernel(function: _F) -> _F:
    """Compile on first use and cache on disk."""
    return _compile(function)


def inline_kernel(function: _F) -> _F:
    """A kernel that is pasted into its callers: for a few lines that take arrays and run in an inner loop."""
    return _compile(function, inline="always")


def lean_kernel(function: _F) -> _F:
    """A kernel that neither makes nor returns an array, and so need not count references to those that it is given.

    A plain `kernel` finds that out by itself, unless it copies one slice to another or gets an array from a call.
    """
    return _compile(function, _nrt=False)


def _compile(function: _F, **options: Any) -> _F:
    if numba.config.DISABLE_JIT:
        return function
    # No fastmath: with it, freshly compiled and cached kernels round differently, and a flight cannot be repeated.
    # _nrt is always given, or a kernel would inherit it from whichever caller came first.
    return cast(
        _F, Kernel(function, {"nopython": True, "nogil": True, "error_model": "numpy", "_nrt": True, **options})
    )


class Kernel(CPUDispatcher):
    """Other kernels call its body. Only when Python calls it does it get a wrapper, machine code and a cache file."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        super().__init__(function, targetoptions=options)
        self.files = _cache_on_disk(self)
        self._bodies: Any = None
        if can_link():  # or else it compiles as any numba function does, which takes twice as long
            bare = {**options, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
            self._bodies = CPUDispatcher(function, targetoptions=bare, pipeline_class=BorrowingCompiler)
            self._compiler.compile = lambda arguments, _: entry_for(self._body(arguments))

    def compile(self, signature: Any) -> Any:
        with global_compiler_lock, self.files.lock() if self.files else nullcontext():
            return super().compile(signature)

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        """numba asks this for a call from another kernel. It would compile anew for each constant that is passed."""
        if self._bodies is None:
            return super().get_call_template(arguments, keywords)
        parameters, arguments = self.fold_argument_types(arguments, keywords)
        try:
            body = self._body([types.unliteral(argument) for argument in arguments])
        except (errors.TypingError, errors.ForceLiteralArg):  # it may need the constant, as to index a mixed tuple
            body = self._body(arguments)
        return typing.make_concrete_template(self.__name__, self.__name__, [body.signature]), parameters, arguments, {}

    def get_overload(self, signature: Any) -> Any:
        return super().get_overload(signature) if self._bodies is None else self._bodies.get_overload(signature)

    def _body(self, arguments: Any) -> Any:
        with global_compiler_lock, bodies_only(self.targetctx):
            self._bodies.compile(tuple(arguments))
        return self._bodies.overloads[tuple(arguments)]


def _cache_on_disk(compiled: Any) -> KernelFiles | None:
    """numba watches only a kernel's own file, and would run stale machine code after a callee's file changed."""
    try:
        compiled.enable_caching()
    except RuntimeError:  # neither the install nor the home folder can be written
        return None
    index: Any = getattr(compiled._cache, "_cache_file", None)
    if not hasattr(index, "_source_stamp"):
        raise RuntimeError(
            f"numba {numba.__version__} keeps its cache in a way that mighty_planner does not know, "
            "so stale kernels might run; install an earlier numba"
        )
    path = Path(index._index_path)
    files = compiled._cache._cache_file = KernelFiles(path.parent, path.stem, _source_digest(compiled.__module__))
    return files


@cache
def _source_digest(module_name: str) -> str:
    """A hash of a module's source and of ours that it imports, whose kernels and constants are compiled into it."""
    module, package = sys.modules[module_name], module_name.partition(".")[0]
    source = Path(str(module.__file__)).read_text(encoding="utf-8")
    imported = set(re.findall(rf"^from ({package}[\w.]*) import", source, re.MULTILINE)) - {f"{package}.config"}
    imported |= {value.py_func.__module__ for value in vars(module).values() if hasattr(value, "py_func")}
    digests = "".join(_source_digest(name) for name in sorted(imported - {module_name}))
    return hashlib.sha256((source + digests).encode()).hexdigest()
