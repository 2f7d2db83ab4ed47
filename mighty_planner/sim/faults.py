"""Things that go wrong in a simulated flight, written as KIND[=VALUES][@FROM[:UNTIL]]."""

from __future__ import annotations

import difflib
import math
from collections.abc import Iterable
from dataclasses import dataclass

from mighty_planner.errors import InputError

# Each kind's default values, and the range that they may take.
_KINDS: dict[str, tuple[tuple[float, ...], tuple[float, float]]] = {
    "silence": ((), (0, 0)),  # the lidar sends nothing
    "empty": ((), (0, 0)),  # it sends frames without points
    "sparse": ((30,), (1, 20_000)),  # it sends frames of so many points
    "covered": ((0, 60), (-360, 360)),  # a sector returns nothing: its middle and width in degrees
    "dark": ((0.1,), (0, 1)),  # boxes return only this share of rays
    "airframe": ((), (0, 0)),  # the propellers return rays
    "loss": ((0.29,), (0, 1)),  # this share of returns is lost
    "held": ((), (0, 0)),  # the vehicle is held still
    "push": ((0, 1.5, 0), (-100, 100)),  # it is moved by x, y, z metres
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
        defaults, (low, high) = _KINDS[kind]
        begin, _, end = when.partition(":")
        try:
            values = tuple(float(value) for value in given.split(",")) if given else defaults
            from_s = float(begin or 0)
            until_s = float(end) if end else from_s + (_PUSH_S if kind == "push" else math.inf)
        except ValueError:
            raise InputError(f"fault {text!r} must read KIND[=VALUES][@FROM[:UNTIL]], as in silence@5:8") from None
        if len(values) != len(defaults) or not all(low <= value <= high for value in values):
            wanted = f"{len(defaults)} value(s) from {low:g} to {high:g}" if defaults else "no value"
            raise InputError(f"fault {kind!r} takes {wanted}, not {given!r}")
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
