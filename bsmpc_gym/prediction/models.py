"""The motion models that IAIMM-KF assumes: eq. 5, with the gains of several kinds of driver."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from bsmpc_gym.prediction.imm import SIZE, TARGET, Axis
from bsmpc_gym.prediction.parameters import Parameters
from bsmpc_gym.world.conventions import D, Floats, S
from bsmpc_gym.world.observation import MEASUREMENT_NOISE
from bsmpc_gym.world.point_mass import advance, lateral_jerk, speed_jerk

KEEP, LEFT, RIGHT = range(3)  # the modes, named from the SV's current lane
N_MODES = 3
CALM, AGITATED = range(2)  # the models along the road: the target speed drifts, or it jumps

# The models across the road, which each mode has: three paces of the LQR, and a lateral speed that is held.
GENTLE, TYPICAL, BRISK, DRIFT = range(4)
N_PACES = 4
AGILITIES = (0.65, 1.0, 1.6)  # 1/s: highD's median lane change, a typical cut-in, and a swerve that takes 3 s
DRIFT_DAMPING = 5.0  # 1/s, at which a drifting car's lateral acceleration dies away: within two steps
PACE_NOISE = (0.7, 1.5, 4.0, 0.3)  # m/s^3, one sigma of the jerk: lane keepers wander by 0.2 m, a drift is steady
CROSSING_NOISE = 4.0  # m/s^3: a walker's speed changes by 0.25 m/s in a second, the spread of people's speeds

# An agitated driver brakes or speeds up hard, and goes on doing so, whatever the parameters say of a calm one.
AGITATED_EAGERNESS = 0.5  # 1/s, the middle of highD's range
AGITATED_NOISE = (3.0, 1.5)  # one sigma a step of the jerk (m/s^3) and the target speed (m/s): a full stop within 2 s

UNMEASURED = 1e12  # the variance of a measurement that says nothing


class Models(NamedTuple):
    """`Parameters`, in the form that compiled code needs."""

    along: Axis
    lateral: Axis
    across: Axis  # for somebody who crosses the road
    kept_offset: float
    interaction: bool
    following: float
    sight: float
    spacing: float
    time_gap: float
    anticipation: float
    yielding: float
    spread: float


def build_models(parameters: Parameters, noise: float, horizon: int) -> Models:
    """All axes, with their process noise scaled by ``noise``."""

    def cruise(eagerness: float, _s: float, speed: float, acceleration: float, target: float) -> float:
        return speed_jerk(speed - target, acceleration, eagerness)

    def steer(agility: float, d: float, rate: float, acceleration: float, target: float) -> float:
        return lateral_jerk(d - target, rate, acceleration, agility)

    def drift(_d: float, _rate: float, acceleration: float, _target: float) -> float:
        return -DRIFT_DAMPING * acceleration

    tempers = [partial(cruise, eagerness) for eagerness in (parameters.eagerness, AGITATED_EAGERNESS)]
    along_noise = np.array([(parameters.jerk_noise, parameters.target_speed_noise), AGITATED_NOISE])
    paces: list[Callable[..., float]] = [*(partial(steer, agility) for agility in AGILITIES), drift]
    lateral_noise = np.outer(np.hypot(PACE_NOISE, parameters.lateral_jerk_noise), [1, 0])
    sensor = MEASUREMENT_NOISE[D], parameters.lateral_speed_noise
    return Models(
        _axis(tempers, noise * along_noise, MEASUREMENT_NOISE[S], parameters.speed_noise, horizon),
        _axis(paces, noise * lateral_noise, *sensor, horizon),
        _axis([drift], noise * np.array([[CROSSING_NOISE, 0]]), *sensor, horizon),
        *(getattr(parameters, name) for name in Models._fields[3:]),
    )


def without_measurements(models: Models) -> Models:
    """For a step at which nothing was measured: the filter then only predicts."""
    axes = (axis._replace(position_variance=UNMEASURED, velocity_variance=UNMEASURED) for axis in models[:3])
    return Models._make([*axes, *models[3:]])


def _axis(
    jerks: Sequence[Callable[..., float]], sigmas: Floats, position_sigma: float, velocity_sigma: float, horizon: int
) -> Axis:
    """Each loop is linear, so its matrix is its answer to the unit vectors."""
    answers = [[[*advance(x[0], x[1], x[2], jerk(*x)), x[TARGET]] for x in np.eye(SIZE)] for jerk in jerks]
    transition = np.array(answers).transpose(0, 2, 1).copy()
    sources = np.array([[*advance(0.0, 0.0, 0.0, 1.0), 0.0], np.eye(SIZE)[TARGET]])
    noise = np.array([sources.T @ np.diag(np.square(sigma)) @ sources for sigma in sigmas])
    response = np.zeros((len(jerks), horizon + 1, SIZE))
    response[:, 0, 0] = 1.0
    for k in range(horizon):
        response[:, k + 1] = (response[:, k, None] @ transition)[:, 0]
    added = np.einsum("mka,mab,mkb->mk", response, noise, response)
    spread = np.ascontiguousarray(np.cumsum(added, axis=1) - added)
    return Axis(transition, noise, position_sigma**2, velocity_sigma**2, response, spread)
