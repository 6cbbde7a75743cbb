"""Cars as other simulators and logs describe them: checked, and placed both on the map and in the road frame."""

import math
import reprlib
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from bsmpc_gym.compiler.compiled import jit
from bsmpc_gym.support.checks import InputError, choose, convert
from bsmpc_gym.world.conventions import N_MEASURED, YAW, Array, Floats, X, Y
from bsmpc_gym.world.lanes import curvature_at
from bsmpc_gym.world.observation import LARGEST
from bsmpc_gym.world.roadway import Roadway, points_to_map, to_map, to_road, wrap_angle
from bsmpc_gym.world.vehicles import CAR_LENGTH, CAR_WIDTH

Car: TypeAlias = Mapping[str, Any]

ON_MAP, IN_ROAD_FRAME = ("x", "y", "yaw"), ("s", "d", "heading")
EGO_KEYS = {"speed": None, "acceleration": 0.0, "steering": 0.0}  # with their defaults; None is required
CAR_KEYS = {"speed": None, "lateral_speed": 0.0, "length": CAR_LENGTH, "width": CAR_WIDTH}
FORWARDS, SIDEWAYS, LENGTH, WIDTH = range(3, 7)  # the columns of a car's row, after its three of position
SEARCH_SPACING = 5.0  # m between the places on the road from the nearest of which a point's foot is sought


class Cars(NamedTuple):
    names: list[Hashable]  # the ids as they were given
    states: Floats  # (n, 5) as in an observation
    poses: Floats  # (n, 3) x, y and yaw
    sizes: Floats  # (n, 2) length and width


def read_ego(roadway: Roadway, ego: Car, last_s: float | None) -> tuple[Floats, Floats]:
    """The ego's (6,) state and its (3,) pose on the map. Where a road crosses itself, ``last_s`` decides."""
    on_map, row = _read("ego", ego, EGO_KEYS)
    rows, flags, lanes = np.array([[*row[:3], 0.0, 0.0]]), np.array([on_map]), roadway.lanes
    states, poses = _place(roadway, rows, flags, np.array([last_s or 0.0]))
    if last_s is None or abs(states[0, 0] - last_s) > 10 * SEARCH_SPACING:
        near = _near(roadway, rows, lanes.start, lanes.start + len(lanes.curvature) * lanes.spacing)
        states, poses = _place(roadway, rows, flags, near)
    s, d, _, _, heading = states[0]
    return np.array([s, d, heading, *row[3:]]), poses[0]


def read_cars(roadway: Roadway, cars: Iterable[Car], low: float, high: float) -> Cars:
    """Cars on the map are sought on the road between ``s = low`` and ``high`` first."""
    names, rows, on_map = read_rows(cars)
    return Cars(names, *_place(roadway, rows, on_map, _near(roadway, rows, low, high)), rows[:, LENGTH:])


def read_rows(cars: Iterable[Car], *others: str) -> tuple[list[Hashable], Floats, Array]:
    """The ids, each car's numbers, and whether it is given on the map. It may have ``others`` among its keys."""
    if isinstance(cars, Mapping | str) or not isinstance(cars, Iterable):
        raise InputError(f"cars must be a list with a dict for each car, not a {type(cars).__name__}")
    read: dict[Hashable, tuple[bool, list[float]]] = {}
    for index, car in enumerate(cars):
        on_map, row = _read(f"cars[{index}]", car, CAR_KEYS, "id", *others)
        name = car.get("id")
        if name is None or not isinstance(name, Hashable) or name != name:
            raise InputError(f"cars[{index}] needs an id that stays with the car, such as a number or a name")
        if name in read:
            raise InputError(f"two cars have the id {reprlib.repr(name)}")
        if min(row[LENGTH], row[WIDTH]) <= 0:
            raise InputError(f"cars[{index}]: length and width must be above 0, not {row[LENGTH]:g} and {row[WIDTH]:g}")
        read[name] = on_map, row
    rows = np.array([row for _, row in read.values()]).reshape(-1, WIDTH + 1)
    return list(read), rows, np.array([on_map for on_map, _ in read.values()], bool)


def _read(what: str, car: Car, more: Mapping[str, float | None], *others: str) -> tuple[bool, list[float]]:
    """Whether the car is given on the map, and its numbers: three of position, and then those of ``more``."""
    if not isinstance(car, Mapping):
        raise InputError(f"{what} must be a dict, as in dict(x=0, y=0, yaw=0, speed=25), not {reprlib.repr(car)}")
    on_map = "s" not in car
    along, across, angle = ON_MAP if on_map else IN_ROAD_FRAME
    defaults = {along: None, across: None, angle: None if on_map else 0.0, **more}
    try:
        for key in car.keys() - defaults.keys() - {*others}:
            raise InputError(f"unknown key {key!r}; did you mean {choose('key', str(key), [*defaults, *others])!r}?")
        return on_map, [_number(key, car.get(key, default)) for key, default in defaults.items()]
    except InputError as error:
        raise InputError(f"{what}: {error}") from None


def _number(key: str, value: Any) -> float:
    if isinstance(value, float) and abs(value) < LARGEST:
        return value
    if value is None:
        raise InputError(f"{key} is missing")
    if abs(number := convert(key, value, float)) >= LARGEST:
        raise InputError(f"{key} must be below {LARGEST:g} in size, not {number:g}")
    return number


def _near(roadway: Roadway, rows: Floats, low: float, high: float) -> Floats:
    """Roughly the ``s`` of cars on the map, within this range."""
    s = low + SEARCH_SPACING * np.arange(int((high - low) / SEARCH_SPACING) + 1)
    x, y, _ = points_to_map(roadway, np.column_stack([s, 0 * s])).T
    return s[((rows[:, [X]] - x) ** 2 + (rows[:, [Y]] - y) ** 2).argmin(axis=1)]


@jit
def _place(roadway: Roadway, rows: Floats, on_map: Array, near: Floats) -> tuple[Floats, Floats]:
    """The (n, 5) states and (n, 3) poses of cars that are given as the one or the other."""
    states, poses = np.empty((len(rows), N_MEASURED)), np.empty((len(rows), 3))
    for i in range(len(rows)):
        if on_map[i]:
            x, y, yaw = rows[i, X], rows[i, Y], rows[i, YAW]
            s, d, road_yaw = to_road(roadway, x, y, near[i])
            heading, stretch = wrap_angle(yaw - road_yaw), max(1 - curvature_at(roadway.lanes, s) * d, 0.2)
        else:
            s, d, heading, stretch = rows[i, 0], rows[i, 1], wrap_angle(rows[i, 2]), 1.0
            x, y, road_yaw = to_map(roadway, s, d)
            yaw = road_yaw + heading
        cos, sin, forwards, sideways = math.cos(heading), math.sin(heading), rows[i, FORWARDS], rows[i, SIDEWAYS]
        rates = (forwards * cos - sideways * sin) / stretch, forwards * sin + sideways * cos
        for column, value in enumerate((s, d, rates[0], rates[1], heading)):
            states[i, column] = value
        poses[i, X], poses[i, Y], poses[i, YAW] = x, y, yaw
    return states, poses
