"""Which transforms this node may publish. A frame has one parent, so it must be nobody else's child."""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

from mighty_planner.types import Odometry

_LISTEN_S = 1.0
_MAX_FRAMES = 10_000


class StampedLink(NamedTuple):
    parent: str
    child: str
    stamp_s: float


class TransformClaims:
    """Humble does not say who sent a message, so the node's own transforms are known by their frames and stamps."""

    def __init__(self) -> None:
        self._first_pose: list[float] | None = None
        self._moved_s = math.inf
        self._foreign: set[str] = set()
        self._static: set[StampedLink] = set()
        self._unheard: deque[StampedLink] = deque(maxlen=100)

    def on_odometry(self, state: Odometry, now_s: float) -> None:
        """DLIO repeats one pose while it calibrates, and its transforms begin only with the next."""
        if self._moved_s > now_s:
            pose = [*state.position, *state.orientation_xyzw]
            self._first_pose = self._first_pose or pose
            self._moved_s = math.inf if pose == self._first_pose else now_s

    def is_foreign(self, child: str) -> bool:
        return child in self._foreign

    def has_listened(self, now_s: float) -> bool:
        """Whether a publisher of the odometry's transforms would have been heard by now."""
        return now_s - self._moved_s >= _LISTEN_S

    def on_sent(self, link: StampedLink, static: bool) -> None:
        if static:
            self._static.add(link)
        else:
            self._unheard.append(link)

    def on_heard(self, link: StampedLink) -> bool:
        """Whether it is someone else's. One that was sent once and is heard twice is."""
        if link in self._static:
            return False
        if link in self._unheard:
            self._unheard.remove(link)
            return False
        if len(self._foreign) < _MAX_FRAMES:
            self._foreign.add(link.child)
        return True
