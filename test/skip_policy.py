"""No test is left out silently. In CI, a skip or a dropped file is a failure unless it is declared here."""

import os
import re
from importlib.util import find_spec
from pathlib import Path

import pytest


def is_declared(node_id, reason):
    return bool(
        # The shared scans and judges are not part of the repository.
        re.search(r"\.\./shared|shared judge", reason)
        # That lane has only the flight path's libraries. The other one has them all, and no such excuse.
        or (os.environ.get("TEST_LANE") == "humble" and reason.startswith("could not import"))
        # These need a PX4 that the user has built.
        or node_id.startswith("test/sitl")
    )


def missing_ros():
    """Why the nodes cannot run here, or nothing if they can."""
    missing = [name for name in ("rclpy", "px4_msgs") if not find_spec(name)]
    return missing and f"needs {' and '.join(missing)}; run it with make, or under scripts/with-ros"


def skipped_module(path, parent, reason):
    """For `pytest_pycollect_makemodule`: given a reason, the file is reported as skipped without being imported."""

    class Skipped(pytest.File):
        def collect(self):
            # One test stands for the file's, since pytest fails a run in which it collects none.
            yield StandIn.from_parent(self, name="all")

    class StandIn(pytest.Item):
        def runtest(self):
            pytest.skip(reason)

    return Skipped.from_parent(parent, path=path) if reason else None


class SkipPolicy:
    def __init__(self):
        self._in_ci = os.environ.get("CI", "").lower() in ("true", "1")

    def _judged(self, report):
        if self._in_ci and report.skipped and not hasattr(report, "wasxfail"):
            reason = report.longrepr[2].removeprefix("Skipped: ")
            if not is_declared(report.nodeid, reason):
                report.outcome = "failed"
                report.longrepr = f"skipped in CI, which test/skip_policy.py does not allow: {reason}"
        return report

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_runtest_makereport(self):
        return self._judged((yield))

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_make_collect_report(self):
        return self._judged((yield))

    @pytest.hookimpl(wrapper=True)
    def pytest_ignore_collect(self, collection_path, config):
        ignored = yield
        asked = collection_path in map(_absolute, config.getoption("ignore") or ())
        if ignored and self._in_ci and not asked and _holds_tests(collection_path):
            pytest.fail(f"{collection_path} was dropped in CI; skip it with a reason instead", pytrace=False)
        return ignored

    def pytest_terminal_summary(self, terminalreporter, config):
        if ignored := config.getoption("ignore"):
            terminalreporter.write_line(f"Left to other targets: {', '.join(ignored)}")


def _holds_tests(path):
    """Of ours: .venv holds other projects' tests."""
    return Path(__file__).parent in path.parents and (path.match("test_*.py") or any(path.rglob("test_*.py")))


def _absolute(path):
    return Path(os.path.abspath(path))
