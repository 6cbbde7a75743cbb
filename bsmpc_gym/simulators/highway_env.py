"""highway-env's highway and merge envs. Its ``y`` grows to the right, and its lane 0 is the leftmost."""

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, Self, cast

import gymnasium
import numpy as np

from bsmpc_gym.simulators.base import ExternalScenario, Outcome, Simulation
from bsmpc_gym.simulators.cars import Car
from bsmpc_gym.simulators.roads import read_road
from bsmpc_gym.simulators.slots import Sensor
from bsmpc_gym.support.checks import InputError, choose, convert
from bsmpc_gym.support.imports import require_extra
from bsmpc_gym.world.bicycle import drive
from bsmpc_gym.world.conventions import ACCELERATION, DT, SPEED, STEERING, WHEELBASE, EgoSize, Floats
from bsmpc_gym.world.road import MAX_LANES
from bsmpc_gym.world.roadway import Roadway

RATE = round(1 / DT)  # Hz
LONGEST_MERGE = 120.0  # s; a merge env has no time limit of its own, and an ego that stops would never end it
LANE_POINTS = 41  # of each lane's centre line; the lanes that count are straight

DRIVABLE = ("HighwayEnv", "MergeEnv")
REFUSED = {
    "IntersectionEnv": "its roads cross, and the agents know no right of way",
    "RoundaboutEnv": "entering a roundabout takes giving way, and the agents know no right of way",
    "ParkingEnv": "it has no lanes to follow, and the agents never reverse",
    "TwoWayEnv": "it has oncoming traffic, and the agents know lanes of one direction only",
    "ExitEnv": "its task is to take an exit, of which the agents would not be told",
}
KEYWORDS = {"n_lanes": "lanes_count", "n_vehicles": "vehicles_count", "duration": "duration"}


@dataclass(frozen=True, eq=False)
class HighwayEnvScenario(ExternalScenario):
    simulator = "highway-env"
    env_class: object = None
    config: Mapping[str, Any] = field(default_factory=dict)
    lanes: object = ()  # as `_lanes` gives them

    def connect(self) -> "HighwayEnvSimulation":
        return HighwayEnvSimulation(self, _make(self.name, self.env_class, self.config))

    def with_keywords(self, keywords: Mapping[str, Any]) -> Self:
        self._refuse_keywords(keywords, *(name for name, key in KEYWORDS.items() if key in (*self.config, "duration")))
        config = dict(self.config) | {KEYWORDS[name]: value for name, value in keywords.items()}
        return replace(self._of(self.name, self.env_class, config, self.sensor), delay=self.delay)

    @classmethod
    def named(cls, name: str, env_id: str, sensor: Sensor, options: Mapping[str, Any]) -> Self:
        """The env with this id. The options are keys of its config."""
        require_extra("highway-env")
        import highway_env  # noqa: F401 (registers the envs)

        homes = {key: spec.entry_point for key, spec in gymnasium.registry.items()}
        homes = {key: home for key, home in homes.items() if key == env_id or str(home).startswith("highway_env.")}
        home = homes[choose("env of highway-env", env_id, homes)]
        env_class: Any = gymnasium.envs.registration.load_env_creator(home) if isinstance(home, str) else home
        require_drivable(env_id, env_class)
        known = [*env_class.default_config(), "duration", *vars(sensor)]
        config = {choose("option", key, known): value for key, value in options.items()}
        return cls._of(name, env_class, config, sensor)

    @classmethod
    def like(cls, env: gymnasium.Env, sensor: Sensor) -> Self:
        """The scenario of an env's class and its present config. The env is left as it is."""
        world: Any = env.unwrapped
        name = env.spec.id if env.spec else type(world).__name__
        require_drivable(name, type(world))
        return cls._of(name, type(world), world.config, sensor)

    @classmethod
    def _of(cls, name: str, env_class: Any, config: Mapping[str, Any], sensor: Sensor) -> Self:
        world: Any = _make(name, env_class, config)
        if len(world.controlled_vehicles) != 1:
            raise InputError(f"{name}: controlled_vehicles must be 1, as one agent drives one car")
        ego, lanes = world.vehicle, _lanes(world)
        return cls(
            name=name,
            duration=_duration(world),
            road=_roadway(lanes),
            sensor=sensor,
            ego_size=EgoSize(ego.LENGTH, ego.WIDTH, WHEELBASE, ego.LENGTH / 2),  # see `_their_steering`
            env_class=env_class,
            config=world.config,
            lanes=lanes,
        )


class HighwayEnvSimulation(Simulation):
    """highway-env moves every car, the ego too, and judges collisions."""

    scenario: HighwayEnvScenario

    def __init__(self, scenario: HighwayEnvScenario, env: gymnasium.Env) -> None:
        super().__init__(scenario)
        self.env, self.reward, self.info = env, 0.0, dict[str, Any]()
        self._world = cast(Any, env.unwrapped)
        self._controls = np.zeros(2)  # acceleration and steering angle
        self._world.configure(
            {
                "policy_frequency": RATE,
                "simulation_frequency": RATE * max(int(self._world.config["simulation_frequency"]) // RATE, 1),
                "observation": {"type": "AttributesObservation", "attributes": []},  # unused, and slow to make
            }
        )

    def close(self) -> None:
        self.env.close()

    def _start(self, seed: int) -> Outcome:
        from highway_env.vehicle.kinematics import Vehicle

        _, self.info = self.env.reset(seed=seed)
        if _lanes(self._world) != self.scenario.lanes:
            raise InputError(f"{self.scenario.name}: its road has changed; configure the env before you wrap it")
        self.scenario, self._controls = replace(self.scenario, duration=_duration(self._world)), np.zeros(2)
        self._replace_ego(Vehicle)
        return self._outcome()

    def _drive(self, inputs: Floats) -> Outcome:
        ego, state = self._world.vehicle, np.array([0.0, 0.0, 0.0, self._world.vehicle.speed, *self._controls])
        drive(state, inputs[0], inputs[1], DT)
        steering = _their_steering((self._controls[1] + state[STEERING]) / 2, ego.LENGTH)
        ego.act({"acceleration": (state[SPEED] - ego.speed) / DT, "steering": steering})
        self._controls = state[[ACCELERATION, STEERING]]
        return self._step()

    def _let_drive(self) -> Outcome:
        from highway_env.vehicle.behavior import IDMVehicle

        if not isinstance(self._world.vehicle, IDMVehicle):
            self._replace_ego(IDMVehicle)
        outcome, ego = self._step(), self._world.vehicle
        steering = math.atan(-math.tan(ego.action["steering"]) * WHEELBASE / ego.LENGTH)
        return outcome._replace(ego={**outcome.ego, "acceleration": ego.action["acceleration"], "steering": steering})

    def _replace_ego(self, kind: Any) -> None:
        """The action types of highway-env cannot serve: its merge envs take no continuous action."""
        from highway_env.vehicle.graphics import VehicleGraphics

        old, vehicles = self._world.vehicle, self._world.road.vehicles
        ego = kind(old.road, old.position, old.heading, old.speed)
        ego.LENGTH, ego.WIDTH, ego.diagonal, ego.color = old.LENGTH, old.WIDTH, old.diagonal, VehicleGraphics.EGO_COLOR
        # Other cars read this to judge a gap. Without it they would never change lane ahead of the ego.
        ego.target_speed = old.lane.speed_limit
        vehicles[vehicles.index(old)] = self._world.vehicle = ego

    def _step(self) -> Outcome:
        _, reward, terminated, truncated, self.info = self.env.step(None)
        self.reward = float(reward)
        return self._outcome(bool(terminated or truncated))

    def _outcome(self, ended: bool = False) -> Outcome:
        ego, road = self._world.vehicle, self._world.road
        others = [other for other in (*road.vehicles, *road.objects) if other is not ego and other.solid]
        own = {**_place(ego), "speed": ego.speed, "acceleration": self._controls[0], "steering": self._controls[1]}
        return Outcome(own, [_car(other) for other in others], bool(ego.crashed), ended and not ego.crashed)


def require_drivable(name: str, env_class: Any) -> None:
    kinds = [kind.__name__ for kind in getattr(env_class, "__mro__", ()) if kind.__module__.startswith("highway_env.")]
    if not kinds:
        raise InputError(f"{name} is not an env of highway-env")
    reason = next((REFUSED[kind] for kind in kinds if kind in REFUSED), None)
    if reason or not set(kinds) & set(DRIVABLE):
        reason = reason or "its road is no motorway with one direction of travel"
        raise InputError(f"{name} cannot be driven: {reason}; the highway and merge envs can")


def _make(name: str, env_class: Any, config: Mapping[str, Any]) -> gymnasium.Env:
    for key in config.keys() & {"lanes_count", "vehicles_count", "vehicles_density", "duration"}:
        if convert(key, config[key], int if key.endswith("count") else float) <= -(key == "vehicles_count"):
            raise InputError(f"{name}: {key} cannot be {config[key]}")
    if config.get("lanes_count", 1) > MAX_LANES:
        raise InputError(f"{name}: lanes_count can be {MAX_LANES} at most, not {config['lanes_count']}")
    try:
        return env_class(config=copy.deepcopy(dict(config)) | {"offscreen_rendering": True})
    except Exception as error:  # it checks no config, and may raise anything
        raise InputError(f"{name}: highway-env fails with this config: {type(error).__name__}: {error}") from error


def _duration(world: Any) -> float:
    return world.config.get("duration", LONGEST_MERGE)


def _their_steering(steering: float, length: float) -> float:
    """The angle that gives highway-env's car, whose wheelbase is its length, the same curvature as ours."""
    return -math.atan(math.tan(steering) * length / WHEELBASE)


def _place(thing: Any) -> dict[str, float]:
    return {"x": thing.position[0], "y": -thing.position[1], "yaw": -thing.heading}


def _car(other: Any) -> Car:
    slip = -math.atan(math.tan(getattr(other, "action", {}).get("steering", 0.0)) / 2)
    speeds = {"speed": other.speed * math.cos(slip), "lateral_speed": other.speed * math.sin(slip)}
    return {"id": other, **_place(other), **speeds, "length": other.LENGTH, "width": other.WIDTH}


def _lanes(world: Any) -> tuple[tuple[Any, ...], ...]:
    """The centre line, width, limit and number of each piece of lane, from the ego's start on."""
    graph, (start, end, _) = world.road.network.graph, world.vehicle.lane_index
    if all(lane.forbidden for lane in graph[start][end]):
        raise InputError(
            f"the ego starts on {world.vehicle.lane_index}, a ramp that is still apart from the road; "
            "it may start on the main road, or on the acceleration lane beside it, such as ('b', 'c', 2)"
        )
    sections = {start: graph[start][end]}
    while graph.get(end) and end not in sections:
        start, end = end, next(iter(graph[end]))
        sections[start] = graph[start][end]
    leftmost = max(map(len, sections.values())) - 1
    return tuple(
        (_centre(lane), lane.width, lane.speed_limit, leftmost - index)
        for section in sections.values()
        for index, lane in enumerate(section)
    )


def _centre(lane: Any) -> tuple[tuple[float, float], ...]:
    points = (lane.position(along, 0.0) for along in np.linspace(0, lane.length, LANE_POINTS))
    return tuple((float(x), -float(y)) for x, y in points)


@lru_cache(maxsize=4)
def _roadway(lanes: tuple[tuple[Any, ...], ...]) -> Roadway:
    return read_road([dict(zip(("centre", "width", "speed_limit", "number"), lane, strict=True)) for lane in lanes])
