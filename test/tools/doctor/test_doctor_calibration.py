import re

import pytest
from small_worlds import box, flown, world

from mighty_planner import Planner
from mighty_planner.sim.vehicles import config_for
from mighty_planner.tools.doctor.calibration_findings import Recording, calibration_findings

WALLS = [box((-4, y, 0), (10, y + 0.2, 4)) for y in (-5.2, 5)] + [box((x, -5, 0), (x + 0.2, 5, 4)) for x in (-4.2, 10)]
TOUR = world((6, 2, 2), (5, -3, 1.5), (0, 0, 2), speed=3, fence=((-4, -5, 0.6), (10, 5, 3)), boxes=WALLS)
CONFIG = config_for(TOUR, "quadrotor").with_values({"odometry.source": "dlio"})


def said_of(place, faults):
    recording = Recording()

    class Heard(Planner):
        def add_odometry(self, odometry):
            self.heard_s = odometry.time_s
            recording.add(odometry, "odom", "base_link", now_s=self.heard_s)
            super().add_odometry(odometry)

        def add_scan(self, scan):
            recording.add(scan, "livox_frame", now_s=self.heard_s)
            super().add_scan(scan)

    flown(place, vehicle="quadrotor", faults=faults, planner=Heard(CONFIG), linger_s=1)
    return "\n".join(map(str, calibration_findings(recording, CONFIG)))


def test_it_gives_the_values_to_set():
    said = said_of(TOUR, ["mount=3", "clock=0.04"])
    assert float(re.search(r"mount is ([\d.]+)° off; set lidar.roll", said)[1]) == pytest.approx(3, abs=0.5)
    assert float(re.search(r"lidar.time_offset (-[\d.]+)", said)[1]) == pytest.approx(-0.04, abs=0.008)


def test_it_passes_a_sound_lidar():
    said = said_of(TOUR, ["clean"])
    assert "mount differs from the settings by 0." in said and "WARN" not in said.upper()


def test_it_asks_for_motion():
    assert "carry the vehicle about" in said_of(world((0, 0, 2), boxes=WALLS), ["mount=3"])
