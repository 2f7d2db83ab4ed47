"""Straight lines through the global map's blocks: which blocks they cross, and what they cost."""

from __future__ import annotations

import math

import numpy as np

from mighty_planner.common.jit import Array, inline_kernel, kernel, lean_kernel
from mighty_planner.mapping.global_map import NARROW, SEEN, SHUT, TIGHT, slot

Block = tuple[int, int, int]
HEIGHT_COST = 2.5  # so that climbs are spread into slopes that the lidar can see along
_TIGHT_COST = 0.04  # in blocks, for each tight one crossed
# In blocks, for each face that the vehicle must slow down for. One that is unseen is more likely a wall than a gap.
_NARROW_COST, _UNSEEN_NARROW_COST = 3.0, 25.0
UNSEEN_COST = 0.1  # what unseen space adds to a length, for the detours that it hides


@inline_kernel
def block_in(rows: Array, row: int) -> Block:
    return rows[row, 0] + 0, rows[row, 1] + 0, rows[row, 2] + 0  # the sums widen narrow integers


@kernel
def block_distance(a: Block, b: Block) -> float:
    return math.sqrt((a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2 + (HEIGHT_COST * (a[2] - b[2])) ** 2)


@kernel
def moved(block: Block, axis: int, sign: int) -> Block:
    return block[0] + sign * (axis == 0), block[1] + sign * (axis == 1), block[2] + sign * (axis == 2)


@kernel
def stepped(block: Block, move: int) -> Block:
    """Moves 2n and 2n + 1 go back and forth along axis n."""
    return moved(block, move >> 1, 2 * (move & 1) - 1)


@lean_kernel
def face_cost(flags: Array, here: Block, there: Block, axis: int, sign: int) -> float:
    """Of the face between two blocks; infinite where it is shut."""
    x, y, z = here if sign > 0 else there
    face = flags[slot(x, y, z)] >> axis
    if not face & (SHUT | NARROW):
        return 0.0
    is_seen = (flags[slot(here[0], here[1], here[2])] | flags[slot(there[0], there[1], there[2])]) & SEEN
    return np.inf if face & SHUT else _NARROW_COST if is_seen else _UNSEEN_NARROW_COST


@kernel
def next_on_line(a: Block, b: Block, here: Block) -> tuple[Block, int, int]:
    """The block after `here` on the line from a to b, and the axis and sign of that step."""
    soonest, axis = np.inf, 0
    for k in range(3):
        crossing = (abs(here[k] - a[k]) + 0.5) / abs(b[k] - a[k]) if here[k] != b[k] else np.inf
        if crossing < soonest:
            soonest, axis = crossing, k
    sign = 1 if b[axis] > a[axis] else -1
    return moved(here, axis, sign), axis, sign


@lean_kernel
def line_cost(flags: Array, a: Block, b: Block) -> float:
    """The cost of the straight way between two blocks; infinite where a face on it is shut."""
    here, steps, tight, unseen, faces = a, 0, 0, 0, 0.0
    while here != b:
        there, axis, sign = next_on_line(a, b, here)
        faces += face_cost(flags, here, there, axis, sign)
        if faces == np.inf:
            return np.inf
        flag = flags[slot(there[0], there[1], there[2])]
        here, steps, tight, unseen = there, steps + 1, tight + (flag & TIGHT != 0), unseen + (flag & SEEN == 0)
    return block_distance(a, b) * (1 + UNSEEN_COST * unseen / max(steps, 1)) + _TIGHT_COST * tight + faces


@kernel
def blocks_along(corners: Array) -> Array:
    """Corners (N, 3) -> every block (M, 3) on the lines between them, each beside the last."""
    steps = 0
    for segment in range(len(corners) - 1):
        for axis in range(3):
            steps += abs(corners[segment + 1, axis] - corners[segment, axis])
    out = np.empty((steps + 1, 3), np.int64)
    here, segment = block_in(corners, 0), 0
    for n in range(steps + 1):
        out[n, 0], out[n, 1], out[n, 2] = here
        if n < steps:
            segment += here == block_in(corners, segment + 1)
            here = next_on_line(block_in(corners, segment), block_in(corners, segment + 1), here)[0]
    return out
