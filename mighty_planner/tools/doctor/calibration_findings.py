"""What the scans that the doctor heard show of the lidar's mount and clock."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mighty_planner.behaviors.sensing_warnings import calibration_advice, calibration_summary, is_conclusive
from mighty_planner.config import Config
from mighty_planner.errors import InputError
from mighty_planner.planner import Planner
from mighty_planner.ros.planning import Planning
from mighty_planner.tools.doctor.findings import OK, WARN, Finding
from mighty_planner.tools.io.scans import without_misses
from mighty_planner.types import Calibration, Odometry, Scan

_KEPT_S = 30.0
_MOVED_M = 0.5
_HOW = "give --seconds 30 and the lidar's own cloud, and carry the vehicle about near walls, turning and tilting it"


class _Entry(NamedTuple):
    heard_s: float
    message: Odometry | Scan
    frames: tuple[str, ...]


class Recording:
    """The last half minute of scans and odometry. They are mapped afterwards, since compiling would halt listening."""

    def __init__(self) -> None:
        self.entries: deque[_Entry] = deque()

    def add(self, message: Odometry | Scan, *frames: str, now_s: float) -> None:
        if isinstance(message, Scan):
            message = without_misses(message)
            message = replace(message, points=message.points.astype(np.float32), intensities=None)
        self.entries.append(_Entry(now_s, message, frames))
        while abs(now_s - self.entries[0].heard_s) > _KEPT_S:
            self.entries.popleft()


def calibration_findings(recording: Recording, config: Config) -> Iterator[Finding]:
    places = [entry.message.position for entry in recording.entries if isinstance(entry.message, Odometry)]
    if not 0 < len(places) < len(recording.entries):
        return  # other findings say what is missing
    found = _estimate(recording, config) if np.ptp(places, axis=0).max() > _MOVED_M else Planner(config).calibration
    if advice := calibration_advice(found):
        yield from (Finding(WARN, text) for text in advice.values())
    elif is_conclusive(found):
        yield Finding(OK, calibration_summary(found))
    else:
        yield Finding(WARN, calibration_summary(found), _HOW)


def _estimate(recording: Recording, config: Config) -> Calibration:
    planning = Planning(config, Planner(config.with_values({"movers.track": False})), shadow=True)
    planning.frames_a_scan = len(recording.entries)  # none is dropped
    for heard_s, message, frames in recording.entries:
        with suppress(InputError):  # the listener has reported what is refused
            if isinstance(message, Scan):
                planning.on_scan(message, frames[0], heard_s)
            else:
                planning.on_odometry(message, frames[0], frames[1], heard_s)
            planning.map_scans(heard_s)
    return planning.planner.calibration
