"""Each vector instruction against the Python that says what it means."""

import numpy as np
import pytest
from numba import njit
from numba.core.errors import TypingError

from mighty_planner.optimization.interior_point import lanes
from mighty_planner.optimization.interior_point.lanes import load, load_across, load_xyz, store, store_xyz


def every_operation(fields, matrix):
    x, y, z = load_xyz(fields, 1, 2)
    one = other = lanes.splat(0.3)
    one += x * y - z / 3
    other -= 2.0 / lanes.root(lanes.larger(x, 0.1)) + load(matrix, 2, 5)
    store_xyz(fields, 0, 7, one, 1.5, lanes.larger(y, other))
    store(matrix, 1, 3, 1 - load_across(fields, 2, 1, 6))
    store(fields, 2, 0, other)
    return lanes.total(one), lanes.largest(other)


def test_instructions_round_exactly_as_numpy_does():
    rng = np.random.default_rng(0)
    plain = rng.normal(size=(3, 10, 8)), rng.normal(size=(4, 13))
    plain[0][1, 2, 0] = -0.0
    compiled = [array.copy() for array in plain]
    assert njit(every_operation)(*compiled) == every_operation(*plain)
    assert all(np.array_equal(one, other) for one, other in zip(compiled, plain))


@pytest.mark.parametrize("array", [np.zeros((4, 32))[:, ::2], np.zeros((4, 16), np.float32), np.zeros(16)])
def test_an_array_that_a_vector_cannot_address_does_not_compile(array):
    with pytest.raises(TypingError):
        njit(lambda values: lanes.total(load(values, 0, 0)))(array)


def test_aligned_arrays_begin_on_a_cache_line():
    arrays = [lanes.aligned_zeros(count, 3, 8) for count in range(1, 20)]
    assert all(array.ctypes.data % 64 == 0 and not array.any() for array in arrays)
