"""The candidates across the road: places in each lane, and swerves at the car's limits up to the road's edge."""

import math

import numpy as np

from bsmpc_gym.compiler.compiled import jit, kernel
from bsmpc_gym.compiler.records import record_dtype
from bsmpc_gym.planning.beliefs.scene import Scene
from bsmpc_gym.planning.maneuvers.limits import STEEPEST, bend_at, clip, corridor, fastest_bandwidth
from bsmpc_gym.planning.settings import Settings
from bsmpc_gym.world.conventions import DT, HEADING, SPEED, STEERING, Array, D, Floats, S
from bsmpc_gym.world.lanes import NO_END, centre_at, width_at
from bsmpc_gym.world.point_mass import lateral_jerk

# A lane's targets, as shares of the room in it or, for a swerve, of its width. The first two go by way of a goal.
SHARES, PREFERRED, FIRST_SWERVE = (0.0, 0.0, 0.0, -0.5, 0.5, -1.0, 1.0, 0.0, -1.0, 1.0), 2, 7


class Target:
    """A lateral target."""

    lane: int
    side: int  # of that lane, from 0 to 2
    centre: float  # m, the d that the ego prefers in that lane
    d: float  # m
    detour: float  # m, the d for which it steers at first
    detour_time: float  # s for which it does; infinite unless that is a goal's
    swerve: bool  # whether it goes there as fast as the car can


TARGET = record_dtype(Target)


@jit
def roll_out_targets(
    scene: Scene, lanes: Array, goal_side: int, due: float, settings: Settings
) -> tuple[Array, Floats, Floats, Floats]:
    """The targets, and the (N + 1, targets) d, heading and turn on the way to each.

    A lane has the place that the ego prefers, four more across the room that it has there, and swerves to the lane's
    centre and to its lines. A goal that is ``due`` in a lane which ends may be met on the way to the next lane.
    """
    targets, count = np.zeros(len(lanes) * len(SHARES), TARGET), 0
    for side, lane in enumerate(lanes):
        if lane.index < 0:
            continue
        centre, half_width = centre_at(scene.lanes, lane.index, lane.s), width_at(scene.lanes, lane.index, lane.s) / 2
        right, left = corridor(scene.lanes, lane.s, settings)
        room = max(half_width - settings.width / 2 - settings.side_clearance, 0.0)
        by_way_of_goal = due < math.inf and side != goal_side and lanes[goal_side].end < NO_END
        for index in range(0 if by_way_of_goal else PREFERRED, len(SHARES)):
            target, count, share = targets[count], count + 1, SHARES[index]
            target.lane, target.side, target.centre, target.swerve = lane.index, side, lane.d, index >= FIRST_SWERVE
            if target.swerve:
                target.d = min(max(centre + share * half_width, right), left)
            else:
                target.d = centre + share * room if share else lane.d
            target.detour = lanes[goal_side].d if index < PREFERRED else target.d
            target.detour_time = due - index / settings.lateral_bandwidth if index < PREFERRED else math.inf
    shape = (settings.horizon + 1, count)
    d, heading, turn = np.empty(shape), np.empty(shape), np.empty(shape)
    for t in range(count):
        _roll_out(scene, targets[t], settings, d[:, t], heading[:, t], turn[:, t])
    return targets[:count], d, heading, turn


@kernel
def _roll_out(scene: Scene, target: Target, settings: Settings, path: Floats, headings: Floats, turns: Floats) -> None:
    """Eq. 4 and 5 across the road. The point mass is the rear axle, which moves the way that the car is heading."""
    ego, bandwidth, bend = scene.ego, settings.lateral_bandwidth, bend_at(scene.lanes, scene.ego[S], settings)
    pace, heading = max(ego[SPEED], settings.walking_pace), math.sin(ego[HEADING] + settings.rear_to_centre * bend)
    d, turn = ego[D] - settings.rear_to_centre * heading, math.tan(ego[STEERING]) / settings.wheelbase - bend
    if target.swerve:
        bandwidth = max(fastest_bandwidth(abs(target.d - d), ego[SPEED], settings), bandwidth)
    for step in range(len(path)):
        path[step], headings[step], turns[step] = d + settings.rear_to_centre * heading, heading, turn
        steers_for = target.detour if step * DT < target.detour_time else target.d
        jerk = lateral_jerk(d - steers_for, pace * heading, pace**2 * turn, bandwidth)
        d, heading, turn = (
            d + pace * heading * DT,
            clip(heading + pace * turn * DT, STEEPEST),
            turn + jerk / pace**2 * DT,
        )
