"""Training traffic: scenarios drawn at random. None of the default ones is a built-in scene.

The ranges are meant to be wider than anything that a policy is later tested on. Each start leaves the ego room
to brake, but a careless driver may still leave it no way out.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from bsmpc_gym.envs.cases.merge import DenseMerge
from bsmpc_gym.envs.catalog import with_delay
from bsmpc_gym.support.checks import Checked, InputError
from bsmpc_gym.world.conventions import EGO_LENGTH
from bsmpc_gym.world.road import Bend, Closure, Road
from bsmpc_gym.world.scenario import Ego, Scenario
from bsmpc_gym.world.vehicles import CAR_LENGTH, CAR_WIDTH, Order, Traffic, Vehicle

LANE_COUNT_SHARES = (0.06, 0.46, 0.38, 0.10)  # of roads with 1, 2, 3 and 4 lanes
SHARPEST_BEND = 4.0  # m/s^2 sideways, at the speed limit
START_BRAKING = 5.0  # m/s^2 with which every vehicle can stay behind its leader at the start
START_HEADWAY = 0.4  # s, on top of that
QUEUE_HEAD = 30.0  # m ahead of the ego: two cars at any speed, which is all that the features show
LONG_QUEUE = 16  # cars, which take over 20 s to pass at any speed


class Hazards(NamedTuple):
    """How likely each hazard is."""

    careless: float  # that a driver ignores the ego, as a follower and when it changes lane
    lane_change: float  # that a driver changes lane
    braking: float  # that a driver ahead brakes
    standing: float  # that a vehicle ahead stands
    jam: float  # that all drivers ahead stand, or brake together
    closure: float  # that a lane ends


@dataclass(frozen=True)
class Overrides(Checked):
    """The env's keywords. One that is given takes the place of a draw."""

    n_lanes: int | None = None
    n_vehicles: int | None = None
    duration: float | None = None
    lane_change_probability: float | None = None
    reactive: bool | None = None
    delay: float | None = None


@dataclass(frozen=True)
class ScenarioDistribution:
    """A distribution over scenarios. Without ``hazards`` it is the env's own random traffic, of any density.

    That is reactive unless it ``cuts_in``: then slower cars just ahead change lane at any time, ignoring the ego.
    """

    name: str
    hazards: Hazards | None = None
    cuts_in: bool = False
    overrides: Overrides = field(default_factory=Overrides)

    @property
    def envs_per_draw(self) -> int:
        """Fewer cost more in Python's overhead. More can share the env's own traffic, which each seed draws anew."""
        return 16 if self.hazards else 48

    def draw(self, rng: Generator) -> Scenario:
        return with_delay(self._draw(rng), self.overrides.delay)

    def _draw(self, rng: Generator) -> Scenario:
        given, hazards = self.overrides, self.hazards
        if self.cuts_in:
            return _draw_cut_ins(rng, given, self.name)
        road = _draw_road(rng, given.n_lanes, hazards.closure if hazards else 0.15)
        ego = _draw_ego(rng, road, at_rest=0.2 if hazards and hazards.standing else 0.02)
        if hazards is None:
            duration = given.duration or rng.uniform(15, 35)
            return Scenario(duration, road, ego, traffic=_draw_flow(rng, road, given), name=self.name)
        if given.reactive is not None:
            hazards = hazards._replace(careless=float(not given.reactive))
        if given.lane_change_probability is not None:
            hazards = hazards._replace(lane_change=given.lane_change_probability)
        duration = given.duration or rng.uniform(8, 20)
        count = int(rng.integers(1, 3 * road.lanes + 1)) if given.n_vehicles is None else given.n_vehicles
        return Scenario(duration, road, ego, _draw_vehicles(rng, road, ego, count, duration, hazards), name=self.name)


@dataclass(frozen=True)
class MergeDistribution(ScenarioDistribution):
    """The scene ``dense-merge`` at any speed and cooperation, mixed with easier ones.

    On that scene alone every early attempt crashes, and the learner settles for waiting. So the queue may be short
    enough to end beside the ego, and the ego may start at the line, where the drivers notice it.
    """

    short: bool = False

    def __post_init__(self) -> None:
        for keyword in ("n_lanes", "n_vehicles", "lane_change_probability", "reactive"):
            if getattr(self.overrides, keyword) is not None:
                raise InputError(f"{keyword} cannot change the scene of {self.name}")

    def _draw(self, rng: Generator) -> Scenario:
        scene = DenseMerge(rng.uniform(2, 13), min(rng.uniform(0, 1.25), 1.0)).scenario()
        assert scene.ego is not None and scene.queue is not None
        count = int(rng.integers(2, LONG_QUEUE // 2 + 1)) if self.short else LONG_QUEUE
        return replace(
            scene,
            name=self.name,
            duration=self.overrides.duration or rng.uniform(12, 25),
            ego=replace(scene.ego, offset=rng.choice([0.0, rng.uniform(0, 1)])),
            queue=replace(scene.queue, s=QUEUE_HEAD, count=count),
        )


MERGING_TRAFFIC = (MergeDistribution("short queues", short=True), MergeDistribution("long queues"))
TRAINING_TRAFFIC = (
    ScenarioDistribution("flowing traffic"),
    ScenarioDistribution(
        "careless traffic", Hazards(0.75, lane_change=0.45, braking=0.05, standing=0, jam=0, closure=0.35)
    ),
    ScenarioDistribution(
        "stopping traffic", Hazards(0.5, lane_change=0.1, braking=0.25, standing=0.3, jam=0.3, closure=0.1)
    ),
    ScenarioDistribution("cutting-in traffic", cuts_in=True),
)


def _draw_road(rng: Generator, n_lanes: int | None, closure: float) -> Road:
    lanes = n_lanes or 1 + int(rng.choice(len(LANE_COUNT_SHARES), p=LANE_COUNT_SHARES))
    limit = rng.uniform(24, 34) if rng.random() < 0.85 else rng.uniform(12, 24)
    bends, closures = [], []
    if rng.random() < 0.2:
        sharpest = min(SHARPEST_BEND / limit**2, 0.007)
        bends = [Bend(s, rng.uniform(-sharpest, sharpest)) for s in np.cumsum(rng.uniform(30, 150, 3))]
    if lanes > 1 and rng.random() < closure:
        start = 50 + limit**2 / (2 * START_BRAKING) + rng.uniform(0, 150)
        ending = Closure((lanes - 1) * int(rng.integers(2)), start)
        closures = [replace(ending, end=start + rng.uniform(30, 150)) if rng.random() < 0.3 else ending]
    return Road(lanes, rng.uniform(3.4, 4.0), limit, bends=tuple(bends), closures=tuple(closures))


def _draw_ego(rng: Generator, road: Road, at_rest: float) -> Ego:
    lane = road.closures[0].lane if road.closures and rng.random() < 0.5 else int(rng.integers(road.lanes))
    speed = 0.0 if rng.random() < at_rest else road.speed_limit * rng.triangular(0.3, 0.95, 1)
    return Ego(lane=lane, speed=speed, offset=rng.uniform(-0.3, 0.3))


def _draw_flow(rng: Generator, road: Road, given: Overrides) -> Traffic:
    slowest = road.speed_limit * rng.triangular(0.2, 0.7, 0.85)
    count, probability = int(rng.integers(2 * road.lanes, min(6 * road.lanes, 16) + 1)), rng.uniform(0.3, 1)
    return Traffic(
        count=count if given.n_vehicles is None else given.n_vehicles,
        speed=(slowest, slowest + rng.uniform(1, 7)),
        spacing=rng.uniform(18, 42),
        lane_change_probability=probability if given.lane_change_probability is None else given.lane_change_probability,
        reactive=given.reactive is not False,
    )


def _draw_cut_ins(rng: Generator, given: Overrides, name: str) -> Scenario:
    """Short episodes, since all that there is to learn happens as the ego draws level."""
    road = _draw_road(rng, given.n_lanes or int(rng.choice([2, 2, 3])), closure=0.0)
    count = int(rng.integers(1, road.lanes + 1)) if given.n_vehicles is None else given.n_vehicles
    # Random traffic fills the leftmost lane first. A listed follower takes that turn, so it begins on the right.
    on_the_right = given.n_vehicles is None and rng.random() < 0.6
    beside = min(1, road.lanes - 1) if on_the_right else max(road.lanes - 2, 0)
    lane = beside if rng.random() < 0.6 else int(rng.integers(road.lanes))
    ego = Ego(lane=lane, speed=road.speed_limit * rng.uniform(0.75, 1))
    follower = Vehicle(-rng.uniform(40, 200), int(rng.integers(road.lanes)), ego.speed, reactive=True)
    duration, slowest = given.duration or rng.uniform(5, 10), road.speed_limit * rng.uniform(0.55, 0.8)
    traffic = Traffic(
        count=count,
        speed=(slowest, slowest + rng.uniform(1, 4)),
        spacing=rng.uniform(15, 24),
        lane_change_probability=0.7 if given.lane_change_probability is None else given.lane_change_probability,
        lane_change_time=(0.0, duration * rng.uniform(0.2, 0.7)),
        reactive=bool(given.reactive),
    )
    return Scenario(duration, road, ego, (follower,) * on_the_right, traffic=traffic, name=name)


def _draw_vehicles(
    rng: Generator, road: Road, ego: Ego, count: int, duration: float, hazards: Hazards
) -> tuple[Vehicle, ...]:
    """Each vehicle joins the front or the back of some lane's queue."""
    jam = rng.random() < hazards.jam
    jam_stands, jam_time, jam_rate = jam and rng.random() < 0.5, rng.uniform(0, duration / 2), rng.uniform(2, 8)
    flow = road.speed_limit * rng.uniform(0.55, 0.95)
    own = Vehicle(ego.s, ego.lane, ego.speed, EGO_LENGTH)
    queues: list[list[Vehicle]] = [[own] if lane == ego.lane else [] for lane in range(road.lanes)]
    for index in range(count):
        fills_jam = jam and index < road.lanes
        lane = (ego.lane + index) % road.lanes if fills_jam or index < 2 else int(rng.integers(road.lanes))
        ahead = fills_jam or index == 0 or rng.random() < (0.8 if lane == ego.lane else 0.55)
        stands = ahead and (jam_stands if jam else rng.random() < hazards.standing * (1 + (index == 0)))
        speed = 0.0 if stands else _draw_speed(rng, road, flow, chasing=not ahead and not jam)
        vehicle = _place(rng, _draw_body(rng, lane, speed), queues[lane], own, ahead)
        if any(closure.lane == lane and vehicle.s > closure.start - 60 for closure in road.closures):
            vehicle = _place(rng, vehicle, queues[lane], own, ahead := False)
        cornered = jam or (lane == ego.lane and (road.lanes == 1 or hazards.standing > 0))
        maneuvers = []
        if ahead and (jam or stands or rng.random() < hazards.braking):
            maneuvers += _draw_stop(rng, vehicle, flow, duration, (jam_time, jam_rate) if jam else None)
        careless = (ahead or not cornered) and rng.random() < hazards.careless  # or it would hit an ego that must stop
        if road.lanes > 1 and not stands and (ahead or not careless) and rng.random() < hazards.lane_change:
            maneuvers += _draw_lane_change(rng, road, ego, vehicle, duration)
        vehicle = replace(vehicle, reactive=not careless, maneuvers=tuple(maneuvers))
        queues[lane].insert(len(queues[lane]) if ahead else 0, vehicle)
    return tuple(vehicle for queue in queues for vehicle in queue if vehicle is not own)


def _draw_speed(rng: Generator, road: Road, flow: float, chasing: bool) -> float:
    if chasing and rng.random() < 0.5:
        return road.speed_limit * rng.uniform(0.8, 1.35)
    return flow * rng.uniform(0.88, 1.12)


def _draw_body(rng: Generator, lane: int, speed: float) -> Vehicle:
    length, width = (rng.uniform(7, 18), 2.5) if rng.random() < 0.12 else (CAR_LENGTH, CAR_WIDTH)
    return Vehicle(0.0, lane, speed, length, width, agility=rng.uniform(0.6, 1.9))


def _place(rng: Generator, vehicle: Vehicle, queue: list[Vehicle], ego: Vehicle, ahead: bool) -> Vehicle:
    """The vehicle at one end of its lane's queue. In an empty lane it may be level with the ego, unless it stands."""
    direction = 1 if ahead else -1
    if not queue and vehicle.speed > 0:
        return replace(vehicle, s=ego.s + direction * rng.uniform(0, 60))
    neighbour = queue[-1 if ahead else 0] if queue else ego
    rear, front = (neighbour, vehicle) if ahead else (vehicle, neighbour)
    braking = max(rear.speed**2 - front.speed**2, 0.0) / (2 * START_BRAKING)
    gap = 3 + START_HEADWAY * rear.speed + braking + rng.exponential(10 + 0.6 * rear.speed)
    return replace(vehicle, s=neighbour.s + direction * (gap + (rear.length + front.length) / 2))


def _draw_stop(
    rng: Generator, vehicle: Vehicle, flow: float, duration: float, jam: tuple[float, float] | None
) -> list[Order]:
    """It brakes, by itself or at the time and rate of the jam, unless it stands already. It may drive on later."""
    at, rate = jam or (rng.uniform(0, 0.6 * duration), rng.uniform(2, 8))
    speed = 0.0 if jam or rng.random() < 0.5 else vehicle.speed * rng.uniform(0.2, 0.7)
    maneuvers = [Order(at + rng.uniform(0, 0.5), speed=speed, rate=rate)] if vehicle.speed > 0 else []
    if rng.random() < (0.5 if jam else 0.25):
        maneuvers.append(Order(at + vehicle.speed / rate + rng.uniform(1, 8), speed=flow, rate=rng.uniform(1, 3)))
    return maneuvers


def _draw_lane_change(rng: Generator, road: Road, ego: Ego, vehicle: Vehicle, duration: float) -> list[Order]:
    """At any time or, as such moments are rare, about when the ego comes up. One in five is called off."""
    lane = int(rng.choice([lane for lane in (vehicle.lane - 1, vehicle.lane + 1) if 0 <= lane < road.lanes]))
    at, closing = rng.uniform(0, duration), (ego.speed + road.speed_limit) / 2 - vehicle.speed
    if closing > 1 and vehicle.s > ego.s and rng.random() < 0.5:
        at = min(max((vehicle.s - ego.s) / closing - rng.uniform(1.5, 5), rng.uniform(0, 1)), duration)
    back = [Order(at + rng.uniform(0.8, 2.5), vehicle.lane)] if rng.random() < 0.2 else []
    return [Order(at, lane), *back]
