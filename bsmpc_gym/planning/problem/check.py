"""The check of a solver's answer, which trusts nothing but its inputs."""

import math
from typing import NamedTuple

import numpy as np

from bsmpc_gym.compiler.compiled import jit, kernel
from bsmpc_gym.planning.beliefs.margins import UNCERTAINTY
from bsmpc_gym.planning.problem.arrays import Problem
from bsmpc_gym.planning.problem.model import euler_step
from bsmpc_gym.world.conventions import HEADING, N_INPUTS, N_STATES, SPEED, STEERING, D, Floats, S


class Verdict(NamedTuple):
    states: Floats  # (B, N + 1, 6) what the model makes of the inputs
    cost: float  # eq. 9a
    penalty: float  # the price of all slack
    violation: float  # the largest of a hard constraint; infinite if a number is not finite


@jit
def check(problem: Problem, inputs: Floats) -> Verdict:
    """Simulate the (B, N, 2) inputs, and hold the result against the problem."""
    states = np.empty(problem.references.shape)
    cost, penalty, violation = _simulate(problem, inputs, states)
    return Verdict(states, cost, penalty, violation if math.isfinite(cost) else math.inf)


@kernel
def _simulate(problem: Problem, inputs: Floats, states: Floats) -> tuple[float, float, float]:
    cost = penalty = violation = 0.0
    for b in range(len(inputs)):
        for i in range(N_STATES):
            states[b, 0, i] = problem.start[i]
        for k in range(inputs.shape[1]):
            x, u = states[b, k + 1], inputs[b, k]
            euler_step(states[b, k], u, problem.curvature[b, k], problem.wheelbase, problem.rear_to_centre, x)
            shared = inputs[0, k] if k <= problem.branching_step else u
            violation = max(violation, _violation(problem, b, k + 1, x, u, shared))
            penalty += _penalty(problem, b, k + 1, x)
            cost += problem.branch_weights[b] * _stage_cost(problem, b, k + 1, x, u)
        stop = states[b, -1, S] + problem.reserve[b] * states[b, -1, SPEED]
        penalty += problem.prices[b, UNCERTAINTY] * max(stop - problem.stop_line[b], 0.0)
    return cost, penalty, violation


@kernel
def _violation(problem: Problem, b: int, k: int, x: Floats, u: Floats, shared: Floats) -> float:
    """Inputs count as shares of their limits, and so does the steering angle."""
    violation = 0.0
    for i in range(N_INPUTS):
        limit = problem.input_limits[i]
        violation = max(violation, max(abs(u[i]) - limit, abs(u[i] - shared[i])) / limit)
    for i in range(N_STATES):
        beyond = max(problem.lower[b, k, i] - x[i], x[i] - problem.upper[b, k, i])
        violation = max(violation, beyond / problem.upper[b, k, i] if i == STEERING else beyond)
    return violation


@kernel
def _penalty(problem: Problem, b: int, k: int, x: Floats) -> float:
    """What the margins that state x misses cost, at step k of branch b."""
    penalty, swing = 0.0, problem.half_length * x[HEADING]
    for layer, price in enumerate(problem.prices[b]):
        floor, ceiling = problem.floors[b, k, layer], problem.ceilings[b, k, layer]
        for axis, position in ((S, x[S]), (D, x[D] + swing), (D, x[D] - swing)):
            penalty += price * (max(floor[axis] - position, 0.0) + max(position - ceiling[axis], 0.0))
    return penalty


@kernel
def _stage_cost(problem: Problem, b: int, k: int, x: Floats, u: Floats) -> float:
    """Eq. 7 for the state at step k and the input before it."""
    cost = 0.0
    for i in range(N_STATES):
        cost += problem.state_weights[i] * (x[i] - problem.references[b, k, i]) ** 2
    for i in range(N_INPUTS):
        cost += problem.input_weights[i] * (u[i] - problem.input_references[b, k - 1, i]) ** 2
    return cost
