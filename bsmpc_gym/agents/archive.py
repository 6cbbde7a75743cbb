"""Policy files: stable-baselines3's zip, with one more entry that says how the policy sees and acts."""

import io
import json
import os
import zipfile
import zlib
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from bsmpc_gym.agents.actions import ActionKind, action_space
from bsmpc_gym.agents.features import feature_space
from bsmpc_gym.world.checks import Checked, InputError, Within
from bsmpc_gym.world.files import read_bytes
from bsmpc_gym.world.imports import require_extra
from bsmpc_gym.world.paths import blaming, replace_file, require_suffix, user_path

FORMAT_VERSION = 1  # of the entry, and of the meaning of features and actions
ENTRY = "bsmpc_gym.json"
MAX_POLICY_BYTES = 500_000_000

Hold = Annotated[int, Within(1, 50)]


@dataclass(frozen=True)
class Preprocessing(Checked):
    """All that stands between the env and a policy's network."""

    actions: ActionKind = "raw"
    hold: Hold = 1  # steps of the env for each action of the policy
    predictions: bool = False  # whether the features include the predictor's


@dataclass(frozen=True)
class Manifest(Checked):
    """The content of the entry."""

    algorithm: Literal["ppo", "sac", "dqn", "a2c", "td3", "ddpg"]
    preprocessing: Preprocessing
    training: dict | None = None  # what `bsmpc train` needs in order to resume


def policy_path(given: str | os.PathLike[str]) -> Path:
    """The path of a policy that is to be written."""
    path = user_path(given)
    require_suffix(path, "a policy file", [".zip"])
    return path


def write_policy(path: Path, model: Any, manifest: Manifest) -> None:
    content = io.BytesIO()
    model.save(content, exclude=["_last_obs", "_last_original_obs"])  # episodes start afresh after loading
    with zipfile.ZipFile(content, "a") as archive:
        archive.writestr(ENTRY, json.dumps({"version": FORMAT_VERSION} | asdict(manifest)))
    replace_file(path, content.getvalue())


def read_policy(path: Path) -> tuple[Any, Manifest]:
    """The stable-baselines3 model in a policy file, and its manifest. Loading can run code from the file."""
    content = io.BytesIO(read_bytes(path, MAX_POLICY_BYTES))
    with blaming(path):
        manifest = _read_manifest(content)
        return _load_model(content, manifest), manifest


def _read_manifest(content: io.BytesIO) -> Manifest:
    try:
        with zipfile.ZipFile(content) as archive:
            stored = dict(json.loads(archive.read(ENTRY)))
    except KeyError:
        raise InputError(
            "the file does not say how its policy sees and acts; train with `bsmpc train`, "
            "or on FeatureWrapper and save with bsmpc_gym.save_policy"
        ) from None
    except (zipfile.BadZipFile, zlib.error, RuntimeError, TypeError, ValueError) as error:
        raise InputError(f"not a policy file, or a damaged one: {error}") from None
    version = stored.pop("version", None)
    if version != FORMAT_VERSION:
        raise InputError(f"policy format version {version!r} is unknown; this release reads {FORMAT_VERSION}")
    return Manifest.from_mapping(stored)


def _load_model(content: io.BytesIO, manifest: Manifest) -> Any:
    require_extra("rl")
    import stable_baselines3

    algorithm = getattr(stable_baselines3, manifest.algorithm.upper())
    # A stored seed would reseed the caller's global generators, and a stored buffer class draws a false warning.
    overrides = {"seed": None, "replay_buffer_class": None}
    try:
        model = algorithm.load(content, device="cpu", custom_objects=overrides)
    except Exception as error:  # unpickling can raise anything
        cause = f"{type(error).__name__}: {error}".splitlines()[0]
        raise InputError(f"cannot be loaded as a {algorithm.__name__} model: {cause}") from None
    check_fit(model, manifest.preprocessing)
    return model


def check_fit(model: Any, preprocessing: Preprocessing) -> None:
    """Refuse a model whose spaces are not those of the preprocessing."""
    observations, actions = feature_space(preprocessing.predictions), action_space(preprocessing.actions)
    if model.observation_space != observations:
        raise InputError(f"the policy observes {model.observation_space}, but its features are {observations}")
    if model.action_space != actions:
        raise InputError(f"the policy acts in {model.action_space}, but {preprocessing.actions} actions are {actions}")
