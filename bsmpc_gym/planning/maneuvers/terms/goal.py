"""Being in a goal's region, on time and at its speed."""

import math

from bsmpc_gym.compiler.compiled import kernel
from bsmpc_gym.planning.beliefs.margins import LAYER_FACTOR
from bsmpc_gym.planning.maneuvers.aim import LANE_CHANGE_TIME
from bsmpc_gym.planning.maneuvers.candidates import Candidates, Situation
from bsmpc_gym.planning.maneuvers.goals import INSET, inside, time_left
from bsmpc_gym.world.conventions import DT, HEADING, SPEED, D, Floats, S
from bsmpc_gym.world.goal import GOAL_TIME, HIGH, LOW
from bsmpc_gym.world.lanes import width_at


@kernel
def goal(table: Floats, situation: Situation) -> None:
    """`goal_cost` per m beside the goal, once it is time to change lane for it; and per m or m/s of a miss."""
    scene, candidates, settings = situation.scene, situation.candidates, situation.settings
    if not scene.has_goal:
        return
    ranges, left = scene.goal, time_left(scene)
    if left <= settings.horizon * DT:
        _find_misses(ranges, candidates, situation.scratch, table)
    elif left <= 2 * settings.horizon * DT and _shortfall(situation, -1, settings.max_acceleration) == 0:
        for j in range(table.shape[1]):  # comfort gives way while the car's limits would still do
            missed = _outside(_shortfall(situation, j, settings.comfortable_acceleration))
            for t in range(len(table)):
                table[t, j] = missed
    for t, target in enumerate(candidates.targets):
        beside = max(abs(target.d - inside(ranges, D, target.d)), abs(target.centre - inside(ranges, D, target.centre)))
        beside /= 1 + (target.detour_time < math.inf)  # it is in the goal's lane for a part of the way
        lanes_away = beside / max(width_at(scene.lanes, target.lane, scene.ego[S]), settings.width)
        urgency = min(max(2 - left / (LANE_CHANGE_TIME * (1 + lanes_away)), 0.0), 1.0)
        for j in range(table.shape[1]):
            table[t, j] = settings.goal_cost * (table[t, j] + urgency * beside)


@kernel
def _shortfall(situation: Situation, j: int, acceleration: float) -> float:
    """Metres by which pace j misses the goal's deadline, if it goes on at this acceleration up to the limit."""
    goal, speed = situation.scene.goal, situation.candidates.v[-1, j]
    time = goal[GOAL_TIME, HIGH] - situation.settings.horizon * DT
    rising = min(max(situation.limit - speed, 0.0) / acceleration, time)
    reached = situation.candidates.s[-1, j] + speed * time + acceleration * rising * (time - rising / 2)
    return max(goal[S, LOW] - reached, 0.0)


@kernel
def _find_misses(ranges: Floats, candidates: Candidates, across: Floats, misses: Floats) -> None:
    """How near each candidate comes to the goal at its best step within the window, in m and m/s.

    The heading counts as much for its `INSET` as the lateral position does for its own.
    """
    end = len(candidates.s) - 1
    for step in range(end + 1):
        for t in range(len(misses)):
            turned = _miss(ranges, HEADING, candidates.heading[step, t]) * INSET[D] / INSET[HEADING]
            across[step, t] = _miss(ranges, D, candidates.d[step, t]) + turned
    first = min(max(math.ceil(inside(ranges, GOAL_TIME, -math.inf) / DT - 1e-6), 1), end)
    for k in range(first, max(int(min(ranges[GOAL_TIME, HIGH] / DT + 1e-6, end)), first) + 1):
        for j in range(misses.shape[1]):
            along = _miss(ranges, S, candidates.s[k, j]) + _miss(ranges, SPEED, candidates.v[k, j])
            for t in range(len(misses)):
                miss = along + across[candidates.lateral_step[k, j], t]
                misses[t, j] = miss if k == first else min(misses[t, j], miss)


@kernel
def _miss(ranges: Floats, row: int, value: float) -> float:
    """The distance from being well inside one of the goal's ranges. As in a margin, the reserve gives way first."""
    outside = max(ranges[row, LOW] - value, value - ranges[row, HIGH], 0.0)
    return abs(value - inside(ranges, row, value)) + _outside(outside)


@kernel
def _outside(distance: float) -> float:
    """Ten times the distance beyond a range. A miss is a miss, so even the least counts as one metre more."""
    return LAYER_FACTOR * (distance + (distance > 0))
