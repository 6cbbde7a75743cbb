"""What the car can do, and where on the road it fits."""

import math

from bsmpc_gym.compiler.compiled import kernel
from bsmpc_gym.planning.settings import Settings
from bsmpc_gym.world.conventions import DT
from bsmpc_gym.world.lanes import Lanes, curvature_at, edge_at
from bsmpc_gym.world.observation import TOWN_SPACING

EDGE_CLEARANCE = 0.06  # m from the side of the road: what an Euler step misses by at the steering rate limit
PEAK_ACCELERATION = 0.2  # times bandwidth^2 times distance: the peak of the lateral LQR's step response
RINGING_BANDWIDTH = 1 / (3 * DT)  # 1/s; beyond it the discrete lateral loop rings
STEEPEST = 0.85  # the sine of the largest heading against the road: a lane change at full lock has 60 degrees


@kernel
def clip(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)


@kernel
def largest_acceleration(speed: float, settings: Settings) -> float:
    """m/s^2, by the tyres and by the engine's power."""
    return min(settings.max_acceleration, settings.max_power / max(speed, 1e-9))


@kernel
def bend_at(lanes: Lanes, s: float, settings: Settings) -> float:
    """The curvature of the rear axle's path, for a centre that follows the road at ``s``."""
    return curvature_at(lanes, s - settings.rear_to_centre)


@kernel
def corridor(lanes: Lanes, s: float, settings: Settings) -> tuple[float, float]:
    """The d between which the ego's axis keeps the car on the road."""
    half = settings.length / 2
    margin, sag = settings.width / 2 + EDGE_CLEARANCE, curvature_at(lanes, s) * half**2 / 2  # of the ends, outwards
    behind, ahead = s - half - lanes.spacing, s + half + lanes.spacing / 2  # between samples, a lane begins or tapers
    right = max(edge_at(lanes, 0, behind), edge_at(lanes, 0, ahead))
    left = min(edge_at(lanes, -1, behind), edge_at(lanes, -1, ahead))
    if lanes.spacing == TOWN_SPACING and right < 0 < left:  # a route's own line is passable, however tight its turn
        room = 2 * EDGE_CLEARANCE + half * settings.rear_to_centre * abs(curvature_at(lanes, s))
        return min(right + margin + max(sag, 0.0), -room), max(left - margin + min(sag, 0.0), room)
    return right + margin + max(sag, 0.0), left - margin + min(sag, 0.0)


@kernel
def fastest_bandwidth(distance: float, speed: float, settings: Settings) -> float:
    """The lateral LQR's bandwidth at which a step of this distance just meets the grip, the lock and the steering rate.

    Below the walking pace that motion is spread over more time, which leaves more of it to turn the wheel.
    """
    distance, pace = max(distance, 1e-3), max(speed, settings.walking_pace)
    lateral = min(settings.max_lateral_acceleration, pace**2 * math.tan(settings.max_steering) / settings.wheelbase)
    by_steering = pace * (settings.max_steering_rate / (max(speed, 1e-3) * settings.wheelbase * distance)) ** (1 / 3)
    return min(math.sqrt(lateral / (PEAK_ACCELERATION * distance)), by_steering, RINGING_BANDWIDTH)
