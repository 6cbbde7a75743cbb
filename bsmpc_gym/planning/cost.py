"""The stage cost of eq. 7."""

import math

import numpy as np

from bsmpc_gym.planning.candidates import WALKING_PACE
from bsmpc_gym.planning.settings import Settings
from bsmpc_gym.world.compiled import kernel
from bsmpc_gym.world.conventions import (
    ACCELERATION,
    HEADING,
    JERK,
    N_INPUTS,
    N_STATES,
    SPEED,
    STEERING,
    STEERING_RATE,
    WHEELBASE,
    D,
    Floats,
    Record,
    S,
)
from bsmpc_gym.world.lanes import Lanes, centre_at, curvature_at, lane_at, speed_limit_at

# Per square of the lateral velocity, acceleration and jerk.
LATERAL_VELOCITY_WEIGHT, LATERAL_ACCELERATION_WEIGHT, LATERAL_JERK_WEIGHT = 1.5, 0.4, 0.5
TERMINAL_FACTOR = 5.0  # Q over R

_DEFAULTS = Settings().as_record()


@kernel
def set_weights(speed: float, settings: Record, states: Floats, inputs: Floats) -> None:
    """The diagonals of R and S. Angles are weighed by the motion that they cause, so steering feels alike at any speed."""
    pace = max(speed, WALKING_PACE)
    per_steering = (pace**2 / WHEELBASE) ** 2
    states[S], states[D], states[HEADING] = 0.0, settings.lateral_weight, LATERAL_VELOCITY_WEIGHT * pace**2
    states[SPEED], states[ACCELERATION] = 1.0, settings.acceleration_weight
    states[STEERING] = LATERAL_ACCELERATION_WEIGHT * per_steering
    inputs[JERK], inputs[STEERING_RATE] = settings.jerk_weight, LATERAL_JERK_WEIGHT * per_steering


def driving_cost(lanes: Lanes, ego: Floats, inputs: Floats) -> float:
    """One step's cost against the reference that all agents share: the speed limit, in the nearest lane's centre."""
    lane = lane_at(lanes, ego[S], ego[D])
    state_weights, input_weights, reference = np.empty(N_STATES), np.empty(N_INPUTS), np.zeros(N_STATES)
    set_weights(ego[SPEED], _DEFAULTS, state_weights, input_weights)
    reference[D], reference[SPEED] = centre_at(lanes, lane, ego[S]), speed_limit_at(lanes, lane, ego[S])
    reference[STEERING] = math.atan(WHEELBASE * curvature_at(lanes, ego[S]))
    return float(state_weights @ (ego - reference) ** 2 + input_weights @ np.square(inputs))
