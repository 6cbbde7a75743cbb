"""One training run: its model, its files, and the callback that keeps them up to date."""

import pickle
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import stable_baselines3
import torch
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger

from bsmpc_gym.agents.archive import Manifest, Preprocessing, read_policy, write_policy
from bsmpc_gym.learning import curve
from bsmpc_gym.learning.recipes import RECIPES, discount
from bsmpc_gym.learning.sb3_env import TrainingEnv
from bsmpc_gym.world.checks import InputError
from bsmpc_gym.world.paths import replace_file
from bsmpc_gym.world.scenario import Scenario

CURVE_POINTS = 50
CHECKPOINTS = 10


class Run(BaseCallback):
    """Trains the policy at ``out``. ``identity`` is whatever else a resumed run must have in common with it."""

    model: Any

    def __init__(
        self,
        out: Path,
        algorithm: str,
        preprocessing: Preprocessing,
        scenarios: Sequence[Scenario],
        identity: dict[str, Any],
    ) -> None:
        super().__init__()
        self._out, self._algorithm, self._identity = out, algorithm, identity
        self._folder = out.with_suffix(".checkpoints")
        self._replay = self._folder / "replay.pkl"
        self._names = [scenario.name for scenario in scenarios]
        self._env = TrainingEnv(scenarios, max(RECIPES[algorithm].n_envs, len(scenarios)), preprocessing)
        self._curve: list[curve.Point] = []

    def start(self, seed: int, steps: int | None) -> None:
        """Make a new model."""
        recipe, kind = RECIPES[self._algorithm], getattr(stable_baselines3, self._algorithm.upper())
        gamma = discount(self._env.preprocessing.hold)
        self.model = kind("MlpPolicy", self._env, gamma=gamma, seed=seed, device="cpu", **recipe.keywords)
        self._steps = steps or recipe.steps
        if self._replay.is_file():  # of an earlier run under this name
            self._replay.unlink()

    def resume(self, seed: int, steps: int | None) -> None:
        """Take up the stored model, with its optimiser, replay buffer and curve. Episodes start afresh."""
        self.model, stored = read_policy(self._out)
        if stored.training is None:
            raise InputError(f"{self._out} was not written by `bsmpc train`, so it cannot be resumed")
        before = {"algorithm": stored.algorithm} | vars(stored.preprocessing) | stored.training["identity"]
        now = {"algorithm": self._algorithm} | vars(self._env.preprocessing) | self._identity
        for key in before | now:
            if before.get(key) != now.get(key):
                raise InputError(f"cannot resume {self._out}: its {key} is {before.get(key)}, not {now.get(key)}")
        self._steps = steps or stored.training["steps"]
        self._curve = [curve.Point(*point) for point in stored.training["curve"]]
        self.model.set_env(self._env)
        self.model.set_random_seed((seed + self.model.num_timesteps) % 2**32)
        if hasattr(self.model, "replay_buffer"):
            self._restore_replay()

    def _restore_replay(self) -> None:
        """A finished run keeps no buffer; a longer one then gathers experience before it learns again."""
        if not self._replay.is_file():
            self.model.learning_starts = self.model.num_timesteps + RECIPES[self._algorithm].keywords["learning_starts"]
            return
        try:
            self.model.load_replay_buffer(self._replay)
        except Exception as error:  # unpickling can raise anything
            raise InputError(f"{self._replay} is damaged; delete it to resume with an empty buffer") from error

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
                self.model.learn(self._steps - done, self, reset_num_timesteps=False)
        finally:
            torch.set_num_threads(threads)
            self._add_point()
            self._save()
            curve.draw(self._out.with_suffix(".curve.png"), self._curve, self._names)
        self._replay.unlink(missing_ok=True)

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
            replace_file(self._folder / f"{self._out.stem}-{done:09d}.zip", self._out.read_bytes())

    def _add_point(self) -> None:
        self._last_point = self.model.num_timesteps
        points = curve.summarise(self._last_point, self._env.finished)
        self._env.finished.clear()
        self._curve += points
        if points:
            status = f"reward {points[0].reward:.1f}, crashes {points[0].crash_rate:.1%}, {points[0].speed:.1f} m/s"
            self._bar.update(self._task, description=status)

    def _save(self) -> None:
        training = {"identity": self._identity, "steps": self._steps, "curve": self._curve}
        manifest = Manifest(self._algorithm, self._env.preprocessing, training)  # type: ignore[arg-type]
        write_policy(self._out, self.model, manifest)
        curve.write_table(self._out.with_suffix(".curve.csv"), self._curve)
        if hasattr(self.model, "replay_buffer") and 0 < self.model.num_timesteps < self._steps:
            replace_file(self._replay, pickle.dumps(self.model.replay_buffer, pickle.HIGHEST_PROTOCOL))
