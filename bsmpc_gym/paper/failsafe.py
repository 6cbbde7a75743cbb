"""Section 5.2: the fail-safe planner, which drives when eq. 9 has no solution. Each such step is a failure."""

import casadi as ca
import numpy as np

from bsmpc_gym.paper.models import CRAWL, TRACKED, K, as_point_mass, bicycle
from bsmpc_gym.paper.situation import TURNED, Situation
from bsmpc_gym.planning.plan import Branch
from bsmpc_gym.world.conventions import ACCELERATION, DT, INPUT_LIMITS, MAX_ACCELERATION, MAX_BRAKING, SPEED, D


def fail_safe(now: Situation, N: int) -> Branch:
    """Eq. 5 within the AV's lane and limits. It stops, unless speeding up halves the expected overlap with SVs."""
    lane, L = now.lanes[0], now.size.wheelbase
    sides = np.clip([now.xi[D], -np.inf, np.inf], lane.centre - lane.play, lane.centre + lane.play)
    x_ref = np.stack([TRACKED * [[v], [d]] for v in (0.0, lane.speed_limit) for d in sides], axis=-1)
    xi, u = np.tile(now.xi[:, None], (N + 1, 1, 6)), np.zeros((N, 2, 6))  # a column for each of the six maneuvers
    for k in range(N):
        j_s, j_d = np.einsum("ai,aim->am", K, as_point_mass(xi[k], L) - x_ref)
        jerk = j_s.clip((-MAX_BRAKING - xi[k, ACCELERATION]) / DT, (MAX_ACCELERATION - xi[k, ACCELERATION]) / DT)
        u[k] = np.clip(np.column_stack([jerk, j_d * L / xi[k, SPEED].clip(CRAWL) ** 2]), -INPUT_LIMITS, INPUT_LIMITS).T
        xi[k + 1] = bicycle(ca.DM(xi[k]), ca.DM(u[k]), L)
        xi[k + 1, SPEED] = xi[k + 1, SPEED].clip(0.0)
    apart = np.abs(xi[:, :2] - now.X[..., None]) / (now.extent[:, None, None, :, None] + 2 * TURNED)
    depth = np.maximum.accumulate((1 - apart.max(axis=-2)).clip(0.0), axis=-2)  # a contact counts to the end
    best = np.einsum("oi,oikm,m->m", now.mu, depth, [1, 1, 1, 2, 2, 2]).argmin()
    return Branch(1.0, xi[..., best], u[..., best])
