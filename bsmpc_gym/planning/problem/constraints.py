"""The chance constraints (eq. 15) of one branch, as half-planes.

The initial guess says on which side of each mode the ego stays. The sides are parallel to the frame's axes, and add
up to bounds on s and d. So the problem is the same size among 2 vehicles or 50.
"""

import math

from bsmpc_gym.compiler.compiled import kernel
from bsmpc_gym.planning.beliefs.margins import (
    ASPECT,
    CLEARANCE,
    FIRST_FREE_STEP,
    FOOTPRINT,
    UNCERTAINTY,
    Gap,
    braking_reserve,
    follower_front,
    gap_across,
    gap_along,
    gaps_at,
    intrusion,
    is_in_line,
    room,
)
from bsmpc_gym.planning.beliefs.modes import LIKELIEST
from bsmpc_gym.planning.beliefs.scene import CRAWL, Occupancy, Scene
from bsmpc_gym.planning.problem.arrays import Problem
from bsmpc_gym.planning.settings import Settings
from bsmpc_gym.planning.tree.branches import Branches
from bsmpc_gym.world.conventions import DT, HEADING, SPEED, Array, D, Floats, S


@kernel
def keep_clear(scene: Scene, branches: Branches, b: int, guess: Floats, settings: Settings, problem: Problem) -> None:
    """Constrain one branch by each of its modes. The inner layers are for what is expected: the likeliest modes."""
    cluster = branches.clusters[b]
    for slot in range(len(scene.modes)):
        for index, mode in enumerate(scene.modes[slot]):
            path, expected = scene.paths[slot, index], index == LIKELIEST and not cluster.way_out
            if mode.follower and expected:
                _keep_ahead(path, guess, settings, problem.floors[b])
            elif branches.modes[b, slot, index] and not mode.follower:
                in_line = is_in_line(cluster.d, mode, path[-1], settings)
                stays_out = slot == scene.asked and expected and not in_line
                _avoid(mode.radius, path, expected, stays_out, guess, settings, b, problem)
                if mode.hold < math.inf and not cluster.way_out:
                    _stay_able_to_wait(mode.hold, guess[-1], settings, b, problem)
                if in_line:
                    _leave_room_to_brake(path[-1], mode.radius, guess[-1], settings, b, problem)


@kernel
def _avoid(
    radius: float,
    path: Array,
    layered: bool,
    stays_out: bool,
    guess: Floats,
    settings: Settings,
    b: int,
    problem: Problem,
) -> None:
    """Where even the guess runs into the mode, the ego stays on the side that it came from, to soften the impact.

    If that is beside it, the plan also gets as far away along the road as the guess does, whatever other branches want.
    A branch that ``stays_out`` of the way of an SV that is being asked holds the trunk out of it too.
    """
    axis, sign, contact = S, 1.0, False
    for k, at in enumerate(path):
        s, d = guess[k, S], guess[k, D]
        along, across = gaps_at(at, radius, guess[k], settings)
        contact |= k > 0 and along.width < 0 and across.width < 0
        if not contact:
            axis = D if stays_out and across.width > across.clearance else _clearest_axis(along, across)
            sign = math.copysign(1.0, s - at.s if axis == S else d - at.d)
        if k < FIRST_FREE_STEP or _is_out_of_play(along, across, k, settings):
            continue
        gap = gap_along(at, radius, at.s + sign, settings) if axis == S else across
        swing = (axis == D) * settings.length / 2 * abs(guess[k, HEADING])  # the bounds hold both ends of the ego
        not_beside = across.width - gap_across(at, radius, d, swing, settings).width
        edge = at.s + sign * at.half_length if axis == S else at.d + sign * (at.half_width - not_beside)
        bounds = problem.floors[b, k] if sign > 0 else problem.ceilings[b, k]
        _tighten(bounds[UNCERTAINTY], axis, sign, edge + sign * (gap.clearance + gap.uncertainty))
        if layered:  # no unlikely mode takes any of the margin that the maneuver keeps to an expected one
            kept = min(max(sign * (guess[k, axis] - edge) - gap.clearance - swing, 0.0), gap.uncertainty)
            _tighten(bounds[CLEARANCE], axis, sign, edge + sign * (gap.clearance + kept))
            _tighten(bounds[FOOTPRINT], axis, sign, edge)
            if axis == D and along.width < along.clearance and across.width < across.clearance:
                away = math.copysign(1.0, s - at.s)
                _tighten((problem.floors if away > 0 else problem.ceilings)[b, k, CLEARANCE], S, away, s)


@kernel
def _clearest_axis(along: Gap, across: Gap) -> int:
    """The axis on which the guess has more room or, if it has none, intrudes less."""
    if max(room(along), room(across)) >= 0:
        return S if room(along) > ASPECT * room(across) else D
    return S if intrusion(along) < intrusion(across) else D


@kernel
def _is_out_of_play(along: Gap, across: Gap, k: int, settings: Settings) -> bool:
    """Whether no two trajectories of the car can differ by the room that the guess has."""
    spread = (k * DT) ** 2 / 2
    return (
        room(along) > (settings.max_acceleration + settings.max_braking) * spread + settings.length
        or room(across) > 2 * settings.max_lateral_acceleration * spread + settings.width
    )


@kernel
def _tighten(bounds: Floats, axis: int, sign: float, value: float) -> None:
    bounds[axis] = sign * max(sign * bounds[axis], sign * value)


@kernel
def _keep_ahead(path: Array, guess: Floats, settings: Settings, floors: Floats) -> None:
    """The maneuver has weighed a follower against all else, so the plan brakes into it no more than that does."""
    for k in range(FIRST_FREE_STEP, len(path)):
        front = follower_front(path[k], path[0], k)
        if abs(guess[k, D] - path[k].d) < path[k].half_width and front < guess[k, S]:
            _tighten(floors[k, CLEARANCE], S, 1.0, front + min(settings.clearance, (guess[k, S] - front) / 2))


@kernel
def _leave_room_to_brake(
    last: Occupancy, radius: float, state: Floats, settings: Settings, b: int, problem: Problem
) -> None:
    """Without this, an improbable branch would end at full speed right behind its leader. The nearest one counts.

    The reserve is that of the guess, but of no less than a slow approach, since the trunk may brake less than it.
    """
    if state[S] >= last.s:
        return
    reserve = braking_reserve(max(state[SPEED] - last.speed, 2 * CRAWL), settings)
    line = state[S] + room(gap_along(last, radius, state[S], settings)) + reserve * last.speed
    _draw_line(line, reserve, state, b, problem)


@kernel
def _stay_able_to_wait(hold: float, state: Floats, settings: Settings, b: int, problem: Problem) -> None:
    """A branch whose guess ends able to wait for a crosser ends so too, whatever the trunk would rather do."""
    reserve = max(state[SPEED], 2 * CRAWL) / (settings.comfortable_braking + settings.firm_braking)
    if state[S] < hold + settings.clearance:
        _draw_line(max(hold, state[S] + reserve * state[SPEED]), reserve, state, b, problem)


@kernel
def _draw_line(line: float, reserve: float, state: Floats, b: int, problem: Problem) -> None:
    if line - reserve * state[SPEED] < problem.stop_line[b] - problem.reserve[b] * state[SPEED]:
        problem.reserve[b], problem.stop_line[b] = reserve, line
