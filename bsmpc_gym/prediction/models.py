"""The motion models that IAIMM-KF assumes: eq. 5 with the gains of a typical driver."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bsmpc_gym.prediction.imm import SIZE, TARGET, Axis
from bsmpc_gym.world.conventions import D_RATE, HORIZON, S_RATE, D, Floats, S
from bsmpc_gym.world.observation import MEASUREMENT_NOISE
from bsmpc_gym.world.point_mass import advance, lateral_jerk, speed_jerk

KEEP, LEFT, RIGHT = range(3)  # the modes, named from the SV's current lane
N_MODES = 3
CALM, AGITATED = range(2)  # the models along the road: the target speed drifts, or it jumps

Sigmas = tuple[tuple[float, float], ...]  # by model, at each step: of the jerk (m/s^3) and of the target (m/s or m)


class Tuning(NamedTuple):
    eagerness: float  # 1/s, the bandwidth of the speed LQR
    agility: float  # 1/s, the bandwidth of the lateral LQR
    along_noise: Sigmas
    lateral_noise: Sigmas
    measurement_noise: tuple[float, ...]  # one sigma of s, d and their rates
    kept_offset: float  # the share of its offset from the lane's centre that a lane keeper is expected to keep
    yielding: float  # the share of a projection that a driver is expected to carry out


SMOOTH = Tuning(
    eagerness=0.5,
    agility=0.82,
    along_noise=((0.3, 0.03), (3.0, 1.5)),
    lateral_noise=((1.15, 0.0), (1.5, 0.0), (1.5, 0.0)),
    measurement_noise=MEASUREMENT_NOISE,
    kept_offset=0.2,
    yielding=1.0,
)
ROUGH = Tuning(
    eagerness=2.5,
    agility=1.2,
    along_noise=((20.0, 0.25), (20.0, 0.3)),
    lateral_noise=((5.0, 0.0), (5.0, 0.0), (5.0, 0.0)),
    measurement_noise=(0.2, 0.1, 0.2, 0.2),
    kept_offset=0.9,
    yielding=0.5,
)


class Models(NamedTuple):
    along: Axis
    lateral: Axis
    kept_offset: float
    yielding: float


def build_models(tuning: Tuning, noise: float) -> Models:
    """Both axes, with their process noise scaled by ``noise``."""

    def along(_: float, speed: float, acceleration: float, target: float) -> float:
        return speed_jerk(speed - target, acceleration, tuning.eagerness)

    def lateral(d: float, rate: float, acceleration: float, target: float) -> float:
        return lateral_jerk(d - target, rate, acceleration, tuning.agility)

    sensor = tuning.measurement_noise
    return Models(
        _axis(along, noise * np.array(tuning.along_noise), sensor[S], sensor[S_RATE]),
        _axis(lateral, noise * np.array(tuning.lateral_noise), sensor[D], sensor[D_RATE]),
        tuning.kept_offset,
        tuning.yielding,
    )


def _axis(jerk: Callable[..., float], sigmas: Floats, position_sigma: float, velocity_sigma: float) -> Axis:
    """The loop is linear, so its matrix is its answer to the unit vectors."""
    transition = np.array([[*advance(x[0], x[1], x[2], jerk(*x)), x[TARGET]] for x in np.eye(SIZE)]).T.copy()
    sources = np.array([[*advance(0.0, 0.0, 0.0, 1.0), 0.0], np.eye(SIZE)[TARGET]])
    noise = np.array([sources.T @ np.diag(np.square(sigma)) @ sources for sigma in sigmas])
    response: Floats = np.array([np.linalg.matrix_power(transition, k)[0] for k in range(HORIZON + 1)])
    added = np.einsum("ka,mab,kb->mk", response, noise, response)
    spread = np.ascontiguousarray(np.cumsum(added, axis=1) - added)
    return Axis(transition, noise, position_sigma**2, velocity_sigma**2, response, spread)
