"""What the road and its rules ask of the ego at one moment: where to slow, to stop and to wait for whom."""

import math
from typing import NamedTuple

import numpy as np

from bsmpc_gym.compiler.compiled import jit, kernel
from bsmpc_gym.planning.beliefs.modes import LIKELIEST, Merged
from bsmpc_gym.planning.beliefs.scene import CRAWL, WIDTH, Scene
from bsmpc_gym.planning.settings import Settings
from bsmpc_gym.planning.town.crossers import (
    ALIGNED,
    LOW,
    ego_offsets,
    find_band,
    goes_along,
    let_go,
    occupy,
    widen,
)
from bsmpc_gym.planning.town.passing import lanes_to_pass, may_pass
from bsmpc_gym.prediction.base import MAX_HORIZON, Prediction
from bsmpc_gym.world.conventions import ACCELERATION, DT, EGO_LENGTH, S_RATE, SPEED, YAW, Array, D, Floats, S
from bsmpc_gym.world.lanes import edge_at, lane_at, locate
from bsmpc_gym.world.observation import View
from bsmpc_gym.world.town.observation import (
    AMBER,
    CYCLIST,
    LINE_AT,
    LINE_EXIT,
    LINE_STATE,
    N_PATHS,
    NO_LINE,
    PERSON,
    RED,
    STOP,
    STOPPED,
    STOPPING_ZONE,
    TownView,
)
from bsmpc_gym.world.town.projection import make_guide

SPACE = (0.0, 0.0, 0.5, 0.25, 0.0)  # m more that the ego leaves at somebody's side, by kind
STEERING_SHARE = 0.75  # of the steering rate that a turn may take, which leaves the rest for corrections
WINDING = 4  # samples over which a change of curvature counts: about the car's length
ROOM = 1.5  # m that the ego means to keep from a crosser, so that the noise of a band stays out of its margin
QUEUE_LENGTH = 40.0  # m before a line, within which whoever stands is waiting and is no obstacle


class Rules(NamedTuple):
    """Places are the s of the ego's centre, and infinite where there is none."""

    paces: Floats  # (samples,) m/s from which it takes the turns ahead in comfort
    brisk_paces: Floats  # and with all of its grip
    shut: float  # a line that it must not pass
    hold: float  # the nearest of the modes' `Mode.hold`
    bands: Floats  # (slots, modes, 81, 2) where each crosser blocks the ego at each step
    oncoming: Array  # (lanes,) whether each lane is, beside the ego, the oncoming traffic's
    may_pass: bool  # on that lane
    stood_at: float  # the s of its front where it last stood


def with_space(view: View, town: TownView) -> View:
    """With the sizes of the road users as the planner takes them: it gives cyclists and people more room.

    A cyclist who comes past the ego, as at a red light, chooses their own.
    """
    sizes, others = view.vehicle_sizes.copy(), view.vehicles
    comes_past = (others[:, S] < view.ego[S] + EGO_LENGTH / 2) & (others[:, S_RATE] > view.ego[SPEED] - CRAWL)
    sizes[:, WIDTH] += (
        2 * np.take(SPACE, town.vehicle_kinds, mode="clip") * ~(comes_past & (town.vehicle_kinds == CYCLIST))
    )
    return view._replace(vehicle_sizes=sizes)


@jit
def read_rules(
    scene: Scene,
    merged: Merged,
    given: Prediction,
    bodies: Floats,
    view: View,
    town: TownView,
    stood_at: float,
    aimed_lane: int,
    settings: Settings,
) -> Rules:
    """It completes a new scene, whose crossers get their bands as their footprints."""
    ego, guide = scene.ego, make_guide(town.road_line, view.road_curvature, view.road_s)
    home, other = lanes_to_pass(scene, town)
    offsets, bands = ego_offsets(scene, guide, home), np.empty((*scene.modes.shape, MAX_HORIZON + 1, 2))
    exact, travel, oncoming = (
        np.empty(bands.shape[2:]),
        np.empty(MAX_HORIZON + 1),
        np.zeros(town.oncoming_lanes.shape[1], np.bool_),
    )
    for s in (ego[S], ego[S] + settings.speed_lag * ego[SPEED]):
        for lane, flag in enumerate(town.oncoming_lanes[locate(scene.lanes, s)[0]]):
            oncoming[lane] |= flag != 0
    _mark_modes(scene, merged.places, town)
    passes = other >= 0 and may_pass(scene, given, bodies, town, (home, other), aimed_lane, settings)
    for slot, body in enumerate(bodies):
        for index, mode in enumerate(scene.modes[slot]):
            if mode.probability == 0:
                continue
            path, source = scene.paths[slot, index], _source(merged.places[slot], index)
            is_along = goes_along(scene, path, body) and town.vehicle_kinds[slot] != PERSON
            is_leader = abs(path[0].d - ego[D]) < path[0].half_width and path[0].s - ego[S] < QUEUE_LENGTH / 2
            if is_along and (is_leader or not mode.has_priority):
                let_go(scene, mode, path)
                continue
            blocks = find_band(guide, offsets, given.means[slot, source], body, settings, exact, travel)
            is_head_on = scene.lane == other and not passes and lane_at(scene.lanes, path[0].s, path[0].d) == other
            if is_head_on or _stays_in_the_way(exact, settings):
                continue
            widen(exact, travel, given.covariances[slot, source], mode.radius, settings, bands[slot, index])
            is_behind = mode.follower and _entry(bands[slot, index]) < ego[S]
            occupy(bands[slot, index], guide, offsets, settings, mode, path)
            mode.probability *= not is_behind
            if blocks and (mode.has_priority or index == LIKELIEST or mode.probability > settings.risk):
                facing = town.vehicle_poses[slot, YAW] if town.vehicle_kinds[slot] != PERSON else math.nan
                mode.hold = _hold(bands[slot, index], facing, scene, town, settings)
    stood_at = ego[S] + settings.length / 2 if ego[SPEED] < STOPPED / 2 else stood_at
    shut, hold = (
        _shut_line(scene, given, merged.places, town, stood_at, settings),
        _nearest_hold(scene, bands, settings),
    )
    return Rules(
        _paces(scene, 0.5, settings), _paces(scene, 1.0, settings), shut, hold, bands, oncoming, passes, stood_at
    )


@kernel
def _source(places: Array, index: int) -> int:
    """One of the given modes that were merged into this one. To make room is the last."""
    for source, place in enumerate(places):
        if place == index:
            return source
    return len(places) - 1


@kernel
def _mark_modes(scene: Scene, places: Array, town: TownView) -> None:
    """Who has the right of way, who waits, and who follows: anybody behind in the ego's lane, such as a cyclist.

    A predictor whose modes are not by path gets the right of way for all of them.
    """
    by_path = places.shape[1] // 2 == N_PATHS
    for slot in range(len(places)):
        for source, place in enumerate(places[slot]):
            for path, rule in enumerate(town.right_of_way[slot]):
                if place >= 0 and rule > 0 and (path == source // 2 or not by_path):
                    scene.modes[slot, place].has_priority = True
        now, s = scene.paths[slot, LIKELIEST, 0], scene.paths[slot, LIKELIEST, -1].s
        is_in_lane = edge_at(scene.lanes, scene.lane, now.s) < now.d < edge_at(scene.lanes, scene.lane + 1, now.s)
        for mode in scene.modes[slot]:
            mode.follower |= mode.probability > 0 and is_in_lane and now.s + now.half_length < scene.ego[S]
        for at, state, end in town.stop_lines:
            scene.modes[slot, LIKELIEST].queues |= (
                state != NO_LINE and at - QUEUE_LENGTH < s < end and town.vehicle_kinds[slot] < PERSON
            )


@kernel
def _stays_in_the_way(exact: Floats, settings: Settings) -> bool:
    """Such as a car that stands across the lane, a person who walks along it, or a car that comes head on."""
    furthest = -math.inf
    for low, _ in exact[: settings.horizon + 1]:
        furthest = max(furthest, low)
    return furthest < exact[0, LOW] + 2 * CRAWL * settings.horizon * DT


@kernel
def _entry(band: Floats) -> float:
    entry = math.inf
    for low, _ in band:
        entry = min(entry, low)
    return entry


@kernel
def _hold(band: Floats, facing: float, scene: Scene, town: TownView, settings: Settings) -> float:
    """Where to wait for a crosser: at the line of their junction, or just short of them if they are oncoming.

    An ego that is too late for the line waits as near to it as it can.
    """
    entry, ego = _entry(band), scene.ego
    hold = entry - ROOM
    for at, state, end in town.stop_lines:
        is_oncoming = math.cos(facing - town.road_line[locate(scene.lanes, at)[0], YAW]) < -ALIGNED / 2
        if state != NO_LINE and at - settings.length / 2 < hold < end + settings.length / 2 and not is_oncoming:
            hold = at - settings.length / 2
    soonest = ego[S] + stopping_distance(ego, waiting_braking(settings), settings) + settings.side_clearance
    return min(max(hold, soonest), entry - ROOM / 3)


@kernel
def waiting_braking(settings: Settings) -> float:
    """m/s^2 with which the ego must be able to stop for a crosser: more than it plans with, and yet in comfort."""
    return (settings.comfortable_braking + settings.firm_braking) / 2


@kernel
def _nearest_hold(scene: Scene, bands: Floats, settings: Settings) -> float:
    """Nobody is waited for in the way of somebody else."""
    nearest, modes = math.inf, scene.modes.reshape(-1)
    for index, mode in enumerate(modes):
        if scene.ego[S] - settings.clearance < mode.hold < math.inf:
            beyond, nearest = -math.inf, min(nearest, mode.hold)
            band = bands[index // scene.modes.shape[1], index % scene.modes.shape[1]]
            entry = _entry(band)
            for low, high in band:
                beyond = high if low == entry else beyond
            for other in modes:
                other.hold = mode.hold if mode.hold < other.hold < beyond + settings.length else other.hold
    return nearest


@kernel
def stopping_distance(ego: Floats, braking: float, settings: Settings) -> float:
    """With this braking, which takes a while to build up."""
    jerk = settings.comfortable_jerk if braking < settings.max_braking else settings.max_jerk
    rising = max(braking + ego[ACCELERATION], 0.0) / jerk
    speed = ego[SPEED] + rising * max(ego[ACCELERATION], 0.0) / 2
    return speed * (rising / 2 + speed / (2 * braking))


@kernel
def can_stop(ego: Floats, distance: float, braking: float, settings: Settings) -> bool:
    return stopping_distance(ego, braking, settings) < distance + settings.side_clearance


@kernel
def _shut_line(
    scene: Scene, given: Prediction, places: Array, town: TownView, stood_at: float, settings: Settings
) -> float:
    """The first line with a red light, an amber one in time, a stop sign yet to obey, or no room beyond it."""
    ego, front = scene.ego, scene.ego[S] + settings.length / 2
    for line in town.stop_lines:
        at, state = line[LINE_AT], line[LINE_STATE]
        if state == NO_LINE or at < front:
            continue
        in_time = can_stop(ego, at - front, settings.firm_braking, settings)
        is_due = state == STOP and stood_at < at - STOPPING_ZONE / 2
        if (
            state == RED
            or is_due
            or (in_time and (state == AMBER or _is_backed_up(scene, given, places, line, settings)))
        ):
            return at - settings.length / 2
    return math.inf


@kernel
def _is_backed_up(scene: Scene, given: Prediction, places: Array, line: Floats, settings: Settings) -> bool:
    """Whether a leader is expected to come to rest where it leaves the ego no room beyond the junction."""
    for slot in range(len(places)):
        mode, now, last = (
            scene.modes[slot, LIKELIEST],
            scene.paths[slot, LIKELIEST, 0],
            scene.paths[slot, LIKELIEST, -1],
        )
        is_leader = mode.probability > 0 and not mode.crosses and now.s > scene.ego[S]
        if is_leader and abs(last.d - scene.ego[D]) < last.half_width:
            ends = given.means[slot, _source(places[slot], LIKELIEST), -1]
            room = ends[S] - last.half_length - settings.standing_gap - settings.length / 2
            if (
                last.s > line[LINE_AT]
                and last.speed < 2 * CRAWL
                and room < line[LINE_EXIT]
                and abs(ends[D] - last.d) < last.half_width
            ):
                return True
    return False


@jit
def _paces(scene: Scene, grip: float, settings: Settings) -> Floats:
    """The speeds that take this share of the lateral grip and a part of the steering rate, with the braking for it."""
    curvature, spacing = scene.lanes.curvature, scene.lanes.spacing
    paces, square = np.empty(len(curvature)), math.inf
    braking = 0.8 * min(2 * grip * settings.comfortable_braking, settings.max_braking)  # the rest is for its lag
    for i in range(len(curvature) - 1, -1, -1):
        winding = settings.wheelbase * abs(curvature[i] - curvature[max(i - WINDING, 0)]) / (WINDING * spacing)
        by_steering = (STEERING_SHARE * settings.max_steering_rate / max(winding, 1e-9)) ** 2
        by_grip = grip * settings.max_lateral_acceleration / max(abs(curvature[i]), 1e-9)
        square = min(square + 2 * spacing * braking, by_grip, by_steering)
        paces[i] = max(math.sqrt(square), CRAWL)
    return paces
