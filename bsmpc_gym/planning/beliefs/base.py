"""What a stage that changes the prediction is, and the check of what it returns."""

import math
from typing import Any, Protocol

from bsmpc_gym.compiler.compiled import kernel
from bsmpc_gym.planning.plan import Plan
from bsmpc_gym.prediction.base import KEYS, Prediction, read_prediction
from bsmpc_gym.support.checks import InputError
from bsmpc_gym.world.conventions import S_RATE, Array, D, Floats, S
from bsmpc_gym.world.observation import TOWN_SAMPLES, Observation, View

ASTRAY, LATEST = 10.0, 2.0  # m and s of travel from its measurement, beyond which a mode is of some other road user


class Stage(Protocol):
    """An optional ``reset()`` is called when an episode begins."""

    def __call__(self, obs: Observation, prediction: Prediction, plan: Plan | None, /) -> Prediction:
        """The prediction to plan on. ``plan`` is the last one, or None at the start of an episode.

        One further mode, after the given ones, that follows an SV's likeliest mode and is not ahead of it means "it
        makes room if asked". The ego asks only the SVs that have one, and never relies on it.
        """


def view_of(obs: Observation) -> View:
    """For a stage, whose observation the planner has checked already."""
    return View._make([obs[key] for key in View._fields])


def checked_prediction(obs: Observation) -> Prediction:
    """The prediction of a checked observation, if it is of that observation's road users."""
    prediction = read_prediction(obs)
    if (slot := _first_astray(prediction, obs["vehicles"], obs["vehicle_present"], obs["road_s"])) >= 0:
        raise InputError(
            f"the prediction for slot {slot} does not start at that vehicle; are slots or s and d swapped?"
        )
    return prediction


def checked_result(name: str, result: Any, obs: Observation) -> Prediction:
    """What a user's stage returns is checked like an observation's prediction."""
    if not (isinstance(result, tuple) and len(result) == len(KEYS)):
        raise InputError(f"{name} must return a Prediction, not a {type(result).__name__}")
    try:
        return checked_prediction({**obs, **dict(zip(KEYS, result, strict=True))})
    except InputError as error:
        raise InputError(f"in what {name} returned, {error}") from None


@kernel
def _first_astray(prediction: Prediction, vehicles: Floats, present: Array, road_s: Floats) -> int:
    """Two parts of a town's route may be equally near, so there only the distance from the route is certain."""
    for slot, seen in enumerate(vehicles):
        for mode, probability in enumerate(prediction.probabilities[slot]):
            start = prediction.means[slot, mode, 0]
            apart = max(abs(start[S] - seen[S]) - LATEST * abs(seen[S_RATE]), abs(start[D] - seen[D]))
            if len(road_s) == TOWN_SAMPLES:
                apart = min(apart, abs(_from_route(start, road_s) - _from_route(seen, road_s)))
            if present[slot] and probability > 0 and apart > ASTRAY:
                return slot
    return -1


@kernel
def _from_route(place: Floats, road_s: Floats) -> float:
    return math.hypot(max(road_s[0] - place[S], place[S] - road_s[-1], 0.0), place[D])
