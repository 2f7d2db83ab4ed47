"""Where the vehicle should go now: to the next goal, back to where it waits, or out of something's way."""

from __future__ import annotations

import math

import numpy as np

from mighty_planner.behaviors.commit_history import Start
from mighty_planner.behaviors.mission import Mission
from mighty_planner.behaviors.reinspection import Reinspection
from mighty_planner.behaviors.status_reporter import StatusReporter
from mighty_planner.common.jit import Array
from mighty_planner.mapping.mapper import Mapper
from mighty_planner.search.global_planner import Route
from mighty_planner.search.passing import refuge
from mighty_planner.search.space_time_search import AvoidanceCost
from mighty_planner.trajectory.flight_limits import horizon_m
from mighty_planner.trajectory.limits import Limits
from mighty_planner.types import State

_APPROACH_M = 4.0  # of a place to rest, from which it matters whether something is heading there
_AT_HOLD_M = 0.01


class MissionExecutor:
    def __init__(self, mapper: Mapper, reporter: StatusReporter) -> None:
        self._mapper, self._reporter, self._reinspection = mapper, reporter, Reinspection(mapper.grid)
        self._refuge = np.zeros(3)

    def take_in_map(self) -> None:
        self._reinspection.global_planner.take_in_map()

    def route(self, start: Start, mission: Mission, limits: Limits, avoidance: AvoidanceCost | None) -> Route:
        """No path and no reason mean that it is where it should be."""
        self._note_arrival(start, mission)
        goal = mission.goal.position if mission.goal else mission.hold_position
        arriving = goal is not None and mission.stops_at_goal and math.dist(start.position, goal) < _APPROACH_M
        if goal is not None and arriving and (aside := self._give_way(start, goal, avoidance)):
            return aside
        settled = mission.goal is None and start.resting
        if goal is None or (settled and math.dist(start.position, goal) < _AT_HOLD_M):
            self._reporter.say(State.REACHED if mission.complete else State.IDLE)
            return Route(None)
        route = self._reinspection.route(start.position, start.speed_mps, goal, horizon_m(limits), start.time_s)
        if route.path is not None:
            self._reporter.say(State.FLYING)
            return route
        if route.no_way and mission.goal is None:
            mission.hold_position = None  # something stands there now
        self._reporter.say(State.UNREACHABLE if route.no_way and mission.goal else State.BRAKING, route.reason)
        return self._give_way(start, start.position, avoidance) or route

    def _note_arrival(self, start: Start, mission: Mission) -> None:
        odometry = self._mapper.poses.latest
        if mission.goal and odometry:
            place = self._reinspection.stopping_place(mission.goal.position)
            if place is not None and mission.arrives(start, odometry.position, place):
                self._reporter.note("goal", f"goal {mission.reached} reached")
        if mission.goal is None and mission.hold_position is None and start.resting:
            mission.hold_position = start.position

    def _give_way(self, start: Start, place: Array, avoidance: AvoidanceCost | None) -> Route | None:
        """The way to a refuge, if something is heading for a place to rest."""
        safer = (
            None
            if avoidance is None
            else refuge(self._mapper.grid.space(), avoidance, place, start.position, self._refuge)
        )
        if safer is None:
            return None
        self._refuge = safer
        self._reporter.say(State.FLYING, "giving way to a moving obstacle")
        return Route(np.array([start.position, safer]))
