"""Finds Gazebo, and gives the command that starts it."""

from __future__ import annotations

import contextlib
import os
import subprocess
from pathlib import Path
from typing import NamedTuple

from mighty_planner.errors import InputError
from mighty_planner.sim.gazebo.elements import FORTRESS, HARMONIC, STEP_S, Release
from mighty_planner.sim.gazebo.export import release_for

PX4_BUILD = "build/px4_sitl_default"
_PACKAGES = {FORTRESS: "ros-humble-ros-gz", HARMONIC: "ros-humble-ros-gzharmonic"}


class Program(NamedTuple):
    command: list[str]
    environment: dict[str, str]  # added to the launcher's own


def transport_environment() -> dict[str, str]:
    """Keeps Gazebo's topics on this machine, unless the user has chosen an address."""
    return {name: os.environ.get(name, "127.0.0.1") for name in ("IGN_IP", "GZ_IP")}


def is_installed(release: Release) -> bool:
    """The command alone proves nothing: `ign` also comes with sdformat, and `gz` with every other Gazebo."""
    *simulator, _, major_version = release.command
    try:
        answer = subprocess.run([*simulator, "--versions"], capture_output=True, text=True, timeout=60)
    except (OSError, subprocess.TimeoutExpired):
        return False
    return any(line.startswith(f"{major_version}.") for line in answer.stdout.splitlines())


def installed_release(name: str, px4: bool) -> Release:
    """The release of that name, or for `auto` the one that is installed. Of both it takes Humble's own, Fortress."""
    candidates = [release_for(name, px4)] if name != "auto" else [HARMONIC] if px4 else [FORTRESS, HARMONIC]
    for release in candidates:
        if is_installed(release):
            return release
    names = " or ".join(release.name.title() for release in candidates)
    raise InputError(f"Gazebo {names} was not found; install {' or '.join(_PACKAGES[r] for r in candidates)}")


def gazebo(
    sdf_file: Path, gui: bool, render_engine: str, speed: str, px4_folder: Path | None, release: Release | None = None
) -> Program:
    """`px4_folder` is the checkout to take the x500 from. The release is by default that of a plain export."""
    release, environment = release or release_for(None, bool(px4_folder)), transport_environment()
    if render_engine not in ("ogre", "ogre2"):
        raise InputError(f"render_engine must be ogre or ogre2, not {render_engine!r}")
    command = [*release.command, "-r", "-z", _steps_a_second(speed), "--render-engine", render_engine, str(sdf_file)]
    if not gui:
        command += ["-s"] if os.environ.get("DISPLAY") else ["-s", "--headless-rendering"]
    if px4_folder:
        environment |= _extended("GZ_SIM_RESOURCE_PATH", px4_folder / "Tools/simulation/gz/models")
        environment |= _extended(
            "GZ_SIM_SYSTEM_PLUGIN_PATH", px4_folder / PX4_BUILD / "src/modules/simulation/gz_plugins"
        )
    return Program(command, environment)


def _steps_a_second(speed: str) -> str:
    with contextlib.suppress(ValueError):
        if 0.01 <= float(speed) <= 10:
            return f"{float(speed) / STEP_S:g}"
    raise InputError(f"speed must be from 0.01 to 10, not {speed!r}")


def _extended(variable: str, folder: Path) -> dict[str, str]:
    return {variable: os.pathsep.join(filter(None, [str(folder), os.environ.get(variable)]))}
