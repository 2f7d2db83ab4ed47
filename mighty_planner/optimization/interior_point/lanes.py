"""Vector instructions for kernels: `Lanes` is eight floats that `+ - * /` act on together, in a register.

numba vectorises only long, simple loops, and the solver's are short. LLVM splits these vectors to suit any processor.
Nothing is reordered or fused, so each lane rounds as a float would. The Python functions say what each operation
means, and run where the JIT is disabled. As everywhere in a kernel, no index is checked.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from mighty_planner.common.jit import Array, kernel

WIDTH = 8


class Lanes(np.ndarray):
    """Eight floats. Like a float it is a value, so `+=` makes a new one."""

    __iadd__: Any = np.ndarray.__add__
    __isub__: Any = np.ndarray.__sub__


def splat(number: float) -> Array:
    """The number in every lane."""
    return np.full(WIDTH, float(number)).view(Lanes)


def load(array: Array, i: int, j: int) -> Array:
    """`array[i, j]` of an array (N, F, 8), or `array[i, j : j + 8]` of a matrix."""
    return np.array(array[i, j] if array.ndim == 3 else array[i, j : j + WIDTH]).view(Lanes)


def load_xyz(array: Array, i: int, j: int) -> tuple[Array, Array, Array]:
    """The three entries `array[i, j : j + 3]` of an array (N, F, 8)."""
    return load(array, i, j), load(array, i, j + 1), load(array, i, j + 2)


def load_across(array: Array, i: int, j: int, lane: int) -> Array:
    """One lane of eight entries of an array (N, F, 8)."""
    return np.array(array[i, j : j + WIDTH, lane]).view(Lanes)


def store(array: Array, i: int, j: int, value: Array | float) -> None:
    """The opposite of `load`."""
    array[i, j if array.ndim == 3 else slice(j, j + WIDTH)] = value


def store_xyz(array: Array, i: int, j: int, x: Array | float, y: Array | float, z: Array | float) -> None:
    """The opposite of `load_xyz`."""
    array[i, j], array[i, j + 1], array[i, j + 2] = x, y, z


def root(value: Array) -> Array:
    """The square root of each lane."""
    return np.sqrt(value)


def larger(one: Array, other: Array | float) -> Array:
    """The larger of the two in each lane; `other` where either is NaN."""
    return np.where(one > other, one, other).view(Lanes)


def total(value: Array) -> float:
    """The sum of the lanes, in their order."""
    return float(np.cumsum(value)[-1])


def largest(value: Array) -> float:
    """The largest lane, where none is NaN."""
    return float(value.max())


@kernel
def aligned_zeros(count: int, rows: int, columns: int) -> Array:
    """An array that begins on a cache line, since a vector that straddles two takes twice as long to move."""
    size = count * rows * columns
    memory = np.zeros(size + WIDTH)
    skip = -np.int64(memory.ctypes.data) // 8 % WIDTH
    return memory[skip : skip + size].reshape((count, rows, columns))


# The rest tells numba the type of each operation, and its instructions.

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INDEX = ir.IntType(32)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes_type: Any) -> None:
        super().__init__(manager, lanes_type, _VECTOR)


_LANES = _LanesType()


class _Call:
    """One use of an operation, with its arguments in LLVM's terms."""

    def __init__(self, context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        self.context, self.builder, self.kinds, self.values = context, builder, signature.args, arguments

    def scalar(self, n: int, kind: Any = types.intp) -> Any:
        return self.context.cast(self.builder, self.values[n], self.kinds[n], kind)

    def vector(self, n: int) -> Any:
        if self.kinds[n] == _LANES:
            return self.values[n]
        first = self.joined([self.scalar(n, types.float64)])
        return self.builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(_INDEX, WIDTH), None))

    def joined(self, numbers: list[Any]) -> Any:
        vector = ir.Constant(_VECTOR, ir.Undefined)
        for lane, number in enumerate(numbers):
            vector = self.builder.insert_element(vector, number, _INDEX(lane))
        return vector

    def entries(self, count: int) -> list[Any]:
        """Pointers to successive vectors, from where the first three arguments say: array, i, j."""
        builder, model = self.builder, self.context.data_model_manager[self.kinds[0]]
        data, shape = (model.get(builder, self.values[0], name) for name in ("data", "shape"))
        offset = builder.add(builder.mul(self.scalar(1), builder.extract_value(shape, 1)), self.scalar(2))
        if self.kinds[0].ndim == 3:
            offset = builder.mul(offset, offset.type(WIDTH))
        first = builder.bitcast(builder.gep(data, [offset]), _VECTOR.as_pointer())
        return [first, *(builder.gep(first, [_INDEX(n)]) for n in range(1, count))]

    def folded(self, combine: Callable[[Any, Any], Any]) -> Any:
        result = self.builder.extract_element(self.values[0], _INDEX(0))
        for lane in range(1, WIDTH):
            result = combine(result, self.builder.extract_element(self.values[0], _INDEX(lane)))
        return result

    def larger(self, one: Any, other: Any) -> Any:
        return self.builder.select(self.builder.fcmp_ordered(">", one, other), one, other)


def _define(function: Any, typer: Callable[..., Any], emit: Callable[[_Call], Any], *patterns: tuple[Any, ...]) -> None:
    type_callable(function)(lambda _: typer)
    for pattern in patterns or [(types.VarArg(types.Any),)]:
        lower_builtin(function, *pattern)(lambda *use: emit(_Call(*use)))


def _in_memory(array: Any, result: Any) -> Any:
    """The result's type, if the array is one that `_Call.entries` can address."""
    fits = isinstance(array, types.Array) and array.layout == "C" and array.dtype == types.float64
    return result if fits and array.ndim in (2, 3) else None


def _arithmetic(one: Any, other: Any) -> Any:
    numeric = all(kind == _LANES or isinstance(kind, (types.Float, types.Integer)) for kind in (one, other))
    return _LANES if numeric and _LANES in (one, other) else None


def _emit_load_xyz(call: _Call) -> Any:
    return cgutils.pack_array(call.builder, [call.builder.load(entry, align=8) for entry in call.entries(3)])


def _emit_load_across(call: _Call) -> Any:
    builder, lane = call.builder, call.scalar(3)
    starts = [builder.bitcast(entry, ir.DoubleType().as_pointer()) for entry in call.entries(WIDTH)]
    return call.joined([builder.load(builder.gep(start, [lane])) for start in starts])


def _emit_store(call: _Call) -> Any:
    for n, entry in enumerate(call.entries(len(call.values) - 3)):
        call.builder.store(call.vector(3 + n), entry, align=8)
    return call.context.get_dummy_value()


def _emit_root(call: _Call) -> Any:
    name, kind = f"llvm.sqrt.v{WIDTH}f64", ir.FunctionType(_VECTOR, [_VECTOR])
    return call.builder.call(cgutils.get_or_insert_function(call.builder.module, kind, name), [call.vector(0)])


def _define_operators(instruction: str, *operators: Any) -> None:
    def emit(call: _Call) -> Any:
        return getattr(call.builder, instruction)(call.vector(0), call.vector(1))

    for function in operators:
        _define(function, _arithmetic, emit, (_LANES, _LANES), (_LANES, types.Number), (types.Number, _LANES))


_define_operators("fadd", operator.add, operator.iadd)
_define_operators("fsub", operator.sub, operator.isub)
_define_operators("fmul", operator.mul)
_define_operators("fdiv", operator.truediv)
_define(splat, lambda number: _LANES, lambda call: call.vector(0))
_define(load, lambda a, i, j: _in_memory(a, _LANES), lambda call: call.builder.load(call.entries(1)[0], align=8))
_define(load_xyz, lambda a, i, j: _in_memory(a, types.UniTuple(_LANES, 3)), _emit_load_xyz)
_define(load_across, lambda a, i, j, lane: _in_memory(a, _LANES), _emit_load_across)
_define(store, lambda a, i, j, value: _in_memory(a, types.none), _emit_store)
_define(store_xyz, lambda a, i, j, x, y, z: _in_memory(a, types.none), _emit_store)
_define(root, lambda value: _LANES, _emit_root)
_define(larger, _arithmetic, lambda call: call.larger(call.vector(0), call.vector(1)))
_define(total, lambda value: types.float64, lambda call: call.folded(call.builder.fadd))
_define(largest, lambda value: types.float64, lambda call: call.folded(call.larger))
