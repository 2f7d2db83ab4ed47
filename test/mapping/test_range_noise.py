"""Range noise must not narrow a passage, and taking it out must not hide what stands in one."""

import numpy as np
from small_worlds import begun, box, fly_until, world

from mighty_planner.mapping.queries import OCCUPIED, nearest
from mighty_planner.tracking import scan_pipeline


def mapped_distance_m(boxes):
    """From a hovering vehicle, after 30 scans with 2 cm of range noise."""
    flight = fly_until(begun(world((0, 0, 2), boxes=boxes), linger_s=9), 3.0)
    return nearest(flight.planner._grid.view(), OCCUPIED, (0.0, 0.0, 2.0), (0.0, 0.0, 2.0), 1.0, 0.0)[0]


def test_a_near_wall_is_mapped_much_nearer_to_its_face_than_the_nearest_return_and_never_behind_it(monkeypatch):
    def too_near_m():
        return [face_m - mapped_distance_m([box((face_m, -3, 0), (1, 3, 4))]) for face_m in np.linspace(0.5, 0.6, 4)]

    mapped_m = too_near_m()
    monkeypatch.setattr(scan_pipeline, "remove_range_noise", lambda returns: None)
    assert min(mapped_m) >= 0 and np.mean(mapped_m) < 0.7 * np.mean(too_near_m())


def test_a_door_handle_stays_in_the_map():
    wall, handle = box((0.6, -3, 0), (1, 3, 4)), box((0.54, -0.06, 1.99), (0.6, 0.06, 2.01))
    assert mapped_distance_m([wall, handle]) <= 0.555


def test_a_peg_is_mapped_less_than_the_least_margin_behind_its_tip():
    wall, peg = box((0.6, -3, 0), (1, 3, 4)), box((0.52, -0.005, 1.995), (0.6, 0.005, 2.005))
    assert mapped_distance_m([wall, peg]) <= 0.52 + 0.03
