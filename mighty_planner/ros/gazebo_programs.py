"""The programs that run beside our nodes: Gazebo, and for PX4 its SITL build and its DDS agent."""

from __future__ import annotations

import contextlib
import os
import shutil
from pathlib import Path
from typing import NamedTuple

from mighty_planner.errors import InputError
from mighty_planner.sim.sdf.elements import FORTRESS, HARMONIC, STEP_S, WORLD_NAME
from mighty_planner.sim.sdf.sensors import VEHICLE_NAME

_PX4_BUILD = "build/px4_sitl_default"


class Program(NamedTuple):
    command: list[str]
    environment: dict[str, str]  # added to the launcher's own


def transport_environment() -> dict[str, str]:
    """Keeps Gazebo's topics on this machine, unless the user has chosen an address."""
    return {name: os.environ.get(name, "127.0.0.1") for name in ("IGN_IP", "GZ_IP")}


def gazebo(sdf_file: Path, gui: bool, render_engine: str, speed: str, px4_folder: Path | None) -> Program:
    """Harmonic where there is a PX4 checkout to take the x500 from, and otherwise Fortress."""
    release, environment = HARMONIC if px4_folder else FORTRESS, transport_environment()
    _require(release.command[0], "ros-humble-ros-gzharmonic" if px4_folder else "ros-humble-ros-gz")
    if render_engine not in ("ogre", "ogre2"):
        raise InputError(f"render_engine must be ogre or ogre2, not {render_engine!r}")
    command = [*release.command, "-r", "-z", _steps_a_second(speed), "--render-engine", render_engine, str(sdf_file)]
    if not gui:
        command += ["-s"] if os.environ.get("DISPLAY") else ["-s", "--headless-rendering"]
    if px4_folder:
        environment |= _extended("GZ_SIM_RESOURCE_PATH", px4_folder / "Tools/simulation/gz/models")
        environment |= _extended(
            "GZ_SIM_SYSTEM_PLUGIN_PATH", px4_folder / _PX4_BUILD / "src/modules/simulation/gz_plugins"
        )
    return Program(command, environment)


def px4_and_agent(px4_folder: Path, namespace: str) -> list[Program]:
    """PX4 attaches to the vehicle that is already in the world, and keeps to Gazebo's clock."""
    firmware = px4_folder / _PX4_BUILD / "bin/px4"
    if not firmware.is_file():
        raise InputError(
            f"{firmware} is missing; run 'make px4_sitl' in PX4-Autopilot, and name that folder as px4_dir"
        )
    _require("MicroXRCEAgent", "Micro-XRCE-DDS-Agent")
    environment = {
        **transport_environment(),
        "PX4_SYS_AUTOSTART": "4001",  # the x500
        "PX4_GZ_STANDALONE": "1",
        "PX4_GZ_WORLD": WORLD_NAME,
        "PX4_GZ_MODEL_NAME": VEHICLE_NAME,
        "PX4_PARAM_UXRCE_DDS_SYNCT": "0",
    }
    if namespace.strip("/"):
        environment["PX4_UXRCE_DDS_NS"] = namespace.strip("/")
    return [Program([str(firmware), "-d"], environment), Program(["MicroXRCEAgent", "udp4", "-p", "8888"], {})]


def _steps_a_second(speed: str) -> str:
    with contextlib.suppress(ValueError):
        if 0.01 <= float(speed) <= 10:
            return f"{float(speed) / STEP_S:g}"
    raise InputError(f"speed must be from 0.01 to 10, not {speed!r}")


def _require(command: str, package: str) -> None:
    if not shutil.which(command):
        raise InputError(f"the command {command!r} was not found; install {package}")


def _extended(variable: str, folder: Path) -> dict[str, str]:
    return {variable: os.pathsep.join(filter(None, [str(folder), os.environ.get(variable)]))}
