"""The ego's kinematic bicycle model (the paper's eq. 2), written for the centre of the car.

Eq. 2 moves the rear axle. Everything else (footprints, observations, plans, CommonRoad) speaks of the centre,
so `centre_velocity` converts, and no other code needs to know where the axle is.
"""

import math

from bsmpc_gym.compiler.compiled import kernel
from bsmpc_gym.world.conventions import (
    ACCELERATION,
    CAR,
    MAX_ACCELERATION,
    MAX_BRAKING,
    MAX_STEERING,
    SPEED,
    STEERING,
    YAW,
    EgoSize,
    Floats,
    X,
    Y,
)


@kernel
def centre_velocity(heading: float, speed: float, steering: float, size: EgoSize = CAR) -> tuple[float, float, float]:
    """The centre's velocity along and across the direction that ``heading`` counts from, and the yaw rate."""
    yaw_rate = speed * math.tan(steering) / size.wheelbase
    swing = size.rear_to_centre * yaw_rate
    cos, sin = math.cos(heading), math.sin(heading)
    return speed * cos - swing * sin, speed * sin + swing * cos, yaw_rate


@kernel
def drive(state: Floats, jerk: float, steering_rate: float, duration: float, size: EgoSize = CAR) -> None:
    """Advance ``[x, y, yaw, speed, acceleration, steering]`` in place, by one Runge-Kutta step.

    Inputs are reduced so that acceleration and steering end within their limits. The car stops; it never
    reverses.
    """
    yaw, v0, a0, delta0 = state[YAW], state[SPEED], state[ACCELERATION], state[STEERING]
    a1 = min(max(a0 + jerk * duration, -MAX_BRAKING), MAX_ACCELERATION)
    delta1 = min(max(delta0 + steering_rate * duration, -MAX_STEERING), MAX_STEERING)
    v_half = max(v0 + (3 * a0 + a1) * duration / 8, 0.0)
    v1 = max(v0 + (a0 + a1) * duration / 2, 0.0)

    x1, y1, w1 = centre_velocity(yaw, v0, delta0, size)
    x2, y2, w2 = centre_velocity(yaw + w1 * duration / 2, v_half, (delta0 + delta1) / 2, size)
    x3, y3, w3 = centre_velocity(yaw + w2 * duration / 2, v_half, (delta0 + delta1) / 2, size)
    x4, y4, w4 = centre_velocity(yaw + w3 * duration, v1, delta1, size)
    state[X] += (x1 + 2 * x2 + 2 * x3 + x4) * duration / 6
    state[Y] += (y1 + 2 * y2 + 2 * y3 + y4) * duration / 6
    state[YAW] += (w1 + 2 * w2 + 2 * w3 + w4) * duration / 6
    state[SPEED], state[STEERING] = v1, delta1
    state[ACCELERATION] = a1 if v1 > 0 else max(a1, 0.0)
