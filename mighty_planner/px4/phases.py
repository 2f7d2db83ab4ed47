"""Who has the vehicle.

standby --take_off--> starting --> climbing --> flying --land--> landing --> standby
standby or yielded --resume--> offering --the pilot selects Offboard--> flying
any phase --PX4 leaves Offboard--> yielded
"""

from enum import Enum


class Phase(str, Enum):
    STANDBY = "standby"
    OFFERING = "offering"
    STARTING = "starting"
    CLIMBING = "climbing"
    FLYING = "flying"
    LANDING = "landing"
    YIELDED = "yielded"


STREAMING = (Phase.CLIMBING, Phase.FLYING, Phase.LANDING)  # in which PX4 is sent setpoints
