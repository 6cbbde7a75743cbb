"""The ego's candidate maneuvers: eq. 5 rolled out for a grid of target speeds and lateral targets.

The two axes are independent, so 64 speeds and 15 lateral targets stand for all 960 maneuvers. A set of them is
15 words with one bit for each speed, and the intersection of two sets is a bitwise and.
"""

import math

import numpy as np

from bsmpc_gym.planning.scene import Scene
from bsmpc_gym.world.bicycle import centre_velocity
from bsmpc_gym.world.compiled import kernel
from bsmpc_gym.world.conventions import (
    ACCELERATION,
    DT,
    EGO_LENGTH,
    EGO_WIDTH,
    HEADING,
    HORIZON,
    MAX_ACCELERATION,
    MAX_BRAKING,
    MAX_JERK,
    SPEED,
    STEERING,
    D,
    Floats,
    Record,
    S,
)
from bsmpc_gym.world.lanes import centre_at, curvature_at, is_usable, lane_at, width_at
from bsmpc_gym.world.point_mass import advance, advance_forwards, lateral_jerk, speed_jerk

N_SPEEDS = 64
SPEED_STEP = 0.4  # m/s
OFFSETS = (0.0, -0.5, 0.5, -1.0, 1.0)  # from the lane's centre, as shares of the room that the ego has in it
N_OFFSETS = len(OFFSETS)
N_LANES = 3  # the one to the right of the ego's, its own, and the one to the left
OWN_SIDE = 1
N_TARGETS = N_LANES * N_OFFSETS
ALL_SPEEDS = np.uint64(2**N_SPEEDS - 1)

EAGERNESS = 1.1  # 1/s, the bandwidth of the ego's speed LQR
SLOW_AGILITY, AGILITY = 1.25, 1.6  # 1/s, that of its lateral LQR; at low speed the steering is too slow for more
SLOW, FAST = 6.0, 11.0  # m/s at which those hold
LINE_CLEARANCE = 0.25  # m from a lane line at the largest offset
WALKING_PACE = 3.0  # m/s; below it a car gets sideways by the metre, not by the second

CANDIDATES = np.dtype(
    [
        ("speed", float, N_SPEEDS),  # rising; a target below 0 stands for a firm stop
        ("s", float, (HORIZON + 1, N_SPEEDS)),
        ("v", float, (HORIZON + 1, N_SPEEDS)),
        ("a", float, (HORIZON + 1, N_SPEEDS)),
        ("lateral_time", float, (HORIZON + 1, N_SPEEDS)),  # in steps; it runs slow below the walking pace
        ("tick", np.int64, (HORIZON + 1, N_SPEEDS)),  # that, rounded: the index into ``d``
        ("at_tick", np.uint64, (HORIZON + 1, HORIZON + 1)),  # [step, tick]: the speeds that have this tick then
        ("lane", np.int64, N_TARGETS),  # -1 where the road has no such lane
        ("target", float, N_TARGETS),
        ("d", float, (HORIZON + 1, N_TARGETS)),  # by tick
        ("swing", float, (HORIZON + 1, N_TARGETS)),  # m that the ego's corners stick out by its heading
        ("speed_cost", float, N_SPEEDS),  # the sums of squared accelerations in eq. 11
        ("target_cost", float, N_TARGETS),
        ("cost", float, (N_TARGETS, N_SPEEDS)),  # eq. 10a, with the goal and the followers
        ("lane_cost", float, N_LANES),  # what lies beyond the horizon
        ("hurry", float),  # 0 to 1: a goal or a follower makes the ego accept shorter gaps
        ("hysteresis", float, N_LANES),
        ("largest_loss", float),  # m/s; a lane with no easy maneuver counts as this: worse than standing still
    ]
)


@kernel
def roll_out_speeds(ego: Floats, top_speed: float, out: Record) -> None:
    """Within the car's limits, so that even the hardest braking among them can be driven."""
    lowered = max(math.floor((top_speed - ego[SPEED] - 9.0) / SPEED_STEP), 0) * SPEED_STEP
    fastest = max(top_speed - lowered, ego[SPEED] - 8.0)
    for j in range(N_SPEEDS):
        out.speed[j] = fastest - (N_SPEEDS - 1 - j) * SPEED_STEP
        out.s[0, j], out.v[0, j], out.a[0, j] = ego[S], ego[SPEED], ego[ACCELERATION]
    for k in range(1, HORIZON + 1):
        for j in range(N_SPEEDS):
            s, v, a = out.s[k - 1, j], out.v[k - 1, j], out.a[k - 1, j]
            jerk = min(speed_jerk(v - out.speed[j], a, EAGERNESS), MAX_JERK, (MAX_ACCELERATION - a) / DT)
            jerk = max(jerk, -MAX_JERK, (-MAX_BRAKING - a) / DT)
            out.v[k, j], out.a[k, j] = advance_forwards(s, v, a, jerk)[1:]
            out.s[k, j] = s + v * DT  # as the planner's Euler model will have it
            out.speed_cost[j] += out.a[k, j] ** 2
            out.lateral_time[k, j] = out.lateral_time[k - 1, j] + min(v / WALKING_PACE, 1.0)
            out.tick[k, j] = int(out.lateral_time[k, j] + 0.5)
            out.at_tick[k, out.tick[k, j]] |= np.uint64(1) << np.uint64(j)


@kernel
def roll_out_targets(scene: Scene, goal_d: float, due: bool, out: Record) -> None:
    """``goal_d`` takes the place of the centre of its lane. Once it is ``due``, the ego may drive on a line for it."""
    ego, lanes = scene.ego, scene.lanes
    pace, ahead = max(ego[SPEED], WALKING_PACE), ego[S] + 1.5 * ego[SPEED]
    _, drift, yaw_rate = centre_velocity(ego[HEADING], pace, ego[STEERING])
    turning = pace * (yaw_rate - pace * curvature_at(lanes, ego[S]))
    agility = SLOW_AGILITY + (AGILITY - SLOW_AGILITY) * min(max((ego[SPEED] - SLOW) / (FAST - SLOW), 0.0), 1.0)
    own_lane = lane_at(lanes, ego[S], ego[D])
    for index in range(N_TARGETS):
        lane = own_lane - OWN_SIDE + index // N_OFFSETS
        if lane != own_lane and not (is_usable(lanes, lane, ego[S] + ego[SPEED] / 2) and is_usable(lanes, lane, ahead)):
            out.lane[index] = -1
            continue
        where = ahead if is_usable(lanes, lane, ahead) else ego[S]
        centre, width = centre_at(lanes, lane, where), width_at(lanes, lane, where)
        room = largest_offset(width)
        target = centre + OFFSETS[index % N_OFFSETS] * room
        if index % N_OFFSETS == 0 and abs(goal_d - centre) < width / 2 + due * EGO_WIDTH / 2:
            reach = width / 2 if due else room
            target = min(max(goal_d, centre - reach), centre + reach)
        out.lane[index], out.target[index] = lane, target

        d, rate, acceleration = ego[D], drift, turning
        for tick in range(HORIZON + 1):
            out.d[tick, index], out.swing[tick, index] = d, EGO_LENGTH / 2 * min(abs(rate) / pace, 0.6)
            jerk = lateral_jerk(d - target, rate, acceleration, agility)
            d, rate, acceleration = advance(d, rate, acceleration, jerk)
            out.target_cost[index] += acceleration**2


@kernel
def largest_offset(lane_width: float) -> float:
    """How far from a lane's centre the ego may aim."""
    return max((lane_width - EGO_WIDTH) / 2 - LINE_CLEARANCE, 0.0)


@kernel
def speeds_below(count: int) -> np.uint64:
    """The set of the ``count`` lowest target speeds."""
    return ALL_SPEEDS if count >= N_SPEEDS else (np.uint64(1) << np.uint64(count)) - np.uint64(1)


@kernel
def holds(speeds: np.uint64, j: int) -> bool:
    return (speeds >> np.uint64(j)) & np.uint64(1) != 0


@kernel
def count_below(rising: Floats, limit: float) -> int:
    """How many of the 64 rising values are less than the limit."""
    count = 0
    for j in range(N_SPEEDS):
        count += rising[j] < limit
    return count
