"""The stage that gives a prior to a car that has only just been seen.

A filter starts with all modes equally likely, and takes up to a second to forget that. Taken at its word, every new
neighbour is about to cut in, and the ego begins each drive with a swerve. Such a start is ignorance and no evidence,
so the planner weighs the modes by how seldom cars change lane. A car that the ego can stay
behind in comfort is left as it is while nobody follows, since caution then costs only a moment.
"""

import math
from typing import Annotated

import numpy as np

from bsmpc_gym.compiler.compiled import jit, kernel
from bsmpc_gym.compiler.records import record_dtype
from bsmpc_gym.planning.beliefs.base import view_of
from bsmpc_gym.planning.beliefs.modes import RESOLUTION, SAME_LANE, total_of
from bsmpc_gym.planning.plan import Plan
from bsmpc_gym.planning.settings import Settings
from bsmpc_gym.prediction.base import Prediction
from bsmpc_gym.prediction.crossing import CROSSING_FROM
from bsmpc_gym.world.conventions import DT, S_RATE, SPEED, Array, D, Floats, S
from bsmpc_gym.world.observation import Observation, View

FORGETTING_TIME = 1.5  # s after which a filter's start no longer shows: half as long again as on US101's rough tracks


class Sighting:
    id: int  # of the SV that has this slot; -1 for none
    since: float  # s, the time at which it was first seen; -infinity if it takes no prior
    least_odds: Annotated[Floats, 2]  # the lowest odds of a change to the right and to the left, since then


SIGHTING = record_dtype(Sighting)


class FirstSight:
    def __init__(self, settings: Settings, n_slots: int) -> None:
        self._settings, self._sightings = settings, np.array([(-1, -math.inf, 1.0)] * n_slots, SIGHTING)
        self._ids, self._until = b"", math.inf  # the cars of the last step, and the time until which one is new

    def __call__(self, obs: Observation, given: Prediction, plan: Plan | None) -> Prediction:
        if (ids := obs["vehicle_ids"].tobytes()) != self._ids:
            self._ids, self._until = ids, obs["time"][0] + FORGETTING_TIME
        if obs["time"][0] >= self._until:
            return given
        return _with_prior(given, view_of(obs), self._sightings, self._settings)


@jit
def _with_prior(prediction: Prediction, view: View, sightings: Array, settings: Settings) -> Prediction:
    """Only what the odds of a change have risen by since their lowest counts as evidence for it.

    As the filter's own odds fall to `lane_change_prior`, that leaves them as they are.
    """
    weights, is_free = np.empty(prediction.probabilities.shape), _is_free_to_slow(view, settings)
    for slot, sighting in enumerate(sightings):
        given, means = prediction.probabilities[slot], prediction.means[slot]
        if view.vehicle_present[slot] and sighting.id != view.vehicle_ids[slot]:
            is_blank = _is_uniform(given, means) and not (
                is_free and _can_stay_behind(view, prediction, slot, settings)
            )
            sighting.id, sighting.since = view.vehicle_ids[slot], view.time[0] if is_blank else -math.inf
            sighting.least_odds[0] = sighting.least_odds[1] = 1.0
        for mode in range(len(given)):
            weights[slot, mode] = given[mode]
        age = view.time[0] - sighting.since
        if age < FORGETTING_TIME:
            _reweigh(weights[slot], means, sighting, age, settings)
    return Prediction(weights, prediction.means, prediction.covariances)


@kernel
def _reweigh(weights: Floats, means: Floats, sighting: Sighting, age: float, settings: Settings) -> None:
    totals = _by_side(weights, means)
    for place, side in enumerate((-1, 1)):
        if totals[1] > 0 and totals[1 + side] > 0:
            sighting.least_odds[place] = min(sighting.least_odds[place], totals[1 + side] / totals[1])
            ratio = min(settings.lane_change_prior / sighting.least_odds[place], 1.0)
            for mode in range(len(weights)):
                if _side(means, weights, mode) == side:
                    weights[mode] *= ratio ** (1 - (age / FORGETTING_TIME) ** 2)
    total = max(total_of(weights), RESOLUTION)
    for mode in range(len(weights)):
        weights[mode] /= total


@kernel
def _is_free_to_slow(view: View, settings: Settings) -> bool:
    """Whether nobody follows so closely that it would reach the ego's present place within the horizon."""
    free = True
    for slot, vehicle in enumerate(view.vehicles):
        in_line = abs(vehicle[D] - view.ego[D]) < (view.vehicle_sizes[slot, 1] + settings.width) / 2
        is_near = 0 < view.ego[S] - vehicle[S] < vehicle[S_RATE] * settings.horizon * DT
        free &= not (view.vehicle_present[slot] and in_line and is_near)
    return free


@kernel
def _can_stay_behind(view: View, prediction: Prediction, slot: int, settings: Settings) -> bool:
    """By braking within the limits of comfort, with a sigma to spare in the middle of the horizon."""
    vehicle, variance = view.vehicles[slot], 0.0
    for mode, covariances in enumerate(prediction.covariances[slot]):
        variance += prediction.probabilities[slot, mode] * covariances[settings.horizon // 2, S, S]
    gap = vehicle[S] - view.ego[S] - (view.vehicle_sizes[slot, 0] + settings.length) / 2
    closing = max(view.ego[SPEED] - vehicle[S_RATE], 0.0)
    braking = closing * (settings.firm_braking / settings.comfortable_jerk + closing / settings.firm_braking) / 2
    return gap > braking + settings.clearance + math.sqrt(max(variance, 0.0))


@kernel
def _is_uniform(weights: Floats, means: Floats) -> bool:
    right, keep, left = _by_side(weights, means)
    return min(right, abs(right - keep)) < math.sqrt(RESOLUTION) and min(left, abs(left - keep)) < math.sqrt(RESOLUTION)


@kernel
def _by_side(weights: Floats, means: Floats) -> tuple[float, float, float]:
    """The probabilities that it goes right, keeps its lane, and goes left."""
    right = keep = left = 0.0
    for mode, weight in enumerate(weights):
        side = _side(means, weights, mode)
        right, keep, left = right + weight * (side < 0), keep + weight * (side == 0), left + weight * (side > 0)
    return right, keep, left


@kernel
def _side(means: Floats, weights: Floats, mode: int) -> int:
    """Where a mode ends, against the one that moves least across the road. To cross it is no lane change."""
    steadiest = math.inf
    for other in range(len(weights)):
        moved = means[other, -1, D] - means[other, 0, D]
        steadiest = moved if weights[other] > 0 and abs(moved) < abs(steadiest) else steadiest
    further = means[mode, -1, D] - means[mode, 0, D] - steadiest
    if abs(further) > SAME_LANE + CROSSING_FROM * abs(means[mode, -1, S] - means[mode, 0, S]):
        return 0
    return int(further > SAME_LANE / 2) - int(further < -SAME_LANE / 2)
