import os
import subprocess
import sys
from pathlib import Path


def test_the_doctor_explains_a_numpy_that_breaks_numba(tmp_path):
    (tmp_path / "numba.py").write_text("raise SystemError('initialization of _internal failed')")
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), str(Path(__file__).parents[3])])}
    command = [sys.executable, "-m", "mighty_planner.tools.cli", "doctor"]
    result = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=120)
    assert (result.returncode, result.stderr) == (1, "")
    assert "numba does not load (SystemError" in result.stdout and "pip uninstall numpy" in result.stdout
