"""Predictions beside what came true."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from bsmpc_gym.evaluation.history import History
from bsmpc_gym.prediction.base import Prediction
from bsmpc_gym.world.conventions import DT, Array, D, Floats, S
from bsmpc_gym.world.recording import Snapshot

AHEAD = (1, 2, 3)  # s
STEPS = np.array([round(seconds / DT) for seconds in AHEAD])

# 200 points that stand for the standard normal distribution in the plane: a spiral with equal mass for each.
_INDEX = np.arange(200)
_SPIRAL = np.sqrt(-2 * np.log(1 - (_INDEX + 0.5) / len(_INDEX))) * np.exp(1j * np.pi * (3 - np.sqrt(5)) * _INDEX)
_NORMAL_POINTS = np.stack([_SPIRAL.real, _SPIRAL.imag], axis=-1)


def later_positions(snapshots: Sequence[Snapshot]) -> Floats:
    """(moments, slots, times ahead, 2): where each vehicle will be, or NaN if it will be gone."""
    history = History.of(snapshots)
    truth = np.full((*history.present.shape, len(STEPS), 2), np.nan)
    for index, steps in enumerate(STEPS):
        truth[:-steps, :, index] = np.where(
            history.tracked(steps)[..., None], history.states[steps:, :, [S, D]], np.nan
        )
    return truth


class Forecasts(NamedTuple):
    """Predicted mixtures, each with the position that came true."""

    ahead: Array  # (n,) index into `AHEAD`
    probabilities: Floats  # (n, modes)
    means: Floats  # (n, modes, 2)
    covariances: Floats  # (n, modes, 2, 2)
    truth: Floats  # (n, 2)

    @classmethod
    def of(cls, moments: Iterable[tuple[Prediction, Floats]]) -> Self:
        """From each moment's prediction and its `later_positions`, of one env or of a batch."""
        parts = []
        for prediction, truth in moments:
            *slots, ahead = np.nonzero(np.isfinite(truth[..., S]))
            at: Any = (*slots, slice(None), STEPS[ahead])
            mixtures = prediction.probabilities[*slots], prediction.means[at], prediction.covariances[at]
            parts.append((ahead, *mixtures, truth[*slots, ahead]))
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))

    def misses(self) -> Floats:
        """(n, 2) m from the truth to the likeliest mode."""
        return self.means[np.arange(len(self.means)), self.probabilities.argmax(axis=1)] - self.truth

    def distances(self) -> Floats:
        return np.linalg.norm(self.misses(), axis=1)

    def errors(self) -> list[float]:
        """The mean distance at each time ahead."""
        return [float(self.distances()[self.ahead == index].mean()) for index in range(len(AHEAD))]

    def regions(self, spread: float = 1.0) -> Floats:
        """(n,) the `smallest_region` of each, with every sigma times ``spread``."""
        parts = np.array_split(np.arange(len(self.truth)), len(self.truth) // 1000 + 1)  # to bound the memory
        weights, means, covariances = self.probabilities, self.means, spread**2 * self.covariances
        return np.concatenate(
            [smallest_region(weights[at], means[at], covariances[at], self.truth[at]) for at in parts]
        )


def smallest_region(probabilities: Floats, means: Floats, covariances: Floats, points: Floats) -> Floats:
    """For each of n mixtures, the mass of the smallest highest-density region that holds its point.

    The shapes are (n, modes), (n, modes, 2), (n, modes, 2, 2) and (n, 2).
    """
    variances, directions = np.linalg.eigh(covariances)
    sigmas = np.sqrt(np.maximum(variances, 1e-12))[..., None, :]

    def density(at: Floats) -> Floats:
        standard = (at[:, None] - means[:, :, None]) @ directions / sigmas
        gaussians = np.exp(-(standard[..., 0] ** 2 + standard[..., 1] ** 2) / 2) / sigmas.prod(axis=-1)
        return (probabilities[..., None] * gaussians).sum(axis=1)

    samples = means[:, :, None] + (_NORMAL_POINTS * sigmas) @ directions.swapaxes(-1, -2)
    n, modes, each = samples.shape[:3]
    denser = density(samples.reshape(n, modes * each, 2)) > density(points[:, None])
    return (probabilities * denser.reshape(n, modes, each).mean(axis=-1)).sum(axis=-1)
