"""Everything that the setpoint node hears, and whether it can be flown on."""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from mighty_planner.common.jit import Array
from mighty_planner.config import Config
from mighty_planner.px4.alignment import Alignment
from mighty_planner.px4.link import Px4Link, Px4Position, Px4Status
from mighty_planner.px4.odometry import OdometrySource, may_be_exact
from mighty_planner.px4.tilt import TiltCheck
from mighty_planner.trajectory.commit import Commit
from mighty_planner.types import Odometry

CLOCK_STEP_S = 0.5  # a longer silence of the loop is taken for a step of the clock
_PLANNER_TIMEOUT_S = 0.5
_PX4_STAMP_AGE_S = (-0.02, 0.05)  # where no message of PX4's is as fresh as this, its clock is not ours
_SIMULATED_STAMP_AGE_S = (-1.0, 1.0)  # /clock comes over a bridge, and may fall behind PX4's own messages
_LATE_S = 0.2
_AGREEMENT_M, _SKEW_S = 0.15, 0.03
_AGREEMENT_MPS = 0.5
_HOVER_MPS = 0.5


class PlannerReport(NamedTuple):
    handover: int
    takeoff_blocker: str


class Watchdogs:
    """Takes times from the ROS clock, which may step."""

    def __init__(self, config: Config, status_topic: str, position_topic: str, simulated: bool = False) -> None:
        self._config = config
        self.odometry = OdometrySource(config, may_repeat=may_be_exact(config, simulated))
        self.tilt = TiltCheck(config)
        self.alignment = Alignment(config.odometry.drift_max)
        self.px4 = Px4Link(status_topic, position_topic)
        self.planner = PlannerReport(0, "")
        self.fault = ""  # stands until a person resumes
        self.has_twin = False  # another setpoint node commands this PX4
        self._planner_s = -math.inf
        self._clock_s: float | None = None
        self._steady_s = 0.0
        self._jumps, self._streaming = 0, False
        self._px4_lags_s: deque[float] = deque(maxlen=100)
        self._own_clock_ages_s = _SIMULATED_STAMP_AGE_S if simulated else _PX4_STAMP_AGE_S

    def steady(self, now_s: float) -> float:
        """The time without its steps, for ages and timeouts."""
        if self._clock_s is not None:
            self._steady_s += min(max(now_s - self._clock_s, 0.0), CLOCK_STEP_S)
        self._clock_s = now_s
        return self._steady_s

    def on_odometry(self, reading: Odometry, frame: str, child_frame: str, now_s: float) -> Odometry | None:
        state = self.odometry.add(reading, frame, child_frame, now_s)
        if state:
            self.alignment.add_odometry(state)
        return state

    def on_status(self, status: Px4Status, now_s: float) -> None:
        self.px4.on_status(status, self.steady(now_s))

    def on_control_mode(self, offboard: bool, now_s: float) -> None:
        self.px4.on_control_mode(offboard, self.steady(now_s))

    def on_position(self, state: Px4Position, now_s: float) -> None:
        valid = state.valid and math.isfinite(state.position.sum() + state.velocity.sum() + state.heading_rad)
        self.px4.on_position(state._replace(valid=valid), self.steady(now_s))
        # Where PX4's clock is not ours, the promptest recent message gives the offset. A late one is not compared.
        self._px4_lags_s.append(now_s - state.time_s)
        least_s, (low_s, high_s) = min(self._px4_lags_s), self._own_clock_ages_s
        time_s = state.time_s + (0.0 if low_s <= least_s <= high_s else least_s)
        timely = state._replace(valid=valid and now_s - time_s <= _LATE_S, time_s=time_s)
        self.alignment.add_px4(timely, self.px4.has_global_position)

    def on_attitude(self, px4_wxyz: Array, now_s: float) -> None:
        if self.odometry.latest:
            self.tilt.on_attitude(px4_wxyz, self.odometry.latest.orientation_xyzw, self.steady(now_s))

    def on_imu(self, acceleration: Array, now_s: float) -> None:
        if self.odometry.latest:
            self.tilt.on_imu(acceleration, self.odometry.latest.orientation_xyzw, self.steady(now_s))

    def on_planner(self, report: PlannerReport, now_s: float) -> None:
        self.planner, self._planner_s = report, self.steady(now_s)

    def update(self, streaming: bool, step_s: float = 0.0) -> None:
        """Keep the frames aligned, unless the odometry has gone wrong: then PX4's estimate alone holds the vehicle."""
        jumped, self._jumps, self._streaming = self.odometry.jumps != self._jumps, self.odometry.jumps, streaming
        if jumped:
            self.alignment.start_anew()
        self.alignment.advance(step_s)
        self.alignment.compare(on_ground=not self.px4.status.armed)
        if not streaming:
            self.clear_fault()
        elif not self.fault:
            self.fault = self.odometry.last_jump if jumped else self.alignment.drift.divergence
            if not self.fault:
                self.alignment.follow(step_s)

    def confirms_restart(self, commit: Commit) -> bool:
        """Whether PX4 too has the vehicle where the commit starts. If not, the odometry may be at fault."""
        return self._confirms(commit.spline.knots[0], commit.start_time_s)

    @property
    def confirmed_odometry(self) -> Odometry | None:
        """The newest, if PX4 agrees with it. Feedback on one that runs away would take the vehicle along."""
        state = self.odometry.latest
        if state is None or self.alignment.speed_from_px4_mps(state) > _AGREEMENT_MPS:
            return None
        return state if self._confirms(np.array([state.position, state.velocity]), state.time_s) else None

    def _confirms(self, state: Array, time_s: float) -> bool:
        gap_m = self.alignment.distance_from_px4_m(state, time_s)
        return not self.fault and gap_m <= _AGREEMENT_M + _SKEW_S * math.hypot(*state[1])

    def clear_fault(self) -> None:
        self.fault = ""
        self.alignment.snap()

    def problem(self, now_s: float) -> str:
        """Why the vehicle must stay where it is just now."""
        steady_s = self.steady(now_s)
        # The odometry first, since PX4's position may depend on it.
        if problem := self.odometry.problem(now_s) or self.px4.problem(steady_s, may_stall=not self._streaming):
            return problem
        if steady_s - self._planner_s > _PLANNER_TIMEOUT_S:
            return "the planner is silent" if self._planner_s > -math.inf else "the planner has not reported yet"
        return ""

    def start_problem(self, now_s: float) -> str:
        """Why it must not take off or be taken over."""
        if self.has_twin:
            return "another setpoint node commands this PX4; stop one of them"
        if problem := self.problem(now_s) or self.alignment.drift.divergence or self.px4.origin_problem:
            return problem
        if not self.alignment.settled:
            return "odometry and PX4's position have not been compared for long enough"
        return self.tilt.problem(self.measured.orientation_xyzw, not self.px4.status.armed, self.steady(now_s))

    def takeoff_problem(self, now_s: float) -> str:
        problem = self.start_problem(now_s) or self.planner.takeoff_blocker
        problem = problem or self.px4.throttle_problem(self.steady(now_s))
        return problem or self._outside_fence(self.takeoff_top, "the top of the take-off")

    def takeover_problem(self, now_s: float) -> str:
        if problem := self.start_problem(now_s):
            return problem
        if not self.px4.status.armed:
            return "the vehicle is not armed; takeoff starts from the ground"
        if math.hypot(*self.measured.velocity) > _HOVER_MPS:
            return "the vehicle is not hovering"
        return self._outside_fence(self.measured.position, "the vehicle")

    @property
    def measured(self) -> Odometry:
        """The last state, of which there is one once `problem` has been empty."""
        assert self.odometry.latest
        return self.odometry.latest

    @property
    def takeoff_top(self) -> Array:
        return self.measured.position + [0.0, 0.0, self._config.px4.takeoff_height]

    def _outside_fence(self, position: Array, what: str) -> str:
        fence = self._config.fence
        if np.all(position >= fence.min) and np.all(position <= fence.max):
            return ""
        return f"{what}, at {np.round(position, 1).tolist()}, is outside fence.min and fence.max"
