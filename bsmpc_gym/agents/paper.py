"""The paper's six planners as agents. The method itself is in `bsmpc_gym.paper`."""

from typing import Any

import numpy as np

from bsmpc_gym.agents.base import Clock, PredictMixin
from bsmpc_gym.paper.planner import plan
from bsmpc_gym.paper.settings import PLANNERS, Settings
from bsmpc_gym.paper.situation import read_situation
from bsmpc_gym.planning.plan import Plan
from bsmpc_gym.support.checks import InputError, choose
from bsmpc_gym.world.conventions import INPUT_LIMITS, Array
from bsmpc_gym.world.observation import Observation


class PaperAgent(PredictMixin):
    """Plans at every step as the paper does, and applies the first input. The keywords are the fields of `Settings`.

    It drives straight roads whose lanes go on, and pursues no goal.
    """

    def __init__(self, name: str = "paper-bsmpc", /, **settings: Any) -> None:
        if settings.pop("delay", 0):
            raise InputError("the paper's planners cannot allow for a delay, as eq. 2 has none; use bsmpc")
        self.name = choose("agent", name, PLANNERS)
        self.settings = Settings.from_mapping(PLANNERS[self.name] | settings)
        self.reset()

    def reset(self) -> None:
        """Begin a new episode. `act` does so by itself when the time has not moved on."""
        self.plan: Plan | None = None  # behind the last action
        self._clock = Clock()

    def act(self, obs: Observation) -> Array:
        now = read_situation(obs, self.settings.horizon)
        continues = self._clock.advance(float(obs["time"][0]))
        self.plan = plan(now, self.settings, self.plan if continues else None)
        return (self.plan.branches[0].inputs[0] / INPUT_LIMITS).clip(-1, 1).astype(np.float32)
