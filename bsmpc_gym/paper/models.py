"""Section 3.1: the bicycle that the AV is planned with, and the point mass that drives a maneuver."""

from functools import cache
from typing import Any

import casadi as ca
import numpy as np
from scipy.linalg import solve_discrete_are

from bsmpc_gym.world.conventions import DT, Floats

# The weights of eq. 7, by axis (along, across) and derivative (position, velocity, acceleration, jerk). The LQR of
# eq. 5 has the same, so a maneuver is what the AV would do if nothing were in its way.
WEIGHTS = np.array([[0.0, 1.0, 1.0, 0.5], [2.0, 1.5, 0.4, 0.5]])
CRAWL = 5.0  # m/s; a slower AV is steered as if it had this speed
A = np.array([[1, DT, DT**2 / 2], [0, 1, DT], [0, 0, 1]])
B = np.array([[DT**3 / 6], [DT**2 / 2], [DT]])
TRACKED = np.array([[0, 1, 0], [1, 0, 0]])  # a maneuver sets the velocity along the road, and the position across it


def bicycle(xi: Any, u: Any, L: Any) -> Any:
    """Eq. 2 and 3: the next state, of CasADi's symbols or numbers. Each column of ``xi`` and ``u`` is a step."""
    _, _, psi, v, a, delta = ca.vertsplit(xi)
    return xi + DT * ca.vertcat(v * ca.cos(psi), v * ca.sin(psi), v * ca.tan(delta) / L, a, u)


def as_point_mass(xi: Floats, L: float) -> Floats:
    """The x of eq. 5 for a state of eq. 2, by axis and derivative."""
    x, y, psi, v, a, delta = xi
    return np.array([[x, v * np.cos(psi), a], [y, v * np.sin(psi), v**2 * np.tan(delta) / L]])


def as_bicycle(x: Floats, L: float) -> Floats:
    """The states of eq. 2 along a trajectory of eq. 5, for small headings."""
    (s, v, a), (d, d_rate, d_acceleration) = x.transpose(1, 2, 0)
    pace = np.maximum(v, CRAWL)
    return np.column_stack([s, d, d_rate / pace, v, a, d_acceleration * L / pace**2])


def lqr_gain(weights: Floats) -> Floats:
    """The K of eq. 5 for one axis. A position that has no weight is left out, as it is not regulated."""
    first = int(weights[0] == 0)
    a, b, Q, R = A[first:, first:], B[first:], np.diag(weights[first:3]), np.diag(weights[3:])
    P = solve_discrete_are(a, b, Q, R)
    return np.append(np.zeros(first), -np.linalg.solve(R + b.T @ P @ b, b.T @ P @ a))


K = np.array([lqr_gain(weights) for weights in WEIGHTS])


@cache
def point_mass(N: int) -> tuple[Floats, Floats]:
    """Eq. 5, unrolled. It is linear: at step k and on each axis, ``x = Phi[k] @ x_0 + gain[k] * target``."""
    BK = B * K[:, None]
    Phi = np.array([np.linalg.matrix_power(A + BK, k) for k in range(N + 1)])
    pushes = -np.einsum("kaij,ajl,al->kai", Phi, BK, TRACKED)
    return Phi, np.cumsum(pushes, axis=0) - pushes
