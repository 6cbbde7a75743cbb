"""Collision constraints (section 4.2): ellipses for critical SVs, one side of a rectangle for the others.

The sides are parallel to the road frame's axes, so all of them together are just bounds on s and d. That keeps
the problem the same size among 2 vehicles or 50.
"""

import math

import numpy as np

from bsmpc_gym.planning.chance import confidence, confidence_radius, ellipse_axes
from bsmpc_gym.planning.clustering import Branches
from bsmpc_gym.planning.feasible import braking_reserve, hold_back_line
from bsmpc_gym.planning.plan import KeepOut
from bsmpc_gym.planning.problem import FAR, HALF_LENGTH, HALF_WIDTH, Problem, ellipse_depth
from bsmpc_gym.planning.scene import FIRST_FREE_STEP, Scene, binds, may_pull_out, settled_d, speed_at
from bsmpc_gym.world.compiled import jit, kernel
from bsmpc_gym.world.conventions import EGO_LENGTH, HEADING, HORIZON, SPEED, Array, D, Floats, Record, S

MAX_ELLIPSES = 4  # in a branch; the critical modes that are further away get rectangles
MIXTURE = -1  # in place of a mode: the rectangle covers all of an SV's modes
LEEWAY = 0.3  # m that a plan may be ahead of a sketch which is already past the hold-back line
REACH = 30.0  # m from the sketch beyond which a region cannot matter


@jit
def keep_clear(scene: Scene, branches: Branches, b: int, sketch: Floats, settings: Record, problem: Problem) -> KeepOut:
    """Add one branch's collision constraints to the problem, and return its regions.

    The sketch is the path of the branch's maneuver. It says on which side of each region the ego stays.
    """
    n_slots, n_modes = scene.modes.shape
    vehicles, modes = np.empty(n_slots * n_modes, np.int64), np.empty(n_slots * n_modes, np.int64)
    shapes, count = np.empty((n_slots * n_modes, HORIZON + 1, 4)), 0
    distances = _distances(scene.modes, branches.modes[b], sketch)
    for slot in range(n_slots):
        boxed = 0
        for index, mode in enumerate(scene.modes[slot]):
            if distances[slot, index] == math.inf:
                continue
            _leave_room_to_brake(mode, branches.items[b].d, sketch[HORIZON], b, problem)
            _hold_back(mode, branches.items[b].d, sketch, settings, problem.upper[b])
            near = branches.critical[slot] and _is_among_nearest(distances, branches.critical, slot, index)
            if near and not mode.cramped and _add_ellipse(mode, sketch, settings, shapes[count], b, problem):
                vehicles[count], modes[count] = slot, index
                count += 1
            else:
                boxed |= 1 << index
        if boxed:
            _add_rectangle(scene.modes[slot], boxed, sketch, shapes[count], b, problem)
            vehicles[count], modes[count] = slot, MIXTURE
            count += 1
    return KeepOut(vehicles[:count], modes[:count], shapes[:count])


@jit
def _distances(modes: Array, answered: Array, sketch: Floats) -> Floats:
    """How near the sketch comes to each mode's box, with a metre across counting as five; infinite if out of play."""
    distances = np.full(modes.shape, np.inf)
    for slot in range(modes.shape[0]):
        for index, mode in enumerate(modes[slot]):
            if (answered[slot] >> index) & 1 and binds(mode):
                least = math.inf
                for k in range(0, HORIZON + 1, 3):
                    along = abs(sketch[k, S] - mode.centre[k, S]) - mode.box[k, S]
                    least = min(least, max(along, 5 * (abs(sketch[k, D] - mode.centre[k, D]) - mode.box[k, D])))
                if least < REACH + 3 * abs(sketch[0, SPEED] - sketch[HORIZON, SPEED]):
                    distances[slot, index] = least
    return distances


@kernel
def _is_among_nearest(distances: Floats, critical: Array, slot: int, index: int) -> bool:
    nearer = 0
    for other in range(distances.shape[0]):
        for mode in range(distances.shape[1]):
            nearer += critical[other] and (distances[other, mode], other, mode) < (distances[slot, index], slot, index)
    return nearer < MAX_ELLIPSES


@kernel
def _add_ellipse(mode: Record, sketch: Floats, settings: Record, shape: Floats, b: int, problem: Problem) -> bool:
    """Eq. 15. An ego that is inside the ellipse already gets none, since the tighter rectangle is as safe."""
    radius = confidence_radius(confidence(mode.probability, settings))
    for k in range(HORIZON + 1):
        half_width = mode.touching[D] + EGO_LENGTH / 2 * abs(sketch[k, HEADING])
        axes = ellipse_axes(mode.touching[S], half_width, mode.sigma[k, S], mode.sigma[k, D], radius)
        shape[k, S], shape[k, D] = mode.centre[k, S], mode.centre[k, D]
        shape[k, HALF_LENGTH], shape[k, HALF_WIDTH] = axes
    if ellipse_depth(shape[FIRST_FREE_STEP], sketch[FIRST_FREE_STEP, S], sketch[FIRST_FREE_STEP, D]) > 0:
        return False
    ellipse = problem.ellipses[b, problem.n_ellipses[b]]
    problem.n_ellipses[b] += 1
    for k in range(FIRST_FREE_STEP, HORIZON + 1):
        for column in range(4):
            ellipse[k, column] = shape[k, column]
    return True


@kernel
def _add_rectangle(modes: Array, chosen: int, sketch: Floats, shape: Floats, b: int, problem: Problem) -> None:
    """The box around the chosen modes. Where the sketch passes between them, each gets a side of its own."""
    for k in range(HORIZON + 1):
        for axis, half in ((S, HALF_LENGTH), (D, HALF_WIDTH)):
            low, high = math.inf, -math.inf
            for index, mode in enumerate(modes):
                if (chosen >> index) & 1:
                    low = min(low, mode.centre[k, axis] - mode.box[k, axis])
                    high = max(high, mode.centre[k, axis] + mode.box[k, axis])
            shape[k, axis], shape[k, half] = (low + high) / 2, (high - low) / 2
        if k < FIRST_FREE_STEP:
            continue
        lower, upper = problem.lower[b, k], problem.upper[b, k]
        axis, clearance = _clearest_axis(shape[k, :2], shape[k, 2:], sketch[k], k)
        if clearance >= 0:
            _bound(axis, shape[k, :2], shape[k, 2:], sketch[k], lower, upper)
            continue
        for index, mode in enumerate(modes):
            if (chosen >> index) & 1:
                axis, _ = _clearest_axis(mode.centre[k], mode.box[k], sketch[k], k)
                _bound(axis, mode.centre[k], mode.box[k], sketch[k], lower, upper)


@kernel
def _clearest_axis(centre: Floats, half: Floats, state: Floats, k: int) -> tuple[int, float]:
    """The axis along which the sketch is clearest of a box, measured by how far a plan may stray from it."""
    along = (abs(state[S] - centre[S]) - half[S]) / (1 + 0.3 * k)
    across = (abs(state[D] - centre[D]) - half[D] - EGO_LENGTH / 2 * abs(state[HEADING])) / 0.3
    return (S, along) if along > across else (D, across)


@kernel
def _bound(axis: int, centre: Floats, half: Floats, state: Floats, lower: Floats, upper: Floats) -> None:
    if state[axis] < centre[axis]:
        upper[axis] = min(upper[axis], centre[axis] - half[axis])
    else:
        lower[axis] = max(lower[axis], centre[axis] + half[axis])


@kernel
def _hold_back(mode: Record, target_d: float, sketch: Floats, settings: Record, upper: Floats) -> None:
    """Without this, the ego would creep up beside an SV that may pull out, and trust to braking there."""
    if not may_pull_out(mode, target_d):
        return
    for k in range(FIRST_FREE_STEP, HORIZON + 1):
        if sketch[k, S] > mode.centre[k, S]:
            return
    for k in range(FIRST_FREE_STEP, HORIZON + 1):
        upper[k, S] = min(upper[k, S], max(hold_back_line(mode, k, settings), sketch[k, S] + LEEWAY))


@kernel
def _leave_room_to_brake(mode: Record, target_d: float, last: Floats, b: int, problem: Problem) -> None:
    """Without this, an improbable branch would end at full speed right behind its leader."""
    if abs(target_d - settled_d(mode)) > mode.touching[D] or last[S] > mode.centre[HORIZON, S]:
        return
    speed = speed_at(mode, HORIZON)
    reserve = braking_reserve(last[SPEED] - speed)
    line = mode.centre[HORIZON, S] - mode.box[HORIZON, S] + reserve * speed
    if line - reserve * last[SPEED] < min(problem.stop_line[b] - problem.reserve[b] * last[SPEED], last[S] + FAR):
        problem.reserve[b], problem.stop_line[b] = reserve, line
