"""How a goal shapes the maneuver cost. It only ranks maneuvers, so safety always comes first."""

import math

from bsmpc_gym.planning.candidates import EAGERNESS, N_SPEEDS, N_TARGETS
from bsmpc_gym.planning.scene import Scene
from bsmpc_gym.world.compiled import kernel
from bsmpc_gym.world.conventions import DT, HORIZON, SPEED, D, Floats, Record, S
from bsmpc_gym.world.goal import GOAL_TIME, HIGH, LOW
from bsmpc_gym.world.lanes import centre_at, lane_at

NOWHERE = 1e9  # in place of a lateral goal
MISS_COST = 60.0  # per m^2 or (m/s)^2 by which a maneuver misses a goal that is due within the horizon
LANE_COST = 25.0  # per m beside the goal, once it is time to move over
SECONDS_PER_LANE = 6.0  # that the ego allows for finding a gap and changing lane


@kernel
def goal_d(scene: Scene) -> float:
    """The lateral position to aim for: within the goal, and as near as that allows to a lane's centre."""
    goal, ego = scene.goal, scene.ego
    if not scene.has_goal or goal[D, HIGH] - goal[D, LOW] > 100 or ego[S] > goal[S, HIGH]:
        return NOWHERE
    s = _inside(goal[S], ego[S], 0.0)
    lane = lane_at(scene.lanes, s, _inside(goal[D], ego[D], 1.2))
    return _inside(goal[D], centre_at(scene.lanes, lane, s), 0.6)


@kernel
def goal_speed(scene: Scene, free_speed: float) -> float:
    """The target speed that leads to the goal on time and at its speed, as near to ``free_speed`` as may be."""
    goal, ego = scene.goal, scene.ego
    if not scene.has_goal or ego[S] > goal[S, HIGH]:
        return free_speed
    arrival = _inside(goal[SPEED], min(free_speed, ego[SPEED] + 2.0), 1.0)
    nearest, furthest = _inside(goal[S], -NOWHERE, 5.0) - ego[S], _inside(goal[S], NOWHERE, 5.0) - ego[S]
    opens, closes = goal[GOAL_TIME, LOW], _inside(goal[GOAL_TIME], NOWHERE, 0.5)

    speed = free_speed
    if goal[SPEED, HIGH] < free_speed:  # slow down in time, by the end of the region and of the window
        slowest = _inside(goal[SPEED], free_speed, 1.0)
        in_space = math.sqrt(slowest**2 + 2 * 1.5 * max(furthest - 2 * ego[SPEED], 0.0))
        speed = min(speed, in_space, slowest + 1.5 * max(closes - 3.0, 0.0))
    if opens > 0:  # do not be past the region before the window opens
        speed = min(speed, _pace(ego[SPEED], furthest, opens, arrival))
    if closes < 1000 and nearest > 0:  # and reach it before the window closes
        speed = max(speed, min(_pace(ego[SPEED], nearest, closes, arrival), free_speed))
    return max(speed, 0.0)


@kernel
def add_goal_cost(scene: Scene, candidates: Record) -> None:
    goal, ego, aim = scene.goal, scene.ego, goal_d(scene)
    if not scene.has_goal or ego[S] > goal[S, HIGH]:
        return
    due = min(goal[GOAL_TIME, HIGH], max((goal[S, HIGH] - ego[S]) / max(ego[SPEED], 1.0), goal[GOAL_TIME, LOW]))
    time_to_move = aim != NOWHERE and due < SECONDS_PER_LANE * (1 + abs(aim - ego[D]) / 3.5)
    for j in range(N_SPEEDS):
        miss = MISS_COST * _least_miss(goal, candidates, j) if due <= HORIZON * DT else 0.0
        for target in range(N_TARGETS):
            d = candidates.target[target]
            beside = abs(d - _inside(goal[D], d, 0.5)) if time_to_move else 0.0
            candidates.cost[target, j] += miss + LANE_COST * beside


@kernel
def _least_miss(goal: Floats, candidates: Record, j: int) -> float:
    """How near one target speed comes to the goal's region and speed, at its best step within the window."""
    first = min(max(math.ceil(goal[GOAL_TIME, LOW] / DT - 1e-6), 1), HORIZON)
    last = max(int(min(goal[GOAL_TIME, HIGH] / DT + 1e-6, HORIZON)), first)
    least = math.inf
    for k in range(first, last + 1):
        s, v = candidates.s[k, j], candidates.v[k, j]
        least = min(least, (s - _inside(goal[S], s, 1.0)) ** 2 + (v - _inside(goal[SPEED], v, 0.5)) ** 2)
    return least if least < 9 else 6 * math.sqrt(least) - 9  # a goal out of reach must not cause a frenzy


@kernel
def _pace(speed: float, distance: float, time: float, arrival: float) -> float:
    """The target speed for covering a distance in a time, on a cubic that ends near the arrival speed."""
    time = max(time, 0.5)
    mean = distance / time
    arrival = min(arrival, max(1.5 * mean - speed / 2, 0.0))
    acceleration = (6 * mean - 4 * speed - 2 * arrival) / time
    return speed + acceleration * min(math.sqrt(3) / EAGERNESS, time / 2)


@kernel
def _inside(interval: Floats, value: float, margin: float) -> float:
    """The nearest value that is the margin inside the interval, or else its middle."""
    margin = min(margin, (interval[HIGH] - interval[LOW]) / 2)
    return min(max(value, interval[LOW] + margin), interval[HIGH] - margin)
