import os
import shutil
from importlib.util import find_spec

import pytest

_FIGURES = {}


def _lack():
    if not (os.environ.get("PX4") and os.environ.get("AGENT")):
        return "they need a build of PX4 and its DDS agent: make test-sitl PX4=DIR AGENT=FILE"
    if not shutil.which("gz"):
        return "they need Gazebo Harmonic, whose command gz was not found"
    return "" if find_spec("rclpy") else "they need ROS, which make test-sitl supplies"


@pytest.fixture(scope="session")
def ros():
    if lack := _lack():
        pytest.skip(f"the flights on PX4's firmware were not run, since {lack}")
    import rclpy
    from rclpy.signals import SignalHandlerOptions

    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    yield
    rclpy.shutdown()


@pytest.fixture
def start(ros, tmp_path):
    """Starts a SitlRig, and ends it after the test. Each program's log is in the test's temporary folder."""
    from sitl_rig import SitlRig

    rigs = []

    def make(mode, **options):
        rigs.append(SitlRig(tmp_path, mode, **options))
        rigs[-1].start()
        return rigs[-1]

    yield make
    for rig in rigs:
        rig.close()


@pytest.fixture
def figures(request):
    """Notes a measurement, to be printed at the end."""
    return lambda name, value: _FIGURES.setdefault((request.node.name, name), []).append(float(value))


def pytest_terminal_summary(terminalreporter):
    for (test, name), values in _FIGURES.items():
        terminalreporter.write_line(f"{test}: {name}: {', '.join(f'{value:.2f}' for value in values)}")
