"""How kernels are compiled and cached, on small ones made for the purpose."""

import os
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

from mighty_planner.common import jit, kernel_files
from mighty_planner.common.jit import kernel
from mighty_planner.common.kernel_files import KernelFiles

KEY = ("signature", "processor", "bytecode")
PAIRS = """
from typing import NamedTuple
import numpy as np
from mighty_planner.common.jit import kernel

class Pair(NamedTuple):
    first: np.ndarray
    second: np.ndarray

@kernel
def pair(count):
    print("making", np.arange(count))
    return Pair(np.zeros(count), np.ones(count))

@kernel
def total(count):
    return pair(count).second.sum()
"""


def fresh(function):
    """A kernel that never comes from the cache."""
    compiled = kernel(function)
    compiled._cache.disable()
    return compiled


def counts_references(compiled):
    return [body.target_context.enable_nrt for body in compiled._bodies.overloads.values()] == [True]


def started(program, folder):
    path = os.pathsep.join([str(folder), str(Path(__file__).parents[2])])
    environment = {**os.environ, "PYTHONPATH": path, "NUMBA_CACHE_DIR": str(folder / "cache")}
    return subprocess.Popen([sys.executable, "-c", program], env=environment, stdout=subprocess.PIPE, text=True)


def output_of(process):
    output = process.communicate()[0]
    assert process.returncode == 0
    return output


def test_a_callee_is_compiled_once_for_all_constants_and_for_python():
    inner = fresh(lambda values, i: values[i])
    outer = fresh(lambda values: inner(values, 0) + inner(values, 2))
    assert outer(np.arange(3.0)) == 2 and not inner.signatures
    assert inner(np.arange(3.0), 1) == 1 and len(inner._bodies.signatures) == 1


def test_a_callee_that_needs_its_constant_gets_it():
    inner = fresh(lambda mixed, i: mixed[i])
    assert fresh(lambda values: inner((values, 2.5), 1))(np.zeros(2)) == 2.5


@pytest.mark.parametrize(
    ("function", "counts"),
    [
        (lambda a: a[1:, 0][0] + a.T[0, 1], False),
        (lambda a: a.sum(), False),
        (lambda a: a[1], True),
        (lambda a: (a + 1)[0, 0], True),
        (lambda a: a.copy()[0, 0], True),
        (lambda a: a[0][a[1] > 0][0], True),
        (lambda a: a.imag[0, 0], True),
    ],
)
def test_references_are_counted_wherever_an_array_is_made_or_returned(function, counts):
    compiled, values = fresh(function), np.arange(9.0).reshape(3, 3)
    references = sys.getrefcount(values)
    assert np.array_equal(compiled(values), function(values))
    assert counts_references(compiled) == counts and sys.getrefcount(values) == references


def test_overlapping_slices_are_copied_as_numba_copies_them():
    def shift(values):
        values[1:] = values[:-1]
        return values[-1]

    assert fresh(shift)(np.arange(4.0)) == numba.njit(shift)(np.arange(4.0))


def test_a_users_own_numba_functions_work_after_ours_and_can_call_ours():
    ours = fresh(lambda count: np.full(count, 2, np.int16).sum())
    assert ours(3) == 6
    assert numba.njit(lambda count: np.full(count, 2, np.int16).sum() + ours(count))(3) == 12
    with pytest.raises(numba.TypingError):
        fresh(lambda count: count.nonsense)(3)
    assert numba.njit(lambda count: count + 1)(3) == 4


def test_a_users_function_does_not_run_the_private_copy_in_one_of_ours(tmp_path):
    program = """
import numba, numpy as np
from mighty_planner.trajectory.spline import sample_spline
inputs = np.zeros((2, 3, 3)), np.ones(1), np.zeros(3)
print(len(sample_spline(*inputs)), numba.njit(lambda a, b, c: len(sample_spline(a, b, c)))(*inputs))
"""
    assert output_of(started(program, tmp_path)) == "3 3\n"


def test_a_numba_with_other_private_methods_compiles_in_its_own_way(monkeypatch):
    monkeypatch.setattr(jit, "can_link", lambda: False)
    inner = fresh(lambda count: count + 1)
    assert fresh(lambda count: inner(count))(1) == 2 and inner.signatures


def test_it_compiles_where_nothing_can_be_written(monkeypatch):
    monkeypatch.setattr("numba.core.caching.CompileResultCacheImpl._locator_classes", [])
    compiled = kernel(lambda count: count + 1)
    assert compiled(1) == 2 and compiled.files is None


def test_processes_that_start_at_once_compile_each_kernel_once(tmp_path):
    (tmp_path / "pairs.py").write_text(PAIRS)
    program = "from pairs import *; print(total(2), pair(3).second, len(total.stats[2]) + len(pair.stats[2]))"
    outputs = [output_of(process) for process in [started(program, tmp_path) for _ in range(2)]]
    results = "making [0 1]\nmaking [0 1 2]\n2.0 [1. 1. 1.]"
    assert all(output.startswith(results) for output in outputs)
    assert sum(int(output.split()[-1]) for output in outputs) == 2
    assert output_of(started(program, tmp_path)) == f"{results} 0\n"


def test_a_damaged_stale_or_foreign_file_is_not_loaded(tmp_path):
    files = KernelFiles(tmp_path, "name", "source")
    files.save(KEY, "code")
    assert files.load(KEY) == "code"
    assert KernelFiles(tmp_path, "name", "edited").load(KEY) is None
    assert files.load(("signature", "another", "bytecode")) is None
    assert files.load(("signature", "processor", "edited")) is None
    (path,) = tmp_path.iterdir()
    for damaged in (path.read_bytes()[:-3], b"", bytes(200)):
        path.write_bytes(damaged)
        assert files.load(KEY) is None


def test_a_folder_that_cannot_be_written_is_no_error(tmp_path):
    files = KernelFiles(tmp_path / "absent", "name", "source")
    with files.lock():
        files.save(KEY, "code")
    assert files.load(KEY) is None


def test_a_process_that_keeps_its_lock_does_not_stop_another(tmp_path, monkeypatch):
    holding = f"""
import pathlib, time
from mighty_planner.common.kernel_files import KernelFiles
with KernelFiles(pathlib.Path({str(tmp_path)!r}), "name", "").lock():
    print(flush=True)
    time.sleep(600)
"""
    monkeypatch.setattr(kernel_files, "_PATIENCE_S", 0.1)
    with started(holding, tmp_path) as holder:
        try:
            holder.stdout.readline()
            with KernelFiles(tmp_path, "name", "").lock():
                assert holder.poll() is None
        finally:
            holder.kill()
