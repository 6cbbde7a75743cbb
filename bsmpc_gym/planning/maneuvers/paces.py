"""The candidates along the road. Each pace is the LQR of eq. 5 under a target speed.

Most targets are constant, as in the paper. A few follow a leader, or aim for a place at a time, and change from step to
step. All keep to the limits of comfort, but for the brisk ones, which reach the car's own.
"""

import math
from typing import NamedTuple

import numpy as np

from bsmpc_gym.compiler.compiled import jit, kernel
from bsmpc_gym.planning.beliefs.scene import Scene
from bsmpc_gym.planning.maneuvers.aim import N_SIDES, OWN_SIDE
from bsmpc_gym.planning.maneuvers.following import Leader, follow
from bsmpc_gym.planning.maneuvers.limits import largest_acceleration
from bsmpc_gym.planning.maneuvers.places import NO_PLACE, Place, approach
from bsmpc_gym.planning.settings import Settings
from bsmpc_gym.planning.town.pacing import ceiling, for_stop
from bsmpc_gym.planning.town.rules import Rules
from bsmpc_gym.world.conventions import ACCELERATION, DT, SPEED, Array, Floats, S

# m/s from the present speed: 0.4 apart near it, and so far at the ends that the limits of comfort hold for 3 s.
SPEED_CHANGES = 2.0 * np.sinh(0.2 * np.arange(-14, 11))

# The columns: five steady brakings, that grid, the wanted speed, the paces with a law, and two accelerations.
GRID = 5
WANTED = GRID + len(SPEED_CHANGES)
FOLLOWING = WANTED + 1  # one for each side
HOLDING = FOLLOWING + N_SIDES  # it follows, and in a town it also waits for the nearest crosser
TO_GAP = HOLDING + 1
TO_GOAL, BRISKLY_TO_GOAL, SPRINT, FULL_SPRINT, N_PACES = range(TO_GAP + 1, TO_GAP + 6)


class Paces(NamedTuple):
    """The first six arrays of `Candidates`."""

    speeds: Floats
    brisk: Array
    s: Floats
    v: Floats
    a: Floats
    lateral_step: Array


class Limits(NamedTuple):
    """Of each pace."""

    braking: Floats  # m/s^2
    acceleration: Floats  # m/s^2
    jerk: Floats  # m/s^3
    ceiling: Floats  # m/s^2 that a town's turns and lines allow at the present step


@jit
def roll_out_paces(
    scene: Scene,
    rules: Rules | None,
    lanes: Array,
    leaders: Array,
    wanted: float,
    gap: Place,
    goal: Place,
    goal_side: int,
    settings: Settings,
) -> Paces:
    shape = (settings.horizon + 1, N_PACES)
    speeds, brisk = np.empty(N_PACES), np.zeros(N_PACES, np.bool_)
    paces = Paces(speeds, brisk, np.empty(shape), np.empty(shape), np.empty(shape), np.zeros(shape, np.int64))
    limits = Limits(np.empty(N_PACES), np.empty(N_PACES), np.empty(N_PACES), np.empty(N_PACES))
    targets, steps = np.empty(N_PACES), np.zeros(N_PACES)
    _begin(scene.ego, wanted, settings, paces, limits, targets)
    for k in range(settings.horizon):
        for j in range(FOLLOWING, HOLDING):
            leader = leaders[lanes[j - FOLLOWING].leader]
            targets[j] = min(wanted, _law(scene.paths, leader, NO_PLACE, k, j, paces, settings))
        own = leaders[lanes[OWN_SIDE].leader]
        targets[HOLDING] = targets[FOLLOWING + OWN_SIDE]
        if rules is not None:
            targets[HOLDING] = _hold(scene, rules, own, wanted, k, settings, paces, limits)
        targets[TO_GAP] = min(wanted, _law(scene.paths, own, gap, k, TO_GAP, paces, settings))
        for j in range(TO_GOAL, SPRINT if goal.s < math.inf else TO_GOAL):
            targets[j] = approach(goal, k * DT, paces.s[k, j], paces.v[k, j], settings)
            if k * DT + settings.acceleration_lag >= goal.time:  # all that could wait until the ego is there
                targets[j] = _law(scene.paths, leaders[lanes[goal_side].leader], goal, k, j, paces, settings)
        for j in range(N_PACES if k == 0 else 0):
            speeds[j] = targets[j]
        _advance(k, targets, limits, settings, paces, steps)
    return paces


@kernel
def _hold(
    scene: Scene, rules: Rules, leader: Leader, wanted: float, k: int, settings: Settings, paces: Paces, limits: Limits
) -> float:
    """Set each pace's ceiling for this step, and return the target speed of the one that waits."""
    for j in range(N_PACES):
        line = min(rules.shut, rules.hold) if j == HOLDING else rules.shut
        limits.ceiling[j] = ceiling(scene.lanes, rules, line, paces.s[k, j], paces.v[k, j], paces.brisk[j], settings)
    s, v = paces.s[k, HOLDING], paces.v[k, HOLDING]
    waiting = v + settings.speed_lag * for_stop(rules.hold, s, v, settings)
    return min(wanted, waiting, _law(scene.paths, leader, NO_PLACE, k, HOLDING, paces, settings))


@kernel
def _law(paths: Array, leader: Leader, place: Place, k: int, j: int, paces: Paces, settings: Settings) -> float:
    """The target speed that leads to a place, as far as a leader allows."""
    s, v = paces.s[k, j], paces.v[k, j]
    allowed = follow(paths, leader, k, s, v, paces.a[k, j], settings) if leader.allowed < math.inf else math.inf
    gently = v - settings.speed_lag * settings.comfortable_braking * 2 / 3  # the mean of a ramp up and down again
    return min(allowed, max(approach(place, k * DT, s, v, settings), gently))


@kernel
def _begin(ego: Floats, wanted: float, settings: Settings, paces: Paces, limits: Limits, targets: Floats) -> None:
    """A brisk pace has a target that it cannot reach within the horizon, so its acceleration is steady."""
    reach = settings.horizon * DT + settings.speed_lag
    for j in range(N_PACES):
        paces.s[0, j], paces.v[0, j], paces.a[0, j] = ego[S], ego[SPEED], ego[ACCELERATION]
        paces.brisk[j] = brisk = j < GRID or j >= BRISKLY_TO_GOAL
        limits.braking[j] = settings.max_braking if brisk else settings.firm_braking
        limits.acceleration[j] = (
            settings.max_acceleration if brisk and j != SPRINT else settings.comfortable_acceleration
        )
        limits.jerk[j], limits.ceiling[j] = settings.max_jerk if brisk else settings.comfortable_jerk, math.inf
        if j < GRID:
            limits.braking[j] += (settings.firm_braking - settings.max_braking) * j / (GRID - 1)
            targets[j] = ego[SPEED] - reach * limits.braking[j]
        elif j < WANTED:
            targets[j] = ego[SPEED] + SPEED_CHANGES[j - GRID]
        else:
            targets[j] = wanted if j < SPRINT else ego[SPEED] + reach * limits.acceleration[j]


@kernel
def _advance(k: int, targets: Floats, limits: Limits, settings: Settings, paces: Paces, steps: Floats) -> None:
    """One Euler step of each pace, as eq. 3 will have it. A car that has stopped does not reverse."""
    for j in range(N_PACES):
        v, a = paces.v[k, j], paces.a[k, j]
        most = min(limits.acceleration[j], largest_acceleration(v, settings))
        wanted = min((targets[j] - v) / settings.speed_lag, math.inf if paces.brisk[j] else most)  # no abrupt end
        jerk = (min(wanted, limits.ceiling[j]) - a) / settings.acceleration_lag
        jerk = min(max(jerk, (-limits.braking[j] - a) / DT), (most - a) / DT)
        after = a + DT * min(max(jerk, -limits.jerk[j]), limits.jerk[j])
        paces.s[k + 1, j], paces.v[k + 1, j] = paces.s[k, j] + DT * v, max(v + DT * a, 0.0)
        paces.a[k + 1, j] = after if v + DT * a > 0 else max(after, 0.0)
        steps[j] += min(v / settings.walking_pace, 1.0)
        paces.lateral_step[k + 1, j] = int(steps[j] + 0.5)
