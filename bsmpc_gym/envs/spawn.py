"""How an episode starts: the study's grid, listed vehicles, the queue and random traffic."""

import numpy as np

from bsmpc_gym.compiler.compiled import kernel
from bsmpc_gym.envs import draws
from bsmpc_gym.envs.draws import draw_key, uniform
from bsmpc_gym.envs.state import UNSET, CompiledScenario
from bsmpc_gym.envs.traffic import draw_lane_change
from bsmpc_gym.world.conventions import SPEED, Array, D, Floats, Record, S
from bsmpc_gym.world.lanes import Lanes, centre_at, is_usable, lane_at
from bsmpc_gym.world.vehicles import CAR_LENGTH, QUEUE_HEADWAYS, QUEUE_STANDING_GAPS, queue_gap

# The study's grid: 12 ego starts by 30 starts of the first SV. Any 360 consecutive seeds cover it once.
EGO_SPEEDS = (23.0, 25.0, 27.0)  # m/s
EGO_PLACES = ((1, 0.0), (1, -3.0), (1, -6.0), (0, -10.0))  # lane, s
FIRST_SV_S = (18.0, 20.0, 22.0, 24.0, 26.0, 28.0)  # m
FIRST_SV_SPEEDS = 5  # evenly over the traffic's speed range
EGO_STARTS = len(EGO_SPEEDS) * len(EGO_PLACES)

AGILITY_RANGE = (0.65, 1.15)  # 1/s: from the median highD lane change to a cut-in brisker than 95 % of them
EAGERNESS_RANGE = (0.33, 0.71)  # 1/s: from highD's median to its 95th percentile
TARGET_SPEED_SPREAD = 1.0  # m/s either side of the starting speed
LANE_SPEED_STEP = 1.5  # m/s that each lane is faster than the one to its right


@kernel
def place_ego(scenario: CompiledScenario, seed: int, ego: Floats) -> None:
    """Write the ego's start, in the road frame."""
    for i in range(len(ego)):
        ego[i] = scenario.ego[i]
    if scenario.ego_on_grid:
        lanes = scenario.roadway.lanes
        lane, s = EGO_PLACES[seed % EGO_STARTS // len(EGO_SPEEDS)]
        if lanes.speed_limits.shape[1] == 1:
            lane, s = 0, s + EGO_PLACES[-1][1]
        ego[S], ego[D], ego[SPEED] = s, centre_at(lanes, lane, s), EGO_SPEEDS[seed % len(EGO_SPEEDS)]


@kernel
def place_vehicles(scenario: CompiledScenario, seed: int, ego: Floats, vehicles: Array) -> None:
    """Fill the slots. Random traffic keeps clear of the queue at its longest, so the queue closes up last."""
    for slot in range(len(scenario.vehicles)):
        vehicles[slot] = scenario.vehicles[slot]
        if slot >= scenario.traffic.first_slot:
            _draw_place(scenario, seed, ego, vehicles, slot)
    for slot in range(len(scenario.vehicles)):
        if vehicles[slot].queues:
            _close_up(draw_key(seed, 0, slot), vehicles[slot], vehicles[slot - 1])
    for vehicle in vehicles[: len(scenario.vehicles)]:
        vehicle.d = centre_at(scenario.roadway.lanes, vehicle.lane, vehicle.s) + vehicle.offset
        vehicle.wanted_lane = vehicle.lane
    draw_intentions(scenario, seed, 0, vehicles)


@kernel
def draw_intentions(scenario: CompiledScenario, seed: int, step: int, vehicles: Array) -> None:
    """Draw all that the SVs have not shown by this step."""
    for slot, given in enumerate(scenario.vehicles):
        vehicle, key, is_random = vehicles[slot], draw_key(seed, 0, slot), slot >= scenario.traffic.first_slot
        if step <= vehicle.first_step:
            vehicle.agility = uniform(key, draws.AGILITY, *AGILITY_RANGE) if given.agility == UNSET else given.agility
            vehicle.unsteadiness = vehicle.agility**2.5  # so that it wanders as far at any agility
            vehicle.eagerness = uniform(key, draws.EAGERNESS, *EAGERNESS_RANGE)
        if is_random and step == 0:
            spread = min(TARGET_SPEED_SPREAD, vehicle.speed)
            vehicle.target_speed = vehicle.speed + uniform(key, draws.TARGET_SPEED, -spread, spread)
        if is_random and not vehicle.has_wished:
            vehicle.change_at = draw_lane_change(scenario.traffic, key, step - 1)
        if not vehicle.was_asked:
            vehicle.temper = key


@kernel
def _close_up(key: np.uint64, vehicle: Record, leader: Record) -> None:
    """Put a car of the queue at its own steady gap behind the one before it."""
    vehicle.idm_headway = uniform(key, draws.HEADWAY, *QUEUE_HEADWAYS)
    vehicle.idm_gap = uniform(key, draws.STANDING_GAP, *QUEUE_STANDING_GAPS)
    spacing = vehicle.length + queue_gap(vehicle.speed, vehicle.idm_headway, vehicle.idm_gap)
    if not leader.queues:  # the first car starts up to one place back, so that any gap may meet the ego
        leader.s -= uniform(key, draws.GAP, 0.0, spacing)
    vehicle.s = leader.s - spacing


@kernel
def _draw_place(scenario: CompiledScenario, seed: int, ego: Floats, vehicles: Array, slot: int) -> None:
    """The study's two SVs drive ahead in lane 0. Others join the queue of each lane in turn."""
    traffic, lanes, vehicle = scenario.traffic, scenario.roadway.lanes, vehicles[slot]
    key = draw_key(seed, 0, slot)
    vehicle.speed = uniform(key, draws.SPEED, traffic.slowest, traffic.fastest)
    if scenario.ego_on_grid and slot == 0:
        cell = seed // EGO_STARTS
        share = cell // len(FIRST_SV_S) % FIRST_SV_SPEEDS / (FIRST_SV_SPEEDS - 1)
        vehicle.lane, vehicle.s = 0, FIRST_SV_S[cell % len(FIRST_SV_S)]
        vehicle.speed = traffic.slowest + share * (traffic.fastest - traffic.slowest)
    elif scenario.ego_on_grid and slot == 1:
        vehicle.lane, vehicle.s = 0, vehicles[0].s + traffic.spacing
    else:
        vehicle.lane = (slot - 1) % lanes.speed_limits.shape[1]
        vehicle.speed += LANE_SPEED_STEP * vehicle.lane
        direction = -1.0 if vehicle.reactive and slot % 5 == 4 else 1.0
        gap = traffic.spacing * uniform(key, draws.GAP, 1.0, 2.0)
        vehicle.s = _queue_end(lanes, ego, vehicles[:slot], vehicle, direction) + direction * gap
    if not is_usable(lanes, vehicle.lane, vehicle.s):  # closed here: join the queue of the next lane inwards
        vehicle.lane = lane_at(lanes, vehicle.s, 0.0) if vehicle.lane == 0 else vehicle.lane - 1
        vehicle.s = _queue_end(lanes, ego, vehicles[:slot], vehicle, 1.0) + traffic.spacing


@kernel
def _queue_end(lanes: Lanes, ego: Floats, placed: Array, vehicle: Record, direction: float) -> float:
    """The s of the foremost (direction 1) or hindmost (-1) vehicle in this one's lane, or the ego's if further."""
    end = ego[S]
    if lane_at(lanes, ego[S], ego[D]) == vehicle.lane:  # leave room to brake
        end += direction * max(direction * (ego[SPEED] - vehicle.speed), 0.0) ** 2 / 6
    for other in placed:
        if other.lane == vehicle.lane:
            end = direction * max(direction * end, direction * other.s + (other.length - CAR_LENGTH) / 2)
    return end
