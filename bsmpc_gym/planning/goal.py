"""How a goal shapes the maneuver cost. It only ranks maneuvers, so safety always comes first."""

import math

from bsmpc_gym.planning.candidates import EAGERNESS, N_OFFSETS, N_SPEEDS, N_TARGETS, SLOW
from bsmpc_gym.planning.scene import Scene
from bsmpc_gym.world.compiled import kernel
from bsmpc_gym.world.conventions import DT, HEADING, HORIZON, SPEED, D, Floats, Record, S
from bsmpc_gym.world.goal import GOAL_TIME, HIGH, LOW, UNBOUNDED
from bsmpc_gym.world.lanes import centre_at, lane_at

NOWHERE = 1e9  # in place of a lateral goal
MISS_COST = 60.0  # per m^2 or (m/s)^2 by which a maneuver misses a goal that is due within the horizon
LANE_COST = 150.0  # per m beside the goal, in a lane that it is time to leave
LEAD = 5.0  # m by which the ego lags a moving lateral target
PRECISE_TIME = 5.0  # s
SLOWING = 1.5  # m/s^2 towards the goal's speed
SECONDS_PER_LANE = 6.0  # that the ego allows for finding a gap and changing lane
FADE_IN = 3.0  # s before that over which a lane's cost rises


@kernel
def goal_d(scene: Scene) -> float:
    """The lateral position to aim for: within the goal, and as near as that allows to a lane's centre."""
    goal, ego = scene.goal, scene.ego
    if not _is_ahead(scene) or goal[D, HIGH] - goal[D, LOW] > UNBOUNDED:
        return NOWHERE
    s = _inside(goal[S], ego[S], 0.0)
    lane = lane_at(scene.lanes, s, _inside(goal[D], ego[D], 1.2))
    slope = _inside(goal[HEADING], 0.0, 0.035)  # a goal that wants a heading is approached from one side
    past = ego[S] + LEAD - _inside(goal[S], ego[S], 5.0)
    return _inside(goal[D], centre_at(scene.lanes, lane, s), 0.6) + slope * min(max(past, -3 * LEAD), 2 * LEAD)


@kernel
def least_speed(scene: Scene) -> float:
    """The speed that the goal takes. It overrides a speed limit, but only as far as the goal's own range goes."""
    goal, ego = scene.goal, scene.ego
    if not _is_ahead(scene):
        return 0.0
    allowed = goal[SPEED, HIGH] if goal[SPEED, HIGH] < UNBOUNDED else ego[SPEED]
    return max(goal[SPEED, LOW] + 0.5, min(_pace_to_be_on_time(scene), allowed, ego[SPEED] + 3.0))


@kernel
def is_pressed(scene: Scene) -> bool:
    """Whether the ego would be late if it fell back."""
    return _is_ahead(scene) and _pace_to_be_on_time(scene) > 0.8 * scene.ego[SPEED]


@kernel
def is_due(scene: Scene) -> bool:
    """Whether the last chance to reach the goal is so near that precision counts for more than comfort."""
    return _is_ahead(scene) and _time_left(scene) < PRECISE_TIME


@kernel
def goal_speed(scene: Scene, free_speed: float) -> float:
    """The target speed that leads to the goal on time and at its speed, as near to ``free_speed`` as may be."""
    goal, ego = scene.goal, scene.ego
    if not _is_ahead(scene):
        return free_speed
    furthest = _inside(goal[S], NOWHERE, 5.0) - ego[S]
    speed = free_speed
    if goal[SPEED, HIGH] < free_speed:  # slow down in time, by the end of the region and of the window
        slowest = _inside(goal[SPEED], free_speed, 1.0)
        in_space = math.sqrt(slowest**2 + 2 * SLOWING * max(furthest - 2 * ego[SPEED], 0.0))
        speed = min(speed, in_space, slowest + SLOWING * max(goal[GOAL_TIME, HIGH] - 3.5, 0.0))
    if goal[GOAL_TIME, LOW] > 0:  # do not be past the region before the window opens
        speed = min(speed, _pace(scene, furthest, _inside(goal[GOAL_TIME], -NOWHERE, 0.2)))
    return max(speed, min(_pace_to_be_on_time(scene), free_speed), 0.0)


@kernel
def roll_up_to_goal(scene: Scene, references: Floats) -> None:
    """In a queue, make the speed reference roll up to a goal that is due, and stop there.

    A maneuver holds one target speed for the whole horizon, so it could only creep up to the last car. The
    constraints hold as ever.
    """
    goal, ego = scene.goal, scene.ego
    if not (ego[SPEED] < SLOW and goal[SPEED, LOW] <= 0 and is_due(scene) and is_pressed(scene)):
        return
    speed, distance = goal_speed(scene, ego[SPEED] + 0.5), _inside(goal[S], -NOWHERE, 5.0) - ego[S]
    if speed > references[0, SPEED]:
        for k in range(HORIZON + 1):
            references[k, SPEED] = speed if speed * k * DT < distance else 0.0


@kernel
def add_goal_cost(scene: Scene, candidates: Record) -> None:
    goal, aim = scene.goal, goal_d(scene)
    if not _is_ahead(scene):
        return
    due = _time_left(scene)
    for j in range(N_SPEEDS):
        miss = MISS_COST * _least_miss(goal, candidates, j) if due <= HORIZON * DT else 0.0
        for target in range(N_TARGETS):
            d, centre = candidates.target[target], candidates.target[target - target % N_OFFSETS]
            beside = max(abs(d - _inside(goal[D], d, 0.5)), abs(centre - _inside(goal[D], centre, 0.5)))
            late = SECONDS_PER_LANE * (1 + abs(aim - centre) / 3.5) - due if aim != NOWHERE else -math.inf
            candidates.cost[target, j] += miss + min(max(1 + late / FADE_IN, 0.0), 1.0) * LANE_COST * beside


@kernel
def _least_miss(goal: Floats, candidates: Record, j: int) -> float:
    """How near one target speed comes to the goal's region and speed, at its best step within the window."""
    opens = math.ceil(goal[GOAL_TIME, LOW] / DT - 1e-6)
    first = min(opens if opens > 0 else 2 - opens % 2, HORIZON)
    last = max(int(min(goal[GOAL_TIME, HIGH] / DT + 1e-6, HORIZON)), first)
    least = math.inf
    for k in range(first, last + 1, 2):  # a recording's clock may show only every second step
        s, v = candidates.s[k, j], candidates.v[k, j]
        least = min(least, (s - _inside(goal[S], s, 1.0)) ** 2 + (v - _inside(goal[SPEED], v, 0.5)) ** 2)
    return least if least < 9 else 6 * math.sqrt(least) - 9  # a goal out of reach must not cause a frenzy


@kernel
def _is_ahead(scene: Scene) -> bool:
    return scene.has_goal and scene.ego[S] <= scene.goal[S, HIGH]


@kernel
def _time_left(scene: Scene) -> float:
    """Until the window closes or, at the present speed, the region is past; but at least until the window opens."""
    window, until_past = scene.goal[GOAL_TIME], (scene.goal[S, HIGH] - scene.ego[S]) / max(scene.ego[SPEED], 1.0)
    return min(window[HIGH], max(until_past, window[LOW]))


@kernel
def _pace_to_be_on_time(scene: Scene) -> float:
    """The target speed that reaches the region before the window closes; 0 if any would."""
    distance = _inside(scene.goal[S], -NOWHERE, 5.0) - scene.ego[S]
    time = _inside(scene.goal[GOAL_TIME], NOWHERE, 0.6)
    return _pace(scene, distance, time) if distance > 0 and time < UNBOUNDED / 2 else 0.0


@kernel
def _pace(scene: Scene, distance: float, time: float) -> float:
    """The target speed for covering a distance in a time, on a cubic that ends within the goal's speed range."""
    speed, time = scene.ego[SPEED], max(time, 0.5)
    mean = distance / time
    arrival = _inside(scene.goal[SPEED], min(mean, max(1.5 * mean - speed / 2, 0.0)), 1.0)
    acceleration = (6 * mean - 4 * speed - 2 * arrival) / time
    target = speed + acceleration * min(math.sqrt(3) / EAGERNESS, time / 2)
    return max(target, mean) if speed < mean and arrival <= mean else target


@kernel
def _inside(interval: Floats, value: float, margin: float) -> float:
    """The nearest value that is the margin inside the interval, or else its middle."""
    margin = min(margin, (interval[HIGH] - interval[LOW]) / 2)
    return min(max(value, interval[LOW] + margin), interval[HIGH] - margin)
