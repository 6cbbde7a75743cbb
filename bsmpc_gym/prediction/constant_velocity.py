"""The simplest predictor, as a floor to measure others against."""

import numpy as np

from bsmpc_gym.prediction.base import Prediction, check_horizon
from bsmpc_gym.world.conventions import D_RATE, DT, HORIZON, S_RATE, D, S
from bsmpc_gym.world.observation import MEASUREMENT_NOISE, Observation

ACCELERATION_SIGMA = (0.25, 0.25)  # m/s^2, along and across the road


class ConstantVelocity:
    """One mode: each SV keeps its measured velocity, give or take an unknown constant acceleration."""

    n_modes = 1
    batched = True
    horizon = HORIZON

    def __init__(self, horizon: int = HORIZON) -> None:
        self.horizon = check_horizon(horizon)

    def reset(self) -> None:
        """It remembers nothing."""

    def predict(self, obs: Observation) -> Prediction:
        time = DT * np.arange(self.horizon + 1)[:, None]
        vehicles, noise = obs["vehicles"][..., None, None, :], np.array(MEASUREMENT_NOISE)
        means = vehicles[..., [S, D]] + time * vehicles[..., [S_RATE, D_RATE]]
        variances = noise[[S, D]] ** 2 + (time * noise[[S_RATE, D_RATE]]) ** 2 + (time**2 / 2 * ACCELERATION_SIGMA) ** 2
        covariances = np.broadcast_to(variances[:, :, None] * np.eye(2), (*means.shape, 2)).copy()
        return Prediction(obs["vehicle_present"][..., None].astype(float), means, covariances)
