"""People and vans: where each is on its loop, and the parts that its body is made of.

An actor's row is: from (3), to (3), speed, phase, turn radius, kind. It goes from one end to the other, keeping a turn
radius to the right of the line between them, turns left round the end, and comes back.
"""

from __future__ import annotations

import math

import numpy as np

from mighty_planner.common.jit import Array, kernel

KINDS = ("person", "van")
PERSON, VAN = range(2)
TURN_RADII_M = (0.4, 4.0)  # by kind, where a world file gives none
PARTS = 6  # of every body
# A part's row: the two ends of its axis, its radius, and its half height. With a half height it is a level block,
# as wide as twice the radius. Without one it is a capsule.
PART_WIDTH = 8
_STRIDE_M = 1.5  # two steps
# Bodies face +x and stand on z = 0. The last column is how far a part's second end swings along x in a stride.
BODIES = np.array(
    [
        [
            (0, 0, 1.62, 0, 0, 1.66, 0.1, 0, 0),  # head
            (0, 0, 1.0, 0, 0, 1.35, 0.17, 0, 0),  # trunk
            (0, 0.09, 0.9, 0, 0.09, 0.08, 0.08, 0, 0.33),  # legs
            (0, -0.09, 0.9, 0, -0.09, 0.08, 0.08, 0, -0.33),
            (0, 0.21, 1.42, 0, 0.25, 0.85, 0.045, 0, -0.2),  # arms
            (0, -0.21, 1.42, 0, -0.25, 0.85, 0.045, 0, 0.2),
        ],
        [
            (-2.6, 0, 1.35, 1.7, 0, 1.35, 1.0, 1.0, 0),  # cab and load space
            (1.7, 0, 0.8, 2.6, 0, 0.8, 0.95, 0.45, 0),  # bonnet
            (1.7, -0.65, 0.35, 1.7, 0.65, 0.35, 0.35, 0, 0),  # axles with their wheels
            (-1.6, -0.65, 0.35, -1.6, 0.65, 0.35, 0.35, 0, 0),
            (1.5, 1.12, 1.4, 1.5, 1.12, 1.6, 0.09, 0, 0),  # mirrors
            (1.5, -1.12, 1.4, 1.5, -1.12, 1.6, 0.09, 0, 0),
        ],
    ]
)
# Balls that hold each body whole, for a planner that is told the paths: how far ahead, how high, and the radius.
_COVERS = (
    ((0.0, 0.3, 0.5), (0.0, 0.9, 0.45), (0.0, 1.45, 0.4)),
    ((-1.95, 1.25, 1.65), (-0.65, 1.25, 1.65), (0.65, 1.25, 1.65), (1.95, 1.1, 1.65)),
)


@kernel
def actor_pose(actors: Array, i: int, time_s: float) -> tuple[float, float, float, float]:
    """Actors (A, 10) -> x, y and z of the ground under one, and its heading in radians."""
    dx, dy, radius = actors[i, 3] - actors[i, 0], actors[i, 4] - actors[i, 1], actors[i, 8]
    length = math.hypot(dx, dy)
    half_lap = length + math.pi * radius
    gone = (actors[i, 6] * time_s + 2 * half_lap * actors[i, 7]) % (2 * half_lap)
    returning = gone >= half_lap
    gone -= half_lap * returning
    share = 1 - min(gone / length, 1.0) if returning else min(gone / length, 1.0)
    heading = math.atan2(dy, dx) + math.pi * returning + max(gone - length, 0.0) / radius
    return (
        actors[i, 0] + share * dx + radius * math.sin(heading),
        actors[i, 1] + share * dy - radius * math.cos(heading),
        actors[i, 2] + share * (actors[i, 5] - actors[i, 2]),
        heading,
    )


@kernel
def place_parts(actors: Array, i: int, time_s: float, parts: Array) -> None:
    """Fill parts (PARTS, PART_WIDTH) with one actor's, in the world's frame."""
    x, y, z, heading = actor_pose(actors, i, time_s)
    cos, sin, kind = math.cos(heading), math.sin(heading), int(actors[i, 9])
    swing = math.sin(2 * math.pi * (actors[i, 6] * time_s / _STRIDE_M + actors[i, 7]))
    for part in range(PARTS):
        for end in range(2):
            ahead = BODIES[kind, part, 3 * end] + end * swing * BODIES[kind, part, 8]
            left = BODIES[kind, part, 3 * end + 1]
            parts[part, 3 * end] = x + cos * ahead - sin * left
            parts[part, 3 * end + 1] = y + sin * ahead + cos * left
            parts[part, 3 * end + 2] = z + BODIES[kind, part, 3 * end + 2]
        parts[part, 6], parts[part, 7] = BODIES[kind, part, 6], BODIES[kind, part, 7]


def covering_balls(actors: Array, times_s: Array) -> list[tuple[Array, float]]:
    """Actors (A, 10), times (S,) -> the centres (S, 3) and the radius of each ball that helps to hold a body."""
    balls = []
    for i, kind in enumerate(actors[:, 9].astype(int)):
        x, y, z, heading = np.array([actor_pose(actors, i, time_s) for time_s in times_s.tolist()]).T
        for ahead, height, radius in _COVERS[kind]:
            centres = np.column_stack([x + ahead * np.cos(heading), y + ahead * np.sin(heading), z + height])
            balls.append((centres, radius))
    return balls
