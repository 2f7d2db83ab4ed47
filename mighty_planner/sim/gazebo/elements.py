"""The pieces of XML that every model is made of."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

WORLD_NAME = "mighty"
STEP_NS = 4_000_000  # of the physics; PX4 expects this one too
STEP_S = STEP_NS / 1e9
_IRREGULAR_LIBRARIES = {"MulticopterVelocityControl": "multicopter-control", "NavSat": "navsat"}


def tag(name: str, attributes: dict[str, str] | None = None, /, *children: Element, **values: Any) -> Element:
    """An element. Each keyword becomes a child that holds its value, which may be an element."""
    element = Element(name, attributes or {})
    element.extend([*(leaf(key, value) for key, value in values.items()), *children])
    return element


def leaf(name: str, value: Any, /, **attributes: str) -> Element:
    element = Element(name, attributes)
    if isinstance(value, Element):
        element.append(value)
    elif isinstance(value, str):
        element.text = value
    elif isinstance(value, bool):
        element.text = str(value).lower()
    else:
        element.text = " ".join(f"{number:.12g}" for number in np.ravel(value))
    return element


def named(kind: str, name: str, /, *children: Element, **values: Any) -> Element:
    return tag(kind, {"name": name}, *children, **values)


def shape(kind: str, /, **dimensions: Any) -> Element:
    return tag(kind, None, **dimensions)


def pose(position: Any = (0, 0, 0), roll_pitch_yaw: Any = (0, 0, 0)) -> tuple[float, ...]:
    return (*position, *roll_pitch_yaw)


def visual(name: str, geometry: Element, at: Sequence[float], rgb: Sequence[float]) -> Element:
    """What the lidar and the user see."""
    material = tag("material", None, ambient=(*rgb, 1), diffuse=(*rgb, 1))
    return named("visual", f"{name}_visual", material, pose=at, geometry=geometry)


def solid(name: str, geometry: Element, at: Sequence[float], rgb: Sequence[float], layers: int) -> list[Element]:
    """A shape that is seen, and that collides with those which share a bit of `layers`."""
    surface = tag("contact", None, collide_bitmask=layers)
    collision = named("collision", f"{name}_collision", pose=at, geometry=geometry, surface=surface)
    return [visual(name, geometry, at, rgb), collision]


def inertial(mass_kg: float, moments_kgm2: Sequence[float]) -> Element:
    ixx, iyy, izz = moments_kgm2
    return tag("inertial", None, tag("inertia", None, ixx=ixx, iyy=iyy, izz=izz), mass=mass_kg)


def joint(kind: str, parent: str, child: str, axis: Sequence[float] | None = None) -> Element:
    """A joint without limits at the child's origin, named `<child>_joint`."""
    axes = [] if axis is None else [tag("axis", None, xyz=axis)]
    return tag("joint", {"name": f"{child}_joint", "type": kind}, *axes, parent=parent, child=child)


class Release(NamedTuple):
    """What one release of Gazebo calls things."""

    name: str
    command: tuple[str, ...]
    library_prefix: str
    namespace: str
    messages: str
    frame_tag: str

    def system(self, name: str, /, *children: Element, **values: Any) -> Element:
        """One of Gazebo's own systems, by its class name."""
        stem = _IRREGULAR_LIBRARIES.get(name) or re.sub(r"\B(?=[A-Z])", "-", name).lower()
        names = {"filename": f"{self.library_prefix}-{stem}-system", "name": f"{self.namespace}::systems::{name}"}
        return tag("plugin", names, *children, **values)

    def publish_at(self, step: int, topic: str, message_type: str, message: str) -> Element:
        """Makes Gazebo publish a message, given in protobuf's text format, at one step of the physics."""
        seconds, nanoseconds = divmod(step * STEP_NS, 10**9)
        moment = leaf("match", seconds, field="sim.sec"), leaf("match", nanoseconds, field="sim.nsec")
        clock = tag("input", {"type": f"{self.messages}.Clock", "topic": f"/world/{WORLD_NAME}/clock"}, *moment)
        output = leaf("output", message, type=f"{self.messages}.{message_type}", topic=topic)
        return self.system("TriggeredPublisher", clock, output)


FORTRESS = Release(
    "fortress",
    ("ign", "gazebo", "--force-version", "6"),
    "ignition-gazebo",
    "ignition::gazebo",
    "ignition.msgs",
    "ignition_frame_id",
)
HARMONIC = Release("harmonic", ("gz", "sim", "--force-version", "8"), "gz-sim", "gz::sim", "gz.msgs", "gz_frame_id")
RELEASES = {release.name: release for release in (FORTRESS, HARMONIC)}
