"""What PX4 is asked to do, and whether it did."""

from __future__ import annotations

import math
from typing import NamedTuple

from mighty_planner.px4.link import Result, name_of

COMPONENT_ID = 191  # ours: MAVLink's number for an onboard computer
_RETRY_S, _TRIES = 1.0, 3


class Command(NamedTuple):
    name: str
    number: int
    parameters: tuple[float, ...]  # param1 to param7


OFFBOARD = Command("Offboard", 176, (1.0, 6.0, 0.0, 0.0, 0.0, 0.0, 0.0))
ARM = Command("arming", 400, (1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0))
LAND = Command("landing", 21, (0.0,) * 7)  # PX4 reads none of these


class Requests:
    """Commands travel best effort, and PX4 1.14 sends no answers. So one without effect or refusal is repeated."""

    def __init__(self) -> None:
        self.last: Command | None = None
        self.refusal = ""
        self._sent_s, self._tries = -math.inf, 0

    def ask(self, command: Command, steady_s: float) -> Command | None:
        """Call it at each step until the command has had its effect. Returns what to send now."""
        if command != self.last:
            self.last, self._sent_s, self._tries = command, -math.inf, 0
        if steady_s - self._sent_s < _RETRY_S:
            return None
        if self._tries == _TRIES:
            self.refusal = f"PX4 did not act on the request for {command.name}"
            return None
        self._sent_s, self._tries = steady_s, self._tries + 1
        return command

    def on_ack(self, number: int, result: int, component_id: int) -> None:
        """The answers to a ground station come on the same topic."""
        refused = component_id == COMPONENT_ID and result not in (Result.ACCEPTED, Result.IN_PROGRESS)
        if refused and self.last and number == self.last.number:
            self.refusal = f"PX4 refused {self.last.name}: {name_of(Result, result).lower()}"
