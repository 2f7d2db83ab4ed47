"""Joins the short frames of a fast driver into scans, since the map weighs what a tenth of a second shows."""

from __future__ import annotations

import math

import numpy as np

from mighty_planner.mapping.poses import Motion
from mighty_planner.mapping.scan_filter import FilteredScan, Untimed

_SCAN_S = 0.095  # a little under a tenth, so that jitter in the stamps does not add a frame
_LONGEST_GAP_S = 0.2  # frames that have waited for longer are stale


class FrameJoiner:
    """Holds frames back until they span a scan. At 14 Hz and below, each frame is a scan."""

    def __init__(self) -> None:
        self._frames: list[FilteredScan] = []
        self._last_s = -math.inf

    def add(self, frame: FilteredScan) -> FilteredScan | None:
        """The scan that this frame completes."""
        period_s, self._last_s = abs(frame.time_s - self._last_s), frame.time_s
        frames = [*self._frames, frame] if period_s < _LONGEST_GAP_S else [frame]
        span_s = abs(frame.time_s - frames[0].time_s) + period_s
        self._frames = frames if span_s + period_s / 3 < _SCAN_S else []
        return None if self._frames else _joined(frames)


def _joined(frames: list[FilteredScan]) -> FilteredScan:
    if len(frames) == 1:
        return frames[0]
    first, last = frames[0], frames[-1]
    _, velocity, turn_radps = (np.mean(field, axis=0) for field in zip(*(frame.motion for frame in frames)))
    parts = [frame.untimed for frame in frames if frame.untimed]
    all_untimed = len(parts) == len(frames)
    return first._replace(
        untimed=Untimed(parts[0].period_s, np.concatenate([part.is_late for part in parts])) if all_untimed else None,
        motion=Motion(frames[len(frames) // 2].motion.rotation, velocity, turn_radps),
        time_s=(first.time_s + last.time_s) / 2,
        points=np.concatenate([frame.points for frame in frames]),
        intensities=np.concatenate([frame.intensities for frame in frames]),
        airframe=np.concatenate([frame.airframe for frame in frames]),
        rotations=np.concatenate([frame.rotations for frame in frames]),
        origin=(first.origin + last.origin) / 2,
    )
