"""Nothing is compiled in flight, and nothing stale is run. Each test needs a fresh process."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from numba.core.caching import IndexDataCacheFile

from mighty_planner.common.jit import kernel

HERE = Path(__file__).parent

FLIGHT_AFTER_WARM_UP = """
import sys
import numpy as np
from small_worlds import begun, box, fly_until, kinds, world
from mighty_planner.config import Config, LimitsConfig
from mighty_planner.types import MovingObstacle
from mighty_planner.tools.warm_up import warm_up

def signatures():
    modules = [m for name, m in sys.modules.items() if name.startswith("mighty_planner.") and ".sim" not in name]
    kernels = {id(k): k for module in modules for k in vars(module).values() if hasattr(k, "py_func")}
    return {f"{k.py_func.__name__}{signature}" for k in kernels.values() for signature in k.signatures}

warm_up(Config())
warm = signatures()
assert len(warm) > 20
ball = [5, 4, 2, 6, 6, 0, 0, 4, 0.3]
course = world((2, 0, 3.4), (6, 0, 2), fence=((-3, -3, 0.8), (8, 6, 4)), movers=[ball],
               boxes=[box((-3, -0.8, 0), (1, -0.45, 6)), box((4, -9, 0), (4.2, 9, 6), since=4)])
flight = fly_until(begun(course, vehicle="quadrotor", faults=["push=0,1,0@3"], linger_s=9), 5)
flight.planner.set_limits(LimitsConfig(2, 4, 15, 1))
flight.planner.set_obstacles([MovingObstacle(1, np.array([5, 9]), np.array([[3, -4, 2], [3, 4, 2]]), 1)], 5)
fly_until(flight, 9).planner.view()
shaft = fly_until(begun(world((0, 0, 1), start=(0, 0, 4), fence=((-0.5, -0.5, 0.8), (0.5, 0.5, 6)))), 3)
assert "restart" in kinds(flight) and "looking" in kinds(shaft), (kinds(flight), kinds(shaft))
print(*sorted(signatures() - warm), sep="\\n", end="")
"""

# A kernel that only kernels call gets no machine code of its own, so each one that Python names must be rehearsed.
NEVER_REHEARSED = """
import ast, importlib, pathlib, pkgutil
import mighty_planner
from mighty_planner.common.jit import Kernel
from mighty_planner.config import Config
from mighty_planner.tools.warm_up import warm_up

def named_by_python(module):
    for node in ast.walk(ast.parse(pathlib.Path(module.__file__).read_text())):
        if isinstance(node, ast.FunctionDef) and not any("kernel" in ast.unparse(d) for d in node.decorator_list):
            for name in ast.walk(node):
                if isinstance(name, ast.Name) and isinstance(vars(module).get(name.id), Kernel):
                    yield node.name, vars(module)[name.id]

warm_up(Config().with_values(VALUES))
for found in pkgutil.walk_packages(mighty_planner.__path__, "mighty_planner."):
    if not {"sim", "tools", "ros", "msg", *UNUSED} & set(found.name.split(".")):
        for caller, kernel in named_by_python(importlib.import_module(found.name)):
            if not kernel.signatures:
                print(f"{found.name}.{caller} calls {kernel.__name__}")
"""


def output_of(program, folder):
    path = os.pathsep.join([str(folder), str(HERE.parents[1]), os.environ.get("PYTHONPATH", "")])
    command = [sys.executable, "-B", "-c", program]
    done = subprocess.run(command, env={**os.environ, "PYTHONPATH": path}, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_after_warming_up_a_flight_needs_no_further_kernel():
    assert output_of(FLIGHT_AFTER_WARM_UP, HERE.parent / "helpers") == ""


@pytest.mark.parametrize(
    ("values", "unused"),
    [
        ({}, ["lbfgs"]),
        ({"planner.solver": "lbfgs"}, ["interior_point"]),
        ({"movers.track": False}, ["lbfgs", "arrivals", "clusters", "dynamic_points", "shapes", "bodies", "tracker"]),
    ],
)
def test_every_kernel_that_the_flight_path_calls_from_python_is_rehearsed(tmp_path, values, unused):
    assert output_of(f"VALUES, UNUSED = {values}, {unused}{NEVER_REHEARSED}", tmp_path) == ""


def test_the_cache_notices_an_edit_to_a_callee(tmp_path):
    header = "from mighty_planner.common.jit import kernel\n"
    (tmp_path / "caller.py").write_text(
        f"{header}from callee import inner\n@kernel\ndef outer():\n    return inner()\n"
    )
    outputs = []
    for value in (1, 1, 22):
        (tmp_path / "callee.py").write_text(f"{header}@kernel\ndef inner():\n    return {value}\n")
        outputs.append(output_of("from caller import outer; print(outer(), len(outer.stats.cache_hits))", tmp_path))
    assert outputs == ["1 0\n", "1 1\n", "22 0\n"]


def test_a_numba_that_keeps_its_stamp_elsewhere_is_refused(monkeypatch):
    monkeypatch.setattr(IndexDataCacheFile, "__init__", lambda self, **_: None)
    with pytest.raises(RuntimeError, match="stale kernels"):
        kernel(output_of)
