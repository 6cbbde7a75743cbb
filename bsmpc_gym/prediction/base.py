"""What a predictor is, and what it returns (the paper's eq. 1)."""

from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from bsmpc_gym.world.checks import InputError
from bsmpc_gym.world.conventions import HORIZON, Floats
from bsmpc_gym.world.observation import Observation, read_array, require_finite

MAX_MODES = 16
KEYS = ("mode_probabilities", "mode_means", "mode_covariances")  # a Prediction's arrays in an observation


class Prediction(NamedTuple):
    """For each SV slot and mode, a Gaussian over the position (s, d) at each of the steps 0 to N.

    A mode that does not exist has probability 0, and so has every mode of an empty slot. All numbers are finite.
    """

    probabilities: Floats  # (slots, modes)
    means: Floats  # (slots, modes, N + 1, 2)
    covariances: Floats  # (slots, modes, N + 1, 2, 2)


@runtime_checkable
class Predictor(Protocol):
    """Anything with these two methods fits `PredictorWrapper`."""

    def reset(self) -> None:
        """Forget the past: a new episode begins."""

    def predict(self, obs: Observation) -> Prediction:
        """Take in the next observation, and predict from it. The number of modes must not change."""


def prediction_shapes(n_slots: int, n_modes: int) -> tuple[tuple[int, ...], ...]:
    return (n_slots, n_modes), (n_slots, n_modes, HORIZON + 1, 2), (n_slots, n_modes, HORIZON + 1, 2, 2)


def read_prediction(obs: Observation) -> Prediction:
    """Check and unpack the prediction in an observation."""
    if KEYS[0] not in obs:
        raise InputError("the observation holds no predictions; wrap the env: env = PredictorWrapper(env)")
    n_modes = (np.shape(obs[KEYS[0]]) or (0,))[-1]
    if not 1 <= n_modes <= MAX_MODES:
        raise InputError(f"a prediction must have 1 to {MAX_MODES} modes, not {n_modes}")
    expected = zip(KEYS, prediction_shapes(len(obs["vehicle_present"]), n_modes), strict=True)
    prediction = Prediction(*[read_array(obs, key, shape, np.dtype(float)) for key, shape in expected])
    require_finite(KEYS, prediction)
    if (prediction.probabilities.max(axis=1) <= 0)[np.not_equal(obs["vehicle_present"], 0)].any():
        raise InputError("the prediction gives a vehicle that is present no mode with a probability above 0")
    return prediction
