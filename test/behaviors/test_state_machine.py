from pathlib import Path

import pytest

from mighty_planner import State
from mighty_planner.behaviors.state_machine import TRANSITIONS, StateMachine, Trigger


def after(*triggers):
    machine = StateMachine()
    for trigger in triggers:
        machine.fire(trigger, trigger.name)
    return machine


@pytest.mark.parametrize("trigger", [Trigger.PATH_FOUND, Trigger.OBSTACLE_NEAR, Trigger.BLOCKED, Trigger.STUCK])
def test_a_hold_and_its_cause_stand_until_the_vehicle_is_ready(trigger):
    held = after(Trigger.STOP_REQUIRED, trigger)
    assert (held.state, held.reason) == (State.HOLDING, "STOP_REQUIRED")
    assert after(Trigger.STOP_REQUIRED, Trigger.READY, trigger).reason == trigger.name


def test_every_state_can_be_reached_and_can_be_held():
    reached = {trigger: after(Trigger.READY, trigger).state for trigger in Trigger}
    assert set(reached.values()) == set(State)
    assert {after(Trigger.READY, trigger, Trigger.STOP_REQUIRED).state for trigger in Trigger} == {State.HOLDING}


def test_the_manual_draws_every_transition():
    page = (Path(__file__).parents[2] / "docs/architecture.md").read_text(encoding="utf-8")
    for trigger, (_, target) in TRANSITIONS.items():
        words = trigger.name.lower().replace("_", " ")
        assert any(f"--> {target.value}:" in line and words in line for line in page.splitlines()), trigger
