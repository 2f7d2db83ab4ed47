"""Things that go wrong in a simulated flight, written as KIND[=VALUES][@FROM[:UNTIL]]."""

from __future__ import annotations

import difflib
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from mighty_planner.errors import InputError


class _Kind(NamedTuple):
    defaults: tuple[float, ...] = ()
    ranges: tuple[tuple[float, float], ...] = ()  # of each value
    optional: int = 0  # so many values at the end may be left out
    timed: bool = True


_KINDS = {
    "silence": _Kind(),  # the lidar sends nothing
    "empty": _Kind(),  # it sends frames without points
    "sparse": _Kind((30,), ((1, 20_000),)),  # it sends frames of so many points
    "covered": _Kind((0, 60), ((-360, 360),) * 2),  # a sector returns nothing: its middle and width in degrees
    "dark": _Kind((0.1,), ((0, 1),)),  # boxes return only this share of rays
    "airframe": _Kind(),  # the propellers return rays
    "loss": _Kind((0.29,), ((0, 1),)),  # this share of returns is lost
    "dust": _Kind((0.1, 2), ((0, 100), (0.1, 40)), optional=1),  # percent of rays, and their median range in metres
    "glare": _Kind((0.1,), ((0, 100),)),  # percent of rays, at any range
    "trails": _Kind((0.5,), ((0, 1),)),  # this share of the returns at an edge lies behind it
    "beam": _Kind((0.3,), ((0, 2),)),  # the beam's full divergence in degrees
    "reflectivity": _Kind((0.1,), ((0, 1),)),  # of every surface, which limits the range
    "mount": _Kind((3,), ((0, 45),), timed=False),  # the true mount is so many degrees from the stated one
    "clock": _Kind((0.05,), ((-1, 1),)),  # the scans' stamps are so many seconds ahead of the odometry's
    "rate": _Kind((20,), ((5, 100),), timed=False),  # frames a second
    "drift": _Kind((2, 0), ((0, 20), (0, 1)), optional=1),  # percent of the distance flown, and degrees a metre
    "held": _Kind(),  # the vehicle is held still
    "push": _Kind((0, 1.5, 0), ((-100, 100),) * 3),  # it is moved by x, y, z metres
    "clean": _Kind(timed=False),  # the quadrotor has none of its ordinary faults
}
KINDS = tuple(_KINDS)
ON_THE_BODY = ("held", "push")
_PUSH_S = 0.5


@dataclass(frozen=True)
class Fault:
    kind: str
    values: tuple[float, ...]
    from_s: float = 0.0
    until_s: float = math.inf

    @staticmethod
    def parse(text: str) -> Fault:
        """For example `silence@5:8`, `covered=0,60@4` or `loss=0.3`."""
        what, _, when = text.partition("@")
        kind, _, given = (part.strip() for part in what.partition("="))
        if kind not in _KINDS:
            nearest = difflib.get_close_matches(kind, KINDS, 1, 0)[0]
            raise InputError(f"unknown fault {kind!r}; the nearest is {nearest!r}")
        defaults, ranges, optional, timed = _KINDS[kind]
        begin, _, end = when.partition(":")
        try:
            values = tuple(float(value) for value in given.split(",")) if given else defaults
            from_s = float(begin or 0)
            until_s = float(end) if end else from_s + (_PUSH_S if kind == "push" else math.inf)
        except ValueError:
            raise InputError(f"fault {text!r} must read KIND[=VALUES][@FROM[:UNTIL]], as in silence@5:8") from None
        if len(values) >= len(defaults) - optional:
            values += defaults[len(values) :]
        if len(values) != len(defaults) or not all(low <= x <= high for x, (low, high) in zip(values, ranges)):
            spans = " and ".join(dict.fromkeys(f"from {low:g} to {high:g}" for low, high in ranges))
            wanted = f"{len(defaults)} value(s) {spans}" if defaults else "no value"
            raise InputError(f"fault {kind!r} takes {wanted}, not {given!r}")
        if when and not timed:
            raise InputError(f"fault {kind!r} lasts the whole flight, so it takes no times")
        if not 0 <= from_s < until_s:
            raise InputError(f"fault {text!r} must begin at 0 s or later, and end after it begins")
        return Fault(kind, values, from_s, until_s)

    def __str__(self) -> str:
        *values, begin, end = (repr(float(x)).removesuffix(".0") for x in (*self.values, self.from_s, self.until_s))
        when = f"@{begin}:{end}" if end != "inf" or self.kind == "push" else f"@{begin}" if self.from_s else ""
        return f"{self.kind}{'=' * bool(values)}{','.join(values)}{when}"


def in_force(faults: Iterable[Fault], time_s: float) -> dict[str, Fault]:
    """By kind; of two of a kind, the later in the list."""
    return {fault.kind: fault for fault in faults if fault.from_s <= time_s < fault.until_s}


ORDINARY = (
    Fault("dust", (0.005, 2)),  # with the glare, the 0.01% of false returns that a Mid-360's data sheet allows
    Fault("glare", (0.005,)),
    Fault("trails", (0.1,)),
    Fault("beam", (0.15,)),
    Fault("reflectivity", (0.3,)),
    Fault("mount", (0.7,)),
    Fault("clock", (0.007,)),
    Fault("drift", (0.5, 0.005)),
)


def with_ordinary(vehicle: str, faults: Sequence[Fault] = ()) -> tuple[Fault, ...]:
    """All that act on a vehicle: the quadrotor's ordinary faults, and then the given ones, which override them."""
    clean = vehicle == "ideal" or any(fault.kind == "clean" for fault in faults)
    return (*(() if clean else ORDINARY), *faults)
