"""`ObservationBuilder`: from a road, the ego's state and a list of cars to an observation."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated

import numpy as np
from gymnasium import spaces

from bsmpc_gym.prediction.base import KEYS, Predictor
from bsmpc_gym.simulators.cars import Car, Cars, read_cars, read_ego
from bsmpc_gym.simulators.roads import RoadSource, read_road
from bsmpc_gym.simulators.slots import SLOTS, Sensor, Slots
from bsmpc_gym.simulators.spaces import observation_space
from bsmpc_gym.simulators.town import outside
from bsmpc_gym.simulators.town.sensor import TownSensor
from bsmpc_gym.support.checks import InputError, Within, convert
from bsmpc_gym.world.conventions import (
    D_RATE,
    DT,
    EGO_LENGTH,
    EGO_WIDTH,
    HEADING,
    HORIZON,
    REAR_TO_CENTRE,
    S_RATE,
    SPEED,
    WHEELBASE,
    Array,
    D,
    EgoSize,
    Floats,
    S,
)
from bsmpc_gym.world.footprint import ego_off_road
from bsmpc_gym.world.goal import ANY
from bsmpc_gym.world.lanes import Lanes, edge_at
from bsmpc_gym.world.observation import MEASUREMENT_NOISE, ROAD_BEHIND, ROAD_SAMPLES, ROAD_SPACING, View
from bsmpc_gym.world.recording import Snapshot
from bsmpc_gym.world.town.course import Course
from bsmpc_gym.world.town.network import Network

ROADSIDE = 3.0  # m beside the road within which a car's centre counts: one that is further out is on another road
SEARCH = 500.0  # m ahead and behind within which a car is matched to the nearest part of a winding road


class ObservationBuilder:
    """Makes the observation that every agent takes, from the state of any simulator or log.

    Args:
        road: Parallel lanes as in a scenario file, ``dict(lanes=3, lane_width=3.5, speed_limit=30)``; or the lanes of
            a map from right to left, each ``dict(centre=[(x, y), ...], width=3.5, speed_limit=30)``; or the
            `Network` of a town.
        route: With a network, the ids of the ego's first and last link, and of any between that it must take.
        predictor: If given, its prediction is added. The MPC agents need one, such as ``IAIMMKF()``.
        slots: The rows of the observation. Of more cars than that, the nearest are shown, first those of each lane.
        sensor_range: Metres from the ego's centre within which any part of a car is seen; by default any distance.
        noise: A factor on the measurement noise of ``HighwayOvertake-v0``; by default there is none.
        length, width, wheelbase, rear_to_centre: The ego's, in metres.
    """

    def __init__(
        self,
        road: RoadSource | Network,
        *,
        route: Sequence[object] | None = None,
        predictor: Predictor | None = None,
        slots: int = SLOTS,
        sensor_range: float | None = None,
        noise: float = 0.0,
        length: float = EGO_LENGTH,
        width: float = EGO_WIDTH,
        wheelbase: float = WHEELBASE,
        rear_to_centre: float = REAR_TO_CENTRE,
    ) -> None:
        if predictor is not None and (isinstance(predictor, type) or not isinstance(predictor, Predictor)):
            raise InputError(f"predictor must be an object with reset() and predict(obs), not {predictor!r}")
        self.predictor, self.sensor = predictor, Sensor(slots, sensor_range, noise)
        self._town: tuple[Network, Course] | None = None
        if isinstance(road, Network):
            self._town = road, outside.read_route(road, route)
            self.roadway = self._town[1].roadway
        elif route is not None:
            raise InputError("a route needs a Network; parallel lanes have none")
        else:
            self.roadway = read_road(road)
        self.ego_size = EgoSize(
            convert("length", length, Annotated[float, Within(1, 30)]),
            convert("width", width, Annotated[float, Within(0.5, 4)]),
            convert("wheelbase", wheelbase, Annotated[float, Within(0.5, 20)]),
            convert("rear_to_centre", rear_to_centre, Annotated[float, Within(0, min(length, 20))]),
        )
        self.reset()

    @property
    def observation_space(self) -> spaces.Dict:
        """For a Gymnasium env of your own. It leaves the prediction out, which `PredictorWrapper` then adds."""
        n_lanes = self.roadway.lanes.speed_limits.shape[1]
        return observation_space(self.sensor.slots, n_lanes, with_ego_size=True, in_town=self._town is not None)

    def reset(self, seed: int | None = None) -> None:
        """Begin a new episode. The ``seed`` fixes the noise."""
        self._random = np.random.default_rng(convert("seed", seed, Annotated[int, Within(0, 2**64)] | None))
        self._slots, self._start = Slots(self.sensor.slots), 0.0
        self._truth: Snapshot | None = None
        self._town_sensor = self._town and TownSensor(*self._town, self.sensor, self.ego_size, seed)
        if self.predictor is not None:
            self.predictor.reset()

    def build(
        self, ego: Car, cars: Iterable[Car] = (), time: float | None = None, lights: Mapping[object, str] | None = None
    ) -> dict[str, Array]:
        """The observation of one moment.

        Args:
            ego: ``x``, ``y`` and ``yaw`` of its centre on the map, or ``s``, ``d`` and ``heading`` in the road frame;
                its ``speed``; and its ``acceleration`` and ``steering`` angle, which are 0 if left out.
            cars: For each other car an ``id``, its place and ``speed`` likewise, and if known its ``length``,
                ``width`` and ``lateral_speed`` (to its own left). In a town, its place is on the map, and it may have a
                ``kind``: ``car``, ``truck``, ``cyclist``, ``person`` or ``obstacle``.
            time: Seconds on any clock. By default it is 0.1 s after the last call.
            lights: In a town, the state of each signal by its name: ``green``, ``amber``, ``red`` or ``off``.
        """
        last = self._truth
        state, pose = read_ego(self.roadway, ego, None if last is None else float(last.ego[S]))
        if last is None:
            _require_on_road(self.roadway.lanes, state)
        if self._town_sensor is not None:
            around = outside.read_users(cars), outside.read_lights(self._town_sensor.network, lights)
            on_map = np.concatenate([pose, state[SPEED:]])
            obs, self._truth = self._town_sensor.sense(self._elapsed(time), on_map, state[S], *around)
        elif lights:
            raise InputError("lights need a Network; parallel lanes have none")
        else:
            others = read_cars(self.roadway, cars, state[S] - SEARCH, state[S] + SEARCH)
            self._truth = self._arrange(self._elapsed(time), state, pose, others)
            obs = self._observe(self._truth)
        obs["ego_size"] = np.array(self.ego_size)
        if self.predictor is not None:
            obs |= dict(zip(KEYS, self.predictor.predict(obs), strict=True))
        return obs

    def snapshot(self) -> Snapshot:
        """The latest moment without noise, for drawing and scoring. Collisions are the simulator's to judge."""
        if self._truth is None:
            raise InputError("call build() before snapshot()")
        return self._truth

    def _elapsed(self, time: float | None) -> float:
        time = None if time is None else convert("time", time, float)
        if self._truth is None:
            self._start = time or 0.0
            return 0.0
        elapsed = round(self._truth.time + DT if time is None else time - self._start, 6)
        if elapsed <= self._truth.time:
            raise InputError(f"time must rise, but {time} follows {self._start + self._truth.time}; or call reset()")
        return elapsed

    def _arrange(self, time: float, ego: Floats, pose: Floats, cars: Cars) -> Snapshot:
        seen = self._in_sight(ego, pose, cars)
        names = [cars.names[index] for index in seen]
        slots = self._slots.assign(names)

        def in_slots(values: Array, absent: float = 0) -> Array:
            rows = np.full((self.sensor.slots, *values.shape[1:]), absent, values.dtype)
            rows[slots] = values
            return rows

        ids = in_slots(np.array([self._slots.number(name) for name in names], np.int64), absent=-1)
        sizes, states, poses = (in_slots(values[seen]) for values in (cars.sizes, cars.states, cars.poses))
        off_road = ego_off_road(self.roadway.lanes, ego[S], ego[D], ego[HEADING], *self.ego_size[:2])
        return Snapshot(time, ego, pose, ids, sizes, ids >= 0, states, poses, False, off_road, False, self.ego_size)

    def _in_sight(self, ego: Floats, pose: Floats, cars: Cars) -> Array:
        """The indices of the cars that get a slot. The nearest point counts, as a work zone may be 300 m long."""
        centres = np.linalg.norm(cars.poses[:, :2] - pose[:2], axis=1)
        along_and_across = np.maximum(np.abs(cars.states[:, [S, D]] - ego[[S, D]]) - cars.sizes / 2, 0)
        distances = np.minimum(centres, np.linalg.norm(along_and_across, axis=1))  # on a bend, the road is longer
        in_range = distances <= (self.sensor.sensor_range or np.inf)
        edges = _sample(self.roadway.lanes, self.roadway.lanes.edges, cars.states[:, S])
        seen = np.flatnonzero(in_range & _takes_part(edges, cars.states))
        seen = seen[np.argsort(distances[seen], kind="stable")]
        lanes = (edges[seen] < cars.states[seen, D, None]).sum(axis=1) % edges.shape[1]  # from 1; 0 is off the road
        _, firsts = np.unique(lanes * np.sign(cars.states[seen, S] - ego[S]), return_index=True)
        firsts = np.sort(firsts[lanes[firsts] > 0])  # a jam in one lane must not hide the next car in another
        seen = np.concatenate([seen[firsts], np.delete(seen, firsts)])
        if (distances[seen[self.sensor.slots :]] < ego[SPEED] * HORIZON * DT).any():
            message = f"a car within {HORIZON * DT:g} s of the ego is not shown, as all {self.sensor.slots} slots are"
            warnings.warn(f"{message} taken by nearer ones; set slots higher", stacklevel=1)
        seen = np.sort(seen[: self.sensor.slots])
        return seen[np.argsort(centres[seen], kind="stable")]

    def _observe(self, truth: Snapshot) -> dict[str, Array]:
        errors = self.sensor.noise * self._random.normal(0.0, MEASUREMENT_NOISE, truth.states.shape)
        first = np.floor((truth.ego[S] - ROAD_BEHIND) / ROAD_SPACING)
        road_s, lanes = (first + np.arange(ROAD_SAMPLES)) * ROAD_SPACING, self.roadway.lanes
        view = View(
            ego=truth.ego.copy(),
            vehicles=truth.states + errors * truth.present[:, None],
            vehicle_sizes=truth.sizes.copy(),
            vehicle_present=truth.present.astype(np.int8),
            vehicle_ids=truth.ids.copy(),
            road_s=road_s,
            road_curvature=_sample(lanes, lanes.curvature[:, None], road_s)[:, 0].copy(),
            lane_edges=_sample(lanes, lanes.edges, road_s),
            speed_limits=lanes.speed_limits[_rows(lanes, road_s).astype(int)],
            goal=np.tile(ANY, (5, 1)),
            goal_active=np.zeros(1, np.int8),
            time=np.array([truth.time]),
        )
        return view._asdict()


def _require_on_road(lanes: Lanes, ego: Floats) -> None:
    """Catch a wrong frame or unit at the start. Later, an ego may well leave the road or spin."""
    if (beside := max(edge_at(lanes, 0, ego[S]) - ego[D], ego[D] - edge_at(lanes, -1, ego[S]))) > ROADSIDE:
        raise InputError(f"the ego starts {beside:.0f} m beside the road; are both in the same coordinates?")
    if abs(ego[HEADING]) > np.pi / 2:
        raise InputError("the ego starts against the road's direction; yaw is in radians, anticlockwise from x")


def _takes_part(edges: Floats, states: Floats) -> Array:
    """Whether each car is on the road or at its side, or crosses so that it gets there within the horizon."""
    crosses = np.abs(states[:, D_RATE]) > np.abs(states[:, S_RATE])
    way = states[:, D] + np.outer([0, HORIZON * DT], crosses * states[:, D_RATE])
    return (way.max(axis=0) >= edges[:, 0] - ROADSIDE) & (way.min(axis=0) <= edges[:, -1] + ROADSIDE)


def _rows(lanes: Lanes, s: Floats) -> Floats:
    return np.clip((s - lanes.start) / lanes.spacing, 0, len(lanes.curvature) - 1)


def _sample(lanes: Lanes, table: Floats, s: Floats) -> Floats:
    """Rows of one of the tables of ``lanes``, interpolated."""
    rows = _rows(lanes, s)
    before = rows.astype(int)
    return table[before] + (rows - before)[:, None] * (table[np.minimum(before + 1, len(table) - 1)] - table[before])
