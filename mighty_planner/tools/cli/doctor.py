"""Check before flight: listen for a few seconds, and say what is wrong and how to mend it."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Iterator
from importlib import import_module

from mighty_planner.config import Config
from mighty_planner.errors import InputError
from mighty_planner.tools.cli.options import add_config_options, config_from, finite_number
from mighty_planner.tools.doctor.findings import FAIL, OK, WARN, Finding

# In the order in which they depend on each other.
_MODULES = {
    "numpy": "run 'rosdep install --from-paths src --ignore-src'",
    "scipy.spatial": "it does not fit numpy {numpy}: 'pip uninstall numpy' goes back to Ubuntu's own",
    "numba": "it may not fit numpy {numpy}: 'pip uninstall numpy' goes back to Ubuntu's own, or 'pip install -U numba'",
    "rclpy": "source /opt/ros/humble/setup.bash",
    "mighty_planner.msg": "build with colcon, and source install/setup.bash",
    "px4_msgs.msg": "clone the branch of PX4/px4_msgs that is your firmware's release into the workspace, and build it",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seconds", type=finite_number, default=5.0, help="how long to listen (default 5)")
    parser.add_argument("--namespace", default="", help="the nodes' namespace")
    parser.add_argument("--cloud", default="livox/lidar", help="the lidar's topic (default livox/lidar)")
    parser.add_argument("--odom", help="the odometry's topic (default: the usual one of odometry.source)")
    parser.add_argument("--imu", default="livox/imu", help="the lidar's IMU, for FAST-LIO (default livox/imu)")
    parser.add_argument("--use-sim-time", action="store_true", help="compare stamps with /clock")
    add_config_options(parser)


def run(args: argparse.Namespace) -> int:
    config = config_from(args, Config())
    if not 1 <= args.seconds <= 120:
        raise InputError(f"--seconds must be from 1 to 120, not {args.seconds:g}")
    findings = list(_installation())
    if findings[-1].level != FAIL:
        from mighty_planner.tools.doctor.examination import examine

        findings.append(_kernels(config))
        findings += examine(config, args.seconds, args.namespace, args.cloud, args.odom, args.imu, args.use_sim_time)
    for finding in findings:
        print(finding)
    failures = sum(finding.level == FAIL for finding in findings)
    print(f"{failures} to mend before flight" if failures else "Nothing found that forbids a flight")
    return int(bool(failures))


def _kernels(config: Config) -> Finding:
    from mighty_planner.tools.compiling.ahead import are_cached
    from mighty_planner.tools.compiling.inventory import NO_CACHE, cache_folder
    from mighty_planner.tools.warm_up import rehearsals

    if cache_folder() is None:
        return Finding(WARN, *NO_CACHE)
    if are_cached(rehearsals(config)):
        return Finding(OK, "the kernels are compiled")
    return Finding(WARN, "the planner must compile before it starts", "run 'mighty compile' with the same --config")


def _installation() -> Iterator[Finding]:
    """Ends at the first module that does not load."""
    versions: dict[str, str] = {}
    for name, remedy in _MODULES.items():
        try:
            import_module(name)
        except Exception as error:  # beside the wrong numpy, numba raises SystemError or AttributeError
            missing = isinstance(error, ModuleNotFoundError) and "{numpy}" in remedy
            cause = " ".join(f"{type(error).__name__}: {error}".split())[:200]
            yield Finding(
                FAIL, f"{name} does not load ({cause})", (_MODULES["numpy"] if missing else remedy).format(**versions)
            )
            return
        package = name.partition(".")[0]
        versions[package] = getattr(sys.modules[package], "__version__", "")
    yield Finding(OK, ", ".join(f"{package} {version}" for package, version in versions.items() if version))
