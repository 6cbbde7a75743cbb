"""An episode in a town whose traffic is ours: simulated, or replayed."""

from dataclasses import replace

import numpy as np
from gymnasium import spaces

from bsmpc_gym.envs.town.replay import ReplayedTraffic
from bsmpc_gym.envs.town.traffic import SimulatedTraffic
from bsmpc_gym.simulators.base import SENSOR_RANGE, HandOver, with_goals
from bsmpc_gym.simulators.slots import Sensor
from bsmpc_gym.simulators.spaces import observation_space
from bsmpc_gym.simulators.town.sensor import TownSensor
from bsmpc_gym.support.checks import InputError
from bsmpc_gym.world.bicycle import drive
from bsmpc_gym.world.conventions import CAR, DT, INPUT_LIMITS, SPEED, Array, Floats, S
from bsmpc_gym.world.recording import Snapshot
from bsmpc_gym.world.scenario import Scenario
from bsmpc_gym.world.town.description import Town


class TownSimulation:
    """It serves the env as another simulator's `Simulation` does."""

    truth: Snapshot  # from the first reset on

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.truncated = scenario, False
        self.obs: dict[str, Array] = {}

    @property
    def observation_space(self) -> spaces.Dict:
        return observation_space(self.scenario.n_vehicles, self.scenario.n_lanes, in_town=True)

    def reset(self, seed: int) -> None:
        scenario, town = self.scenario, self.scenario.town
        self._traffic = traffic = SimulatedTraffic(town, seed) if isinstance(town, Town) else ReplayedTraffic(scenario)
        sensor = Sensor(scenario.n_vehicles, SENSOR_RANGE, scenario.noise.measurement)
        self._sensor = TownSensor(traffic.network, traffic.course, sensor, CAR, seed)
        self._pose, self._step = traffic.start[0].copy(), 0
        self._look(traffic.start[1], False, 0.0)

    def step(self, action: Floats | HandOver) -> Floats:
        if isinstance(action, HandOver):
            raise InputError(f"the agent {action.simulator} drives only in a scenario of that simulator")
        self._step += 1
        forced = self._traffic.advance(self._step * DT, self._pose)
        jerk, steering_rate = (action * INPUT_LIMITS).tolist()
        drive(self._pose, jerk, steering_rate, DT)
        self._look(self.truth.ego[S] + DT * self._pose[SPEED], self.truth.goal_reached, forced)
        return action

    def redraw(self, seed: int) -> None:
        self._traffic.redraw(seed, self._step * DT)
        self._sensor.random = np.random.default_rng(seed)

    def close(self) -> None:
        """It holds nothing but arrays."""

    def _look(self, near_s: float, reached: bool, forced: float) -> None:
        scenario, traffic, time = self.scenario, self._traffic, round(self._step * DT, 6)
        self.obs, truth = self._sensor.sense(time, self._pose, near_s, traffic.users(), traffic.lights)
        assert truth.town is not None
        truth = replace(truth, town=truth.town._replace(forced_braking=forced)) if forced else truth
        self.truth = with_goals(scenario, self.obs, truth, reached) if scenario.goal is not None else truth
        is_over = scenario.recording is not None and 0 < len(scenario.recording.present) - 1 <= self._step
        arrived = truth.town is not None and truth.town.arrived
        self.truncated = arrived or time >= scenario.duration - 1e-6 or (is_over and self.truth.goal_reached)
