"""The interaction-aware half of IAIMM-KF: priority, collision-free projection, and a mode's effort.

`longitudinal` says what a shift is.
"""

import math

import numpy as np

from bsmpc_gym.compiler.compiled import jit, kernel
from bsmpc_gym.prediction.base import MAX_HORIZON, Prediction
from bsmpc_gym.prediction.crossing import add_crossing, chance_of_crossing, direction
from bsmpc_gym.prediction.following import anticipated_shift, following_shift
from bsmpc_gym.prediction.imm import POSITION, VELOCITY
from bsmpc_gym.prediction.lateral import roll_out_across
from bsmpc_gym.prediction.longitudinal import roll_out_alone, roll_out_along, share_of_shift
from bsmpc_gym.prediction.models import KEEP, LEFT, N_MODES, RIGHT, Models
from bsmpc_gym.prediction.tracking import ALONG, mode_exists, weigh_modes
from bsmpc_gym.world.conventions import DT, EGO_LENGTH, EGO_WIDTH, HEADING, HORIZON, SPEED, Array, D, Floats, Record, S
from bsmpc_gym.world.lanes import Lanes, lane_at

# A road user, with its most likely path once that is known. The ego is the last.
_FIELDS = [
    ("present", np.int64),
    ("lane", np.int64),
    ("speed", float),
    ("direction", float),  # 1 along the road, and -1 against it
    ("crossing", float),  # the probability that it crosses the road
    ("trend", float),  # m/s by which it is faster than it has lately been
    ("length", float),
    ("width", float),
    ("path", float, (MAX_HORIZON + 1, 2)),
    ("alone", float, MAX_HORIZON + 1),  # its s on an empty road
    ("alone_variance", float, MAX_HORIZON + 1),
    ("anticipated", float),  # the shift that the trend of the traffic ahead causes
    ("forbidden", float, 2),  # the shifts that would run the mode at hand into this one
]
ROAD_USER = np.dtype((np.record, _FIELDS))

FIRST_STEERABLE_STEP = 10  # before it, the target speed has moved a vehicle by under a tenth of a shift
STANDING_GAP, TIME_GAP = 2.0, 0.4  # m and s: the least distance that an SV keeps, as the simulator's closest followers
SIDE_GAP = 0.2  # m, a mirror's width; vehicles that are nearer side by side share a strip of road
SPURT = 2.5  # m, the largest shift forwards: about 0.5 m/s^2 for 3 s
DROP_BACK = 2.0  # m; a driver who yields keeps today's gap, and widens it by a standing gap at most
CONTENT = 0.8  # the share of today's distance that is enough for a driver who already follows closer than wanted
REACH = 30.0  # m, with a second's travel and all that the speed difference can close: no vehicle matters beyond it
SLOW = 10.0  # m/s; above it, `STEEPEST_DRIFT` limits no lane change, so a shift leaves the lateral path as it is

SHIFT_EFFORT = 0.01  # the fall in a mode's log-likelihood at each step, per m^2 of shift; tuned on the study
MOST_EFFORT = 0.1  # a nat a second, so that what an SV visibly does always outweighs what it should do

# The probability, at each step, that a driver begins a lane change to one side: once in 50 s, as in the simulator's
# endless traffic; once in 5 min with an SV alongside; once in 7 s where it saves 1 m/s^2 of braking.
START, START_HEMMED_IN, START_MOST = 0.002, 0.0003, 0.015
START_PER_BRAKING, IDLE_BRAKING = 0.02, 0.3  # per m/s^2 that the change saves, beyond what coasting gives
SOON = 10  # steps; a change that begins within so many still reaches the line within the default horizon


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
def describe_vehicle(models: Models, track: Record, estimates: Array, size: Floats, user: Record) -> None:
    along = estimates[ALONG].state
    user.present, user.lane, user.speed = True, track.lane, along[VELOCITY]
    user.direction, user.crossing = direction(models, track), chance_of_crossing(models, track)
    user.trend = along[VELOCITY] - track.usual_speed
    user.length, user.width, user.path[0, S] = size[0], size[1], along[POSITION]


@kernel
def forecast(
    models: Models, lanes: Lanes, track: Record, estimates: Array, users: Array, order: Array, out: Prediction
) -> None:
    """Predict the SV ``order[-1]``, which yields to the rest of ``order``, and settle its mode probabilities.

    The ego cannot count on being seen. So it never bends a mode, nor adds to the effort of a change into its way,
    nor makes an SV likely to go round it.
    """
    own = users[order[-1]]
    interacts = models.interaction and own.direction > 0  # nobody follows or yields to those who are behind them
    others = order[:-1] if interacts else order[:0]
    for mode in (LEFT, RIGHT):
        chance = _start_chance(users, own, track.mode_lanes[mode]) if interacts else START
        track.start_chance[mode] = chance if mode_exists(track, mode) else 0.0
    roll_out_alone(models, estimates, out.means.shape[1], own)
    own.anticipated = anticipated_shift(models, users, own) if interacts and models.anticipation > 0 else 0.0
    for mode in range(N_MODES):
        if estimates[mode].probability + _about_to(track, estimates, mode) > 0:
            effort = _forecast_mode(models, lanes, track, estimates, mode, users, own, others, out)
            estimates[mode].log_likelihood = -effort if track.age > 0 else 0.0
    weigh_modes(estimates)
    _report_probabilities(track, estimates, out.probabilities)
    if own.crossing > 0:
        add_crossing(models, estimates, own, out)
    likeliest = _likeliest(out.probabilities)
    for k in range(out.means.shape[1]):
        own.path[k, S], own.path[k, D] = out.means[likeliest, k, S], out.means[likeliest, k, D]


@kernel
def _forecast_mode(
    models: Models,
    lanes: Lanes,
    track: Record,
    estimates: Array,
    mode: int,
    users: Array,
    own: Record,
    others: Array,
    out: Prediction,
) -> float:
    """Follow the leaders, then project clear of all others. Returns the effort that this costs the mode."""
    path, covariances, ego = out.means[mode], out.covariances[mode], len(users) - 1
    about_to, drawn = _about_to(track, estimates, mode), 0.0
    if models.following > 0 or models.spacing > 0:
        drawn = following_shift(models, users, others, own, track.lane)
        if mode != KEEP:  # it spends about half of the horizon in either lane
            drawn = (drawn + following_shift(models, users, others, own, track.mode_lanes[mode])) / 2
    drawn += own.anticipated
    roll_out_along(models, own, drawn, path, covariances)
    roll_out_across(models, lanes, track, estimates, mode, about_to, path, covariances)
    limit = 0.0
    for other in others:
        limit = min(limit, _forbid(models, own, path, users[other]))
    needed = project(users, others, ego)
    shift = models.yielding * max(needed, limit)
    if shift != 0:
        roll_out_along(models, own, drawn + shift, path, covariances)
        if path[-1, S] - path[-2, S] < SLOW * DT:
            roll_out_across(models, lanes, track, estimates, mode, about_to, path, covariances)
    return min(SHIFT_EFFORT * needed**2, MOST_EFFORT)


@kernel
def _report_probabilities(track: Record, estimates: Array, probabilities: Floats) -> None:
    probabilities[KEEP] = estimates[KEEP].probability
    for mode in (LEFT, RIGHT):
        probabilities[mode] = estimates[mode].probability + _about_to(track, estimates, mode)
        probabilities[KEEP] -= _about_to(track, estimates, mode)


@kernel
def _likeliest(probabilities: Floats) -> int:
    """A tie between the two sides goes to neither, so that a mirrored road gets the mirrored answer."""
    if probabilities[LEFT] > max(probabilities[KEEP], probabilities[RIGHT]):
        return LEFT
    return RIGHT if probabilities[RIGHT] > max(probabilities[KEEP], probabilities[LEFT]) else KEEP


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
    """How likely a driver is to begin a change: more so if it saves braking, and hardly with an SV alongside.

    With the ego alongside, a change is as likely as one without a reason: the driver may not have looked.
    """
    here, there, ego = 0.0, 0.0, len(users) - 1
    for index, other in enumerate(users):
        if not other.present or other.lane not in (lane, own.lane):
            continue
        ahead, closing = other.path[0, S] - own.path[0, S], own.speed - other.speed
        near = (own.length + other.length) / 2 + STANDING_GAP
        if other.lane == lane and min(abs(ahead), abs(ahead - closing)) < near:
            return START if index == ego else START_HEMMED_IN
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
    if other.present and abs(ahead) < REACH + abs(own.speed - other.speed) * last * DT + own.speed:
        touching, beside = (own.length + other.length) / 2, (own.width + other.width) / 2 + SIDE_GAP
        distance = touching + STANDING_GAP + TIME_GAP * max(other.speed, 0.0)
        if abs(other.path[0, D] - path[0, D]) < beside:
            distance = min(distance, max(CONTENT * ahead, touching))
        for k in range(FIRST_STEERABLE_STEP, len(path)):
            if abs(other.path[k, D] - path[k, D]) < beside:
                offset, gain = other.path[k, S] - path[k, S], share_of_shift(models, k)
                low, high = min(low, (offset - distance) / gain), max(high, (offset + distance) / gain)
    other.forbidden[0], other.forbidden[1] = low, high
    widest = min(other.path[last, S] - path[last, S] - ahead, 0.0) - DROP_BACK
    return widest / share_of_shift(models, last) if low < high else 0.0
