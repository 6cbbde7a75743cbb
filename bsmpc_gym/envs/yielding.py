"""Drivers who can be asked for room, and the queue of close followers.

This pass stands apart from `dynamics.run`, so that only the scenarios that use it compile and run it.
"""

import math

import numpy as np

from bsmpc_gym.compiler.compiled import kernel
from bsmpc_gym.envs.draws import COOPERATION, HEEDING, PATIENCE, THRESHOLD, draw_key, uniform
from bsmpc_gym.envs.dynamics import DRIVE
from bsmpc_gym.envs.state import BOUTON, FICKLE, SAXENA, UNSET, CompiledScenario
from bsmpc_gym.envs.traffic import EASY_BRAKING, Neighbour, as_neighbour, following, gap_between, headway_of
from bsmpc_gym.world.conventions import ACCELERATION, DT, EGO_LENGTH, EGO_WIDTH, HEADING, SPEED, Array, D, Record, S
from bsmpc_gym.world.footprint import half_extents
from bsmpc_gym.world.lanes import NO_END, Lanes, edge_at, lane_at, lane_end

IDM_ACCELERATION, IDM_BRAKING = 1.8, 2.0  # m/s^2, the queue's a and b
QUEUE_BRAKING = 6.0  # m/s^2, the hardest
ASKING_REACH = 0.5  # m from the line; each driver notices a car's side from somewhere within this
SAXENA_REACH = 0.15  # m to either side of the line, their spread of the field of view
PATIENCE_RANGE = (0.5, 1.5)  # s for which a fickle driver makes room
SIDE_CLEARANCE = 0.2  # m; a car that a driver would pass more closely is in its way
STANDING = 0.1  # m/s


@kernel
def set_ceilings(scenario: CompiledScenario, episodes: Array, vehicles: Array, moves: Array) -> None:
    """Before a step: the most that each such driver accelerates, for those whom it follows or makes room for."""
    lanes = scenario.roadway.lanes
    for env, episode in enumerate(episodes):
        if moves[env] != DRIVE:
            continue
        ego, others = episode.ego, vehicles[env]
        ego_body = _body(ego[S], ego[D], ego[HEADING], ego[SPEED], ego[ACCELERATION], EGO_LENGTH, EGO_WIDTH)
        for vehicle in others:
            if not vehicle.present or vehicle.cooperation == UNSET:
                continue
            was_yielding, vehicle.yielding = vehicle.yielding, False
            vehicle.ceiling = _in_queue(lanes, vehicle, others) if vehicle.queues else math.inf
            _answer(lanes, episode, vehicle, others, ego_body, was_yielding)
            for car in others:
                if car.driven and car.present:
                    body = _body(car.s, car.d, car.heading, car.speed, car.acceleration, car.length, car.width)
                    _answer(lanes, episode, vehicle, others, body, was_yielding)
            if vehicle.yielding or vehicle.asked_for > 0:
                vehicle.asked_for += DT


@kernel
def _answer(lanes: Lanes, episode: Record, vehicle: Record, others: Array, car: Neighbour, was_yielding: bool) -> None:
    """Follow a car ahead that is in the way, or brake easily for one to which the driver gives way."""
    own = as_neighbour(lanes, vehicle, vehicle.lane)
    if car.s <= own.s:
        return
    if _is_in_the_way(own, car):
        vehicle.ceiling = min(vehicle.ceiling, _behind(vehicle, own, car))
    elif _gives_way(lanes, episode, vehicle, others, car, was_yielding):
        vehicle.yielding = True
        vehicle.ceiling = min(vehicle.ceiling, max(_behind(vehicle, own, car), -EASY_BRAKING))


@kernel
def _gives_way(
    lanes: Lanes, episode: Record, vehicle: Record, others: Array, car: Neighbour, was_yielding: bool
) -> bool:
    own, key = as_neighbour(lanes, vehicle, vehicle.lane), vehicle.temper
    right, left = edge_at(lanes, vehicle.lane, car.s), edge_at(lanes, vehicle.lane + 1, car.s)
    from_line = max(right - car.left, car.right - left)
    if vehicle.driver == BOUTON:
        point = _merge_point(lanes, vehicle.lane, car, others)
        vehicle.was_asked |= point < NO_END and _time_to(point, car) < _time_to(point, own)
        return point < NO_END and _time_to(point, car) < _level(key, vehicle.cooperation) * _time_to(point, own)
    vehicle.was_asked |= from_line <= ASKING_REACH
    if vehicle.driver == SAXENA:
        heeds = uniform(draw_key(episode.seed, episode.step + 1, vehicle.id), HEEDING, 0.0, 1.0)
        in_view = from_line < uniform(key, THRESHOLD, -SAXENA_REACH, SAXENA_REACH)
        return in_view and heeds < _level(key, vehicle.cooperation)
    if vehicle.driver == FICKLE and vehicle.asked_for >= uniform(key, PATIENCE, *PATIENCE_RANGE):
        return False
    is_willing = uniform(key, COOPERATION, 0.0, 1.0) < vehicle.cooperation
    is_asked = from_line <= uniform(key, THRESHOLD, 0.0, ASKING_REACH)
    gap, closing = gap_between(own, car), max(own.speed - car.speed, 0.0)
    return is_willing and is_asked and gap > 0 and (was_yielding or closing**2 <= 2 * EASY_BRAKING * gap)


@kernel
def _level(key: np.uint64, mean: float) -> float:
    """A published driver's level of cooperation: uniform over the widest range within 0 to 1 that has this mean."""
    return uniform(key, COOPERATION, max(2 * mean - 1, 0.0), min(2 * mean, 1.0))


@kernel
def _merge_point(lanes: Lanes, lane: int, car: Neighbour, others: Array) -> float:
    """Where a car beside this lane runs out of road: its own lane ends, or a vehicle stands in it."""
    its_lane = lane_at(lanes, car.s, (car.right + car.left) / 2)
    if abs(its_lane - lane) != 1:
        return NO_END
    point = lane_end(lanes, its_lane, car.s, NO_END)
    for other in others:
        if other.present and other.lane == its_lane and other.s > car.s and other.speed < STANDING:
            point = min(point, other.s - other.length / 2)
    return point


@kernel
def _time_to(point: float, car: Neighbour) -> float:
    return (point - car.s) / max(car.speed, 1e-6)


@kernel
def _in_queue(lanes: Lanes, vehicle: Record, others: Array) -> float:
    """IDM behind the nearest SV in the way."""
    own = as_neighbour(lanes, vehicle, vehicle.lane)
    leader = Neighbour(NO_END, own.speed, 0.0, 0.0, own.right, own.left)
    for other in others:
        if other.present and not other.driven and own.s < other.s < leader.s:
            ahead = as_neighbour(lanes, other, other.lane)
            if _is_in_the_way(own, ahead):
                leader = ahead
    return _behind(vehicle, own, leader)


@kernel
def _behind(vehicle: Record, own: Neighbour, leader: Neighbour) -> float:
    """The acceleration with which a driver follows: by IDM in a queue, and else as any SV does."""
    if not vehicle.queues:
        return following(own, leader, headway_of(vehicle))
    approach = (own.speed - leader.speed) / (2 * math.sqrt(IDM_ACCELERATION * IDM_BRAKING))
    wanted_gap = vehicle.idm_gap + own.speed * max(vehicle.idm_headway + approach, 0.0)
    crowding = (wanted_gap / max(gap_between(own, leader), 0.01)) ** 2
    return max(
        IDM_ACCELERATION * (1 - (own.speed / max(vehicle.target_speed, STANDING)) ** 4 - crowding), -QUEUE_BRAKING
    )


@kernel
def _is_in_the_way(own: Neighbour, other: Neighbour) -> bool:
    return own.right < other.left + SIDE_CLEARANCE and other.right < own.left + SIDE_CLEARANCE


@kernel
def _body(
    s: float, d: float, heading: float, speed: float, acceleration: float, length: float, width: float
) -> Neighbour:
    """A steered car, with the strip that its corners reach now."""
    across = half_extents(length, width, heading)[1]
    return Neighbour(s, speed, acceleration, length, d - across, d + across)
