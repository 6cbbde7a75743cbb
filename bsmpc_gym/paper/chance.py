"""Section 4.2: the chance constraints, as ellipses round the critical SVs and rectangles round the others.

The AV's centre stays out of them. Each is (N + 1, 4): its centre, and its half-sizes along and across the road.
"""

import numpy as np

from bsmpc_gym.paper.settings import Settings
from bsmpc_gym.paper.situation import TURNED, Situation
from bsmpc_gym.planning.plan import Branch, KeepOut
from bsmpc_gym.world.conventions import Array, D, Floats

RECTANGLE = -1  # in place of a mode, in `KeepOut`


def ellipse(X: Floats, sigma: Floats, extent: Floats, beta: float) -> Floats:
    """The region of eq. 15 for one mode, after Benciolini et al. (2023). The cars' size shrinks with beta too."""
    return np.hstack([X, (sigma + extent) * np.sqrt(-2 * np.log(1 - beta))])


def rectangle(mu: Floats, X: Floats, sigma: Floats, extent: Floats, level: float) -> Floats:
    """The region of eq. 9f for all modes of one SV, after Zhou et al. (2023).

    It encloses every place where a component of the Gaussian mixture is above ``level`` times the highest peak.
    """
    peaks = mu[:, None, None] / sigma.prod(axis=-1, keepdims=True)
    heights = peaks / (level * peaks.max(axis=0))
    reach = np.where(heights >= 1, sigma * np.sqrt(2 * np.log(np.maximum(heights, 1))), -np.inf)
    low, high = (X - reach).min(axis=0), (X + reach).max(axis=0)
    return np.hstack([(low + high) / 2, (high - low) / 2 + extent + TURNED])


def keep_out(now: Situation, Theta: Array, critical: Array, settings: Settings) -> KeepOut:
    """The regions of eq. 9f for a branch with the modes ``Theta``."""
    sigma = np.sqrt(np.diagonal(now.Sigma, axis1=-2, axis2=-1))
    sigma = sigma if settings.covariances else np.full_like(sigma, 1e-3)
    beta = np.minimum(now.mu**settings.beta_exponent, settings.max_beta)  # eq. 8
    regions = {}
    for o, i in np.argwhere(Theta & critical[:, None]):
        regions[o, i] = ellipse(now.X[o, i], sigma[o, i], now.extent[o], beta[o, i])
    for o in np.flatnonzero(Theta.any(axis=1) & ~critical):
        regions[o, RECTANGLE] = rectangle(now.mu[o], now.X[o], sigma[o], now.extent[o], settings.occupancy_level)
    vehicles, modes = np.array(list(regions), int).reshape(-1, 2).T
    return KeepOut(vehicles, modes, np.reshape(list(regions.values()), (-1, settings.horizon + 1, 4)))


def corridor(branch: Branch, road: tuple[float, float]) -> tuple[Floats, Floats]:
    """Eq. 9f for a branch's rectangles, as the least and the most (x, y) at each step.

    Of each rectangle one edge counts: of those on the road, the one that the branch's maneuver is furthest beyond.
    """
    rectangles, path = branch.keep_out.shapes[branch.keep_out.modes == RECTANGLE], branch.states[:, :2]
    centre, half = rectangles[..., :2], rectangles[..., 2:]
    side = np.where(path > centre, 1, -1)
    edge, beyond = centre + side * half, np.abs(path - centre) / half
    beyond[..., D][side[..., D] * edge[..., D] > np.where(side[..., D] > 0, road[1], -road[0])] = -np.inf
    counts = beyond.argmax(axis=-1)[..., None] == np.arange(2)
    least = np.where(counts & (side > 0), edge, -np.inf).max(axis=0, initial=-np.inf)
    most = np.where(counts & (side < 0), edge, np.inf).min(axis=0, initial=np.inf)
    return np.maximum(least, [-np.inf, road[0]]), np.minimum(most, [np.inf, road[1]])
