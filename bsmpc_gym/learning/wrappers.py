"""Wrappers that make a single env easy to learn from: ``FeatureWrapper(ManeuverWrapper(env))``."""

import os
from typing import Any, SupportsFloat

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorEnv

from bsmpc_gym.agents.actions import ActionKind, action_space, decide, follow
from bsmpc_gym.agents.archive import Hold, Manifest, Preprocessing, check_fit, policy_path, write_policy
from bsmpc_gym.agents.batch import batch_of_one
from bsmpc_gym.agents.features import encode, feature_space, prediction_of_one
from bsmpc_gym.envs.simulator import read_actions
from bsmpc_gym.prediction.base import KEYS
from bsmpc_gym.world.checks import InputError, convert
from bsmpc_gym.world.conventions import Array
from bsmpc_gym.world.observation import Observation, View


class ManeuverWrapper(gymnasium.Wrapper, RecordConstructorArgs):
    """An action is a maneuver, which a tracker follows for ``hold`` steps. Rewards add up over those steps.

    A maneuver is two numbers in [-1, 1], for speed and lane, or with ``discrete=True`` one of 12:
    see `bsmpc_gym.agents.actions`.
    """

    def __init__(self, env: gymnasium.Env, discrete: bool = False, hold: int = 3) -> None:
        _require_plain(env, "ManeuverWrapper")
        if env.has_wrapper_attr("maneuver_kind"):
            raise InputError("the env already has a ManeuverWrapper")
        RecordConstructorArgs.__init__(self, discrete=discrete, hold=hold)
        super().__init__(env)
        self.maneuver_kind: ActionKind = "discrete" if convert("discrete", discrete, bool) else "continuous"
        self.hold: int = convert("hold", hold, Hold)
        self.action_space = action_space(self.maneuver_kind)
        self._view: View | None = None

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        obs, info = self.env.reset(seed=seed, options=options)
        self._view = batch_of_one(obs)
        return obs, info

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        if self._view is None:
            raise gymnasium.error.ResetNeeded("call reset() before step()")
        maneuver = decide(self.maneuver_kind, self._view, self._checked(action))
        total, terms = 0.0, dict[str, float]()
        for _ in range(self.hold):
            obs, reward, terminated, truncated, info = self.env.step(
                follow(self.maneuver_kind, self._view, maneuver)[0]
            )
            self._view, total = batch_of_one(obs), total + float(reward)
            terms = {name: terms.get(name, 0.0) + term for name, term in info["reward_terms"].items()}
            if terminated or truncated:
                break
        return obs, total, terminated, truncated, info | {"reward_terms": terms}

    def _checked(self, action: Any) -> Array:
        """The action, as a batch of one."""
        if not isinstance(self.action_space, spaces.Discrete):
            if np.shape(action) != (2,):
                raise InputError(f"the action has shape {np.shape(action)}, not (2,): speed and lane")
            return read_actions(action, (2,))
        index = np.asarray(action)
        if index.shape or index.dtype.kind not in "iu" or not 0 <= index < self.action_space.n:
            raise InputError(f"the action must be a whole number from 0 to {self.action_space.n - 1}, not {action!r}")
        return index[None]


class FeatureWrapper(gymnasium.ObservationWrapper, RecordConstructorArgs):
    """The observation is a flat, normalised, ego-relative vector, of the same size in every scenario.

    ``predictions=True`` adds features of the prediction, and needs a `PredictorWrapper` further in.
    See `bsmpc_gym.agents.features`.
    """

    def __init__(self, env: gymnasium.Env, predictions: bool = False) -> None:
        keys = _require_plain(env, "FeatureWrapper")
        RecordConstructorArgs.__init__(self, predictions=predictions)
        super().__init__(env)
        has_maneuvers = env.has_wrapper_attr("maneuver_kind")
        self.preprocessing = Preprocessing(
            actions=env.get_wrapper_attr("maneuver_kind") if has_maneuvers else "raw",
            hold=env.get_wrapper_attr("hold") if has_maneuvers else 1,
            predictions=predictions,
        )
        if predictions and KEYS[0] not in keys:
            raise InputError("the env gives no predictions; wrap it first: env = PredictorWrapper(env)")
        self.observation_space = feature_space(predictions)

    def observation(self, observation: Observation) -> Array:
        prediction = prediction_of_one(observation) if self.preprocessing.predictions else None
        return encode(batch_of_one(observation), prediction)[0]


def save_policy(model: Any, path: str | os.PathLike[str]) -> None:
    """Save a stable-baselines3 model that learns on a `FeatureWrapper`, so that `make_agent` can load it."""
    path, env = policy_path(path), model.get_env()
    if env is None or not env.has_attr("preprocessing"):
        raise InputError("the model's env must have a FeatureWrapper, which knows how the policy sees and acts")
    if getattr(model.get_vec_normalize_env(), "norm_obs", False):
        raise InputError("the features are normalised already; use VecNormalize with norm_obs=False")
    manifest = Manifest.from_mapping(
        {"algorithm": type(model).__name__, "preprocessing": env.get_attr("preprocessing")[0]}
    )
    check_fit(model, manifest.preprocessing)
    write_policy(path, model, manifest)


def _require_plain(env: gymnasium.Env, wrapper: str) -> list[str]:
    """The keys of a single env's own dict observation, which is what these wrappers read."""
    if isinstance(env, VectorEnv):
        raise InputError(f"{wrapper} takes a single env, not a vector env")
    if not isinstance(env.observation_space, spaces.Dict) or "vehicles" not in env.observation_space.spaces:
        raise InputError(f"{wrapper} needs the env's own dict observation; FeatureWrapper goes on last")
    return list(env.observation_space)
