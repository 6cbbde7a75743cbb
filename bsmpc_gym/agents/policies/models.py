"""Finding out how a stable-baselines3 model sees and acts: from its file, from its env, and from settings."""

import os
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from bsmpc_gym.agents.actions import DEFAULT_HOLD, ActionKind, action_space
from bsmpc_gym.agents.base import is_model
from bsmpc_gym.agents.features import OWN_LANE_IS_THERE
from bsmpc_gym.agents.policies.archive import MAX_POLICY_BYTES, Archive, Hold, Preprocessing, pack, read_label
from bsmpc_gym.agents.policies.inputs import Inputs
from bsmpc_gym.agents.policies.network import Network
from bsmpc_gym.agents.policies.stages import WHOLE, Flatten, Normalize, Padding, Stack, Stage, read_stage
from bsmpc_gym.agents.policies.unpickling import unpickle
from bsmpc_gym.agents.policies.wrapping import normalization_of, stages_of_env, stages_of_space
from bsmpc_gym.planning.settings import migrated
from bsmpc_gym.support.checks import Checked, InputError
from bsmpc_gym.support.files import read_bytes
from bsmpc_gym.support.paths import blaming, user_path


@dataclass(frozen=True)
class PolicySettings(Checked):
    """Each is None to do as in training."""

    shield: bool | dict | None = None  # let B-SMPC drive the maneuvers; a table holds the planner's settings
    actions: ActionKind | None = None  # for a file that does not say
    hold: Hold | None = None  # steps for which each action lasts
    normalize: str | bool | None = None  # the file that ``VecNormalize`` saved, or false
    padding: Padding | None = None  # of a stack of frames, at an episode's start
    ignore_wrappers: tuple[str, ...] = ()  # the names of wrappers that change neither observations nor actions


class Policy(NamedTuple):
    network: Network
    preprocessing: Preprocessing
    inputs: Inputs


def load_policy(source: Any, given: dict[str, Any], trust: bool) -> Policy:
    """The policy of a file, or of a model as it is now: that is saved to memory, and read like a file."""
    plain = {key: os.fspath(value) if isinstance(value, os.PathLike) else value for key, value in given.items()}
    if is_model(source):
        return _read(Archive(pack(source), trust=True), source, PolicySettings.from_mapping(plain), trust)
    content = read_bytes(path := user_path(source), MAX_POLICY_BYTES)
    with blaming(path):
        return _read(Archive(content, trust), None, PolicySettings.from_mapping(plain), trust)


def _read(archive: Archive, model: Any, settings: PolicySettings, trust: bool) -> Policy:
    """Settings count most, then the manifest, then the model's env, and last what stable-baselines3 keeps."""
    network, manifest = Network(archive), archive.manifest
    space, padding = network.observation_space, settings.padding
    known, stages = read_label(archive.data["action_space"]), []
    if manifest is not None:
        known, stages = asdict(manifest.preprocessing), [read_stage(stored) for stored in manifest.stages]
    elif model is not None and model.env is not None:
        stages = stages_of_env(model.env, settings.ignore_wrappers)
        if not known or archive.data.get("_last_obs") is not None:  # it has learnt in this env, whatever came before
            known = read_label(vars(model.env.action_space))
    scaling = [stage for stage in stages if isinstance(stage, Normalize)]
    shaping: list[Stage] = [stage for stage in stages if not isinstance(stage, Normalize)]
    if not any(isinstance(stage, Stack | Flatten) for stage in shaping):
        shaping += stages_of_space(space)
        stages = _with_scaling(shaping, scaling, space)
        if manifest is None and padding is None:
            _require_no_padding(stages, space)
    if settings.normalize is not None:
        stages = _with_scaling(shaping, _statistics_in(settings.normalize, trust), space)
    if padding is not None:
        if not any(isinstance(stage, Stack) for stage in stages):
            raise InputError("padding is for a policy that observes a stack of frames, which this one does not")
        stages = [replace(stage, padding=padding) if isinstance(stage, Stack) else stage for stage in stages]
    inputs = Inputs(space, stages)
    if manifest is None and settings.normalize is None:
        _require_no_statistics(archive, model, inputs.features)
    return Policy(network, _settle(network, known, inputs, settings), inputs)


def _with_scaling(shaping: list[Stage], scaling: list[Any], space: spaces.Space) -> list[Stage]:
    """Statistics in the shape of the network's input apply last, and any others before the frames are stacked."""
    parts = getattr(space, "spaces", {WHOLE: space})
    means = [(key, mean) for stage in scaling for key, (mean, _, _) in stage.moments.items()]
    stacks = [index for index, stage in enumerate(shaping) if isinstance(stage, Stack)]
    last = not stacks or all(key in parts and parts[key].shape == mean.shape for key, mean in means)
    place = len(shaping) if last else stacks[-1]
    return shaping[:place] + scaling + shaping[place:]


def _statistics_in(normalize: str | bool, trust: bool) -> list[Stage]:
    if isinstance(normalize, bool):
        if normalize:
            raise InputError("normalize must be the .pkl file that VecNormalize saved, or false")
        return []
    normalizer = unpickle(read_bytes(user_path(normalize), MAX_POLICY_BYTES), normalize, trust)
    if "norm_obs" not in getattr(normalizer, "__dict__", ()):
        raise InputError(f"{normalize} holds a {type(normalizer).__name__}, not a VecNormalize")
    return normalization_of(normalizer)


def _require_no_padding(stages: list[Stage], space: spaces.Space) -> None:
    """Refuse a stack that only the space shows. Only ``VecFrameStack``, which pads with zeros, widens a dict."""
    for stage in stages:
        if isinstance(stage, Stack) and stage.size > 1 and (stage.axis == "new" or isinstance(space, spaces.Box)):
            raise InputError(
                f"it does not say how its stack of {stage.size} frames was padded at an episode's start; "
                "set padding=zero for VecFrameStack, or padding=reset for FrameStackObservation's default"
            )


def _require_no_statistics(archive: Archive, model: Any, features: int | None) -> None:
    """Refuse a model that has learnt under a ``VecNormalize`` which is not at hand."""
    if model is not None and model.env is not None:
        if model.get_vec_normalize_env() is not None or "learning_starts" in archive.data:
            return  # off-policy algorithms keep an original observation in any env, so there the env decides
    elif model is not None and model.num_timesteps and archive.data.get("_last_obs") is None:
        raise InputError(
            "the model does not say whether its observations were normalized; "
            "give the file that it was loaded from, or set normalize to VecNormalize's .pkl file or to false"
        )
    original = archive.read("_last_original_obs")
    if original is not None and not _is_raw(archive.read("_last_obs"), original, features):
        raise InputError(
            "it was trained under VecNormalize, whose statistics it does not hold; "
            "set normalize to the .pkl file that holds them, or to false if norm_obs was off"
        )


def _is_raw(seen: Any, original: Any, features: int | None) -> bool:
    """Of the last observation: once normalized, a flag is no longer 0 or 1, and a float64 has become a float32."""
    if isinstance(seen, dict):
        return all(_is_raw(part, original[key], None) for key, part in seen.items())
    if seen is not None and features:
        return bool(np.isin(seen.reshape(len(seen), -1)[:, OWN_LANE_IS_THERE - features], (0, 1)).all())
    return seen is not None and (seen.dtype, seen.shape) == (original.dtype, original.shape)


def _settle(network: Network, known: dict[str, Any], inputs: Inputs, settings: PolicySettings) -> Preprocessing:
    """Put the settings over what is known, and check the outcome against the network's spaces."""
    if known.get("predictions", inputs.predictions) != inputs.predictions:
        having = "with" if known["predictions"] else "without"
        raise InputError(f"the policy observes {network.observation_space}, which is not features {having} predictions")
    given = {name: value for name in ("actions", "hold", "shield") if (value := getattr(settings, name)) is not None}
    stored_shield = {"shield": migrated(known["shield"])} if isinstance(known.get("shield"), dict) else {}
    fields = known | stored_shield | given
    if "actions" not in fields and network.action_space == action_space("raw"):
        raise InputError(
            "its two actions may be maneuvers or the env's own; "
            "set actions=continuous and hold if it was trained on ManeuverWrapper, and else actions=raw"
        )
    fields.setdefault("actions", "discrete" if isinstance(network.action_space, spaces.Discrete) else "continuous")
    preprocessing = replace(Preprocessing.from_mapping(fields), predictions=inputs.predictions)
    if network.action_space != (expected := action_space(preprocessing.actions)):
        acts = " ".join(str(network.action_space).split())
        raise InputError(f"the policy acts in {acts}, but {preprocessing.actions} actions are {expected}")
    if "hold" not in fields and preprocessing.actions != "raw":
        raise InputError(f"it does not say how long an action lasts; set hold, which is {DEFAULT_HOLD} in most envs")
    return preprocessing
