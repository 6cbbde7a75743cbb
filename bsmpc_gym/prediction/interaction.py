"""The interaction-aware half of IAIMM-KF: priority, collision-free projection, and a mode's effort.

A change of target speed is counted as a shift: the metres by which it moves the vehicle at the horizon.
"""

import math

import numpy as np

from bsmpc_gym.prediction.imm import POSITION, TARGET, VELOCITY, position_at, reweigh, variance_at
from bsmpc_gym.prediction.models import AGITATED, CALM, KEEP, N_MODES, Models
from bsmpc_gym.prediction.tracking import ALONG, BLENDED, mode_lane
from bsmpc_gym.world.compiled import jit, kernel
from bsmpc_gym.world.conventions import DT, EGO_LENGTH, EGO_WIDTH, HEADING, HORIZON, SPEED, Array, D, Floats, Record, S
from bsmpc_gym.world.lanes import Lanes, centre_at, is_usable, lane_at

# A road user, with its most likely path once that is known. The ego is the last.
ROAD_USER = np.dtype(
    [
        ("present", bool),
        ("lane", np.int64),
        ("speed", float),
        ("length", float),
        ("width", float),
        ("path", float, (HORIZON + 1, 2)),
        ("forbidden", float, 2),  # the shifts that would run the mode at hand into this one
    ],
    align=True,
)

FIRST_STEERABLE_STEP = 10  # before it, the target speed hardly moves a vehicle
STANDING_GAP, TIME_GAP = 2.0, 0.4  # m and s: the distance that an SV wants to keep
SPURT = 2.5  # m, the largest shift forwards
DROP_BACK = 2.0  # m; a driver who yields keeps today's gap, and widens it by this at most
STEEPEST_DRIFT = 0.35  # m sideways for each m forwards

# The fall in log-likelihood at each step, per m^2 of shift, per (m/s^2)^2 and per m^2 of lateral offset.
SHIFT_EFFORT, ACCELERATION_EFFORT, OFFSET_EFFORT = 0.01, 0.02, 0.001
MOST_EFFORT = 0.25  # so that what an SV visibly does always outweighs what it should do

# The probability, at each step, that a driver begins a lane change.
START, START_HEMMED_IN, START_MOST = 0.004, 0.0002, 0.12
START_PER_BRAKING, IDLE_BRAKING = 0.15, 0.3  # per m/s^2 that the change saves, beyond so many

AGILITY_SPREAD = 0.15  # one sigma of a driver's pace in a lane change, as a share
PROJECTION_SPREAD = 0.4  # one sigma of a shift, as a share
AGITATION_AHEAD = 0.1  # the share of the horizon for which an agitated driver is expected to stay so


@jit
def priority_order(users: Array) -> Array:
    """Within a lane, the one ahead comes first; between lanes, the one that will be ahead at the horizon."""
    rank = np.empty(len(users))
    for index, user in enumerate(users):
        rank[index] = user.path[0, S]
    by_position = _descending(rank)
    for place, index in enumerate(by_position):
        rank[index] += users[index].speed * HORIZON * DT
        for ahead in by_position[:place]:
            if users[ahead].present and users[ahead].lane == users[index].lane:
                rank[index] = min(rank[index], rank[ahead] - 1e-6)
    return _descending(rank)


@jit
def _descending(values: Floats) -> Array:
    order = np.empty(len(values), np.int64)
    for index in range(len(values)):
        place = index
        while place > 0 and values[order[place - 1]] < values[index]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = index
    return order


@kernel
def describe_ego(lanes: Lanes, ego: Floats, user: Record) -> None:
    """Others expect the ego to hold its speed, and its course for another second."""
    user.present, user.lane = True, lane_at(lanes, ego[S], ego[D])
    user.speed, user.length, user.width = ego[SPEED], EGO_LENGTH, EGO_WIDTH
    drift = ego[SPEED] * math.sin(ego[HEADING])
    for k in range(HORIZON + 1):
        user.path[k, S], user.path[k, D] = ego[S] + ego[SPEED] * k * DT, ego[D] + drift * min(k * DT, 1.0)


@kernel
def describe_vehicle(track: Record, estimates: Array, size: Floats, user: Record) -> None:
    along = estimates[BLENDED].next_mean
    user.present, user.lane, user.speed = True, track.lane, along[VELOCITY]
    user.length, user.width, user.path[0, S] = size[0], size[1], along[POSITION]


@kernel
def forecast(
    models: Models,
    lanes: Lanes,
    track: Record,
    estimates: Array,
    users: Array,
    order: Array,
    means: Floats,
    covariances: Floats,
) -> None:
    """Predict the SV ``order[-1]``, which yields to the rest of ``order``, and settle its mode probabilities.

    The ego makes a change into its way less likely. It never bends a mode, nor makes an SV likely to go round
    it: nothing says that the SV will yield.
    """
    own, modes, ego = users[order[-1]], estimates[:N_MODES], len(users) - 1
    for mode in range(N_MODES):
        if mode != KEEP:
            track.start_chance[mode] = _start_chance(users, own, mode_lane(track, mode))
        if modes[mode].probability == 0:
            continue
        path = means[mode]
        _roll_out(models, lanes, track, estimates, mode, 0.0, path)
        limit = 0.0
        for other in order[:-1]:
            limit = min(limit, _forbid(models, own, path, users[other]))
        shift = models.yielding * max(project(users, order[:-1], ego), limit)
        if shift != 0:
            _roll_out(models, lanes, track, estimates, mode, shift, path)
        _roll_out_covariances(models, estimates, mode, shift, path, covariances[mode])
        if track.age > 0:
            yielded = project(users, order[:-1], ego if mode == KEEP else -1)
            modes[mode].log_likelihood -= _effort(modes[mode], path, yielded)
    reweigh(modes)

    likeliest = KEEP
    for mode in range(N_MODES):
        if modes[mode].probability > modes[likeliest].probability:
            likeliest = mode
    for k in range(HORIZON + 1):
        own.path[k, S], own.path[k, D] = means[likeliest, k, S], means[likeliest, k, D]


@kernel
def project(users: Array, others: Array, ignored: int) -> float:
    """The smallest shift outside all the others' forbidden intervals."""
    slower = faster = 0.0
    moved = True
    while moved:
        moved = False
        for other in others:
            low, high = users[other].forbidden[0], users[other].forbidden[1]
            if other != ignored and low < slower < high:
                slower, moved = low, True
            if other != ignored and low < faster < high:
                faster, moved = high, True
    return faster if faster < min(-slower, SPURT) else slower


@kernel
def _start_chance(users: Array, own: Record, lane: int) -> float:
    """How likely a driver is to begin a change: more so if it saves braking, and hardly with someone alongside."""
    here, there, ego = 0.0, 0.0, len(users) - 1
    for index, other in enumerate(users):
        if not other.present or other.lane not in (lane, own.lane):
            continue
        ahead, closing = other.path[0, S] - own.path[0, S], own.speed - other.speed
        near = (own.length + other.length) / 2 + STANDING_GAP
        if other.lane == lane and min(abs(ahead), abs(ahead - closing)) < near:
            return START_HEMMED_IN
        if ahead > 0 and closing > 0 and index != ego:
            braking = closing**2 / (2 * max(ahead - near - TIME_GAP * own.speed, closing))
            here, there = (here, max(there, braking)) if other.lane == lane else (max(here, braking), there)
    return min(START + START_PER_BRAKING * max(here - there - IDLE_BRAKING, 0.0), START_MOST)


@kernel
def _forbid(models: Models, own: Record, path: Floats, other: Record) -> float:
    """Position is affine in the target speed, so each step in a shared strip forbids an interval of shifts.

    Returns the furthest shift backwards that a driver would make for this other one.
    """
    low, high = math.inf, -math.inf
    ahead = other.path[0, S] - path[0, S]
    if other.present and abs(ahead) < 30 + abs(own.speed - other.speed) * HORIZON * DT + own.speed:
        touching, beside = (own.length + other.length) / 2, (own.width + other.width) / 2 + 0.2
        distance = touching + STANDING_GAP + TIME_GAP * max(other.speed, 0.0)
        if abs(other.path[0, D] - path[0, D]) < beside:  # a driver who follows closer than that is content to
            distance = min(distance, max(0.8 * ahead, touching))
        for k in range(FIRST_STEERABLE_STEP, HORIZON + 1):
            if abs(other.path[k, D] - path[k, D]) < beside:
                offset, gain = other.path[k, S] - path[k, S], _share_of_shift(models, k)
                low, high = min(low, (offset - distance) / gain), max(high, (offset + distance) / gain)
    other.forbidden[0], other.forbidden[1] = low, high
    return min(other.path[HORIZON, S] - path[HORIZON, S] - ahead, 0.0) - DROP_BACK if low < high else 0.0


@kernel
def _share_of_shift(models: Models, k: int) -> float:
    return models.along.response[k, TARGET] / models.along.response[HORIZON, TARGET]


@kernel
def _roll_out(
    models: Models, lanes: Lanes, track: Record, estimates: Array, mode: int, shift: float, path: Floats
) -> None:
    """The mode's mean. Unlike the linear model, a vehicle neither reverses nor slides sideways."""
    along, lateral, lane = estimates[BLENDED].next_mean, estimates[mode].mean, mode_lane(track, mode)
    path[0, S], path[0, D] = along[POSITION], lateral[POSITION]
    far = position_at(models.along, HORIZON, along)
    continues = is_usable(lanes, lane, path[0, S]) and is_usable(lanes, lane, far)
    lane_shift = centre_at(lanes, lane, far) - centre_at(lanes, lane, path[0, S]) if continues else 0.0
    for k in range(1, HORIZON + 1):
        s = position_at(models.along, k, along) + _share_of_shift(models, k) * shift
        d = position_at(models.lateral, k, lateral) + models.lateral.response[k, TARGET] * lane_shift
        forwards = max(s - path[k - 1, S], 0.0)
        sideways = min(max(d - path[k - 1, D], -STEEPEST_DRIFT * forwards), STEEPEST_DRIFT * forwards)
        path[k, S], path[k, D] = path[k - 1, S] + forwards, path[k - 1, D] + sideways


@kernel
def _roll_out_covariances(
    models: Models, estimates: Array, mode: int, shift: float, path: Floats, covariances: Floats
) -> None:
    along, lateral = models.along, models.lateral
    agitation = AGITATION_AHEAD * estimates[ALONG + AGITATED].probability
    for k in range(HORIZON + 1):
        noise = along.spread[CALM, k] + agitation * along.spread[AGITATED, k]
        projection = PROJECTION_SPREAD * shift * _share_of_shift(models, k)
        covariances[k, S, S] = variance_at(along, k, estimates[BLENDED].next_covariance) + noise + projection**2
        pace = AGILITY_SPREAD * k * (path[k, D] - path[max(k - 1, 0), D])
        covariances[k, D, D] = variance_at(lateral, k, estimates[mode].covariance) + lateral.spread[mode, k] + pace**2


@kernel
def _effort(mode: Record, path: Floats, shift: float) -> float:
    accelerations = 0.0
    for k in range(1, HORIZON):
        for axis in (S, D):
            accelerations += ((path[k + 1, axis] - 2 * path[k, axis] + path[k - 1, axis]) / DT**2) ** 2 / HORIZON
    offset = mode.mean[TARGET] - mode.mean[POSITION]
    effort = SHIFT_EFFORT * shift**2 + ACCELERATION_EFFORT * accelerations + OFFSET_EFFORT * offset**2
    return min(effort, MOST_EFFORT)
