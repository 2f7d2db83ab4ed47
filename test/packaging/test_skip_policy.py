"""In CI, no test is left out unless that is declared."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

TESTS = Path(__file__).parents[1]
MARKED = "import pytest\n@pytest.mark.skip(reason={!r})\ndef test_it(): pass"
NO_LIBRARY = "import pytest\npytest.importorskip('no_such_library')"


@pytest.fixture
def run(tmp_path):
    def with_files(files, *options, **environment):
        for name, text in {"test_passing.py": "def test_it(): pass", **files}.items():
            (tmp_path / "test" / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / "test" / name).write_text(text)
        for name in ("conftest.py", "skip_policy.py"):
            shutil.copy(TESTS / name, tmp_path / "test")
        env = os.environ | {"CI": "true", "TEST_LANE": "", "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"} | environment
        command = [sys.executable, "-m", "pytest", "-ra", "test", *options]
        result = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True, timeout=120)
        return result.returncode == 0, result.stdout

    return with_files


@pytest.mark.parametrize(
    ("files", "said"),
    [
        ({"test_a.py": MARKED.format("no Chromium")}, "no Chromium"),
        ({"test_a.py": NO_LIBRARY}, "no_such_library"),
        ({"a/conftest.py": "collect_ignore_glob = ['test_*.py']", "a/test_a.py": ""}, "test_a.py was dropped"),
    ],
)
def test_what_is_left_out_fails_in_ci_and_only_there(run, files, said):
    passed, output = run(files)
    assert not passed and said in output
    assert run(files, CI="")[0]


@pytest.mark.parametrize(
    ("files", "lane", "said"),
    [
        ({"test_a.py": MARKED.format("../shared is absent")}, "", "../shared is absent"),
        ({"sitl/test_a.py": MARKED.format("no PX4")}, "", "no PX4"),
        ({"test_a.py": NO_LIBRARY}, "humble", "no_such_library"),
    ],
)
def test_a_declared_skip_passes_and_prints_its_reason(run, files, lane, said):
    passed, output = run(files, TEST_LANE=lane)
    assert passed and said in output


def test_a_folder_that_the_command_line_leaves_out_is_named(run):
    passed, output = run({"ros/test_a.py": ""}, "--ignore", "test/ros")
    assert passed and "Left to other targets: test/ros" in output


def test_other_projects_tests_in_the_checkout_do_not_count(run):
    assert run({"../.venv/test_theirs.py": ""})[0]


def test_a_folder_that_is_skipped_whole_says_why_and_fails_only_in_ci(run):
    hook = "def pytest_pycollect_makemodule(module_path, parent): return skipped_module(module_path, parent, 'no gz')"
    files = {
        "a/conftest.py": f"from skip_policy import skipped_module\n{hook}",
        "a/test_a.py": "import no_such_library",
    }
    passed, output = run(files, "--ignore", "test/test_passing.py", CI="")
    assert passed and "no gz" in output
    assert not run(files)[0]
