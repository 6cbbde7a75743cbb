"""The branch problem (eq. 9) as plain arrays: what every solver is given, and how its answer is checked."""

import math
from typing import NamedTuple

import numpy as np

from bsmpc_gym.planning.cost import TERMINAL_FACTOR
from bsmpc_gym.planning.model import euler_step
from bsmpc_gym.world.compiled import jit, kernel
from bsmpc_gym.world.conventions import (
    EGO_LENGTH,
    HEADING,
    HORIZON,
    INPUT_LIMITS,
    N_INPUTS,
    N_STATES,
    SPEED,
    Array,
    D,
    Floats,
    S,
)

FAR = 1e4  # a bound this far away stands for none: no infinity ever reaches a solver
TOLERANCE = 0.05  # by which a valid plan may miss a constraint, in the units of `STATE_SCALES`
STATE_SCALES = np.array([1.0, 1.0, 1.0, 1.0, 1.0, 20.0])  # m, m, rad, m/s, m/s^2 and rad / 20
HALF_LENGTH, HALF_WIDTH = 2, 3  # the columns of a region, after S and D


class Problem(NamedTuple):
    """Minimise the probability-weighted sum of eq. 7 over the branches, subject to, at each step of each:

    - the model, from ``start``, with the input limits and with inputs 0 to ``branching_step`` shared;
    - ``lower <= state <= upper``, where the bounds on d hold for both ends of the car, ``d +- heading * length / 2``;
    - ``1 - norm((position - centre) / semi-axes) <= 0`` for each ellipse;
    - at the last step, ``s + reserve * speed <= stop_line``, which leaves room to brake.
    """

    start: Floats  # (6,)
    branching_step: int
    probabilities: Floats  # (B,)
    state_weights: Floats  # (6,)
    input_weights: Floats  # (2,)
    references: Floats  # (B, N + 1, 6)
    curvature: Floats  # (B, N + 1), equal among the branches along the trunk
    lower: Floats  # (B, N + 1, 6)
    upper: Floats  # (B, N + 1, 6)
    n_ellipses: Array  # (B,)
    ellipses: Floats  # (B, E, N + 1, 4) centre and semi-axes
    reserve: Floats  # (B,) s
    stop_line: Floats  # (B,) m


class Trajectories(NamedTuple):
    """A guess for a solver, or its answer."""

    states: Floats  # (B, N + 1, 6)
    inputs: Floats  # (B, N, 2)


class Verdict(NamedTuple):
    states: Floats  # (B, N + 1, 6) what the model makes of the inputs
    cost: float
    violation: float  # the largest; infinite if a number is not finite


@jit
def check(problem: Problem, inputs: Floats) -> Verdict:
    """Judge a solver's inputs without trusting anything else that it says."""
    states = np.empty((len(inputs), HORIZON + 1, N_STATES))
    cost = violation = 0.0
    for b in range(len(inputs)):
        for i in range(N_STATES):
            states[b, 0, i] = problem.start[i]
        for k in range(HORIZON):
            euler_step(states[b, k], inputs[b, k], problem.curvature[b, k], states[b, k + 1])
            violation = max(violation, _state_violation(problem, b, k + 1, states[b, k + 1]))
            for i in range(N_INPUTS):
                unshared = abs(inputs[b, k, i] - inputs[0, k, i]) if k <= problem.branching_step else 0.0
                violation = max(violation, max(abs(inputs[b, k, i]) - INPUT_LIMITS[i], unshared) / INPUT_LIMITS[i])
        last = states[b, HORIZON]
        violation = max(violation, last[S] + problem.reserve[b] * last[SPEED] - problem.stop_line[b])
        cost += problem.probabilities[b] * _branch_cost(problem, b, states[b], inputs[b])
    return Verdict(states, cost, violation if math.isfinite(cost) else math.inf)


@kernel
def ellipse_depth(ellipse: Floats, s: float, d: float) -> float:
    """Eq. 15, scaled by the short semi-axis: roughly the metres by which a point is inside."""
    norm = math.sqrt(((s - ellipse[S]) / ellipse[HALF_LENGTH]) ** 2 + ((d - ellipse[D]) / ellipse[HALF_WIDTH]) ** 2)
    return ellipse[HALF_WIDTH] * (1 - norm)


@kernel
def _state_violation(problem: Problem, b: int, k: int, x: Floats) -> float:
    violation = 0.0
    for i in range(N_STATES):
        beyond = max(problem.lower[b, k, i] - x[i], x[i] - problem.upper[b, k, i])
        violation = max(violation, STATE_SCALES[i] * beyond + (i == D) * EGO_LENGTH / 2 * abs(x[HEADING]))
    for index in range(problem.n_ellipses[b]):
        violation = max(violation, ellipse_depth(problem.ellipses[b, index, k], x[S], x[D]))
    return violation


@kernel
def _branch_cost(problem: Problem, b: int, states: Floats, inputs: Floats) -> float:
    cost = 0.0
    for k in range(HORIZON + 1):
        factor = TERMINAL_FACTOR if k == HORIZON else 1.0
        for i in range(N_STATES):
            cost += factor * problem.state_weights[i] * (states[k, i] - problem.references[b, k, i]) ** 2
    for k in range(HORIZON):
        for i in range(N_INPUTS):
            cost += problem.input_weights[i] * inputs[k, i] ** 2
    return cost
