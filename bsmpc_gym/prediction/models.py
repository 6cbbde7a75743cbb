"""The motion models that IAIMM-KF assumes: eq. 5, with the gains of several kinds of driver."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from bsmpc_gym.prediction.imm import SIZE, TARGET, Axis
from bsmpc_gym.world.conventions import D_RATE, S_RATE, D, Floats, S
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


class Tuning(NamedTuple):
    eagerness: float  # 1/s, the bandwidth of the speed LQR
    along_noise: tuple[tuple[float, float], ...]  # by model, one sigma a step: jerk (m/s^3), target speed (m/s)
    lateral_noise: float  # m/s^3, one sigma of the jerk that every pace has on top of its own
    measurement_noise: tuple[float, ...]  # one sigma of s, d and their rates
    kept_offset: float  # the share of its usual offset from the lane's centre that a lane keeper is expected to keep
    yielding: float  # the share of a projection that a driver is expected to carry out


SMOOTH = Tuning(0.5, ((0.3, 0.03), (3.0, 1.5)), 0.0, MEASUREMENT_NOISE, kept_offset=0.2, yielding=1.0)
ROUGH = Tuning(2.5, ((20.0, 0.25), (20.0, 0.3)), 4.0, (0.2, 0.1, 0.2, 0.2), kept_offset=0.9, yielding=0.5)


class Models(NamedTuple):
    along: Axis
    lateral: Axis
    kept_offset: float
    yielding: float


def build_models(tuning: Tuning, noise: float, horizon: int) -> Models:
    """Both axes, with their process noise scaled by ``noise``."""

    def along(_: float, speed: float, acceleration: float, target: float) -> float:
        return speed_jerk(speed - target, acceleration, tuning.eagerness)

    def steer(agility: float, d: float, rate: float, acceleration: float, target: float) -> float:
        return lateral_jerk(d - target, rate, acceleration, agility)

    def drift(_d: float, _rate: float, acceleration: float, _target: float) -> float:
        return -DRIFT_DAMPING * acceleration

    sensor = tuning.measurement_noise
    paces: list[Callable[..., float]] = [*(partial(steer, agility) for agility in AGILITIES), drift]
    lateral_noise = np.outer(np.hypot(PACE_NOISE, tuning.lateral_noise), [1, 0])
    return Models(
        _axis([along, along], noise * np.array(tuning.along_noise), sensor[S], sensor[S_RATE], horizon),
        _axis(paces, noise * lateral_noise, sensor[D], sensor[D_RATE], horizon),
        tuning.kept_offset,
        tuning.yielding,
    )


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
