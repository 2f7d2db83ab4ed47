"""The newest pose of each frame in its parent, as /tf and /tf_static tell them."""

from __future__ import annotations

from collections.abc import Iterable

from mighty_planner.px4.frames import IDENTITY, Pose

_MAX_AGE_S = 5.0
_MAX_FRAMES = 10_000


def is_world_frame(frame: str) -> bool:
    """Whether convention gives the name to a fixed frame, and never to a lidar."""
    return frame.rpartition("/")[2] in ("map", "odom", "world", "camera_init")


class TransformTree:
    """Static links never age, so a tree of those needs no `now_s`."""

    def __init__(self) -> None:
        self._links: dict[str, tuple[str, Pose, float | None]] = {}

    def add(self, links: Iterable[tuple[str, str, Pose]], heard_s: float | None = None) -> None:
        """Each link is a parent, a child and its pose there. Without a time they are static."""
        for parent, child, pose in links:
            if child in self._links or len(self._links) < _MAX_FRAMES:
                self._links[child] = parent, pose, heard_s

    def has_parent(self, frame: str) -> bool:
        return frame in self._links

    def children_of(self, parent: str) -> list[str]:
        return [child for child, link in self._links.items() if link[0] == parent]

    def is_above(self, frame: str, below: str, now_s: float = 0.0) -> bool:
        """Whether `frame` is `below` or one of its ancestors, as map is of odom."""
        return frame in self._ancestors(below, now_s, None)

    def lookup(self, target: str, source: str, now_s: float = 0.0, not_through: str | None = None) -> Pose | None:
        """The pose that takes points from the source frame to the target, if they are linked."""
        from_target = self._ancestors(target, now_s, not_through)
        for frame, pose in self._ancestors(source, now_s, not_through).items():
            if frame in from_target:
                return from_target[frame].inverse().compose(pose)
        return None

    def _ancestors(self, frame: str, now_s: float, not_through: str | None) -> dict[str, Pose]:
        """The frame's pose in itself and in each frame above it."""
        poses = {frame: IDENTITY}
        while link := self._links.get(frame):
            parent, pose, heard_s = link
            if parent in poses or parent == not_through or (heard_s is not None and abs(now_s - heard_s) > _MAX_AGE_S):
                break
            poses[parent], frame = pose.compose(poses[frame]), parent
        return poses
