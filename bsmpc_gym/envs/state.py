"""The arrays that the compiled simulation works on: a scenario's constants, and each episode's state."""

import itertools
import math
from typing import NamedTuple, get_args

import numpy as np

from bsmpc_gym.compiler.records import with_attributes
from bsmpc_gym.world.conventions import DT, N_MEASURED, N_STATES, Array, Floats
from bsmpc_gym.world.goal import ANY
from bsmpc_gym.world.lanes import centre_at
from bsmpc_gym.world.recording import Recording
from bsmpc_gym.world.roadway import Roadway
from bsmpc_gym.world.scenario import Ego, Scenario
from bsmpc_gym.world.vehicles import QUEUE_HASTE, Driver, Queue, Traffic, Vehicle

UNSET = -1  # in place of a lane, or of a number that cannot be negative
NEVER = 1e9  # s
STRONGEST_ACCELERATION = 3.0  # m/s^2, of any SV
FICKLE, BOUTON, SAXENA = map(get_args(Driver).index, ("fickle", "bouton", "saxena"))

# How a scripted lane change runs: at a lateral speed, or for a duration. All are UNSET for the LQR's.
_PACE = [("lateral_speed", float), ("lateral_acceleration", float), ("duration", float)]

VEHICLE = with_attributes(
    [
        *((name, float) for name in ("s", "speed", "acceleration", "d", "d_rate", "d_acceleration", "heading")),
        *((name, float) for name in ("x", "y", "yaw", "length", "width")),
        ("agility", float),  # 1/s, the bandwidth of its lateral LQR
        ("unsteadiness", float),  # the factor on its lateral process noise, which follows from that bandwidth
        ("eagerness", float),  # 1/s, the bandwidth of its speed LQR
        ("target_speed", float),
        ("rate", float),  # m/s^2 at which it goes to that speed; UNSET for the LQR
        ("offset", float),  # m to the left of its lane's centre
        ("change_at", float),  # s, when it next wants another lane of its own accord
        *_PACE,
        ("began_at", float),  # s, when its scripted lane change began; NEVER while it has none
        ("began_from", float),  # m, its d at that time
        ("delay", float),  # steps by which a replayed vehicle is behind its recording
        ("lag", float),  # the share of the last step that it added to that
        ("cooperation", float),  # UNSET for a driver who is never asked
        ("ceiling", float),  # m/s^2, the most that such a driver accelerates in this step
        ("asked_for", float),  # s since it first made room
        ("idm_headway", float),  # s, of a driver in a queue
        ("idm_gap", float),  # m, its standing gap
        ("temper", np.uint64),  # the key from which its answers to being asked are drawn
        ("driver", np.int64),  # the index of its kind in `Driver`
        ("first_step", np.int64),  # at which it appears
        ("gaps_met", np.int64),  # how many of its maneuvers that wait for a gap have begun
        ("lane", np.int64),  # the lane that it tracks
        ("wanted_lane", np.int64),  # the lane that it will track as soon as there is room
        ("id", np.int64),
        ("present", bool),
        ("reactive", bool),
        ("blind", bool),
        ("queues", bool),  # whether it follows by IDM
        ("yielding", bool),
        ("was_asked", bool),  # whether its temper has had a say
        ("has_wished", bool),  # whether it has set out on the random lane change of this period
        ("driven", bool),  # whether an agent drives it
    ],
)

ORDER = with_attributes(
    [
        ("step", np.int64),  # at which it is given, or from which it waits for its gap
        ("vehicle", np.int64),
        ("turn", np.int64),  # its place among the vehicle's orders that wait for a gap; UNSET if it waits for none
        ("gap", float),
        ("lane", np.int64),
        ("offset", float),  # NaN keeps the vehicle's
        ("speed", float),
        ("rate", float),
        *_PACE,
    ]
)

EPISODE = with_attributes(
    [
        ("pose", float, N_STATES),  # the ego on the map: x, y, yaw, speed, acceleration, steering
        ("ego", float, N_STATES),  # the ego in the road frame
        ("seed", np.int64),
        ("step", np.int64),
        ("collision", bool),
        ("off_road", bool),
        ("goal_reached", bool),
        ("truncated", bool),
    ],
)


class RandomTraffic(NamedTuple):
    first_slot: int
    slowest: float
    fastest: float
    spacing: float
    lane_change_probability: float
    earliest_change: float
    latest_change: float


class CompiledScenario(NamedTuple):
    """A scenario, compiled to arrays and numbers."""

    roadway: Roadway
    ego: Floats  # (6,) the start in the road frame
    ego_on_grid: bool  # whether the seed picks the start instead
    vehicles: Array  # of VEHICLE, before any draw: the listed ones, the queue, and then random traffic
    orders: Array  # (maneuvers,) of ORDER, by time
    traffic: RandomTraffic
    recording: Recording
    goal: Floats  # (5, 2)
    has_goal: bool
    n_steps: int
    process_noise: float
    measurement_noise: float


_NO_RECORDING = Recording(
    ids=np.zeros(0, np.int64),
    sizes=np.zeros((0, 2)),
    present=np.zeros((0, 0), bool),
    states=np.zeros((0, 0, N_MEASURED)),
    poses=np.zeros((0, 0, 3)),
)


def compile_scenario(scenario: Scenario) -> CompiledScenario:
    lanes, ego, traffic = scenario.roadway.lanes, scenario.ego or Ego(), scenario.traffic or Traffic(count=0)
    ego_d = centre_at(lanes, ego.lane, ego.s) + ego.offset
    return CompiledScenario(
        roadway=scenario.roadway,
        ego=np.array([ego.s, ego_d, ego.heading, ego.speed, ego.acceleration, 0.0]),
        ego_on_grid=scenario.ego is None,
        vehicles=_vehicles(scenario, traffic),
        orders=_orders(scenario),
        traffic=RandomTraffic(
            len(scenario.vehicles) + (scenario.queue.count if scenario.queue else 0),
            *traffic.speed,
            traffic.spacing,
            traffic.lane_change_probability,
            *traffic.lane_change_time,
        ),
        recording=scenario.recording or _NO_RECORDING,
        goal=scenario.goal.bounds(lanes) if scenario.goal else np.tile(ANY, (5, 1)),
        has_goal=scenario.goal is not None,
        n_steps=_first_step_from(scenario.duration),
        process_noise=scenario.noise.process,
        measurement_noise=scenario.noise.measurement,
    )


def _vehicles(scenario: Scenario, traffic: Traffic) -> Array:
    queue = _lined_up(scenario.queue) if scenario.queue else []
    unplaced = Vehicle(0, 0, 0, reactive=traffic.reactive, cooperation=traffic.cooperation, driver=traffic.drivers)
    cars = [*scenario.vehicles, *queue, *[unplaced] * traffic.count]
    rows = np.zeros(len(cars), VEHICLE)
    for name in ("s", "lane", "speed", "length", "width", "offset", "reactive", "blind", "agility", "cooperation"):
        rows[name] = [UNSET if (value := getattr(car, name)) is None else value for car in cars]
    rows["driver"] = [get_args(Driver).index(car.driver or "threshold") for car in cars]
    rows["driven"] = [car.agent is not None for car in cars]
    rows["first_step"] = [_first_step_from(car.appears_at) for car in cars]
    rows["id"], rows["present"], rows["target_speed"] = range(len(cars)), rows["first_step"] == 0, rows["speed"]
    rows["rate"], rows["ceiling"], rows["change_at"], rows["began_at"] = UNSET, math.inf, NEVER, NEVER
    followers = rows[len(scenario.vehicles) :][1 : len(queue)]  # they speed up as much as IDM lets them
    followers["queues"], followers["rate"] = True, STRONGEST_ACCELERATION
    followers["target_speed"] *= QUEUE_HASTE
    return rows


def _lined_up(queue: Queue) -> list[Vehicle]:
    """The queue at its longest. Each episode closes it up to the gaps that its drivers draw."""
    return [
        Vehicle(s, queue.lane, queue.speed, cooperation=queue.cooperation, driver=queue.drivers)
        for s in queue.s - queue.longest_spacing * np.arange(queue.count)
    ]


def _orders(scenario: Scenario) -> Array:
    orders = []
    for index, vehicle in enumerate(scenario.vehicles):
        turns = itertools.count()
        for maneuver in vehicle.maneuvers:
            order = {name: UNSET if value is None else value for name, value in vars(maneuver).items()} | {
                "step": _first_step_from(vehicle.appears_at if maneuver.at is None else maneuver.at),
                "vehicle": index,
                "turn": UNSET if maneuver.gap is None else next(turns),
                "offset": math.nan if maneuver.offset is None else maneuver.offset,
            }
            orders.append(tuple(order[name] for name in ORDER.names or ()))
    return np.array(sorted(orders, key=lambda order: order[0]), ORDER)


def _first_step_from(time: float) -> int:
    return math.ceil(time / DT - 1e-6)
