"""The newest pose of each frame in its parent, as /tf and /tf_static tell them."""

from __future__ import annotations

from mighty_planner.errors import InputError
from mighty_planner.flight.frames import IDENTITY, Pose

_MAX_AGE_S = 5.0
_MAX_FRAMES = 1000


def is_world_frame(frame: str) -> bool:
    """Whether convention gives the name to a fixed frame, and never to a lidar."""
    return frame.rpartition("/")[2] in ("map", "odom", "world", "camera_init")


class TransformTree:
    def __init__(self) -> None:
        self._links: dict[str, tuple[str, Pose, float | None]] = {}

    def add(self, parent: str, child: str, pose: Pose, heard_s: float | None) -> None:
        """A link without a time is static."""
        if child in self._links or len(self._links) < _MAX_FRAMES:
            self._links[child] = parent, pose, heard_s

    def has_parent(self, frame: str) -> bool:
        return frame in self._links

    def is_above(self, frame: str, below: str, now_s: float) -> bool:
        return frame in self._ancestors(below, now_s)

    def lookup(self, target: str, source: str, now_s: float) -> Pose:
        """The pose that takes points from the source frame to the target."""
        from_target = self._ancestors(target, now_s)
        for frame, pose in self._ancestors(source, now_s).items():
            if frame in from_target:
                return from_target[frame].inverse().compose(pose)
        raise InputError(f"no recent transform from {source!r} to the odometry frame {target!r}")

    def _ancestors(self, frame: str, now_s: float) -> dict[str, Pose]:
        """The frame's pose in itself and in each frame above it."""
        poses = {frame: IDENTITY}
        while link := self._links.get(frame):
            parent, pose, heard_s = link
            if parent in poses or (heard_s is not None and abs(now_s - heard_s) > _MAX_AGE_S):
                break
            poses[parent], frame = pose.compose(poses[frame]), parent
        return poses
