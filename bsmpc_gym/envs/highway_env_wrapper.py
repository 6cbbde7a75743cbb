"""`HighwayEnvWrapper`: an env of highway-env with our observation and action."""

from typing import Any

import gymnasium

from bsmpc_gym.envs.external import read_action
from bsmpc_gym.envs.simulator import read_seed
from bsmpc_gym.simulators.base import SENSOR_RANGE
from bsmpc_gym.simulators.highway_env import HighwayEnvScenario, HighwayEnvSimulation
from bsmpc_gym.simulators.slots import SLOTS, Sensor
from bsmpc_gym.simulators.spaces import action_space
from bsmpc_gym.support.checks import InputError
from bsmpc_gym.world.conventions import DT, Array
from bsmpc_gym.world.recording import Snapshot


class HighwayEnvWrapper(gymnasium.Wrapper, gymnasium.utils.RecordConstructorArgs):
    """Lets every agent drive in highway-env's highway and merge envs.

    The traffic, the collision test, the reward and the window stay highway-env's. In its config, this sets a step of
    0.1 s and turns its own observation off. Leaving the road terminates. The keywords are `ObservationBuilder`'s.
    """

    def __init__(
        self, env: gymnasium.Env, slots: int = SLOTS, sensor_range: float | None = SENSOR_RANGE, noise: float = 0.0
    ) -> None:
        if not isinstance(env, gymnasium.Env):
            raise InputError(f'HighwayEnvWrapper takes one env, as from gym.make("highway-v0"), not {env!r}')
        if env.has_wrapper_attr("sensor"):
            raise InputError("the env already has a HighwayEnvWrapper")
        gymnasium.utils.RecordConstructorArgs.__init__(self, slots=slots, sensor_range=sensor_range, noise=noise)
        super().__init__(env)
        self.sensor = Sensor(slots, sensor_range, noise)
        self.scenario = HighwayEnvScenario.like(env, self.sensor)
        self._simulation = HighwayEnvSimulation(self.scenario, env)
        self.action_space, self.observation_space = action_space(), self._simulation.builder.observation_space
        self.metadata = env.metadata | {"render_fps": round(1 / DT)}

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Array], dict[str, Any]]:
        if set(options or ()) - {"minari_autoseed"}:
            raise InputError("reset takes no options; configure the env before you wrap it")
        seed = int(self.np_random.integers(2**63)) if seed is None else read_seed(seed)
        self._simulation.reset(seed)
        return self._simulation.obs, self._info(0.0) | {"seed": seed}

    def step(self, action: Any) -> tuple[dict[str, Array], float, bool, bool, dict[str, Any]]:
        simulation = self._simulation
        if not simulation.obs:
            raise gymnasium.error.ResetNeeded("call reset() before step()")
        simulation.step(read_action(action))
        info = self._info(simulation.reward)
        return simulation.obs, simulation.reward, info["collision"] or info["off_road"], simulation.truncated, info

    def snapshot(self) -> Snapshot:
        """The true state, for scoring."""
        return self._simulation.truth

    def _info(self, reward: float) -> dict[str, Any]:
        truth, theirs = self._simulation.truth, self._simulation.info
        ours = {"collision": truth.collision, "off_road": truth.off_road, "reward_terms": {"highway_env": reward}}
        return {key: value for key, value in theirs.items() if key != "action"} | ours
