"""One training run: its model, its files, and the callback that keeps them up to date."""

import io
import math
import os
import pickle
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import stable_baselines3
import torch
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger

from bsmpc_gym.agents.policies.archive import MAX_POLICY_BYTES, Archive, Manifest, Preprocessing, pack
from bsmpc_gym.agents.policies.unpickling import one_line, unpickle
from bsmpc_gym.learning import curve
from bsmpc_gym.learning.cloning import CLONE_NOISE, CLONED_SHARE, clone
from bsmpc_gym.learning.recipes import FIRST_MIX, RECIPES, SHAPING, TOWN_RECIPES, discount
from bsmpc_gym.learning.shaping import NO_SHAPING, Shaping
from bsmpc_gym.learning.sources import Source, describe, read_sources
from bsmpc_gym.learning.town_env import TownTrainingEnv
from bsmpc_gym.learning.training_env import TrainingEnv
from bsmpc_gym.support.checks import InputError
from bsmpc_gym.support.files import read_bytes
from bsmpc_gym.support.paths import blaming, replace_file

CURVE_POINTS = 50
CHECKPOINTS = 10


class Run(BaseCallback):
    """Trains the policy at ``out``. The ``options`` are its seed, noise and expert; None is not given."""

    model: Any
    _env: TrainingEnv | TownTrainingEnv

    def __init__(
        self,
        out: Path,
        algorithm: str,
        preprocessing: Preprocessing,
        options: dict[str, Any],
        in_town: bool,
        trust: bool,
    ) -> None:
        super().__init__()
        self.out, self._algorithm, self._preprocessing, self._seed = out, algorithm, preprocessing, options["seed"]
        self._identity = {name: value for name, value in options.items() if value is not None}
        self._recipe, self._in_town, self._trust = (TOWN_RECIPES if in_town else RECIPES)[algorithm], in_town, trust
        self._class = getattr(stable_baselines3, algorithm.upper())
        self._folder = out.with_suffix(".checkpoints")
        self._replay = self._folder / "replay.pkl"
        self._table, self._picture = out.with_suffix(".curve.csv"), out.with_suffix(".curve.png")
        self._curve: list[curve.Point] = []
        self._advised: TownTrainingEnv | None = None

    def start(self, sources: Sequence[Source], steps: int | None) -> None:
        """Make a new model."""
        if os.path.lexists(self.out):
            raise InputError(f"{self.out} exists; go on with it by --resume, or choose another --out")
        if left := [str(path) for path in (self._table, self._picture, self._folder) if os.path.lexists(path)]:
            raise InputError(f"an earlier run left {', '.join(left)}; move or delete that, or choose another --out")
        recipe = self._recipe
        self._training: dict[str, Any] = {
            "identity": self._identity | {"scenario list": [source.name for source in sources]},
            "scenarios": [describe(source) for source in sources],
            "shaping": SHAPING,
        }
        self._make_env(sources, max(recipe.n_envs, len(sources)))
        gamma = discount(self._preprocessing.hold)
        self.model = self._class("MlpPolicy", self._env, gamma=gamma, seed=self._seed, device="cpu", **recipe.keywords)
        noise = self._identity.get("noise", CLONE_NOISE if "expert" in self._identity else None)
        if noise is not None and self._preprocessing.actions != "discrete":
            self.model.policy.log_std.data.fill_(math.log(noise))
        self._steps = steps or recipe.steps

    def resume(
        self, sources: Sequence[Source], steps: int | None, env_keywords: dict[str, Any], default_traffic: bool
    ) -> None:
        """Take up the stored model, with its optimiser, replay buffer and curve. Episodes start afresh."""
        if not os.path.lexists(self.out):
            raise InputError(f"{self.out}: there is no such run to resume")
        content = read_bytes(self.out, MAX_POLICY_BYTES)
        with blaming(self.out):
            archive = Archive(content, self._trust)
        stored = archive.manifest
        if stored is None or stored.training is None:
            raise InputError(f"{self.out} was not written by `bsmpc train`, so it cannot be resumed")
        self._training, identity = stored.training, dict(self._identity)
        if "scenarios" not in self._training:  # 0.1.0 kept only their names and the env's keywords
            sources = read_sources(FIRST_MIX, env_keywords) if default_traffic else sources
            identity |= {name: float(value) for name, value in env_keywords.items() if value is not None}
        identity["scenario list"] = [source.name for source in sources]
        self._require_same(
            {"algorithm": stored.algorithm} | vars(stored.preprocessing) | self._training["identity"],
            {"algorithm": self._algorithm} | vars(self._preprocessing) | identity,
        )
        for before, source in zip(self._training.get("scenarios", ()), sources, strict=False):
            self._require_same(before, describe(source), f" in {source.name!r}")
        self._steps = steps or self._training["steps"]
        self._curve = [curve.Point(*point) for point in self._training["curve"]]
        try:
            self._make_env(sources, archive.data["n_envs"])
            self._load_model(archive)
        except Exception as error:  # a damaged file can raise anything
            cause = error if isinstance(error, InputError) else one_line(error)
            raise InputError(f"cannot resume {self.out}: {cause}") from None
        self.model.set_random_seed((self._seed + self.model.num_timesteps) % 2**32)
        if hasattr(self.model, "replay_buffer"):
            self._restore_replay()

    def _make_env(self, sources: Sequence[Source], n_envs: int) -> None:
        self._names = [source.name for source in sources]
        if self._in_town:
            towns = partial(TownTrainingEnv, sources, n_envs, self._preprocessing, trust=self._trust)
            self._env, expert = towns(None), self._identity.get("expert")
            self._advised = None if expert is None else towns(expert)
        else:
            shaping = Shaping(*self._training.get("shaping", NO_SHAPING))
            self._env = TrainingEnv(sources, n_envs, self._preprocessing, shaping)

    def _require_same(self, before: dict[str, Any], now: dict[str, Any], place: str = "") -> None:
        for key in before | now:
            if before.get(key) != now.get(key):
                old, new = (values.get(key, "not set") for values in (before, now))
                raise InputError(f"cannot resume {self.out}: its {key}{place} was {old}, and is now {new}")

    def _load_model(self, archive: Archive) -> None:
        """All that the file has pickled, such as schedules and spaces, is handed to ``load``, which then reads none."""
        blank = self._class("MlpPolicy", self._env, _init_setup_model=False, **self._recipe.keywords)
        given = {key: getattr(blank, key, None) for key in archive.pickled}
        given |= {"policy_kwargs": archive.read("policy_kwargs"), "seed": None}  # a seed would reseed the caller
        archive.tensors(".pth")  # some releases of stable-baselines3 would unpickle whatever these hold
        self.model = self._class.load(io.BytesIO(archive.content), self._env, "cpu", given)

    def _restore_replay(self) -> None:
        """A finished run keeps no buffer; a longer one then gathers experience before it learns again."""
        if not self._replay.is_file():
            self.model.learning_starts = self.model.num_timesteps + self._recipe.keywords["learning_starts"]
            return
        buffer = self.model.replay_buffer
        try:
            stored = unpickle(read_bytes(self._replay, MAX_POLICY_BYTES), "it", self._trust)
            buffer.pos, buffer.full = int(stored.pos), bool(stored.full)
            for name, array in vars(buffer).items():
                if isinstance(array, np.ndarray):
                    array[...] = getattr(stored, name)
        except (AttributeError, TypeError, ValueError) as error:
            raise InputError(f"{self._replay}: {error}; or delete it, to resume with an empty buffer") from None

    def learn(self, show_progress: bool) -> None:
        """Train up to the number of steps. Ctrl-C saves before it stops."""
        self._last_point = self._last_checkpoint = done = self.model.num_timesteps
        if done >= self._steps:
            return
        self._save()  # a place that cannot be written is refused now, not after the work
        columns = BarColumn(), TaskProgressColumn(), TimeRemainingColumn(), TextColumn("{task.description}")
        self._bar = Progress(*columns, console=Console(stderr=True), disable=not show_progress)
        self._task = self._bar.add_task("", total=self._steps, completed=done)
        self.model.set_logger(Logger(None, []))
        threads = torch.get_num_threads()
        torch.set_num_threads(1)  # networks this small gain nothing from more, and a seed then gives one result
        try:
            with self._bar:
                if self._advised is not None and done == 0:
                    done = self._clone(self._advised)
                self.model.learn(self._steps - done, self, reset_num_timesteps=False)
        finally:
            torch.set_num_threads(threads)
            self._add_point()
            self._save()
            curve.draw(self._picture, self._curve, self._names)
        self._replay.unlink(missing_ok=True)

    def _clone(self, envs: TownTrainingEnv) -> int:
        """Its steps count only once they are all done, so a run that is stopped before that clones again."""
        for done in clone(self.model, envs, int(CLONED_SHARE * self._steps), self._seed):
            self._bar.update(self._task, completed=done, description="cloning")
        self.model.num_timesteps = done
        return done

    def _on_step(self) -> bool:
        self._bar.update(self._task, completed=self.model.num_timesteps)
        return True

    def _on_rollout_start(self) -> None:
        """Between an update and the next steps, the model is in a state fit to be saved."""
        done = self.model.num_timesteps
        if done - self._last_point >= self._steps / CURVE_POINTS:
            self._add_point()
        if done - self._last_checkpoint >= self._steps / CHECKPOINTS:
            self._last_checkpoint = done
            self._save()
            replace_file(self._folder / f"{self.out.stem}-{done:09d}.zip", self.out.read_bytes())

    def _add_point(self) -> None:
        self._last_point = self.model.num_timesteps
        points = curve.summarise(self._last_point, self._env.finished)
        self._env.finished.clear()
        self._curve += points
        if points:
            status = f"reward {points[0].reward:.1f}, crashes {points[0].crash_rate:.1%}, {points[0].speed:.1f} m/s"
            self._bar.update(self._task, description=status)

    def _save(self) -> None:
        training = self._training | {"steps": self._steps, "curve": self._curve}
        replace_file(self.out, pack(self.model, Manifest(self._algorithm, self._preprocessing, training)))
        curve.write_table(self._table, self._curve)
        if hasattr(self.model, "replay_buffer") and 0 < self.model.num_timesteps < self._steps:
            replace_file(self._replay, pickle.dumps(self.model.replay_buffer, pickle.HIGHEST_PROTOCOL))
