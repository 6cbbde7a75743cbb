"""Scenario clustering: which scenarios share a branch."""

from itertools import pairwise
from typing import Protocol

import numpy as np

from bsmpc_gym.planning.tree.scenarios import Scenarios
from bsmpc_gym.support.checks import InputError
from bsmpc_gym.world.conventions import Array


class Clustering(Protocol):
    def __call__(self, scenarios: Scenarios, /) -> Array:
        """(n,) a whole number for each scenario. Equal ones share a branch; a negative one stands alone."""


def by_dbscan(radius: float, scenarios: Scenarios) -> Array:
    """The paper's two stages: by lane, and then by DBSCAN on the target speed. A lone scenario is a cluster.

    On one axis, DBSCAN cuts the sorted points wherever two neighbours are more than the radius apart.
    """
    points = sorted(zip(scenarios.lanes.tolist(), scenarios.speeds.tolist(), range(len(scenarios.lanes)), strict=True))
    labels = np.zeros(len(points), np.int64)
    for (last_lane, last_speed, last), (lane, speed, index) in pairwise(points):
        labels[index] = labels[last] + (lane != last_lane or speed - last_speed > radius)
    return labels


def one_each(scenarios: Scenarios) -> Array:
    """No clustering: a branch for each scenario."""
    return np.arange(len(scenarios.probabilities))


def all_in_one(scenarios: Scenarios) -> Array:
    """No branching: one trajectory for all scenarios."""
    return np.zeros(len(scenarios.probabilities), np.int64)


def cluster(clustering: Clustering, scenarios: Scenarios) -> Array:
    """What a clustering returns, as compiled code takes it."""
    labels, shape = np.asarray(clustering(scenarios)), scenarios.probabilities.shape
    if labels.shape != shape or labels.dtype.kind not in "iub":
        raise InputError(
            f"the clustering must return a whole number for each of the {shape[0]} scenarios, "
            f"not {labels.dtype} of shape {labels.shape}"
        )
    return labels.astype(np.int64)
