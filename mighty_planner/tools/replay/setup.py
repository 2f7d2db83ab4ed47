"""How to replay a bag. The user's word wins over the bag's, and the bag's over a guess; each guess leaves a note."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from mighty_planner.common.jit import Array
from mighty_planner.config import Config, LidarConfig
from mighty_planner.errors import InputError
from mighty_planner.px4.frames import IDENTITY, Pose
from mighty_planner.px4.odometry import OdometrySource
from mighty_planner.tools.io import ros_types
from mighty_planner.tools.io.bags.records import Topic
from mighty_planner.tools.io.local_frame import fenced_config, origin_near
from mighty_planner.tools.io.parameters import parse_parameters
from mighty_planner.tools.io.transform_tree import TransformTree, is_world_frame
from mighty_planner.tools.replay.flown_setup import FlownSetup, flown_setup
from mighty_planner.tools.replay.messages import State
from mighty_planner.tools.replay.survey import Motion, Sight, Survey
from mighty_planner.tools.replay.topics import beside, cloud_topic, odometry_topic

_FENCE_PADDING_M = np.array([[-25.0, -25.0, -1.0], [25.0, 25.0, 3.0]])
_ANGLES = ("lidar.roll", "lidar.pitch", "lidar.yaw")


@dataclass(frozen=True)
class Request:
    """What the user asked for."""

    goals: Sequence[Sequence[float]] = ()  # none takes them from the bag
    values: Mapping[str, Any] = field(default_factory=dict)  # parameters by name
    cloud: str | None = None
    odometry: str | None = None
    fixed_pose: Sequence[float] | None = None  # x, y, z, yaw, in place of odometry


@dataclass(frozen=True, eq=False)
class Setup:
    config: Config  # its fence counts from `origin`
    origin: Array
    cloud: Topic
    cloud_in_sensor_frame: bool
    odometry: Topic | None
    first_state: State  # the fixed pose, where there is no odometry
    goals: Array  # (G, 3), from the command line
    others: list[Topic]  # goals, obstacles and transforms
    frames: TransformTree
    notes: list[str]
    flown: FlownSetup | None  # where the bag holds the flight's own commits

    @property
    def topics(self) -> set[Topic]:
        return {self.cloud, *filter(None, [self.odometry]), *self.others, *(self.flown.topics if self.flown else ())}


def set_up(survey: Survey, request: Request) -> Setup:
    notes: list[str] = []
    cloud = cloud_topic(survey, request.cloud)
    sight = survey.sights[cloud]
    if request.fixed_pose is None:
        odometry = odometry_topic(survey, cloud, request.odometry)
        motion = survey.motions[odometry]
    else:
        odometry, motion = None, _standing(request.fixed_pose, sight)
        notes.append("The motion is made up: the vehicle is taken to stand still at a fixed pose.")
    goal_topics = [] if len(request.goals) else beside(survey.goal_boxes, odometry or cloud)
    if not len(request.goals) and not goal_topics:
        raise InputError("the bag has no goals on goal_pose, waypoints or mission; give one with --goal X Y Z")

    in_sensor_frame = _is_in_sensor_frame(survey.frames, sight.frame, motion.first)
    given = _recorded_values(survey, cloud, notes) | dict(request.values)
    mount = _mount(survey.frames, sight, motion.first, in_sensor_frame, given, notes)
    values = {"odometry.source": _source(motion, mount)} | _mount_values(mount) | given
    if in_sensor_frame and not {"lidar.elevation_min", "lidar.elevation_max"} & given.keys():
        values |= _field_of_view(sight, notes)
    if odometry is None:
        values["odometry.source"] = "dlio"  # a made-up pose is the body's own

    goals = np.reshape(np.asarray(request.goals, float), (-1, 3))
    origin = origin_near(motion.first.position)
    in_bag = np.concatenate([motion.box.corners, *_goal_corners(survey, goal_topics, motion.first.frame)])
    unfenced = Config().with_values({name: value for name, value in values.items() if not name.startswith("fence.")})
    visited = np.concatenate([OdometrySource(unfenced).levelling.apply(in_bag), goals]) - origin
    config = fenced_config(values, np.array([visited.min(axis=0), visited.max(axis=0)]) + _FENCE_PADDING_M, origin)

    others = goal_topics + [topic for topic in survey.counts if topic.type == ros_types.TRANSFORMS]
    others += beside([topic for topic in survey.counts if topic.type == ros_types.OBSTACLES], odometry or cloud)
    flown = flown_setup(survey, cloud, odometry, config, notes) if odometry else None
    return Setup(
        config, origin, cloud, in_sensor_frame, odometry, motion.first, goals, others, survey.frames, notes, flown
    )


def _standing(pose: Sequence[float], sight: Sight) -> Motion:
    frame = sight.frame if is_world_frame(sight.frame) else "odom"
    position, turn = np.array(pose[:3], float), Rotation.from_euler("z", pose[3]).as_quat()
    motion = Motion(State(0.0, frame, "base_link", position, turn, np.zeros(3)))
    motion.add(motion.first)
    return motion


def _is_in_sensor_frame(frames: TransformTree, frame: str, state: State) -> bool:
    if frame and frames.is_above(frame, state.frame):
        return False
    if is_world_frame(frame):
        raise InputError(f"the cloud is in {frame!r} and the odometry in {state.frame!r}, and no transform links them")
    return True


def _recorded_values(survey: Survey, cloud: Topic, notes: list[str]) -> dict[str, Any]:
    for topic in beside(survey.parameters, cloud):
        try:
            return parse_parameters(survey.parameters[topic], topic.name)
        except InputError as error:
            notes.append(f"The recorded parameters are not used: {error}.")
    return {}


def _mount(
    frames: TransformTree, sight: Sight, state: State, in_sensor_frame: bool, given: Mapping[str, Any], notes: list[str]
) -> Pose:
    """The mount that the bag's transforms show, or none at all. The default pitch is our airframe's, not this one's."""
    body = state.child_frame
    # DLIO publishes the mount that it applies as `lidar`, whatever the cloud's own frame is called.
    names = [sight.frame] * in_sensor_frame + [name for name in frames.children_of(body) if name.endswith("lidar")]
    poses = (frames.lookup(body, name, not_through=state.frame) for name in names)
    pose = next((pose for pose in poses if pose is not None), None)
    if pose is None and not given.keys() & {*_ANGLES, "lidar.position"}:
        notes.append(
            f"No transform gives the lidar's mount on {body!r}, so the odometry is taken as the lidar's own pose. "
            "If it is not, set lidar.position, lidar.roll, lidar.pitch and lidar.yaw."
        )
    return pose or IDENTITY


def _mount_values(mount: Pose) -> dict[str, Any]:
    angles = Rotation.from_matrix(mount.rotation).as_euler("xyz")
    return {"lidar.position": mount.position.tolist(), **dict(zip(_ANGLES, angles.tolist()))}


def _source(motion: Motion, mount: Pose) -> str:
    """The odometry preset whose twist agrees best with the positions."""
    if motion.first.frame.endswith("camera_init"):
        return "fast_lio"
    # FAST-LIO's preset also says that the lidar is what is tracked, which a recorded mount denies.
    sources = [source for source in motion.twist_errors if source != "fast_lio" or mount is IDENTITY]
    return min(sources, key=motion.twist_errors.__getitem__)


def _field_of_view(sight: Sight, notes: list[str]) -> dict[str, Any]:
    """Returns below a Mid-360's view show another lidar, whose unseen sky must not count as free."""
    if sight.elevations_deg is None or sight.elevations_deg[0] > LidarConfig().elevation_min - 3:
        return {}
    low, high = round(float(sight.elevations_deg[0]), 1), round(max(float(sight.elevations_deg[1]), 0.0), 1)
    notes.append(f"The lidar is not a Mid-360; its view is taken from its first scan, as {low:g}° to {high:g}°.")
    return {"lidar.elevation_min": low, "lidar.elevation_max": high}


def _goal_corners(survey: Survey, topics: list[Topic], odometry_frame: str) -> Iterator[Array]:
    for frame, box in (entry for topic in topics for entry in survey.goal_boxes[topic].items()):
        yield (survey.frames.lookup(odometry_frame, frame) or IDENTITY).apply(box.corners)
