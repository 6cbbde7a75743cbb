"""The default solver: a primal-dual interior-point method whose Newton steps are Riccati recursions on the tree.

Each iteration linearises the model and the ellipses again (Gauss-Newton), so the guess need not obey either.
An ellipse's tangent lies outside it, which makes a full step safe and a line search needless. Constraints are
very slightly elastic, so an infeasible problem ends at its least violation, which `check` then rejects.
"""

import numpy as np

from bsmpc_gym.planning.model import euler_step, pose_jacobian
from bsmpc_gym.planning.problem import Problem, Trajectories
from bsmpc_gym.planning.solvers.nodes import SIZE, build_tree, evaluate
from bsmpc_gym.planning.solvers.riccati import backward_pass, forward_pass
from bsmpc_gym.world.compiled import jit, kernel
from bsmpc_gym.world.conventions import HORIZON, N_INPUTS, N_STATES, Array, Floats

MAX_ITERATIONS = 50
FIRST_BARRIER = 0.05
FIRST_SLACK = 0.3
ELASTICITY = 1e-6  # violation per unit of multiplier
HOPELESS_DUAL = 1e6  # a multiplier that means a violation of a metre
TO_BOUNDARY = 0.995
COST_TOLERANCE = 1e-4  # relative, on the duality gap and on the last step's effect
RESIDUAL_TOLERANCE = 1e-3


class TreeSolver:
    iterations = 0  # of the last solve

    def solve(self, problem: Problem, guess: Trajectories) -> Floats:
        inputs, self.iterations = _solve(problem, guess)
        return inputs

    def prepare(self, max_branches: int) -> None:
        """One compiled function serves every size."""


@jit
def _solve(problem: Problem, guess: Trajectories) -> tuple[Floats, int]:
    tree = build_tree(problem, guess)
    iterations = _iterate(tree.nodes, tree.rows)
    inputs = np.empty((len(tree.paths), HORIZON, N_INPUTS))
    for b in range(len(inputs)):
        for k in range(HORIZON):
            for u in range(N_INPUTS):
                inputs[b, k, u] = tree.nodes[tree.paths[b, k + 1]].z[N_STATES + u]
    return inputs, iterations


@kernel
def _iterate(nodes: Array, rows: Array) -> int:
    for row in rows:
        evaluate(row, nodes[row.node].z)
        row.slack = max(abs(row.value), FIRST_SLACK)
        row.dual = FIRST_BARRIER / row.slack
    barrier, progress = FIRST_BARRIER / 10, np.inf
    for iteration in range(MAX_ITERATIONS):
        cost, defect = _linearise(nodes)
        gap, residual, largest_dual = _add_barriers(nodes, rows, barrier)
        tolerance = COST_TOLERANCE * (cost + 0.1)
        converged = max(gap, progress) < tolerance and max(defect, residual) < RESIDUAL_TOLERANCE
        if converged or not largest_dual < HOPELESS_DUAL:
            return iteration
        backward_pass(nodes)
        forward_pass(nodes)
        primal, dual = _step_lengths(nodes, rows)
        progress, gap = _take_step(nodes, rows, primal, dual)
        centring = max((1 - min(primal, dual)) ** 2, 0.02)
        barrier = max(centring * gap, 0.1 * tolerance) / len(rows)
    return MAX_ITERATIONS


@kernel
def _linearise(nodes: Array) -> tuple[float, float]:
    """Set up the cost and the model around the iterate. Returns the cost and the largest defect."""
    cost = defect = 0.0
    for index in range(1, len(nodes)):
        node, before = nodes[index], nodes[nodes[index].parent].z
        euler_step(before, node.z[N_STATES:], node.curvature, node.defect)
        pose_jacobian(before, node.curvature, node.jacobian)
        for i in range(N_STATES):
            node.defect[i] -= node.z[i]
            defect = max(defect, abs(node.defect[i]))
        for i in range(SIZE):
            for j in range(SIZE):
                node.hessian[i, j] = 0.0
            error = node.z[i] - node.reference[i]
            node.hessian[i, i], node.gradient[i] = 2 * node.weight[i], 2 * node.weight[i] * error
            cost += node.weight[i] * error**2
    return cost, defect


@kernel
def _add_barriers(nodes: Array, rows: Array, barrier: float) -> tuple[float, float, float]:
    """Fold the rows into the nodes' Newton systems. Returns the duality gap, the largest residual and multiplier."""
    gap = residual = largest_dual = 0.0
    for row in rows:
        node = nodes[row.node]
        evaluate(row, node.z)
        eased = row.value - ELASTICITY * row.dual
        inverse = 1 / (row.slack + ELASTICITY * row.dual)
        row.stiffness, row.pull = row.dual * inverse, (row.dual * eased + barrier) * inverse
        node.gradient[row.i] += row.slope_i * (row.dual + row.pull)
        node.hessian[row.i, row.i] += row.stiffness * row.slope_i**2
        if row.j != row.i:
            node.gradient[row.j] += row.slope_j * (row.dual + row.pull)
            node.hessian[row.j, row.j] += row.stiffness * row.slope_j**2
            node.hessian[row.i, row.j] += row.stiffness * row.slope_i * row.slope_j
            node.hessian[row.j, row.i] += row.stiffness * row.slope_i * row.slope_j
        gap += row.slack * row.dual
        residual, largest_dual = max(residual, eased), max(largest_dual, row.dual)
    return gap, residual, largest_dual


@kernel
def _step_lengths(nodes: Array, rows: Array) -> tuple[float, float]:
    """The longest primal and dual steps that keep every slack and multiplier positive."""
    primal = dual = 1.0
    for row in rows:
        step = nodes[row.node].step
        change = row.slope_i * step[row.i] + row.slope_j * step[row.j]
        row.dual_step = row.stiffness * change + row.pull
        row.slack_step = ELASTICITY * (row.dual + row.dual_step) - row.value - change - row.slack
        if primal * row.slack_step < -TO_BOUNDARY * row.slack:
            primal = -TO_BOUNDARY * row.slack / row.slack_step
        if dual * row.dual_step < -TO_BOUNDARY * row.dual:
            dual = -TO_BOUNDARY * row.dual / row.dual_step
    return primal, dual


@kernel
def _take_step(nodes: Array, rows: Array, primal: float, dual: float) -> tuple[float, float]:
    """Returns the size of the full step in units of cost, and the new duality gap."""
    size = gap = 0.0
    for node in nodes[1:]:
        for i in range(SIZE):
            node.z[i] += primal * node.step[i]
            size += node.weight[i] * node.step[i] ** 2
    for row in rows:
        row.slack += primal * row.slack_step
        row.dual += dual * row.dual_step
        gap += row.slack * row.dual
    return size, gap
