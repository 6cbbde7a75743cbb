"""The arrays that the compiled simulation works on: a scenario's constants, and each episode's state."""

import math
from typing import NamedTuple

import numpy as np

from bsmpc_gym.world.conventions import DT, N_MEASURED, N_STATES, Array, Floats
from bsmpc_gym.world.goal import ANY
from bsmpc_gym.world.lanes import centre_at
from bsmpc_gym.world.recording import Recording
from bsmpc_gym.world.roadway import Roadway
from bsmpc_gym.world.scenario import Ego, Scenario, Traffic

UNSET = -1  # in place of a lane, a speed or an agility

VEHICLE = np.dtype(
    [
        *((name, float) for name in ("s", "speed", "acceleration", "d", "d_rate", "d_acceleration", "heading")),
        *((name, float) for name in ("x", "y", "yaw", "length", "width")),
        ("agility", float),  # 1/s, the bandwidth of its lateral LQR
        ("eagerness", float),  # 1/s, the bandwidth of its speed LQR
        ("target_speed", float),
        ("rate", float),  # m/s^2 at which it goes to that speed; UNSET for the LQR
        ("offset", float),  # m to the left of its lane's centre
        ("change_at", float),  # s, when it next wants another lane of its own accord
        ("lane", np.int64),  # the lane that it tracks
        ("wanted_lane", np.int64),  # the lane that it will track as soon as there is room
        ("id", np.int64),
        ("present", bool),
        ("reactive", bool),
    ],
    align=True,
)

ORDER = np.dtype([("step", np.int64), ("vehicle", np.int64), ("lane", np.int64), ("speed", float), ("rate", float)])

EPISODE = np.dtype(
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
    align=True,
)


class RandomTraffic(NamedTuple):
    n_vehicles: int
    slowest: float
    fastest: float
    spacing: float
    lane_change_probability: float
    reactive: bool


class Setting(NamedTuple):
    """A scenario, compiled to arrays and numbers."""

    roadway: Roadway
    ego: Floats  # (6,) the start in the road frame
    ego_on_grid: bool  # whether the seed picks the start instead
    listed: Array  # (listed vehicles,) of VEHICLE, at the start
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


def compile_setting(scenario: Scenario) -> Setting:
    lanes, ego, traffic = scenario.roadway.lanes, scenario.ego or Ego(), scenario.traffic or Traffic(count=0)
    ego_d = centre_at(lanes, ego.lane, ego.s) + ego.offset
    return Setting(
        roadway=scenario.roadway,
        ego=np.array([ego.s, ego_d, ego.heading, ego.speed, ego.acceleration, 0.0]),
        ego_on_grid=scenario.ego is None,
        listed=_listed_vehicles(scenario),
        orders=_orders(scenario),
        traffic=RandomTraffic(
            traffic.count, *traffic.speed, traffic.spacing, traffic.lane_change_probability, traffic.reactive
        ),
        recording=scenario.recording or _NO_RECORDING,
        goal=scenario.goal.bounds(lanes) if scenario.goal else np.tile(ANY, (5, 1)),
        has_goal=scenario.goal is not None,
        n_steps=_first_step_from(scenario.duration),
        process_noise=scenario.noise.process,
        measurement_noise=scenario.noise.measurement,
    )


def _listed_vehicles(scenario: Scenario) -> Array:
    listed = np.zeros(len(scenario.vehicles), VEHICLE)
    for row, vehicle in zip(listed, scenario.vehicles, strict=True):
        for name in ("s", "lane", "speed", "length", "width", "offset", "reactive"):
            row[name] = getattr(vehicle, name)
        row["agility"] = vehicle.agility or UNSET
    return listed


def _orders(scenario: Scenario) -> Array:
    orders = [
        (
            _first_step_from(maneuver.at),
            index,
            *(UNSET if value is None else value for value in (maneuver.lane, maneuver.speed, maneuver.rate)),
        )
        for index, vehicle in enumerate(scenario.vehicles)
        for maneuver in vehicle.maneuvers
    ]
    return np.array(sorted(orders, key=lambda order: order[0]), ORDER)


def _first_step_from(time: float) -> int:
    return math.ceil(time / DT - 1e-6)
