import itertools
import os
from importlib.util import find_spec

import pytest

if not all(find_spec(name) for name in ("rclpy", "px4_msgs")):
    collect_ignore_glob = ["test_*.py"]  # `make test-ros` supplies both

# Workers would hear each other's /clock in one domain.
if worker := os.environ.get("PYTEST_XDIST_WORKER"):
    os.environ["ROS_DOMAIN_ID"] = str(int(os.environ.get("ROS_DOMAIN_ID", 0)) + int(worker.removeprefix("gw")))

_numbers = itertools.count()


@pytest.fixture(scope="session")
def ros():
    import rclpy
    from rclpy.signals import SignalHandlerOptions

    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    yield
    rclpy.shutdown()


@pytest.fixture
def start(ros, tmp_path):
    """Makes a Rig in a namespace of its own, and ends it after the test."""
    from rig import Rig

    rigs = []

    def make(namespace=None, **options):
        rigs.append(Rig(tmp_path, namespace or f"/vehicle_{next(_numbers)}", **options))
        return rigs[-1]

    yield make
    for rig in rigs:
        rig.close()
