"""The native vector env as stable-baselines3 wants it, with features and tracker compiled over the batch."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env import VecEnv

from bsmpc_gym.agents.actions import action_space, carry_on, decide, follow
from bsmpc_gym.agents.archive import Preprocessing
from bsmpc_gym.agents.features import encode, feature_space
from bsmpc_gym.envs.vector import HighwayOvertakeVectorEnv
from bsmpc_gym.prediction.iaimm import IAIMMKF
from bsmpc_gym.world.conventions import SPEED, Array
from bsmpc_gym.world.observation import Observation, View
from bsmpc_gym.world.scenario import Scenario

REWARD_SCALE = 0.05  # the learner's rewards are scaled by this, which brings values to the order of 1


class Episode(NamedTuple):
    """How a training episode went."""

    scenario: int  # its index among the scenarios
    reward: float  # the env's own, summed
    crashed: bool
    speed: float  # m/s, the mean


class TrainingEnv(VecEnv):
    """``num_envs`` envs, shared evenly among the scenarios. Episodes are appended to ``finished`` as they end."""

    render_mode = None

    def __init__(self, scenarios: Sequence[Scenario], num_envs: int, preprocessing: Preprocessing) -> None:
        self.preprocessing = preprocessing
        self.finished: list[Episode] = []
        self._shares = np.array_split(np.arange(num_envs), len(scenarios))
        self._batches = [
            _Batch(scenario, index, len(share), preprocessing, self.finished)
            for index, (scenario, share) in enumerate(zip(scenarios, self._shares, strict=True))
        ]
        super().__init__(num_envs, feature_space(preprocessing.predictions), action_space(preprocessing.actions))

    def reset(self) -> Array:
        """Episode seeds are drawn from all of 2^63, so training meets none of the small seeds of a comparison."""
        seeds = np.random.default_rng(self._seeds[0]).integers(2**63, size=self.num_envs)
        self._reset_seeds()
        return np.vstack([batch.reset(seeds[share]) for batch, share in zip(self._batches, self._shares, strict=True)])

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[Array, Array, Array, list[dict[str, Any]]]:
        results = [batch.step(self._actions[share]) for batch, share in zip(self._batches, self._shares, strict=True)]
        features, rewards, dones, infos = map(np.concatenate, zip(*results, strict=True))
        return features, (REWARD_SCALE * rewards).astype(np.float32), dones, list(infos)

    def close(self) -> None:
        """There is nothing to release."""

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        raise NotImplementedError("the envs of a batch have no attributes of their own")

    def env_method(self, method_name: str, *arguments: Any, indices: Any = None, **keywords: Any) -> list[Any]:
        raise NotImplementedError("the envs of a batch have no methods of their own")

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]


class _Batch:
    """The envs of one scenario.

    Stable-baselines3 needs an env to restart within the step that ends it, which `VectorPredictorWrapper` cannot
    do, so the predictor is run here. An episode's last features, which only serve to estimate the value of what
    was cut off, take the prediction of the step before. An env that restarts while the others still hold their
    maneuvers keeps its lane and speed until the next action.
    """

    def __init__(
        self, scenario: Scenario, index: int, n_envs: int, preprocessing: Preprocessing, finished: list[Episode]
    ) -> None:
        self._env = HighwayOvertakeVectorEnv(n_envs, scenario, AutoresetMode.DISABLED)
        self._predictor = IAIMMKF() if preprocessing.predictions else None
        self._index, self._preprocessing, self._finished = index, preprocessing, finished

    def reset(self, seeds: Array) -> Array:
        self._totals = np.zeros((len(seeds), 3))  # steps, reward and speed, summed over each episode so far
        self._observe(self._env.reset(seed=seeds.tolist())[0])
        return encode(self._view, self._prediction)

    def step(self, actions: Array) -> tuple[Array, Array, Array, list[dict[str, Any]]]:
        kind, n_envs = self._preprocessing.actions, len(actions)
        commands = decide(kind, self._view, actions)
        rewards, dones = np.zeros(n_envs), np.zeros(n_envs, bool)
        infos: list[dict[str, Any]] = [{} for _ in range(n_envs)]
        for steps_left in reversed(range(self._preprocessing.hold)):
            obs, reward, crashed, truncated, _ = self._env.step(follow(kind, self._view, commands))
            rewards += reward * ~dones
            self._totals += np.column_stack([np.ones(n_envs), reward, obs["ego"][:, SPEED]])
            ended = crashed | truncated
            if ended.any():
                self._finish(obs, np.flatnonzero(ended & ~dones), crashed, infos)
                obs, _ = self._env.reset(options={"reset_mask": ended})
                self._totals[ended], dones = 0, dones | ended
            self._observe(obs)
            if steps_left and ended.any():
                commands[ended] = carry_on(self._view)[ended]
        return encode(self._view, self._prediction), rewards, dones, infos

    def _observe(self, obs: Observation) -> None:
        self._view = View(**obs)
        self._prediction = self._predictor.predict(obs) if self._predictor else None

    def _finish(self, obs: Observation, envs: Array, crashed: Array, infos: list[dict[str, Any]]) -> None:
        features = encode(View(**obs), self._prediction)
        for env in envs:
            infos[env] = {"terminal_observation": features[env], "TimeLimit.truncated": not crashed[env]}
            steps, reward, speed = self._totals[env].tolist()
            self._finished.append(Episode(self._index, reward, bool(crashed[env]), speed / steps))
