"""The setpoint stream's rehearsal. It is apart from the planner's, which the setpoint node has no need to import."""

from __future__ import annotations

import numpy as np

from mighty_planner.config import Config
from mighty_planner.px4.second_look import second_look
from mighty_planner.tools.compiling.ahead import Rehearsal
from mighty_planner.trajectory.commit import Commit


def _hover() -> None:
    config = Config()
    hover = Commit.hover(0, 0.0, np.array(config.fence.min), 0.0)
    hover.state(0.0)
    second_look(hover, hover, config)


STREAM = Rehearsal(_hover)
