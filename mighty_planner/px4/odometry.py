"""Turns what an odometry package publishes into the body's state, and notices where it cannot be believed."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from mighty_planner.common.jit import Array
from mighty_planner.config import Config
from mighty_planner.errors import InputError
from mighty_planner.px4.frames import IDENTITY, Pose, lidar_mount, wrapped
from mighty_planner.trajectory.yaw import yaw_of
from mighty_planner.types import Odometry

# The frame in which each source gives its twist. FAST-LIO gives none.
TWIST_FRAMES = {"dlio": "world", "ros": "body", "fast_lio": None}
USUAL_TOPICS = {"dlio": "dlio/odom_node/odom", "ros": "odom", "fast_lio": "/Odometry"}
_AHEAD_S = 0.2  # how far a stamp may lead the clock, which in simulation arrives in steps
_BASELINE_S = 0.08  # of a velocity taken from positions
_JUMP_M, _JUMP_RAD = 0.3, 0.25  # beyond what these allow:
_HARDEST_MPS2, _FASTEST_RADPS = 30.0, 6.0
_TWIST_WINDOW_S = 0.5
_DEAD_STOP_MPS = 0.5  # no vehicle comes to rest from this between two readings


def may_be_exact(config: Config, simulated: bool) -> bool:
    """Whether the odometry may be a simulator's true pose. On a vehicle it never is."""
    return simulated and config.odometry.source == "ros"


class OdometrySource:
    """Takes readings whose `velocity` is the twist as it was published.

    A live estimator never gives the same pose twice, so a repeat is no news. Only exact odometry at rest may repeat, as
    a simulator's does, and `may_repeat` allows that.
    """

    def __init__(self, config: Config, may_repeat: bool = True) -> None:
        self._may_repeat, self._repeats = may_repeat, False
        self._last_pose: list[float] = []
        self._source, self._timeout_s = config.odometry.source, config.odometry.timeout
        # FAST-LIO tracks the lidar, from the lidar's first pose: both ends are tilted as the mount is.
        self.levelling = lidar_mount(config.lidar) if self._source == "fast_lio" else IDENTITY
        self.twist = TwistCheck(self._source)
        self.published_frame = self.child_frame = ""
        self.jumps, self.last_jump = 0, ""
        self._history: deque[Odometry] = deque()
        self._motion: Array | None = None  # the velocity that the positions show
        self._heard_s = self._arrived_s = -math.inf  # any reading, and one that was new
        self._stamp_s = 0.0

    @property
    def latest(self) -> Odometry | None:
        return self._history[-1] if self._history else None

    @property
    def frame(self) -> str:
        """The name of the level frame in which the vehicle is planned for."""
        if self.levelling is IDENTITY or not self.published_frame:
            return self.published_frame
        return "odom_level" if self.published_frame == "odom" else "odom"

    def add(self, reading: Odometry, frame: str, child_frame: str, now_s: float) -> Odometry | None:
        """The body's state, or None for a reading that says nothing new."""
        pose = Pose.checked(reading.position, reading.orientation_xyzw, "odometry")
        if self.published_frame not in ("", frame) and not self.problem(now_s):
            raise InputError(f"odometry comes in both {self.published_frame!r} and {frame!r}; is it published twice?")
        if self.latest and self.latest.time_s > now_s + _AHEAD_S:
            self._forget()  # the clock went back
        self._heard_s, self._stamp_s = now_s, reading.time_s
        if not 0 < reading.time_s <= now_s + _AHEAD_S or (self.latest and reading.time_s <= self.latest.time_s):
            return None
        self.published_frame, self.child_frame = frame, child_frame
        if self._is_repeat(reading):
            return None
        orientation = reading.orientation_xyzw / math.hypot(*reading.orientation_xyzw)
        if self.levelling is not IDENTITY:
            pose = self.levelling.compose(pose).compose(self.levelling.inverse())
            orientation = pose.orientation_xyzw
        self._follow(reading.time_s, pose.position, orientation)
        velocity = self.twist.velocity(reading.time_s, pose, reading.velocity)
        if velocity is None:
            velocity = np.zeros(3) if self._motion is None else self._motion
        self._history.append(Odometry(reading.time_s, pose.position, orientation, velocity))
        return self.latest

    def problem(self, now_s: float) -> str:
        """Why there is no fresh state, or nothing."""
        if self.latest and -_AHEAD_S <= now_s - self.latest.time_s <= self._timeout_s:
            return ""
        if abs(now_s - self._heard_s) > self._timeout_s:
            return "odometry has stopped" if self.latest else "no odometry has arrived"
        if not self._stamp_s:
            return "odometry has a zero stamp; DLIO sends that until it hears the IMU"
        if self._repeats and abs(now_s - self._stamp_s) <= self._timeout_s:
            return "odometry is frozen: its pose does not change; DLIO sends that until it gets a PointCloud2"
        if (
            self.latest
            and self._stamp_s <= self.latest.time_s
            and self._heard_s - self._arrived_s > self._timeout_s / 2
        ):
            return "odometry is frozen: its stamp does not advance; has its IMU stopped?"
        lag_s = self._heard_s - self._stamp_s
        if self.latest and -_AHEAD_S <= lag_s <= self._timeout_s / 2:
            return "odometry has stopped"
        side = "behind" if lag_s > 0 else "ahead of"
        return f"odometry's stamps are {abs(lag_s):.1f} s {side} this node's clock; check use_sim_time and time sync"

    def _is_repeat(self, reading: Odometry) -> bool:
        """The first reading may be the first of many that are alike."""
        last, self._last_pose = self._last_pose, [*reading.position.tolist(), *reading.orientation_xyzw.tolist()]
        moving = self._motion is not None and math.hypot(*self._motion) > _DEAD_STOP_MPS
        self._repeats = last in ([], self._last_pose) and (moving or not self._may_repeat)
        return self._repeats

    def _follow(self, time_s: float, position: Array, orientation_xyzw: Array) -> None:
        self._arrived_s = self._heard_s
        if (last := self.latest) and self._motion is not None:
            step_s = time_s - last.time_s
            off_m = math.dist(position, last.position + self._motion * step_s)
            turn_rad = abs(wrapped(yaw_of(orientation_xyzw) - yaw_of(last.orientation_xyzw)))
            reach_m = _HARDEST_MPS2 * step_s * (step_s + _BASELINE_S) / 2
            if off_m > _JUMP_M + reach_m or turn_rad > _JUMP_RAD + _FASTEST_RADPS * step_s:
                self.jumps += 1
                self.last_jump = f"odometry jumped by {off_m:.1f} m and {turn_rad:.1f} rad"
                self._forget()
        while len(self._history) > 1 and time_s - self._history[1].time_s >= _BASELINE_S:
            self._history.popleft()
        if self._history and (span_s := time_s - self._history[0].time_s) >= _BASELINE_S / 2:
            self._motion = (position - self._history[0].position) / span_s

    def _forget(self) -> None:
        self._history.clear()
        self._motion = None
        self.twist.restart()


class TwistCheck:
    """Compares the twist, read in each frame, with how the positions change."""

    def __init__(self, source: str) -> None:
        self._source = source
        self.mismatch, self.confirmed = "", False
        self._mismatch_mps = 0.0  # the speed at which it was found
        self.restart()

    @property
    def believed(self) -> bool:
        return TWIST_FRAMES[self._source] is not None and not self.mismatch

    def restart(self) -> None:
        self._window: list[tuple[float, Array, dict[str, Array]]] = []

    def velocity(self, time_s: float, pose: Pose, twist: Array) -> Array | None:
        """The twist in the world's frame, or None where the positions must supply it."""
        frame = TWIST_FRAMES[self._source]
        if frame is None or not np.abs(twist).max() < 1e3:
            return None
        readings = {"world": twist, "body": pose.rotation @ twist}
        self._window.append((time_s, pose.position, readings))
        if time_s - self._window[0][0] >= _TWIST_WINDOW_S:
            self._judge(frame)
            del self._window[:-1]
        return readings[frame] if self.believed else None

    def _judge(self, frame: str) -> None:
        times, positions, readings = zip(*self._window)
        span_s = times[-1] - times[0]
        moved = (positions[-1] - positions[0]) / span_s
        speed = math.hypot(*moved)
        means = {}
        for name in ("world", "body"):
            values = np.array([reading[name] for reading in readings])
            means[name] = np.diff(times) @ (values[1:] + values[:-1]) / (2 * span_s)
        fits = {name for name, mean in means.items() if math.dist(mean, moved) <= 0.3 + 0.25 * speed}
        if frame in fits:
            # Rest, or flight along the first heading, fits every reading, and so clears only what it could have shown.
            shown = speed > 0.5 or self._mismatch_mps <= 0.5
            if len(fits) == 1 or (shown and ("zero" in self.mismatch or "neither" in self.mismatch)):
                self.mismatch, self.confirmed = "", len(fits) == 1
            return
        self._mismatch_mps = speed
        actual = "zero" if not means["world"].any() else f"in the {fits.pop()} frame" if fits else "in neither frame"
        better = [s for s, f in TWIST_FRAMES.items() if actual == (f"in the {f} frame" if f else "zero")]
        advice = f"set odometry.source to {better[0]}" if better else "check the odometry"
        self.mismatch = f"odometry's twist does not match its positions: it is {actual}; {advice}"
