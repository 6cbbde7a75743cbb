"""The paper's six planners as agents. The method itself is in `bsmpc_gym.paper`."""

from time import perf_counter
from typing import Any

import numpy as np

from bsmpc_gym.agents.base import Clock, PredictMixin
from bsmpc_gym.paper.planner import plan
from bsmpc_gym.paper.settings import Settings
from bsmpc_gym.paper.situation import read_situation
from bsmpc_gym.planning.plan import Plan
from bsmpc_gym.support.checks import InputError, choose
from bsmpc_gym.world.conventions import INPUT_LIMITS, Array
from bsmpc_gym.world.observation import Observation

# The six are one pipeline; these are their switches.
PLANNERS: dict[str, dict[str, Any]] = {
    "paper-bsmpc": {},
    "paper-nmpc": {"scenarios": "likeliest", "covariances": False},
    "paper-smpc": {"branches": False},
    "paper-bmpc": {"covariances": False},
    "paper-bsmpc-nosc": {"scenarios": "listed"},
    "paper-bsmpc-nodtw": {"branching_step": 2},
}


class PaperAgent(PredictMixin):
    """Plans at every step as the paper does, and applies the first input. The keywords are the fields of `Settings`.

    It drives straight roads whose lanes go on, and pursues no goal.
    """

    def __init__(self, name: str = "paper-bsmpc", /, **settings: Any) -> None:
        if settings.pop("delay", 0):
            raise InputError("the paper's planners cannot allow for a delay, as eq. 2 has none; use bsmpc")
        self.name = choose("agent", name, PLANNERS)
        self.settings = Settings.from_mapping(PLANNERS[self.name] | settings)
        if self.settings.branching_step is not None and not self.settings.branches:
            raise InputError("branching_step has no effect on a planner without branches")
        self.reset()

    def reset(self) -> None:
        """Begin a new episode. `act` does so by itself when the time has not moved on."""
        self.plan: Plan | None = None  # behind the last action
        self._clock = Clock()

    def act(self, obs: Observation) -> Array:
        start, now = perf_counter(), read_situation(obs, self.settings.horizon)
        continues = self._clock.advance(float(obs["time"][0]))
        self.plan = plan(now, self.settings, self.plan if continues else None)
        self.plan.timings["clustering"] = perf_counter() - start - self.plan.timings["solve"]  # all the rest
        return (self.plan.branches[0].inputs[0] / INPUT_LIMITS).clip(-1, 1).astype(np.float32)
