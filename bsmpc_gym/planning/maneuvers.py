"""Maneuver planning (eq. 10 to 12): what each candidate costs, and the best one in a feasible set."""

import math
from typing import NamedTuple

import numpy as np

from bsmpc_gym.planning.berth import add_berth_cost
from bsmpc_gym.planning.candidates import (
    CANDIDATES,
    N_LANES,
    N_OFFSETS,
    N_SPEEDS,
    N_TARGETS,
    OWN_SIDE,
    SPEED_STEP,
    holds,
    roll_out_speeds,
    roll_out_targets,
)
from bsmpc_gym.planning.feasible import EASY, LANE_END_SIGHT, SAFE, FeasibleSets, feasible_sets
from bsmpc_gym.planning.followers import add_follower_cost, pressure
from bsmpc_gym.planning.goal import add_goal_cost, goal_d, goal_speed, is_due, is_pressed, least_speed
from bsmpc_gym.planning.intent import note_lane
from bsmpc_gym.planning.scene import Scene, settled_d, speed_at
from bsmpc_gym.world.compiled import jit, kernel
from bsmpc_gym.world.conventions import DT, HORIZON, SPEED, Array, D, Floats, Record, S
from bsmpc_gym.world.lanes import centre_at, curvature_at, is_usable, lane_at, lane_end, speed_limit_at

# Costs count in (m/s)^2 of lost speed.
OFFSET_COST = 6.0  # W_d, per m^2
ACCELERATION_COST, LATERAL_ACCELERATION_COST = 0.01, 0.015  # eq. 11, per (m/s^2)^2 and step
UNEASY_COST = 1e4  # for a maneuver that is safe but leaves no proper headway

OUTLOOK = 9.0  # s for which a lane's speed is judged
MOST_SPEEDING = 2.0  # m/s by which the ego may pass the limit to get away from a follower
BEND_ACCELERATION = 2.5  # m/s^2 sideways


class Maneuvers(NamedTuple):
    candidates: Array  # (1,) of CANDIDATES
    sets: FeasibleSets


class Choice(NamedTuple):
    """One candidate. Its cost is infinite if there was none to choose."""

    target: int
    speed: int
    cost: float  # m/s: the root of the sum of squares, plus the hysteresis


@jit
def plan_maneuvers(scene: Scene, intents: Array, settings: Record) -> Maneuvers:
    storage = np.zeros(1, CANDIDATES)
    candidates = storage[0]
    free_speed = _free_speed(scene)
    wanted = goal_speed(scene, free_speed)
    candidates.largest_loss = 1.5 * wanted + 10
    tailgating, follower_speed = pressure(scene)
    candidates.hurry = 1.0 if is_pressed(scene) else tailgating
    escape = min(max(follower_speed - free_speed, 0.0), max(scene.ego[SPEED] - free_speed, MOST_SPEEDING))
    roll_out_speeds(scene.ego, free_speed + SPEED_STEP * round(escape / SPEED_STEP), candidates)
    roll_out_targets(scene, goal_d(scene), is_due(scene), candidates)
    sets = feasible_sets(scene, candidates, settings)

    for target in range(N_TARGETS):
        offset = candidates.target[target] - candidates.target[target - target % N_OFFSETS]
        for j in range(N_SPEEDS):
            candidates.cost[target, j] = (candidates.speed[j] - wanted) ** 2 + OFFSET_COST * offset**2
    add_goal_cost(scene, candidates)
    add_follower_cost(scene, candidates)
    add_berth_cost(scene, candidates)
    _price_lanes(scene, intents[0], wanted, settings, candidates)
    return Maneuvers(storage, sets)


@kernel
def best_in_lane(candidates: Record, feasible: Array, side: int) -> Choice:
    """Eq. 10 for the lane to the right (side 0), the ego's own (1) or that to the left (2), priced by eq. 11."""
    best = Choice(0, 0, math.inf)
    for target in range(side * N_OFFSETS, (side + 1) * N_OFFSETS):
        safe, easy = feasible[SAFE, target], feasible[EASY, target]
        if safe == 0:
            continue
        for j in range(N_SPEEDS - 1, -1, -1):
            if candidates.cost[target, j] < best.cost and holds(safe, j):
                cost = candidates.cost[target, j] + (0.0 if holds(easy, j) else UNEASY_COST)
                best = Choice(target, j, cost) if cost < best.cost else best
    comfort = ACCELERATION_COST * candidates.speed_cost[best.speed]
    comfort += LATERAL_ACCELERATION_COST * candidates.target_cost[best.target]
    cost = math.sqrt(best.cost + comfort + candidates.lane_cost[side]) + candidates.hysteresis[side]
    return Choice(best.target, best.speed, cost)


@kernel
def best_maneuver(candidates: Record, feasible: Array) -> Choice:
    """Eq. 12."""
    best = Choice(0, 0, math.inf)
    for side in range(N_LANES):
        choice = best_in_lane(candidates, feasible, side)
        best = choice if choice.cost < best.cost else best
    return best


@kernel
def add_losses(candidates: Record, feasible: Array, probability: float, losses: Floats) -> None:
    """Add a scenario's share to each lane's expected cost, without the hysteresis."""
    for side in range(N_LANES):
        cost = best_in_lane(candidates, feasible, side).cost - candidates.hysteresis[side]
        losses[side] += probability * min(cost, candidates.largest_loss)


@kernel
def _free_speed(scene: Scene) -> float:
    """The speed limit, lowered in time for lower limits and for bends ahead."""
    ego, lanes = scene.ego, scene.lanes
    lane, speed, least = lane_at(lanes, ego[S], ego[D]), math.inf, least_speed(scene)
    for sample in range(30):
        s = ego[S] + sample * lanes.spacing
        limit = max(speed_limit_at(lanes, lane, s), least)
        limit = min(limit, math.sqrt(BEND_ACCELERATION / max(abs(curvature_at(lanes, s)), 1e-6)))
        if sample == 0 or is_usable(lanes, lane, s):
            speed = min(speed, math.sqrt(limit**2 + 2 * 1.5 * max(s - ego[S] - 2 * ego[SPEED], 0.0)))
    return speed


@kernel
def _price_lanes(scene: Scene, intent: Record, wanted: float, settings: Record, candidates: Record) -> None:
    note_lane(intent, lane_at(scene.lanes, scene.ego[S], scene.ego[D]))
    for side in range(N_LANES):
        lane = intent.own_lane - OWN_SIDE + side
        candidates.hysteresis[side] = 0.0 if lane == intent.lane else settings.lane_hysteresis
        if candidates.lane[side * N_OFFSETS] < 0:
            continue
        loss = _speed_loss(scene, lane, wanted, settings)
        beyond = lane + side - OWN_SIDE
        if beyond != lane and is_usable(scene.lanes, beyond, scene.ego[S]):  # the lane may lead to a better one
            loss = min(loss, (loss + _speed_loss(scene, beyond, wanted, settings)) / 2)
        candidates.lane_cost[side] = loss**2


@kernel
def _speed_loss(scene: Scene, lane: int, wanted: float, settings: Record) -> float:
    """How much slower than it wants the ego would be in a lane, on average over the outlook."""
    ego, lanes = scene.ego, scene.lanes
    speed = min(wanted, (lane_end(lanes, lane, ego[S], LANE_END_SIGHT) - ego[S]) / OUTLOOK)
    for modes in scene.modes:
        for mode in modes:
            s = mode.centre[HORIZON, S]
            if mode.likeliest and mode.centre[0, S] > ego[S] and abs(settled_d(mode) - centre_at(lanes, lane, s)) < 2:
                leader = speed_at(mode, HORIZON)
                end = s + leader * (OUTLOOK - HORIZON * DT) - mode.touching[S] - settings.headway * leader
                speed = min(speed, max((end - ego[S]) / OUTLOOK, leader))
    return wanted - speed
