"""From branches to the problem that a solver takes."""

import math
from typing import NamedTuple

import numpy as np

from bsmpc_gym.planning.clustering import Branches
from bsmpc_gym.planning.constraints import MAX_ELLIPSES, keep_clear
from bsmpc_gym.planning.cost import set_weights
from bsmpc_gym.planning.goal import is_due, roll_up_to_goal
from bsmpc_gym.planning.maneuvers import Maneuvers
from bsmpc_gym.planning.plan import KeepOut
from bsmpc_gym.planning.problem import FAR, HALF_LENGTH, HALF_WIDTH, Problem, Trajectories
from bsmpc_gym.planning.scene import FIRST_FREE_STEP, Scene
from bsmpc_gym.world.compiled import jit, kernel
from bsmpc_gym.world.conventions import (
    ACCELERATION,
    DT,
    EGO_LENGTH,
    EGO_WIDTH,
    HEADING,
    HORIZON,
    JERK,
    MAX_ACCELERATION,
    MAX_BRAKING,
    MAX_JERK,
    MAX_STEERING,
    N_INPUTS,
    N_STATES,
    REAR_TO_CENTRE,
    SPEED,
    STEERING,
    WHEELBASE,
    D,
    Floats,
    Record,
    S,
)
from bsmpc_gym.world.lanes import Lanes, curvature_at, edge_at

MAX_LATERAL_ACCELERATION = 5.0  # m/s^2
EDGE_CLEARANCE = 0.12  # m from the side of the road
GOAL_URGENCY = 4.0  # on the weights of speed and lateral position, when a goal is due
EDGE_URGENCY = 10.0  # on the lateral weight of an ego that is nearer than that


class Formulation(NamedTuple):
    problem: Problem
    sketch: Trajectories  # the maneuvers' own paths: the cold start
    keep_out: list[KeepOut]  # by branch


@jit
def build_problem(scene: Scene, maneuvers: Maneuvers, branches: Branches, step: int, settings: Record) -> Formulation:
    count = len(branches.items)
    problem = _blank_problem(scene.ego, count, step)
    sketch = Trajectories(np.zeros((count, HORIZON + 1, N_STATES)), np.zeros((count, HORIZON, N_INPUTS)))
    set_weights(scene.ego[SPEED], settings, problem.state_weights, problem.input_weights)
    if is_due(scene):
        problem.state_weights[D] *= GOAL_URGENCY
        problem.state_weights[SPEED] *= GOAL_URGENCY
    if _is_at_the_edge(scene):
        problem.state_weights[D] *= EDGE_URGENCY
    keep_out = []
    for b in range(count):
        branch, states = branches.items[b], sketch.states[b]
        problem.probabilities[b] = branch.probability
        _sketch(scene, maneuvers.candidates[0], branch, states, sketch.inputs[b])
        waiting = min(2 - 2 * maneuvers.candidates[0].tick[HORIZON, branch.sketch_speed] / HORIZON, 1.0)
        for k in range(HORIZON + 1):
            on_road = sketch.states[0 if k <= step + 1 else b, k]
            problem.curvature[b, k] = curvature_at(scene.lanes, on_road[S])
            _set_reference(branch, states[k], waiting, problem.curvature[b, k], problem.references[b, k])
            _set_limits(scene, k, on_road, problem.lower[b, k], problem.upper[b, k])
        roll_up_to_goal(scene, problem.references[b])
        keep_out.append(keep_clear(scene, branches, b, states, settings, problem))
    return Formulation(problem, sketch, keep_out)


@jit
def _blank_problem(ego: Floats, count: int, step: int) -> Problem:
    """No bound, ellipse or stop line is anywhere near."""
    ellipses = np.zeros((count, MAX_ELLIPSES, HORIZON + 1, 4))
    for ellipse in ellipses.reshape(-1, 4):
        ellipse[S], ellipse[HALF_LENGTH], ellipse[HALF_WIDTH] = ego[S] - FAR, 100.0, 1.0
    return Problem(
        start=ego,
        branching_step=step,
        probabilities=np.zeros(count),
        state_weights=np.zeros(N_STATES),
        input_weights=np.zeros(N_INPUTS),
        references=np.zeros((count, HORIZON + 1, N_STATES)),
        curvature=np.zeros((count, HORIZON + 1)),
        lower=np.zeros((count, HORIZON + 1, N_STATES)),
        upper=np.zeros((count, HORIZON + 1, N_STATES)),
        n_ellipses=np.zeros(count, np.int64),
        ellipses=ellipses,
        reserve=np.zeros(count),
        stop_line=np.full(count, ego[S] + FAR),
    )


@kernel
def _sketch(scene: Scene, candidates: Record, branch: Record, states: Floats, inputs: Floats) -> None:
    """The point mass's path as bicycle states. It need not obey the bicycle model exactly."""
    j, target = branch.sketch_speed, branch.sketch_target
    for i in range(N_STATES):
        states[0, i] = scene.ego[i]
    for k in range(1, HORIZON + 1):
        tick, state = candidates.tick[k, j], states[k]
        state[S], state[D] = candidates.s[k, j], candidates.d[tick, target]
        state[SPEED], state[ACCELERATION] = candidates.v[k, j], candidates.a[k, j]
        drift = candidates.d[max(tick, 1), target] - candidates.d[max(tick, 1) - 1, target]
        state[HEADING] = math.copysign(candidates.swing[tick, target] / (EGO_LENGTH / 2), drift)
        state[STEERING] = math.atan(WHEELBASE * curvature_at(scene.lanes, state[S]))
        jerk = (state[ACCELERATION] - states[k - 1, ACCELERATION]) / DT
        inputs[k - 1, JERK] = min(max(jerk, -MAX_JERK), MAX_JERK)


@kernel
def _set_reference(branch: Record, sketched: Floats, waiting: float, curvature: float, reference: Floats) -> None:
    """The maneuver's targets. The more of the horizon it waits, the more its own path, or else the ego would creep."""
    reference[D] = branch.d + waiting * (sketched[D] - branch.d)
    reference[SPEED] = branch.speed if sketched[SPEED] > 0 else max(branch.speed, 0.0)
    reference[STEERING] = math.atan(WHEELBASE * curvature)
    reference[HEADING] = -REAR_TO_CENTRE * curvature  # in a bend the nose points outwards of the centre's path
    reference[HEADING] += waiting * sketched[HEADING]


@kernel
def _set_limits(scene: Scene, k: int, sketched: Floats, lower: Floats, upper: Floats) -> None:
    """The car's limits and the road's sides, eased where the ego's present state leaves it no way to meet them."""
    ego, time = scene.ego, k * DT
    for i in range(N_STATES):
        lower[i], upper[i] = ego[i] - FAR, ego[i] + FAR
    if k == 0:
        return
    lower[ACCELERATION], upper[ACCELERATION] = -MAX_BRAKING, MAX_ACCELERATION
    releasing = min(ego[ACCELERATION], 0.0)  # speed lost while the brakes come off
    lower[SPEED] = min(ego[SPEED] - releasing**2 / (1.6 * MAX_JERK) + releasing * DT, 0.0) - 0.02
    grip = math.atan(WHEELBASE * MAX_LATERAL_ACCELERATION / max(sketched[SPEED], 1.0) ** 2)
    bend = math.atan(WHEELBASE * abs(curvature_at(scene.lanes, sketched[S])))
    upper[STEERING] = min(max(grip, 1.3 * bend, abs(ego[STEERING]) - 0.2 * time), MAX_STEERING)
    lower[STEERING] = -upper[STEERING]
    if k >= FIRST_FREE_STEP:
        right, left = _corridor(scene.lanes, sketched[S])
        swing = EGO_LENGTH / 2 * abs(ego[HEADING]) + 0.02
        right_now, left_now = _corridor(scene.lanes, ego[S])
        lower[D] = right - max(right_now - (ego[D] - swing), 0.0)
        upper[D] = left + max(ego[D] + swing - left_now, 0.0)


@kernel
def _is_at_the_edge(scene: Scene) -> bool:
    right, left = _corridor(scene.lanes, scene.ego[S])
    return not right < scene.ego[D] < left


@kernel
def _corridor(lanes: Lanes, s: float) -> tuple[float, float]:
    """The d between which the ego's axis keeps the car on the road."""
    margin = EGO_WIDTH / 2 + EDGE_CLEARANCE + abs(curvature_at(lanes, s)) * EGO_LENGTH**2 / 8
    behind, ahead = s - EGO_LENGTH / 2, s + EGO_LENGTH
    right = max(edge_at(lanes, 0, behind), edge_at(lanes, 0, ahead))
    left = min(edge_at(lanes, -1, behind), edge_at(lanes, -1, ahead))
    return right + margin, left - margin
