"""One flight of a campaign, as a worker flies it."""

from __future__ import annotations

import hashlib
import time
import traceback
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mighty_planner import __version__
from mighty_planner.config import Config
from mighty_planner.errors import InputError
from mighty_planner.sim.flight import Hooks, fly
from mighty_planner.sim.world_model import World
from mighty_planner.tools.campaign.grid import Job
from mighty_planner.tools.warm_up import warm_up

Result = dict[str, Any]
ERROR = "error"  # the outcome of a flight that could not be flown to its end


class Task(NamedTuple):
    """A job with its world, so that a worker needs no files."""

    job: Job
    world: World
    config: Config

    @staticmethod
    def of(job: Job) -> Task:
        try:
            return Task(job, *job.scenario.prepare())
        except InputError as error:
            raise InputError(f"{job.scenario.command()}: {error}") from None


def fly_task(task: Task) -> Result:
    """The flight's summary, and what identifies it. Times are the thread's own, since workers share their cores."""
    try:
        _warm_up(task.config.planner.solver)
        flight = fly(task.world, task.config, task.job.scenario.conditions, Hooks(stopwatch=time.thread_time))
    except Exception as error:  # one flight's bug must not end the campaign
        place = traceback.extract_tb(error.__traceback__)[-1]
        message = " ".join(str(error).split())[:300]
        return failed_task(task, f"{type(error).__name__} at {Path(place.filename).name}:{place.lineno}: {message}")
    return {**_identity(task), **flight.summary}


def failed_task(task: Task, reason: str) -> Result:
    return {**_identity(task), "success": False, "failures": [f"{ERROR}: {reason}"], "outcome": ERROR, "reason": reason}


def _identity(task: Task) -> Result:
    job, world, config = task
    conditions = job.scenario.conditions
    course_m = np.linalg.norm(np.diff(np.vstack([world.start, world.goals]), axis=0), axis=1).sum()
    return {
        "key": job.key,
        "command": job.scenario.command(),
        "version": __version__,
        "source": source_digest(),
        "world": world.name,
        "seed": conditions.seed,
        "vehicle": conditions.vehicle,
        "faults": [str(fault) for fault in conditions.faults],
        "speed": config.limits.v_max,
        "density": job.scenario.density,
        "course_m": round(float(course_m), 3),
        "static": not world.has_movers,
    }


@cache
def _warm_up(solver: str) -> None:
    """So that compiling is not counted as planning. The other cores have workers of their own."""
    warm_up(Config().with_values({"planner.solver": solver}), workers=0)


@cache
def source_digest() -> str:
    """Tells results of one version of the code from those of another."""
    sources = sorted(Path(__file__).parents[2].rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:12]
