"""Where the vehicle should go now: to the next goal, back to where it waits, or out of something's way."""

from __future__ import annotations

import numpy as np

from mighty_planner.behaviors.commit_history import Start
from mighty_planner.behaviors.mission import Mission
from mighty_planner.behaviors.reinspection import Reinspection
from mighty_planner.behaviors.state_machine import StateMachine, Trigger
from mighty_planner.behaviors.status_reporter import StatusReporter
from mighty_planner.common.jit import Array
from mighty_planner.common.plain import plain_distance
from mighty_planner.mapping.mapper import Mapper
from mighty_planner.search.global_planner import Route
from mighty_planner.search.goal_placement import stopping_place
from mighty_planner.search.passing import refuge
from mighty_planner.search.space_time_search import AvoidanceCost
from mighty_planner.trajectory.flight_limits import horizon_m
from mighty_planner.trajectory.limits import Limits

_APPROACH_M = 4.0  # of a place to rest, from which it matters whether something is heading there
_ARRIVING_M, _MOST_ARRIVALS = 6.0, 10  # from farther none counts at any speed; in one replan
_AT_HOLD_M = 0.01
_OVER_CEILING_M = 0.7  # that a goal may lie, since the ceiling is set while returns remain
_TOO_HIGH = "it climbs no higher, since too little would return to the lidar; see lidar.open_sky"


class MissionExecutor:
    """Turns the mission into a route for each replan."""

    def __init__(self, mapper: Mapper, machine: StateMachine, reporter: StatusReporter) -> None:
        self._mapper, self._machine, self._reporter = mapper, machine, reporter
        self._reinspection = Reinspection(mapper)
        self._refuge = np.zeros(3)

    def route(
        self, start: Start, mission: Mission, limits: Limits, avoidance: AvoidanceCost | None, ceiling_m: float
    ) -> Route:
        """No path and no reason mean that it is where it should be. A goal above the ceiling is flown under."""
        self._note_arrival(start, mission)
        goal = mission.goal.position if mission.goal else mission.hold_position
        arriving = goal is not None and mission.stops_at_goal and plain_distance(start.position, goal) < _APPROACH_M
        if goal is not None and arriving and (aside := self._give_way(start, goal, avoidance)):
            return aside
        settled = mission.goal is None and start.resting
        if goal is None or (settled and plain_distance(start.position, goal) < _AT_HOLD_M):
            self._machine.fire(Trigger.LAST_GOAL_REACHED if mission.complete else Trigger.NO_GOAL)
            return Route(None)
        too_high = mission.goal is not None and goal[2] > ceiling_m + _OVER_CEILING_M
        goal = np.append(goal[:2], ceiling_m) if too_high else goal
        if too_high and plain_distance(start.position, goal) < _OVER_CEILING_M:
            self._machine.fire(Trigger.NO_WAY, _TOO_HIGH)
            return Route(None, reason=_TOO_HIGH, no_way=True)
        route = self._reinspection.route(start.position, start.speed_mps, goal, horizon_m(limits), start.time_s)
        if route.path is not None:
            self._machine.fire(Trigger.PATH_FOUND, _TOO_HIGH if too_high else "")
            return route if too_high else mission.onward(self._mapper.grid.view(), route, horizon_m(limits))
        if route.no_way and mission.goal is None:
            mission.hold_position = None  # something stands there now
        self._machine.fire(Trigger.NO_WAY if route.no_way and mission.goal else Trigger.PATH_LOST, route.reason)
        return self._give_way(start, start.position, avoidance) or route

    def _note_arrival(self, start: Start, mission: Mission) -> None:
        odometry, space = self._mapper.poses.latest, self._mapper.grid.view()
        for _ in range(_MOST_ARRIVALS):
            if not (mission.goal and odometry):
                break
            if mission.skips(space, start):
                mission.go_on()
                self._reporter.add_event("goal", f"goal {mission.reached} is skipped, since an obstacle is in the way")
                continue
            is_near = plain_distance(start.position, mission.goal.position) < _ARRIVING_M
            place = stopping_place(space, mission.goal.position) if is_near else None
            if place is None or not mission.arrives(start, odometry.position, place):
                break
            self._reporter.add_event("goal", f"goal {mission.reached} reached")
        if mission.goal is None and mission.hold_position is None and start.resting:
            mission.hold_position = start.position

    def _give_way(self, start: Start, place: Array, avoidance: AvoidanceCost | None) -> Route | None:
        """The way to a refuge, if something is heading for a place to rest."""
        safer = (
            None
            if avoidance is None
            else refuge(self._mapper.grid.view(), avoidance, place, start.position, self._refuge)
        )
        if safer is None:
            return None
        self._refuge = safer
        self._machine.fire(Trigger.OBSTACLE_NEAR, "giving way to a moving obstacle")
        return Route(np.array([start.position, safer]), gives_way=True)
