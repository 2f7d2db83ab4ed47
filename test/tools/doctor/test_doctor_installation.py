import os
import subprocess
import sys
from pathlib import Path

from mighty_planner.config import Config
from mighty_planner.tools.cli.doctor import _kernels
from mighty_planner.tools.doctor.findings import OK
from mighty_planner.tools.warm_up import warm_up


def test_the_doctor_explains_a_numpy_that_breaks_numba(tmp_path):
    (tmp_path / "numba.py").write_text("raise SystemError('initialization of _internal failed')")
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), str(Path(__file__).parents[3])])}
    command = [sys.executable, "-m", "mighty_planner.tools.cli", "doctor"]
    result = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=120)
    assert (result.returncode, result.stderr) == (1, "")
    assert "numba does not load (SystemError" in result.stdout and "pip uninstall numpy" in result.stdout


def test_the_doctor_says_whether_the_kernels_are_compiled_and_compiles_none(tmp_path):
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[3]), "NUMBA_CACHE_DIR": str(tmp_path)}
    program = "from mighty_planner.tools.cli.doctor import Config, _kernels; print(_kernels(Config()))"
    said = subprocess.check_output([sys.executable, "-c", program], env=environment, text=True)
    assert "run 'mighty compile'" in said and not any(tmp_path.rglob("*.nbc"))
    warm_up(Config())
    assert _kernels(Config()).level == OK
