"""The stage cost of eq. 7."""

from bsmpc_gym.planning.candidates import WALKING_PACE
from bsmpc_gym.world.compiled import kernel
from bsmpc_gym.world.conventions import (
    ACCELERATION,
    HEADING,
    JERK,
    SPEED,
    STEERING,
    STEERING_RATE,
    WHEELBASE,
    D,
    Floats,
    Record,
    S,
)

# Per square of the lateral velocity, acceleration and jerk.
LATERAL_VELOCITY_WEIGHT, LATERAL_ACCELERATION_WEIGHT, LATERAL_JERK_WEIGHT = 1.5, 0.4, 0.5
TERMINAL_FACTOR = 5.0  # Q over R


@kernel
def set_weights(speed: float, settings: Record, states: Floats, inputs: Floats) -> None:
    """The diagonals of R and S. Angles count by the motion that they cause, so steering is alike at any speed."""
    pace = max(speed, WALKING_PACE)
    per_steering = (pace**2 / WHEELBASE) ** 2
    states[S], states[D], states[HEADING] = 0.0, settings.lateral_weight, LATERAL_VELOCITY_WEIGHT * pace**2
    states[SPEED], states[ACCELERATION] = 1.0, settings.acceleration_weight
    states[STEERING] = LATERAL_ACCELERATION_WEIGHT * per_steering
    inputs[JERK], inputs[STEERING_RATE] = settings.jerk_weight, LATERAL_JERK_WEIGHT * per_steering
