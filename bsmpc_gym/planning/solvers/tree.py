"""The default solver: a primal-dual interior-point method whose Newton steps are Riccati recursions on the tree.

Each iteration linearises the model again (Gauss-Newton), so the guess need not obey it. All other constraints are
linear. Each has a slack with a linear price, which bounds its multiplier: an exact penalty.
"""

import math

import numpy as np

from bsmpc_gym.compiler.compiled import hot, kernel
from bsmpc_gym.planning.problem.arrays import Problem, Trajectories
from bsmpc_gym.planning.problem.model import euler_step, pose_jacobian
from bsmpc_gym.planning.solvers.nodes import HARD, SIZE, build_tree, excess, swap_rows
from bsmpc_gym.planning.solvers.riccati import backward_pass, forward_pass
from bsmpc_gym.world.conventions import HEADING, N_INPUTS, N_STATES, STEERING, Array, Floats, S

MAX_ITERATIONS = 50  # six times the median
FIRST_BARRIER, FIRST_ROOM = 2.0, 0.2  # units of cost, and of a row: the fewest iterations on the paper's study
USUAL_COST = 30.0  # of 1 m/s missed throughout the horizon; a plan that tracks its reference costs far less
# How far from its bound a row is still taken, by its variable: most answers stay that near their guess. Without the
# bounds on steering, Gauss-Newton diverges at a crawl.
NEAR = (2.0, 0.5, 0.5, 1.5, 1.5, math.inf, 0.9, math.inf)
TO_BOUNDARY = 0.995  # the share of the way to a bound that one step may go, as is usual
LEAST_CENTRING = 0.005  # the share of the duality gap that the next barrier aims for after a full step
PRECISION = 1e-4  # relative, of the cost; and ten times that, absolute, of the constraints: IPOPT's defaults


class TreeSolver:
    """The default solver, an interior-point method in Numba. ``iterations`` counts those of its last solve."""

    name = "tree"
    iterations = 0

    def solve(self, problem: Problem, guess: Trajectories) -> Floats:
        """The (B, N, 2) inputs that solve the problem, from an initial guess of states and inputs."""
        inputs, self.iterations = _solve(problem, guess)
        return inputs


@hot
def _solve(problem: Problem, guess: Trajectories) -> tuple[Floats, int]:
    """Most rows are far from binding. They are left out, and a second solve has them all if the first misses one."""
    nodes, rows, n_outer, paths = build_tree(problem, guess)
    iterations = 0
    for count in (_take_rows(nodes, rows, n_outer), len(rows)):
        iterations += _iterate(nodes, rows[:count], problem.wheelbase, problem.rear_to_centre)
        if not _misses_any(nodes, rows[count:]):
            break
    inputs: Floats = np.empty(guess.inputs.shape)
    for b in range(len(inputs)):
        for k in range(inputs.shape[1]):
            for u in range(N_INPUTS):
                inputs[b, k, u] = nodes[paths[b, k + 1]].z[N_STATES + u]
    return inputs, iterations


@kernel
def _take_rows(nodes: Array, rows: Array, n_outer: int) -> int:
    """Move the rows that are missed to the front, and so those of the first ``n_outer`` that may bind.

    A light branch has to go wherever the trunk leaves it, so its guess does not tell which will. Returns their count.
    """
    count = 0
    for index in range(len(rows)):
        row, node = rows[index], nodes[rows[index].node]
        value = excess(row, node.z)
        if value > 10 * PRECISION or (index < n_outer and (value > -NEAR[row.i] or node.is_light)):
            swap_rows(row, rows[count])
            count += 1
    return count


@kernel
def _misses_any(nodes: Array, rows: Array) -> bool:
    missed = False
    for row in rows:
        missed |= excess(row, nodes[row.node].z) > 10 * PRECISION
    return missed


@kernel
def _iterate(nodes: Array, rows: Array, wheelbase: float, rear_to_centre: float) -> int:
    barrier, progress = _start(nodes, rows) / 10, math.inf
    for iteration in range(MAX_ITERATIONS):
        cost, defect = _linearise(nodes, wheelbase, rear_to_centre)
        penalty, gap, residual = _add_barriers(nodes, rows, barrier)
        tolerance = PRECISION * (cost + penalty + USUAL_COST)
        if max(gap, progress) < tolerance and max(defect, residual) < 10 * PRECISION:
            return iteration
        backward_pass(nodes)
        forward_pass(nodes)
        primal, dual = _step_lengths(nodes, rows, barrier)
        progress, gap = _take_step(nodes, rows, primal, dual)
        centring = max((1 - min(primal, dual)) ** 2, LEAST_CENTRING)
        barrier = max(centring * gap, tolerance / 10) / (2 * max(len(rows), 1))
    return MAX_ITERATIONS


@kernel
def _start(nodes: Array, rows: Array) -> float:
    """Centre each row, and return the barrier. It is as high as the guess's penalty, so multipliers can get there."""
    barrier = FIRST_BARRIER
    for row in rows:
        if row.price < HARD:
            barrier = max(barrier, row.price * excess(row, nodes[row.node].z) / 3)
    for row in rows:
        row.room = max(abs(excess(row, nodes[row.node].z)), FIRST_ROOM)
        row.dual = min(barrier / row.room, row.price / 2)
        row.slack = barrier / (row.price - row.dual)
    return barrier


@kernel
def _linearise(nodes: Array, wheelbase: float, rear_to_centre: float) -> tuple[float, float]:
    """Set up the cost and the model around the iterate. Returns the cost and the largest defect.

    The Newton step is not told that steering shortens the way along the road. At the price of an emergency, the
    optimum would weave to gain centimetres, and Gauss-Newton would not converge on it.
    """
    cost = defect = 0.0
    for index in range(1, len(nodes)):
        node, before = nodes[index], nodes[nodes[index].parent].z
        angles = euler_step(before, node.z[N_STATES:], node.curvature, wheelbase, rear_to_centre, node.defect)
        pose_jacobian(before, angles, node.curvature, wheelbase, rear_to_centre, node.jacobian)
        node.jacobian[S, HEADING] = node.jacobian[S, STEERING] = 0.0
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
    """Fold the rows into the nodes' Newton systems. Returns the penalty, the duality gap and the largest residual."""
    penalty = gap = residual = 0.0
    for row in rows:
        node, rest = nodes[row.node], row.price - row.dual
        value, inverse = excess(row, node.z), 1 / (row.room * rest + row.slack * row.dual)
        row.stiffness = row.dual * rest * inverse
        row.pull = row.stiffness * value + barrier * (rest - row.dual) * inverse
        node.gradient[row.i] += row.slope_i * (row.dual + row.pull)
        node.hessian[row.i, row.i] += row.stiffness * row.slope_i**2
        if row.slope_j != 0:
            node.gradient[row.j] += row.slope_j * (row.dual + row.pull)
            node.hessian[row.j, row.j] += row.stiffness * row.slope_j**2
            node.hessian[row.i, row.j] += row.stiffness * row.slope_i * row.slope_j
            node.hessian[row.j, row.i] += row.stiffness * row.slope_i * row.slope_j
        penalty += row.dual * row.slack
        gap += row.room * row.dual + row.slack * rest
        residual = max(residual, value - row.slack)
    return penalty, gap, residual


@kernel
def _step_lengths(nodes: Array, rows: Array, barrier: float) -> tuple[float, float]:
    """The longest primal and dual steps that keep room and slack positive, and each multiplier within its price."""
    primal = dual = 1.0
    for row in rows:
        step, rest = nodes[row.node].step, row.price - row.dual
        row.dual_step = row.stiffness * (row.slope_i * step[row.i] + row.slope_j * step[row.j]) + row.pull
        inverse = 1 / (row.dual * rest)
        row.room_step = (barrier - row.room * row.dual_step) * rest * inverse - row.room
        row.slack_step = (barrier + row.slack * row.dual_step) * row.dual * inverse - row.slack
        primal = _shorten(_shorten(primal, row.room, row.room_step), row.slack, row.slack_step)
        dual = _shorten(_shorten(dual, row.dual, row.dual_step), rest, -row.dual_step)
    return primal, dual


@kernel
def _shorten(length: float, value: float, step: float) -> float:
    return -TO_BOUNDARY * value / step if length * step < -TO_BOUNDARY * value else length


@kernel
def _take_step(nodes: Array, rows: Array, primal: float, dual: float) -> tuple[float, float]:
    """Returns the size of the full step in units of cost, and the new duality gap."""
    size = gap = 0.0
    for node in nodes[1:]:
        own = 0.0
        for i in range(SIZE):
            node.z[i] += primal * node.step[i]
            own += node.weight[i] * node.step[i] ** 2
        size += own
    for row in rows:
        row.room += primal * row.room_step
        row.slack += primal * row.slack_step
        row.dual += dual * row.dual_step
        gap += row.room * row.dual + row.slack * (row.price - row.dual)
    return size, gap
