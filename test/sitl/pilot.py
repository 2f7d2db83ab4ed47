"""A safety pilot with a transmitter, who speaks MAVLink to PX4 as a ground station's joystick does."""

from pymavlink import mavutil

# One quiet link in place of SITL's four, which would take a good part of a core.
MAVLINK_SCRIPT = "mavlink start -u 14580 -o 14540 -m minimal -r 4000\n"
_MODES = {"position": (3, 0), "offboard": (6, 0), "land": (4, 6)}


class Pilot:
    def __init__(self):
        self._link = mavutil.mavlink_connection("udpout:127.0.0.1:14580", source_system=255)
        self.throttle = self.pitch = 0.0  # from -1 to 1
        self._sent_s = 0.0

    def hold_sticks(self, now_s):
        if now_s - self._sent_s >= 0.04:
            self._sent_s = now_s
            self._link.mav.manual_control_send(1, round(1000 * self.pitch), 0, round(500 + 500 * self.throttle), 0, 0)

    def select(self, mode):
        self._link.mav.command_long_send(1, 1, 176, 0, 1, *_MODES[mode], 0, 0, 0, 0)

    def set_origin(self, latitude_deg=47.397971, longitude_deg=8.546164):
        self._link.mav.set_gps_global_origin_send(1, round(latitude_deg * 1e7), round(longitude_deg * 1e7), 488_000)

    def close(self):
        self._link.close()
