"""What lies ahead in each lane, beyond the horizon: limits, bends, slower traffic and the lane's end."""

import math

import numpy as np

from bsmpc_gym.compiler.compiled import jit, kernel
from bsmpc_gym.compiler.records import record_dtype
from bsmpc_gym.planning.beliefs.modes import LIKELIEST
from bsmpc_gym.planning.beliefs.scene import CRAWL, Occupancy, Scene
from bsmpc_gym.planning.maneuvers.aim import N_SIDES, OWN_SIDE
from bsmpc_gym.planning.maneuvers.following import follow
from bsmpc_gym.planning.maneuvers.limits import corridor
from bsmpc_gym.planning.settings import Settings
from bsmpc_gym.planning.town.rules import Rules
from bsmpc_gym.world.conventions import ACCELERATION, DT, QUEUE_SPEED, SPEED, Array, S
from bsmpc_gym.world.lanes import (
    NO_END,
    centre_at,
    curvature_at,
    is_usable,
    lane_end,
    next_lane,
    speed_limit_at,
    width_at,
)

ONCOMING_WORTH = 0.75  # of a free lane: better than following a cyclist, and worse than any lane of one's own
IN_A_QUEUE, LEANING = 1 / 3, 2 / 3  # of `pull_out_gap`: to get out at full lock, and what is left after leaning out


class Lane:
    """The lane on one side of the ego."""

    index: int  # -1 if the ego cannot go there
    s: float  # m, where its width is taken
    d: float  # m that the ego prefers in it: its centre, or a goal, or the line to lean on
    end: float  # m, the s at which the ego's centre has to stop
    blocked_at: float  # m from the ego to that end or to an obstacle
    speed: float  # m/s that the ego would have in it, on average over the outlook
    loss: float  # m/s that it would lose in it, or by way of it
    leader: int  # the one of the leaders that allows the least speed


LANE = record_dtype(Lane)


@kernel
def free_speed(scene: Scene, rules: Rules | None, at_least: float, settings: Settings) -> float:
    """The desired speed or the limit, lowered in time for lower limits and for half the lateral grip in bends.

    A town's turns are too short for one target speed, so its ``rules`` have a pace for each metre.
    """
    ego, lanes, desired = scene.ego, scene.lanes, settings.desired_speed
    lane, speed = scene.lane, math.inf
    for sample in range(len(lanes.curvature)):
        distance = sample * lanes.spacing
        s = ego[S] + distance
        if sample == 0 or is_usable(lanes, lane, s):
            limit = max(desired if desired is not None and desired >= 0 else speed_limit_at(lanes, lane, s), at_least)
            in_bend = settings.max_lateral_acceleration / 2 / max(abs(curvature_at(lanes, s)), 1e-9)
            in_bend = in_bend if rules is None else math.inf
            slowing = 2 * settings.comfortable_braking * max(distance - 2 * settings.speed_lag * ego[SPEED], 0.0)
            speed = min(speed, math.sqrt(min(limit**2, in_bend) + slowing))
    return speed


@jit
def survey_lanes(
    scene: Scene, rules: Rules | None, leaders: Array, wanted: float, goal_d: float, settings: Settings
) -> Array:
    """The lane on each side. Those beyond count too, since the next lane may lead to a better one."""
    lanes, ahead = np.zeros(N_SIDES + 2, LANE), scene.ego[S] + settings.speed_lag * scene.ego[SPEED]
    for place, lane in enumerate(lanes):
        lane.index, away = scene.lane, place - 1 - OWN_SIDE
        for _ in range(abs(away)):
            lane.index = next_lane(scene.lanes, lane.index, away // abs(away), ahead) if lane.index >= 0 else -1
        lane.end = NO_END
        if rules is not None and away != 0 and rules.oncoming[lane.index] and not rules.may_pass:
            lane.index = -1
        if lane.index >= 0:
            _locate(scene, ahead, goal_d, settings, lane)
            _judge(scene, leaders, wanted, settings, lane)
            if rules is not None and rules.oncoming[lane.index]:
                lane.speed = min(lane.speed, wanted * ONCOMING_WORTH)
    for place in range(1, N_SIDES + 1):  # a blocked lane is as good as the next only while there is twice the outlook
        lane, other = lanes[place], max(lanes[place - 1].speed, lanes[place + 1].speed)
        lane.loss = wanted - min(lane.speed, max(lane.blocked_at / settings.outlook - other, 0.0))
        beyond = lanes[2 * place - 1 - OWN_SIDE]
        if beyond.index >= 0 and beyond.index != lane.index:
            lane.loss = min(lane.loss, (lane.loss + wanted - beyond.speed) / 2)
    return lanes[1:-1]


@kernel
def find_leaders(scene: Scene, lanes: Array, leaders: Array, wants_out: bool, leans: bool, settings: Settings) -> None:
    """The speed that each leader allows, and each lane's strictest.

    The ego leaves room to steer round an obstacle, and round whatever stops while it ``wants_out`` of its lane.
    """
    ego, n_slots, can_pass = scene.ego, len(scene.modes), scene.lanes.speed_limits.shape[1] > 1
    for index, leader in enumerate(leaders):
        standing = 1.0
        if index >= n_slots:
            leader.end = lanes[index - n_slots].end
        else:
            standing = min(max(1 - scene.paths[index, LIKELIEST, -1].speed / CRAWL, 0.0), 1.0)
        if leader.slot >= 0 or (index >= n_slots and leader.end < NO_END / 2):
            share = LEANING if leans else 1.0 if wants_out or leader.is_obstacle else IN_A_QUEUE
            room = settings.pull_out_gap * share * can_pass
            leader.standing_gap += standing * max(room - settings.standing_gap, 0.0)
            leader.allowed = follow(scene.paths, leader, 0, ego[S], ego[SPEED], ego[ACCELERATION], settings)
    for side, lane in enumerate(lanes):
        lane.leader = n_slots + side
        for slot in range(n_slots if lane.index >= 0 else 0):
            is_ahead = is_in_lane(scene, slot, lane.index, settings) and scene.paths[slot, LIKELIEST, 0].s > ego[S]
            if is_ahead and leaders[slot].allowed < leaders[lane.leader].allowed:
                lane.leader = slot


@kernel
def side_of(scene: Scene, lane: int) -> int:
    """The side on which a lane lies; the ego's own for -1."""
    return OWN_SIDE + int(lane > scene.lane) - int(0 <= lane < scene.lane)


@kernel
def is_in_lane(scene: Scene, slot: int, lane: int, settings: Settings) -> bool:
    """Whether an SV's likeliest mode settles in the way of an ego at the centre of a lane."""
    mode, last = scene.modes[slot, LIKELIEST], scene.paths[slot, LIKELIEST, -1]
    reach = last.half_width + settings.side_clearance
    return mode.probability > 0 and abs(mode.settled_d - centre_at(scene.lanes, lane, last.s)) < reach


@kernel
def bars_the_right(now: Occupancy, d: float, settings: Settings) -> bool:
    """Whether an ego at ``d`` may not pass this SV, as that would be on its right. Noise gets the benefit of doubt."""
    return settings.keep_right > 0 and now.speed > QUEUE_SPEED - CRAWL / 2 and now.d - d > now.half_width


@kernel
def _locate(scene: Scene, ahead: float, goal_d: float, settings: Settings, lane: Lane) -> None:
    """A lane that has yet to begin counts from ``ahead``."""
    ego, road, index = scene.ego, scene.lanes, lane.index
    lane.s = ahead if is_usable(road, index, ahead) else ego[S]
    centre, (right, left) = centre_at(road, index, lane.s), corridor(road, lane.s, settings)
    lane.d = min(max(goal_d, right), left) if abs(goal_d - centre) <= width_at(road, index, lane.s) / 2 else centre
    end = lane_end(road, index, ego[S] if is_usable(road, index, ego[S]) else ahead, NO_END)
    if end < NO_END:
        lane.end = max(end - settings.length / 2, ego[S])


@kernel
def _judge(scene: Scene, leaders: Array, wanted: float, settings: Settings, lane: Lane) -> None:
    """An SV that changes lane counts in both until it has left the old one, since it may yet turn back.

    The queue at a junction counts in none: a change of lane there would end half-way.
    """
    ego, outlook = scene.ego, settings.outlook
    lane.blocked_at = lane.end - ego[S]
    lane.speed = min(wanted, lane.blocked_at / outlook)
    for slot in range(len(scene.modes)):
        now, last = scene.paths[slot, LIKELIEST, 0], scene.paths[slot, LIKELIEST, -1]
        mode = scene.modes[slot, LIKELIEST]
        if mode.probability == 0 or mode.crosses or mode.queues or now.s <= ego[S]:
            continue
        centre = centre_at(scene.lanes, lane.index, now.s)
        is_there = abs(now.d - centre) < last.half_width + settings.side_clearance
        if is_there or is_in_lane(scene, slot, lane.index, settings) or bars_the_right(now, centre, settings):
            end = last.s + last.speed * (outlook - settings.horizon * DT - settings.headway) - last.half_length
            lane.speed = min(lane.speed, max((end - ego[S]) / outlook, last.speed))
            if leaders[slot].is_obstacle:
                lane.blocked_at = min(lane.blocked_at, end - ego[S])
