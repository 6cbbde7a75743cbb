"""The filtering half of IAIMM-KF: one track for each SV, with banks of models on either axis.

Across the road, each mode is a bank of paces that all steer for that mode's lane.
"""

import math
from typing import NamedTuple

import numpy as np

from bsmpc_gym.compiler.compiled import kernel
from bsmpc_gym.prediction.imm import (
    ACCELERATION,
    ESTIMATE,
    POSITION,
    SIZE,
    TARGET,
    VELOCITY,
    Axis,
    absorb,
    advance_bank,
    coast_bank,
    mix,
    pool,
    reweigh,
)
from bsmpc_gym.prediction.models import DRIFT, KEEP, LEFT, N_MODES, N_PACES, RIGHT, Models
from bsmpc_gym.prediction.roughness import HISTORY
from bsmpc_gym.world.conventions import D_RATE, DT, S_RATE, Array, D, Floats, Record, S
from bsmpc_gym.world.lanes import Lanes, centre_at, edge_at, is_usable, lane_at, next_lane

NO_TRACK = -1
_FIELDS = [
    ("id", np.int64),  # of its SV, or NO_TRACK
    ("age", np.int64),  # sightings since the first
    ("unseen", np.int64),  # steps since the last
    ("lane", np.int64),  # -1 or the number of lanes for an SV beside the road
    ("mode_lanes", np.int64, N_MODES),  # the lane that each mode leads to
    ("recent_rates", float, 2),  # m/s along and across the road, as a short running average
    ("usual_offset", float),  # m from the centre of its lane, as a running average
    ("usual_speed", float),  # m/s, likewise
    ("start_chance", float, N_MODES),  # at each step, that it begins this change; see `interaction`
    ("rates", float, (2, HISTORY)),  # the latest measured, along and across the road
]
TRACK = np.dtype((np.record, _FIELDS))

# Each track has one row of estimates. It starts with each mode's bank, pooled, at the index of that mode.
ALONG, SCRATCH = N_MODES, N_MODES + 1  # the pooled bank along the road, and room to work in
ACROSS = SCRATCH + 1  # the motion across the road of somebody who heeds no lane
ALONG_BANK = ACROSS + 1
_LATERAL_BANKS = ALONG_BANK + 2
N_ESTIMATES = _LATERAL_BANKS + N_MODES * N_PACES


class Switching(NamedTuple):
    """How a driver moves between the models of one bank."""

    chance: float  # at each step, of drawing a model anew
    shares: tuple[float, ...]  # of the models in that draw


# A way of keeping the lane lasts 20 s, and a pace of changing it 2 s, since no real change is an exact LQR.
# The shares were tuned on the lane changes and lane keepers of docs/predictor.md. A swerve is rare, one change in a
# hundred: with a larger share, the noise of a single step passes for one.
KEEPING, CHANGING = Switching(0.005, (0.5, 0.47, 0.03, 0.0)), Switching(0.05, (0.3, 0.44, 0.01, 0.25))
SPEEDING = Switching(0.1, (0.98, 0.02))  # a driver is agitated once in 50 s, for 1 s
ABORT_CHANGE = 0.01  # at each step; one lane change in five is given up before the line

SLOWEST_DRIFT = 0.12  # m/s; the slowest cut-in of UN Regulation 157 has 0.2
OFFSET_MEMORY = 5.0  # s over which the usual offset is averaged: longer than a lane keeper's swing
SPEED_MEMORY = 2.0  # s, the same for the speed: longer than the jumps of a track from video
RECENT_MEMORY = 0.5  # s, the same for the direction of travel: a third of the sensor's noise is left
FIRST_ACCELERATION_SIGMA = 0.25  # m/s^2, of cars in free flow
FIRST_TARGET_SPEED_SIGMA = 0.7  # m/s, likewise
LATERAL_GRIP = 5.0  # m/s^2, beyond the hardest swerve on a motorway
LOST_DISTANCE = 5.0  # m, a car's length; a measurement this far from its track starts a new one


def empty_tracks(shape: tuple[int, ...]) -> tuple[Array, Array]:
    """Tracks, and their rows of estimates."""
    tracks = np.zeros(shape, TRACK)
    tracks["id"] = NO_TRACK
    return tracks, np.zeros((*shape, N_ESTIMATES), ESTIMATE)


@kernel
def paces(mode: int) -> slice:
    """Where the bank of one mode lies in the row of estimates."""
    return slice(_LATERAL_BANKS + mode * N_PACES, _LATERAL_BANKS + (mode + 1) * N_PACES)


@kernel
def mode_exists(track: Record, mode: int) -> bool:
    return mode == KEEP or track.mode_lanes[mode] >= 0


@kernel
def recent_share(track: Record) -> float:
    """The weight of the last measurement in ``recent_rates``, which bounds the share of its variance that is left."""
    return max(DT / RECENT_MEMORY, 1 / (1 + track.age))


@kernel
def follow(models: Models, lanes: Lanes, track: Record, estimates: Array, identity: int, measured: Floats) -> None:
    """Take in one measurement."""
    along = estimates[ALONG]
    expected = along.state[POSITION] + DT * along.state[VELOCITY]
    if track.id != identity or abs(measured[S] - expected) > LOST_DISTANCE:
        track.id = identity
        _begin(models, lanes, track, estimates, measured)
    else:
        track.age += 1
        _filter_across(models, lanes, track, estimates, measured)
        _mix_along(estimates)
        advance_bank(
            models.along, estimates[ALONG_BANK:_LATERAL_BANKS], measured[S], measured[S_RATE], estimates[SCRATCH]
        )
        reweigh(estimates[ALONG_BANK:_LATERAL_BANKS])
    track.unseen = 0
    _pool_banks(estimates)
    track.usual_speed += max(DT / SPEED_MEMORY, 1 / (1 + track.age)) * (along.state[VELOCITY] - track.usual_speed)
    for axis in (S, D):
        track.recent_rates[axis] += recent_share(track) * (measured[S_RATE + axis] - track.recent_rates[axis])


@kernel
def coast(models: Models, lanes: Lanes, track: Record, estimates: Array) -> None:
    """Go on by the models alone, for a step at which the SV is not seen."""
    track.unseen += 1
    _mix_across(models, lanes, track, estimates, estimates[ALONG].state[POSITION], _across(estimates, POSITION))
    for mode in range(N_MODES):
        coast_bank(models.lateral, estimates[paces(mode)], estimates[SCRATCH])
    coast_bank(models.across, estimates[ACROSS:ALONG_BANK], estimates[SCRATCH])
    _mix_along(estimates)
    coast_bank(models.along, estimates[ALONG_BANK:_LATERAL_BANKS], estimates[SCRATCH])
    _pool_banks(estimates)


@kernel
def _pool_banks(estimates: Array) -> None:
    pool(estimates[ALONG_BANK:_LATERAL_BANKS], estimates[ALONG])
    for mode in range(N_MODES):
        pool(estimates[paces(mode)], estimates[mode])


@kernel
def weigh_modes(estimates: Array) -> None:
    """Bayes' rule on the log-likelihoods of the pooled modes, passed on to their paces."""
    before = (estimates[KEEP].probability, estimates[LEFT].probability, estimates[RIGHT].probability)
    reweigh(estimates[:N_MODES])
    for mode in range(N_MODES):
        if before[mode] > 0:
            for pace in estimates[paces(mode)]:
                pace.probability *= estimates[mode].probability / before[mode]


@kernel
def lateral_target(models: Models, lanes: Lanes, track: Record, mode: int, s: float, d: float) -> float:
    """Its lane's centre, or beside the road where the SV is."""
    lane = track.mode_lanes[mode]
    if not is_usable(lanes, lane, s):
        return d
    return centre_at(lanes, lane, s) + (models.kept_offset * track.usual_offset if mode == KEEP else 0.0)


@kernel
def aim(estimate: Record, target: float) -> None:
    """A lateral target is known, so it has no variance."""
    estimate.state[TARGET] = target
    for a in range(SIZE):
        estimate.covariance[a, TARGET] = estimate.covariance[TARGET, a] = 0.0


@kernel
def _mix_along(estimates: Array) -> None:
    newcomers = estimates[ALONG]
    newcomers.probability = SPEEDING.chance
    mix(estimates[ALONG_BANK:_LATERAL_BANKS], 1 - SPEEDING.chance, newcomers, SPEEDING.shares)


@kernel
def _across(estimates: Array, state: int) -> float:
    """One lateral state, as the mean over the modes."""
    mean = 0.0
    for mode in range(N_MODES):
        mean += estimates[mode].probability * estimates[mode].state[state]
    return mean


@kernel
def _filter_across(models: Models, lanes: Lanes, track: Record, estimates: Array, measured: Floats) -> None:
    d, grip = _across(estimates, POSITION), LATERAL_GRIP * DT * (1 + track.unseen)
    if abs(measured[D_RATE] - _across(estimates, VELOCITY)) > grip + 3 * math.sqrt(models.lateral.velocity_variance):
        _take_jump(estimates[:N_MODES], measured)
        _take_jump(estimates[ACROSS:ALONG_BANK], measured)
        _take_jump(estimates[_LATERAL_BANKS:], measured)
    advance_bank(models.across, estimates[ACROSS:ALONG_BANK], measured[D], measured[D_RATE], estimates[SCRATCH])
    _mix_across(models, lanes, track, estimates, measured[S], d)
    for mode in range(N_MODES):
        bank = estimates[paces(mode)]
        advance_bank(models.lateral, bank, measured[D], measured[D_RATE], estimates[SCRATCH])
        if bank[DRIFT].probability > 0:
            bank[DRIFT].log_likelihood += _log_chance_of_headway(bank[DRIFT])
    reweigh(estimates[_LATERAL_BANKS:])


@kernel
def _mix_across(models: Models, lanes: Lanes, track: Record, estimates: Array, s: float, d: float) -> None:
    """Name, mix and aim the modes of an SV that is at this place."""
    _cross_lines(track, estimates, _lane_or_verge(lanes, s, d))
    _name_lanes(lanes, track, s)
    if is_usable(lanes, track.lane, s):
        offset = d - centre_at(lanes, track.lane, s)
        track.usual_offset += estimates[KEEP].probability * DT / OFFSET_MEMORY * (offset - track.usual_offset)
    _switch(track, estimates)
    for mode in range(N_MODES):
        target = lateral_target(models, lanes, track, mode, s, d)
        for pace in estimates[paces(mode)]:
            aim(pace, target)


@kernel
def _take_jump(bank: Array, measured: Floats) -> None:
    """Other simulators' cars start and stop a lane change at once. No tyre does, so that is no evidence of a pace."""
    for model in bank:
        model.state[POSITION] = measured[D] - DT * measured[D_RATE]
        model.state[VELOCITY], model.state[ACCELERATION] = measured[D_RATE], 0.0


@kernel
def _switch(track: Record, estimates: Array) -> None:
    """The IMM's mixing: changes begin and are given up, and drivers draw a new pace."""
    keep, newcomers, begun = estimates[KEEP], estimates[SCRATCH], 0.0
    for mode in (LEFT, RIGHT):
        staying = newcomers.probability = 0.0
        if mode_exists(track, mode):
            staying, begun = 1 - ABORT_CHANGE - CHANGING.chance, begun + track.start_chance[mode]
            absorb(newcomers, estimates[mode], CHANGING.chance * estimates[mode].probability)
            absorb(newcomers, keep, track.start_chance[mode] * keep.probability)
        mix(estimates[paces(mode)], staying, newcomers, CHANGING.shares)
    newcomers.probability = 0.0
    absorb(newcomers, keep, KEEPING.chance * keep.probability)
    for mode in (LEFT, RIGHT):
        given_up = ABORT_CHANGE if mode_exists(track, mode) else 1.0
        absorb(newcomers, estimates[mode], given_up * estimates[mode].probability)
    mix(estimates[paces(KEEP)], 1 - begun - KEEPING.chance, newcomers, KEEPING.shares)


@kernel
def _log_chance_of_headway(drift: Record) -> float:
    """A drift is a way to a lane only while it leads there at `SLOWEST_DRIFT` or more."""
    towards = math.copysign(1.0, drift.state[TARGET] - drift.state[POSITION]) * drift.state[VELOCITY]
    lack = (SLOWEST_DRIFT - towards) / math.sqrt(2 * drift.covariance[VELOCITY, VELOCITY])
    return math.log(math.erfc(min(lack, 5.0)) / 2)  # beyond 5, the chance is below 1e-12


@kernel
def _begin(models: Models, lanes: Lanes, track: Record, estimates: Array, measured: Floats) -> None:
    """Start from one measurement, with every mode equally likely."""
    s, d = measured[S], measured[D]
    track.age, track.lane, track.usual_speed = 0, _lane_or_verge(lanes, s, d), 0.0
    _name_lanes(lanes, track, s)
    _begin_model(models.across, estimates[ACROSS], d, measured[D_RATE], 1.0)
    track.usual_offset = d - centre_at(lanes, track.lane, s) if is_usable(lanes, track.lane, s) else 0.0
    for mode in range(N_MODES):
        shares, exists = KEEPING.shares if mode == KEEP else CHANGING.shares, mode_exists(track, mode)
        for index, pace in enumerate(estimates[paces(mode)]):
            _begin_model(models.lateral, pace, d, measured[D_RATE], shares[index] if exists else 0.0)
            aim(pace, lateral_target(models, lanes, track, mode, s, d))
    reweigh(estimates[_LATERAL_BANKS:])
    for index, model in enumerate(estimates[ALONG_BANK:_LATERAL_BANKS]):
        _begin_model(models.along, model, s, measured[S_RATE], SPEEDING.shares[index])


@kernel
def _begin_model(axis: Axis, model: Record, position: float, velocity: float, probability: float) -> None:
    for a in range(SIZE):
        for b in range(SIZE):
            model.covariance[a, b] = 0.0
    model.state[POSITION], model.covariance[POSITION, POSITION] = position, axis.position_variance
    model.state[VELOCITY], model.covariance[VELOCITY, VELOCITY] = velocity, axis.velocity_variance
    model.state[ACCELERATION], model.covariance[ACCELERATION, ACCELERATION] = 0.0, FIRST_ACCELERATION_SIGMA**2
    model.state[TARGET], model.covariance[TARGET, TARGET] = velocity, FIRST_TARGET_SPEED_SIGMA**2
    model.probability, model.log_likelihood = probability, 0.0


@kernel
def _name_lanes(lanes: Lanes, track: Record, s: float) -> None:
    track.mode_lanes[KEEP] = track.lane
    for mode in (LEFT, RIGHT):
        track.mode_lanes[mode] = next_lane(lanes, track.lane, 1 if mode == LEFT else -1, s)


@kernel
def _lane_or_verge(lanes: Lanes, s: float, d: float) -> int:
    """As `lane_at`, but one lane further out for an SV that is beside the road."""
    return lane_at(lanes, s, d) + int(d > edge_at(lanes, -1, s)) - int(d < edge_at(lanes, 0, s))


@kernel
def _cross_lines(track: Record, estimates: Array, lane: int) -> None:
    """Rename the modes once the SV has crossed a line: the change that it was making is now to keep its lane."""
    if lane == track.lane:
        return
    onwards, back = (LEFT, RIGHT) if lane > track.lane else (RIGHT, LEFT)
    track.lane, track.usual_offset = lane, 0.0
    if estimates[onwards].probability > 0:
        ahead, here, behind = estimates[paces(onwards)], estimates[paces(KEEP)], estimates[paces(back)]
        for pace in range(N_PACES):
            absorb(behind[pace], here[pace], here[pace].probability)
            here[pace] = ahead[pace]
            ahead[pace].probability = 0.0
        for mode in range(N_MODES):
            pool(estimates[paces(mode)], estimates[mode])
