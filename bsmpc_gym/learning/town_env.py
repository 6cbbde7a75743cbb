"""The envs of `bsmpc train` in towns, which step one at a time, with the learner's reward."""

from collections.abc import Sequence
from functools import partial
from typing import Any, SupportsFloat

import gymnasium
import numpy as np
from stable_baselines3.common.vec_env import DummyVecEnv

from bsmpc_gym.agents.batch import batch_of_one
from bsmpc_gym.agents.policies.archive import Preprocessing
from bsmpc_gym.agents.town_features import on_the_road
from bsmpc_gym.envs.reward import CRASH_COST
from bsmpc_gym.envs.urban import UrbanDriveEnv
from bsmpc_gym.learning.expert import ExpertWrapper
from bsmpc_gym.learning.shaping import shortfall
from bsmpc_gym.learning.training_env import REWARD_SCALE, TrainingEpisode
from bsmpc_gym.learning.wrappers import FeatureWrapper, ManeuverWrapper
from bsmpc_gym.world.conventions import SPEED, S

FORCING_COST = 0.5  # a step, for each m/s^2 with which somebody who has the right of way must brake for the ego


class TownTrainingEnv(DummyVecEnv):
    """``num_envs`` envs, shared evenly among the towns. Episodes are appended to ``finished`` as they end.

    With an ``expert``, the attribute ``advice`` of each env is what that agent would do now.
    """

    def __init__(
        self, towns: Sequence[Any], num_envs: int, preprocessing: Preprocessing, expert: str | None, trust: bool
    ) -> None:
        self.finished: list[TrainingEpisode] = []

        def make(index: int) -> gymnasium.Env:
            env: gymnasium.Env = UrbanDriveEnv(towns[index])
            if preprocessing.actions != "raw":
                env = ManeuverWrapper(env, preprocessing.actions == "discrete", preprocessing.hold)
            env = FeatureWrapper(env)
            return _Learner(env if expert is None else ExpertWrapper(env, expert, trust=trust), index, self.finished)

        super().__init__([partial(make, index % len(towns)) for index in range(num_envs)])


class _Learner(gymnasium.Wrapper):
    """It pays twice for a crash, and as much for running a line. It also pays for short gaps and forcing its way."""

    def __init__(self, env: gymnasium.Env, index: int, finished: list[TrainingEpisode]) -> None:
        super().__init__(env)
        self._index, self._finished, self._seeds = index, finished, np.random.default_rng()

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Episode seeds are drawn from all of 2^63, so training meets none of the small seeds of a comparison."""
        if seed is not None:
            self._seeds = np.random.default_rng(seed)
        features, info = self.env.reset(seed=int(self._seeds.integers(2**63)))
        self.advice, self._reward, self._lines_run, self._speeds = info.get("expert_action"), 0.0, 0, list[float]()
        return features, {}

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        features, reward, crashed, truncated, info = self.env.step(action)
        snapshot, seen = self.get_wrapper_attr("snapshot")(), self.get_wrapper_attr("recent_observations")
        view = on_the_road(batch_of_one(seen[-1]))
        ahead = view._replace(vehicle_present=view.vehicle_present * (view.vehicles[..., S] > snapshot.ego[S]))
        cost = CRASH_COST * (crashed + 2 * (snapshot.town.lines_run - self._lines_run))
        cost += len(seen) * (shortfall(ahead)[0] + FORCING_COST * snapshot.town.forced_braking)
        self.advice, self._lines_run = info.get("expert_action"), snapshot.town.lines_run
        self._reward += float(reward)
        self._speeds.append(snapshot.ego[SPEED])
        if crashed or truncated:
            self._finished.append(TrainingEpisode(self._index, self._reward, crashed, float(np.mean(self._speeds))))
        return features, REWARD_SCALE * (float(reward) - cost), crashed, truncated, {}
