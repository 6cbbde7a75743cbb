"""The branching time, from the dynamic time warping (DTW) distance between modes (eq. 16 to 19)."""

import math

import numpy as np

from bsmpc_gym.planning.clustering import Branches
from bsmpc_gym.prediction.base import Prediction
from bsmpc_gym.world.compiled import jit, kernel
from bsmpc_gym.world.conventions import HORIZON, Array, D, Floats, S


@jit
def branching_step(branches: Branches, prediction: Prediction, threshold: float) -> int:
    """The last input that all branches share: by then every two modes that they tell apart have separated."""
    if len(branches.items) == 1:
        return HORIZON - 1
    step = 0
    for slot in range(len(branches.critical)):
        if branches.critical[slot]:
            means, covariances = prediction.means[slot], prediction.covariances[slot]
            for m in range(len(means)):
                for n in range(m):
                    if _in_distinct_branches(branches.modes[:, slot], m, n):
                        step = max(step, separation_step(means[m], covariances[m], means[n], covariances[n], threshold))
    return min(step, HORIZON - 1)


@jit
def separation_step(a: Floats, a_covariances: Floats, b: Floats, b_covariances: Floats, threshold: float) -> int:
    """The first k at which the DTW distance between steps 1 to k of two modes reaches the threshold, or else N.

    The table grows by one row and one column at a time, so it stops as early as the answer is known.
    """
    table = np.full((HORIZON + 1, HORIZON + 1), np.inf)
    table[0, 0] = 0.0
    for k in range(1, HORIZON + 1):
        for other in range(1, k + 1):
            for i, j in ((k, other), (other, k)):
                before = min(table[i - 1, j], table[i, j - 1], table[i - 1, j - 1])
                table[i, j] = before + _mahalanobis(a[i], a_covariances[i], b[j], b_covariances[j])
        if table[k, k] >= threshold:
            return k
    return HORIZON


@kernel
def _in_distinct_branches(modes_by_branch: Array, m: int, n: int) -> bool:
    for one, first in enumerate(modes_by_branch):
        for other, second in enumerate(modes_by_branch):
            if one != other and (first >> m) & 1 and (second >> n) & 1:
                return True
    return False


@kernel
def _mahalanobis(a: Floats, a_covariance: Floats, b: Floats, b_covariance: Floats) -> float:
    """Eq. 16."""
    ss = (a_covariance[S, S] + b_covariance[S, S]) / 2 + 1e-12
    dd = (a_covariance[D, D] + b_covariance[D, D]) / 2 + 1e-12
    sd = (a_covariance[S, D] + b_covariance[S, D]) / 2
    s, d = a[S] - b[S], a[D] - b[D]
    return math.sqrt(max((dd * s * s - 2 * sd * s * d + ss * d * d) / max(ss * dd - sd * sd, 1e-24), 0.0))
