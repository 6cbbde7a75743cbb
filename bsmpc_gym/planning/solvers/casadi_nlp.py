"""The reference solvers: the same problem in CasADi, solved by IPOPT (as in the paper) or by Fatrop.

The branches are stacked into one stage vector, which gives Fatrop its chain structure. The branching time is a
parameter: along the trunk every branch is driven by the first branch's input, and its own is left idle.
"""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import casadi as ca
import numpy as np

from bsmpc_gym.planning.constraints import MAX_ELLIPSES
from bsmpc_gym.planning.cost import TERMINAL_FACTOR
from bsmpc_gym.planning.problem import FAR, Problem, Trajectories
from bsmpc_gym.world.conventions import (
    DT,
    EGO_LENGTH,
    HEADING,
    HORIZON,
    INPUT_LIMITS,
    N_INPUTS,
    N_STATES,
    REAR_TO_CENTRE,
    SPEED,
    WHEELBASE,
    Array,
    D,
    Floats,
    S,
)

MAX_ITERATIONS = 100
OPTIONS: dict[str, dict[str, Any]] = {
    "ipopt": {
        "ipopt": {"print_level": 0, "sb": "yes", "max_iter": MAX_ITERATIONS, "tol": 1e-4, "mu_init": 1e-2},
    },
    "fatrop": {
        "structure_detection": "auto",
        "fatrop": {"print_level": 0, "max_iter": MAX_ITERATIONS, "tol": 1e-4, "mu_init": 1e-2},
    },
}
_STAGE_DATA = N_STATES + 2  # a branch's parameters at one step: reference, curvature, reserve; then its ellipses


class CasadiSolver:
    """Holds only a name, so it pickles. The solvers themselves are built once in each process."""

    def __init__(self, name: str) -> None:
        self.name = name

    def solve(self, problem: Problem, guess: Trajectories) -> Floats:
        n_branches, n_ellipses = len(problem.probabilities), int(problem.n_ellipses.max())
        shared = np.arange(HORIZON) <= problem.branching_step
        arguments = _arguments(problem, guess, shared, n_ellipses)
        if not all(np.isfinite(values).all() for values in arguments.values()) or (problem.lower > problem.upper).any():
            return np.full_like(guess.inputs, np.nan)  # Fatrop can hang on such data, and CasADi raises
        with _interrupt_afterwards():
            solution = _build(self.name, n_branches, n_ellipses)(**arguments)["x"].full().ravel()
        stages = solution[: -n_branches * N_STATES].reshape(HORIZON, -1)
        inputs = stages[:, n_branches * N_STATES :].reshape(HORIZON, n_branches, N_INPUTS).transpose(1, 0, 2).copy()
        inputs[:, shared] = inputs[0, shared]
        return inputs

    def prepare(self, max_branches: int) -> None:
        for n_branches in range(1, max_branches + 1):
            for n_ellipses in range(MAX_ELLIPSES + 1):
                _build(self.name, n_branches, n_ellipses)


def model(x: ca.SX, u: ca.SX, curvature: ca.SX) -> ca.SX:
    """`euler_step`, in symbols."""
    _, d, heading, speed, acceleration, steering = ca.vertsplit(x)
    yaw_rate = speed * ca.tan(steering) / WHEELBASE
    s_rate = (speed * ca.cos(heading) - REAR_TO_CENTRE * yaw_rate * ca.sin(heading)) / (1 - curvature * d)
    d_rate = speed * ca.sin(heading) + REAR_TO_CENTRE * yaw_rate * ca.cos(heading)
    return x + DT * ca.vertcat(s_rate, d_rate, yaw_rate - curvature * s_rate, acceleration, u)


@cache
def _build(name: str, n_branches: int, n_ellipses: int) -> ca.Function:
    states = [ca.SX.sym(f"x{k}", N_STATES, n_branches) for k in range(HORIZON + 1)]
    inputs = [ca.SX.sym(f"u{k}", N_INPUTS, n_branches) for k in range(HORIZON)]
    data = [ca.SX.sym(f"p{k}", _STAGE_DATA + 4 * n_ellipses, n_branches) for k in range(HORIZON + 1)]
    probabilities, shared = ca.SX.sym("pi", n_branches), ca.SX.sym("shared", HORIZON)
    state_weights, input_weights = ca.SX.sym("R", N_STATES), ca.SX.sym("S", N_INPUTS)

    cost, variables, rows, equality = ca.SX(0), [], [], []
    for k, x in enumerate(states):
        errors = (x - data[k][:N_STATES, :]) ** 2
        cost += (TERMINAL_FACTOR if k == HORIZON else 1) * ca.bilin(errors, state_weights, probabilities)
        variables.append(ca.vec(x))
        if k < HORIZON:
            variables.append(ca.vec(inputs[k]))
            for b in range(n_branches):
                u = shared[k] * inputs[k][:, 0] + (1 - shared[k]) * inputs[k][:, b] if b else inputs[k][:, 0]
                idle = shared[k] * ca.sumsqr(inputs[k][:, b]) if b else 0
                cost += probabilities[b] * ca.dot(input_weights, u**2) + idle
                rows.append(states[k + 1][:, b] - model(x[:, b], u, data[k][N_STATES, b]))
            equality += [True] * N_STATES * n_branches
        for b in range(n_branches):
            rows.append(_path_rows(x[:, b], data[k][:, b], k) if k else x[:, b])
            equality += [k == 0] * rows[-1].numel()

    parameters = ca.vertcat(probabilities, shared, state_weights, input_weights, *map(ca.vec, data))
    nlp: dict[str, Any] = {"x": ca.vertcat(*variables), "p": parameters, "f": cost, "g": ca.vertcat(*rows)}
    quiet: dict[str, Any] = {
        "print_time": False,
        "show_eval_warnings": False,
        "calc_lam_p": False,
        "equality": equality,
    }
    return ca.nlpsol("branch_problem", name, nlp, quiet | OPTIONS[name])


def _path_rows(x: ca.SX, data: ca.SX, k: int) -> ca.SX:
    """The d of the car's two ends, the ellipses and, at the last step, the stopping point."""
    rows = [x[D] + EGO_LENGTH / 2 * x[HEADING], x[D] - EGO_LENGTH / 2 * x[HEADING]]
    for first in range(_STAGE_DATA, data.numel(), 4):
        s, d, half_length, half_width = ca.vertsplit(data[first : first + 4])
        rows.append(
            half_width * (1 - ca.sqrt(((x[S] - s) / half_length) ** 2 + ((x[D] - d) / half_width) ** 2 + 1e-12))
        )
    if k == HORIZON:
        rows.append(x[S] + data[N_STATES + 1] * x[SPEED])
    return ca.vertcat(*rows)


def _arguments(problem: Problem, guess: Trajectories, shared: Array, n_ellipses: int) -> dict[str, Floats]:
    n_branches = len(problem.probabilities)
    ellipses = problem.ellipses[:, :n_ellipses].transpose(0, 2, 1, 3).reshape(n_branches, HORIZON + 1, -1)
    reserve = np.broadcast_to(problem.reserve[:, None], problem.curvature.shape)
    data = np.dstack([problem.references, problem.curvature, reserve, ellipses]).transpose(1, 0, 2)

    states, inputs = guess.states.copy(), guess.inputs.copy()
    states[:, 1:][:, shared], inputs[1:, shared] = states[0, 1:][shared], 0.0
    lower, upper = problem.lower.copy(), problem.upper.copy()
    lower[..., D], upper[..., D] = -FAR, FAR
    limits = np.broadcast_to(INPUT_LIMITS, inputs.shape)
    return {
        "x0": _by_stage(states, inputs),
        "p": np.concatenate([problem.probabilities, shared, problem.state_weights, problem.input_weights, data], None),
        "lbx": _by_stage(lower, -limits),
        "ubx": _by_stage(upper, limits),
        "lbg": _row_bounds(problem, problem.lower, np.full(n_ellipses, -FAR), problem.stop_line - 2 * FAR),
        "ubg": _row_bounds(problem, problem.upper, np.zeros(n_ellipses), problem.stop_line),
    }


def _by_stage(states: Floats, inputs: Floats) -> Floats:
    stages = [array[:, :HORIZON].transpose(1, 0, 2).reshape(HORIZON, -1) for array in (states, inputs)]
    return np.concatenate([np.hstack(stages), states[:, HORIZON]], axis=None)


def _row_bounds(problem: Problem, bounds: Floats, ellipses: Floats, stop_line: Floats) -> Floats:
    n_branches = len(bounds)
    d = bounds[..., D].T
    path = np.dstack([d, d, np.broadcast_to(ellipses, (*d.shape, len(ellipses)))])
    gaps = np.zeros((HORIZON, n_branches * N_STATES))
    middle = np.hstack([gaps[1:], path[1:HORIZON].reshape(HORIZON - 1, -1)])
    last = np.column_stack([path[HORIZON], stop_line])
    return np.concatenate([gaps[0], np.tile(problem.start, n_branches), middle, last], axis=None)


@contextmanager
def _interrupt_afterwards() -> Iterator[None]:
    """Hold Ctrl-C back until the solve has ended: inside, CasADi would report it as a failed solve."""
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGINT) is None:
        yield
        return
    pressed = []
    handler = signal.signal(signal.SIGINT, lambda *_: pressed.append(True))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if pressed:
            signal.raise_signal(signal.SIGINT)
