"""How the ego keeps its distance: behind a car, ahead of one, and beside one."""

import math

from bsmpc_gym.compiler.compiled import kernel
from bsmpc_gym.planning.beliefs.margins import FIRST_FREE_STEP, follower_front, is_in_line
from bsmpc_gym.planning.beliefs.modes import ABSENT, LIKELIEST
from bsmpc_gym.planning.beliefs.scene import CRAWL, Mode, Occupancy, binds
from bsmpc_gym.planning.maneuvers.aim import LANE_CHANGE_TIME, OWN_SIDE
from bsmpc_gym.planning.maneuvers.candidates import Candidates, Situation
from bsmpc_gym.planning.maneuvers.gaps import courtesy_gap
from bsmpc_gym.planning.maneuvers.goals import speed_to_be_on_time
from bsmpc_gym.planning.maneuvers.tables import add_above
from bsmpc_gym.planning.maneuvers.terms.margin import INTRUSION_COST
from bsmpc_gym.planning.settings import Settings
from bsmpc_gym.world.conventions import DT, SPEED, Array, Floats, S


@kernel
def headway(table: Floats, situation: Situation, slot: int, index: int) -> None:
    """`headway_cost` per m/s above the speed that the following law allows, for the candidates that end behind the SV.

    To creep up to a standing one on the way to another lane counts too, since that uses up the room to steer round it.
    The ego may always crawl on to a goal, so that no gap that it prefers keeps it away for ever.
    """
    scene, candidates, settings = situation.scene, situation.candidates, situation.settings
    mode, last, allowed = scene.modes[slot, index], scene.paths[slot, index, -1], situation.leaders[slot].allowed
    if index != LIKELIEST and not mode.makes_room:
        return
    allowed = max(allowed, min(speed_to_be_on_time(scene, settings), CRAWL))
    for t, target in enumerate(candidates.targets):
        settles_behind = is_in_line(target.d, mode, last, settings)
        for j in range(table.shape[1] if settles_behind or last.speed < CRAWL else 0):
            step = candidates.lateral_step[-1, j]
            nose = candidates.d[step, t] + settings.length / 2 * candidates.heading[step, t]
            if candidates.s[-1, j] < last.s and (settles_behind or is_in_line(nose, mode, last, settings)):
                table[t, j] += settings.headway_cost * max(candidates.speeds[j] - allowed, 0.0)


@kernel
def gap(table: Floats, situation: Situation) -> None:
    """In the ego's own lane, `headway_cost` per m/s above the speed that leads to the place beside the gap.

    To go in behind the gap costs `discomfort_cost`, so only safety makes the ego give it up that way.
    """
    candidates, request = situation.candidates, situation.request
    for t, target in enumerate(candidates.targets):
        if target.side == OWN_SIDE:
            add_above(table[t], candidates.speeds, situation.lining_up, situation.settings.headway_cost)
        elif target.lane == request.lane and request.follower != ABSENT:
            for j in range(table.shape[1]):
                is_behind = candidates.s[-1, j] < situation.scene.paths[request.follower, LIKELIEST, -1].s
                table[t, j] += is_behind * situation.settings.discomfort_cost


@kernel
def courtesy(table: Floats, situation: Situation, slot: int, index: int) -> None:
    """`courtesy_cost` per m^2 that is missing at the horizon from its gap, and from its room to slow in comfort."""
    candidates, settings, costs = situation.candidates, situation.settings, situation.scratch[0]
    mode, last = situation.scene.modes[slot, index], situation.scene.paths[slot, index, -1]
    if index != LIKELIEST and not mode.makes_room:
        return
    for j in range(len(costs)):
        ahead, closing = candidates.s[-1, j] - last.s, max(last.speed - candidates.v[-1, j], 0.0)
        slowing = closing * (settings.headway + closing / (2 * settings.comfortable_braking))
        missing = max(last.half_length + courtesy_gap(last.speed, settings) + slowing - ahead, 0.0)
        costs[j] = (ahead >= 0) * min(settings.courtesy_cost * missing**2, settings.discomfort_cost + missing**2)
    for t, target in enumerate(candidates.targets):
        for j in range(len(costs) if is_in_line(target.d, mode, last, settings) else 0):
            table[t, j] += costs[j]


@kernel
def follower(table: Floats, situation: Situation) -> None:
    """`follower_cost` per m^2 s by which it is expected to come too close, and far more if it would hit the ego.

    A car straight behind is a cost and no constraint, since keeping clear is its task. One that pulls out to pass is
    owed the courtesy of any car in that lane.
    """
    scene, candidates, settings = situation.scene, situation.candidates, situation.settings
    for slot in range(len(scene.modes)):
        for index, mode in enumerate(scene.modes[slot]):
            if mode.follower:
                _chase(table, candidates, mode, scene.paths[slot, index], index == LIKELIEST, settings)
                if not is_in_line(situation.lanes[OWN_SIDE].d, mode, scene.paths[slot, index, -1], settings):
                    courtesy(table, situation, slot, index)


@kernel
def _chase(table: Floats, candidates: Candidates, mode: Mode, path: Array, likeliest: bool, settings: Settings) -> None:
    """A hit counts if the likeliest mode cannot avoid it by lifting off.

    The ego gives up any preference to keep the clearance from that, but not its comfort. The hit itself outweighs 2 m
    of a margin's uncertainty, but not its clearance.
    """
    wanted, steps = courtesy_gap(path[0].speed, settings), range(len(path) - 1, FIRST_FREE_STEP, -FIRST_FREE_STEP)
    for j in range(table.shape[1]):
        nearest = math.inf
        for k in steps:
            nearest = min(nearest, candidates.s[k, j] - path[k].s - path[k].half_length)
        for t in range(len(table) if nearest < wanted else 0):
            cost, hit = 0.0, -settings.clearance
            for k in steps:
                at, s = path[k], candidates.s[k, j]
                if abs(candidates.d[candidates.lateral_step[k, j], t] - at.d) < at.half_width + settings.side_clearance:
                    close = max(at.s + at.half_length + wanted - s, 0.0)
                    cost += settings.follower_cost * min(close, wanted) * close * FIRST_FREE_STEP * DT
                    hit = max(hit, follower_front(at, path[0], k) - s)
            if likeliest:
                cost += settings.discomfort_cost * min(hit + settings.clearance, 1.0)
                cost += INTRUSION_COST * min(max(hit, 0.0), 2.0)
            table[t, j] += mode.probability * cost


@kernel
def passing(table: Floats, situation: Situation) -> None:
    """Passing an SV that may pull out: on the far side of the lane, and not too fast. Both keep the way out open.

    It costs `passing_cost`, times the beta of each such mode, per m^2 too near and per (m/s)^2 too fast.
    """
    scene = situation.scene
    for slot in range(len(scene.modes)):
        for index, mode in enumerate(scene.modes[slot]):
            if (
                index != LIKELIEST
                and binds(mode)
                and not mode.makes_room
                and scene.paths[slot, index, 0].speed > -CRAWL
            ):
                _pass(table, situation, mode, scene.paths[slot, index])


@kernel
def _pass(table: Floats, situation: Situation, mode: Mode, path: Array) -> None:
    """It counts from a lane change before drawing level. Its lateral part ranks only the targets of a lane."""
    ego, candidates, settings, now = situation.scene.ego, situation.candidates, situation.settings, path[0]
    closing, ahead = ego[SPEED] - now.speed, now.s - ego[S]
    passing = min(closing, settings.passing_speed)
    slowing = (closing**2 - passing**2) / (2 * settings.comfortable_braking)  # m that it takes to slow down to that
    if closing <= 0 or not -now.half_length < ahead < now.half_length + LANE_CHANGE_TIME * passing + slowing:
        return
    weight = settings.passing_cost * mode.confidence * min(closing / (2 * CRAWL), 1.0)
    allowed = max(now.speed + settings.passing_speed, ego[SPEED] - settings.speed_lag * settings.comfortable_braking)
    lane, least = -1, 0.0
    for t, target in enumerate(candidates.targets):
        if not is_in_line(target.centre, mode, path[-1], settings) or abs(target.centre - now.d) < now.half_width:
            continue
        if target.lane != lane:
            lane, least = target.lane, math.inf
            for other in candidates.targets:
                if other.lane == lane and not other.swerve:
                    least = min(least, _too_near(other.d, now, settings))
        leans = situation.request.asked >= 0 and target.side == OWN_SIDE
        lateral = 0.0 if leans else max(_too_near(target.d, now, settings) - least, 0.0)
        for j in range(table.shape[1]):
            table[t, j] += weight * (lateral + max(candidates.speeds[j] - allowed, 0.0) ** 2)


@kernel
def _too_near(d: float, now: Occupancy, settings: Settings) -> float:
    return max(settings.passing_gap + now.half_width - abs(d - now.d), 0.0) ** 2
