"""The transforms in a bag."""

from __future__ import annotations

from typing import Any

from mighty_planner.flight.frames import IDENTITY, Pose
from mighty_planner.replay.messages import frame_name, xyz, xyzw

_MAX_FRAMES = 10_000


class Frames:
    """A tree of frames, with the newest transform of each. That serves mounts, and slow links such as map to odom."""

    def __init__(self) -> None:
        self._links: dict[str, tuple[str, Pose]] = {}  # by child: its parent, and its pose there

    def add(self, message: Any, replace: bool = True) -> None:
        """Take in a TFMessage."""
        for stamped in message.transforms:
            child, link = frame_name(stamped.child_frame_id), stamped.transform
            if replace if child in self._links else len(self._links) < _MAX_FRAMES:
                pose = Pose.checked(xyz(link.translation), xyzw(link.rotation), "a transform")
                self._links[child] = frame_name(stamped.header.frame_id), pose

    def copy(self) -> Frames:
        twin = Frames()
        twin._links = dict(self._links)
        return twin

    def children_of(self, parent: str) -> list[str]:
        return [child for child, link in self._links.items() if link[0] == parent]

    def is_above(self, frame: str, other: str) -> bool:
        """Whether `frame` is `other` or one of its ancestors, as map is of odom."""
        return frame in self._ancestors(other, None)

    def pose_of(self, frame: str, within: str, not_through: str | None = None) -> Pose | None:
        """What takes points from `frame` to `within`, if they are linked without `not_through`."""
        ours, theirs = self._ancestors(frame, not_through), self._ancestors(within, not_through)
        shared = next((name for name in ours if name in theirs), None)
        return None if shared is None else theirs[shared].inverse().compose(ours[shared])

    def _ancestors(self, frame: str, not_through: str | None) -> dict[str, Pose]:
        """The frame's pose in itself and in each frame above it."""
        poses, pose = {frame: IDENTITY}, IDENTITY
        while frame in self._links and self._links[frame][0] not in (*poses, not_through):
            frame, link = self._links[frame]
            poses[frame] = pose = link.compose(pose)
        return poses
