"""A pass of one car, which may swerve into the ego's lane."""

from dataclasses import dataclass
from typing import Annotated

from bsmpc_gym.envs.cases.base import Case
from bsmpc_gym.world.checks import Within
from bsmpc_gym.world.road import Road, Speed
from bsmpc_gym.world.scenario import Ego, Maneuver, Noise, Scenario, Vehicle

LONGEST_PASS = 30.0  # s; twice what the slowest pass of the exposure experiment takes at the limit
AFTERMATH = 3.0  # s that an episode goes on after the swerve is over
USUAL_SWERVE = 3.0  # s


@dataclass(frozen=True)
class Pass(Case):
    """The ego comes up in the left lane. From ``swerve_at`` on, the car crosses over on a minimum-jerk path."""

    kind = "pass"

    ego_speed: Speed
    speed_limit: Annotated[float, Within(1, 70)]
    other_speed: Speed
    distance: Annotated[float, Within(-1000, 1000)]  # m between the centres
    swerve_at: Annotated[float, Within(0, 600)] | None = None  # s; None keeps the car in its lane
    swerve_duration: Annotated[float, Within(0.5, 60)] | None = None  # s; None is `USUAL_SWERVE`

    def scenario(self) -> Scenario:
        lasts = self.swerve_duration or USUAL_SWERVE
        swerves = () if self.swerve_at is None else (Maneuver(at=self.swerve_at, lane=1, duration=lasts),)
        return Scenario(
            duration=LONGEST_PASS if self.swerve_at is None else self.swerve_at + lasts + AFTERMATH,
            road=Road(speed_limit=self.speed_limit),
            ego=Ego(lane=1, speed=self.ego_speed),
            vehicles=(Vehicle(self.distance, 0, self.other_speed, maneuvers=swerves),),
            noise=Noise(process=0.0),
        )
