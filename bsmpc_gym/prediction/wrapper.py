"""Wrappers that add predictions to the observation."""

import copy
import pickle
import weakref
from collections.abc import Iterable
from typing import Any, SupportsFloat

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from bsmpc_gym.prediction.base import (
    KEYS,
    MAX_HORIZON,
    Prediction,
    Predictor,
    check_horizon,
    modes_and_horizon,
    prediction_shapes,
)
from bsmpc_gym.prediction.iaimm import IAIMMKF
from bsmpc_gym.prediction.town.forecast import TOWN_MODES
from bsmpc_gym.support.checks import InputError
from bsmpc_gym.world.conventions import HORIZON, Array
from bsmpc_gym.world.observation import LARGEST, Observation, View, is_town

# For the id of each predictor that is in the middle of an episode, the wrapper whose episode that is.
_IN_USE: weakref.WeakValueDictionary[int, Any] = weakref.WeakValueDictionary()


class PredictorWrapper(gymnasium.Wrapper, gymnasium.utils.RecordConstructorArgs):
    """Adds a `Prediction` to each observation, as ``mode_probabilities``, ``mode_means`` and ``mode_covariances``.

    The ``predictor`` is IAIMM-KF unless you pass any other object with the `Predictor` protocol.
    If another env is in the middle of an episode with that object, this one goes on with a copy.
    """

    def __init__(self, env: gymnasium.Env, predictor: Predictor | None = None) -> None:
        if isinstance(env, VectorEnv):
            raise InputError("PredictorWrapper takes a single env; use VectorPredictorWrapper for a vector env")
        gymnasium.utils.RecordConstructorArgs.__init__(self, predictor=predictor, _disable_deepcopy=True)
        super().__init__(env)
        self.predictor = _checked(predictor, env.observation_space)
        _claim(self)
        self._fit_spaces()
        _release(self)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Array], dict[str, Any]]:
        obs, info = self.env.reset(seed=seed, options=options)
        if self.env.observation_space is not self._inner_space:
            self._fit_spaces()
        _claim(self)
        self.predictor.reset()
        return _extend(obs, self.predictor.predict(obs), self._shapes), info

    def step(self, action: Array) -> tuple[dict[str, Array], SupportsFloat, bool, bool, dict[str, Any]]:
        obs, reward, terminated, truncated, info = self.env.step(action)
        if terminated or truncated:
            _release(self)
        return _extend(obs, self.predictor.predict(obs), self._shapes), reward, terminated, truncated, info

    def close(self) -> None:
        _release(self)
        super().close()

    def _fit_spaces(self) -> None:
        self._inner_space = self.env.observation_space
        self.observation_space = _with_prediction(self._inner_space, *_size(self.predictor, self.env))
        self._shapes = [self.observation_space[key].shape for key in KEYS]


class VectorPredictorWrapper(VectorWrapper):
    """`PredictorWrapper` for a vector env that resets on the next step, Gymnasium's default.

    A predictor with ``batched = True``, as the built-in ones, gets the whole batch. Any other is copied for each env.
    """

    def __init__(self, env: VectorEnv, predictor: Predictor | None = None) -> None:
        super().__init__(env)
        if env.metadata.get("autoreset_mode", AutoresetMode.NEXT_STEP) != AutoresetMode.NEXT_STEP:
            raise InputError("VectorPredictorWrapper needs autoreset_mode=NEXT_STEP")
        self.predictor = _checked(predictor, env.single_observation_space)
        by_paths = isinstance(self.predictor, IAIMMKF) and is_town(env.single_observation_space.spaces)  # type: ignore[attr-defined]
        if by_paths or not getattr(self.predictor, "batched", False):
            self.predictor = _OnePerEnv(self.predictor, env.num_envs)
        size = (TOWN_MODES, MAX_HORIZON) if by_paths else _size(self.predictor, env)
        self.single_observation_space = _with_prediction(env.single_observation_space, *size)
        self.observation_space = batch_space(self.single_observation_space, env.num_envs)
        self._shapes = [self.observation_space[key].shape for key in KEYS]  # type: ignore[index]

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        if options and "reset_mask" in options:
            raise InputError("VectorPredictorWrapper resets all envs together, and takes no reset_mask")
        obs, info = self.env.reset(seed=seed, options=options)
        _claim(self)
        self.predictor.reset()
        return _extend(obs, self.predictor.predict(obs), self._shapes), info

    def step(self, actions: Array) -> tuple[Any, Array, Array, Array, dict[str, Any]]:
        obs, rewards, terminated, truncated, info = self.env.step(actions)
        return _extend(obs, self.predictor.predict(obs), self._shapes), rewards, terminated, truncated, info

    def close(self, **keywords: Any) -> None:
        _release(self)
        super().close(**keywords)


class _OnePerEnv:
    """Makes a batched predictor out of copies of a plain one."""

    def __init__(self, predictor: Predictor, n_envs: int) -> None:
        self.n_modes, self.horizon = getattr(predictor, "n_modes", None), getattr(predictor, "horizon", HORIZON)
        self._copies = [copy.deepcopy(predictor) for _ in range(n_envs)]

    def reset(self) -> None:
        """Each copy is reset when its env's time is 0."""

    def predict(self, obs: Observation) -> Prediction:
        predictions = []
        for env, predictor in enumerate(self._copies):
            if obs["time"][env, 0] == 0:
                predictor.reset()
            predictions.append(predictor.predict({key: array[env] for key, array in obs.items()}))
        return Prediction._make(np.stack(arrays) for arrays in zip(*predictions, strict=True))


def require_keys(space: spaces.Dict, keys: Iterable[str], reader: str) -> None:
    if missing := [key for key in keys if key not in space.spaces]:
        raise InputError(f"{reader} needs the keys {', '.join(missing)}, which the observation lacks; filter it later")


def _claim(wrapper: PredictorWrapper | VectorPredictorWrapper) -> None:
    """A filter follows one episode at a time, but Gymnasium and its users hand one object to several envs."""
    if _IN_USE.setdefault(id(wrapper.predictor), wrapper) is wrapper:
        return
    try:
        wrapper.predictor = copy.deepcopy(wrapper.predictor)
    except (TypeError, RuntimeError, pickle.PicklingError) as error:
        raise InputError(f"another env is using this predictor, and copying failed ({error}); make one each") from None
    _IN_USE[id(wrapper.predictor)] = wrapper


def _release(wrapper: PredictorWrapper | VectorPredictorWrapper) -> None:
    if _IN_USE.get(id(wrapper.predictor)) is wrapper:
        del _IN_USE[id(wrapper.predictor)]


def _checked(predictor: Predictor | None, space: spaces.Space) -> Predictor:
    if not isinstance(space, spaces.Dict):
        raise InputError("predictions need the env's own dict observation; apply this wrapper before flattening it")
    predictor = IAIMMKF() if predictor is None else predictor
    needed = View._fields if isinstance(predictor, IAIMMKF) else ["vehicles"]
    require_keys(space, needed, type(predictor).__name__)
    if isinstance(predictor, type) or not isinstance(predictor, Predictor):
        raise InputError(f"predictor must be an object with reset() and predict(obs), not {predictor!r}")
    return predictor


def _size(predictor: Predictor, env: gymnasium.Env | VectorEnv) -> tuple[int, int]:
    """The predictor's ``n_modes`` and ``horizon``, or else those that it predicts for the start of a copy of the env.

    One that states only ``n_modes`` has the default horizon.
    """
    if isinstance(predictor, IAIMMKF) and is_town(env.observation_space.spaces):  # type: ignore[attr-defined]
        return TOWN_MODES, MAX_HORIZON
    if n_modes := getattr(predictor, "n_modes", None):
        return int(n_modes), check_horizon(getattr(predictor, "horizon", HORIZON))
    twin = copy.deepcopy(env.unwrapped)
    twin.render_mode = None
    predictor.reset()
    return modes_and_horizon(*_three_arrays(predictor.predict(twin.reset(seed=0)[0]))[:2])


def _with_prediction(space: Any, n_modes: int, horizon: int) -> spaces.Dict:
    probabilities, means, covariances = prediction_shapes(space["vehicles"].shape[0], n_modes, horizon)
    boxes = (
        spaces.Box(0.0, 1.0, probabilities, np.float64),
        spaces.Box(-LARGEST, LARGEST, means, np.float64),
        spaces.Box(-LARGEST, LARGEST, covariances, np.float64),
    )
    return spaces.Dict(space.spaces | dict(zip(KEYS, boxes, strict=True)))


def _three_arrays(prediction: Prediction) -> Prediction:
    if not isinstance(prediction, tuple | list) or len(prediction) != len(KEYS):
        raise InputError(f"predict must return a Prediction of three arrays, not a {type(prediction).__name__}")
    return prediction


def _extend(obs: Observation, prediction: Prediction, shapes: list[Any]) -> dict[str, Array]:
    extended = dict(obs)
    for key, array, shape in zip(KEYS, _three_arrays(prediction), shapes, strict=True):
        extended[key] = np.asarray(array, np.float64)
        if extended[key].shape != shape:
            hint = "; a predictor with the attribute n_modes also needs horizon, unless that is 30"
            raise InputError(f"the predictor's {key} has shape {extended[key].shape}, not {shape}{hint}")
    return extended
