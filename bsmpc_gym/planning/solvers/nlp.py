"""The branch problem as a nonlinear program in CasADi, and a `Problem` as that program's arguments.

The branches are stacked into one stage, which gives Fatrop its chain structure. A stage's variables are the states,
the inputs and the slacks; its rows are the model and then the soft constraints. The branching time is a parameter:
along the trunk every branch is driven by the first branch's input, and its own is left idle.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from bsmpc_gym.planning.beliefs.margins import N_LAYERS, ROAD, UNCERTAINTY
from bsmpc_gym.planning.problem.arrays import FAR, Problem, Trajectories
from bsmpc_gym.planning.solvers.terms import Program, SymbolicBranch, SymbolicTerm
from bsmpc_gym.world.conventions import DT, HEADING, N_INPUTS, N_STATES, SPEED, Array, D, Floats, S

_AXES = (S, D, D)  # of the positions that a layer bounds: the centre, the front end and the rear end
_DATA = np.cumsum([0, N_STATES, N_INPUTS, 1]).tolist()  # a stage's parameters: references and curvature


class Shape(NamedTuple):
    """All that a program depends on. The rest of a problem is its parameters and bounds."""

    branches: int
    horizon: int
    layers: tuple[int, ...]

    @property
    def ranges(self) -> list[tuple[int, int]]:
        """The (layer, position) of each soft row with two sides. The road bounds no s."""
        return [(layer, position) for layer in self.layers for position in range(layer == ROAD, len(_AXES))]

    @property
    def stage_sizes(self) -> tuple[int, int]:
        """The variables and the rows of each stage but the last."""
        n = len(self.ranges)
        return self.branches * (N_STATES + N_INPUTS + 2 * n), self.branches * (N_STATES + n)


def model(x: ca.SX, u: ca.SX, curvature: ca.SX, wheelbase: ca.SX, rear_to_centre: ca.SX) -> ca.SX:
    """`euler_step`, in symbols."""
    _, d, heading, speed, acceleration, steering = ca.vertsplit(x)
    yaw_rate = speed * ca.tan(steering) / wheelbase
    s_rate = (speed * ca.cos(heading) - rear_to_centre * yaw_rate * ca.sin(heading)) / (1 - curvature * d)
    d_rate = speed * ca.sin(heading) + rear_to_centre * yaw_rate * ca.cos(heading)
    return x + DT * ca.vertcat(s_rate, d_rate, yaw_rate - curvature * s_rate, acceleration, u)


def program(shape: Shape, terms: Sequence[SymbolicTerm] = ()) -> tuple[dict[str, Any], list[bool], Program]:
    """Eq. 9 for `casadi.nlpsol`, which of its rows are equalities, and what the terms have added at its end."""
    count, horizon, ranges = shape.branches, shape.horizon, shape.ranges
    states = [ca.SX.sym(f"x{k}", N_STATES, count) for k in range(horizon + 1)]
    data = [ca.SX.sym(f"p{k}", _DATA[-1], count) for k in range(horizon + 1)]
    car, shared, pi, reserve = (ca.SX.sym("p", size) for size in (3, horizon, count, count))
    wheelbase, rear_to_centre, half_length = ca.vertsplit(car)
    state_weights, input_weights = ca.SX.sym("R", N_STATES), ca.SX.sym("S", N_INPUTS)
    prices = ca.SX.sym("prices", N_LAYERS, count)

    costs, penalty, variables, rows, equality, driven = ca.SX.zeros(count), ca.SX(0), [], [], [], []
    for k, x in enumerate(states):
        reference, input_reference, curvature = ca.vertsplit(data[k], list(_DATA))
        costs += ((x - reference) ** 2).T @ state_weights
        variables.append(ca.vec(x))
        if k < horizon:
            inputs = ca.SX.sym(f"u{k}", N_INPUTS, count)
            u = ca.horzcat(
                inputs[:, 0], shared[k] * ca.repmat(inputs[:, 0], 1, count - 1) + (1 - shared[k]) * inputs[:, 1:]
            )
            costs += ((u - input_reference) ** 2).T @ input_weights
            penalty += shared[k] * ca.sumsqr(inputs[:, 1:])
            variables.append(ca.vec(inputs))
            rows += [
                states[k + 1][:, b] - model(x[:, b], u[:, b], curvature[b], wheelbase, rear_to_centre)
                for b in range(count)
            ]
            equality += [True] * N_STATES * count
            driven.append(u)
        for b in range(count):
            s, d, swing = x[S, b], x[D, b], half_length * x[HEADING, b]
            under, over = ca.SX.sym("under", len(ranges)), ca.SX.sym("over", len(ranges))
            values = [(s, d + swing, d - swing)[position] + under[row] for row, (_, position) in enumerate(ranges)]
            price = ca.vertcat(*(prices[layer, b] for layer, _ in ranges))
            penalty += ca.dot(price, under + over)
            variables += [under, over]
            rows.append(ca.vertcat(*values) - over)
            equality += [False] * len(ranges)
    past = ca.SX.sym("past", count)
    penalty += prices[UNCERTAINTY, :] @ past
    rows.append(states[-1][S, :].T + reserve * states[-1][SPEED, :].T - past)

    own = Program([SymbolicBranch(_rows(states, b), _rows(driven, b), costs[b], pi[b]) for b in range(count)])
    for term in terms:
        term(own)
    weights = state_weights, input_weights, *map(ca.vec, (prices, *data))
    nlp = {
        "x": ca.vertcat(*variables, past, *own.variables),
        "p": ca.vertcat(car, shared, pi, reserve, *weights),
        "f": ca.dot(pi, costs) + penalty + own.cost,
        "g": ca.vertcat(*rows, *own.rows),
    }
    return nlp, equality + [False] * count + np.equal(own.bounds["lbg"], own.bounds["ubg"]).tolist(), own


def _rows(steps: list[ca.SX], b: int) -> ca.SX:
    """One branch of each step's matrix, as a matrix with a row for each step."""
    return ca.horzcat(*(step[:, b] for step in steps)).T


def arguments(shape: Shape, problem: Problem, guess: Trajectories) -> dict[str, Floats]:
    """The first point, the parameters and the bounds. An absent bound is infinite, and its slack is held at 0."""
    shared, start = _shared(shape, problem), problem.start
    layers, positions = np.transpose(shape.ranges)
    axes = np.take(_AXES, positions)
    floors, ceilings = (
        _or_infinite(side[:, :, layers, axes], start[axes]) for side in (problem.floors, problem.ceilings)
    )
    low, high = np.minimum(floors, ceilings), np.maximum(floors, ceilings)  # a squeeze costs the same in between
    stop_line = _or_infinite(problem.stop_line, start[S])

    lower, upper = _or_infinite(problem.lower, start), _or_infinite(problem.upper, start)
    states, inputs = guess.states.copy(), guess.inputs.copy()
    states[:, 1:][:, shared], inputs[1:, shared] = states[0, 1:][shared], 0.0
    lower[:, 0] = upper[:, 0] = start
    limits = np.broadcast_to(problem.input_limits, inputs.shape)
    most_slack = np.where(np.isfinite(np.dstack([low, high])), np.inf, 0.0)
    no_slack, no_gap, none = np.zeros_like(most_slack), np.zeros_like(states[:, 1:]), np.zeros(shape.branches)

    car = problem.wheelbase, problem.rear_to_centre, problem.half_length
    input_references = np.pad(problem.input_references, ((0, 0), (0, 1), (0, 0)))
    data = np.dstack([problem.references, input_references, problem.curvature]).transpose(1, 0, 2)
    weights = problem.state_weights, problem.input_weights, problem.prices
    return {
        "p": np.concatenate([car, shared, problem.branch_weights, problem.reserve, *weights, data], axis=None),
        "x0": _by_stage([states, inputs, no_slack], none),
        "lbx": _by_stage([lower, -limits, no_slack], none),
        "ubx": _by_stage([upper, limits, most_slack], np.where(np.isfinite(stop_line), np.inf, 0.0)),
        "lbg": _by_stage([no_gap, low], none - np.inf),
        "ubg": _by_stage([no_gap, high], stop_line),
    }


def inputs_of(shape: Shape, problem: Problem, solution: Floats) -> Floats:
    """(B, N, 2), from the program's variables."""
    stages = solution[: shape.horizon * shape.stage_sizes[0]].reshape(shape.horizon, -1)
    columns = stages[:, shape.branches * N_STATES : shape.branches * (N_STATES + N_INPUTS)]
    inputs = columns.reshape(shape.horizon, shape.branches, N_INPUTS).transpose(1, 0, 2).copy()
    shared = _shared(shape, problem)
    inputs[:, shared] = inputs[0, shared]
    return inputs


def _shared(shape: Shape, problem: Problem) -> Array:
    return np.arange(shape.horizon) <= problem.branching_step


def _or_infinite(bounds: Floats, start: Floats) -> Floats:
    return np.where(np.abs(bounds - start) > FAR / 2, np.copysign(np.inf, bounds - start), bounds)


def _by_stage(arrays: list[Floats], last: Floats) -> Floats:
    """Lay (B, steps, size) arrays out stage by stage. Those that have N steps are not in the last stage."""
    horizon = min(array.shape[1] for array in arrays)
    stages = [array[:, :horizon].transpose(1, 0, 2).reshape(horizon, -1) for array in arrays]
    return np.concatenate([np.hstack(stages), *(array[:, horizon:] for array in arrays), last], axis=None)
