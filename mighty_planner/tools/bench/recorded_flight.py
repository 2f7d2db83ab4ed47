"""A simulated flight, as the calls that its planner was given. They give a fresh planner the same flight."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from mighty_planner.config import Config
from mighty_planner.planner import Planner
from mighty_planner.sim.flight import Conditions, Flight, Hooks, fly
from mighty_planner.sim.world_model import World


class Call(NamedTuple):
    method: str
    arguments: tuple[Any, ...]

    def on(self, planner: Planner) -> Any:
        return getattr(planner, self.method)(*self.arguments)


class _RecordingPlanner:
    def __init__(self, config: Config) -> None:
        self._planner = Planner(config)
        self.calls: list[Call] = []

    def __getattr__(self, name: str) -> Any:
        if not callable(attribute := getattr(self._planner, name)):
            return attribute

        def record(*arguments: Any) -> Any:
            self.calls.append(Call(name, arguments))
            return attribute(*arguments)

        return record


def record_flight(
    world: World, config: Config, conditions: Conditions, on_step: Callable[[Flight], None] | None = None
) -> tuple[list[Call], Flight]:
    planner = _RecordingPlanner(conditions.applied_to(config))
    return planner.calls, fly(world, config, conditions, Hooks(planner=planner, on_step=on_step))
