"""The planner's model: the bicycle in the road frame, by Euler steps (eq. 2 and 3 where the road is straight)."""

import math

from bsmpc_gym.world.bicycle import centre_velocity
from bsmpc_gym.world.compiled import kernel
from bsmpc_gym.world.conventions import (
    ACCELERATION,
    DT,
    HEADING,
    JERK,
    REAR_TO_CENTRE,
    SPEED,
    STEERING,
    STEERING_RATE,
    WHEELBASE,
    D,
    Floats,
    S,
)


@kernel
def euler_step(x: Floats, u: Floats, curvature: float, out: Floats) -> None:
    forwards, sideways, yaw_rate = centre_velocity(x[HEADING], x[SPEED], x[STEERING])
    s_rate = forwards / (1 - curvature * x[D])
    out[S] = x[S] + DT * s_rate
    out[D] = x[D] + DT * sideways
    out[HEADING] = x[HEADING] + DT * (yaw_rate - curvature * s_rate)
    out[SPEED] = x[SPEED] + DT * x[ACCELERATION]
    out[ACCELERATION] = x[ACCELERATION] + DT * u[JERK]
    out[STEERING] = x[STEERING] + DT * u[STEERING_RATE]


@kernel
def pose_jacobian(x: Floats, curvature: float, out: Floats) -> None:
    """The (3, 6) derivatives of one step's change in s, d and heading. Entries that are always 0 are not written."""
    cos, sin, tan, v = math.cos(x[HEADING]), math.sin(x[HEADING]), math.tan(x[STEERING]), x[SPEED]
    stretch = 1 / (1 - curvature * x[D])
    slip, slip_slope = REAR_TO_CENTRE / WHEELBASE * tan, REAR_TO_CENTRE / WHEELBASE * (1 + tan**2)
    forwards, sideways = cos - slip * sin, sin + slip * cos  # per m/s

    out[S, D] = DT * v * forwards * curvature * stretch**2
    out[S, HEADING], out[D, HEADING] = -DT * v * sideways * stretch, DT * v * forwards
    out[S, SPEED], out[D, SPEED] = DT * forwards * stretch, DT * sideways
    out[S, STEERING], out[D, STEERING] = -DT * v * slip_slope * sin * stretch, DT * v * slip_slope * cos
    out[HEADING, D], out[HEADING, HEADING] = -curvature * out[S, D], -curvature * out[S, HEADING]
    out[HEADING, SPEED] = DT * tan / WHEELBASE - curvature * out[S, SPEED]
    out[HEADING, STEERING] = DT * v * (1 + tan**2) / WHEELBASE - curvature * out[S, STEERING]
