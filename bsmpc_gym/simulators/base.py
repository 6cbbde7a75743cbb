"""What every other simulator is to the env: a scenario that can connect to it, and a running simulation."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from gymnasium import spaces

from bsmpc_gym.simulators.builder import ObservationBuilder
from bsmpc_gym.simulators.cars import Car
from bsmpc_gym.simulators.slots import Sensor
from bsmpc_gym.support.checks import Checked, InputError
from bsmpc_gym.world.conventions import ACCELERATION, DT, INPUT_LIMITS, SPEED, STEERING, Array, EgoSize, Floats, S
from bsmpc_gym.world.observation import Observation
from bsmpc_gym.world.recording import Snapshot
from bsmpc_gym.world.scenario import Scenario

SENSOR_RANGE = 200.0  # m: highway-env's own, and about that of a long-range radar


@dataclass(frozen=True)
class HandOver:
    """In place of an action: the named simulator's own driver model has the car for this episode."""

    simulator: str


class OwnDriver:
    """The agents ``sumo`` and ``highway-env``, which leave the driving to that simulator."""

    def __init__(self, simulator: str, /, **settings: Any) -> None:
        if settings:
            raise InputError(f"the agent {simulator} has no settings, so none named {next(iter(settings))!r}")
        self._action = HandOver(simulator)

    def act(self, obs: Observation) -> Any:
        return self._action


@dataclass(frozen=True, eq=False)
class ExternalScenario(Scenario, ABC):
    """A scenario whose start and traffic another simulator makes."""

    simulator: ClassVar[str]  # its name, which is also that of its own driver
    sensor: Sensor = field(default_factory=Sensor)
    ego_size: EgoSize = field(default_factory=EgoSize)

    def __post_init__(self) -> None:
        Checked.__post_init__(self)

    @property
    def n_vehicles(self) -> int:
        return self.sensor.slots

    @abstractmethod
    def connect(self) -> "Simulation":
        """A new simulation, which holds no resource until it is reset."""

    @abstractmethod
    def with_keywords(self, keywords: Mapping[str, Any]) -> Self:
        """This scenario as the env's keywords change it."""

    def require_same_files(self) -> None:
        """Raise unless the files that the simulator reads are here, as they were when the scenario was loaded."""

    def _refuse_keywords(self, keywords: Mapping[str, Any], *known: str) -> None:
        for name in keywords.keys() - {*known}:
            raise InputError(f"{name} does not apply to {self.name}, whose traffic is {self.simulator}'s")


class Outcome(NamedTuple):
    """What a simulator reports after its start, and after each step."""

    ego: Car
    cars: list[Car]
    collision: bool = False
    over: bool = False  # the simulator has ended the episode for another reason


class Simulation(ABC):
    """One episode at a time in another simulator."""

    truth: Snapshot  # from the first reset on

    def __init__(self, scenario: ExternalScenario) -> None:
        self.scenario = scenario
        self.builder = ObservationBuilder(scenario.roadway, **vars(scenario.sensor), **scenario.ego_size._asdict())
        self.obs: dict[str, Array] = {}
        self.truncated = False
        self._handed_over: bool | None = None
        self._arrived = False

    @property
    def observation_space(self) -> spaces.Dict:
        return self.builder.observation_space

    def reset(self, seed: int) -> None:
        self.builder.reset(seed)
        self._handed_over, self._arrived = None, False
        self._take(self._start(seed))

    def step(self, action: Floats | HandOver) -> Floats:
        """Drive for one control period. Returns the action, or the one that the simulator's own driver amounts to."""
        self._check_driver(action)
        if not isinstance(action, HandOver):
            self._take(self._drive(action * INPUT_LIMITS))
            return action
        before = self.truth.ego
        self._take(self._let_drive())
        self.truth = replace(self.truth, off_road=False)  # its lane changes are not those of our rectangle
        return np.subtract(self.truth.ego, before)[[ACCELERATION, STEERING]] / DT / INPUT_LIMITS

    @abstractmethod
    def close(self) -> None:
        """Free what the simulator holds. A reset starts it again."""

    @abstractmethod
    def _start(self, seed: int) -> Outcome: ...

    @abstractmethod
    def _drive(self, inputs: Floats) -> Outcome:
        """One step with this jerk and steering rate."""

    @abstractmethod
    def _let_drive(self) -> Outcome:
        """One step with the simulator's own driver at the wheel."""

    def _check_driver(self, action: Floats | HandOver) -> None:
        if isinstance(action, HandOver) and action.simulator != self.scenario.simulator:
            raise InputError(f"the agent {action.simulator} drives only in its own simulator, not {self.scenario.name}")
        if self._handed_over not in (None, isinstance(action, HandOver)):
            raise InputError(f"the agent {self.scenario.simulator} drives a whole episode or none of it")
        self._handed_over = isinstance(action, HandOver)

    def _take(self, outcome: Outcome) -> None:
        self.obs = self.builder.build(outcome.ego, outcome.cars)
        truth = replace(self.builder.snapshot(), collision=outcome.collision, lanes=self.builder.roadway.lanes)
        self.truth = with_goals(self.scenario, self.obs, truth, self._arrived)
        self._arrived = self.truth.goal_reached
        front_next = truth.ego[S] + truth.ego_size.length / 2 + 2 * truth.ego[SPEED] * DT
        out_of_time = truth.time >= self.scenario.duration - 1e-6
        self.truncated = bool(outcome.over or out_of_time or front_next >= self.scenario.roadway.end)


def with_goals(scenario: Scenario, obs: dict[str, Array], truth: Snapshot, reached: bool) -> Snapshot:
    """Write the scenario's goal into an observation, and note in the truth whether any goal has been ``reached``."""
    if scenario.goal is None or truth.lanes is None:
        return truth
    moment = truth.ego[None], np.append(truth.ego_pose, truth.ego[SPEED:])[None], np.array([truth.time])
    for goal in (scenario.goal, *scenario.other_goals) if truth.time > 0 else ():
        reached = reached or bool(goal.reached(truth.lanes, *moment)[0])
    obs["goal"], obs["goal_active"][0] = scenario.goal.bounds(truth.lanes), not reached
    return replace(truth, goal_reached=reached)
