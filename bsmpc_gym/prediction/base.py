"""What a predictor is, and what it returns (the paper's eq. 1)."""

from functools import lru_cache
from typing import Annotated, NamedTuple, Protocol, runtime_checkable

import numpy as np

from bsmpc_gym.compiler.compiled import kernel
from bsmpc_gym.support.checks import InputError, Within, convert
from bsmpc_gym.world.conventions import HORIZON, Array, D, Floats, S
from bsmpc_gym.world.observation import Layout, Observation, is_finite, read_arrays, require_finite

MAX_MODES = 16
MIN_HORIZON, MAX_HORIZON = 10, 80  # steps
LONGEST_UNSEEN = 10  # steps for which a car that is not seen is taken to be still there
ROUNDING = 1e-9  # by which a probability or a variance may be below 0
KEYS = ("mode_probabilities", "mode_means", "mode_covariances")  # a Prediction's arrays in an observation


class Prediction(NamedTuple):
    """For each SV slot and mode, a Gaussian over the position (s, d) at each of the steps 0 to N.

    A mode that does not exist has probability 0, and so has every mode of an empty slot. All numbers are finite.
    """

    probabilities: Floats  # (slots, modes)
    means: Floats  # (slots, modes, N + 1, 2)
    covariances: Floats  # (slots, modes, N + 1, 2, 2)

    @property
    def horizon(self) -> int:
        """N, in steps."""
        return self.means.shape[-2] - 1


@runtime_checkable
class Predictor(Protocol):
    """Anything with these two methods fits `PredictorWrapper`."""

    def reset(self) -> None:
        """Forget the past: a new episode begins."""

    def predict(self, obs: Observation) -> Prediction:
        """Take in the next observation, and predict from it. The modes keep their number and horizon."""


def check_horizon(horizon: int) -> int:
    """A number of steps that can be predicted, or an `InputError`."""
    return int(convert("horizon", horizon, Annotated[int, Within(MIN_HORIZON, MAX_HORIZON)]))


def moved_on(prediction: Prediction, steps: int) -> Prediction:
    """The prediction from so many steps on. Beyond its horizon, each mode keeps its velocity and its spread."""
    means, later = prediction.means, np.arange(prediction.horizon + 1) + steps
    within = np.minimum(later, prediction.horizon)
    means = means[..., within, :] + (later - within)[:, None] * (means[..., -1:, :] - means[..., -2:-1, :])
    covariances = prediction.covariances[..., within, :, :]
    return Prediction(prediction.probabilities, np.ascontiguousarray(means), np.ascontiguousarray(covariances))


def prediction_shapes(n_slots: int, n_modes: int, horizon: int = HORIZON) -> tuple[tuple[int, ...], ...]:
    return (n_slots, n_modes), (n_slots, n_modes, horizon + 1, 2), (n_slots, n_modes, horizon + 1, 2, 2)


def modes_and_horizon(probabilities: Floats, means: Floats) -> tuple[int, int]:
    """The size of a prediction, or of a batch of them, as its arrays show it."""
    n_modes, shape = (np.shape(probabilities) or (0,))[-1], np.shape(means)
    if not 1 <= n_modes <= MAX_MODES:
        raise InputError(f"a prediction must have 1 to {MAX_MODES} modes, not {n_modes}")
    if len(shape) < 4 or not MIN_HORIZON < shape[-2] <= MAX_HORIZON + 1:
        raise InputError(
            f"the prediction's mode_means has shape {shape}, not (slots, modes, N + 1, 2) "
            f"with a horizon N of {MIN_HORIZON} to {MAX_HORIZON} steps"
        )
    return n_modes, shape[-2] - 1


def read_prediction(obs: Observation) -> Prediction:
    """Check and unpack the prediction in an observation."""
    if KEYS[0] not in obs or KEYS[1] not in obs:
        raise InputError("the observation holds no predictions; wrap the env: env = PredictorWrapper(env)")
    if KEYS[2] not in obs:
        raise InputError(f"the observation has no {KEYS[2]!r}")
    present = np.ascontiguousarray(obs["vehicle_present"], np.int8)
    prediction = Prediction._make(
        read_arrays(obs, _layout(len(present), *modes_and_horizon(obs[KEYS[0]], obs[KEYS[1]])))
    )
    if not _is_sound(prediction, present):
        require_finite(KEYS, prediction)
        if min(prediction.probabilities.min(), np.diagonal(prediction.covariances, 0, -2, -1).min()) < -ROUNDING:
            raise InputError("the prediction holds a negative probability or variance")
        raise InputError("the prediction gives a vehicle that is present no mode with a probability above 0")
    return prediction


@lru_cache
def _layout(n_slots: int, n_modes: int, horizon: int) -> Layout:
    return [
        (key, shape, np.dtype(float))
        for key, shape in zip(KEYS, prediction_shapes(n_slots, n_modes, horizon), strict=True)
    ]


@kernel
def _is_sound(prediction: Prediction, present: Array) -> bool:
    sound = is_finite(prediction.probabilities) & is_finite(prediction.means) & is_finite(prediction.covariances)
    for slot, probabilities in enumerate(prediction.probabilities):
        has_mode = False
        for mode, probability in enumerate(probabilities):
            has_mode |= probability > 0
            for covariance in prediction.covariances[slot, mode]:
                sound &= min(probability, covariance[S, S], covariance[D, D]) >= -ROUNDING
        sound &= has_mode or not present[slot]
    return sound
