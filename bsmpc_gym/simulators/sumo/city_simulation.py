"""An episode in SUMO on a route with junctions or solid lines. Everybody is where SUMO's map has them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from gymnasium import spaces

from bsmpc_gym.simulators.base import Outcome
from bsmpc_gym.simulators.cars import Car
from bsmpc_gym.simulators.spaces import observation_space
from bsmpc_gym.simulators.sumo.city import City
from bsmpc_gym.simulators.sumo.route import Plain
from bsmpc_gym.simulators.sumo.rules import BARRIER_WIDTH, LaneRules
from bsmpc_gym.simulators.sumo.server import Light
from bsmpc_gym.simulators.sumo.simulation import SLOWEST_TURN, SumoScenario, SumoSimulation
from bsmpc_gym.simulators.town.sensor import TownSensor, Users
from bsmpc_gym.support.checks import InputError
from bsmpc_gym.world.conventions import DT, MAX_STEERING, SPEED, YAW, D, Floats, S, X, Y
from bsmpc_gym.world.lanes import curvature_at
from bsmpc_gym.world.roadway import wrap_angle
from bsmpc_gym.world.town.chart import points_of
from bsmpc_gym.world.town.observation import AMBER, CAR, CYCLIST, GREEN, NO_LINE, OBSTACLE, PERSON, RED, STOP, TRUCK

POSE = ("x", "y", "yaw", "speed", "acceleration", "steering")
BODY = ("x", "y", "yaw", "speed", "length", "width")
LIGHTS = {"G": GREEN, "g": GREEN, "y": AMBER, "Y": AMBER, "r": RED, "u": RED, "s": STOP}  # any other is off
KINDS = {"pedestrian": PERSON, "bicycle": CYCLIST, "scooter": CYCLIST}  # by SUMO's class; the others go by length
LONGEST_CAR = 7.0  # m: SUMO's vans are shorter, and its trucks longer
BARRIER_LENGTH = 10  # m: a closed lane has a row of them, which follows its bends


@dataclass(frozen=True, eq=False)
class AnyRouteScenario(SumoScenario):
    """It is driven as a town if its survey finds a city, and else as a highway."""

    def connect(self) -> SumoSimulation:
        return CitySimulation(self, self.city) if self.city else super().connect()


class CitySimulation(SumoSimulation):
    def __init__(self, scenario: SumoScenario, city: City) -> None:
        super().__init__(scenario)
        self._city = city

    @property
    def observation_space(self) -> spaces.Dict:
        return observation_space(self.scenario.n_vehicles, self.scenario.n_lanes, with_ego_size=True, in_town=True)

    def _set_out(self, report: Plain) -> Outcome:
        city, vehicle, size = self._city, report["vehicles"][self._ego["name"]], self.builder.ego_size
        if vehicle["lane"] not in city.courses:
            raise InputError(f"the ego departs on lane {vehicle['lane']!r}, from which it cannot follow its route")
        self._course, self._time = city.courses[vehicle["lane"]], -DT
        self._sensor = TownSensor(city.network, self._course, self.scenario.sensor, size, self._seed)
        self._rules, self._barriers = LaneRules(self._ego, self.scenario.rules), list[Car]()
        ego = _body(vehicle)
        first_edge = self._course.roadway.line[
            : len(points_of(city.network.chart, city.network.number(vehicle["lane"])))
        ]
        self._s = float(np.hypot(first_edge[:, X] - ego["x"], first_edge[:, Y] - ego["y"]).argmin())
        steering = self._steering(curvature_at(self._course.roadway.lanes, self._s))
        return self._outcome(report, ego | {"acceleration": 0.0, "steering": steering})

    def _drive(self, inputs: Floats) -> Outcome:
        state, half = self._moved(inputs), self.builder.ego_size.length / 2
        x, y, yaw, speed = state[: SPEED + 1].tolist()
        front, angle = (x + half * math.cos(yaw), y + half * math.sin(yaw)), (90 - math.degrees(yaw)) % 360
        signals = self._signals(self._sensor.course.roadway.lanes, self.truth.ego[S], self.truth.ego[D])
        report = self._step(("", *front, angle, speed, signals))
        return self._outcome(report, dict(zip(POSE, state.tolist(), strict=True)))

    def _follow(self, report: Plain) -> Outcome:
        (x, y, yaw), last = self.truth.ego_pose, self.truth.ego[SPEED:]
        if (vehicle := report["vehicles"].get(self._ego["name"])) is None:  # it has arrived
            pose = x + last[0] * DT * math.cos(yaw), y + last[0] * DT * math.sin(yaw), yaw, *last
            return self._outcome(report, dict(zip(POSE, pose, strict=True)))
        ego = _body(vehicle)
        turned = wrap_angle(ego["yaw"] - yaw)
        steering = self._steering(turned / (max(ego["speed"], SLOWEST_TURN) * DT))
        return self._outcome(
            report, ego | {"yaw": yaw + turned, "acceleration": vehicle["acceleration"], "steering": steering}
        )

    def _watched(self) -> tuple[list[str], list[Light]]:
        city = self._city
        links = np.unique(np.concatenate([course.links.ravel() for course in city.courses.values()]))
        return [str(city.network.links[link].id) for link in links], list(city.network.signals)

    def _take(self, outcome: Outcome) -> None:
        cars, report, self._time = outcome.cars, self._report, round(self._time + DT, 6)
        bodies = np.array([[car[key] for key in BODY] for car in cars], float).reshape(-1, len(BODY))
        users = Users([car["id"] for car in cars], np.array([car["kind"] for car in cars], np.int64), bodies)
        pose, lights = (
            np.array([outcome.ego[key] for key in POSE]),
            [LIGHTS.get(light, NO_LINE) for light in report["lights"]],
        )
        self.obs, truth = self._sensor.sense(self._time, pose, self._s, users, np.array(lights, np.int64))
        self.obs["ego_size"], self._s = np.array(truth.ego_size), truth.ego[S] + DT * pose[SPEED]
        assert truth.town is not None
        first = truth.poses[truth.present & (self.obs["right_of_way"] > 0).any(axis=1)].tolist()
        forced = [
            report["braking"].get(name, 0.0)
            for name, body in zip(users.names, bodies[:, :SPEED].tolist(), strict=True)
            if body in first
        ]
        arrived = truth.town.arrived or self._ego["name"] not in report["vehicles"]
        self.truth = replace(truth, town=truth.town._replace(arrived=arrived, forced_braking=max(forced, default=0.0)))
        self.truncated = arrived or outcome.over or self._time >= self.scenario.duration - 1e-6

    def _outcome(self, report: Plain, ego: Car) -> Outcome:
        """Contact is tested on the map, whoever drives: SUMO's own test leaves out the junctions."""
        self._report = report
        if report["lanes"]:
            self._rules.update(report["lanes"], self._s, ego["speed"])
            self._apply_rules()
        cars = [
            {"id": name, "kind": _kind(user)} | _body(user)
            for name, user in report["vehicles"].items()
            if name != self._ego["name"]
            and self._city.shows(user["edge"], len(self._city.route) - report["edges_left"])
        ]
        return Outcome(ego, cars + (self._barriers if not self._handed_over else []), over=report["over"])

    def _apply_rules(self) -> None:
        """Give the course the present limits, and put barriers on its closed lanes."""
        course, links, self._barriers = self._course, self._city.network.links, []
        limits, edge = np.zeros(len(links)), ""
        for index, link in sorted(zip(*np.unique(course.links, return_index=True)[::-1], strict=True)):
            name = str(links[link].id)
            edge = edge if name.startswith(":") else name.rpartition("_")[0]
            limits[link] = self._rules.limit(name, edge)
            if name in self._rules.closed_from:
                still_open = max(int(self._rules.closed_from[name]) - index // course.links.shape[1], 0)
                self._barriers += _barriers(name, points_of(self._city.network.chart, link)[still_open:])
        lanes = course.roadway.lanes._replace(speed_limits=limits[course.links])
        self._sensor.course = course._replace(roadway=course.roadway._replace(lanes=lanes))

    def _steering(self, curvature: float) -> float:
        return float(np.clip(math.atan(self.builder.ego_size.wheelbase * curvature), -MAX_STEERING, MAX_STEERING))


def _barriers(lane: str, points: Floats) -> Iterator[Car]:
    for index in range(0, len(points) - 1, BARRIER_LENGTH):
        first, last = points[index], points[min(index + BARRIER_LENGTH, len(points) - 1)]
        x, y, yaw, half_width = (first + last) / 2
        body = x, y, yaw, 0.0, math.dist(first[:YAW], last[:YAW]), 2 * BARRIER_WIDTH * half_width
        yield {"id": (lane, index), "kind": OBSTACLE} | dict(zip(BODY, body, strict=True))


def _body(user: Plain) -> Plain:
    """SUMO gives the middle of the front, and degrees clockwise from north."""
    (x, y), yaw, half = user["front"], math.radians(90 - user["angle"]), user["length"] / 2
    place = {"x": x - half * math.cos(yaw), "y": y - half * math.sin(yaw), "yaw": yaw}
    return place | {key: user[key] for key in BODY[SPEED:]}


def _kind(user: Plain) -> int:
    if user["class"] != "pedestrian" and not user["is_traffic"]:
        return OBSTACLE
    return KINDS.get(user["class"], TRUCK if user["length"] > LONGEST_CAR else CAR)
