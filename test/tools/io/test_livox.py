"""rosbags serialises the messages from Livox's definition, as the oracle."""

import numpy as np
import pytest

from mighty_planner.errors import InputError
from mighty_planner.tools.io.livox import decode_custom, encode_custom
from mighty_planner.types import Scan

typesys = pytest.importorskip("rosbags.typesys")

POINT, MESSAGE = "livox_ros_driver2/msg/CustomPoint", "livox_ros_driver2/msg/CustomMsg"
DEFINITIONS = {
    POINT: "uint32 offset_time\nfloat32 x\nfloat32 y\nfloat32 z\nuint8 reflectivity\nuint8 tag\nuint8 line",
    MESSAGE: "std_msgs/Header header\nuint64 timebase\nuint32 point_num\nuint8 lidar_id\nuint8[3] rsvd\n"
    "CustomPoint[] points",
}
POINTS = np.arange(15.0).reshape(5, 3)


def serialised(frame, encoding, tags):
    store = typesys.get_typestore(typesys.Stores.ROS1_NOETIC if encoding == "ros1" else typesys.Stores.ROS2_HUMBLE)
    for name, definition in DEFINITIONS.items():
        store.register(typesys.get_types_from_msg(definition, name))
    stamp = store.types["builtin_interfaces/msg/Time"](12, 500_000_000)
    header = store.types["std_msgs/msg/Header"](*[7] * (encoding == "ros1"), stamp, frame)
    points = [store.types[POINT](1000 * n, *POINTS[n], 0, tag, 0) for n, tag in enumerate(tags)]
    message = store.types[MESSAGE](header, 12_500_000_000, len(points), 0, np.zeros(3, np.uint8), points)
    if encoding == "ros1":
        return bytes(store.serialize_ros1(message, MESSAGE))
    return bytes(store.serialize_cdr(message, MESSAGE, little_endian=encoding == "little"))


@pytest.mark.parametrize("encoding", ["little", "big", "ros1"])
@pytest.mark.parametrize("frame", ["", "abc", "lidar", "livox_frame", "uav/livox"])
def test_points_and_times_at_every_alignment(encoding, frame):
    scan, name = decode_custom(serialised(frame, encoding, [0, 1, 8, 16, 0]), ros1=encoding == "ros1")
    assert (name, scan.time_s) == (frame, 12.5) and np.array_equal(scan.points, POINTS[[0, 1, 3, 4]])
    assert np.allclose(scan.offsets_s, [0, 1e-6, 3e-6, 4e-6], atol=1e-12)


@pytest.mark.parametrize("count", [0, 5])
def test_the_encoder_writes_the_same_bytes(count):
    raw = encode_custom(Scan(12.5, POINTS[:count], True, np.arange(count) * 1e-6), "livox_frame")
    assert raw == serialised("livox_frame", "little", [0] * count) and len(decode_custom(raw)[0].points) == count


def test_a_message_cut_anywhere_is_refused():
    raw = serialised("livox_frame", "little", [0] * 5)
    for length in range(len(raw)):
        with pytest.raises(InputError):
            decode_custom(raw[:length])


def test_the_reflectivity_is_the_intensity():
    raw = encode_custom(Scan(12.5, POINTS, intensities=np.array([0, 10, 99.6, 255, 900])), "livox_frame")
    assert decode_custom(raw)[0].intensities.tolist() == [0, 10, 100, 255, 255]
