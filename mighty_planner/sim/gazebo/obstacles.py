"""A world's obstacles as models. Those that move are machines driven by Gazebo, so they keep to its clock."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from xml.etree.ElementTree import Element

import numpy as np

from mighty_planner.common.jit import Array
from mighty_planner.sim.actors import BODIES, actor_pose
from mighty_planner.sim.gazebo.elements import STEP_S, Release, inertial, joint, named, pose, shape, solid, visual
from mighty_planner.sim.world_model import World

# Timed boxes pass through the ground and the scenery. Both collide with the vehicle, which is on every layer.
_SCENERY_LAYER, _TIMED_LAYER = 1, 2
_GROUND_BORDER_M = 100.0
_NEVER_S = 1e8
_ACTING_S = 300.0  # at most, since every turn of an actor needs systems of its own
_GREEN, _BROWN, _GREY, _BLACK = (0.35, 0.5, 0.3), (0.45, 0.3, 0.2), (0.7, 0.7, 0.7), (0.1, 0.1, 0.1)
_ORANGE, _RED = (0.9, 0.55, 0.1), (0.85, 0.15, 0.15)


def obstacle_models(world: World, release: Release) -> Iterator[Element]:
    lasting = (world.boxes[:, 6] <= 0) & (world.boxes[:, 7] >= _NEVER_S)
    yield named("model", "scenery", named("link", "all", *_scenery(world, world.boxes[lasting])), static=True)
    timed = [part for index, box in enumerate(world.boxes[~lasting]) for part in _timed_box(index, box, release)]
    if timed:
        yield named("model", "timed_boxes", *_anchor(), *timed)
    for index, mover in enumerate(world.movers):
        yield named("model", f"mover_{index}", *_anchor(), *_mover(mover, release), pose=pose(mover[:3]))
    for index, actor in enumerate(world.actors):
        name = f"actor_{index}"
        yield named("model", name, *_anchor(), *_actor(name, actor, min(world.time_limit, _ACTING_S), release))


def _scenery(world: World, boxes: Array) -> Iterator[Element]:
    low, high = world.fence[:, :2]
    ground = shape("plane", normal=(0, 0, 1), size=high - low + 2 * _GROUND_BORDER_M)
    yield from solid("ground", ground, pose((*(low + high) / 2, 0)), _GREEN, _SCENERY_LAYER)
    for index, (x, y, radius, height) in enumerate(world.cylinders):
        trunk = shape("cylinder", radius=radius, length=height)
        yield from solid(f"cylinder_{index}", trunk, pose((x, y, height / 2)), _BROWN, _SCENERY_LAYER)
    for index, box in enumerate(boxes):
        yield from solid(f"box_{index}", _block(box), pose((box[:3] + box[3:6]) / 2), _GREY, _SCENERY_LAYER)
    for index, wire in enumerate(world.wires):
        yield from solid(f"wire_{index}", *_rod(wire[:3], wire[3:6], wire[6]), _BLACK, _SCENERY_LAYER)
    for index, crown in enumerate(world.foliage):
        yield from solid(f"foliage_{index}", shape("sphere", radius=crown[3]), pose(crown[:3]), _GREEN, _SCENERY_LAYER)


def _rod(first: Array, last: Array, radius: float, beyond: float = 0.0) -> tuple[Element, tuple[float, ...]]:
    """A cylinder that reaches some way beyond two points, and its pose."""
    x, y, z = last - first
    along = (0, math.atan2(math.hypot(x, y), z), math.atan2(y, x))
    return shape("cylinder", radius=radius, length=math.hypot(x, y, z) + 2 * beyond), pose((first + last) / 2, along)


def _block(box: Array) -> Element:
    """A world may hold a sheet with no thickness, which the physics cannot."""
    return shape("box", size=np.maximum(box[3:6] - box[:3], 0.001))


def _anchor() -> list[Element]:
    return [_part("anchor", (0, 0, 0)), joint("fixed", "world", "anchor")]


def _part(name: str, position: Array | tuple[float, ...], *shapes: Element) -> Element:
    return named("link", name, inertial(1, (1, 1, 1)), *shapes, pose=pose(position))


def _timed_box(index: int, box: Array, release: Release) -> Iterator[Element]:
    """A box on a vertical slide, which waits under the ground while it is absent."""
    first, last = (math.ceil(round(time_s / STEP_S, 6)) for time_s in np.clip(box[6:], 0, _NEVER_S))
    if first >= last:
        return
    name, topic = f"box_{index}", f"/timed_boxes/box_{index}"
    depth_m = max(box[5], 0) + 1
    start_m = -depth_m if first > 0 else 0
    block = solid(name, _block(box), pose(), _ORANGE, _TIMED_LAYER)
    yield _part(name, (box[:3] + box[3:6]) / 2 + (0, 0, start_m), *block)
    yield joint("prismatic", "anchor", name, (0, 0, 1))
    # The controller creeps over any distance that is less than one step at full speed, so leave it just a millimetre.
    speed_mps = (depth_m - 0.001) / STEP_S
    yield release.system(
        "JointPositionController",
        joint_name=f"{name}_joint",
        topic=topic,
        use_velocity_commands=True,
        cmd_max=speed_mps,
    )
    if first > 0:
        yield release.publish_at(first, topic, "Double", f"data: {-start_m}")
    if box[7] < _NEVER_S:
        yield release.publish_at(last, topic, "Double", f"data: {-start_m - depth_m}")


def _mover(mover: Array, release: Release) -> Iterator[Element]:
    """A ball at the end of a chain of arms that turn steadily. It is seen, but nothing collides with it."""
    arms = _epicycles(mover[3:6], phase=mover[6], rate_radps=1 / mover[7])
    parent, pivot = "anchor", np.zeros(3)
    for index, (axis, rate_radps, reach) in enumerate(arms):
        name = f"arm_{index}"
        ball = [visual("ball", shape("sphere", radius=mover[8]), pose(reach), _RED)] if index == len(arms) - 1 else []
        yield _part(name, pivot, *ball)
        yield joint("revolute", parent, name, axis)
        yield release.system("JointController", joint_name=f"{name}_joint", initial_velocity=rate_radps)
        parent, pivot = name, pivot + reach


def _actor(model: str, actor: Array, until_s: float, release: Release) -> Iterator[Element]:
    """A stiff body on an arm, which slides along the actor's line and turns at each end. Nothing collides with it."""
    x, y, z, heading = actor_pose(actor[None], 0, 0.0)
    way, radius = actor[3:6] - actor[:3], actor[8]
    pivot = (x - radius * math.sin(heading), y + radius * math.cos(heading), z)
    yield _part("slide", pivot)
    yield joint("prismatic", "anchor", "slide", way / np.linalg.norm(way))
    parts = [_body_part(index, part, radius) for index, part in enumerate(BODIES[int(actor[9])])]
    yield named("link", "body", inertial(1, (1, 1, 1)), *parts, pose=pose(pivot, (0, 0, heading)))
    yield joint("revolute", "slide", "body", (0, 0, 1))
    (_, *first), *later = _stages(actor, until_s)
    for index, name in enumerate(("slide_joint", "body_joint")):
        yield release.system("JointController", joint_name=name, initial_velocity=first[index])
        for step, *rates in later:
            yield release.publish_at(
                int(step), f"/model/{model}/joint/{name}/cmd_vel", "Double", f"data: {rates[index]}"
            )


def _body_part(index: int, part: Array, turn_radius: float) -> Element:
    first, last = part[:3] - (0, turn_radius, 0), part[3:6] - (0, turn_radius, 0)
    radius, half_height = part[6:8]
    if not half_height:
        return visual(f"part_{index}", *_rod(first, last, radius, beyond=radius), _RED)
    block = shape("box", size=(last[0] - first[0], 2 * radius, 2 * half_height))
    return visual(f"part_{index}", block, pose((first + last) / 2), _RED)


def _stages(actor: Array, until_s: float) -> list[tuple[float, float, float]]:
    """The step at which each straight or turn begins, its speed along the line and its turn rate. The last is a stop.

    Each takes whole steps, at the rate that ends it in the right place, so that rounding does not add up.
    """
    way, (speed, phase, radius) = actor[3:6] - actor[:3], actor[6:9].tolist()
    level_m, length_m = math.hypot(*way[:2]), math.hypot(*way)
    lap = [(level_m, length_m, 0.0), (math.pi * radius, 0.0, math.pi)]  # the way gone, the slide and the turn
    lap += [(level_m, -length_m, 0.0), lap[1]]
    stages, step, gone_m = [], 0, -phase * 2 * (level_m + math.pi * radius)
    for stage_m, slide_m, turn_rad in itertools.cycle(lap):
        if not speed or step * STEP_S >= until_s:
            break
        gone_m += stage_m
        if gone_m > 0:
            steps = max(round(gone_m / speed / STEP_S) - step, 1)
            per_s = min(gone_m / stage_m, 1.0) / (steps * STEP_S)
            stages.append((step, slide_m * per_s, turn_rad * per_s))
            step += steps
    return [*stages, (step, 0.0, 0.0)]


def _epicycles(scale: Array, phase: float, rate_radps: float) -> list[tuple[tuple[int, ...], float, Array]]:
    """The trefoil as six arms: each one's axis, rate against the arm before it, and reach at time zero.

    Two arms that turn opposite ways draw an ellipse. Two ellipses make the level part of the trefoil. The last pair
    draws a vertical line, which is the same whichever way the arm that carries it points.
    """
    arms: list[tuple[tuple[int, ...], float, Array]] = []
    turns_before = 0
    for harmonic, sine_x, cosine_y in ((1, scale[0] / 6, scale[1] / 5), (2, scale[0] / 3, -2 * scale[1] / 5)):
        for turns, length in ((-harmonic, (cosine_y + sine_x) / 2), (harmonic, (cosine_y - sine_x) / 2)):
            reach = length * np.array([-math.sin(turns * phase), math.cos(turns * phase), 0])
            arms.append(((0, 0, 1), (turns - turns_before) * rate_radps, reach))
            turns_before = turns
    reach = scale[2] / 4 * np.array([math.cos(3 * phase), 0, -math.sin(3 * phase)])
    return [*arms, ((0, 1, 0), 3 * rate_radps, reach), ((0, 1, 0), -6 * rate_radps, reach * (-1, 1, 1))]
