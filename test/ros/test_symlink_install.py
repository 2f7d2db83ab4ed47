"""`colcon build --symlink-install` gives a package that works as the plain build of `make ros` does."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import mighty_planner

ROOT = Path(__file__).parents[2]
PLAIN = ROOT / ".cache/ros/install"


@pytest.fixture(scope="module")
def linked(tmp_path_factory):
    """The install folder, built from a copy of the sources."""
    workspace = tmp_path_factory.mktemp("workspace")
    for folder in ("config", "gazebo", "launch", "mighty_planner", "msg", "resource", "rviz"):
        shutil.copytree(ROOT / folder, workspace / "src" / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("CMakeLists.txt", "package.xml"):
        shutil.copy(ROOT / name, workspace / "src")
    env = os.environ | {"AMENT_PREFIX_PATH": sys.prefix, "CMAKE_PREFIX_PATH": sys.prefix, "PYTHONPATH": ""}
    command = ["colcon", "build", "--symlink-install", "--merge-install", "--cmake-args", "-DBUILD_TESTING=OFF"]
    subprocess.run(command, cwd=workspace, env=env | {"MAKEFLAGS": "-j2"}, check=True)
    return workspace / "install"


def run(prefix, *command):
    """Away from the checkout, so that only what was installed is found."""
    (packages,) = prefix.glob("lib/python*/site-packages")
    env = os.environ | {"PYTHONPATH": str(packages), "LD_LIBRARY_PATH": f"{prefix}/lib:{os.environ['LD_LIBRARY_PATH']}"}
    return subprocess.check_output(command, cwd=prefix, env=env, text=True, timeout=120)


# One test, so that two workers do not each make the build.
@pytest.mark.timeout(1200)
def test_a_build_with_symlinks_works_as_a_plain_one_does(linked):
    code = (
        "import mighty_planner.msg, mighty_planner as m; m.Config(), m.msg.Status(); print(m.__version__, m.__file__)"
    )
    for prefix in (PLAIN, linked):
        version, file = run(prefix, sys.executable, "-c", code).split(maxsplit=1)
        assert version == mighty_planner.__version__ and file.startswith(str(prefix))
        assert "replay" in run(prefix, prefix / "bin/mighty", "--help")
        assert "--workers" in run(prefix, prefix / "lib/mighty_planner/mighty", "compile", "--help")
        for node in ROOT.glob("mighty_planner/ros/*_node.py"):
            assert os.access(prefix / "lib/mighty_planner" / node.stem, os.X_OK)

    (package,) = linked.glob("lib/python*/site-packages/mighty_planner")
    sources = linked.parent / "src"
    places = {name: linked / "share/mighty_planner" / name for name in ("config", "gazebo", "launch", "rviz")}
    for name, place in {**places, "mighty_planner": package}.items():
        for file in filter(Path.is_file, (sources / name).rglob("*")):
            assert (place / file.relative_to(sources / name)).samefile(file)
