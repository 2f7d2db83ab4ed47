"""Optimises and emits machine code once, for the kernel that Python calls, with all its callees linked in.

Left to itself, numba does both at every level of the call tree, and for each of numpy's functions that it meets.
"""

from __future__ import annotations

import copy
import gc
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import binding as llvm
from numba.core.codegen import JITCodeLibrary
from numba.core.environment import Environment

_environments: dict[str, Any] = {}  # of the bodies, by symbol; `print` in a kernel needs its own


class _Body(JITCodeLibrary):
    """A function that is only ever linked into others. It keeps LLVM's function passes: flights are slower without."""

    def _optimize_final_module(self) -> None:
        # LLVM's legacy function passes do little, and without these both compiling and flights take longer.
        if not hasattr(self._codegen, "_pass_builder"):
            super()._optimize_final_module()

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0


class _Entry(JITCodeLibrary):
    """The wrapper that Python calls, and a private copy of all that it needs."""

    wrapper_name = ""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        # So that no entry runs another's copy, whichever was loaded first. The optimiser changes the arguments of
        # such a function, and the JIT would still find it by its old name for a user's own compiled code.
        for function in self._final_module.functions:
            if not function.is_declaration and function.name != self.wrapper_name:
                function.linkage, function.name = "internal", f"{function.name}.private"
        super()._optimize_final_module()

    def _get_module_for_linking(self) -> Any:
        """Nothing links to an entry. numba would cache all its bitcode, and reads only the wrapper's name from that."""
        return llvm.parse_assembly(f'define void @"{self.wrapper_name}"() {{ ret void }}')


def can_link() -> bool:
    """Whether this numba has the private methods that are replaced here."""
    replaced = (name for kind in (_Body, _Entry) for name, value in vars(kind).items() if callable(value))
    return all(hasattr(JITCodeLibrary, name) for name in replaced)


@contextmanager
def bodies_only(context: Any) -> Iterator[None]:
    """Meanwhile numba makes no machine code. Hold its compiler lock, so that other threads' functions get theirs."""
    codegen = context.codegen()
    if "set_env" in vars(codegen):
        yield
        return
    context.refresh()  # the first call compiles numba's runtime, which must be real
    collects = gc.isenabled()
    try:
        codegen._library_class, codegen.set_env = _Body, _environments.__setitem__
        gc.disable()  # numba makes millions of objects, and nearly all live until it has finished
        yield
    finally:
        del codegen._library_class, codegen.set_env
        if collects:
            gc.enable()


def entry_for(body: Any) -> Any:
    """Takes numba's result for a body, and returns one that Python can call and numba can cache."""
    context, description = body.target_context, copy.copy(body.fndesc)
    # The wrapper adds constants to its environment. The body's is cached with each of its callers, and lacks them.
    description.env_name += "entry"
    environment = Environment.from_fndesc(description)
    library = _Entry(context.codegen(), description.qualname)
    library.wrapper_name = description.llvm_cpython_wrapper_name
    library.enable_object_caching()
    library.add_linking_library(body.library)
    with context.push_code_library(library), bodies_only(context):
        context.create_cpython_wrapper(library, description, environment, body.call_helper, release_gil=True)
    entry_point = context.get_executable(library, description, environment)
    for variable in library._final_module.global_variables:
        if variable.name in _environments:
            library.codegen.set_env(variable.name, _environments[variable.name])
    entry = body._replace(library=library, entry_point=entry_point, fndesc=description, environment=environment)
    return entry._replace(type_annotation="", metadata=None)
