"""A simulation that steps one episode at a time: another simulator's, or a town's."""

from typing import Any

import numpy as np
from gymnasium import spaces

from bsmpc_gym.envs.draws import next_seed
from bsmpc_gym.envs.dynamics import DRIVE, START_NEXT
from bsmpc_gym.envs.fleet import FleetSimulator
from bsmpc_gym.envs.reward import TERMS, score
from bsmpc_gym.envs.simulator import Simulator, read_actions
from bsmpc_gym.envs.state import EPISODE
from bsmpc_gym.simulators.base import ExternalScenario, HandOver
from bsmpc_gym.support.checks import InputError
from bsmpc_gym.world.conventions import N_INPUTS, Array, Floats
from bsmpc_gym.world.delay import delay_steps
from bsmpc_gym.world.recording import Snapshot
from bsmpc_gym.world.scenario import Scenario


class ExternalSimulator(Simulator):
    """Serves a single env. The reward and the seeds are ours."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.remarks = scenario, {}
        self.simulation = _connect(scenario)
        self.episodes, self.n_slots = np.zeros(1, EPISODE), scenario.n_vehicles
        self._waiting = np.zeros((1, delay_steps(scenario.delay), N_INPUTS))

    def observation_space(self) -> spaces.Dict:
        return self.simulation.observation_space

    def move(self, moves: Array, actions: Floats | None = None) -> Floats:
        """Start the episode; `drive_one` drives it."""
        episode = self.episodes[0]
        if moves[0] == START_NEXT:
            episode["seed"] = next_seed(episode["seed"])
        self._waiting[:] = 0.0
        self.remarks = {"driven": np.zeros(N_INPUTS)} if self.scenario.delay else {}
        self.simulation.reset(int(episode["seed"]))
        self._copy_truth()
        return np.zeros((1, len(TERMS)))

    def drive_one(self, action: Any) -> Floats:
        action = read_action(action)
        if not isinstance(action, HandOver):
            action = self._delayed(np.array([DRIVE]), action[None])[0]
        elif self.scenario.delay:
            raise InputError(f"delay holds back actions, and the agent {action.simulator} sends none")
        driven, terms = self.simulation.step(action), np.zeros((1, len(TERMS)))
        self.remarks = {"driven": driven} if isinstance(action, HandOver) or self.scenario.delay else {}
        self._copy_truth()
        score(self.simulation.truth.lanes or self.scenario.roadway.lanes, self.episodes[0], driven, terms[0])
        return terms

    def redraw(self, generator: np.random.Generator) -> None:
        seed = int(generator.integers(2**63))
        if not isinstance(self.scenario, ExternalScenario):
            self.simulation.redraw(seed)
        elif not (self.crashed | self.episodes["truncated"])[0]:
            raise InputError(f"np_random cannot change an episode that runs in {self.scenario.name}; seed its reset")
        self.episodes["seed"] = seed

    def observe_one(self) -> dict[str, Array]:
        return self.simulation.obs

    def snapshot(self, env: int) -> Snapshot:
        return self.simulation.truth

    def close(self) -> None:
        self.simulation.close()

    def _copy_truth(self) -> None:
        episode, truth = self.episodes[0], self.simulation.truth
        episode["ego"], episode["truncated"] = truth.ego, self.simulation.truncated
        episode["collision"], episode["off_road"] = truth.collision, truth.off_road
        episode["goal_reached"] = truth.goal_reached


def _connect(scenario: Scenario) -> Any:
    if isinstance(scenario, ExternalScenario):
        return scenario.connect()
    from bsmpc_gym.envs.town.simulation import TownSimulation

    return TownSimulation(scenario)


def make_simulator(scenario: Scenario, n_slots: int = 1) -> Simulator:
    """The simulator of a single env."""
    if isinstance(scenario, ExternalScenario) or scenario.is_town:
        return ExternalSimulator(scenario)
    return FleetSimulator(scenario, n_slots) if scenario.has_agents else Simulator(scenario, 1, n_slots)


def read_action(action: Any) -> Floats | HandOver:
    return action if isinstance(action, HandOver) else read_actions(action, (N_INPUTS,))[0]
