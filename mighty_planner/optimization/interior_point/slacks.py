"""The interior-point method's slacks and duals. `bounds` is always the bounds' fields (R, fields, 8)."""

from __future__ import annotations

from mighty_planner.common.jit import Array, lean_kernel
from mighty_planner.optimization.interior_point.bounds import CHANGE, DUAL, EXCESS, FORCE, LIVE, SLACK, STIFFNESS
from mighty_planner.optimization.interior_point.lanes import larger, largest, load, splat, store, total

_FIRST_SLACK = 0.2
_TO_BOUNDARY = 0.99
# Each bound yields by this much of its dual, so that a step exists even where the bounds contradict each other.
_GIVE = 1e-6
_HOPELESS = 2e-3  # a bound that yields this much is contradicted


@lean_kernel
def centre(bounds: Array, barrier: float) -> None:
    """Start well inside, whether or not the bounds are met."""
    for r in range(len(bounds)):
        value = load(bounds, r, EXCESS)
        slack = larger(larger(value, 0.0 - value), _FIRST_SLACK)
        store(bounds, r, SLACK, slack)
        store(bounds, r, DUAL, barrier / slack)


@lean_kernel
def springs(bounds: Array, barrier: float) -> bool:
    """Eliminate slacks and duals: after a step, a bound's dual is force + stiffness × the change in its value.

    Returns whether some bound is being forced so hard that they cannot all be met.
    """
    most = splat(0.0)
    for r in range(len(bounds)):
        dual = load(bounds, r, DUAL)
        give = _GIVE * dual
        room = give - load(bounds, r, EXCESS)
        slack = larger(room, load(bounds, r, SLACK))
        inverse = 1.0 / (slack + give)
        store(bounds, r, SLACK, slack)
        store(bounds, r, STIFFNESS, dual * inverse)
        store(bounds, r, FORCE, dual + (barrier - dual * room) * inverse)
        most = larger(give, most)
    return largest(most) > _HOPELESS


@lean_kernel
def advance(bounds: Array, barrier: float, longest: float) -> tuple[float, float]:
    """Step slacks and duals as far as keeps them positive. Overwrites force and change.

    Returns the share of the step, at most `longest`, that the knots may take, and the next barrier.
    """
    slack_drop, dual_drop = splat(1e-9), splat(1e-9)
    for r in range(len(bounds)):
        live, slack = load(bounds, r, LIVE), load(bounds, r, SLACK)
        inverse = live / (slack * load(bounds, r, DUAL))
        wanted = load(bounds, r, FORCE) + load(bounds, r, STIFFNESS) * load(bounds, r, CHANGE)
        dual_fall = live - wanted * slack * inverse  # as a share of itself, as is the slack's
        slack_fall = live - barrier * inverse - dual_fall
        store(bounds, r, FORCE, dual_fall)
        store(bounds, r, CHANGE, slack_fall)
        slack_drop, dual_drop = larger(slack_fall, slack_drop), larger(dual_fall, dual_drop)
    length, dual_length = min(longest, _TO_BOUNDARY / largest(slack_drop)), min(1.0, _TO_BOUNDARY / largest(dual_drop))
    gap, count = splat(0.0), splat(0.0)
    for r in range(len(bounds)):
        live = load(bounds, r, LIVE)
        slack = load(bounds, r, SLACK) * (1.0 - length * load(bounds, r, CHANGE))
        dual = load(bounds, r, DUAL) * (1.0 - dual_length * load(bounds, r, FORCE))
        store(bounds, r, SLACK, slack)
        store(bounds, r, DUAL, dual)
        gap, count = gap + live * slack * dual, count + live
    left = 1 - min(length, dual_length)
    return length, total(gap) / total(count) * max(0.1, left * left)
