import itertools
import os

import pytest
from skip_policy import missing_ros, skipped_module

# Workers would hear each other's /clock in one domain.
if worker := os.environ.get("PYTEST_XDIST_WORKER"):
    os.environ["ROS_DOMAIN_ID"] = str(int(os.environ.get("ROS_DOMAIN_ID", 0)) + int(worker.removeprefix("gw")))

_numbers = itertools.count()


def pytest_pycollect_makemodule(module_path, parent):
    return skipped_module(module_path, parent, missing_ros())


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
