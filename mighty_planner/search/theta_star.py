"""Any-angle A* over the global map's blocks (Lazy Theta*, Nash, Koenig and Tovey 2010)."""

from __future__ import annotations

import math

import numpy as np

from mighty_planner.common.jit import Array, inline_kernel, kernel, lean_kernel
from mighty_planner.mapping.global_map import SEEN, slot
from mighty_planner.search.block_lines import (
    UNSEEN_COST,
    Block,
    block_distance,
    block_in,
    face_cost,
    line_cost,
    moved,
    stepped,
)
from mighty_planner.search.heap import pop, push

FOUND, NO_WAY, OVER_BUDGET = range(3)
MOST_NODES = 600_000
_SIGHT = 45  # blocks around the start in which seen space is to be expected
_LONGEST_SEGMENT = 40  # blocks; it bounds the cost of a line of sight
_NEGLIGIBLE = 0.05  # of a block
_TABLE = 1 << 21
_NEW, _CHECKED, _CLOSED = range(3)
_PARENT, _STATE, _SLOT = 3, 4, 5  # columns of a node, after its block


class ThetaStar:
    """Holds the scratch arrays."""

    def __init__(self) -> None:
        self._table = np.zeros(_TABLE, np.int32)  # a hash of blocks, holding node numbers from 1
        self._nodes = np.empty((MOST_NODES + 8, 6), np.int32)
        self._costs = np.empty(MOST_NODES + 8)
        self._heap = np.empty((3 * MOST_NODES, 2))

    def run(
        self, flags: Array, bounds: Array, start: Array, goal: Array, near: int, greed: float, budget: int
    ) -> tuple[int, Array]:
        """How it ended, and corner blocks (N, 3) to within `near` blocks of the goal, or else as near as it got."""
        ends = tuple(start.tolist()), tuple(goal.tolist())
        scratch = self._table, self._nodes, self._costs, self._heap
        outcome, last, count = _search(flags, bounds, *ends, near, greed, budget, *scratch)
        self._table[self._nodes[1:count, _SLOT]] = 0
        return outcome, _corners(self._nodes, last)


@kernel
def _to_go(here: Block, start: Block, goal: Block, greed: float) -> float:
    """The estimate of the cost from here: unseen space, but for what may lie in sight of the start."""
    distance = block_distance(here, goal)
    in_sight = min(max(_SIGHT - math.hypot(here[0] - start[0], here[1] - start[1]), 0.0), distance)
    return greed * (distance + UNSEEN_COST * (distance - in_sight))


@inline_kernel
def _find(table: Array, nodes: Array, block: Block) -> int:
    """The place in the table that holds a block's node, or that is free for it."""
    place = (((block[0] * 73856093) ^ (block[1] * 19349663)) * 8 + block[2]) & (_TABLE - 1)
    while table[place] and block_in(nodes, table[place]) != block:
        place = (place + 40507) & (_TABLE - 1)
    return place


@lean_kernel
def _check_parent(flags: Array, table: Array, nodes: Array, costs: Array, node: int) -> None:
    """A node's cost assumed a clear line from its parent: make it true, by that line or from a closed neighbour."""
    here, parent = block_in(nodes, node), nodes[node, _PARENT]
    estimate, short = costs[node], block_distance(block_in(nodes, parent), here) <= _LONGEST_SEGMENT
    costs[node] = costs[parent] + line_cost(flags, block_in(nodes, parent), here) if short else np.inf
    nodes[node, _STATE] = _CHECKED
    for move in range(6 if costs[node] > estimate + _NEGLIGIBLE else 0):
        there = stepped(here, move)
        other = table[_find(table, nodes, there)]
        if other and nodes[other, _STATE] == _CLOSED:
            cost = costs[other] + line_cost(flags, there, here)
            if cost < costs[node]:
                costs[node], nodes[node, _PARENT] = cost, other


@inline_kernel
def _add(table: Array, nodes: Array, costs: Array, place: int, block: Block, node: int) -> None:
    table[place], costs[node] = node, np.inf
    nodes[node, 0], nodes[node, 1], nodes[node, 2] = block
    nodes[node, _PARENT], nodes[node, _STATE], nodes[node, _SLOT] = node, _NEW, place


@lean_kernel
def _search(
    flags: Array,
    bounds: Array,
    start: Block,
    goal: Block,
    near: int,
    greed: float,
    budget: int,
    table: Array,
    nodes: Array,
    costs: Array,
    heap: Array,
) -> tuple[int, int, int]:
    """How it ended, the node nearest the goal, and the count of nodes. Bounds (2, 3) are inclusive."""
    _add(table, nodes, costs, _find(table, nodes, start), start, 1)
    costs[1], count, best, next_try = 0.0, 2, 1, 0
    waiting = push(heap, 0, 0.0, 1)
    while waiting:
        node, waiting = pop(heap, waiting)
        here = block_in(nodes, node)
        if nodes[node, _STATE] == _CLOSED:
            continue
        if nodes[node, _STATE] == _NEW:
            _check_parent(flags, table, nodes, costs, node)
        rank = costs[node] + _to_go(here, start, goal, greed)
        if waiting and rank > heap[0, 0] + 1e-6:
            waiting = push(heap, waiting, rank, node)
            continue
        nodes[node, _STATE] = _CLOSED
        best = node if block_distance(here, goal) < block_distance(block_in(nodes, best), goal) else best
        if max(abs(here[0] - goal[0]), abs(here[1] - goal[1]), abs(here[2] - goal[2])) <= near:
            return FOUND, node, count
        if block_distance(here, start) > 1.5 * _SIGHT and count >= next_try:
            next_try = count + 200
            if line_cost(flags, here, goal) <= block_distance(here, goal) * (1 + UNSEEN_COST) + _NEGLIGIBLE:
                _add(table, nodes, costs, _find(table, nodes, goal), goal, count)
                nodes[count, _PARENT] = node
                return FOUND, count, count + 1
        if count >= budget or waiting + 8 > len(heap):
            return OVER_BUDGET, best, count
        parent = nodes[node, _PARENT]
        for move in range(6):
            axis, sign = move >> 1, 2 * (move & 1) - 1
            there = moved(here, axis, sign)
            face = face_cost(flags, here, there, axis, sign)
            if not bounds[0, axis] <= there[axis] <= bounds[1, axis] or face == np.inf:
                continue
            place = _find(table, nodes, there)
            if table[place] == 0:
                _add(table, nodes, costs, place, there, count)
                count += 1
            other = table[place]
            gained = block_distance(block_in(nodes, parent), there) - block_distance(block_in(nodes, parent), here)
            gained *= 1 if flags[slot(there[0], there[1], there[2])] & SEEN else 1 + UNSEEN_COST
            estimate = costs[node] + gained + face
            if nodes[other, _STATE] != _CLOSED and estimate < costs[other] - _NEGLIGIBLE:
                costs[other], nodes[other, _PARENT], nodes[other, _STATE] = estimate, parent, _NEW
                waiting = push(heap, waiting, estimate + _to_go(there, start, goal, greed), other)
    return NO_WAY, best, count


def _corners(nodes: Array, last: int) -> Array:
    chain = [last]
    while chain[-1] != 1:
        chain.append(nodes[chain[-1], _PARENT])
    return nodes[chain[::-1], :3].astype(np.int64)
