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

EAGERNESS = 0.5  # 1/s, the bandwidth of the speed LQR
AGILITY = 0.9  # 1/s, the bandwidth of the lateral LQR

# One sigma at each step, of the jerk (m/s^3) and of the target (m/s or m), by model.
ALONG_NOISE = ((0.3, 0.03), (3.0, 1.5))
LATERAL_NOISE = ((1.0, 0.0), (1.2, 0.0), (1.2, 0.0))


class Models(NamedTuple):
    along: Axis
    lateral: Axis


def build_models(noise: float) -> Models:
    """Both axes, with their process noise scaled by ``noise``."""
    return Models(
        along=_axis(lambda _, v, a, target: speed_jerk(v - target, a, EAGERNESS), ALONG_NOISE, noise, (S, S_RATE)),
        lateral=_axis(
            lambda d, v, a, target: lateral_jerk(d - target, v, a, AGILITY), LATERAL_NOISE, noise, (D, D_RATE)
        ),
    )


def _axis(
    jerk: Callable[..., float], sigmas: tuple[tuple[float, float], ...], scale: float, measured: tuple[int, int]
) -> Axis:
    """The loop is linear, so its matrix is its answer to the unit vectors."""
    transition = np.array([[*advance(x[0], x[1], x[2], jerk(*x)), x[TARGET]] for x in np.eye(SIZE)]).T.copy()
    sources = np.array([[*advance(0.0, 0.0, 0.0, 1.0), 0.0], np.eye(SIZE)[TARGET]])
    noise = np.array([sources.T @ np.diag(np.square(sigma)) @ sources for sigma in sigmas]) * scale**2
    response: Floats = np.array([np.linalg.matrix_power(transition, k)[0] for k in range(HORIZON + 1)])
    added = np.einsum("ka,mab,kb->mk", response, noise, response)
    spread = np.ascontiguousarray(np.cumsum(added, axis=1) - added)
    position, velocity = (MEASUREMENT_NOISE[column] ** 2 for column in measured)
    return Axis(transition, noise, position, velocity, response, spread)
