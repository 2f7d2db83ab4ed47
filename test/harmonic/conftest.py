import functools

from skip_policy import missing_ros, skipped_module


@functools.cache
def missing_gazebo():
    from mighty_planner.sim.gazebo.elements import HARMONIC
    from mighty_planner.sim.gazebo.gazebo_programs import is_installed

    return (
        not is_installed(HARMONIC)
        and "Gazebo Harmonic was not found; put its gz on the PATH, or let .ci/run install it"
    )


def pytest_pycollect_makemodule(module_path, parent):
    return skipped_module(module_path, parent, missing_gazebo() or missing_ros())
