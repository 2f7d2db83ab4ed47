"""The interior-point method's slacks and duals. Every array here has one entry for each bound."""

from __future__ import annotations

from mighty_planner.common.jit import Array, kernel

_FIRST_SLACK = 0.2
_TO_BOUNDARY = 0.99
# Each bound yields by this much of its dual, so that a step exists even where the bounds contradict each other.
_GIVE = 1e-6
_HOPELESS = 2e-3  # a bound that yields this much is contradicted


@kernel
def centre(values: Array, barrier: float, slacks: Array, duals: Array) -> None:
    """Start well inside, whether or not the bounds are met."""
    for r in range(len(values)):
        slacks[r] = max(abs(values[r]), _FIRST_SLACK)
        duals[r] = barrier / slacks[r]


@kernel
def contradicted(duals: Array) -> bool:
    """Whether some bound is being forced so hard that they cannot all be met."""
    forced = 0
    for r in range(len(duals)):
        forced += _GIVE * duals[r] > _HOPELESS
    return forced > 0


@kernel
def springs(values: Array, slacks: Array, duals: Array, barrier: float, stiffness: Array, force: Array) -> None:
    """Eliminate slacks and duals: after a step, a bound's dual is force + stiffness × the change in its value."""
    for r in range(len(values)):
        room = _GIVE * duals[r] - values[r]
        slacks[r] = room if room > slacks[r] else slacks[r]
        inverse = 1 / (slacks[r] + _GIVE * duals[r])
        stiffness[r] = duals[r] * inverse
        force[r] = duals[r] + (barrier - duals[r] * room) * inverse


@kernel
def advance(
    slacks: Array, duals: Array, barrier: float, stiffness: Array, force: Array, change: Array, longest: float
) -> tuple[float, float]:
    """Step slacks and duals as far as keeps them positive. Overwrites force and change.

    Returns the share of the step, at most `longest`, that the knots may take, and the next barrier.
    """
    for r in range(len(slacks)):
        force[r] = (force[r] + stiffness[r] * change[r]) / duals[r] - 1  # now the dual's relative step
        change[r] = barrier / (slacks[r] * duals[r]) - 1 - force[r]  # and the slack's
    slack_drop, dual_drop = 1e-9, 1e-9
    for r in range(len(slacks)):
        slack_drop, dual_drop = max(slack_drop, -change[r]), max(dual_drop, -force[r])
    length, dual_length = min(longest, _TO_BOUNDARY / slack_drop), min(1.0, _TO_BOUNDARY / dual_drop)
    gap = 0.0
    for r in range(len(slacks)):
        slacks[r] *= 1 + length * change[r]
        duals[r] *= 1 + dual_length * force[r]
        gap += slacks[r] * duals[r]
    return length, gap / len(slacks) * max(0.1, (1 - min(length, dual_length)) ** 2)
