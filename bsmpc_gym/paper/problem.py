"""Sections 3.3 and 4: the optimal control problem, solved by IPOPT. Every constraint is hard."""

from dataclasses import replace
from functools import lru_cache

import casadi as ca
import numpy as np

from bsmpc_gym.paper.chance import RECTANGLE, corridor
from bsmpc_gym.paper.models import CRAWL, WEIGHTS, bicycle
from bsmpc_gym.paper.situation import Situation
from bsmpc_gym.planning.plan import Branch
from bsmpc_gym.support.interrupts import interrupt_afterwards
from bsmpc_gym.world.conventions import ACCELERATION, DT, INPUT_LIMITS, MAX_ACCELERATION, MAX_BRAKING, SPEED, Floats

TERMINAL_WEIGHT = 5.0  # Q over R in eq. 7
MAX_LATERAL_ACCELERATION = 5.0  # m/s^2
FIRST_MOVED = 3  # under eq. 3 no input moves the position at an earlier step, so constraints on it begin here
IPOPT = {"print_level": 0, "sb": "yes", "max_iter": 150, "tol": 1e-4, "mu_strategy": "adaptive"}
IPOPT |= {"mumps_pivot_order": 0, "mumps_scaling": 0, "mumps_permuting_scaling": 0, "min_refinement_steps": 0}  # speed


def weights(v: float, L: float) -> Floats:
    """The diagonals of R and S in eq. 7. At the speed v, they price heading and steering as the motion they cause."""
    (along, across), pace = WEIGHTS, max(v, CRAWL)
    y, psi, delta, delta_rate = across * np.square([1, pace, pace**2 / L, pace**2 / L])
    return np.array([along[0], y, psi, along[1], along[2], delta, along[3], delta_rate])


@lru_cache(maxsize=64)
def program(n_branches: int, n_ellipses: int, N: int) -> ca.Function:
    """Eq. 9, for all problems of one size. A branch's variables are a column (xi, u) for each step."""
    L, R, S = ca.SX.sym("L"), ca.SX.sym("R", 6), ca.SX.sym("S", 2)
    variables, parameters, cost, dynamics, shared, chance = [], [L, R, S], ca.SX(0), [], [], []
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


def bounds(now: Situation, draft: Branch) -> tuple[Floats, Floats]:
    """Eq. 9c to 9e, and the rectangles of eq. 9f: the least and the most (xi, u) at each step."""
    (*_, v, a, delta), k = now.xi, np.arange(len(draft.states))
    steering = np.arctan(MAX_LATERAL_ACCELERATION * now.size.wheelbase / max(v, CRAWL) ** 2)
    high = np.tile([*[np.inf] * 4, MAX_ACCELERATION, max(steering, abs(delta)), *INPUT_LIMITS], (len(k), 1))
    low = -high
    low[:, ACCELERATION] = -MAX_BRAKING
    # A car that stops while it still brakes stays at rest. Eq. 2 cannot, so it may reverse until the brake is off.
    low[:, SPEED] = np.minimum(v + DT * k * (a + INPUT_LIMITS[0] * DT * (k - 1) / 2) - 0.01, 0.0)
    low[FIRST_MOVED:, :2], high[FIRST_MOVED:, :2] = (side[FIRST_MOVED:] for side in corridor(draft, now.road))
    low[0, :6] = high[0, :6] = now.xi
    low[-1, 6:] = high[-1, 6:] = 0.0  # step N has no input
    return low, high


def solve(now: Situation, drafts: list[Branch], k_branch: int, guess: list[Floats], branches: bool) -> list[Branch]:
    """Eq. 9 from a guess of each branch's states: the branches, or none if IPOPT finds no solution.

    Without ``branches`` it is eq. 6, one trajectory under all constraints. That tracks the mean of the references, as
    its cost then differs from eq. 9a only by a constant.
    """
    low, high = np.stack([bounds(now, draft) for draft in drafts], axis=1)
    references = np.array([[0, draft.maneuver.d, 0, draft.maneuver.speed, 0, 0] for draft in drafts])
    if not branches:
        low, high = low.max(axis=0, keepdims=True), high.min(axis=0, keepdims=True)
        references = np.array([[draft.probability for draft in drafts]]) @ references
        drafts = [replace(drafts[0], probability=1.0)]
    if (low > high).any():
        return []
    ellipses = [draft.keep_out.shapes[draft.keep_out.modes != RECTANGLE] for draft in drafts]
    B, E, N = len(drafts), max(map(len, ellipses)), len(drafts[0].inputs)
    spare = np.tile([now.xi[0], 100.0, 100.0, 10.0], (E, N + 1, 1))  # off the road, for branches with fewer than E
    parameters: list = [now.size.wheelbase, weights(now.xi[SPEED], now.size.wheelbase)]
    for draft, reference, own in zip(drafts, references, ellipses, strict=True):
        parameters += [draft.probability, reference, own, spare[len(own) :]]
    dynamics, chance = np.zeros(B * N * 6), np.zeros(B * E * (N + 1 - FIRST_MOVED))
    apart = np.tile(np.where(np.arange(N) <= k_branch, 0.0, np.inf).repeat(2), B - 1)
    lbg, ubg = np.concatenate([dynamics, -apart, chance - np.inf]), np.concatenate([dynamics, apart, chance])
    x0, p = np.pad(guess[:B], ((0, 0), (0, 0), (0, 2))).ravel(), np.concatenate(parameters, axis=None)
    with interrupt_afterwards():
        ipopt = program(B, E, N)
        z = ipopt(x0=x0, p=p, lbx=low.ravel(), ubx=high.ravel(), lbg=lbg, ubg=ubg)["x"].full().reshape(low.shape)
    if not ipopt.stats()["success"]:
        return []
    return [replace(draft, states=own[:, :6], inputs=own[:N, 6:]) for draft, own in zip(drafts, z, strict=True)]
