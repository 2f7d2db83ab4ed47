"""What pip installs works outside the checkout, and the descriptions of the package agree."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path
from xml.etree import ElementTree

import pytest

import mighty_planner

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """Built from a copy, so that nothing left in the checkout gets in."""
    pytest.importorskip("wheel")
    folder = tmp_path_factory.mktemp("wheel")
    shutil.copytree(
        ROOT / "mighty_planner", folder / "source/mighty_planner", ignore=shutil.ignore_patterns("__pycache__")
    )
    for name in ("pyproject.toml", "setup.py", "setup.cfg", "LICENSE", "README.md"):
        shutil.copy(ROOT / name, folder / "source")
    pip("wheel", "--no-build-isolation", "--wheel-dir", folder, folder / "source")
    return next(folder.glob("*.whl"))


def pip(*words):
    subprocess.run([sys.executable, "-m", "pip", *words, "--quiet", "--no-deps", "--no-index"], check=True, timeout=300)


def test_the_wheel_holds_every_file_of_the_package(wheel):
    files = [p for p in (ROOT / "mighty_planner").rglob("*") if p.is_file() and "__pycache__" not in p.parts]
    assert {p.relative_to(ROOT).as_posix() for p in files} <= set(zipfile.ZipFile(wheel).namelist())


def test_the_installed_command_runs_elsewhere(wheel, tmp_path):
    pip("install", "--no-compile", "--target", tmp_path / "site", wheel)
    options = {
        "cwd": tmp_path,
        "env": os.environ | {"PYTHONPATH": str(tmp_path / "site")},
        "text": True,
        "timeout": 120,
    }
    assert "replay" in subprocess.check_output([tmp_path / "site/bin/mighty", "--help"], **options)
    code = "import mighty_planner.tools.report.html as module; print(module.__file__)"
    assert subprocess.check_output([sys.executable, "-c", code], **options).startswith(str(tmp_path))


def test_ros_and_python_give_one_version():
    assert ElementTree.parse(ROOT / "package.xml").findtext("version") == mighty_planner.__version__
