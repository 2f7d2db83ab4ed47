"""Which of a bag's topics to replay."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from mighty_planner.errors import InputError
from mighty_planner.tools.io import ros_types
from mighty_planner.tools.io.bags.records import Topic
from mighty_planner.tools.replay.messages import is_cloud
from mighty_planner.tools.replay.survey import Survey

# Clouds that odometry and mapping nodes build from many scans, and those that they make of one.
_ACCUMULATED = ("keyframe", "map", "occupancy", "effected", "surround")
_REPUBLISHED = ("deskewed", "registered")


def cloud_topic(survey: Survey, asked: str | None) -> Topic:
    """The one cloud, or else the one that comes straight from the lidar."""
    clouds = [topic for topic in survey.counts if is_cloud(topic)]
    if not clouds:
        raise InputError(f"the bag has no PointCloud2 or Livox CustomMsg; it has {_listed(survey, survey.counts)}")
    scans = _without(clouds, _ACCUMULATED)
    chosen = _choose(survey, clouds, _without(scans, _REPUBLISHED) or scans, asked, "--cloud")
    return _readable(survey, chosen, chosen in survey.sights)


def odometry_topic(survey: Survey, cloud: Topic, asked: str | None) -> Topic:
    """The one odometry, or else the one in the cloud's namespace."""
    sources = [topic for topic in survey.counts if topic.type == ros_types.ODOMETRY]
    if not sources:
        raise InputError("the bag has no odometry; add --fixed-pose to replay it as if the vehicle stood still")
    chosen = _choose(survey, sources, beside(sources, cloud), asked, "--odom")
    return _readable(survey, chosen, chosen in survey.motions)


def beside(topics: Iterable[Topic], anchor: Topic) -> list[Topic]:
    """Those that share the most of their namespace with `anchor`: in a bag of two vehicles, its own vehicle's."""
    spaces = anchor.name.split("/")[1:-1]
    depth = {t: sum(t.name.split("/")[1:-1][: n + 1] == spaces[: n + 1] for n in range(len(spaces))) for t in topics}
    return [topic for topic in depth if depth[topic] == max(depth.values())]


def _without(topics: Sequence[Topic], words: Sequence[str]) -> list[Topic]:
    return [topic for topic in topics if not any(word in topic.name.lower().rpartition("/")[2] for word in words)]


def _choose(survey: Survey, topics: list[Topic], likely: list[Topic], asked: str | None, flag: str) -> Topic:
    if asked is not None:
        named = [topic for topic in topics if topic.name == "/" + asked.lstrip("/")]
        if not named:
            raise InputError(f"{flag} {asked} is not in the bag; the candidates are {_listed(survey, topics)}")
        return max(named, key=survey.counts.__getitem__)
    if len(topics) > 1 and len(likely) != 1:
        raise InputError(f"choose one with {flag}; the candidates are {_listed(survey, topics)}")
    return (likely or topics)[0]


def _readable(survey: Survey, topic: Topic, readable: bool) -> Topic:
    if not readable:
        raise InputError(f"no message on {topic.name} can be read: {survey.faults[topic]}")
    return topic


def _listed(survey: Survey, topics: Iterable[Topic]) -> str:
    entries = [f"{t.name} ({survey.counts[t]} x {t.type.rpartition('/')[2]})" for t in sorted(topics)]
    return ", ".join(entries) or "no messages"
