"""For `pip install`, which gives the library and the `mighty` command. colcon builds from CMakeLists.txt."""

from setuptools import setup

setup()
