"""The planner's picture of the moment: the ego, the road, and the room to leave around each SV mode."""

import math
from typing import NamedTuple

import numpy as np

from bsmpc_gym.planning.chance import confidence, confidence_radius, occupancy_radius
from bsmpc_gym.prediction.base import Prediction
from bsmpc_gym.world.compiled import jit, kernel
from bsmpc_gym.world.conventions import (
    DT,
    EGO_LENGTH,
    EGO_WIDTH,
    HORIZON,
    SPEED,
    SV_HEADING,
    Array,
    D,
    Floats,
    Record,
    S,
)
from bsmpc_gym.world.footprint import half_extents
from bsmpc_gym.world.lanes import Lanes, centre_at, lane_at
from bsmpc_gym.world.observation import View

FIRST_FREE_STEP = 3  # the inputs are jerk and steering rate, so the positions before this step are already fixed
KEPT_SHARE = 0.7  # of a clearance that is already smaller than the margin
LEAST_MARGIN = 0.2  # m
STRAY = 0.25  # m off a predicted path for each m along it

MODE = np.dtype(
    [
        ("probability", float),  # 0 if the mode does not exist or has been dismissed
        ("weight", float),  # the probability, smoothed over time: what the branch probabilities are made of
        ("likeliest", bool),
        ("follower", bool),  # it comes from straight behind, so the ego can try to avoid it but cannot be bound to
        ("dismissed", bool),
        ("cramped", bool),  # its margins have been cut to the room that there is
        ("touching", float, 2),  # m between centres, along and across the road, at which the footprints touch
        ("centre", float, (HORIZON + 1, 2)),
        ("sigma", float, (HORIZON + 1, 2)),
        ("box", float, (HORIZON + 1, 2)),  # half-sizes of the rectangle that the ego's centre stays out of
    ],
    align=True,
)


class Scene(NamedTuple):
    ego: Floats  # (6,)
    lanes: Lanes
    modes: Array  # (slots, modes) of MODE
    goal: Floats  # (5, 2), with the time window counted from now
    has_goal: bool


def build_scene(view: View, prediction: Prediction, settings: Record, likeliest_only: bool) -> Scene:
    modes = np.zeros(prediction.probabilities.shape, MODE)
    goal = view.goal.copy()
    goal[-1] -= view.time[0]
    lanes = view.lanes
    _describe_modes(view, lanes, prediction, settings, likeliest_only, modes)
    return Scene(view.ego, lanes, modes, goal, bool(view.goal_active[0] and goal[-1, 1] > 0))


@kernel
def speed_at(mode: Record, k: int) -> float:
    k = max(k, 1)
    return (mode.centre[k, S] - mode.centre[k - 1, S]) / DT


@kernel
def settled_d(mode: Record) -> float:
    """Where the mode is heading across the road: a lane change may outlast the horizon."""
    return mode.centre[HORIZON, D] + (mode.centre[HORIZON, D] - mode.centre[HORIZON - 1, D]) / DT


@kernel
def may_pull_out(mode: Record, d: float) -> bool:
    """Whether the mode is a change into the strip at ``d`` that the SV has not yet shown."""
    return not mode.likeliest and abs(settled_d(mode) - d) < mode.touching[D] < abs(mode.centre[0, D] - d)


@kernel
def binds(mode: Record) -> bool:
    """Whether the ego must keep clear of this mode."""
    return mode.probability > 0 and not mode.follower


@jit
def _describe_modes(
    view: View, lanes: Lanes, prediction: Prediction, settings: Record, likeliest_only: bool, modes: Array
) -> None:
    for slot in range(len(modes)):
        probabilities = prediction.probabilities[slot]
        likeliest, total = 0, 0.0
        for index in range(len(probabilities)):
            total += max(probabilities[index], 0.0)
            likeliest = index if probabilities[index] > probabilities[likeliest] else likeliest
        if not view.vehicle_present[slot]:
            continue
        length, width = view.vehicle_sizes[slot, 0], view.vehicle_sizes[slot, 1]
        half_length, half_width = half_extents(length, width, view.vehicles[slot, SV_HEADING])
        for index, mode in enumerate(modes[slot]):
            if probabilities[index] > 0 and (index == likeliest or not likeliest_only):
                mode.probability = 1.0 if likeliest_only else probabilities[index] / total
                mode.weight, mode.likeliest = mode.probability, index == likeliest
                mode.touching[S], mode.touching[D] = half_length + EGO_LENGTH / 2, half_width + EGO_WIDTH / 2
                _copy_gaussians(prediction.means[slot, index], prediction.covariances[slot, index], settings, mode)
                mode.follower = _follows(view.ego, mode)
        _size_boxes(view.ego, lanes, modes[slot], settings)


@kernel
def _copy_gaussians(means: Floats, covariances: Floats, settings: Record, mode: Record) -> None:
    """A tilted covariance is widened to an upright one that contains it."""
    for k in range(HORIZON + 1):
        ss, dd = max(covariances[k, S, S], 0.0), max(covariances[k, D, D], 0.0)
        widening = 1 + min(abs(covariances[k, S, D]) / math.sqrt(ss * dd + 1e-300), 1.0)
        mode.centre[k, S], mode.centre[k, D] = means[k, S], means[k, D]
        mode.sigma[k, S] = settings.chance_constraints * math.sqrt(widening * ss)
        mode.sigma[k, D] = settings.chance_constraints * math.sqrt(widening * dd)


@kernel
def _follows(ego: Floats, mode: Record) -> bool:
    """Whether the SV is behind the ego, now and when it first shares the ego's strip of road."""
    if mode.centre[0, S] > ego[S] - 0.8 * mode.touching[S]:
        return False
    for k in range(HORIZON + 1):
        if abs(mode.centre[k, D] - ego[D]) < mode.touching[D] + 0.1:
            return mode.centre[k, S] < ego[S] + ego[SPEED] * k * DT - 0.8 * mode.touching[S]
    return False


@kernel
def _size_boxes(ego: Floats, lanes: Lanes, modes: Array, settings: Record) -> None:
    """Each box covers the mode's confidence region and its part of the mixture's occupancy."""
    peak = 0.0
    for mode in modes:
        peak = max(peak, _central_density(mode))
    for mode in modes:
        if mode.probability == 0:
            continue
        radius = confidence_radius(confidence(mode.probability, settings))
        radius = max(radius, occupancy_radius(_central_density(mode), peak, settings))
        most_along, most_across = _largest_margins(ego, mode)
        most_across = min(most_across, _largest_side_margin(ego, lanes, mode))
        for k in range(HORIZON + 1):
            along, across = radius * mode.sigma[k, S], radius * mode.sigma[k, D]
            travelled = mode.centre[k, S] - mode.centre[0, S]
            across = min(across, radius * mode.sigma[0, D] + STRAY * travelled)  # no car slides sideways
            if most_along < math.inf:  # and no leader reverses
                along = min(along, radius * mode.sigma[0, S] + travelled)
            mode.box[k, S] = mode.touching[S] + min(settings.clearance + along, most_along)
            mode.box[k, D] = mode.touching[D] + min(settings.side_clearance + across, most_across)
        mode.cramped = (
            settings.clearance + radius * mode.sigma[HORIZON, S] > most_along
            or settings.side_clearance + radius * mode.sigma[HORIZON, D] > most_across
        )


@kernel
def _central_density(mode: Record) -> float:
    """Up to a constant, at the middle of the horizon."""
    return mode.probability / (mode.sigma[HORIZON // 2, S] * mode.sigma[HORIZON // 2, D] + 1e-9)


@kernel
def _largest_margins(ego: Floats, mode: Record) -> tuple[float, float]:
    """An ego that is already inside a margin cannot jump out of it. It has to keep most of what it has."""
    along = abs(mode.centre[0, S] - ego[S]) - mode.touching[S]
    across = abs(mode.centre[0, D] - ego[D]) - mode.touching[D]
    in_line, alongside = across < 0.3 and along > 0, along < 2.0 and across > 0
    return KEPT_SHARE * along if in_line else math.inf, KEPT_SHARE * across if alongside else math.inf


@kernel
def _largest_side_margin(ego: Floats, lanes: Lanes, mode: Record) -> float:
    """However narrow the lanes are, a vehicle that keeps to its own never closes the next one."""
    s, d, last_s, last_d = mode.centre[0, S], mode.centre[0, D], mode.centre[HORIZON, S], mode.centre[HORIZON, D]
    lane, own = lane_at(lanes, s, d), lane_at(lanes, ego[S], ego[D])
    if lane == own or lane != lane_at(lanes, last_s, settled_d(mode)):
        return math.inf
    beside = lane + 1 if own > lane else lane - 1
    apart = min(abs(d - centre_at(lanes, beside, s)), abs(last_d - centre_at(lanes, beside, last_s)))
    return max(KEPT_SHARE * (apart - mode.touching[D]), LEAST_MARGIN)
