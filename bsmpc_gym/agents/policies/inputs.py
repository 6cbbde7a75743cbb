"""From the env's observation to a network's input, as the usual RL wrappers made it in training."""

import math
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from bsmpc_gym.agents.batch import batch_of_one
from bsmpc_gym.agents.features import BOUND, SIZES, encode, prediction_of_one
from bsmpc_gym.agents.policies.stages import WHOLE, Filter, Flatten, Normalize, Parts, Stack, Stage
from bsmpc_gym.agents.town_features import ALL_SIZES, TOWN_FEATURES, TownEncoder
from bsmpc_gym.prediction.base import KEYS
from bsmpc_gym.support.checks import InputError
from bsmpc_gym.world.conventions import Array
from bsmpc_gym.world.observation import LARGEST, Observation, View, is_town, read_ego_size

_KEY_SETS = [(*View._fields, *size, *forecast) for forecast in ((), KEYS) for size in ((), ("ego_size",))]
_ONE_SCENE = "a policy that was not trained on features fits only one number of lanes and vehicles"


class Inputs:
    """Puts the features, or the env's dict, through the stages that lead to a network's observation space."""

    def __init__(self, space: spaces.Space, stages: Sequence[Stage]) -> None:
        self.stages = tuple(stages)
        self._shapes = {key: part.shape or () for key, part in getattr(space, "spaces", {WHOLE: space}).items()}
        frames = math.prod(stage.size for stage in stages if isinstance(stage, Stack))
        self._frame_size = sum(map(math.prod, self._shapes.values())) // frames
        filtered = [stage.keys for stage in stages if isinstance(stage, Filter)]
        self._keys = tuple(space) if isinstance(space, spaces.Dict) else None
        self._keys = filtered[0] if filtered else self._keys
        self.features = self._frame_size if self._keys is None and self._frame_size in ALL_SIZES else None
        self._require_ours(space)
        self.reset()
        if self.features:
            self.from_features(np.zeros(self.features, np.float32))  # stages that do not fit are refused now
            self.reset()

    @property
    def predictions(self) -> bool:
        """Whether the features include the predictor's."""
        return self.features == max(SIZES)

    @property
    def in_town(self) -> bool:
        return self.features == TOWN_FEATURES

    def reset(self) -> None:
        self._town = TownEncoder()
        self._histories: list[deque[Parts]] = [deque() for _ in self.stages]

    def read(self, obs: Observation) -> Any:
        if self.in_town and not is_town(obs):
            raise InputError(
                "the policy observes the features of a town, and this is a highway; train one on a highway"
            )
        if self.in_town:
            return self.from_features(self._town.encode(obs))
        if is_town(obs):
            raise InputError("the policy observes a highway, and this is a town; train one on UrbanDriveRL-v0")
        if self.features:
            prediction = prediction_of_one(obs) if self.predictions else None
            return self.from_features(encode(batch_of_one(obs), prediction)[0])
        obs = {**obs, "ego_size": np.array(read_ego_size(obs))}
        keys = self._keys or self._flattened_keys(obs)
        if set(keys) & set(KEYS):
            prediction_of_one(obs)
        return self._apply({key: np.array(obs[key]) for key in keys})

    def from_features(self, features: Array) -> Any:
        return self._apply({WHOLE: np.array(features)})

    def _apply(self, parts: Parts) -> Any:
        try:
            for stage, history in zip(self.stages, self._histories, strict=True):
                parts = stage.apply(parts, history)
            for key, shape in self._shapes.items():
                if parts[key].shape != shape:
                    raise InputError(
                        f"the policy observes {key or 'an array'} of shape {shape}, not {parts[key].shape}"
                    )
        except (KeyError, TypeError, ValueError) as error:
            cause = error if isinstance(error, InputError) else f"its stages do not fit its input: {error!r}"
            raise InputError(f"{cause}; {_ONE_SCENE}" if self.features is None else str(cause)) from None
        return parts.get(WHOLE, parts)

    def _flattened_keys(self, obs: Observation) -> tuple[str, ...]:
        """With or without the ego's size and the predictions, whichever gives the policy's size."""
        for keys in _KEY_SETS:
            if sum(np.size(obs.get(key, ())) for key in keys) == self._frame_size:
                return keys
        raise InputError(
            f"the policy observes {self._frame_size} numbers, which is not this observation flattened; {_ONE_SCENE}. "
            "If it was also filtered or stacked, load the model with its env, and save it with save_policy"
        )

    def _require_ours(self, space: spaces.Space) -> None:
        bound = space.high.max() if isinstance(space, spaces.Box) else 0
        kinds = {type(stage) for stage in self.stages}
        if self._keys is not None:
            ours = set(self._keys) <= set(_KEY_SETS[-1]) and (isinstance(space, spaces.Dict) or Flatten in kinds)
        elif self.features:
            ours = bound in (BOUND, math.inf)
        else:
            ours = Flatten in kinds and bound >= LARGEST and self._frame_size > max(SIZES)
        if not ours:
            seen = (
                f"the keys {', '.join(space)}"
                if isinstance(space, spaces.Dict)
                else f"{type(space).__name__}{space.shape}"
            )
            raise InputError(
                f"the policy observes {seen}, which is neither the env's observation nor FeatureWrapper's; "
                "for a wrapper of your own, write an agent class with act(obs)"
            )
        if bound == math.inf and Normalize not in kinds:
            raise InputError("the policy observes numbers that a wrapper has rescaled; save it with save_policy")
