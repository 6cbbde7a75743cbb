"""What the benchmark is given, and what it yields."""

import math
from typing import NamedTuple


class Effort(NamedTuple):
    """How much each measurement takes in."""

    study_episodes: int
    solver_episodes: int  # and as many merges
    crowd_episodes: int  # for each number of SVs, and for each map
    env_seconds: float  # for each env
    starts: int
    town_episodes: int = 1
    cold_start: bool = False


FULL = Effort(
    study_episodes=360,
    solver_episodes=36,
    crowd_episodes=10,
    env_seconds=5.0,
    starts=5,
    town_episodes=20,
    cold_start=True,
)
QUICK = Effort(study_episodes=24, solver_episodes=3, crowd_episodes=2, env_seconds=0.5, starts=1)


class Row(NamedTuple):
    """One figure, and the range that it should lie in."""

    key: str
    measure: str
    value: float | None  # None if it could not be measured; ``detail`` then says why
    unit: str
    detail: str = ""
    at_least: float | None = None
    at_most: float | None = None

    @property
    def met(self) -> bool | None:
        """None without a value or without a target."""
        if self.value is None or (self.at_least is None and self.at_most is None):
            return None
        low = -math.inf if self.at_least is None else self.at_least
        high = math.inf if self.at_most is None else self.at_most
        return low <= self.value <= high


class CrowdPoint(NamedTuple):
    """The times of a step among this many SVs."""

    n_vehicles: int
    act_ms: float  # the median
    act_p99_ms: float
    predictor_ms: float  # the median
