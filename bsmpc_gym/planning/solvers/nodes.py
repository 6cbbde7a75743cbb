"""The branch problem as a tree of nodes and a list of constraint rows.

A node holds a state and the input that leads to it from its parent. The trunk exists once, so the shared inputs
need no constraint. Parents come before their children.
"""

from typing import Annotated, NamedTuple

import numpy as np

from bsmpc_gym.compiler.compiled import jit, kernel
from bsmpc_gym.compiler.records import record_dtype
from bsmpc_gym.planning.beliefs.margins import CLEARANCE, FOOTPRINT, N_LAYERS, ROAD, UNCERTAINTY
from bsmpc_gym.planning.problem.arrays import FAR, Problem, Trajectories
from bsmpc_gym.world.conventions import HEADING, N_INPUTS, N_STATES, SPEED, STEERING, Array, D, Floats, S

SIZE = N_STATES + N_INPUTS  # a node's variables: its state, then its input
HARD = 1e9  # the price of a hard constraint, far above that of any layer
LIGHT = 0.25  # a weight with which a branch has little say in the trunk


class Node:
    parent: int
    curvature: float  # on the way from the parent
    is_light: bool  # its branches weigh less than `LIGHT`
    z: Annotated[Floats, SIZE]
    weight: Annotated[Floats, SIZE]  # the cost is the sum of weight * (z - reference)^2, up to a constant
    reference: Annotated[Floats, SIZE]
    # The Newton system
    jacobian: Annotated[Floats, (3, N_STATES)]
    defect: Annotated[Floats, N_STATES]  # where the model leads from the parent, minus the state
    hessian: Annotated[Floats, (SIZE, SIZE)]
    gradient: Annotated[Floats, SIZE]
    gain: Annotated[Floats, (N_INPUTS, N_STATES)]
    feedforward: Annotated[Floats, N_INPUTS]
    step: Annotated[Floats, SIZE]


class ConstraintRow:
    """``slope_i * z[i] + slope_j * z[j] + room - slack = bound`` at one node, with room and slack from 0 up."""

    node: np.uint32  # unsigned, so that compiled code need not test for an index that counts from the end
    i: np.uint16
    j: np.uint16
    slope_i: float
    slope_j: float
    bound: float
    price: float  # of a unit of slack, and so the largest multiplier
    # The iterate, and its Newton step
    room: float
    slack: float
    dual: float
    stiffness: float
    pull: float
    room_step: float
    slack_step: float
    dual_step: float


NODE, ROW = record_dtype(Node), record_dtype(ConstraintRow)
_ROWS_PER_STEP = 2 * SIZE + 6 * N_LAYERS + 1


class Tree(NamedTuple):
    nodes: Array  # of Node
    rows: Array  # of ConstraintRow; those of the clearance and footprint layers come last
    n_outer: int  # how many rows come before those
    paths: Array  # (B, N + 1) the node of each branch at each step


@jit
def build_tree(problem: Problem, guess: Trajectories) -> Tree:
    """One node for each step of the trunk and of each branch, at the guess, and a row for each constraint."""
    (n_branches, horizon, _), trunk = guess.inputs.shape, problem.branching_step + 1
    nodes = np.zeros(1 + trunk + n_branches * (horizon - trunk), NODE)
    rows, paths = np.empty(n_branches * horizon * _ROWS_PER_STEP, ROW), np.zeros((n_branches, horizon + 1), np.int64)
    for i in range(N_STATES):
        nodes[0].z[i] = problem.start[i]
    n_nodes, count = 1, 0
    for b in range(n_branches):
        for k in range(1, horizon + 1):
            paths[b, k] = paths[0, k] if k <= trunk and b > 0 else n_nodes
            if paths[b, k] == n_nodes:
                nodes[n_nodes].parent = paths[b, k - 1]
                _describe_node(problem, guess, b, n_branches if k <= trunk else b + 1, k, nodes[n_nodes])
                count = _add_limits(problem, b, k, n_nodes, rows, count)
                n_nodes += 1
    n_outer = _add_layer(problem, paths, ROAD, rows, _add_layer(problem, paths, UNCERTAINTY, rows, count))
    count = _add_layer(problem, paths, FOOTPRINT, rows, _add_layer(problem, paths, CLEARANCE, rows, n_outer))
    return Tree(nodes, rows[:count], n_outer, paths)


@kernel
def excess(row: ConstraintRow, z: Floats) -> float:
    """By how much a node's variables miss the row; below 0 they meet it."""
    return row.slope_i * z[row.i] + row.slope_j * z[row.j] - row.bound


@kernel
def swap_rows(a: ConstraintRow, b: ConstraintRow) -> None:
    """Exchange the constraints; their iterates start anew anyway."""
    a.node, a.i, a.j, b.node, b.i, b.j = b.node, b.i, b.j, a.node, a.i, a.j
    a.slope_i, a.slope_j, b.slope_i, b.slope_j = b.slope_i, b.slope_j, a.slope_i, a.slope_j
    a.bound, a.price, b.bound, b.price = b.bound, b.price, a.bound, a.price


@kernel
def _describe_node(problem: Problem, guess: Trajectories, first: int, last: int, k: int, node: Node) -> None:
    """The node at step ``k`` of the branches from ``first`` up to ``last``."""
    weight = 0.0
    for b in range(first, last):
        weight += problem.branch_weights[b]
    node.curvature, node.is_light = problem.curvature[first, k - 1], weight < LIGHT
    for i in range(N_STATES):
        node.z[i], node.weight[i] = guess.states[first, k, i], weight * problem.state_weights[i]
        for b in range(first, last):
            node.reference[i] += problem.branch_weights[b] / weight * problem.references[b, k, i]
    for i in range(N_INPUTS):
        node.z[N_STATES + i] = guess.inputs[first, k - 1, i]
        node.weight[N_STATES + i] = weight * problem.input_weights[i]
        for b in range(first, last):
            node.reference[N_STATES + i] += problem.branch_weights[b] / weight * problem.input_references[b, k - 1, i]


@kernel
def _add_limits(problem: Problem, b: int, k: int, node: int, rows: Array, count: int) -> int:
    """The hard constraints, scaled as `check` measures them. Along the trunk they are alike in all branches."""
    for sign, bounds in ((-1.0, problem.lower[b, k]), (1.0, problem.upper[b, k])):
        for i in range(N_INPUTS):
            count = _add_row(rows, count, count, node, N_STATES + i, S, sign / problem.input_limits[i], 0.0, 1.0, HARD)
        for i in range(N_STATES):
            scale = sign / problem.upper[b, k, i] if i == STEERING else sign
            if abs(bounds[i] - problem.start[i]) < FAR / 2:
                count = _add_row(rows, count, count, node, i, S, scale, 0.0, scale * bounds[i], HARD)
    return count


@kernel
def _add_layer(problem: Problem, paths: Array, layer: int, rows: Array, count: int) -> int:
    for k in range(1, paths.shape[1]):
        first = count
        for b in range(len(paths)):
            node, price = paths[b, k], problem.prices[b, layer]
            first = first if node == paths[0, k] else count
            for sign, bounds in ((-1.0, problem.floors[b, k, layer]), (1.0, problem.ceilings[b, k, layer])):
                if abs(bounds[S] - problem.start[S]) < FAR / 2:
                    count = _add_row(rows, first, count, node, S, D, sign, 0.0, sign * bounds[S], price)
                if abs(bounds[D] - problem.start[D]) < FAR / 2:
                    for end in (-problem.half_length, problem.half_length):
                        count = _add_row(rows, first, count, node, D, HEADING, sign, end, sign * bounds[D], price)
            if layer == UNCERTAINTY and k == paths.shape[1] - 1 and problem.reserve[b] > 0:
                count = _add_row(
                    rows, first, count, node, S, SPEED, 1.0, problem.reserve[b], problem.stop_line[b], price
                )
    return count


@kernel
def _add_row(
    rows: Array,
    first: int,
    count: int,
    node: int,
    i: int,
    j: int,
    slope_i: float,
    slope_j: float,
    bound: float,
    price: float,
) -> int:
    """Append a row or, if another branch has added the same one since ``first``, raise that one's price."""
    for index in range(first, count):
        twin = rows[index]
        if twin.bound == bound and twin.i == i and twin.slope_i == slope_i and twin.slope_j == slope_j:
            twin.price += price
            return count
    row = rows[count]
    row.node, row.i, row.j, row.slope_i, row.slope_j, row.bound, row.price = node, i, j, slope_i, slope_j, bound, price
    return count + 1
