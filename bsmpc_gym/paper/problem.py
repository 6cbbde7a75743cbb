"""Sections 3.3 and 4: the optimal control problem, solved by IPOPT. Every constraint is hard."""

from functools import lru_cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from bsmpc_gym.paper.models import CRAWL, WEIGHTS, bicycle
from bsmpc_gym.support.interrupts import interrupt_afterwards
from bsmpc_gym.world.conventions import DT, INPUT_LIMITS, MAX_ACCELERATION, MAX_BRAKING, MAX_JERK, MAX_STEERING, Floats

TERMINAL_WEIGHT = 5.0  # Q over R in eq. 7
MAX_LATERAL_ACCELERATION = 5.0  # m/s^2
FIRST_MOVED = 3  # under eq. 3 no input moves the position at an earlier step, so constraints on it begin here
IPOPT = {"print_level": 0, "sb": "yes", "max_iter": 150, "tol": 1e-4, "mu_strategy": "adaptive"}
IPOPT |= {"mumps_pivot_order": 0, "mumps_scaling": 0, "mumps_permuting_scaling": 0, "min_refinement_steps": 0}  # speed


class Task(NamedTuple):
    """What eq. 9 asks of one branch."""

    pi: float
    reference: Floats  # (6,) the state that its maneuver aims for
    ellipses: Floats  # (ellipses, N + 1, 4)
    least: Floats  # (N + 1, 2) the corridor that the road and the rectangles leave
    most: Floats


def as_one(tasks: list[Task]) -> Task:
    """Eq. 6: one trajectory under all constraints. Its cost differs from the sum in eq. 9a by a constant."""
    pi, references, ellipses, least, most = zip(*tasks, strict=True)
    distinct = np.unique(np.concatenate(ellipses), axis=0)
    return Task(1.0, np.average(references, 0, pi), distinct, np.max(least, axis=0), np.min(most, axis=0))


def weights(v: float, L: float) -> Floats:
    """The diagonals of R and S in eq. 7. At the speed v, they price heading and steering as the motion they cause."""
    (along, across), pace = WEIGHTS, max(v, CRAWL)
    y, psi, delta, delta_rate = across * np.square([1, pace, pace**2 / L, pace**2 / L])
    return np.array([along[0], y, psi, along[1], along[2], delta, along[3], delta_rate])


@lru_cache(maxsize=64)
def program(n_branches: int, n_ellipses: int, N: int) -> ca.Function:
    """Eq. 9, for all problems of one size. A branch's variables are a column (xi, u) for each step."""
    L, R, S = ca.SX.sym("L"), ca.SX.sym("R", 6), ca.SX.sym("S", 2)
    variables, parameters, cost, dynamics, shared, chance = [], [L, R, S], 0, [], [], []
    for _ in range(n_branches):
        variables.append(ca.SX.sym("z", 8, N + 1))
        xi, u = variables[-1][:6, :], variables[-1][6:, :N]
        pi, reference = ca.SX.sym("pi"), ca.SX.sym("reference", 6)
        ellipses = [ca.SX.sym("ellipse", 4, N + 1) for _ in range(n_ellipses)]
        parameters += [pi, reference, *ellipses]

        errors = R.T @ (xi - reference) ** 2
        cost += pi * (TERMINAL_WEIGHT * errors[N] + ca.sum2(errors[:N] + S.T @ u**2))  # eq. 7 and 9a
        dynamics.append(xi[:, 1:] - bicycle(xi[:, :N], u, L))  # eq. 9b
        q = [1 - ca.sum1(((xi[:2, :] - ellipse[:2, :]) / ellipse[2:, :]) ** 2) for ellipse in ellipses]  # eq. 15
        chance += [row[FIRST_MOVED:] for row in q]  # eq. 9f
        shared.append(u - variables[0][6:, :N])  # eq. 9g
    rows = ca.veccat(*dynamics, *shared[1:], *chance)
    nlp = {"x": ca.veccat(*variables), "p": ca.veccat(*parameters), "f": cost, "g": rows}
    quiet = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False}
    return ca.nlpsol("eq_9", "ipopt", nlp, quiet | {"ipopt": IPOPT})


def bounds(xi_0: Floats, L: float, task: Task) -> tuple[Floats, Floats]:
    """Eq. 9c to 9e and the corridor: the least and the most (xi, u) at each step."""
    (*_, v, a, delta), steps = xi_0, np.arange(len(task.least))
    steering = max(min(np.arctan(MAX_LATERAL_ACCELERATION * L / max(v, CRAWL) ** 2), MAX_STEERING), abs(delta))
    low = np.tile([-np.inf, -np.inf, -np.inf, 0.0, -MAX_BRAKING, -steering, *-INPUT_LIMITS], (len(steps), 1))
    high = np.tile([np.inf, np.inf, np.inf, np.inf, MAX_ACCELERATION, steering, *INPUT_LIMITS], (len(steps), 1))
    # A car that stops while it still brakes stays at rest. Eq. 2 cannot, so it may reverse until the brake is off.
    low[:, 3] = np.minimum(v + DT * steps * (a + MAX_JERK * DT * (steps - 1) / 2) - 0.01, 0.0)
    low[FIRST_MOVED:, :2], high[FIRST_MOVED:, :2] = task.least[FIRST_MOVED:], task.most[FIRST_MOVED:]
    low[0, :6] = high[0, :6] = xi_0
    low[-1, 6:] = high[-1, 6:] = 0.0  # step N has no input
    return low, high


def solve(xi_0: Floats, L: float, tasks: list[Task], k_branch: int, guess: Floats) -> Floats | None:
    """Eq. 9 from a guess of the states: (branches, N + 1, 8) states and inputs, or None if IPOPT finds no solution."""
    n_branches, n_ellipses, N = len(tasks), max(len(task.ellipses) for task in tasks), guess.shape[1] - 1
    low, high = np.stack([bounds(xi_0, L, task) for task in tasks], axis=1)
    if (low > high).any():
        return None
    parameters, spare = [L, weights(xi_0[3], L)], np.tile([xi_0[0], 100.0, 100.0, 10.0], (n_ellipses, N + 1, 1))
    for task in tasks:  # a branch with fewer ellipses than the others fills up with ones far off the road
        parameters += [task.pi, task.reference, task.ellipses, spare[len(task.ellipses) :]]
    dynamics, chance = np.zeros(n_branches * N * 6), np.zeros(n_branches * n_ellipses * (N + 1 - FIRST_MOVED))
    apart = np.tile(np.where(np.arange(N) <= k_branch, 0.0, np.inf).repeat(2), n_branches - 1)
    solver = program(n_branches, n_ellipses, N)
    with interrupt_afterwards():
        result = solver(
            x0=np.pad(guess, ((0, 0), (0, 0), (0, 2))).ravel(),
            p=np.concatenate(parameters, axis=None),
            lbx=low.ravel(),
            ubx=high.ravel(),
            lbg=np.concatenate([dynamics, -apart, chance - np.inf]),
            ubg=np.concatenate([dynamics, apart, chance]),
        )
    return result["x"].full().reshape(low.shape) if solver.stats()["success"] else None
