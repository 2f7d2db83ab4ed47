from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from mighty_planner.config import Config
from mighty_planner.errors import InputError
from mighty_planner.tools.io.bag_writer import EPOCH_S, record_bag
from mighty_planner.trajectory.commit import Commit
from mighty_planner.types import MovingObstacle, Odometry, Scan, Waypoint

rosbag2 = pytest.importorskip("rosbags.rosbag2")

POINTS = np.arange(12.0).reshape(4, 3)
TOPICS = {"/cloud", "/odom", "/tf", "/tf_static", "/waypoints", "/mission", "/obstacles", "/planned_path"}
TOPICS |= {"/trajectory", "/margin"}


def record(path, fail=False):
    with record_bag(path, Config()) as bag:
        bag.set_goals(-0.5, [Waypoint(POINTS[1])])
        bag.set_goals(0.0, [Waypoint(POINTS[1], POINTS[2])])
        bag.add_odometry(0.0, Odometry(0.0, POINTS[0], np.array([0, 0, 0, 1]), POINTS[3]))
        bag.add_scan(0.12, Scan(0.0, POINTS, True, np.arange(4) / 40))
        bag.set_obstacles(0.2, [MovingObstacle(7, np.arange(4.0), POINTS, 0.4)])
        bag.add_commit(0.2, replace(Commit.hover(1, 0.25, POINTS[0], 0.0), margin_m=0.12))
        if fail:
            raise KeyboardInterrupt


def test_foxgloves_library_decodes_every_message_from_the_files_own_schemas(tmp_path):
    reader, decoder = map(pytest.importorskip, ("mcap.reader", "mcap_ros2.decoder"))
    record(tmp_path / "flight.mcap")
    with (tmp_path / "flight.mcap").open("rb") as file:
        bag = reader.make_reader(file, validate_crcs=True, decoder_factories=[decoder.DecoderFactory()])
        messages = {channel.topic: content for _, channel, _, content in bag.iter_decoded_messages()}
        assert bag.get_summary().chunk_indexes and set(messages) == TOPICS | {"/mighty_parameters"}
    assert messages["/odom"].header.stamp.sec == EPOCH_S and messages["/odom"].twist.twist.linear.z == 11
    assert np.array_equal(np.frombuffer(messages["/cloud"].data, [("f0", "<f4", 3), ("rest", "V14")])["f0"], POINTS)
    assert np.allclose(messages["/obstacles"].obstacles[0].times, np.arange(4) - 0.2)
    commit, margin = messages["/trajectory"], messages["/margin"]
    assert (commit.id, commit.start_time, list(commit.knots[:3])) == (1, EPOCH_S + 0.25, [0, 1, 2]) and commit.handover
    assert (margin.handover, margin.trajectory_id, margin.margin) == (commit.handover, 1, 0.12)
    turn = messages["/tf_static"].transforms[0].transform.rotation
    assert Rotation.from_quat([turn.x, turn.y, turn.z, turn.w]).apply([1, 0, 0])[2] == pytest.approx(-np.sin(0.3))


@pytest.mark.parametrize("name", ["a.mcap", "a.db3", "a"])
def test_a_recording_is_whole_or_absent_and_replaces_its_own_kind(tmp_path, name):
    with pytest.raises(KeyboardInterrupt):
        record(tmp_path / name, fail=True)
    assert not list(tmp_path.iterdir())
    for _ in range(2):
        record(tmp_path / name)
    with rosbag2.Reader(tmp_path / name) as bag:
        assert set(bag.topics) >= TOPICS and bag.message_count == 11
    assert [path.name for path in tmp_path.iterdir()] == [name]


@pytest.mark.parametrize("name", ["field.mcap", "."])
def test_another_recording_is_never_replaced(tmp_path, name):
    (tmp_path / "field.mcap").write_text("a day in the field")
    with pytest.raises(InputError, match="choose another name"):
        record(tmp_path / name)
    assert (tmp_path / "field.mcap").read_text() == "a day in the field"
