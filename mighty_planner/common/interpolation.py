"""Linear interpolation in a short table, for kernels."""

from __future__ import annotations

from mighty_planner.common.jit import Array, kernel


@kernel
def interpolated(x: float, xs: Array, ys: Array) -> float:
    """As numpy.interp, which is slow to compile. Both arrays are (N,), and xs ascends."""
    n = 0
    while n < len(xs) and xs[n] <= x:
        n += 1
    if n == 0 or n == len(xs):
        return float(ys[max(n - 1, 0)])
    return float(ys[n - 1] + (ys[n] - ys[n - 1]) * (x - xs[n - 1]) / (xs[n] - xs[n - 1]))
