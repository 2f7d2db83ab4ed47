import os

from skip_policy import SkipPolicy

# Before numpy loads: on small matrices its threads only spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_configure(config):
    config.pluginmanager.register(SkipPolicy())
