"""The features of a town, which come from the observation alone and have the same size in any town.

First come the highway's features, of those who are on the ego's road. Then follow the route ahead, the leader, the
next two stop lines, and the most pressing conflicts: places where somebody's path meets the ego's lane.

Stored policies depend on every number here: a change needs a new `bsmpc_gym.agents.policies.archive.LABEL_VERSION`.
"""

import math

import numpy as np
from gymnasium import spaces

from bsmpc_gym.agents.base import Clock
from bsmpc_gym.agents.batch import batch_of_one
from bsmpc_gym.agents.features import BOUND, PLAIN_FEATURES, SIDES, SIZES, encode
from bsmpc_gym.compiler.compiled import jit, kernel
from bsmpc_gym.support.checks import InputError
from bsmpc_gym.world.conventions import EGO_LENGTH, EGO_WIDTH, S_RATE, SPEED, SV_HEADING, YAW, Array, D, Floats, S, X, Y
from bsmpc_gym.world.lanes import Lanes, centre_at, curvature_at, is_usable, lane_at, locate
from bsmpc_gym.world.observation import TOWN_SPACING, Observation, View, read_view
from bsmpc_gym.world.town.observation import (
    AMBER,
    CYCLIST,
    GIVE_WAY,
    LINE_AT,
    LINE_STATE,
    NO_LINE,
    PATH_SPACING,
    PERSON,
    RED,
    STOP,
    STOPPED,
    STOPPING_ZONE,
    TownView,
    read_town,
)

WITH_PRIORITY, WITHOUT_PRIORITY, ON_FOOT = range(3)
CONFLICTS = (WITH_PRIORITY,) * 3 + (WITHOUT_PRIORITY,) * 2 + (ON_FOOT,) * 2  # the kind of each that is described
LINES = 2
ROUTE_FEATURES, LEADER_FEATURES, LINE_FEATURES, CONFLICT_FEATURES = 12, 4, 7, 12
TOWN_FEATURES = (
    PLAIN_FEATURES + ROUTE_FEATURES + LEADER_FEATURES + LINES * LINE_FEATURES + len(CONFLICTS) * CONFLICT_FEATURES
)
ALL_SIZES = (*SIZES, TOWN_FEATURES)

SIGHT = 60.0  # m along the route: a comfortable stop from 50 km/h
MARGIN = 0.6  # m beside the ego within which somebody is in its way
COMFORT = 2.0  # m/s^2 along the road and across it, with which paces and times are reckoned
WALKING = 1.0  # m/s, at which whoever stands is reckoned to set off
ALONG = 0.5  # rad against the route, within which somebody in the ego's lane is a leader and no conflict


def town_feature_space() -> spaces.Box:
    return spaces.Box(-BOUND, BOUND, (TOWN_FEATURES,), np.float32)


class TownEncoder:
    """Gives the features of each observation in turn. It remembers where the ego last stood, for stop signs."""

    def __init__(self) -> None:
        self._clock, self._stood_at = Clock(), -math.inf

    def encode(self, obs: Observation) -> Array:
        view = read_view(obs)
        if (town := read_town(obs, view)) is None:
            raise InputError("the features of a town do not describe a highway; use HighwayOvertakeRL-v0")
        if not self._clock.advance(float(view.time[0])):
            self._stood_at = -math.inf
        if view.ego[SPEED] < STOPPED:
            self._stood_at = view.ego[S] + EGO_LENGTH / 2
        own = _encode(view, view.lanes, town, self._stood_at).clip(-BOUND, BOUND)
        return np.concatenate([encode(on_the_road(batch_of_one(obs)))[0], own], dtype=np.float32)


def on_the_road(view: View) -> View:
    """A town's batch of one, without those who are beside the ego's road."""
    s, d = view.vehicles[0, :, S], view.vehicles[0, :, D]
    right, left = (np.interp(s, view.road_s[0], view.lane_edges[0, :, side]) for side in (0, -1))
    return view._replace(vehicle_present=view.vehicle_present * ((right < d) & (d < left)))


@jit
def _encode(view: View, lanes: Lanes, town: TownView, stood_at: float) -> Floats:
    ego, out = view.ego, np.zeros(TOWN_FEATURES - PLAIN_FEATURES)
    lane = lane_at(lanes, ego[S], ego[D])
    _describe_route(lanes, ego, lane, town, out)
    _describe_leader(view, town, out[ROUTE_FEATURES:])
    first, count = ROUTE_FEATURES + LEADER_FEATURES, 0
    for at, state, _ in town.stop_lines:
        gap = at - ego[S] - EGO_LENGTH / 2
        if state != NO_LINE and 0 < gap < 2 * SIGHT and count < LINES:
            is_obeyed = state == STOP and stood_at > at - STOPPING_ZONE
            _describe_line(gap, GIVE_WAY if is_obeyed else state, ego[SPEED], out[first + count * LINE_FEATURES :])
            count += 1
    described, urgency = _find_conflicts(_way_ahead(lanes, ego, lane, town), view, town)
    for place, kind in enumerate(CONFLICTS):
        slot, start = np.argmax(urgency[kind]), first + LINES * LINE_FEATURES + place * CONFLICT_FEATURES
        if urgency[kind, slot] > 0:
            urgency[kind, slot] = 0.0
            for index, value in enumerate(described[kind, slot]):
                out[start + index] = value
    return out


@jit
def _describe_route(lanes: Lanes, ego: Floats, lane: int, town: TownView, out: Floats) -> None:
    """The speed against what turns and limits allow, the curvature ahead, and the lanes of the oncoming traffic."""
    s, speed, square = ego[S], ego[SPEED], math.inf
    here, room = locate(lanes, s)[0], 0.0
    for sample in range(here, min(here + int(SIGHT / TOWN_SPACING), len(lanes.curvature))):
        ahead = (sample - here) * TOWN_SPACING
        allowed = min(COMFORT / max(abs(lanes.curvature[sample]), 1e-6), lanes.speed_limits[sample].max() ** 2)
        square = min(square, allowed + 2 * COMFORT * max(ahead - speed, 0.0))
        room += TOWN_SPACING * (room == ahead and town.oncoming_lanes[sample].max() > 0)
    out[0], out[1], out[2], out[3] = speed / 5, 2 * math.exp(-speed), (math.sqrt(square) - speed) / 2, room / SIGHT
    for index, ahead in enumerate((0.0, 5.0, 10.0, 20.0)):
        out[4 + index] = 10 * curvature_at(lanes, s + ahead)
    for side in range(SIDES):
        out[8 + side] = is_usable(lanes, lane + side - 1, s) and town.oncoming_lanes[here, lane + side - 1] != 0
    for at, state, end in town.stop_lines:  # whether the ego is in a junction
        out[11] = max(out[11], 1.0 * (state != NO_LINE and at - EGO_LENGTH / 2 < s < end))


@kernel
def _describe_leader(view: View, town: TownView, out: Floats) -> None:
    """Whoever is straight ahead: their time gap, the braking that they need, their speed, and if they are no car."""
    ego, nearest = view.ego, SIGHT
    for slot, vehicle in enumerate(view.vehicles):
        length, width = view.vehicle_sizes[slot]
        gap, closing = vehicle[S] - ego[S] - (length + EGO_LENGTH) / 2, max(ego[SPEED] - vehicle[S_RATE], 0.0)
        is_in_line = abs(vehicle[D] - ego[D]) < (width + EGO_WIDTH) / 2 + MARGIN
        if view.vehicle_present[slot] and is_in_line and vehicle[S] > ego[S] and gap < nearest:
            nearest = gap
            out[0], out[1] = (ego[SPEED] + WALKING) / max(gap, 1.0), _braking(closing, gap)
            out[2], out[3] = vehicle[S_RATE] / 5, town.vehicle_kinds[slot] >= CYCLIST


@kernel
def _describe_line(gap: float, state: float, speed: float, out: Floats) -> None:
    out[0], out[1], out[2] = 1 - gap / (2 * SIGHT), 2 * math.exp(-gap / 8), _braking(speed, gap)
    for index, shown in enumerate((GIVE_WAY, STOP, AMBER, RED)):
        out[3 + index] = state == shown


@kernel
def _braking(speed: float, gap: float) -> float:
    """That which stops within the gap, as a share of what is comfortable."""
    return speed**2 / (2 * max(gap, 0.5)) / COMFORT


@jit
def _way_ahead(lanes: Lanes, ego: Floats, lane: int, town: TownView) -> Floats:
    """(samples, 3) x, y and yaw of the centre of the ego's lane on the map, from the ego's centre on."""
    here, d = locate(lanes, ego[S])[0], centre_at(lanes, lane, ego[S])
    way = town.road_line[here : here + int(SIGHT / TOWN_SPACING)].copy()
    for index, point in enumerate(way):
        s = ego[S] + index * TOWN_SPACING
        d = centre_at(lanes, lane_at(lanes, s, d), s)
        point[X], point[Y] = point[X] - d * math.sin(point[YAW]), point[Y] + d * math.cos(point[YAW])
    return way


@jit
def _find_conflicts(way: Floats, view: View, town: TownView) -> tuple[Floats, Floats]:
    """For each kind of conflict and each slot, the features of the soonest and how soon that is; 0 if there is none."""
    shape = (ON_FOOT + 1, len(view.vehicles))
    described, urgency = np.zeros((*shape, CONFLICT_FEATURES)), np.zeros(shape)
    for slot, path in np.ndindex(town.path_present.shape):
        if not (view.vehicle_present[slot] and town.path_present[slot, path]):
            continue
        (length, width), is_person = view.vehicle_sizes[slot], town.vehicle_kinds[slot] == PERSON
        reach = (width + EGO_WIDTH) / 2 + MARGIN
        point, sample, within = _meeting(way, town.paths[slot, path], reach)
        is_leader = point == 0 and abs(view.vehicles[slot, SV_HEADING]) < ALONG and not is_person
        if sample <= 0 or is_leader:  # a path that comes in behind the ego is a follower's
            continue
        kind = ON_FOOT if is_person else WITH_PRIORITY if town.right_of_way[slot, path] > 0 else WITHOUT_PRIORITY
        gap = max(sample * TOWN_SPACING - EGO_LENGTH / 2 - width / 2, 0.0)
        distance = max(point * PATH_SPACING - within - length / 2, 0.0)
        theirs = distance / max(town.vehicle_poses[slot, SPEED], WALKING)
        soon = 1 / (1 + theirs + _time_for(gap, view.ego[SPEED]))
        if soon > urgency[kind, slot]:
            urgency[kind, slot], out = soon, described[kind, slot]
            _describe_meeting(gap, view.ego[SPEED], distance, theirs, out)
            _describe_other(town, slot, path, distance, way[sample], out[7:])
    return described, urgency


@kernel
def _meeting(way: Floats, path: Floats, reach: float) -> tuple[int, int, float]:
    """A path's first point within reach of the way, the way's nearest sample, and how far within; -1 if none is."""
    for index, point in enumerate(path):
        nearest, least = -1, reach**2
        for sample in range(len(way)):
            square = (way[sample, X] - point[X]) ** 2 + (way[sample, Y] - point[Y]) ** 2
            if square < least:
                nearest, least = sample, square
        if nearest >= 0:
            return index, nearest, reach - math.sqrt(least)
    return -1, -1, 0.0


@kernel
def _time_for(distance: float, speed: float) -> float:
    """For the ego, if it speeds up with half of what is comfortable."""
    return (math.sqrt(speed**2 + COMFORT * distance) - speed) / (COMFORT / 2)


@kernel
def _describe_meeting(gap: float, speed: float, distance: float, time: float, out: Floats) -> None:
    """The ego's way to a conflict, the other's, and the ego's time to spare on leaving it and on arriving."""
    out[0], out[1], out[2] = 1 - gap / (2 * SIGHT), 2 * math.exp(-gap / 10), min(_braking(speed, gap), 3.0)
    out[3], out[4] = 2 * math.exp(-distance / 15), 2 * math.exp(-time / 4)
    out[5] = 2 * math.tanh((time - _time_for(gap + EGO_LENGTH + EGO_WIDTH, speed)) / 4) - 2
    out[6] = 2 * math.tanh((time - _time_for(gap, speed)) / 4) - 2


@jit
def _describe_other(town: TownView, slot: int, path: int, distance: float, place: Floats, out: Floats) -> None:
    """Their speed, whether a line stops them first, the path's share, and how they face the place and the route."""
    pose, line = town.vehicle_poses[slot], town.path_lines[slot, path]
    out[0], out[1] = pose[SPEED] / 5, line[LINE_STATE] >= STOP and line[LINE_AT] < distance
    out[2] = 1 / town.path_present[slot].sum()
    out[3] = math.cos(math.atan2(place[Y] - pose[Y], place[X] - pose[X]) - pose[YAW])
    out[4] = math.cos(pose[YAW] - place[YAW])
