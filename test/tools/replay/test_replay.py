"""Foreign bags: a vehicle turned 90° drifts toward a pillar in a round hall. The rays are cast here, in numpy."""

import json
import struct
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from scipy.interpolate import BPoly
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from mighty_planner.tools.cli.main import main
from mighty_planner.tools.io import ros_types
from mighty_planner.tools.io.bag_reader import open_bag
from mighty_planner.tools.io.livox import encode_custom
from mighty_planner.tools.io.pointcloud2 import DLIO_LAYOUT, LIVOX_LAYOUT, encode_cloud
from mighty_planner.tools.io.ros_types import header, message, typestore
from mighty_planner.tools.replay.feed import ClockJump, Feed, Goals
from mighty_planner.tools.replay.messages import is_cloud, scan_of
from mighty_planner.tools.replay.run import Replay
from mighty_planner.tools.replay.setup import Request, set_up
from mighty_planner.tools.replay.survey import Survey
from mighty_planner.types import Odometry, Scan

rosbag1, rosbag2, _ = map(pytest.importorskip, ("rosbags.rosbag1", "rosbags.rosbag2", "plotly"))

ROOT = Path(__file__).parents[3]
OUSTER = ROOT.parent / "shared" / "clouds" / "ouster_os1_ros1.mcap"
START_S = 1_700_000_000.0
PILLAR, PILLAR_RADIUS, HALL_RADIUS = np.array([2.7, 0.0]), 0.6, 14.0
GOAL = ["--goal", "9", "0", "1.5"]
TURN = Rotation.from_euler("z", np.pi / 2)
VELOCITY = np.array([0.5, 0.0, 0.0])
ODOM, CLOUD = "/uav1/dlio/odom_node/odom", "/livox/lidar"


def position(time):
    return np.array([0, 0, 1.5]) + np.multiply.outer(time, VELOCITY)


def cast(time, mount, count):
    """Points in the lidar's frame and in the world's, and their times."""
    random, offsets = np.random.default_rng(round(100 * time)), np.linspace(0, 0.099, count)
    around, up = random.uniform(-np.pi, np.pi, count), np.radians(random.uniform(-7, 52, count))
    rays = np.column_stack([np.cos(around) * np.cos(up), np.sin(around) * np.cos(up), np.sin(up)])
    origins, world = position(time + offsets), (TURN * mount).apply(rays)
    with np.errstate(all="ignore"):
        ranges = [(height - origins[:, 2]) / world[:, 2] for height in (0, 6)]
        for centre, radius, side in [(PILLAR, PILLAR_RADIUS, -1), (0, HALL_RADIUS, 1)]:
            offset, flat = origins[:, :2] - centre, world[:, :2]
            a, b, c = (flat**2).sum(1), (offset * flat).sum(1), (offset**2).sum(1) - radius**2
            ranges.append((side * np.sqrt(b * b - a * c) - b) / a)
        nearest = np.where(np.array(ranges) > 0, ranges, np.inf).min(axis=0)[:, None]
    return rays * nearest * (random.random((count, 1)) > 0.2), origins + world * nearest, offsets


def pose(point, turn=TURN):
    return message("Pose", message("Point", *map(float, point)), message("Quaternion", *turn.as_quat()))


def odometry(time, twist=VELOCITY, shift=0, stamp=None):
    twist = message("Twist", message("Vector3", *twist), message("Vector3", 0.0, 0.0, 0.0))
    state = message("PoseWithCovariance", pose(position(time) + shift), np.zeros(36))
    stamp = header(START_S + time if stamp is None else stamp, "uav1/odom")
    return message(ros_types.ODOMETRY, stamp, "base_link", state, message("TwistWithCovariance", twist, np.zeros(36)))


def cloud(scan, frame, layout=LIVOX_LAYOUT):
    arguments = encode_cloud(scan, layout, partial(message, "sensor_msgs/msg/PointField"))
    arguments["data"] = np.frombuffer(arguments["data"], np.uint8)
    return message(ros_types.CLOUD, header(scan.time_s, frame), **arguments)


def transform(parent, child, turn, shift=(0.0, 0.0, 0.0)):
    link = message("Transform", message("Vector3", *shift), message("Quaternion", *turn.as_quat()))
    return message(ros_types.TRANSFORMS, [message("TransformStamped", header(0, parent), child, link)])


def flight(seconds=1.0, kind="livox", pitch=0.0, count=12_000, clock=0.0, **odometry_options):
    """Entries of (time, topic, message)."""
    entries = [(n / 50, ODOM, odometry(n / 50, **odometry_options)) for n in range(round(50 * seconds) + 1)]
    for time in np.arange(round(10 * seconds)) / 10:
        local, world, offsets = cast(time, Rotation.from_euler("y", pitch), count)
        scan = Scan(START_S + time + clock, world if kind == "world" else local, True, offsets)
        content = cloud(scan, "uav1/odom", DLIO_LAYOUT) if kind == "world" else cloud(scan, "livox_frame")
        entries.append((time + 0.101, CLOUD, encode_custom(scan, "livox_frame") if kind == "custom" else content))
    return sorted(entries, key=lambda entry: entry[0])


def written(path, entries, storage="SQLITE3"):
    with rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin[storage]) as writer:
        connections = {}
        for time, topic, content in entries:
            kind = getattr(content, "__msgtype__", "livox_ros_driver2/msg/CustomMsg")
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, msgdef="", rihs01="none")
            data = content if isinstance(content, bytes) else typestore().serialize_cdr(content, kind)
            writer.write(connections[topic], round(START_S) * 10**9 + round(time * 1e9), data)
    return path


def replayed(bag, out, *options):
    """The status, the summary, and the results that hold a plan."""
    status = main(["replay", str(bag), "--out", str(out), *options])
    results = [json.loads(line) for line in (out / "trajectories.jsonl").read_text().splitlines()]
    return status, json.loads((out / "summary.json").read_text()), [plan for plan in results if "knots" in plan]


def fed(path, entries, **request):
    """The set-up, the planner's inputs and the notes, with no planner."""
    with open_bag(written(path, entries)) as bag:
        setup = set_up(Survey(bag.as_stored()), Request(**{"goals": [[9, 0, 1.5]]} | request))
        feed = Feed(setup)
        inputs = [given for record in bag.as_stored(setup.topics) for given in feed.inputs(record)] + [*feed.rest()]
    return setup, inputs, " ".join(setup.notes + feed.notes())


def only(kind, inputs):
    return [given for given in inputs if isinstance(given, kind)]


def path_of(plan):
    times = np.append(0, np.cumsum(plan["durations"]))
    curve = BPoly.from_derivatives(times, [np.array([knot[key] for key in "pva"]) for knot in plan["knots"]])
    return curve(np.linspace(0, times[-1], 200))


def assert_plans_go_round_the_pillar(plans, shift=0):
    paths = np.array([path_of(plan) - shift for plan in plans])
    starts = position(np.array([plan["time"] for plan in plans]) - START_S)
    assert np.abs(paths[:, 0] - starts).max() < 0.1
    assert np.linalg.norm(paths[..., :2] - PILLAR, axis=2).min() > PILLAR_RADIUS + 0.25 and paths[..., 2].min() > 0.25
    # Only the pillar, put in its true place, gives a reason to leave the straight line.
    ahead, aside, _ = np.abs(paths[:, -1] - paths[:, 0]).max(axis=0)
    assert ahead > 0.5 and aside > 0.4


@pytest.mark.parametrize("kind", ["livox", "custom", "world"])
def test_a_dlio_bag_replays_with_no_option_but_the_goal(tmp_path, kind):
    status, summary, plans = replayed(written(tmp_path / "bag", flight(2.0, kind)), tmp_path / "out", *GOAL)
    assert status == 0 and summary["replans"] >= 35 and summary["replan_ms"]["p99"] > 0 < summary["scan_ms"]["median"]
    assert_plans_go_round_the_pillar(plans)
    assert (tmp_path / "out" / "report.html").exists()


def test_survey_coordinates_and_a_bag_stored_topic_by_topic(tmp_path):
    shift = np.array([612_345.0, 5_432_100.0, 0.0])
    bag = written(tmp_path / "bag", sorted(flight(2.0, shift=shift), key=lambda entry: entry[1]), "MCAP")
    plans = replayed(bag, tmp_path / "out", "--goal", *map(str, shift + [9, 0, 1.5]))[2]
    assert_plans_go_round_the_pillar(plans, shift)


def test_a_plan_that_cannot_stop_in_time_is_reported_as_an_error(tmp_path):
    weak = ["--set", "limits.j_max=0.1", "--set", "limits.a_max=0.1", "--set", "vehicle.radius=0.6"]
    _, summary, plans = replayed(written(tmp_path / "bag", flight(2.0)), tmp_path / "out", *GOAL, *weak)
    # At 0.5 m/s it needs 1.5 m to stop, and the gap to the pillar is less from the first scan on.
    assert summary["blocked_plans"] == summary["replans"] > 0 and not plans


def test_a_ros1_bag_with_a_tilted_mount(tmp_path):
    mount = (0, "/tf_static", transform("/base_link", "/livox_frame", Rotation.from_euler("y", 0.35)))
    with rosbag1.Writer(tmp_path / "old.bag") as writer:
        connections = {}
        for time, topic, content in [mount, *flight(2.0, pitch=0.35)]:
            kind = content.__msgtype__
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=typestore(ros1=True))
            data = typestore().cdr_to_ros1(typestore().serialize_cdr(content, kind), kind)
            writer.write(connections[topic], round((START_S + time) * 1e9), data)
    _, summary, plans = replayed(tmp_path / "old.bag", tmp_path / "out", *GOAL)
    assert not summary["warnings"]
    assert_plans_go_round_the_pillar(plans)


def test_a_cut_off_bag_replays_with_a_warning(tmp_path, capsys):
    part = written(tmp_path / "bag", flight(2.0)) / "bag.db3"
    part.write_bytes(part.read_bytes()[: part.stat().st_size * 2 // 3])
    status, summary, _ = replayed(part, tmp_path / "out", *GOAL)
    assert status == 0 and summary["scans"] >= 12 and "cut off" in capsys.readouterr().err


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
def test_a_bag_ten_times_as_long_needs_no_more_memory(tmp_path, storage):
    """The vehicle hovers and the scan repeats, so that the length differs and the map does not."""
    peaks, points = [], cast(0.0, Rotation.identity(), 8000)[0]
    for scans in (3, 12, 120):  # the first warms up
        times = np.arange(scans) / 10
        entries = [(time, ODOM, odometry(time, np.zeros(3), -time * VELOCITY)) for time in times]
        entries += [(time + 0.01, CLOUD, cloud(Scan(START_S + time, points), "livox_frame")) for time in times]
        path = written(tmp_path / str(scans), sorted(entries, key=lambda entry: entry[0]), storage.upper())
        with open_bag(path) as bag:
            tracemalloc.start()
            setup = set_up(Survey(bag.as_stored()), Request([[0, 6, 1.5]]))
            Replay(setup, lambda result: None).run(bag.as_stored(setup.topics))
            peaks.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()
    assert peaks[2] - peaks[1] < 4e6  # the longer bag holds 22 MB more of clouds


@pytest.mark.parametrize(
    "links, values, pitch, noted",
    [
        ([], {}, 0.0, True),
        ([("base_link", "plate", 0.3), ("plate", "livox_frame", 0.2)], {}, 0.5, False),
        ([("livox_frame", "base_link", -0.4)], {}, 0.4, False),
        ([("uav1/odom", "base_link", 1.0), ("base_link", "lidar", 0.25)], {}, 0.25, False),
        ([("base_link", "livox_frame", 0.2)], {"lidar.pitch": 0.1}, 0.1, False),
    ],
    ids=["none", "chain", "inverse", "dlio", "user"],
)
def test_the_mount_comes_from_the_user_or_the_bag_and_never_from_the_default(tmp_path, links, values, pitch, noted):
    static = [(0, "/tf_static", transform(a, b, Rotation.from_euler("y", angle))) for a, b, angle in links]
    setup, _, notes = fed(tmp_path / "bag", static + flight(0.2, count=200), values=values)
    assert setup.config.lidar.pitch == pytest.approx(pitch) and ("lidar's own pose" in notes) == noted


@pytest.mark.parametrize("twist", [VELOCITY, TURN.inv().apply(VELOCITY), np.zeros(3)], ids=["world", "body", "none"])
def test_the_twists_frame_is_found_from_the_positions(tmp_path, twist):
    inputs = fed(tmp_path / "bag", flight(count=200, twist=twist))[1]
    assert np.allclose(only(Odometry, inputs)[-1].velocity, VELOCITY, atol=0.02)


def test_goals_come_from_the_bag_in_any_linked_frame(tmp_path):
    def goal(time, frame, point):
        return time, "/uav1/goal_pose", message(ros_types.POSE, header(0, frame), pose(point))

    link = (0, "/tf", transform("map", "uav1/odom", TURN, (100.0, 0.0, 0.0)))
    goals = [goal(-1, "uav1/odom", [4, 5, 0]), goal(0.11, "map", [100, 70, 2]), goal(0.13, "moon", [1, 1, 1])]
    entries = sorted([link, *goals, *flight(0.2, count=200)], key=lambda entry: entry[0])
    setup, inputs, notes = fed(tmp_path / "bag", entries, goals=())
    assert np.allclose([given.waypoints[0].position for given in only(Goals, inputs)], [[4, 5, 1.5], [70, 0, 2]])
    assert "'moon' and the odometry in 'uav1/odom'" in notes and setup.config.fence.max[0] > 70


def test_clouds_on_another_clock_and_malformed_ones(tmp_path):
    entries = flight(0.5, "custom", count=200, clock=-86_400.0) + [(0.7, CLOUD, b"\0\1\0\0" + struct.pack("<I", 5))]
    _, inputs, notes = fed(tmp_path / "bag", entries)
    assert np.allclose([scan.time_s for scan in only(Scan, inputs)], np.arange(5) / 10, atol=0.005)
    assert "timed by their arrival: 5" in notes and "dropped: 1" in notes


def test_stamps_that_are_zero_or_jump_back(tmp_path):
    again = [(time + 3, topic, content) for time, topic, content in flight(0.2, count=200)]
    inputs = fed(tmp_path / "bag", [(-1, ODOM, odometry(-50, stamp=0)), *flight(2.0, count=200), *again])[1]
    states = only(Odometry, inputs)
    assert len(only(ClockJump, inputs)) == 1 and (np.diff([state.time_s for state in states]) > 0).all()
    assert states[0].position[0] == 0 and len(only(Scan, inputs)) == 22


def renamed(entries, old, new):
    return [(time, new, content) for time, topic, content in entries if topic == old]


def test_the_lidars_own_topic_is_found_among_dlios(tmp_path):
    world = flight(0.2, "world", count=200)
    extra = [renamed(world, CLOUD, f"/dlio/odom_node/pointcloud/{name}") for name in ("deskewed", "keyframe")]
    assert fed(tmp_path / "all", flight(0.2, count=200) + extra[0] + extra[1])[0].cloud.name == CLOUD
    assert "deskewed" in fed(tmp_path / "some", renamed(world, ODOM, ODOM) + extra[0] + extra[1])[0].cloud.name


@pytest.mark.parametrize(
    "change, options, cause",
    [
        (lambda entries: renamed(entries, CLOUD, CLOUD), GOAL, "--fixed-pose"),
        (lambda entries: renamed(entries, ODOM, ODOM), GOAL, "no PointCloud2"),
        (lambda entries: entries + renamed(entries, CLOUD, "/rear"), GOAL, "--cloud; the candidates are /livox/lidar"),
        (lambda entries: entries + renamed(entries, ODOM, "/uav2/odom"), GOAL, "/uav2/odom (11 x Odometry)"),
        (lambda entries: entries, [*GOAL, "--cloud", "/typo"], "the candidates are /livox/lidar"),
        (lambda entries: entries, [], "--goal X Y Z"),
    ],
)
def test_a_bag_that_cannot_be_replayed_gets_one_line(tmp_path, capsys, change, options, cause):
    bag = written(tmp_path / "bag", change(flight(0.2, count=200)))
    assert main(["replay", str(bag), "--out", str(tmp_path / "out"), *options]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line and not (tmp_path / "out").exists()


def test_one_scan_from_a_fixed_pose_gives_a_plan(tmp_path):
    bag = written(tmp_path / "bag", renamed(flight(0.1, count=20_000), CLOUD, CLOUD))
    status, summary, plans = replayed(bag, tmp_path / "out", "--goal", "0", "9", "1.5", "--fixed-pose", "0", "0", "1.5")
    assert status == 0 and summary["scans"] == 1 and path_of(plans[-1])[-1, 1] > 0.5


@pytest.mark.skipif(not OUSTER.exists(), reason="../shared/clouds is absent")
def test_the_real_ouster_recording_replays_from_a_fixed_pose(tmp_path):
    status, summary, plans = replayed(OUSTER, tmp_path, "--goal", "5", "0", "0", "--fixed-pose")
    assert status == 0 and "made up" in summary["warnings"][0] and summary["scans"] == 2
    with open_bag(OUSTER) as bag:
        points = np.vstack([scan_of(record)[0].points for record in bag.as_stored() if is_cloud(record.topic)])
    assert cKDTree(points[points.any(axis=1)]).query(np.vstack([path_of(plan) for plan in plans]))[0].min() > 0.25


def test_our_definitions_agree_with_the_message_files():
    for name, definition in ros_types.DEFINITIONS.items():
        if name.startswith("mighty_planner"):
            lines = (ROOT / "msg" / f"{name.rpartition('/')[2]}.msg").read_text().splitlines()
            assert [word for line in lines for word in line.partition("#")[0].split()] == definition.split()
