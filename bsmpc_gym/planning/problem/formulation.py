"""From branches to the problem that a solver takes (eq. 7 and 9), and its initial guess.

Each branch tracks its maneuver's own path. For a constant target that path is the LQR's for the weights of eq. 7, so
this is the paper's cost up to a constant. It also carries the limits of comfort, the following law and a place at a
time, which no one target does.
"""

import math

import numpy as np

from bsmpc_gym.compiler.compiled import jit, kernel
from bsmpc_gym.planning.beliefs.margins import FIRST_FREE_STEP, FOOTPRINT, LAYER_FACTOR, N_LAYERS, ROAD
from bsmpc_gym.planning.beliefs.scene import Scene
from bsmpc_gym.planning.maneuvers.candidates import Candidates
from bsmpc_gym.planning.maneuvers.limits import STEEPEST, bend_at, clip, corridor, largest_acceleration
from bsmpc_gym.planning.problem.arrays import FAR, Problem, Trajectories
from bsmpc_gym.planning.problem.constraints import keep_clear
from bsmpc_gym.planning.settings import Settings
from bsmpc_gym.planning.tree.branches import Branches, Cluster
from bsmpc_gym.world.conventions import (
    ACCELERATION,
    DT,
    HEADING,
    JERK,
    N_INPUTS,
    N_STATES,
    SPEED,
    STEERING,
    STEERING_RATE,
    D,
    Floats,
    S,
)
from bsmpc_gym.world.lanes import curvature_at

LEAST_WEIGHT = 1e-3  # of a branch, which keeps the problem well scaled; a way out's, as only its margins count


@jit
def build_problem(
    scene: Scene, candidates: Candidates, branches: Branches, step: int, settings: Settings
) -> tuple[Problem, Trajectories]:
    """Eq. 9. Along the trunk, the road and the car's limits are those at the first branch's guess."""
    problem = _blank_problem(scene.ego, len(branches.clusters), step, settings)
    guess = Trajectories(problem.references, problem.input_references)
    _set_weights(scene.ego[SPEED], settings, problem.state_weights, problem.input_weights)
    for b, cluster in enumerate(branches.clusters):
        _set_prices(cluster, settings, b, problem)
        target, pace = cluster.guess_target, cluster.guess_pace
        drive_candidate(scene, candidates, target, pace, settings, guess.states[b], guess.inputs[b])
        _set_steps(scene, guess, settings, b, problem)
        keep_clear(scene, branches, b, guess.states[b], settings, problem)
    return problem, guess


@kernel
def _set_steps(scene: Scene, guess: Trajectories, settings: Settings, b: int, problem: Problem) -> None:
    """One branch's bounds at each step, as they are without any SV."""
    problem.stop_line[b] = scene.ego[S] + FAR
    for k in range(settings.horizon + 1):
        _open_wide(scene.ego, problem.lower[b, k], problem.upper[b, k])
        for layer in range(N_LAYERS):
            _open_wide(scene.ego, problem.floors[b, k, layer], problem.ceilings[b, k, layer])
        on_road = guess.states[0 if k <= problem.branching_step + 1 else b, k]
        problem.curvature[b, k] = curvature = curvature_at(scene.lanes, on_road[S])
        if k > 0:
            _set_limits(scene.ego, k, on_road, curvature, settings, problem.lower[b, k], problem.upper[b, k])
        if k >= FIRST_FREE_STEP:
            _set_road(scene, on_road, settings, problem.floors[b, k, ROAD], problem.ceilings[b, k, ROAD])
            line = max(scene.shut - settings.side_clearance, guess.states[b, k, S])  # no margin pushes it over
            problem.ceilings[b, k, FOOTPRINT, S] = min(line, scene.ego[S] + FAR)


@jit
def _blank_problem(ego: Floats, count: int, step: int, settings: Settings) -> Problem:
    steps = settings.horizon + 1
    problem = Problem(
        start=ego,
        branching_step=step,
        wheelbase=settings.wheelbase,
        rear_to_centre=settings.rear_to_centre,
        half_length=settings.length / 2,
        curvature=np.empty((count, steps)),
        branch_weights=np.empty(count),
        state_weights=np.empty(N_STATES),
        input_weights=np.empty(N_INPUTS),
        references=np.zeros((count, steps, N_STATES)),
        input_limits=np.empty(N_INPUTS),
        lower=np.empty((count, steps, N_STATES)),
        upper=np.empty((count, steps, N_STATES)),
        prices=np.empty((count, N_LAYERS)),
        floors=np.empty((count, steps, N_LAYERS, 2)),
        ceilings=np.empty((count, steps, N_LAYERS, 2)),
        reserve=np.zeros(count),
        stop_line=np.empty(count),
        input_references=np.zeros((count, steps - 1, N_INPUTS)),
    )
    problem.input_limits[JERK], problem.input_limits[STEERING_RATE] = settings.max_jerk, settings.max_steering_rate
    return problem


@kernel
def _set_weights(speed: float, settings: Settings, states: Floats, inputs: Floats) -> None:
    """The diagonals of R and S. Angles count by the motion that they cause, so steering is alike at any speed."""
    pace = max(speed, settings.walking_pace)
    per_steering = (pace**2 / settings.wheelbase) ** 2
    states[S], states[SPEED], states[ACCELERATION] = 0.0, settings.speed_weight, settings.acceleration_weight
    states[D], states[HEADING] = settings.lateral_weight, settings.lateral_velocity_weight * pace**2
    states[STEERING] = settings.lateral_acceleration_weight * per_steering
    inputs[JERK], inputs[STEERING_RATE] = settings.jerk_weight, settings.lateral_jerk_weight * per_steering


@kernel
def _open_wide(ego: Floats, lower: Floats, upper: Floats) -> None:
    for i in range(len(lower)):
        lower[i], upper[i] = ego[i] - FAR, ego[i] + FAR


@kernel
def _set_prices(cluster: Cluster, settings: Settings, b: int, problem: Problem) -> None:
    """An answered margin costs more than any plan gains by missing it. A way out's costs by its probability."""
    problem.branch_weights[b] = LEAST_WEIGHT if cluster.way_out else max(cluster.probability, LEAST_WEIGHT)
    price = settings.hedge_weight * cluster.probability if cluster.way_out else settings.slack_weight
    for layer in range(N_LAYERS):
        problem.prices[b, layer] = price * LAYER_FACTOR**layer


@kernel
def drive_candidate(
    scene: Scene, candidates: Candidates, t: int, j: int, settings: Settings, states: Floats, inputs: Floats
) -> None:
    """The point mass's path as bicycle states. A standing car turns its wheel for the path's first step."""
    pace = max(scene.ego[SPEED], settings.walking_pace)
    for i in range(N_STATES):
        states[0, i] = scene.ego[i]
    for k in range(1, len(states)):
        step, state, before = candidates.lateral_step[k, j], states[k], states[k - 1]
        state[S], state[SPEED], state[ACCELERATION] = candidates.s[k, j], candidates.v[k, j], candidates.a[k, j]
        slower, bend = pace / max(state[SPEED], settings.walking_pace), bend_at(scene.lanes, state[S], settings)
        course = math.asin(clip(slower * candidates.heading[step, t], STEEPEST))
        state[D], state[HEADING] = candidates.d[step, t], course - settings.rear_to_centre * bend
        steering = math.atan(settings.wheelbase * (bend + slower**2 * candidates.turn[max(step, 1), t]))
        inputs[k - 1, STEERING_RATE] = clip((steering - before[STEERING]) / DT, settings.max_steering_rate)
        inputs[k - 1, JERK] = clip((state[ACCELERATION] - before[ACCELERATION]) / DT, settings.max_jerk)
        state[STEERING] = clip(before[STEERING] + DT * inputs[k - 1, STEERING_RATE], settings.max_steering)


@kernel
def _set_limits(
    ego: Floats, k: int, guess: Floats, curvature: float, settings: Settings, lower: Floats, upper: Floats
) -> None:
    """The car's limits, eased while its present state leaves it no way to meet them at half its rates."""
    jerk, turned = settings.max_jerk / 2, settings.max_steering_rate / 2 * k * DT
    lower[ACCELERATION] = min(-settings.max_braking, ego[ACCELERATION] + jerk * k * DT)
    upper[ACCELERATION] = max(largest_acceleration(guess[SPEED], settings), ego[ACCELERATION] - jerk * k * DT)
    braking = max(-ego[ACCELERATION], 0.0)  # the model loses speed while the brakes come off, where a car just stops
    lower[SPEED] = min(ego[SPEED] - braking**2 / (2 * jerk) - braking * DT, 0.0) - jerk * DT**2 / 2
    speed = max(guess[SPEED], settings.walking_pace)
    grip = math.atan(settings.wheelbase * max(settings.max_lateral_acceleration / speed**2, 2 * abs(curvature)))
    upper[STEERING] = max(min(grip, settings.max_steering), abs(ego[STEERING]) - turned)
    lower[STEERING] = -upper[STEERING]


@kernel
def _set_road(scene: Scene, guess: Floats, settings: Settings, floor: Floats, ceiling: Floats) -> None:
    """The whole paved width. An ego that is over the edge already gets no further, and comes back as its guess does."""
    right_now, left_now = corridor(scene.lanes, scene.ego[S], settings)
    right, left = corridor(scene.lanes, guess[S], settings)
    swing = settings.length / 2 * max(abs(scene.ego[HEADING]), abs(guess[HEADING]))
    floor[D] = right - max(min(right_now - scene.ego[D], right - guess[D]) + swing, 0.0) * (scene.ego[D] < right_now)
    ceiling[D] = left + max(min(scene.ego[D] - left_now, guess[D] - left) + swing, 0.0) * (scene.ego[D] > left_now)
