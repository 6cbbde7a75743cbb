"""The branch problem as a tree of nodes and a list of constraint rows.

A node holds a state and the input that leads to it from its parent. The trunk exists once, so the shared inputs
need no constraint. Parents come before their children.
"""

from typing import NamedTuple

import numpy as np

from bsmpc_gym.planning.cost import TERMINAL_FACTOR
from bsmpc_gym.planning.problem import FAR, STATE_SCALES, Problem, Trajectories, ellipse_depth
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
    Record,
    S,
)

SIZE = N_STATES + N_INPUTS  # a node's variables: its state, then its input

NODE = np.dtype(
    [
        ("parent", np.int64),
        ("curvature", float),  # on the way from the parent
        ("z", float, SIZE),
        ("weight", float, SIZE),  # the cost is the sum of weight * (z - reference)^2, up to a constant
        ("reference", float, SIZE),
        # The Newton system
        ("jacobian", float, (3, N_STATES)),
        ("defect", float, N_STATES),  # where the model leads from the parent, minus the state
        ("hessian", float, (SIZE, SIZE)),
        ("gradient", float, SIZE),
        ("gain", float, (N_INPUTS, N_STATES)),
        ("feedforward", float, N_INPUTS),
        ("step", float, SIZE),
    ]
)

# One inequality, value <= 0, on two of a node's variables: linear, or outside an ellipse.
ROW = np.dtype(
    [
        ("node", np.int64),
        ("i", np.int64),
        ("j", np.int64),
        ("slope_i", float),
        ("slope_j", float),
        ("bound", float),
        ("is_ellipse", np.int64),
        ("ellipse", float, 4),
        ("value", float),
        ("slack", float),
        ("dual", float),
        ("stiffness", float),
        ("pull", float),
        ("slack_step", float),
        ("dual_step", float),
    ]
)
_ROWS_PER_NODE = 2 * SIZE + 3  # both bounds of each variable, two more for the car's ends, and the stop line


class Tree(NamedTuple):
    nodes: Array
    rows: Array
    paths: Array  # (B, N + 1) the node of each branch at each step


@jit
def build_tree(problem: Problem, guess: Trajectories) -> Tree:
    n_branches, trunk = len(problem.probabilities), problem.branching_step + 1
    nodes = np.zeros(1 + trunk + n_branches * (HORIZON - trunk), NODE)
    rows = np.empty(len(nodes) * _ROWS_PER_NODE + n_branches * (1 + HORIZON * problem.ellipses.shape[1]), ROW)
    index = np.zeros((n_branches, HORIZON + 1), np.int64)
    for i in range(N_STATES):
        nodes[0].z[i] = problem.start[i]
    n_nodes, n_rows = 1, 0
    for b in range(n_branches):
        for k in range(1, HORIZON + 1):
            if k <= trunk and b > 0:
                index[b, k] = index[0, k]
                continue
            index[b, k], nodes[n_nodes].parent = n_nodes, index[b, k - 1]
            last = n_branches if k <= trunk else b + 1
            _describe_node(problem, guess, b, last, k, nodes[n_nodes])
            n_rows = _add_rows(problem, b, last, k, n_nodes, rows, n_rows)
            n_nodes += 1
    return Tree(nodes, rows[:n_rows], index)


@kernel
def evaluate(row: Record, z: Floats) -> None:
    """Set the row's value and, for an ellipse, its slopes."""
    if row.is_ellipse:
        s, d, half_length, half_width = row.ellipse[0], row.ellipse[1], row.ellipse[2], row.ellipse[3]
        row.value = ellipse_depth(row.ellipse, z[S], z[D])
        scale = half_width / max(1 - row.value / half_width, 1e-6)
        row.slope_i, row.slope_j = scale * (s - z[S]) / half_length**2, scale * (d - z[D]) / half_width**2
    else:
        row.value = row.slope_i * z[row.i] + row.slope_j * z[row.j] - row.bound


@kernel
def _describe_node(problem: Problem, guess: Trajectories, first: int, last: int, k: int, node: Record) -> None:
    """The node at step ``k`` of the branches from ``first`` up to ``last``."""
    probability = 0.0
    for b in range(first, last):
        probability += problem.probabilities[b]
    node.curvature = problem.curvature[first, k - 1]
    for i in range(N_STATES):
        node.z[i] = guess.states[first, k, i]
        node.weight[i] = probability * problem.state_weights[i] * (TERMINAL_FACTOR if k == HORIZON else 1.0)
        for b in range(first, last):
            node.reference[i] += problem.probabilities[b] / probability * problem.references[b, k, i]
    for i in range(N_INPUTS):
        node.z[N_STATES + i] = guess.inputs[first, k - 1, i]
        node.weight[N_STATES + i] = probability * problem.input_weights[i]


@kernel
def _add_rows(problem: Problem, first: int, last: int, k: int, node: int, rows: Array, count: int) -> int:
    for sign in (-1.0, 1.0):
        for i in range(N_INPUTS):
            count = _add_linear(rows, count, node, (N_STATES + i, N_STATES + i), (sign / INPUT_LIMITS[i], 0.0), 1.0)
        for i in range(N_STATES):
            bound = np.inf
            for b in range(first, last):
                bound = min(bound, problem.upper[b, k, i] if sign > 0 else -problem.lower[b, k, i])
            if bound - sign * problem.start[i] > FAR / 2:
                continue
            if i == D:
                count = _add_linear(rows, count, node, (D, HEADING), (sign, EGO_LENGTH / 2), bound)
                count = _add_linear(rows, count, node, (D, HEADING), (sign, -EGO_LENGTH / 2), bound)
            else:
                count = _add_linear(rows, count, node, (i, i), (sign * STATE_SCALES[i], 0.0), bound * STATE_SCALES[i])
    for b in range(first, last):
        if k == HORIZON and problem.reserve[b] > 0:
            count = _add_linear(rows, count, node, (S, SPEED), (1.0, problem.reserve[b]), problem.stop_line[b])
        for ellipse in problem.ellipses[b, : problem.n_ellipses[b], k]:
            row = rows[count]
            row.node, row.i, row.j, row.is_ellipse = node, S, D, True
            for column in range(4):
                row.ellipse[column] = ellipse[column]
            count += 1
    return count


@kernel
def _add_linear(
    rows: Array, count: int, node: int, variables: tuple[int, int], slopes: tuple[float, float], bound: float
) -> int:
    row = rows[count]
    row.node, row.is_ellipse, row.bound = node, False, bound
    row.i, row.j = variables
    row.slope_i, row.slope_j = slopes
    return count + 1
