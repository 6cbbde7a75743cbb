"""The interaction-aware half of IAIMM-KF: priority, collision-free projection, and a mode's effort.

A change of target speed is counted as a shift: the metres by which it moves the vehicle within the default horizon.
"""

import math

import numpy as np

from bsmpc_gym.prediction.base import MAX_HORIZON, Prediction
from bsmpc_gym.prediction.imm import POSITION, TARGET, VELOCITY, position_at, variance_at
from bsmpc_gym.prediction.lateral import roll_out_across
from bsmpc_gym.prediction.models import AGITATED, CALM, KEEP, LEFT, N_MODES, RIGHT, Models
from bsmpc_gym.prediction.tracking import ALONG, ALONG_BANK, mode_exists, mode_lane, weigh_modes
from bsmpc_gym.world.compiled import jit, kernel
from bsmpc_gym.world.conventions import DT, EGO_LENGTH, EGO_WIDTH, HEADING, HORIZON, SPEED, Array, D, Floats, Record, S
from bsmpc_gym.world.lanes import Lanes, lane_at

# A road user, with its most likely path once that is known. The ego is the last.
_FIELDS = [
    ("present", np.int64),
    ("lane", np.int64),
    ("speed", float),
    ("length", float),
    ("width", float),
    ("path", float, (MAX_HORIZON + 1, 2)),
    ("forbidden", float, 2),  # the shifts that would run the mode at hand into this one
]
ROAD_USER = np.dtype((np.record, _FIELDS))

FIRST_STEERABLE_STEP = 10  # before it, the target speed hardly moves a vehicle
STANDING_GAP, TIME_GAP = 2.0, 0.4  # m and s: the distance that an SV wants to keep
SPURT = 2.5  # m, the largest shift forwards
DROP_BACK = 2.0  # m; a driver who yields keeps today's gap, and widens it by this at most

SHIFT_EFFORT = 0.01  # the fall in a mode's log-likelihood at each step, per m^2 of shift
MOST_EFFORT = 0.1  # so that what an SV visibly does always outweighs what it should do

# The probability, at each step, that a driver begins a lane change.
START, START_HEMMED_IN, START_MOST = 0.002, 0.0003, 0.015
START_PER_BRAKING, IDLE_BRAKING = 0.02, 0.3  # per m/s^2 that the change saves, beyond so many
SOON = 10  # steps; a change that begins within so many still reaches the line within the default horizon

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
    for k in range(MAX_HORIZON + 1):
        user.path[k, S], user.path[k, D] = ego[S] + ego[SPEED] * k * DT, ego[D] + drift * min(k * DT, 1.0)


@kernel
def describe_vehicle(track: Record, estimates: Array, size: Floats, user: Record) -> None:
    along = estimates[ALONG].state
    user.present, user.lane, user.speed = True, track.lane, along[VELOCITY]
    user.length, user.width, user.path[0, S] = size[0], size[1], along[POSITION]


@kernel
def forecast(
    models: Models, lanes: Lanes, track: Record, estimates: Array, users: Array, order: Array, out: Prediction
) -> None:
    """Predict the SV ``order[-1]``, which yields to the rest of ``order``, and settle its mode probabilities.

    The ego makes a change into its way less likely. It never bends a mode, nor makes an SV likely to go round
    it: nothing says that the SV will yield.
    """
    own, ego = users[order[-1]], len(users) - 1
    for mode in (LEFT, RIGHT):
        exists = mode_exists(lanes, track, mode, own.path[0, S])
        track.start_chance[mode] = _start_chance(users, own, mode_lane(track, mode)) if exists else 0.0
    for mode in range(N_MODES):
        about_to = _about_to(track, estimates, mode)
        if estimates[mode].probability + about_to == 0:
            continue
        path, covariances = out.means[mode], out.covariances[mode]
        _roll_out_along(models, estimates, 0.0, path)
        roll_out_across(models, lanes, track, estimates, mode, about_to, path, covariances)
        limit = 0.0
        for other in order[:-1]:
            limit = min(limit, _forbid(models, own, path, users[other]))
        shift = models.yielding * max(project(users, order[:-1], ego), limit)
        if shift != 0:
            _roll_out_along(models, estimates, shift, path)
            roll_out_across(models, lanes, track, estimates, mode, about_to, path, covariances)
        _roll_out_variances(models, estimates, shift, covariances)
        yielded = project(users, order[:-1], ego if mode == KEEP else -1)
        estimates[mode].log_likelihood = -min(SHIFT_EFFORT * yielded**2, MOST_EFFORT) if track.age > 0 else 0.0
    weigh_modes(estimates)

    likeliest = KEEP
    out.probabilities[KEEP] = estimates[KEEP].probability
    for mode in (LEFT, RIGHT):
        out.probabilities[mode] = estimates[mode].probability + _about_to(track, estimates, mode)
        out.probabilities[KEEP] -= _about_to(track, estimates, mode)
    for mode in (LEFT, RIGHT):
        if out.probabilities[mode] > max(out.probabilities[KEEP], out.probabilities[LEFT + RIGHT - mode]):
            likeliest = mode
    for k in range(out.means.shape[1]):
        own.path[k, S], own.path[k, D] = out.means[likeliest, k, S], out.means[likeliest, k, D]


@kernel
def _about_to(track: Record, estimates: Array, mode: int) -> float:
    """The probability that the SV keeps its lane now, and begins this change soon. The uniform start includes it."""
    return min(track.age, SOON) * track.start_chance[mode] * estimates[KEEP].probability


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
    ahead, last = other.path[0, S] - path[0, S], len(path) - 1
    if other.present and abs(ahead) < 30 + abs(own.speed - other.speed) * last * DT + own.speed:
        touching, beside = (own.length + other.length) / 2, (own.width + other.width) / 2 + 0.2
        distance = touching + STANDING_GAP + TIME_GAP * max(other.speed, 0.0)
        if abs(other.path[0, D] - path[0, D]) < beside:  # a driver who follows closer than that is content to
            distance = min(distance, max(0.8 * ahead, touching))
        for k in range(FIRST_STEERABLE_STEP, len(path)):
            if abs(other.path[k, D] - path[k, D]) < beside:
                offset, gain = other.path[k, S] - path[k, S], _share_of_shift(models, k)
                low, high = min(low, (offset - distance) / gain), max(high, (offset + distance) / gain)
    other.forbidden[0], other.forbidden[1] = low, high
    widest = min(other.path[last, S] - path[last, S] - ahead, 0.0) - DROP_BACK
    return widest / _share_of_shift(models, last) if low < high else 0.0


@kernel
def _share_of_shift(models: Models, k: int) -> float:
    return models.along.response[CALM, k, TARGET] / models.along.response[CALM, HORIZON, TARGET]


@kernel
def _roll_out_along(models: Models, estimates: Array, shift: float, path: Floats) -> None:
    """The mean of ``s``. Unlike the linear model, a vehicle does not reverse."""
    path[0, S] = estimates[ALONG].state[POSITION]
    for k in range(1, len(path)):
        s = position_at(models.along, CALM, k, estimates[ALONG]) + _share_of_shift(models, k) * shift
        path[k, S] = max(s, path[k - 1, S])


@kernel
def _roll_out_variances(models: Models, estimates: Array, shift: float, covariances: Floats) -> None:
    along, agitation = models.along, AGITATION_AHEAD * estimates[ALONG_BANK + AGITATED].probability
    for k in range(len(covariances)):
        unforeseen = (
            agitation * along.spread[AGITATED, k] + (PROJECTION_SPREAD * shift * _share_of_shift(models, k)) ** 2
        )
        covariances[k, S, S] = variance_at(along, CALM, k, estimates[ALONG]) + unforeseen
