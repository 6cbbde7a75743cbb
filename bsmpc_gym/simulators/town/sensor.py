"""From the ego, the road users and the lights on the map to an observation, and to the truth that is scored."""

import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from bsmpc_gym.compiler.compiled import jit, kernel
from bsmpc_gym.simulators.slots import Sensor, Slots
from bsmpc_gym.simulators.town.judge import Judge, touches
from bsmpc_gym.simulators.town.paths import Outlook, find_paths
from bsmpc_gym.world.conventions import (
    HEADING,
    N_MEASURED,
    S_RATE,
    SPEED,
    SV_HEADING,
    YAW,
    Array,
    D,
    EgoSize,
    Floats,
    S,
    X,
    Y,
)
from bsmpc_gym.world.goal import ANY
from bsmpc_gym.world.observation import DTYPES, MEASUREMENT_NOISE, TOWN_SAMPLES, View, shapes
from bsmpc_gym.world.recording import Snapshot, TownTruth
from bsmpc_gym.world.roadway import Roadway, to_map, to_road, wrap_angle
from bsmpc_gym.world.town.chart import state_of
from bsmpc_gym.world.town.course import Course
from bsmpc_gym.world.town.network import Network
from bsmpc_gym.world.town.observation import LINE_AT, LINE_EXIT, LINE_STATE, N_PATHS, PERSON, TownView, town_layout
from bsmpc_gym.world.town.projection import heading_at, into_frame, make_guide, nearest

BEHIND = 32  # m that the road's samples reach behind the ego
AROUND = 110.0  # m within which anybody is seen: 8 s at 50 km/h. On the route, the sensor's whole range counts
ON_ROUTE, ON_FOOT = 6.0, 16.0  # m from the route's line within which a vehicle is on it, and a person counts at all
NEARNESS = 4.0  # s of its speed by which somebody counts as nearer, when there are too few slots
LENGTH, WIDTH = 4, 5  # the columns of a body, after X, Y, YAW and SPEED


class Users(NamedTuple):
    """Everybody but the ego."""

    names: Sequence[Hashable]
    kinds: Array  # (n,) int64
    bodies: Floats  # (n, 6) x, y and yaw of the centre, speed, length and width


class TownSensor:
    """For one episode on one course."""

    def __init__(self, network: Network, course: Course, sensor: Sensor, size: EgoSize, seed: int | None) -> None:
        self.network, self.course, self.sensor, self.size = network, course, sensor, size
        self.random = np.random.default_rng(seed)
        self._slots, self._judge = Slots(sensor.slots), Judge()

    def sense(
        self, time: float, pose: Floats, near_s: float, users: Users, lights: Array
    ) -> tuple[dict[str, Array], Snapshot]:
        """``pose`` is the ego's x, y, yaw, speed, acceleration and steering. Its s is sought from ``near_s``."""
        course, n_slots, n_lanes = self.course, self.sensor.slots, self.course.oncoming.shape[1]
        view = View._make([np.zeros(own, DTYPES[key]) for key, own in shapes(n_slots, n_lanes, TOWN_SAMPLES).items()])
        town = TownView._make([np.zeros(shape, dtype) for _, shape, dtype in town_layout(n_slots, n_lanes)])
        reach = self.sensor.sensor_range or math.inf
        guide, ranks = _look_around(course, pose, near_s, users.kinds, users.bodies, lights, reach, view, town)
        seen = np.sort(ranks.argsort()[: min(n_slots, np.count_nonzero(ranks < math.inf))])
        names = [users.names[index] for index in seen.tolist()]
        slots, bodies = np.array(self._slots.assign(names), np.int64), np.zeros((n_slots, WIDTH + 1))
        view.vehicle_ids[:], view.time[0], view.goal[:] = -1, time, ANY
        view.vehicle_ids[slots], view.vehicle_present[slots] = [self._slots.number(name) for name in names], 1
        bodies[slots], town.vehicle_kinds[slots] = users.bodies[seen], users.kinds[seen]
        errors = self.sensor.noise * self.random.standard_normal((n_slots, N_MEASURED))
        outlook = Outlook(self.network.chart, course.bearings, lights, view.ego[S] - self.size.length / 2)
        states = _measure(outlook, guide, bodies, errors, view, town)
        off_road, lines_run, arrived = self._judge.watch(self.network, course, view.ego, pose, self.size, town)
        kinds, speeds, lanes = town.vehicle_kinds.copy(), bodies[:, SPEED], course.roadway.lanes
        truth = TownTruth(self.network, course, lights.copy(), kinds, speeds, lines_run, arrived)
        slotted = view.vehicle_ids.copy(), bodies[:, LENGTH:], view.vehicle_present != 0, states, bodies[:, :SPEED]
        flags = touches(pose, self.size, users.bodies), off_road, False
        snapshot = Snapshot(
            time, view.ego.copy(), pose[:SPEED].copy(), *slotted, *flags, self.size, (), (), lanes, truth
        )
        return view._asdict() | town._asdict(), snapshot


@jit
def _look_around(
    course: Course,
    pose: Floats,
    near_s: float,
    kinds: Array,
    bodies: Floats,
    lights: Array,
    reach: float,
    view: View,
    town: TownView,
) -> tuple[Floats, Floats]:
    """Write the ego and its road. Returns the road's guide, and a rank for each user: infinite if it is not seen."""
    ego = view.ego
    ego[S], ego[D], road_yaw = to_road(course.roadway, pose[X], pose[Y], near_s)
    ego[HEADING] = wrap_angle(pose[YAW] - road_yaw)
    for i in range(SPEED, len(ego)):
        ego[i] = pose[i]
    _sample_road(course.roadway, course.oncoming, view, town)
    count = 0
    for line in course.lines:
        if line.exit > ego[S] - BEHIND / 4 and line.s < view.road_s[-1] and count < len(town.stop_lines):
            town.stop_lines[count, LINE_AT], town.stop_lines[count, LINE_EXIT] = line.s, line.exit
            town.stop_lines[count, LINE_STATE] = state_of(line.signal, line.stop, line.gives_way, lights)
            count += 1
    guide, ranks = make_guide(town.road_line, view.road_curvature, view.road_s), np.empty(len(bodies))
    for index, (x, y, _, speed, length, _) in enumerate(bodies):
        distance, ranks[index] = math.hypot(x - pose[X], y - pose[Y]) - length / 2, math.inf
        if distance < reach:
            s, d, _ = into_frame(guide, nearest(guide, x, y), x, y)
            is_ahead = abs(d) < ON_ROUTE + length / 2 and ego[S] < s < view.road_s[-1]
            if (distance < AROUND or is_ahead) and (kinds[index] != PERSON or abs(d) < ON_FOOT):
                ranks[index] = distance + 3 * max(abs(d) - NEARNESS * abs(speed), 0.0) - NEARNESS * abs(speed)
    return guide, ranks


@kernel
def _sample_road(roadway: Roadway, oncoming: Array, view: View, town: TownView) -> None:
    lanes = roadway.lanes
    for i in range(TOWN_SAMPLES):
        view.road_s[i] = s = math.floor(view.ego[S]) - BEHIND + i
        row = min(max(s, 0), len(lanes.curvature) - 1)
        x, y, yaw = roadway.line[row]
        town.road_line[i, X], town.road_line[i, Y], town.road_line[i, YAW] = x, y, yaw
        if row != s:
            town.road_line[i, X], town.road_line[i, Y], _ = to_map(roadway, float(s), 0.0)
        view.road_curvature[i], view.lane_edges[i, -1] = lanes.curvature[row], lanes.edges[row, -1]
        for lane in range(oncoming.shape[1]):
            view.lane_edges[i, lane], view.speed_limits[i, lane] = lanes.edges[row, lane], lanes.speed_limits[row, lane]
            town.oncoming_lanes[i, lane] = oncoming[row, lane]


@jit
def _measure(outlook: Outlook, guide: Floats, bodies: Floats, errors: Floats, view: View, town: TownView) -> Floats:
    """Write each slot, with the highway's noise along and across the road user. Returns the true states."""
    states, places = np.zeros((len(bodies), N_MEASURED)), np.empty((N_PATHS + 1, 3))
    for slot, body in enumerate(bodies):
        if view.vehicle_present[slot]:
            pose, error, cos, sin = town.vehicle_poses[slot], errors[slot], math.cos(body[YAW]), math.sin(body[YAW])
            ahead, left = MEASUREMENT_NOISE[S] * error[S], MEASUREMENT_NOISE[D] * error[D]
            pose[X], pose[Y] = body[X] + ahead * cos - left * sin, body[Y] + ahead * sin + left * cos
            pose[YAW] = wrap_angle(body[YAW] + MEASUREMENT_NOISE[SV_HEADING] * error[SV_HEADING])
            pose[SPEED] = body[SPEED] + MEASUREMENT_NOISE[S_RATE] * error[S_RATE]
            view.vehicle_sizes[slot, 0], view.vehicle_sizes[slot, 1] = body[LENGTH], body[WIDTH]
            state_in_frame(guide, body, states[slot])
            state_in_frame(guide, pose, view.vehicles[slot])
            find_paths(outlook, slot, body[LENGTH], places, town)
    return states


@kernel
def state_in_frame(guide: Floats, pose: Floats, state: Floats) -> None:
    """From x, y, yaw and speed to s, d, their rates and the heading."""
    near = nearest(guide, pose[X], pose[Y])
    s, d, stretch = into_frame(guide, near, pose[X], pose[Y])
    heading = wrap_angle(heading_at(guide, near, s, pose[YAW]))
    for column, value in enumerate((s, d, stretch * pose[SPEED] * math.cos(heading), pose[SPEED] * math.sin(heading))):
        state[column] = value
    state[SV_HEADING] = heading
