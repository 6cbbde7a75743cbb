"""The planner's model: the bicycle in the road frame, by Euler steps (eq. 2 and 3 where the road is straight)."""

import math

from bsmpc_gym.compiler.compiled import kernel
from bsmpc_gym.world.conventions import ACCELERATION, DT, HEADING, JERK, SPEED, STEERING, STEERING_RATE, D, Floats, S

Angles = tuple[float, float, float]  # the cosine and sine of the heading, and the tangent of the steering angle


@kernel
def euler_step(x: Floats, u: Floats, curvature: float, wheelbase: float, rear_to_centre: float, out: Floats) -> Angles:
    """Eq. 3 for the car's centre, which slips sideways by ``rear_to_centre`` times the yaw rate. Returns x's angles."""
    cos, sin, tan = math.cos(x[HEADING]), math.sin(x[HEADING]), math.tan(x[STEERING])
    yaw_rate = x[SPEED] * tan / wheelbase
    s_rate = (x[SPEED] * cos - rear_to_centre * yaw_rate * sin) / (1 - curvature * x[D])
    out[S] = x[S] + DT * s_rate
    out[D] = x[D] + DT * (x[SPEED] * sin + rear_to_centre * yaw_rate * cos)
    out[HEADING] = x[HEADING] + DT * (yaw_rate - curvature * s_rate)
    out[SPEED] = x[SPEED] + DT * x[ACCELERATION]
    out[ACCELERATION] = x[ACCELERATION] + DT * u[JERK]
    out[STEERING] = x[STEERING] + DT * u[STEERING_RATE]
    return cos, sin, tan


@kernel
def pose_jacobian(
    x: Floats, angles: Angles, curvature: float, wheelbase: float, rear_to_centre: float, out: Floats
) -> None:
    """The (3, 6) derivatives of one step's change in s, d and heading. Entries that are always 0 are not written."""
    (cos, sin, tan), v = angles, x[SPEED]
    stretch = 1 / (1 - curvature * x[D])
    slip, slip_slope = rear_to_centre / wheelbase * tan, rear_to_centre / wheelbase * (1 + tan**2)
    forwards, sideways = cos - slip * sin, sin + slip * cos  # per m/s

    out[S, D] = DT * v * forwards * curvature * stretch**2
    out[S, HEADING], out[D, HEADING] = -DT * v * sideways * stretch, DT * v * forwards
    out[S, SPEED], out[D, SPEED] = DT * forwards * stretch, DT * sideways
    out[S, STEERING], out[D, STEERING] = -DT * v * slip_slope * sin * stretch, DT * v * slip_slope * cos
    out[HEADING, D], out[HEADING, HEADING] = -curvature * out[S, D], -curvature * out[S, HEADING]
    out[HEADING, SPEED] = DT * tan / wheelbase - curvature * out[S, SPEED]
    out[HEADING, STEERING] = DT * v * (1 + tan**2) / wheelbase - curvature * out[S, STEERING]
