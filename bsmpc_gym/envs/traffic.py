"""How simulated SVs drive: eq. 5 with process noise, held back by the vehicle ahead."""

import math
from typing import NamedTuple

import numpy as np

from bsmpc_gym.compiler.compiled import kernel
from bsmpc_gym.envs.draws import CHANGE, CHANGE_SIDE, CHANGE_TIME, PROCESS, draw_key, normal_pair, uniform
from bsmpc_gym.envs.scripts import follow_script, give_orders
from bsmpc_gym.envs.state import NEVER, STRONGEST_ACCELERATION, UNSET, CompiledScenario, RandomTraffic
from bsmpc_gym.world.conventions import (
    ACCELERATION,
    DT,
    EGO_LENGTH,
    EGO_WIDTH,
    HEADING,
    SPEED,
    STEEPEST_DRIFT,
    Array,
    D,
    Floats,
    Record,
    S,
)
from bsmpc_gym.world.lanes import NO_END, Lanes, centre_at, is_usable, lane_at, lane_end
from bsmpc_gym.world.point_mass import advance, advance_forwards, lateral_jerk, speed_jerk

SPEED_NOISE = 0.3  # m/s^3, one sigma of the jerk along the road at each step
LATERAL_NOISE = 1.25  # m/s^3 at an agility of 1/s; lane keepers then wander by 0.2 m (one sigma)
CHANGE_PERIOD = 150  # steps; once the time for its first is over, random traffic draws a lane change in each
HARDEST_BRAKING = 9.0  # m/s^2, unless a maneuver asks for more
EASY_BRAKING = 3.0  # m/s^2 that a driver counts on when following and when judging a gap
STANDING_GAP = 2.0  # m
TIGHT_HEADWAY = 0.4  # s, of the closest followers
LANE_END_SIGHT = 150.0  # m
ROOM_IN_TAPER = 12.0  # m past the end of a lane that a vehicle may use to get out of it


class Neighbour(NamedTuple):
    """Another road user, with the strip of road that it occupies or is moving into."""

    s: float
    speed: float
    acceleration: float
    length: float
    right: float
    left: float


@kernel
def drive_vehicles(scenario: CompiledScenario, episode: Record, vehicles: Array) -> None:
    """Advance every simulated SV by one step."""
    lanes, vehicles = scenario.roadway.lanes, vehicles[: len(scenario.vehicles)]
    give_orders(scenario.orders, episode, vehicles)
    ego = ego_as_neighbour(episode.ego)
    for slot in range(len(vehicles)):
        vehicle, key = vehicles[slot], draw_key(episode.seed, episode.step + 1, slot)
        if vehicle.driven or not vehicle.present:
            continue
        if slot >= scenario.traffic.first_slot:
            _wish_at_random(lanes, scenario.traffic, episode.step, key, vehicle)
        end = lane_end(lanes, vehicle.lane, vehicle.s, LANE_END_SIGHT)
        if end < NO_END and vehicle.wanted_lane == vehicle.lane:
            vehicle.wanted_lane += 1 if vehicle.lane == 0 else -1
        if vehicle.wanted_lane != vehicle.lane and (vehicle.blind or _has_room(lanes, vehicles, slot, ego)):
            vehicle.lane = vehicle.wanted_lane
        occupied = lane_at(lanes, vehicle.s, vehicle.d)
        if occupied != vehicle.lane:  # until it is over the line, the end of its old lane still holds it back
            end = lane_end(lanes, occupied, vehicle.s, LANE_END_SIGHT) + ROOM_IN_TAPER
        ceiling = math.inf if vehicle.blind else _acceleration_ceiling(lanes, vehicles, slot, ego, end)
        _move(lanes, vehicle, ceiling, scenario.process_noise, key)
        if vehicle.began_at != NEVER:
            follow_script(lanes, vehicle, (episode.step + 1) * DT)
    _keep_apart(vehicles)
    for vehicle in vehicles:
        vehicle.present = episode.step + 1 >= vehicle.first_step


@kernel
def draw_lane_change(traffic: RandomTraffic, key: np.uint64, step: int) -> float:
    """When an SV sets out to change lane in this step's period, given that it has not by this step; or `NEVER`."""
    period = step // CHANGE_PERIOD * CHANGE_PERIOD
    is_first = period * DT <= traffic.latest_change
    start = traffic.earliest_change if is_first else period * DT
    end = traffic.latest_change if is_first else (period + CHANGE_PERIOD) * DT
    to_come = min(max((end - step * DT) / max(end - start, 1e-9), 0.0), 1.0)
    chance = traffic.lane_change_probability
    if uniform(key, CHANGE, 0.0, 1.0) * (1 - chance * (1 - to_come)) < chance * to_come:  # Bayes' rule
        return uniform(key, CHANGE_TIME, max(start, step * DT), end)
    return NEVER


@kernel
def _wish_at_random(lanes: Lanes, traffic: RandomTraffic, step: int, key: np.uint64, vehicle: Record) -> None:
    if step * DT > traffic.latest_change and step % CHANGE_PERIOD == 0:
        vehicle.wanted_lane, vehicle.has_wished = vehicle.lane, False
        if uniform(key, CHANGE, 0.0, 1.0) < traffic.lane_change_probability:
            vehicle.change_at = (step + uniform(key, CHANGE_TIME, 0.0, CHANGE_PERIOD)) * DT
    if step * DT >= vehicle.change_at:
        vehicle.change_at, vehicle.has_wished = NEVER, True
        first = 1 if uniform(key, CHANGE_SIDE, 0.0, 1.0) < 0.5 else -1
        for lane in (vehicle.lane + first, vehicle.lane - first):
            if is_usable(lanes, lane, vehicle.s) and lane_end(lanes, lane, vehicle.s, LANE_END_SIGHT) == NO_END:
                vehicle.wanted_lane = lane
                break


@kernel
def as_neighbour(lanes: Lanes, vehicle: Record, lane: int) -> Neighbour:
    target = centre_at(lanes, lane, vehicle.s) + vehicle.offset
    right, left = min(vehicle.d, target) - vehicle.width / 2, max(vehicle.d, target) + vehicle.width / 2
    return Neighbour(vehicle.s, vehicle.speed, vehicle.acceleration, vehicle.length, right, left)


@kernel
def ego_as_neighbour(ego: Floats) -> Neighbour:
    soon = ego[D] + 1.5 * ego[SPEED] * math.sin(ego[HEADING])  # where it is heading within 1.5 s
    right, left = min(ego[D], soon) - EGO_WIDTH / 2, max(ego[D], soon) + EGO_WIDTH / 2
    return Neighbour(ego[S], ego[SPEED], ego[ACCELERATION], EGO_LENGTH, right, left)


@kernel
def share_a_strip(a: Neighbour, b: Neighbour) -> bool:
    return a.right < b.left + 0.4 and b.right < a.left + 0.4


@kernel
def gap_between(a: Neighbour, b: Neighbour) -> float:
    return abs(a.s - b.s) - (a.length + b.length) / 2


@kernel
def _has_room(lanes: Lanes, vehicles: Array, slot: int, ego: Neighbour) -> bool:
    """Whether the SV can move to the lane that it wants. Only a reactive one looks for the ego."""
    vehicle = vehicles[slot]
    now, moving = as_neighbour(lanes, vehicle, vehicle.lane), as_neighbour(lanes, vehicle, vehicle.wanted_lane)
    if vehicle.reactive and _blocks(ego, now, moving, True):
        return False
    for index, other in enumerate(vehicles):
        if index == slot or not other.present:
            continue
        if _blocks(as_neighbour(lanes, other, other.lane), now, moving, vehicle.reactive):
            return False
    return True


@kernel
def _blocks(other: Neighbour, now: Neighbour, moving: Neighbour, polite: bool) -> bool:
    if not share_a_strip(moving, other) or (share_a_strip(now, other) and gap_between(now, other) > STANDING_GAP):
        return False
    return is_too_near(now, other, polite)


@kernel
def is_too_near(now: Neighbour, other: Neighbour, polite: bool) -> bool:
    """Whether the rear one of the two could not brake easily for the other, were they in line."""
    rear, front = (now, other) if now.s < other.s else (other, now)
    closing = max(rear.speed - front.speed, 0.0)
    courtesy = 0.4 * rear.speed + closing if polite else 0.0
    return gap_between(now, other) < STANDING_GAP + courtesy + closing**2 / (2 * EASY_BRAKING)


@kernel
def _acceleration_ceiling(lanes: Lanes, vehicles: Array, slot: int, ego: Neighbour, end: float) -> float:
    """The most that the SV may accelerate, given all who are ahead of it and the end of its lane."""
    vehicle = vehicles[slot]
    own, headway = as_neighbour(lanes, vehicle, vehicle.lane), headway_of(vehicle)
    ceiling = min(vehicle.ceiling, following(own, Neighbour(end, 0.0, 0.0, 0.0, own.right, own.left), headway))
    if vehicle.queues:  # its own ceiling holds all who are ahead
        return ceiling
    if vehicle.reactive and ego.s > own.s and share_a_strip(own, ego):
        ceiling = min(ceiling, following(own, ego, headway))
    for other in vehicles:
        if other.present and other.s > own.s:
            leader = as_neighbour(lanes, other, other.lane)
            if share_a_strip(own, leader):
                ceiling = min(ceiling, following(own, leader, headway))
    return ceiling


@kernel
def headway_of(vehicle: Record) -> float:
    return 1.0 if vehicle.reactive else TIGHT_HEADWAY


@kernel
def following(own: Neighbour, leader: Neighbour, headway: float) -> float:
    """Approach the speed from which the SV could still stop if the leader did (Krauss's safe speed)."""
    room = max(gap_between(own, leader) - STANDING_GAP, 0.01)
    reaction = EASY_BRAKING * headway
    safe_speed = math.sqrt(reaction**2 + leader.speed**2 + 2 * EASY_BRAKING * room) - reaction
    ceiling = max(1.5 * (safe_speed - own.speed), -EASY_BRAKING)

    needed = max(own.speed - leader.speed, 0.0) ** 2 / (2 * room)
    if leader.acceleration < -0.5:
        needed = max(needed, own.speed**2 / (2 * room - leader.speed**2 / leader.acceleration))
    return min(ceiling, -1.2 * needed) if needed > 0.7 * EASY_BRAKING else ceiling


@kernel
def _move(lanes: Lanes, vehicle: Record, ceiling: float, noise: float, key: np.uint64) -> None:
    along_noise, lateral_noise = normal_pair(key, PROCESS)
    noise *= min(vehicle.speed / 10, 1.0)  # a parked car stays put

    speed_error = vehicle.speed - vehicle.target_speed
    if vehicle.rate == UNSET:
        jerk = speed_jerk(speed_error, vehicle.acceleration, vehicle.eagerness)
    else:
        jerk = (min(max(-2 * speed_error, -vehicle.rate), vehicle.rate) - vehicle.acceleration) / (2 * DT)
    jerk += noise * SPEED_NOISE * along_noise
    jerk = min(jerk, (min(ceiling, STRONGEST_ACCELERATION) - vehicle.acceleration) / (2 * DT))
    jerk = max(jerk, (-max(HARDEST_BRAKING, vehicle.rate) - vehicle.acceleration) / DT)
    vehicle.s, vehicle.speed, vehicle.acceleration = advance_forwards(
        vehicle.s, vehicle.speed, vehicle.acceleration, jerk
    )

    error = vehicle.d - centre_at(lanes, vehicle.lane, vehicle.s) - vehicle.offset
    jerk = lateral_jerk(error, vehicle.d_rate, vehicle.d_acceleration, vehicle.agility)
    jerk += noise * LATERAL_NOISE * vehicle.unsteadiness * lateral_noise
    d, d_rate, d_acceleration = advance(vehicle.d, vehicle.d_rate, vehicle.d_acceleration, jerk)
    steepest = STEEPEST_DRIFT * vehicle.speed
    if abs(d_rate) > steepest:  # a slow car cannot slide sideways
        d_rate, d_acceleration = math.copysign(steepest, d_rate), 0.0
        d = vehicle.d + d_rate * DT
    vehicle.d, vehicle.d_rate, vehicle.d_acceleration = d, d_rate, d_acceleration


@kernel
def _keep_apart(vehicles: Array) -> None:
    """Hold an SV behind one that no braking could avoid, as when a scene starts them too close."""
    for rear in vehicles:
        for front in vehicles:
            reach = (rear.length + front.length) / 2 + 0.2
            if not (0 < front.s - rear.s < reach and rear.present and front.present) or rear.driven or front.driven:
                continue
            if abs(front.d - rear.d) < (rear.width + front.width) / 2:
                rear.s, rear.speed = front.s - reach, min(rear.speed, front.speed)
