"""The branching time, from the dynamic time warping (DTW) distance between modes (eq. 16 to 19)."""

import math
from typing import Protocol

import numpy as np

from bsmpc_gym.compiler.compiled import jit, kernel
from bsmpc_gym.planning.tree.branches import Branches
from bsmpc_gym.prediction.base import Prediction
from bsmpc_gym.support.checks import InputError
from bsmpc_gym.world.conventions import Array, D, Floats, S


class BranchingTime(Protocol):
    def __call__(self, branches: Branches, prediction: Prediction, /) -> int:
        """The last input index that all branches share. From N - 1 on, they share all."""


def by_dtw(threshold: float, branches: Branches, prediction: Prediction) -> int:
    """Eq. 19: branch once every two modes that the branches tell apart have separated."""
    return _last_separation(branches.modes, branches.critical, prediction.means, prediction.covariances, threshold)


def fixed_step(step: int, branches: Branches, prediction: Prediction) -> int:
    return step


def branching_step(rule: BranchingTime, branches: Branches, prediction: Prediction) -> int:
    """What a rule for the branching time returns, as an input index. It is not asked about a single branch."""
    horizon = prediction.horizon
    step = rule(branches, prediction) if len(branches.clusters) > 1 else horizon
    if not isinstance(step, (int, np.integer)) or step < 0:
        raise InputError(f"the branching time must be a whole number of steps from 0 up, not {step!r}")
    return min(int(step), horizon - 1)


@jit
def _last_separation(masks: Array, critical: Array, means: Floats, covariances: Floats, threshold: float) -> int:
    """Eq. 19: the latest step at which two modes of a critical SV, in distinct branches, can first be told apart."""
    step = 0
    for slot in range(len(critical)):
        for m in range(masks.shape[2] if critical[slot] else 0):
            for n in range(m):
                if _in_distinct_branches(masks, slot, m, n):
                    a, b = (means[slot, m], covariances[slot, m]), (means[slot, n], covariances[slot, n])
                    step = max(step, separation_step(a[0], a[1], b[0], b[1], threshold))
    return step


@jit
def separation_step(a: Floats, a_covariances: Floats, b: Floats, b_covariances: Floats, threshold: float) -> int:
    """Eq. 17 and 18: the first k at which the DTW distance between steps 1 to k reaches the threshold, or else N.

    The table grows by one row and one column at a time, so it stops as early as the answer is known.
    """
    table = np.empty((len(a), len(a)))
    table.fill(np.inf)
    table[0, 0] = 0.0
    for k in range(1, len(a)):
        for other in range(1, k + 1):
            for i, j in ((k, other), (other, k)):
                before = min(table[i - 1, j], table[i, j - 1], table[i - 1, j - 1])
                table[i, j] = before + _mahalanobis(a[i], a_covariances[i], b[j], b_covariances[j])
        if table[k, k] >= threshold:
            return k
    return len(a) - 1


@kernel
def _in_distinct_branches(masks: Array, slot: int, m: int, n: int) -> bool:
    for one in range(len(masks)):
        for other in range(len(masks)):
            if one != other and masks[one, slot, m] and masks[other, slot, n]:
                return True
    return False


@kernel
def _mahalanobis(a: Floats, a_covariance: Floats, b: Floats, b_covariance: Floats) -> float:
    """Eq. 16: the distance between two Gaussians, by the mean of their covariances."""
    ss = (a_covariance[S, S] + b_covariance[S, S]) / 2 + 1e-12
    dd = (a_covariance[D, D] + b_covariance[D, D]) / 2 + 1e-12
    sd = (a_covariance[S, D] + b_covariance[S, D]) / 2
    s, d = a[S] - b[S], a[D] - b[D]
    return math.sqrt(max((dd * s * s - 2 * sd * s * d + ss * d * d) / max(ss * dd - sd * sd, 1e-24), 0.0))
