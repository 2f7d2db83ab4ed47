"""Bags are written by rosbags, which shares no code with the readers, and by the mcap library."""

import shutil
import sqlite3
from pathlib import Path

import numpy as np
import pytest

from mighty_planner.errors import InputError
from mighty_planner.tools.io.bag_reader import open_bag
from mighty_planner.tools.io.pointcloud2 import decode_cloud
from mighty_planner.tools.io.ros_types import CLOUD, TEXT, typestore

rosbag1, rosbag2 = map(pytest.importorskip, ("rosbags.rosbag1", "rosbags.rosbag2"))

CLOUDS = Path(__file__).parents[4] / "shared" / "clouds"
RANDOM = np.random.default_rng(0)
MESSAGES = [
    ("/small", 10**18 + n, b"\0\1\0\0" + RANDOM.bytes(n))
    if n % 3
    else ("/large", 10**18 + n, b"\0\1\0\0" + RANDOM.bytes(45_000 + 37 * n))
    for n in range(240)
]
ROS2 = ["sqlite3", "sqlite3 file", "sqlite3 message", "mcap", "mcap file", "mcap message", "mcap storage"]
KINDS = [*ROS2, "ros1", "ros1 bz2", "ros1 lz4", "library cdr lz4", "library ros1 zstd"]


def write(kind, path, messages=MESSAGES):
    """Returns the file that holds the messages."""
    container, *options = kind.split()
    if container == "library":
        return write_with_mcap(path, messages, *options)
    if container == "ros1":
        writer = rosbag1.Writer(path)
        if options:
            writer.set_compression(writer.CompressionFormat[options[0].upper()])
    else:
        writer = rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin[container.upper()])
        if options:
            writer.set_compression(rosbag2.CompressionMode[options[0].upper()], rosbag2.CompressionFormat.ZSTD)
    with writer:
        store = typestore(container == "ros1")
        connections = {name: writer.add_connection(name, TEXT, typestore=store) for name in ("/small", "/large")}
        for name, time, data in messages:
            writer.write(connections[name], time, data)
    return next(path.glob(f"{path.name}.*")) if path.is_dir() else path


def write_with_mcap(path, messages, encoding, compression):
    library = pytest.importorskip("mcap.writer")
    with path.open("wb") as file:
        writer = library.Writer(file, compression=library.CompressionType[compression.upper()])
        writer.start()
        schema = writer.register_schema("std_msgs/String", "ros1msg", b"string data")
        channels = {name: writer.register_channel(name, encoding, schema) for name in ("/small", "/large")}
        for name, time, data in messages:
            writer.add_message(channels[name], time, data, time)
        writer.finish()
    return path


def read(path):
    with open_bag(path) as bag:
        records = list(bag.as_stored())
    assert all(record.topic.type == TEXT for record in records)
    return [(record.topic.name, record.logged_ns, record.data) for record in records], bag.warnings


@pytest.mark.parametrize("kind", KINDS)
def test_a_whole_bag_gives_all_and_a_cut_one_what_it_holds(tmp_path, kind):
    part = write(kind, tmp_path / "a bag")
    assert read(tmp_path / "a bag") == read(part) == (MESSAGES, [])
    whole = part.read_bytes()
    lost_at_most = 70 if "bz2" in kind else 15  # a compressed block is lost whole, and bz2's is 900 kB
    for share in (0.37, 0.9):
        part.write_bytes(whole[: int(share * len(whole))])
        messages, warnings = read(part)
        assert messages == MESSAGES[: len(messages)] and len(messages) >= share * len(MESSAGES) - lost_at_most
        assert "cut off" in warnings[0]


@pytest.mark.parametrize("kind", ["sqlite3", "mcap", "mcap storage", "ros1"])
def test_damage_anywhere_raises_nothing(tmp_path, kind):
    part = write(kind, tmp_path / "bag", MESSAGES[:7])
    whole, random = part.read_bytes(), np.random.default_rng(1)
    for at in random.integers(16, 30_000 if kind == "sqlite3" else 5000, 40):
        part.write_bytes(whole[:at] + random.bytes(9) + whole[at + 9 :])
        with open_bag(part) as bag:
            assert len(list(bag.as_stored())) <= 7


@pytest.mark.parametrize("kind", ["sqlite3", "mcap"])
def test_a_tail_of_zeros_and_no_metadata_as_after_a_power_loss(tmp_path, kind):
    part = write(kind, tmp_path / "bag")
    whole = part.read_bytes()
    part.write_bytes(whole[: len(whole) // 2].ljust(len(whole), b"\0"))
    (tmp_path / "bag" / "metadata.yaml").unlink()
    messages, warnings = read(tmp_path / "bag")
    assert messages[:110] == MESSAGES[:110] and "metadata.yaml" in warnings[0] and "cut off" in warnings[1]


def test_a_cut_sqlite_bag_whose_tree_lies_past_the_cut_gives_what_it_holds(tmp_path):
    """SQLite itself finds none of these, even with writable_schema."""
    many = [("/small", n, b"\0\1\0\0" + bytes(700 if n % 10 else 20_000)) for n in range(4000)]
    part = write("sqlite3", tmp_path / "bag", many)
    part.write_bytes(part.read_bytes()[:3_000_000])
    assert read(part)[0][:1000] == many[:1000]


def test_messages_left_in_a_write_ahead_log_are_read(tmp_path):
    part = write("sqlite3", tmp_path / "bag", MESSAGES[:1])
    database = sqlite3.connect(part)
    database.execute("PRAGMA journal_mode=WAL")
    database.execute("INSERT INTO messages (topic_id, timestamp, data) VALUES (1, ?, ?)", MESSAGES[1][1:])
    database.commit()
    shutil.copytree(tmp_path / "bag", tmp_path / "crashed")
    database.close()
    assert read(tmp_path / "crashed")[0] == MESSAGES[:2]


def test_the_parts_of_a_split_bag_are_read_in_order(tmp_path):
    (tmp_path / "split").mkdir()
    for n in range(12):
        write("mcap", tmp_path / f"part{n}", MESSAGES[n : n + 1]).rename(tmp_path / "split" / f"run_{n}.mcap")
    listed = ", ".join(f"run_{n}.mcap" for n in range(13))
    (tmp_path / "split" / "metadata.yaml").write_text(f"rosbag2_bagfile_information:\n relative_file_paths: [{listed}]")
    assert read(tmp_path / "split") == (MESSAGES[:12], ["run_12.mcap is listed in metadata.yaml but missing."])


def test_a_bag_stored_topic_by_topic_is_put_in_time_order(tmp_path):
    with open_bag(write("mcap", tmp_path / "bag", sorted(MESSAGES))) as bag:
        topics = {record.topic for record in bag.as_stored()}
        assert [record.data for record in bag.by_time(topics)] == [data for *_, data in MESSAGES]


def test_what_is_not_a_bag_is_refused(tmp_path):
    (tmp_path / "notes.txt").write_text("hello")
    for path, cause in [(tmp_path, "holds no"), (tmp_path / "notes.txt", "not a bag")]:
        with pytest.raises(InputError, match=cause):
            read(path)


@pytest.mark.skipif(not CLOUDS.exists(), reason="../shared/clouds is absent")
def test_a_real_ouster_recording_in_ros1_mcap():
    with open_bag(CLOUDS / "ouster_os1_ros1.mcap") as bag:
        records = [record for record in bag.as_stored() if record.topic.type == CLOUD]
    assert len(records) == 2 and not bag.warnings
    for record in records:
        cloud = typestore(ros1=True).deserialize_ros1(record.data, CLOUD)
        scan = decode_cloud(cloud)
        assert np.array_equal(scan.points, cloud.data.view("<f4").reshape(64 * 2048, -1)[:, :3])
        assert (~scan.points.any(axis=1)).mean() == pytest.approx(0.65, abs=0.01)
        assert scan.offsets_s.max() == pytest.approx(0.1, abs=0.002)
