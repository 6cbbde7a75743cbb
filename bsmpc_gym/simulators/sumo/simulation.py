"""A scenario in SUMO, and an episode of it. The ego is our bicycle model, whose place SUMO is told at each step."""

import itertools
import math
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from bsmpc_gym.simulators.base import ExternalScenario, HandOver, Outcome, Simulation
from bsmpc_gym.simulators.cars import Car
from bsmpc_gym.simulators.sumo.city import City, NoJunctionLanesError
from bsmpc_gym.simulators.sumo.ego import EGO, EgoChoice
from bsmpc_gym.simulators.sumo.inputs import Rules, digests
from bsmpc_gym.simulators.sumo.process import DiedError, SumoProcess
from bsmpc_gym.simulators.sumo.route import EgoRoute, NotPlainError, Plain
from bsmpc_gym.simulators.sumo.rules import RoadState, errands, passes_on_right
from bsmpc_gym.simulators.sumo.server import Light, Place
from bsmpc_gym.simulators.sumo.streets import NetFile
from bsmpc_gym.support.checks import InputError
from bsmpc_gym.world.bicycle import drive
from bsmpc_gym.world.conventions import (
    ACCELERATION,
    DT,
    HEADING,
    MAX_STEERING,
    SPEED,
    STEERING,
    YAW,
    D,
    EgoSize,
    Floats,
    S,
    X,
    Y,
)
from bsmpc_gym.world.footprint import Footprint, overlap
from bsmpc_gym.world.lanes import Lanes, centre_at, curvature_at, is_usable, lane_at, width_at
from bsmpc_gym.world.roadway import to_road, wrap_angle

SUBLANE = 0.5  # m, the lateral resolution
MOST_CANDIDATES = 200  # cars whose routes are tried, before a network counts as one that cannot be driven
SEEDS = 2**31  # SUMO's is a 32-bit integer
USUAL_ACCELERATION = 2.6  # m/s^2, of SUMO's default car; the agents' car keeps its own if its type has as much
WHOLE_ROUTE = 1e6  # m
SLOWEST_TURN = 5.0  # m/s; SUMO's cars change lane even at rest, so their heading counts from at least this speed
LEANING = 0.5  # m from a lane line within which the ego's side signals, as it does to the drivers of `dense-merge`
OFF_CENTRE = 0.1  # m that it must be off its lane's centre too, as a wide vehicle is always that near to both lines


@dataclass(frozen=True, eq=False)
class SumoScenario(ExternalScenario):
    """``ego_id``, ``ego_size`` and the road's limits are those of seed 0. Another seed may draw another vehicle."""

    simulator = "sumo"
    options: Mapping[str, Any] = field(default_factory=dict)  # SUMO's
    files: Mapping[str, bytes] = field(default_factory=dict)  # those that are not the user's own
    digests: Mapping[Path, str] = field(default_factory=dict)  # of each file of a user's configuration
    choice: EgoChoice = field(default_factory=lambda: EgoChoice(EGO))
    ego_id: str = EGO
    due: float = 0.0  # s, when the files have the ego depart
    survey: Mapping[str, Any] = field(default_factory=dict)  # of the ego's route
    rules: Rules = field(default_factory=Rules)
    warns_of_passing: bool = False  # on the right
    city: City | None = None  # unless the route is a plain carriageway

    @property
    def is_town(self) -> bool:
        return self.city is not None

    @property
    def edges(self) -> tuple[str, ...]:
        return tuple(self.survey["route"])

    @cached_property
    def route(self) -> EgoRoute:
        return EgoRoute(dict(self.survey), self.rules.left_hand, self.rules.closable)

    def connect(self) -> "SumoSimulation":
        return SumoSimulation(self)

    def require_same_files(self) -> None:
        for path, digest in digests(self.digests).items():
            if digest != self.digests[path]:
                raise InputError(f"{path} is not the file that {self.name} was loaded from: its content differs")

    def with_keywords(self, keywords: Mapping[str, Any]) -> Self:
        self._refuse_keywords(keywords, "duration")
        return replace(self, **keywords)

    def await_ego(self, process: SumoProcess, seed: int) -> Plain:
        """Run a new simulation until the ego departs, and describe it."""
        process.load({**self.options, "seed": seed}, self.files)
        choice = self.choice if self.choice != EgoChoice() else EgoChoice(self.ego_id)
        names = choice.candidates(process, self.due, self.edges)
        described = (process.call("describe", name, self.edges) for name in names)
        return next(ego for ego in described if not errands(ego, self.rules))

    def surveyed(self, process: SumoProcess, net: NetFile) -> Self:
        """Run the simulation until a vehicle departs that can be the ego, to learn its route and its size."""
        process.load({**self.options, "seed": 0}, self.files)
        refusals: list[str] = []
        try:
            for name in itertools.islice(self.choice.candidates(process, self.due), MOST_CANDIDATES):
                try:
                    return replace(self, ego_id=name, survey=process.call("survey", name))._with_road(process, net)
                except InputError as error:
                    if self.choice.ego:
                        raise
                    refusals.append(f"For {name!r}, {error}")
        except InputError:
            if not refusals:
                raise
        raise InputError(f"none of the first {len(refusals)} cars has a route that can be driven. {refusals[0]}")

    def warn(self, problem: str) -> None:
        warnings.warn(f"{self.name}: {problem}", stacklevel=1)

    def _with_road(self, process: SumoProcess, net: NetFile) -> Self:
        ego = process.call("describe", self.ego_id, self.edges)
        if missed := errands(ego, self.rules):
            raise InputError(f"the agents would ignore the ego's {missed}; remove that, or choose another ego")
        size = EgoSize.of_body(*ego["size"])
        with suppress(NotPlainError):
            if not ego["has_solid_line"]:
                return replace(self, road=RoadState(self.route, ego, self.rules).roadway, ego_size=size)
        if any(link["via"] is None for junction in self.survey["junctions"] for link in junction["links"]):
            raise NoJunctionLanesError
        city = City(net, self.edges, ego["class"], self.rules)
        return replace(self, road=next(iter(city.courses.values())).roadway, city=city, ego_size=size)


class SumoSimulation(Simulation):
    """A copy or a pickle leaves the process behind, and drives the episode so far again when it is next stepped."""

    scenario: SumoScenario

    def __init__(self, scenario: SumoScenario) -> None:
        super().__init__(scenario)
        self._process: SumoProcess | None = None
        self._seed, self._places = 0, list[Place | None]()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_process": None}

    def close(self) -> None:
        if self._process is not None:
            self._process.close()
        self._process = None

    def step(self, action: Floats | HandOver) -> Floats:
        before, driven = self.truth, super().step(action)
        if self.scenario.warns_of_passing and self._places[-1] and passes_on_right(before, self.truth):
            self.scenario.warn("the ego has passed a car on its right, which SUMO's driver may not do")
        return driven

    def _start(self, seed: int) -> Outcome:
        self._seed, self._places = seed % SEEDS, []
        try:
            report = self._begin()
        except DiedError:  # since the last call; a new process takes its place
            report = self._begin()
        self.builder.ego_size = EgoSize.of_body(*self._ego["size"])
        return self._set_out(report)

    def _set_out(self, report: Plain) -> Outcome:
        self._road = RoadState(self.scenario.route, self._ego, self.scenario.rules)
        vehicle = report["vehicles"][self._ego["name"]] | {"lateral_speed": 0.0, "acceleration": 0.0}
        return self._for_agent(report, self._own_state(vehicle, near=0.0, heading=0.0))._replace(collision=False)

    def _moved(self, inputs: Floats) -> Floats:
        """The ego's state on the map after one step."""
        state = np.concatenate([self.truth.ego_pose, self.truth.ego[SPEED:]])
        most = self._ego["accel"] if self._ego["accel"] < USUAL_ACCELERATION else math.inf
        jerks = (np.array([-self._ego["emergency_decel"], most]) - state[ACCELERATION]) / DT  # within its type's power
        drive(state, np.clip(inputs[0], *jerks), inputs[1], DT, self.builder.ego_size)
        return state

    def _drive(self, inputs: Floats) -> Outcome:
        state = self._moved(inputs)
        s, d, road_yaw = to_road(self.scenario.roadway, state[X], state[Y], self.truth.ego[S])
        lane, (x, y), angle = self.scenario.route.to_map(s + self.builder.ego_size.length / 2, d)
        report = self._step(
            (lane, float(x), float(y), angle, float(state[SPEED]), self._signals(self._road.roadway.lanes, s, d))
        )
        ego = {"s": s, "d": d, "heading": wrap_angle(state[YAW] - road_yaw), "speed": state[SPEED]}
        return self._for_agent(report, ego | {"acceleration": state[ACCELERATION], "steering": state[STEERING]})

    def _let_drive(self) -> Outcome:
        if not self._places and abs(self._ego["speed_factor"] - min(self._ego["mean_speed_factor"], 1.0)) > 1e-3:
            problem = "SUMO's driver has drawn a speedFactor, so it wants another speed than the agents do"
            self.scenario.warn(f'{problem}; speedFactor="1" and speedDev="0" in its type make them equal')
        return self._follow(self._step(None))

    def _follow(self, report: Plain) -> Outcome:
        """Where SUMO's driver has taken the ego."""
        last = self.truth.ego
        vehicle = report["vehicles"].get(self._ego["name"])
        if vehicle is None or not vehicle["is_traffic"] or not self.scenario.route.to_road(vehicle, last[S]):
            ego: Car = {"s": last[S] + last[SPEED] * DT, "d": last[D], "speed": last[SPEED]}  # arrived, or parked
            return Outcome(ego, [], report["collision"], over=True)
        ego = self._own_state(vehicle, last[S], last[HEADING])
        return Outcome(ego, self._look_around(report, ego), report["collision"], report["over"])

    def _begin(self) -> Plain:
        scenario = self.scenario
        if self._process is None or not self._process.close.alive:
            scenario.require_same_files()
            self._process = SumoProcess()
        self._ego = scenario.await_ego(self._process, self._seed)
        reach = scenario.sensor.sensor_range or WHOLE_ROUTE
        return self._process.call("watch", self._ego["name"], scenario.edges, reach, *self._watched())

    def _watched(self) -> tuple[list[str], list[Light]]:
        """The lanes and the lights of which SUMO is to report."""
        return [piece.name for section in self.scenario.route.sections for piece in section], []

    def _step(self, place: Place | None) -> Plain:
        if self._process is None or not self._process.close.alive:
            self._begin()
            earlier, self._places = self._places, []
            for each in earlier:
                self._step(each)
        assert self._process is not None
        report = self._process.call("step", place)
        self._places.append(place)
        return report

    def _signals(self, lanes: Lanes, s: float, d: float) -> bool:
        """Whether the ego leans on the line to another lane, or is over it."""
        lane = lane_at(lanes, s, d)
        offset = d - centre_at(lanes, lane, s)
        to_line = (width_at(lanes, lane, s) - self.builder.ego_size.width) / 2 - abs(offset)
        return bool(abs(offset) > OFF_CENTRE and to_line < LEANING and is_usable(lanes, lane + int(np.sign(offset)), s))

    def _for_agent(self, report: Plain, ego: Car) -> Outcome:
        """With the barriers that stand for SUMO's rules, and our own test of contact."""
        cars, size = self._look_around(report, ego) + self._road.barriers, self.builder.ego_size
        own = Footprint(ego["s"], ego["d"], ego["heading"], size.length, size.width)
        touches = any(  # SUMO's own test takes the ego for parallel to its lane
            overlap(own, Footprint(car["s"], car["d"], car["heading"], car["length"], car["width"]))
            for car in cars
            if abs(car["s"] - ego["s"]) < size.length + car["length"]
        )
        return Outcome(ego, cars, report["collision"] or touches, report["over"])

    def _look_around(self, report: Plain, ego: Car) -> list[Car]:
        """Bring the road up to date, and return the other road users."""
        self._road.update(self.scenario.route, report["lanes"], ego["s"], ego["speed"])
        self.builder.roadway = self._road.roadway
        cars: list[Car] = []
        for name, vehicle in report["vehicles"].items():
            if name != self._ego["name"] and (place := self.scenario.route.to_road(vehicle, ego["s"])):
                where = dict(zip(("s", "d", "heading"), place, strict=True))
                cars.append({"id": name} | where | _pick(vehicle, "speed", "lateral_speed", "length", "width"))
        return cars

    def _own_state(self, vehicle: Plain, near: float, heading: float) -> Car:
        """The ego where SUMO has moved it, with the steering that would turn it so from its last ``heading``."""
        s, d, _ = self.scenario.route.to_road(vehicle, near) or (near, 0.0, 0.0)
        pace = max(vehicle["speed"], SLOWEST_TURN)
        turned = math.atan2(vehicle["lateral_speed"], pace)
        curvature = curvature_at(self.scenario.roadway.lanes, s) + (turned - heading) / (pace * DT)
        steering = float(np.clip(math.atan(self.builder.ego_size.wheelbase * curvature), -MAX_STEERING, MAX_STEERING))
        return {"s": s, "d": d, "heading": turned, "steering": steering} | _pick(vehicle, "speed", "acceleration")


def _pick(vehicle: Plain, *keys: str) -> Plain:
    return {key: vehicle[key] for key in keys}
