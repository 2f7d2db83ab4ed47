"""The planner's one state machine. `TRANSITIONS` holds every change of state."""

from __future__ import annotations

from enum import Enum, auto

from mighty_planner.types import State


class Trigger(Enum):
    INPUT_MISSING = auto()  # no odometry yet, or no first scan
    STOP_REQUIRED = auto()  # by request, or for a stale input
    LIMITS_LOWERED = auto()
    READY = auto()  # nothing holds the vehicle, and no recovery manoeuvre is under way
    NO_GOAL = auto()
    LAST_GOAL_REACHED = auto()
    PATH_FOUND = auto()
    SLOWED = auto()  # by what the lidar can see
    PATH_LOST = auto()  # for now
    NO_WAY = auto()
    OBSTACLE_NEAR = auto()  # one that moves
    BLOCKED = auto()  # no plan passed the validator, or the commit in force no longer does
    STUCK = auto()


_ANY = frozenset(State)
_STOPPED = frozenset({State.WAITING, State.HOLDING})
_NAVIGATING = _ANY - _STOPPED - {State.LOOKING}

# For each trigger, the states in which it counts, and the state that it leads to.
TRANSITIONS: dict[Trigger, tuple[frozenset[State], State]] = {
    Trigger.INPUT_MISSING: (_ANY, State.WAITING),
    Trigger.STOP_REQUIRED: (_ANY, State.HOLDING),
    Trigger.LIMITS_LOWERED: (_ANY, State.BRAKING),
    Trigger.READY: (_STOPPED | {State.LOOKING}, State.IDLE),
    Trigger.NO_GOAL: (_NAVIGATING, State.IDLE),
    Trigger.LAST_GOAL_REACHED: (_NAVIGATING, State.REACHED),
    Trigger.PATH_FOUND: (_NAVIGATING, State.FLYING),
    Trigger.SLOWED: (frozenset({State.FLYING}), State.FLYING),
    Trigger.PATH_LOST: (_NAVIGATING, State.BRAKING),
    Trigger.NO_WAY: (_NAVIGATING, State.UNREACHABLE),
    Trigger.OBSTACLE_NEAR: (_NAVIGATING, State.FLYING),
    Trigger.BLOCKED: (_ANY - _STOPPED, State.BRAKING),
    Trigger.STUCK: (_ANY - _STOPPED, State.LOOKING),
}


class StateMachine:
    """Holds the planner's state and its cause. One replan may fire several triggers; the user sees the last state."""

    def __init__(self) -> None:
        self.state, self.reason = State.WAITING, "no odometry yet"

    def fire(self, trigger: Trigger, reason: str = "") -> None:
        """A trigger that does not count in the present state changes nothing."""
        sources, target = TRANSITIONS[trigger]
        if self.state in sources:
            self.state, self.reason = target, reason
