"""What an observation holds in a town, beside the keys of the highway."""

from functools import lru_cache
from typing import Literal, NamedTuple, get_args

import numpy as np

from bsmpc_gym.world.conventions import Array, Floats
from bsmpc_gym.world.observation import TOWN_SAMPLES, Layout, Observation, View, read_arrays, require_finite

Kind = Literal["car", "truck", "cyclist", "person", "obstacle"]
KINDS = get_args(Kind)
CAR, TRUCK, CYCLIST, PERSON, OBSTACLE = range(len(KINDS))
STATES = ("off", "green", "give way", "stop", "amber", "red")  # of a line, or of a light
NO_LINE, GREEN, GIVE_WAY, STOP, AMBER, RED = range(len(STATES))
N_PATHS, PATH_POINTS, PATH_SPACING = 3, 56, 2.0  # the last in metres: 8 s at 50 km/h
PATH_LIMIT = 2  # the column of a path's point, after X and Y
N_LINES, TOWN_SLOTS = 4, 24
STOPPED, STOPPING_ZONE = 0.2, 5.0  # m/s and m: a stop sign is obeyed by being so slow, so near before its line
LINE_AT, LINE_STATE, LINE_EXIT = range(3)  # the columns of a line


class TownView(NamedTuple):
    """All of it comes from the map and the sensors: which of its paths somebody takes is not told."""

    road_line: Floats  # (samples, 3) x, y and yaw of the reference line at ``road_s``
    oncoming_lanes: Array  # (samples, lanes) int8: the lane is the oncoming traffic's, and may be used to pass
    stop_lines: Floats  # (4, 3) the next on the route: s, state, and the s at which its junction ends
    vehicle_poses: Floats  # (slots, 4) x, y, yaw and speed on the map, measured with noise
    vehicle_kinds: Array  # (slots,) int64, an index into `KINDS`
    paths: Floats  # (slots, 3, 56, 3) x, y and the speed limit along each way that somebody can go
    path_present: Array  # (slots, 3) int8
    path_lines: Floats  # (slots, 3, 2) the metres along a path to its next line, and that line's state
    right_of_way: Array  # (slots, 3) int64: 1 if the ego must give way to this path, -1 for the reverse, or else 0


@lru_cache
def town_layout(n_slots: int, n_lanes: int, n_samples: int = TOWN_SAMPLES) -> Layout:
    shapes = [(n_samples, 3), (n_samples, n_lanes), (N_LINES, 3), (n_slots, 4), (n_slots,)]
    shapes += [(n_slots, N_PATHS, *each) for each in ((PATH_POINTS, 3), (), (2,), ())]
    dtypes = (float, np.int8, float, float, np.int64, float, np.int8, float, np.int64)
    return list(zip(TownView._fields, shapes, map(np.dtype, dtypes), strict=True))


def read_town(obs: Observation, view: View) -> TownView | None:
    """Check and unpack the town's keys of one env's observation. None if it is of a highway."""
    if len(view.road_s) != TOWN_SAMPLES:
        return None
    town = TownView._make(read_arrays(obs, town_layout(len(view.vehicles), view.speed_limits.shape[1])))
    if not np.isfinite(town.paths.sum() + town.vehicle_poses.sum() + town.road_line.sum() + town.stop_lines.sum()):
        require_finite(town._fields, town)
    return town
