"""PX4's SITL build and its DDS agent, started with the parameter files in config/."""

from __future__ import annotations

import os
import shlex
import shutil
from collections.abc import Mapping
from pathlib import Path

from mighty_planner.errors import InputError
from mighty_planner.sim.gazebo.elements import WORLD_NAME
from mighty_planner.sim.gazebo.gazebo_programs import PX4_BUILD, Program, transport_environment
from mighty_planner.sim.gazebo.sensors import VEHICLE_NAME
from mighty_planner.tools.io.px4_parameters import read_px4_parameters


def sitl_parameters(config_folder: Path, mode: str) -> dict[str, int | float]:
    """The file that a vehicle would be given in a mode, such as `gnss`, under the overlay for a simulator."""
    files = f"px4_{mode}.params", "px4_simulation.params"
    return {name: value for file in files for name, value in read_px4_parameters(config_folder / file).items()}


def px4(px4_folder: Path, work_folder: Path, parameters: Mapping[str, int | float], namespace: str = "") -> Program:
    """It attaches to the x500 that is already in the world. What it saves stays in `work_folder`."""
    build = px4_folder / PX4_BUILD
    if not (firmware := build / "bin/px4").is_file():
        raise InputError(f"{firmware} is missing; run 'make px4_sitl' in PX4-Autopilot, and name that folder")
    # PX4 finds this script on the PATH, and runs it after the airframe's defaults and before any module has started.
    hook = work_folder / "px4-rc.simulator"
    lines = [f"param set {name} {value}" for name, value in parameters.items()]
    work_folder.mkdir(parents=True, exist_ok=True)
    hook.write_text("\n".join([*lines, f". {shlex.quote(str(build / 'etc/init.d-posix' / hook.name))}\n"]))
    environment = {
        **transport_environment(),
        "PATH": f"{work_folder}{os.pathsep}{os.environ.get('PATH', '')}",
        "PX4_SYS_AUTOSTART": "4001",  # the x500
        "PX4_GZ_STANDALONE": "1",
        "PX4_GZ_WORLD": WORLD_NAME,
        "PX4_GZ_MODEL_NAME": VEHICLE_NAME,
    }
    if namespace.strip("/"):
        environment["PX4_UXRCE_DDS_NS"] = namespace.strip("/")
    return Program([str(firmware), "-d", "-w", str(work_folder), str(build / "etc")], environment)


def agent(command: str = "MicroXRCEAgent") -> Program:
    if not shutil.which(command):
        raise InputError(f"the command {command!r} was not found; install Micro-XRCE-DDS-Agent")
    return Program([command, "udp4", "-p", "8888"], {})
