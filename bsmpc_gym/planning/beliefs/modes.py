"""An SV's modes as a set: what a prediction says, whatever the order and the number of its modes."""

from typing import NamedTuple

import numpy as np

from bsmpc_gym.compiler.compiled import jit, kernel
from bsmpc_gym.prediction.base import Prediction
from bsmpc_gym.world.conventions import Array, D, Floats, S

LIKELIEST = 0  # the index of each SV's likeliest mode, once they are merged
ABSENT = -1
SAME_PATH = 0.15  # m between two means that say the same: one sigma of a measured position
SAME_LANE = 1.0  # m between two means that end in one lane: the room that a car has in it
RESOLUTION = 1e-9  # of a probability; coarse enough that the rounding of a sum decides no tie


class Merged(NamedTuple):
    prediction: Prediction  # up to the horizon
    places: Array  # (slots, modes) the new index of each given mode, or `ABSENT`
    beliefs: Floats  # (slots,) the probability that an SV makes room if asked; 0 where no mode says that it would
    room: int  # the index of the mode in which the SV that is asked makes room, or `ABSENT`


@jit
def merge_modes(
    prediction: Prediction, horizon: int, reach: int, likeliest_only: bool, reacts: bool, asked: int
) -> Merged:
    """Merge the modes that say the same up to step ``reach``, and sort them, the likeliest first.

    If ``reacts``, the last mode may be an SV's answer to a request for room. It is kept only for the slot that is
    ``asked``, and stays last however likely it is, so that the planner never takes it for granted.
    """
    n_slots, n_modes = prediction.probabilities.shape
    size = (n_slots, n_modes, horizon + 1, 2)
    merged = Prediction(np.zeros((n_slots, n_modes)), np.zeros(size), np.zeros((*size, 2)))
    places, totals, beliefs = np.empty((n_slots, n_modes), np.int64), np.empty(n_modes), np.zeros(n_slots)
    labels: Array = np.empty(n_modes, np.int64)
    room = ABSENT
    for slot in range(n_slots):
        weights, means = prediction.probabilities[slot], prediction.means[slot]
        covariances = prediction.covariances[slot]
        beliefs[slot] = _belief(weights, means, horizon) if reacts else 0.0
        _label(weights, means, reach, n_modes - int(beliefs[slot] > 0), labels)
        _add_up(weights, labels, totals)
        for mode, label in enumerate(labels):
            place = ABSENT if label == ABSENT else _rank(totals, means, horizon, label)
            places[slot, mode] = ABSENT if likeliest_only and place != LIKELIEST else place
            if label == mode and places[slot, mode] != ABSENT:
                merged.probabilities[slot, place] = 1.0 if likeliest_only else totals[label]
                into = merged.means[slot, place], merged.covariances[slot, place]
                _match_moments(weights, means, covariances, labels, label, into[0], into[1])
        if slot == asked and beliefs[slot] > likeliest_only / 2:
            room, labels[-1] = LIKELIEST if likeliest_only else n_modes - 1, n_modes - 1
            for place in range(n_modes):
                merged.probabilities[slot, place] *= 1 - beliefs[slot]
            merged.probabilities[slot, room] = 1.0 if likeliest_only else beliefs[slot]
            into = merged.means[slot, room], merged.covariances[slot, room]
            _match_moments(weights, means, covariances, labels, n_modes - 1, into[0], into[1])
    return Merged(merged, places, beliefs, room)


@kernel
def total_of(probabilities: Floats) -> float:
    total = 0.0
    for probability in probabilities:
        total += probability
    return total


@kernel
def likeliest_of(probabilities: Floats) -> int:
    best = 0
    for mode, probability in enumerate(probabilities):
        best = mode if probability > probabilities[best] else best
    return best


@kernel
def _belief(weights: Floats, means: Floats, horizon: int) -> float:
    """The probability of the last mode if that makes room: it follows the likeliest other one, and is not ahead."""
    likeliest = likeliest_of(weights[:-1])
    own, other = means[-1, horizon], means[likeliest, horizon]
    makes_room = weights[likeliest] > 0 and own[S] <= other[S] + SAME_PATH and abs(own[D] - other[D]) <= SAME_LANE
    return weights[-1] / total_of(weights) if makes_room else 0.0


@kernel
def _label(weights: Floats, means: Floats, horizon: int, count: int, labels: Array) -> None:
    """Give each of the first ``count`` modes the lowest index among those that a chain of like paths links it to."""
    for mode in range(len(labels)):
        labels[mode] = mode if mode < count and weights[mode] > 0 else ABSENT
        for other in range(mode):
            if ABSENT not in (labels[mode], labels[other]) and _alike(means[mode], means[other], horizon):
                kept, dropped = min(labels[mode], labels[other]), max(labels[mode], labels[other])
                for member in range(mode + 1):
                    labels[member] = kept if labels[member] == dropped else labels[member]


@kernel
def _alike(a: Floats, b: Floats, horizon: int) -> bool:
    k = horizon
    while k >= 0 and (a[k, S] - b[k, S]) ** 2 + (a[k, D] - b[k, D]) ** 2 <= SAME_PATH**2:
        k -= 1
    return k < 0


@kernel
def _add_up(weights: Floats, labels: Array, totals: Floats) -> None:
    """The probability of each label."""
    whole = 0.0
    for mode, label in enumerate(labels):
        totals[mode] = 0.0
        if label != ABSENT:
            totals[label] += weights[mode]
            whole += weights[mode]
    for label, total in enumerate(totals):
        if total > 0:
            totals[label] = max(np.rint(total / whole / RESOLUTION), 1.0) * RESOLUTION


@kernel
def _rank(totals: Floats, means: Floats, horizon: int, label: int) -> int:
    """How many merged modes come before this one. Of equally likely ones, that with less sideways motion does."""
    own, before = _sort_key(totals[label], means[label], horizon), 0
    for other, total in enumerate(totals):
        key = _sort_key(total, means[other], horizon)
        before += total > 0 and (key < own or (key == own and other < label))
    return before


@kernel
def _sort_key(probability: float, path: Floats, horizon: int) -> tuple[float, float, float, float]:
    return -probability, abs(path[horizon, D] - path[0, D]), path[horizon, S], path[horizon, D]


@kernel
def _match_moments(
    weights: Floats, means: Floats, covariances: Floats, labels: Array, label: int, mean: Floats, covariance: Floats
) -> None:
    """The Gaussian with the moments of one label's modes, by a running update that leaves equal copies unchanged."""
    total = 0.0
    for mode in range(label, len(labels)):
        if labels[mode] != label:
            continue
        total += weights[mode]
        share = weights[mode] / total
        for k in range(len(mean)):
            apart = means[mode, k, S] - mean[k, S], means[mode, k, D] - mean[k, D]
            for i in range(2):
                mean[k, i] += share * apart[i]
                for j in range(2):
                    spread = covariances[mode, k, i, j] + (1 - share) * apart[i] * apart[j]
                    covariance[k, i, j] += share * (spread - covariance[k, i, j])
