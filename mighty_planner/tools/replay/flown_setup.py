"""Where a bag holds the commits that its vehicle flew, and in which frame."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mighty_planner.config import Config
from mighty_planner.px4.frames import IDENTITY, Pose
from mighty_planner.px4.odometry import OdometrySource
from mighty_planner.tools.io import ros_types
from mighty_planner.tools.io.bags.records import Topic
from mighty_planner.tools.replay.messages import is_trajectory
from mighty_planner.tools.replay.survey import Survey
from mighty_planner.tools.replay.topics import beside

_OLD_MARGIN_M = 0.18  # the default of the releases that published no margin
_UNMEASURED = "The tracking error is not measured"


@dataclass(frozen=True, eq=False)
class FlownSetup:
    trajectory: Topic
    margin: Topic | None
    stream_status: Topic | None
    fixed_margin_m: float  # stands in where there is no topic
    relevelling: Pose  # from the frame that replay plans in to the one that the flight did
    simulated: bool  # and so no pilot can have taken over

    @property
    def topics(self) -> set[Topic]:
        return set(filter(None, (self.trajectory, self.margin, self.stream_status)))


def flown_setup(survey: Survey, cloud: Topic, odometry: Topic, config: Config, notes: list[str]) -> FlownSetup | None:
    """None where there is nothing to measure; a note says why, unless the vehicle has no `trajectory` at all."""
    own = [topic for topic in survey.counts if is_trajectory(topic) and odometry in beside(survey.motions, topic)]
    flown = beside(beside([topic for topic in own if topic in survey.flown_frames], odometry), cloud)
    if len(flown) != 1:
        if flown:
            notes.append(f"{_UNMEASURED}: any of {', '.join(sorted(t.name for t in flown))} may be this vehicle's.")
        elif own:
            cause = survey.faults.get(own[0], "its hand-over is 0, as a shadow planner's is")
            notes.append(f"{_UNMEASURED}: nothing on {own[0].name} was flown ({cause}).")
        return None
    trajectory = flown[0]
    frame, published = survey.flown_frames[trajectory], survey.motions[odometry].first.frame
    ours = OdometrySource(config).levelling
    theirs = survey.frames.lookup(frame or published, published) or _as_given(ours)
    if theirs is None:
        notes.append(
            f"{_UNMEASURED}: {trajectory.name} is in {frame!r} and the odometry in {published!r}, and no transform "
            "links them. For FAST-LIO, give the flight's parameters, which hold the lidar's mount."
        )
        return None

    margin = _sibling(survey, trajectory, "margin", ros_types.MARGIN)
    status = _sibling(survey, trajectory, "stream_status", ros_types.STREAM_STATUS)
    fixed_m, simulated = config.vehicle.tracking_margin or _OLD_MARGIN_M, bool(survey.parameters)
    if margin is None:
        source = "vehicle.tracking_margin" if config.vehicle.tracking_margin else "the default of older releases"
        notes.append(f"The bag has no margin topic, so each commit's margin is taken as {fixed_m:g} m, {source}.")
    if status is None and not simulated:
        notes.append(
            "The bag has no stream_status, so refused commits and a pilot's flying may count as tracking error."
        )
    return FlownSetup(trajectory, margin, status, fixed_m, theirs.compose(ours.inverse()), simulated)


def _as_given(levelling: Pose) -> Pose | None:
    """Replay assumes no mount where it is told of none, which says nothing of the flight's."""
    unknown = np.allclose(levelling.rotation, IDENTITY.rotation) and not levelling.position.any()
    return None if unknown else levelling


def _sibling(survey: Survey, trajectory: Topic, name: str, kind: str) -> Topic | None:
    name = trajectory.name.removesuffix("trajectory") + name
    return next((topic for topic in survey.counts if (topic.name, topic.type) == (name, kind)), None)
