"""What an unkind lidar adds and loses, against the statistics and the geometry that each error should have."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.transform import Rotation

from mighty_planner.config import Config
from mighty_planner.errors import InputError
from mighty_planner.sim.faults import ORDINARY, Fault, with_ordinary
from mighty_planner.sim.lidar import RAYS, Lidar
from mighty_planner.sim.world_file import world_from_dict

OPEN = world_from_dict(
    {
        "start": [0, 0, 50],
        "goals": [[1, 0, 50]],
        "limits": {"v_max": 3, "a_max": 5, "j_max": 15},
        "vehicle_radius": 0.25,
        "fence": [[-2, -2, 1], [2, 2, 60]],
        "time_limit": 10,
    }
)
LEVEL = Config().with_values({"lidar.pitch": 0})


def wall(x, y=(-90, 90)):
    return (x, y[0], 0, x + 0.05, y[1], 150, -np.inf, np.inf)


def scans(*faults, count=1, seed=0, **shapes):
    """From 50 m up, where the ground is out of range, and with no returns lost at random."""
    world = replace(OPEN, **{kind: np.array(rows, dtype=float) for kind, rows in shapes.items()})
    lidar = Lidar(world, LEVEL, seed, [Fault.parse(fault) for fault in ("loss=0", *faults)])
    return [lidar.scan(n * lidar.period_s, world.start[None], np.array([0.0, 0, 0, 1])) for n in range(count)]


def returns(*faults, **options):
    """Points (N, 3), ranges and intensities."""
    frames = scans(*faults, **options)
    points, intensities = np.vstack([s.points for s in frames]), np.hstack([s.intensities for s in frames])
    returned = points.any(axis=1)
    assert not intensities[~returned].any()
    return points[returned], np.linalg.norm(points[returned], axis=1), intensities[returned]


def test_a_lidar_without_faults_returns_nothing_from_empty_air():
    assert len(returns(count=20)[0]) == 0


def test_dust_has_its_share_of_the_rays_and_its_median_range():
    _, ranges_m, _ = returns("dust=1,3", count=10)
    assert len(ranges_m) == pytest.approx(2000, abs=150)
    assert stats.kstest(ranges_m, stats.lognorm(0.5, scale=3).cdf).pvalue > 0.01


def test_glare_is_spread_over_all_ranges():
    _, ranges_m, _ = returns("glare=1", count=10)
    assert len(ranges_m) == pytest.approx(2000, abs=150)
    assert stats.kstest(ranges_m, stats.uniform(0, 40).cdf).pvalue > 0.01


def test_false_returns_are_dim_and_never_behind_a_surface():
    points, _, intensities = returns("dust=2", "glare=2", boxes=[wall(3)])
    false = points[:, 0] < 2.85
    assert points[:, 0].max() < 3.1 and false.sum() > 400
    assert np.median(intensities[false]) < np.median(intensities[~false]) / 10


def test_a_covered_sector_has_no_false_returns_either():
    assert returns("dust=5", "covered=0,180")[0][:, 0].max() <= 0


@pytest.mark.parametrize(("gap_m", "strung"), [(1.0, True), (5.0, False)])
def test_trails_hang_between_an_edge_and_a_near_background(gap_m, strung):
    boxes = [wall(3, (-90, 0)), wall(3 + gap_m)]

    def between(*faults):
        points = returns(*faults, count=5, boxes=boxes)[0]
        return points[(points[:, 0] > 3.15) & (points[:, 0] < 2.85 + gap_m)]

    assert len(between()) == len(between("trails=0")) == 0
    trail = between("trails=1")
    assert (len(trail) > 100) if strung else (len(trail) == 0)
    if strung:
        assert np.degrees(np.abs(trail[:, 1] / trail[:, 0])).max() < 2.5 and np.ptp(trail[:, 0]) > 0.6
        assert len(between("trails=0.3")) == pytest.approx(0.3 * len(trail), rel=0.35)


def test_a_slanted_surface_leaves_no_trails():
    (clean,), (trailed,) = (scans(*faults, boxes=[wall(1)]) for faults in ((), ("trails=1",)))
    assert np.array_equal(clean.points, trailed.points)


def test_intensity_follows_lamberts_law():
    points, ranges_m, intensities = returns("reflectivity=0.8", boxes=[wall(5)])
    ratios = intensities / (points[:, 0] / ranges_m)
    for part in (ranges_m < 6, (ranges_m > 10) & (ranges_m < 20)):
        assert ratios[part].mean() == pytest.approx(150 * 0.8, rel=0.02)


@pytest.mark.parametrize("shapes", [{"cylinders": [(4, 0, 1, 150)]}, {"wires": [(4, 0, 0, 4, 0, 150, 1)]}])
def test_a_round_surface_is_dimmer_toward_its_edges(shapes):
    points, ranges_m, intensities = returns(count=5, **shapes)
    normals = (points - (4, 0, 0)) * (1, 1, 0)
    cosines = -(normals * points).sum(axis=1) / ranges_m / np.linalg.norm(normals, axis=1)
    brightest = 45 if "cylinders" in shapes else 15
    assert np.polyfit(cosines, intensities, 1) == pytest.approx([brightest, 0], abs=0.05 * brightest)


@pytest.mark.parametrize("reflectivity", [0.02, 0.1])
def test_range_falls_with_reflectivity_and_incidence(reflectivity):
    """The data sheet gives 40 m at 10%. On a wall 8 m away the cosine is 8 / r, so half return where r³ is this."""
    half_m = (40**2 * reflectivity / 0.1 * 8) ** (1 / 3)
    every, seen = (returns(*f, count=10, boxes=[wall(8)])[1] for f in ((), (f"reflectivity={reflectivity}",)))
    bins = half_m * np.array([0.6, 0.7, 0.98, 1.02, 1.3, 1.6])
    shares = np.histogram(seen, bins)[0] / np.histogram(every, bins)[0]
    assert shares[::2] == pytest.approx([1, 0.5, 0], abs=0.05)


def wire_hits(range_m, *faults):
    """Returns from near the middle of an upright wire 5 mm thick, and the number of rays that a thin ray would give."""
    points, ranges_m, intensities = returns(*faults, count=300, wires=[(range_m, 0, 0, range_m, 0, 150, 0.0025)])
    low = np.abs(points[:, 2] / ranges_m) < 0.1
    share_of_view = 0.2 / (np.sin(np.radians(52)) + np.sin(np.radians(7)))
    return intensities[low], 300 * RAYS * share_of_view * 0.005 / (2 * np.pi * range_m)


def test_a_wide_beam_meets_a_near_wire_more_often_but_with_the_same_energy():
    (thin, expected), (wide, _) = wire_hits(3), wire_hits(3, "beam=0.3")
    beam_m = 0.005 + np.radians(0.3) * 3
    assert len(thin) == pytest.approx(expected, rel=0.15)
    assert len(wide) == pytest.approx(expected * (beam_m + 0.005) / 0.005, rel=0.15)
    assert wide.sum() == pytest.approx(thin.sum(), rel=0.15)


def test_a_far_wire_is_too_faint_and_does_not_hide_what_is_behind_it():
    shapes = {"wires": [(20, 0, 0, 20, 0, 150, 0.0025)], "boxes": [wall(25)], "count": 30}
    thin, wide = (returns(*faults, **shapes)[0][:, 0] for faults in ((), ("beam=0.3",)))
    assert (thin < 21).sum() > 5 and (wide < 21).sum() == 0 and len(wide) == len(thin)


@pytest.mark.parametrize("seed", range(3))
def test_the_true_mount_is_off_by_the_angle(seed):
    points = returns("mount=3", seed=seed, boxes=[wall(4), (-90, 4, 0, 90, 5, 150, -np.inf, np.inf)])[0]
    points = points[np.abs(points).max(axis=1) < 10]
    ahead, left = points[(points[:, 0] > 3) & (points[:, 1] < 2)], points[(points[:, 1] > 3) & (points[:, 0] < 2)]
    normals = [np.linalg.lstsq(face, np.full(len(face), 4.0), rcond=None)[0] for face in (ahead, left)]
    assert np.degrees(Rotation.align_vectors(np.eye(3)[:2], normals)[0].magnitude()) == pytest.approx(3, abs=0.05)


def test_a_clock_error_moves_the_stamp_and_nothing_else():
    (true,), (late,) = (scans(*faults, boxes=[wall(4)]) for faults in ((), ("clock=-0.05",)))
    assert late.time_s == true.time_s - 0.05 and np.array_equal(late.points, true.points)


@pytest.mark.parametrize("rate", [5, 20, 100])
def test_at_any_frame_rate_a_second_has_the_same_rays(rate):
    frames = scans(f"rate={rate}", count=rate, boxes=[wall(4)])
    assert sum(len(scan.points) for scan in frames) == 200_000
    assert frames[-1].time_s + frames[-1].offsets_s[-1] == pytest.approx(1, abs=1e-4)
    usual = len(returns(boxes=[wall(4)])[0]) / RAYS
    assert [scan.points.any(axis=1).mean() for scan in frames] == pytest.approx([usual] * rate, abs=0.02)


def test_the_ordinary_false_returns_are_the_data_sheets():
    assert len(returns(*map(str, ORDINARY), count=200)[0]) / (200 * RAYS) == pytest.approx(1e-4, rel=0.15)
    assert len(returns(*map(str, ORDINARY), "dust=0", "glare=0", count=20)[0]) == 0


def test_only_the_quadrotor_has_ordinary_faults_and_clean_removes_them():
    given = (Fault.parse("clean"), Fault.parse("dust"))
    assert with_ordinary("ideal") == () and with_ordinary("quadrotor") == ORDINARY
    assert with_ordinary("quadrotor", given) == given


@pytest.mark.parametrize(
    ("text", "cause"),
    [("dust=1,0", "from 0.1 to 40"), ("dust=1,2,3", "2 value"), ("rate=200", "5 to 100"), ("mount@3", "no times")],
)
def test_a_bad_amount_is_refused_with_its_range(text, cause):
    with pytest.raises(InputError, match=cause):
        Fault.parse(text)
