"""Policy files: stable-baselines3's zip, with or without one more entry that says how the policy sees and acts."""

import base64
import copy
import io
import json
import os
import zipfile
import zlib
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Any

from gymnasium import spaces

from bsmpc_gym.agents.actions import ActionKind
from bsmpc_gym.agents.policies.unpickling import unpickle
from bsmpc_gym.support.checks import Checked, InputError, Within
from bsmpc_gym.support.paths import require_suffix, user_path

FORMAT_VERSION = 2  # of the entry
LABEL_VERSION = 1  # of the meaning of features and actions
ENTRY = "bsmpc_gym.json"
LABEL = "bsmpc_gym"  # the attribute of an action space that says what its actions mean, and a model's manifest
PICKLED = ":serialized:"  # the key under which stable-baselines3 keeps what JSON cannot hold
MAX_POLICY_BYTES = 500_000_000

Hold = Annotated[int, Within(1, 50)]


@dataclass(frozen=True)
class Preprocessing(Checked):
    """All that this package puts between the env and a policy's network."""

    actions: ActionKind = "raw"
    hold: Hold = 1  # steps of the env for each action of the policy
    predictions: bool = False  # whether the features include the predictor's
    shield: bool | dict = False  # whether the planner drives the maneuvers, or the settings with which it does


@dataclass(frozen=True)
class Manifest(Checked):
    """The content of the entry."""

    algorithm: str
    preprocessing: Preprocessing
    training: dict | None = None  # what `bsmpc train` needs in order to resume
    stages: tuple[dict, ...] = ()  # see `bsmpc_gym.agents.policies.stages`


class Archive:
    """A zip's content. Its pickles are read only when they are asked for, and as data unless there is ``trust``."""

    def __init__(self, content: bytes, trust: bool) -> None:
        self.content, self._trust = content, trust
        try:
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                if sum(entry.file_size for entry in archive.infolist()) > MAX_POLICY_BYTES:
                    raise ValueError(f"it unpacks to more than {MAX_POLICY_BYTES // 10**6} MB")
                self.data = dict(json.loads(archive.read("data")))  # stable-baselines3's description of the model
                stored = dict(json.loads(archive.read(ENTRY))) if ENTRY in archive.namelist() else _carried(self.data)
        except KeyError as error:
            raise InputError(f"not a zip that stable-baselines3 saved: {error.args[0]}") from None
        except (zipfile.BadZipFile, zlib.error, RuntimeError, TypeError, ValueError) as error:
            raise InputError(f"not a policy file, or a damaged one: {error}") from None
        self.manifest = None if stored is None else _read_manifest(stored)
        self.pickled = [key for key, item in self.data.items() if isinstance(item, dict) and PICKLED in item]

    def read(self, key: str) -> Any:
        """An attribute of the model, or None if it has none of that name."""
        if key not in self.pickled:
            return self.data.get(key)
        return unpickle(base64.b64decode(self.data[key][PICKLED]), f"its {key}", self._trust)

    def tensors(self, suffix: str) -> dict[str, Any]:
        """The entries whose names end so, by name. Torch refuses any that holds more than numbers."""
        import torch

        with zipfile.ZipFile(io.BytesIO(self.content)) as archive:
            entries = {name: io.BytesIO(archive.read(name)) for name in archive.namelist() if name.endswith(suffix)}
        return {name: torch.load(entry, map_location="cpu", weights_only=True) for name, entry in entries.items()}


def labelled(space: spaces.Space, **meaning: Any) -> spaces.Space:
    """A copy of an action space that carries some fields of `Preprocessing`.

    Stable-baselines3 stores a space's attributes, so every file that it writes then says how its policy acts.
    """
    space = copy.deepcopy(space)
    setattr(space, LABEL, getattr(space, LABEL, {}) | {"version": LABEL_VERSION} | meaning)
    return space


def read_label(attributes: dict[str, Any]) -> dict[str, Any]:
    """The fields that `labelled` gave an action space with these attributes, if any."""
    label = attributes.get(LABEL)
    return _without_version(label, LABEL_VERSION) if isinstance(label, dict) else {}


def policy_path(given: str | os.PathLike[str]) -> Path:
    """The path of a policy that is to be written."""
    path = user_path(given)
    require_suffix(path, "a policy file", [".zip"])
    return path


def pack(model: Any, manifest: Manifest | None = None) -> bytes:
    """The manifest also becomes an attribute of the model, where it outlasts ``PPO.load`` and ``model.save``."""
    content = io.BytesIO()
    if manifest is None:
        model.save(content)
        return content.getvalue()
    stored = {"version": FORMAT_VERSION} | asdict(manifest)
    model = copy.copy(model)
    setattr(model, LABEL, {"start_time": model.start_time, "manifest": stored | {"training": None}})
    model.save(content, exclude=["_last_obs", "_last_original_obs"])  # episodes start afresh after loading
    with zipfile.ZipFile(content, "a") as archive:
        archive.writestr(ENTRY, json.dumps(stored))
    return content.getvalue()


def _carried(data: dict[str, Any]) -> dict[str, Any] | None:
    """The manifest among a model's attributes, unless the model has since begun to learn again, in whatever env."""
    carried = dict(data.get(LABEL, {}))
    return dict(carried["manifest"]) if carried and carried["start_time"] == data.get("start_time") else None


def _read_manifest(stored: dict[str, Any]) -> Manifest:
    fields = _without_version(stored, FORMAT_VERSION)
    if statistics := fields.pop("normalization", None):  # version 1 kept only that, and left the rest to the space
        fields["stages"] = [{"kind": "normalize", "statistics": statistics}]
    return Manifest.from_mapping(fields)


def _without_version(stored: dict[str, Any], newest: int) -> dict[str, Any]:
    version = stored.get("version")
    if version not in range(1, newest + 1):
        raise InputError(f"policy format version {version!r} is unknown; this release reads up to {newest}")
    return {key: value for key, value in stored.items() if key != "version"}
