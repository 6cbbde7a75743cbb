"""Section 4.3: the branches part when the modes that tell them apart have diverged, by dynamic time warping."""

import itertools

import numpy as np

from bsmpc_gym.paper.clustering import Cluster
from bsmpc_gym.paper.situation import Situation
from bsmpc_gym.world.conventions import Array, Floats


def local_costs(X_m: Floats, Sigma_m: Floats, X_n: Floats, Sigma_n: Floats) -> Floats:
    """Eq. 16: the Mahalanobis distance between mode m at each step i and mode n at each step j."""
    difference, Sigma = X_m[:, None] - X_n, (Sigma_m[:, None] + Sigma_n) / 2
    return np.sqrt(np.sum(difference * np.linalg.solve(Sigma, difference[..., None])[..., 0], axis=-1))


def dtw_distances(c: Floats) -> Floats:
    """Eq. 17: the distance D[k, k] between the two modes up to each step k."""
    D = np.full((len(c) + 1, len(c) + 1), np.inf)
    D[0, 0] = 0.0  # row and column 0 come before the first step
    for (i, j), cost in np.ndenumerate(c):
        D[i + 1, j + 1] = cost + min(D[i, j + 1], D[i + 1, j], D[i, j])
    return D.diagonal()[1:]


def branching_time(now: Situation, clusters: list[Cluster], critical: Array, threshold: float) -> int:
    """Eq. 18 and 19: the first step by which every pair of modes in distinct branches has diverged, or else N."""
    N, steps = now.X.shape[2] - 1, []
    for o in np.flatnonzero(critical):
        for m, n in itertools.combinations(np.flatnonzero(now.mu[o]), 2):
            if any(b.Theta[o, m] and other.Theta[o, n] for b, other in itertools.permutations(clusters, 2)):
                D = dtw_distances(local_costs(now.X[o, m], now.Sigma[o, m], now.X[o, n], now.Sigma[o, n]))
                steps.append(next((k for k in range(1, N) if D[k] >= threshold), N))
    return max(steps, default=N)
