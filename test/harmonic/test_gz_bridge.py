"""The stand-in for ros_gz_bridge keeps what it carries."""

import pytest
from geometry_msgs.msg import Twist, Vector3
from gz_bridge import clock_message, decimated_clock, gz_type, twist_bytes


@pytest.mark.parametrize("value", [0.0, -0.0, 1.0, -0.5, 0.1, 2.0, -2.0, 2.06, 2.12, 3.0, 10.0])
def test_a_twist_has_no_zero_byte_to_be_cut_off_at(value):
    data = twist_bytes(Twist(linear=Vector3(y=value), angular=Vector3(z=-value)))
    twist, tolerance = gz_type("Twist").FromString(data), 0.031 if 2 < abs(value) < 2.125 else 0.0003
    assert 0 not in data
    assert (twist.linear.x, twist.linear.y, twist.angular.z) == pytest.approx((0, value, -value), rel=tolerance)


def test_the_clock_is_thinned_but_follows_a_jump_back():
    passed_ms = []
    on_tick = decimated_clock(lambda data: passed_ms.append(clock_message(data).clock.nanosec // 10**6))
    for time_ms in (4, 8, 12, 16, 16, 16, 20, 24, 4):
        on_tick(gz_type("Clock")(sim={"nsec": time_ms * 10**6}).SerializeToString())
    assert passed_ms == [4, 8, 16, 24, 4]
