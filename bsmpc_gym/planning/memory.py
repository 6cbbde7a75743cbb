"""What a planner carries from one step to the next, and how it reads an observation."""

import math
from typing import NamedTuple

from bsmpc_gym.planning.maneuvers.aim import Aim, new_aim
from bsmpc_gym.planning.scene import Scene, build_scene
from bsmpc_gym.planning.settings import Settings
from bsmpc_gym.planning.solvers.base import Solver
from bsmpc_gym.prediction.base import Prediction, read_prediction
from bsmpc_gym.world.conventions import DT, Array, EgoSize
from bsmpc_gym.world.observation import Observation, read_ego_size, read_view


class Moment(NamedTuple):
    """All that one plan starts from."""

    scene: Scene
    prediction: Prediction  # with its modes merged
    places: Array  # (slots, modes) the merged mode of each given one
    aim: Aim
    settings: Settings


class Memory:
    def __init__(self, settings: Settings) -> None:
        self._settings, self._ego_size, self._numbers = settings, EgoSize(), settings.as_record()
        self._aim, self._time = new_aim(), -math.inf

    def forget(self, solver: Solver) -> None:
        self._aim, self._time = new_aim(), -math.inf
        getattr(solver, "reset", lambda: None)()

    def observe(self, obs: Observation, solver: Solver) -> Moment:
        """A time that has not moved on, or by more than the horizon, begins a new episode."""
        view = read_view(obs)
        self._fit_car(obs)
        time = float(view.time[0])
        if 0 < time - self._time <= self._settings.horizon * DT:
            self._aim.elapsed = time - self._time
        else:
            self.forget(solver)
        self._time = time
        likeliest_only = self._settings.scenarios == "likeliest"
        return Moment(*build_scene(view, read_prediction(obs), self._numbers, likeliest_only), self._aim, self._numbers)

    def _fit_car(self, obs: Observation) -> None:
        if (size := read_ego_size(obs)) != self._ego_size:
            self._numbers, self._ego_size = self._settings.as_record(size), size
