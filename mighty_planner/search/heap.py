"""A binary heap in a preallocated array (N, 2) of rows rank, item. The caller keeps its size."""

from __future__ import annotations

from mighty_planner.common.jit import Array, inline_kernel


@inline_kernel
def push(heap: Array, size: int, rank: float, item: int) -> int:
    """Returns the new size."""
    hole = size
    while hole and heap[(hole - 1) >> 1, 0] > rank:
        above = (hole - 1) >> 1
        heap[hole, 0], heap[hole, 1] = heap[above, 0], heap[above, 1]
        hole = above
    heap[hole, 0], heap[hole, 1] = rank, item
    return size + 1


@inline_kernel
def pop(heap: Array, size: int) -> tuple[int, int]:
    """Returns the item of least rank, and the new size."""
    first, last, hole = int(heap[0, 1]), size - 1, 0
    while 2 * hole + 1 < last:
        below = 2 * hole + 1
        below += below + 1 < last and heap[below + 1, 0] < heap[below, 0]
        if heap[below, 0] >= heap[last, 0]:
            break
        heap[hole, 0], heap[hole, 1] = heap[below, 0], heap[below, 1]
        hole = below
    heap[hole, 0], heap[hole, 1] = heap[last, 0], heap[last, 1]
    return first, last
