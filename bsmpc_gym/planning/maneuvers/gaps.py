"""The gap that the ego lines up with in the lane that it wants, and the car that it asks if that gap is too short."""

import math
from typing import NamedTuple

from bsmpc_gym.compiler.compiled import kernel
from bsmpc_gym.planning.beliefs.margins import LAYER_FACTOR, TOLERANCE, gap_across, gap_along, room
from bsmpc_gym.planning.beliefs.modes import ABSENT, LIKELIEST
from bsmpc_gym.planning.beliefs.scene import CRAWL, Scene
from bsmpc_gym.planning.maneuvers.aim import LANE_CHANGE_TIME, OWN_SIDE, Aim
from bsmpc_gym.planning.maneuvers.goals import lateness
from bsmpc_gym.planning.maneuvers.lanes import Lane, is_in_lane
from bsmpc_gym.planning.maneuvers.places import NO_PLACE, Place, approach, moving_place
from bsmpc_gym.planning.settings import Settings
from bsmpc_gym.world.conventions import DT, SPEED, Array, S
from bsmpc_gym.world.lanes import edge_at


class Request(NamedTuple):
    """The gap that the ego seeks."""

    lane: int  # `ABSENT` if it seeks none
    follower: int  # the slot of the SV behind it
    asked: int  # the same, if the ego asks that SV for room
    place: Place  # beside the gap
    d: float  # m that the ego prefers in its own lane meanwhile


class Opening(NamedTuple):
    """The space ahead of an SV or, for `ABSENT`, behind them all."""

    follower: int
    is_open: bool  # long enough as it is
    place: Place
    delay: float  # s until the ego can expect to go in


@kernel
def courtesy_gap(speed: float, settings: Settings) -> float:
    """Metres that the ego leaves to a car of this speed that it moves in front of."""
    return settings.clearance + settings.merge_headway * speed


@kernel
def seek_gap(scene: Scene, aim: Aim, lanes: Array, leaders: Array, settings: Settings) -> Request:
    """The gap with the least delay. For a short one the ego leans on the line, which asks for room."""
    own, best = lanes[OWN_SIDE], Opening(ABSENT, True, NO_PLACE, math.inf)
    if aim.wanted_lane == ABSENT or aim.wanted_lane not in (lanes[0].index, lanes[-1].index):
        return Request(ABSENT, ABSENT, ABSENT, NO_PLACE, own.d)
    for follower in range(ABSENT, len(scene.modes)):
        if follower == ABSENT or is_in_lane(scene, follower, aim.wanted_lane, settings):
            opening = _ahead_of(follower, scene, aim, own, leaders, settings)
            best = opening if opening.delay < best.delay else best
    asked = best.follower if not best.is_open or (best.place.s < math.inf and best.follower == aim.asked) else ABSENT
    d = own.d if asked == ABSENT else _line_to_lean_on(scene, own, aim.wanted_lane, settings)
    return Request(aim.wanted_lane, best.follower, asked, best.place, d)


@kernel
def _ahead_of(follower: int, scene: Scene, aim: Aim, own: Lane, leaders: Array, settings: Settings) -> Opening:
    """The gap ahead of an SV, or for `ABSENT` the road behind them all.

    In a short gap the ego stays as far ahead of the follower as that needs to answer, and falls back with it.
    A second by which the gap would be late for a goal counts ten times.
    """
    ego, leader = scene.ego, _next_ahead(follower, scene, aim.wanted_lane, settings)
    low, high, short, over, spare = -math.inf, math.inf, -math.inf, -math.inf, 0.0
    place, speed, gaining = NO_PLACE, ego[SPEED], 0.0
    if leader != ABSENT:
        now = scene.paths[leader, LIKELIEST, 0]
        entering = max(settings.standing_gap + settings.merge_headway * now.speed, leaders[leader].least_gap)
        high, speed = now.s - now.half_length - entering, now.speed
        over, place = _level_at(ego[S], ego[SPEED] - speed, settings) - high, moving_place(ego, high, speed, settings)
    if follower != ABSENT:
        now, last = scene.paths[follower, LIKELIEST, 0], scene.paths[follower, LIKELIEST, -1]
        margin = gap_along(last, scene.modes[follower, LIKELIEST].radius, math.inf, settings)
        low = now.s + now.half_length + courtesy_gap(now.speed, settings)
        short = low - _level_at(ego[S], ego[SPEED] - now.speed, settings)
        spare = margin.uncertainty + max(now.speed - speed, 0.0) * settings.horizon * DT
        ahead_of_it = moving_place(ego, low, now.speed, settings)
        if low + spare > high and _target(ahead_of_it, scene, settings) > _target(place, scene, settings):
            place = ahead_of_it
        gaining = own.speed - now.speed

    is_open = low + spare <= high
    distance = min(max(short + spare, 0.0), -over) if is_open else max(short, -over)
    fastest = max(gaining if distance > 0 else speed, CRAWL)  # m/s at which the ego can move along them
    delay = max(2 * math.sqrt(abs(distance) / settings.comfortable_braking), abs(distance) / fastest)
    if delay > settings.outlook and is_open:
        delay = math.inf
    elif not is_open:
        delay += LANE_CHANGE_TIME / scene.beliefs[follower] if scene.beliefs[follower] > 0 else math.inf
    delay += LAYER_FACTOR * lateness(scene, ego[S] + distance, leaders[leader].limit if leader == ABSENT else speed)
    return Opening(follower, is_open, place, delay - LANE_CHANGE_TIME / 2 * (follower == aim.follower))


@kernel
def _target(place: Place, scene: Scene, settings: Settings) -> float:
    return approach(place, 0.0, scene.ego[S], scene.ego[SPEED], settings)


@kernel
def _next_ahead(slot: int, scene: Scene, lane: int, settings: Settings) -> int:
    behind = -math.inf if slot == ABSENT else scene.paths[slot, LIKELIEST, 0].s
    nearest, least = ABSENT, math.inf
    for other in range(len(scene.modes)):
        s = scene.paths[other, LIKELIEST, 0].s
        if behind < s < least and is_in_lane(scene, other, lane, settings):
            nearest, least = other, s
    return nearest


@kernel
def _level_at(s: float, faster: float, settings: Settings) -> float:
    """Where along a queue the ego is once it has taken up the queue's speed in comfort."""
    return s + faster * (settings.acceleration_lag + abs(faster) / (2 * settings.comfortable_braking))


@kernel
def _line_to_lean_on(scene: Scene, own: Lane, wanted: int, settings: Settings) -> float:
    """The d at which the ego's side is on the line, or as near as the margins of the cars that it will meet allow."""
    ego, towards = scene.ego, 1 if wanted > own.index else -1
    lean = towards * edge_at(scene.lanes, own.index + (towards > 0), own.s) - settings.width / 2
    for slot in range(len(scene.modes)):
        now, last = scene.paths[slot, LIKELIEST, 0], scene.paths[slot, LIKELIEST, -1]
        ahead = now.s - ego[S], last.s - ego[S] - ego[SPEED] * settings.horizon * DT
        reach = now.half_length + settings.pull_out_gap / 2
        if is_in_lane(scene, slot, wanted, settings) and min(ahead) < reach and max(ahead) > -reach:
            for at in (now, last):
                beside = gap_across(at, scene.modes[slot, LIKELIEST].radius, own.d, 0.0, settings)
                lean = min(lean, towards * own.d + room(beside) - 2 * TOLERANCE)
    return towards * max(lean, towards * own.d)
