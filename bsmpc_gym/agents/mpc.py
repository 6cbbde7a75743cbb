"""The MPC agent: B-SMPC and, by its settings, each of its baselines."""

import gc
from typing import Any

import gymnasium
import numpy as np

from bsmpc_gym.planning.plan import Plan
from bsmpc_gym.planning.planner import Planner
from bsmpc_gym.planning.settings import Settings
from bsmpc_gym.prediction.base import read_prediction
from bsmpc_gym.prediction.wrapper import PredictorWrapper
from bsmpc_gym.world.conventions import DT, INPUT_LIMITS, Array
from bsmpc_gym.world.observation import Observation, read_view


class MPCAgent:
    """Plans at every step, and applies the plan's first input. The keywords are the fields of `Settings`."""

    def __init__(self, /, **settings: Any) -> None:
        self.settings = Settings.from_mapping(settings)
        self._planner = Planner(self.settings)
        self._time = 0.0

    @property
    def plan(self) -> Plan | None:
        """The plan behind the last action."""
        return self._planner.previous

    def reset(self) -> None:
        """Forget the last plan. `act` does so by itself when the time is not one step on."""
        self._planner.reset()

    def act(self, obs: Observation) -> Array:
        view = read_view(obs)
        prediction = read_prediction(obs)
        time = float(view.time[0])
        if abs(time - self._time - DT) > DT / 2:
            self.reset()
        self._time = time
        inputs = self._planner.plan(view, prediction).branches[0].inputs[0]
        return np.minimum(np.maximum(inputs / INPUT_LIMITS, -1), 1).astype(np.float32)

    def warm_up(self) -> None:
        """Compile and build all that a step may need, the fail-safe too, so that no later step has to wait."""
        obs, _ = PredictorWrapper(gymnasium.make("HighwayOvertake-v0")).reset(seed=0)
        self._planner.warm_up(read_view(obs), read_prediction(obs))
        gc.collect()  # loading the compiler makes a full collection due, which would stall some step by 0.1 s
