"""The low-level tracker: from a wanted acceleration and a place in a lane to jerk and steering rate.

Steering is a cascade: the lateral error sets a course, the course a curvature, and the curvature a steering
angle. Its gains are distances that grow with speed, so one law serves from standstill to the motorway.
``period`` is the time in seconds for which the input will be held; no loop is closed faster than that.
"""

import math

from bsmpc_gym.compiler.compiled import kernel
from bsmpc_gym.world.conventions import (
    ACCELERATION,
    CAR,
    DT,
    HEADING,
    MAX_JERK,
    MAX_STEERING_RATE,
    SPEED,
    STEERING,
    D,
    EgoSize,
    Floats,
    S,
)
from bsmpc_gym.world.lanes import Lanes, centre_at, curvature_at

ACCELERATION_LAG = 0.2  # s
STEERING_LAG = 0.125  # s
AIM_TIME = 1.3  # s ahead at which the car aims for its target ...
SHORTEST_AIM = 6.0  # m; ... but no nearer than this, or further in proportion to a longer wheelbase
AIM_PERIODS = 6  # and at least so many periods, which keeps the turn two periods long and the loop damped
TURN_SHARE = 0.35  # of that distance, within which it turns onto the course
MAX_LATERAL_SPEED = 1.8  # m/s
MAX_LATERAL_ACCELERATION = 2.5  # m/s^2, on top of what a bend needs
STEEPEST_COURSE = 0.4  # rad against the lane; less for a longer vehicle, whose nose swings further out


@kernel
def clip(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)


@kernel
def track_acceleration(ego: Floats, acceleration: float, period: float = DT) -> float:
    """The jerk, as a fraction of its limit, that brings the ego to this acceleration (m/s^2)."""
    return clip((acceleration - ego[ACCELERATION]) / max(ACCELERATION_LAG, period) / MAX_JERK, 1.0)


@kernel
def track_lane(lanes: Lanes, ego: Floats, lane: int, offset: float, period: float = DT, size: EgoSize = CAR) -> float:
    """The steering rate, as a fraction of its limit, that leads to ``offset`` metres left of the lane's centre."""
    s, speed, lag = ego[S], max(ego[SPEED], 0.1), max(STEERING_LAG, period)
    aim = max(max(AIM_TIME, AIM_PERIODS * period) * speed, SHORTEST_AIM * size.wheelbase / CAR.wheelbase)
    turn = TURN_SHARE * aim
    centre = centre_at(lanes, lane, s)
    lane_slope = (centre_at(lanes, lane, s + turn) - centre) / turn
    steepest = min(MAX_LATERAL_SPEED / speed, STEEPEST_COURSE * CAR.wheelbase / size.wheelbase)
    course = lane_slope + clip((centre + offset - ego[D]) / aim, steepest)

    bend = curvature_at(lanes, s + speed * (lag + DT / 2))
    bend /= max(1 - bend * ego[D], 0.2)
    heading = course - size.rear_to_centre * bend  # in a bend, the centre moves at an angle to the car's axis
    curvature = bend + clip((heading - ego[HEADING]) / turn, MAX_LATERAL_ACCELERATION / speed**2)
    return clip((math.atan(size.wheelbase * curvature) - ego[STEERING]) / lag / MAX_STEERING_RATE, 1.0)
