"""The ``UrbanDrive-v0`` environment."""

from typing import Any

import numpy as np
from gymnasium import spaces

from bsmpc_gym.envs.catalog import ScenarioSource, configure_scenario
from bsmpc_gym.envs.highway import HighwayOvertakeEnv
from bsmpc_gym.simulators.spaces import town_entries
from bsmpc_gym.world.conventions import Array, Floats
from bsmpc_gym.world.observation import ROAD_SAMPLES

DEFAULT_TOWN = "town"


class UrbanDriveEnv(HighwayOvertakeEnv):
    """Drive a route through a town, among cars, trucks, cyclists and people.

    Its keywords, action, reward and ``info`` are those of `HighwayOvertakeEnv`, and so are the keys of its observation.
    The further keys are those of `bsmpc_gym.world.town.observation.TownView`. The end of the route truncates. It also
    takes every highway scenario, with the same traffic for a seed; the further keys then hold zeros.
    """

    title, takes_towns = "UrbanDrive", True

    def __init__(self, scenario: ScenarioSource | None = None, render_mode: str | None = None, **keywords: Any) -> None:
        super().__init__(DEFAULT_TOWN if scenario is None else scenario, render_mode, **keywords)

    def _space(self) -> spaces.Dict:
        space, scenario = super()._space(), self._simulator.scenario
        blank = {} if scenario.is_town else town_entries(self._simulator.n_slots, scenario.n_lanes, ROAD_SAMPLES)
        self._blank = {key: np.zeros(box.shape or (), box.dtype) for key, box in blank.items()}
        return spaces.Dict(space.spaces | blank)

    def _outcome(self, terms: Floats) -> tuple[dict[str, Array], dict[str, Any]]:
        obs, info = super()._outcome(terms)
        return obs | {key: zeros.copy() for key, zeros in self._blank.items()}, info


def env_for(scenario: ScenarioSource | None, render_mode: str | None = None, **keywords: Any) -> HighwayOvertakeEnv:
    """The env of the scenario's kind."""
    made, lasting = configure_scenario(scenario, **keywords), {key: keywords.get(key) for key in ("trust", "delay")}
    kind = UrbanDriveEnv if made.is_town else HighwayOvertakeEnv
    return kind(made, render_mode, **{key: value for key, value in lasting.items() if value})
