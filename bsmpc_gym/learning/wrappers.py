"""Wrappers that make a single env easy to learn from: ``FeatureWrapper(ManeuverWrapper(env))``."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, SupportsFloat

import gymnasium
from gymnasium import spaces
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorEnv

from bsmpc_gym.agents.actions import DEFAULT_HOLD, ActionKind, decide, follow, lane_masks
from bsmpc_gym.agents.base import FixedSettings, is_model
from bsmpc_gym.agents.batch import batch_of_one
from bsmpc_gym.agents.features import encode, feature_space, prediction_of_one
from bsmpc_gym.agents.policies.archive import Manifest, labelled, pack, policy_path
from bsmpc_gym.agents.policies.models import load_policy
from bsmpc_gym.agents.policies.stages import write_stage
from bsmpc_gym.agents.town_features import TownEncoder, town_feature_space
from bsmpc_gym.learning.batch import labelled_space, maneuver_preprocessing, read_policy_actions
from bsmpc_gym.prediction.base import KEYS
from bsmpc_gym.prediction.wrapper import require_keys
from bsmpc_gym.support.checks import InputError, convert
from bsmpc_gym.support.paths import replace_file
from bsmpc_gym.world.conventions import Array, Floats
from bsmpc_gym.world.observation import TOWN_SAMPLES, Observation, View, is_town

# From the observation, its batch of one and the maneuver to the env's action.
Driver = Callable[[Observation, View, Floats], Array]
NO_PREDICTIONS_IN_TOWN = "predictions add features only on a highway; those of a town already hold its paths"


class ManeuverWrapper(FixedSettings, gymnasium.Wrapper, RecordConstructorArgs):
    """An action is a maneuver, which a tracker follows for ``hold`` steps. Rewards add up over those steps.

    A maneuver is two numbers in [-1, 1], for speed and lane, or with ``discrete=True`` one of 12:
    see `bsmpc_gym.agents.actions`.
    """

    maneuver_kind: ActionKind
    hold: int
    _fixed = frozenset({"maneuver_kind", "discrete", "hold"})

    def __init__(self, env: gymnasium.Env, discrete: bool = False, hold: int = DEFAULT_HOLD) -> None:
        _require_plain(env, "ManeuverWrapper")
        if env.has_wrapper_attr("maneuver_kind"):
            raise InputError("the env already has a ManeuverWrapper")
        RecordConstructorArgs.__init__(self, discrete=discrete, hold=hold)
        super().__init__(env)
        preprocessing = maneuver_preprocessing(discrete, hold)
        self._fix(maneuver_kind=preprocessing.actions, hold=preprocessing.hold)
        self.action_space = labelled_space(preprocessing)
        if "render_fps" in env.metadata:  # a recorder takes one frame for each action
            self.metadata = env.metadata | {"render_fps": env.metadata["render_fps"] / self.hold}
        self._view: View | None = None
        self._driver: Driver | None = None
        self.recent_observations: list[Observation] = []  # those of the env, during the latest reset or step

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        obs, info = self.env.reset(seed=seed, options=options)
        self.recent_observations, self._view = [obs], batch_of_one(obs)
        return obs, info

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        if self._view is None:
            raise gymnasium.error.ResetNeeded("call reset() before step()")
        maneuver = decide(self.maneuver_kind, self._view, read_policy_actions(self.maneuver_kind, action))
        total, terms = 0.0, dict[str, float]()
        obs, seen = self.recent_observations[-1], list[Observation]()
        for _ in range(self.hold):
            inputs = (self._driver or self._track)(obs, self._view, maneuver)
            obs, reward, terminated, truncated, info = self.env.step(inputs)
            self.recent_observations = seen = [*seen, obs]
            self._view, total = batch_of_one(obs), total + float(reward)
            terms = {name: terms.get(name, 0.0) + term for name, term in info.get("reward_terms", {}).items()}
            if terminated or truncated:
                break
        return obs, total, terminated, truncated, info | {"reward_terms": terms}

    def action_masks(self) -> Array:
        """For ``MaskablePPO``: which of the discrete maneuvers keep the lane, or change to one that is there."""
        if self.maneuver_kind != "discrete" or self._view is None:
            raise InputError("action masks need discrete=True, and an env that has been reset")
        return lane_masks(encode(self._view))[0]

    @contextmanager
    def driven_by(self, driver: Driver) -> Iterator[None]:
        """Let ``driver`` take the tracker's place for a while."""
        self._driver = driver
        try:
            yield
        finally:
            self._driver = None

    def _track(self, obs: Observation, view: View, maneuver: Floats) -> Array:
        return follow(self.maneuver_kind, view, maneuver)[0]


class FeatureWrapper(FixedSettings, gymnasium.ObservationWrapper, RecordConstructorArgs):
    """The observation is a flat, normalised, ego-relative vector, of the same size in every scenario.

    ``predictions=True`` adds features of the prediction, and needs a `PredictorWrapper` further in.
    See `bsmpc_gym.agents.features`. An env that is made in a town gets those of `bsmpc_gym.agents.town_features`.
    """

    predictions: bool
    _fixed = frozenset({"predictions"})

    def __init__(self, env: gymnasium.Env, predictions: bool = False) -> None:
        keys = _require_plain(env, "FeatureWrapper")
        RecordConstructorArgs.__init__(self, predictions=predictions)
        super().__init__(env)
        self._fix(predictions=convert("predictions", predictions, bool))
        self._is_raw = not env.has_wrapper_attr("maneuver_kind")
        in_town = env.observation_space["road_s"].shape == (TOWN_SAMPLES,)  # type: ignore[index]
        self._town = TownEncoder() if in_town else None
        if predictions and in_town:
            raise InputError(NO_PREDICTIONS_IN_TOWN)
        if predictions and KEYS[0] not in keys:
            raise InputError("the env gives no predictions; wrap it first: env = PredictorWrapper(env)")
        self.observation_space = town_feature_space() if in_town else feature_space(predictions)
        if self._is_raw:
            self.action_space = labelled(env.action_space, actions="raw", hold=1)
            self.recent_observations: list[Observation] = []  # as `ManeuverWrapper` keeps them
        if env.has_wrapper_attr("fixed_spaces"):  # the features fit any scenario that a reset may ask for
            env.set_wrapper_attr("fixed_spaces", False)

    def observation(self, observation: Observation) -> Array:
        if self._is_raw:
            self.recent_observations = [observation]
        if self._town is not None:
            return self._town.encode(observation)
        if is_town(observation):
            raise InputError("the features of a highway do not describe a town; use UrbanDriveRL-v0")
        prediction = prediction_of_one(observation) if self.predictions else None
        return encode(batch_of_one(observation), prediction)[0]


def save_policy(model: Any, path: str | os.PathLike[str], *, trust: bool = False, **settings: Any) -> None:
    """Save a model of any stable-baselines3 algorithm, with all that `make_agent` needs to know about its env.

    That includes what ``model.save`` leaves out: the statistics of ``VecNormalize``, and how frames are stacked.
    ``trust`` and ``settings`` are those of `PolicyAgent`.
    """
    path = policy_path(path)
    if not is_model(model):
        raise InputError(f"save_policy takes a stable-baselines3 model, not a {type(model).__name__}")
    policy = load_policy(model, settings, trust)
    stages = tuple(map(write_stage, policy.inputs.stages))
    replace_file(path, pack(model, Manifest(type(model).__name__.lower(), policy.preprocessing, stages=stages)))


def _require_plain(env: gymnasium.Env, wrapper: str) -> list[str]:
    """The keys of a single env's own dict observation, which is what these wrappers read."""
    if isinstance(env, VectorEnv):
        raise InputError(f"{wrapper} takes a single env, not a vector env")
    if not isinstance(env.observation_space, spaces.Dict):
        raise InputError(f"{wrapper} needs the env's own dict observation; FeatureWrapper goes on last")
    require_keys(env.observation_space, View._fields, wrapper)
    return list(env.observation_space)
