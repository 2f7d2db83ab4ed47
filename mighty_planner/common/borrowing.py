"""Leaves the counting of references out of kernels that only borrow their arrays.

numba counts each array of a tuple at each use. That makes most of a small kernel's code, and LLVM cannot remove it all.
"""

from __future__ import annotations

from typing import Any

from numba.core import ir, types
from numba.core.compiler import Compiler, DefaultPassBuilder
from numba.core.compiler_machinery import AnalysisPass, register_pass
from numba.core.typed_passes import IRLegalization

# What these yield is part of something that the kernel already holds.
_BORROWS = ("getattr", "build_tuple", "exhaust_iter", "getiter", "iternext", "pair_first", "cast")
_INDEXES = ("getitem", "static_getitem")


class BorrowingCompiler(Compiler):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._arguments = arguments

    def compile_extra(self, function: Any) -> Any:
        try:
            return super().compile_extra(function)
        except Exception:
            if not self.state.get("borrows"):
                raise
        return Compiler(*self._arguments).compile_extra(function)  # something in it allocates out of sight

    def define_pipelines(self) -> list[Any]:
        pipeline = DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.add_pass_after(_StopCounting, IRLegalization)
        pipeline.finalize()
        return [pipeline]


@register_pass(mutates_CFG=False, analysis_only=True)
class _StopCounting(AnalysisPass):
    _name = "mighty_stop_counting"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        state.borrows = _only_borrows(state)
        if state.borrows:
            state.targetctx = state.targetctx.subtarget(enable_nrt=False)
        return False


def _only_borrows(state: Any) -> bool:
    """Whether each array is an argument, a constant or a view of one, and none is returned. In doubt it says no."""
    statements = (statement for block in state.func_ir.blocks.values() for statement in block.body)
    return not _is_counted(state, state.return_type) and not any(_may_own(state, each) for each in statements)


def _may_own(state: Any, statement: Any) -> bool:
    if isinstance(statement, ir.SetItem | ir.StaticSetItem):  # numba may first copy an array that is assigned
        return _is_counted(state, state.typemap[statement.value.name]) or not _is_plain_index(state, statement)
    if isinstance(statement, ir.Assign):
        return _is_counted(state, state.typemap[statement.target.name]) and not _is_borrowed(state, statement.value)
    return False


def _is_borrowed(state: Any, value: Any) -> bool:
    if not isinstance(value, ir.Expr):
        return True
    if value.op in _INDEXES:
        return _is_plain_index(state, value)
    return value.op in _BORROWS


def _is_plain_index(state: Any, access: Any) -> bool:
    """Numbers and slices make views. Arrays and lists make copies."""
    index = access.index if isinstance(access.index, ir.Var) else access.index_var
    return index is None or not _is_counted(state, state.typemap[index.name])


def _is_counted(state: Any, kind: Any) -> bool:
    if isinstance(kind, types.Callable):
        return False
    return bool(state.targetctx.data_model_manager[kind].contains_nrt_meminfo())
