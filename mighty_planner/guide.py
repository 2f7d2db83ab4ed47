"""Where the vehicle should go now: to the next goal, back to where it waits, or out of something's way."""

from __future__ import annotations

import math

import numpy as np

from mighty_planner._jit import Array
from mighty_planner.flight_limits import horizon_m
from mighty_planner.journal import Journal
from mighty_planner.mission import Mission
from mighty_planner.outputs import State
from mighty_planner.perception.mapper import Mapper
from mighty_planner.route.dodge import Crowd
from mighty_planner.route.navigator import Route
from mighty_planner.route.passing import refuge
from mighty_planner.route.seeker import Seeker
from mighty_planner.safety.ledger import Start
from mighty_planner.trajectory.limits import Limits

_APPROACH_M = 4.0  # of a place to rest, from which it matters whether something is heading there
_AT_STATION_M = 0.01


class Guide:
    def __init__(self, mapper: Mapper, journal: Journal) -> None:
        self._mapper, self._journal, self._seeker = mapper, journal, Seeker(mapper.grid)
        self._refuge = np.zeros(3)

    def take_in_map(self) -> None:
        self._seeker.navigator.take_in_map()

    def route(self, start: Start, mission: Mission, limits: Limits, crowd: Crowd | None) -> Route:
        """No legs and no reason mean that it is where it should be."""
        self._note_arrival(start, mission)
        goal = mission.goal.position if mission.goal else mission.station
        arriving = goal is not None and mission.stops_at_goal and math.dist(start.position, goal) < _APPROACH_M
        if goal is not None and arriving and (aside := self._give_way(start, goal, crowd)):
            return aside
        settled = mission.goal is None and start.resting
        if goal is None or (settled and math.dist(start.position, goal) < _AT_STATION_M):
            self._journal.say(State.REACHED if mission.complete else State.IDLE)
            return Route(None)
        route = self._seeker.route(start.position, start.speed_mps, goal, horizon_m(limits), start.time_s)
        if route.legs is not None:
            self._journal.say(State.FLYING)
            return route
        if route.no_way and mission.goal is None:
            mission.station = None  # something stands there now
        self._journal.say(State.UNREACHABLE if route.no_way and mission.goal else State.BRAKING, route.reason)
        return self._give_way(start, start.position, crowd) or route

    def _note_arrival(self, start: Start, mission: Mission) -> None:
        odometry = self._mapper.poses.latest
        if mission.goal and odometry:
            place = self._seeker.stopping_place(mission.goal.position)
            if place is not None and mission.arrives(start, odometry.position, place):
                self._journal.note("goal", f"goal {mission.reached} reached")
        if mission.goal is None and mission.station is None and start.resting:
            mission.station = start.position

    def _give_way(self, start: Start, place: Array, crowd: Crowd | None) -> Route | None:
        """The way to a refuge, if something is heading for a place to rest."""
        safer = None if crowd is None else refuge(self._mapper.grid.space(), crowd, place, start.position, self._refuge)
        if safer is None:
            return None
        self._refuge = safer
        self._journal.say(State.FLYING, "giving way to a moving obstacle")
        return Route(np.array([start.position, safer]))
