"""The filtering half of IAIMM-KF: one track for each SV, with a bank of models on either axis."""

import numpy as np

from bsmpc_gym.prediction.imm import (
    ACCELERATION,
    ESTIMATE,
    POSITION,
    SIZE,
    TARGET,
    VELOCITY,
    Axis,
    blend,
    mix,
    predict,
    reweigh,
    update,
)
from bsmpc_gym.prediction.models import AGITATED, CALM, KEEP, LEFT, N_MODES, RIGHT, Models
from bsmpc_gym.prediction.roughness import HISTORY
from bsmpc_gym.world.compiled import kernel
from bsmpc_gym.world.conventions import D_RATE, DT, S_RATE, Array, D, Floats, Record, S
from bsmpc_gym.world.lanes import Lanes, centre_at, edge_at, is_usable, lane_at

TRACK = np.dtype(
    [
        ("id", np.int64),  # -1 while the slot is empty
        ("age", np.int64),  # steps since it was first seen
        ("lane", np.int64),  # -1 or the number of lanes for an SV beside the road
        ("switching", float, (N_MODES, N_MODES)),
        ("start_chance", float, N_MODES),  # at each step, that it begins this change; see `interaction`
        ("rates", float, (2, HISTORY)),  # the latest measured, along and across the road
    ]
)
# Each track has one row of estimates: the modes, then the models along the road, then the blend of those.
ALONG = N_MODES
BLENDED = ALONG + 2
N_ESTIMATES = BLENDED + 1

# Probabilities, at each step, of a switch between models.
ABORT_CHANGE = 0.02
_ALONG_SWITCHING = np.array([[0.998, 0.002], [0.1, 0.9]])
_EVERY_MODEL = np.ones(2)

FIRST_ACCELERATION_SIGMA = 0.25  # m/s^2
FIRST_TARGET_SPEED_SIGMA = 0.7  # m/s
LOST_DISTANCE = 5.0  # m; a measurement this far from its track starts a new one


def empty_tracks(shape: tuple[int, ...]) -> tuple[Array, Array]:
    """Tracks, and their rows of estimates."""
    tracks = np.zeros(shape, TRACK)
    tracks["id"] = -1
    return tracks, np.zeros((*shape, N_ESTIMATES), ESTIMATE)


@kernel
def follow(models: Models, lanes: Lanes, track: Record, estimates: Array, identity: int, measured: Floats) -> None:
    """Take in one measurement. The modes are left with their log-likelihoods, not yet reweighed."""
    modes, along = estimates[:N_MODES], estimates[ALONG:BLENDED]
    expected = along[CALM].mean[POSITION] + DT * along[CALM].mean[VELOCITY]
    if track.id != identity or abs(measured[S] - expected) > LOST_DISTANCE:
        track.id = identity
        _begin(models, lanes, track, estimates, measured)
    else:
        track.age += 1
        _cross_lines(track, modes, _lane_or_verge(lanes, measured[S], _lateral_position(modes)))
        _set_switching(lanes, track, measured[S])
        mix(modes, track.switching)
        _set_targets(models, lanes, track, modes, measured[S])
        _filter(models.lateral, modes, measured[D], measured[D_RATE])
        mix(along, _ALONG_SWITCHING)
        _filter(models.along, along, measured[S], measured[S_RATE])
        reweigh(along)
    blend(along, _EVERY_MODEL, estimates[BLENDED])


@kernel
def mode_lane(track: Record, mode: int) -> int:
    return track.lane + (mode == LEFT) - (mode == RIGHT)


@kernel
def _filter(axis: Axis, bank: Array, position: float, velocity: float) -> None:
    for index, model in enumerate(bank):
        predict(model, axis.transition, axis.noise[index])
        update(model, axis, position, velocity)


@kernel
def _begin(models: Models, lanes: Lanes, track: Record, estimates: Array, measured: Floats) -> None:
    """Start from one measurement, with every mode equally likely."""
    track.age, track.lane = 0, _lane_or_verge(lanes, measured[S], measured[D])
    for mode in range(N_MODES):
        _begin_model(models.lateral, estimates[mode], measured[D], measured[D_RATE], 0.0)
        estimates[mode].probability = _exists(lanes, track, mode, measured[S])
    _set_targets(models, lanes, track, estimates[:N_MODES], measured[S])
    reweigh(estimates[:N_MODES])
    for model in (CALM, AGITATED):
        _begin_model(models.along, estimates[ALONG + model], measured[S], measured[S_RATE], FIRST_TARGET_SPEED_SIGMA)
        estimates[ALONG + model].probability = _ALONG_SWITCHING[CALM, model]


@kernel
def _begin_model(axis: Axis, model: Record, position: float, velocity: float, target_sigma: float) -> None:
    for a in range(SIZE):
        for b in range(SIZE):
            model.covariance[a, b] = 0.0
    model.mean[POSITION], model.covariance[POSITION, POSITION] = position, axis.position_variance
    model.mean[VELOCITY], model.covariance[VELOCITY, VELOCITY] = velocity, axis.velocity_variance
    model.mean[ACCELERATION], model.covariance[ACCELERATION, ACCELERATION] = 0.0, FIRST_ACCELERATION_SIGMA**2
    model.mean[TARGET], model.covariance[TARGET, TARGET] = velocity, target_sigma**2
    model.log_likelihood = 0.0


@kernel
def _lateral_position(modes: Array) -> float:
    d = 0.0
    for mode in modes:
        d += mode.probability * mode.mean[POSITION]
    return d


@kernel
def _lane_or_verge(lanes: Lanes, s: float, d: float) -> int:
    """As `lane_at`, but one lane further out for an SV that is beside the road."""
    return lane_at(lanes, s, d) + (d > edge_at(lanes, -1, s)) - (d < edge_at(lanes, 0, s))


@kernel
def _cross_lines(track: Record, modes: Array, lane: int) -> None:
    """Rename the modes once the SV has crossed a line: the change that it was making is now to keep its lane."""
    if lane == track.lane:
        return
    onwards, back = (LEFT, RIGHT) if lane > track.lane else (RIGHT, LEFT)
    track.lane = lane
    stays, returns = modes[onwards].probability, modes[KEEP].probability + modes[back].probability
    if stays > 0:
        modes[back] = modes[KEEP]
        modes[KEEP] = modes[onwards]
        modes[KEEP].probability, modes[back].probability, modes[onwards].probability = stays, returns, 0.0


@kernel
def _exists(lanes: Lanes, track: Record, mode: int, s: float) -> bool:
    return mode == KEEP or is_usable(lanes, mode_lane(track, mode), s)


@kernel
def _set_switching(lanes: Lanes, track: Record, s: float) -> None:
    switching = track.switching
    switching[KEEP, KEEP] = 1.0
    for mode in (LEFT, RIGHT):
        exists = _exists(lanes, track, mode, s)
        switching[KEEP, mode] = exists * track.start_chance[mode]
        switching[KEEP, KEEP] -= switching[KEEP, mode]
        switching[mode, mode] = (1 - ABORT_CHANGE) * exists
        switching[mode, KEEP] = 1 - switching[mode, mode]


@kernel
def _set_targets(models: Models, lanes: Lanes, track: Record, modes: Array, s: float) -> None:
    """A mode's lateral target is known: its lane's centre, or beside the road where the SV is."""
    for index, mode in enumerate(modes):
        lane = mode_lane(track, index)
        mode.mean[TARGET] = centre_at(lanes, lane, s) if is_usable(lanes, lane, s) else mode.mean[POSITION]
        if index == KEEP:
            mode.mean[TARGET] += models.kept_offset * (mode.mean[POSITION] - mode.mean[TARGET])
        for a in range(SIZE):
            mode.covariance[a, TARGET] = mode.covariance[TARGET, a] = 0.0
