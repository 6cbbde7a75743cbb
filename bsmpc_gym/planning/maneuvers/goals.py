"""What a goal asks of the ego: a lane, a speed, and a place at a time. It is a preference, so safety comes first."""

import math

from bsmpc_gym.compiler.compiled import kernel
from bsmpc_gym.planning.beliefs.modes import LIKELIEST
from bsmpc_gym.planning.beliefs.scene import CRAWL, Scene
from bsmpc_gym.planning.maneuvers.following import Leader
from bsmpc_gym.planning.maneuvers.limits import corridor
from bsmpc_gym.planning.maneuvers.places import NO_PLACE, Place
from bsmpc_gym.planning.settings import Settings
from bsmpc_gym.world.conventions import DT, SPEED, D, Floats, S
from bsmpc_gym.world.goal import GOAL_TIME, HIGH, LOW, UNBOUNDED
from bsmpc_gym.world.lanes import centre_at, lane_at

# How far inside each range of a goal the ego aims, in m, m, rad, m/s and s: about its tracking error.
INSET = (3.0, 0.5, 0.035, 0.5, 0.5)


@kernel
def goal_lane(scene: Scene) -> int:
    """The lane of the goal's nearest point; -1 if any lane would do."""
    goal, ego = scene.goal, scene.ego
    if not scene.has_goal or goal[D, HIGH] - goal[D, LOW] > UNBOUNDED:
        return -1
    return lane_at(scene.lanes, inside(goal, S, ego[S]), inside(goal, D, ego[D]))


@kernel
def goal_d(scene: Scene, settings: Settings) -> float:
    """The lateral position to aim for: within the goal, and as near as that allows to a lane's centre."""
    goal, ego, lane = scene.goal, scene.ego, goal_lane(scene)
    if lane < 0:
        return math.inf
    s, lead = inside(goal, S, ego[S]), settings.speed_lag * ego[SPEED]
    right, left = corridor(scene.lanes, min(goal[S, HIGH], s + lead) + lead, settings)  # its lane may be tapering
    return inside(goal, D, min(max(centre_at(scene.lanes, lane, s), right), left))


@kernel
def least_speed(scene: Scene, settings: Settings) -> float:
    """The speed that the goal takes. It overrides a speed limit as far as its own range, or the present speed, goes."""
    goal = scene.goal
    if not scene.has_goal:
        return 0.0
    allowed = goal[SPEED, HIGH] if goal[SPEED, HIGH] < UNBOUNDED else scene.ego[SPEED]
    return max(inside(goal, SPEED, -math.inf), min(speed_to_be_on_time(scene, settings), allowed))


@kernel
def goal_speed(scene: Scene, free_speed: float, settings: Settings) -> float:
    """The target speed that leads to the goal on time and at its speed, as near to ``free_speed`` as may be."""
    goal, ego = scene.goal, scene.ego
    if not scene.has_goal:
        return free_speed
    furthest, speed = inside(goal, S, math.inf) - ego[S], free_speed
    if goal[SPEED, HIGH] < free_speed:  # slow down in time, by the end of the region and of the window
        slowest, braking, lag = inside(goal, SPEED, free_speed), settings.comfortable_braking, 2 * settings.speed_lag
        in_space = math.sqrt(slowest**2 + 2 * braking * max(furthest - lag * ego[SPEED], 0.0))
        speed = min(speed, in_space, slowest + braking * max(inside(goal, GOAL_TIME, math.inf) - lag, 0.0))
    if goal[GOAL_TIME, LOW] > 0:  # do not be past the region before the window opens
        speed = min(speed, _speed_for(scene, furthest, inside(goal, GOAL_TIME, -math.inf), settings))
    return max(speed, min(speed_to_be_on_time(scene, settings), free_speed), 0.0)


@kernel
def speed_to_be_on_time(scene: Scene, settings: Settings) -> float:
    """The target speed that reaches the region before the window closes, or -infinity if the ego need not move.

    A goal without a deadline takes a crawl, so that no gap that the ego prefers keeps it away for ever.
    """
    distance, time = inside(scene.goal, S, -math.inf) - scene.ego[S], inside(scene.goal, GOAL_TIME, math.inf)
    if not scene.has_goal or distance <= 0:
        return -math.inf
    return (
        _speed_for(scene, distance, time, settings) if time < UNBOUNDED / 2 else min(distance / settings.outlook, CRAWL)
    )


@kernel
def goal_place(scene: Scene, leader: Leader, settings: Settings) -> Place:
    """Where and when to meet a goal that is due: as soon as it takes no haste, and slow enough for what lies beyond."""
    goal, ego = scene.goal, scene.ego
    if not scene.has_goal or time_left(scene) > 2 * settings.horizon * DT:
        return NO_PLACE
    time = max(inside(goal, GOAL_TIME, (inside(goal, S, ego[S]) - ego[S]) / max(ego[SPEED], CRAWL)), DT)
    line, beyond = leader.end, 0.0
    if leader.slot >= 0:
        last = scene.paths[leader.slot, LIKELIEST, -1]
        line = last.s + last.speed * (time - settings.horizon * DT) - last.half_length - leader.least_gap
        beyond = last.speed
    s = inside(goal, S, min(ego[S] + time * (ego[SPEED] + inside(goal, SPEED, ego[SPEED])) / 2, line))
    easiest = max((3 * (s - ego[S]) / time - ego[SPEED]) / 2, 0.0)
    safe = beyond + math.sqrt(settings.firm_braking * max(line - s, 0.0))
    return Place(s, inside(goal, SPEED, min(easiest, safe)), time)


@kernel
def lateness(scene: Scene, s: float, speed: float) -> float:
    """Seconds by which a car that is at ``s`` and keeps its speed would miss the goal's deadline."""
    time = (scene.goal[S, LOW] - s) / max(speed, CRAWL)
    return max(time - scene.goal[GOAL_TIME, HIGH], 0.0) if scene.has_goal else 0.0


@kernel
def time_left(scene: Scene) -> float:
    """Until the window closes or, at the present speed, the region is past; but at least until the window opens."""
    window, until_past = scene.goal[GOAL_TIME], (scene.goal[S, HIGH] - scene.ego[S]) / max(scene.ego[SPEED], CRAWL)
    return min(window[HIGH], max(until_past, window[LOW]))


@kernel
def inside(goal: Floats, row: int, value: float) -> float:
    """The nearest value that is well inside one of the goal's ranges, or else its middle."""
    inset = min(INSET[row], (goal[row, HIGH] - goal[row, LOW]) / 2)
    return min(max(value, goal[row, LOW] + inset), goal[row, HIGH] - inset)


@kernel
def _speed_for(scene: Scene, distance: float, time: float, settings: Settings) -> float:
    """The target speed for covering a distance in a time, on a cubic that ends within the goal's speed range."""
    speed, time = scene.ego[SPEED], max(time, INSET[GOAL_TIME])
    mean = distance / time
    arrival = inside(scene.goal, SPEED, min(mean, max((3 * mean - speed) / 2, 0.0)))
    acceleration = (6 * mean - 4 * speed - 2 * arrival) / time
    target = speed + acceleration * min(settings.speed_lag, time / 2)
    return max(target, mean) if speed < mean and arrival <= mean else target
