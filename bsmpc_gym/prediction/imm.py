"""One cycle of an interacting multiple model (IMM) Kalman filter, for one axis of one vehicle.

The models of a bank share their state matrix. They differ in the target that they track and in their process
noise. The first two states, position and velocity, are measured.
"""

import math
from typing import NamedTuple

import numpy as np

from bsmpc_gym.world.compiled import kernel
from bsmpc_gym.world.conventions import Array, Floats, Record

SIZE = 4  # of a state: position, velocity, acceleration, and the target that the LQR tracks
POSITION, VELOCITY, ACCELERATION, TARGET = range(SIZE)

ESTIMATE = np.dtype(
    [
        ("probability", float),
        ("log_likelihood", float),
        ("mean", float, SIZE),
        ("covariance", float, (SIZE, SIZE)),
        ("next_mean", float, SIZE),
        ("next_covariance", float, (SIZE, SIZE)),
        ("next_probability", float),
    ]
)


class Axis(NamedTuple):
    """The closed loop of eq. 5 along one axis: ``x' = transition @ x + noise``."""

    transition: Floats  # (4, 4)
    noise: Floats  # (models, 4, 4) covariance of the process noise
    position_variance: float  # of a measurement
    velocity_variance: float
    response: Floats  # (N + 1, 4) the position at step k is ``response[k] @ x``
    spread: Floats  # (models, N + 1) variance that the process noise has added to it by then


@kernel
def mix(bank: Array, switching: Floats) -> None:
    """Start each model from the blend of all that could have switched to it; ``switching[i, j]`` is i to j."""
    for j, into in enumerate(bank):
        into.next_probability = 0.0
        for i, source in enumerate(bank):
            into.next_probability += switching[i, j] * source.probability
        blend(bank, switching[:, j], into)
    for model in bank:
        if model.next_probability > 0:
            for a in range(SIZE):
                model.mean[a] = model.next_mean[a]
                for b in range(SIZE):
                    model.covariance[a, b] = model.next_covariance[a, b]
        model.probability = model.next_probability


@kernel
def blend(bank: Array, factors: Floats, into: Record) -> None:
    """Match the moments of the bank, weighted by probability times factor, into ``next_mean`` and its covariance."""
    total = 1e-300
    for i, source in enumerate(bank):
        total += factors[i] * source.probability
    for a in range(SIZE):
        into.next_mean[a] = 0.0
        for b in range(SIZE):
            into.next_covariance[a, b] = 0.0
        for i, source in enumerate(bank):
            into.next_mean[a] += factors[i] * source.probability / total * source.mean[a]
    for i, source in enumerate(bank):
        weight = factors[i] * source.probability / total
        for a in range(SIZE):
            for b in range(SIZE):
                apart = (source.mean[a] - into.next_mean[a]) * (source.mean[b] - into.next_mean[b])
                into.next_covariance[a, b] += weight * (source.covariance[a, b] + apart)


@kernel
def predict(model: Record, transition: Floats, noise: Floats) -> None:
    for a in range(SIZE):
        model.next_mean[a] = _dot(transition[a], model.mean)
        for b in range(SIZE):
            model.next_covariance[a, b] = _dot(transition[a], model.covariance[b])
    for a in range(SIZE):
        model.mean[a] = model.next_mean[a]
        for b in range(SIZE):
            model.covariance[a, b] = _dot(model.next_covariance[a], transition[b]) + noise[a, b]


@kernel
def update(model: Record, axis: Axis, position: float, velocity: float) -> None:
    """The Kalman update, one measurement at a time. It leaves the innovation's log-likelihood in the model."""
    model.log_likelihood = _measure(model, POSITION, position, axis.position_variance)
    model.log_likelihood += _measure(model, VELOCITY, velocity, axis.velocity_variance)


@kernel
def reweigh(bank: Array) -> None:
    """Bayes' rule on the log-likelihoods."""
    best, total = -math.inf, 0.0
    for model in bank:
        if model.probability > 0:
            best = max(best, model.log_likelihood)
    for model in bank:
        if model.probability > 0:
            model.probability *= math.exp(max(model.log_likelihood - best, -30.0))
            total += model.probability
    for model in bank:
        model.probability /= total


@kernel
def position_at(axis: Axis, k: int, mean: Floats) -> float:
    return _dot(axis.response[k], mean)


@kernel
def variance_at(axis: Axis, k: int, covariance: Floats) -> float:
    """The part of the position's variance at step ``k`` that stems from today's estimate."""
    variance = 0.0
    for a in range(SIZE):
        variance += axis.response[k, a] * _dot(covariance[a], axis.response[k])
    return variance


@kernel
def _measure(model: Record, index: int, value: float, variance: float) -> float:
    innovation, total = value - model.mean[index], model.covariance[index, index] + variance
    column = model.next_mean
    for a in range(SIZE):
        column[a] = model.covariance[a, index]
    for a in range(SIZE):
        model.mean[a] += column[a] * innovation / total
        for b in range(SIZE):
            model.covariance[a, b] -= column[a] * column[b] / total
    return -(innovation**2 / total + math.log(total)) / 2


@kernel
def _dot(a: Floats, b: Floats) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3]
