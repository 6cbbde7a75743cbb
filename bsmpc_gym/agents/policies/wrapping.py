"""Finding a policy's stages: from the wrappers of its env or, where there is no env, from its observation space."""

import math
import re
from collections.abc import Collection, Iterator
from types import SimpleNamespace
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

from bsmpc_gym.agents.features import BOUND
from bsmpc_gym.agents.policies.stages import WHOLE, Filter, Flatten, Normalize, Stack, Stage
from bsmpc_gym.agents.town_features import ALL_SIZES
from bsmpc_gym.support.checks import InputError
from bsmpc_gym.world.conventions import EgoSize
from bsmpc_gym.world.observation import LARGEST, shapes

# The wrappers of libraries that an agent repeats, or that change neither observations nor actions.
_KNOWN = {
    "gymnasium": "FilterObservation FlattenObservation FrameStackObservation NormalizeObservation Wrapper TimeLimit "
    "Autoreset PassiveEnvChecker OrderEnforcing RecordEpisodeStatistics RewardWrapper NormalizeReward "
    "RenderCollection RecordVideo HumanRendering",
    "stable_baselines3": "VecFrameStack VecNormalize Monitor VecMonitor VecCheckNan VecVideoRecorder",
    "minari": "DataCollector",
}
_HOOKS = {"reset", "step", "step_async", "step_wait", "observation", "normalize_obs", "action", "action_masks"}


def stages_of_env(envs: Any, ignored: Collection[str]) -> list[Stage]:
    """Those of a ``VecEnv``, innermost first. A wrapper that is neither known nor ``ignored`` is refused."""
    from stable_baselines3.common.vec_env import VecEnvWrapper

    if isinstance(envs, VecEnvWrapper):
        return stages_of_env(envs.venv, ignored) + _stages_of(_role(type(envs).__name__, [type(envs)], ignored), envs)
    if not envs.has_attr("get_wrapper_attr"):  # a native batch
        return []
    # The envs may live in other processes, from which only names can cross, as in <Monitor<TimeLimit<Env<id>>>>.
    names = re.findall(r"<(\w+)(?=<\w+(?:<| instance))", envs.env_method("__str__", indices=0)[0])
    classes = list(_descendants(gymnasium.Wrapper))
    roles = [_role(name, [kind for kind in classes if kind.__name__ == name], ignored) for name in reversed(names)]
    if roles.count("NormalizeObservation") > 1:
        raise InputError("the model's env has NormalizeObservation twice, and only the outer one can be read")
    return [stage for role in roles for stage in _stages_of(role, envs)]


def normalization_of(normalizer: Any) -> list[Stage]:
    """The present statistics of ``VecNormalize`` or ``NormalizeObservation``. None, if it scales only rewards."""
    if not getattr(normalizer, "norm_obs", True):
        return []
    clip = float(getattr(normalizer, "clip_obs", LARGEST))
    statistics = {
        key: {"mean": one.mean.tolist(), "std": np.sqrt(one.var + normalizer.epsilon).tolist(), "clip": clip}
        for key, one in _by_key(normalizer.obs_rms).items()
    }
    return [Normalize(statistics)]


def stages_of_space(space: spaces.Space) -> list[Stage]:
    """The flattening and stacking that would give this space. A stack gets the usual padding of its kind."""
    stages: list[Stage] = []
    if isinstance(space, spaces.Dict):
        size, axis = _stacking_of_dict(space)
    elif isinstance(space, spaces.Box) and len(space.shape) in (1, 2):
        bound, width = space.high.max(), space.shape[-1]
        features = [size for size in ALL_SIZES if width % size == 0 and bound in (BOUND, math.inf)]
        stages += [] if features or bound < LARGEST else [Flatten()]
        size, axis = (space.shape[0], "new") if len(space.shape) == 2 else (width // [*features, width][0], "last")
    else:
        return []
    if size == 1 and axis != "new":
        return stages
    return [*stages, Stack(size, axis, "reset" if axis == "new" else "zero")]


def _stacking_of_dict(space: spaces.Dict) -> tuple[int, Any]:
    """The size and the axis of the stack, by the lengths that depend on neither lanes nor vehicles."""
    few, many = (shapes(count, count) | {"ego_size": (len(EgoSize._fields),)} for count in (1, 2))
    found = [(1, False, "last")]
    for key in few.keys() & space.keys():
        shape = space[key].shape or ()
        if len(shape) > len(few[key]):
            return shape[0], "new"
        for index, axis in ((0, "first"), (-1, "last")):
            if few[key][index] == many[key][index]:
                found.append((shape[index] // few[key][index], len(shape) > 1, axis))
    size, shows_axis, axis = max(found)
    if not shows_axis and any(shows and axis == "last" for _, shows, axis in found):  # a table that did not widen
        axis = "first"
    return size, axis


def _role(name: str, classes: list[type], ignored: Collection[str]) -> str | None:
    """The known wrapper as which the classes of this name behave, or None if it is to be ignored."""
    if name in ignored:
        return None
    roles = set(map(_known_base, classes))
    if len(roles) != 1 or None in roles:
        raise InputError(
            f"the model's env has a {name}, which an agent cannot repeat; write an agent class with act(obs) or, "
            f"if it changes neither observations nor actions, set ignore_wrappers=[{name!r}]"
        )
    return roles.pop()


def _known_base(kind: type) -> str | None:
    """The nearest known class, unless one before it has a method through which observations or actions pass."""
    for base in kind.__mro__:
        package = base.__module__.partition(".")[0]
        if package == "bsmpc_gym" or base.__name__ in _KNOWN.get(package, "").split():
            return base.__name__
        if _HOOKS & vars(base).keys():
            break
    return None


def _descendants(base: Any) -> Iterator[type]:
    for kind in base.__subclasses__():
        yield kind
        yield from _descendants(kind)


def _stages_of(role: str | None, envs: Any) -> list[Stage]:
    def read(name: str) -> Any:
        return envs.get_attr(name, 0)[0]

    match role:
        case "FilterObservation":
            return [Filter(tuple(read("filter_keys")))]
        case "FlattenObservation":
            return [Flatten()]
        case "NormalizeObservation":
            return normalization_of(SimpleNamespace(obs_rms=read("obs_rms"), epsilon=read("epsilon")))
        case "VecNormalize":
            return normalization_of(envs)
        case "FrameStackObservation":
            padding = read("padding_type")
            if padding not in ("reset", "zero"):
                padding = {key: np.asarray(values).tolist() for key, values in _by_key(read("padding_value")).items()}
            return [Stack(read("stack_size"), "new", padding)]
        case "VecFrameStack":
            stacks = getattr(envs.stacked_obs, "sub_stacked_observations", {WHOLE: envs.stacked_obs})
            axes = {key: "first" if stack.channels_first else "last" for key, stack in stacks.items()}
            return [Stack(envs.stacked_obs.n_stack, axes, "zero")]
    return []


def _by_key(value: Any) -> dict[str, Any]:
    return value if isinstance(value, dict) else {WHOLE: value}
