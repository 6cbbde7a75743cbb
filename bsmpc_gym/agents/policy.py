"""A trained stable-baselines3 policy as an agent."""

import math
import os
from typing import Any

import gymnasium
import numpy as np

from bsmpc_gym.agents.actions import decide, follow
from bsmpc_gym.agents.archive import read_policy
from bsmpc_gym.agents.batch import batch_of_one
from bsmpc_gym.agents.features import encode, prediction_of_one
from bsmpc_gym.prediction.wrapper import PredictorWrapper
from bsmpc_gym.world.checks import InputError
from bsmpc_gym.world.conventions import DT, Array
from bsmpc_gym.world.observation import Observation
from bsmpc_gym.world.paths import user_path


class PolicyAgent:
    """Drives by the policy in a ``.zip`` file, deterministically, from the env's ordinary observation.

    The file brings its own preprocessing. Loading it can run code from it, so load only files that you trust.
    """

    def __init__(self, path: str | os.PathLike[str], **settings: Any) -> None:
        if settings:
            raise InputError(f"{path}: a policy has no settings, but got {', '.join(settings)}")
        model, manifest = read_policy(user_path(path))
        self._network, self._preprocessing = model.policy, manifest.preprocessing
        self.reset()

    def reset(self) -> None:
        """Drop the maneuver under way. `act` does so by itself when the time is not one step on."""
        self._commands, self._steps_left, self._time = np.empty(0), 0, -math.inf

    def act(self, obs: Observation) -> Array:
        view, kind = batch_of_one(obs), self._preprocessing.actions
        time = float(view.time[0, 0])
        if self._steps_left == 0 or abs(time - self._time - DT) > DT / 2:
            features = encode(view, prediction_of_one(obs) if self._preprocessing.predictions else None)
            actions, _ = self._network.predict(features, deterministic=True)
            self._commands, self._steps_left = decide(kind, view, actions), self._preprocessing.hold
        self._steps_left, self._time = self._steps_left - 1, time
        return follow(kind, view, self._commands)[0]

    def warm_up(self) -> None:
        """Compile all that a step needs, so that no later step has to wait."""
        env = gymnasium.make("HighwayOvertake-v0")
        self.act((PredictorWrapper(env) if self._preprocessing.predictions else env).reset(seed=0)[0])
        self.reset()
