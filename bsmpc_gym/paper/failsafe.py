"""Section 5.2: the fail-safe planner, which drives when eq. 9 has no solution. Each such step is a failure."""

import casadi as ca
import numpy as np

from bsmpc_gym.paper.models import CRAWL, TRACKED, K, as_point_mass, bicycle
from bsmpc_gym.paper.situation import Situation
from bsmpc_gym.planning.plan import Branch
from bsmpc_gym.world.conventions import ACCELERATION, DT, INPUT_LIMITS, MAX_BRAKING, SPEED, D


def brake(now: Situation, N: int) -> Branch:
    """The LQR of eq. 5 stops the bicycle of eq. 3 within its lane, as hard as the car's limits allow."""
    lane, L = now.lanes[0], now.size.wheelbase
    x_ref = TRACKED * [[0.0], [np.clip(now.xi[D], lane.centre - lane.play, lane.centre + lane.play)]]
    xi, u = np.tile(now.xi, (N + 1, 1)), np.zeros((N, 2))
    for k in range(N):
        j_s, j_d = np.sum(K * (as_point_mass(xi[k], L) - x_ref), axis=1)
        wanted = max(j_s, (-MAX_BRAKING - xi[k, ACCELERATION]) / DT), j_d * L / max(xi[k, SPEED], CRAWL) ** 2
        u[k] = np.clip(wanted, -INPUT_LIMITS, INPUT_LIMITS)
        xi[k + 1] = bicycle(ca.DM(xi[k]), ca.DM(u[k]), L).full().ravel()
        xi[k + 1, SPEED] = max(xi[k + 1, SPEED], 0.0)
    return Branch(1.0, xi, u)
