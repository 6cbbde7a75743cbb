"""The last resort: stay in lane, and brake behind the leader as hard as needed.

Braking does not help against a vehicle that comes from the side. Where it would end in contact, the ego takes the
side of its lane and the acceleration that do the least harm.
"""

import math

import numpy as np

from bsmpc_gym.planning.candidates import AGILITY, WALKING_PACE, largest_offset
from bsmpc_gym.planning.model import euler_step
from bsmpc_gym.planning.problem import Trajectories
from bsmpc_gym.planning.scene import Scene, binds, speed_at
from bsmpc_gym.world.bicycle import centre_velocity
from bsmpc_gym.world.compiled import jit, kernel
from bsmpc_gym.world.conventions import (
    ACCELERATION,
    DT,
    EGO_LENGTH,
    HEADING,
    HORIZON,
    JERK,
    MAX_ACCELERATION,
    MAX_BRAKING,
    MAX_JERK,
    MAX_STEERING_RATE,
    N_INPUTS,
    N_STATES,
    SPEED,
    STEERING,
    STEERING_RATE,
    WHEELBASE,
    D,
    Floats,
    S,
)
from bsmpc_gym.world.lanes import centre_at, curvature_at, lane_at, lane_end, width_at
from bsmpc_gym.world.point_mass import lateral_jerk

GAP = 1.5  # m that it aims to have left
LAG = 0.3  # s that the brakes take to bite
SIGHT = 200.0  # m within which a lane's end counts
ANY_IMPACT = 10.0  # m/s that an impact counts as, on top of its speed


@jit
def brake_in_lane(scene: Scene) -> Trajectories:
    ego, lanes = scene.ego, scene.lanes
    lane = lane_at(lanes, ego[S], ego[D])
    braking = min(_needed_braking(scene, lane), MAX_BRAKING)
    room = largest_offset(width_at(lanes, lane, ego[S]))
    best, least = _drive(scene, lane, -braking, 0.0), math.inf
    for acceleration in (-braking, -MAX_BRAKING, MAX_ACCELERATION):
        for offset in (0.0, -room, room):
            option = _drive(scene, lane, acceleration, offset)
            harm = _harm(scene, option.states[0])
            if harm < least:
                best, least = option, harm
    return best


@jit
def _drive(scene: Scene, lane: int, acceleration: float, offset: float) -> Trajectories:
    states, inputs = np.empty((1, HORIZON + 1, N_STATES)), np.empty((1, HORIZON, N_INPUTS))
    for i in range(N_STATES):
        states[0, 0, i] = scene.ego[i]
    for k in range(HORIZON):
        x, u, curvature = states[0, k], inputs[0, k], curvature_at(scene.lanes, states[0, k, S])
        wanted = acceleration if x[SPEED] > 0 else max(acceleration, 0.0)
        u[JERK] = min(max((wanted - x[ACCELERATION]) / DT, -MAX_JERK), MAX_JERK)
        u[STEERING_RATE] = _steer_towards(x, centre_at(scene.lanes, lane, x[S] + x[SPEED]) + offset, curvature)
        euler_step(x, u, curvature, states[0, k + 1])
        states[0, k + 1, SPEED] = max(states[0, k + 1, SPEED], 0.0)
    return Trajectories(states, inputs)


@kernel
def _harm(scene: Scene, states: Floats) -> float:
    """The widest overlap with each vehicle, weighted by the speed of the impact. A lane's end counts as a wall."""
    end = lane_end(scene.lanes, lane_at(scene.lanes, states[0, S], states[0, D]), states[0, S], SIGHT)
    harm = max(states[HORIZON, S] + states[HORIZON, SPEED] ** 2 / (2 * MAX_BRAKING) - end, 0.0)
    for modes in scene.modes:
        for mode in modes:
            widest = impact = 0.0
            for k in range(1, HORIZON + 1):
                overlap = mode.box[k, D] - abs(states[k, D] - mode.centre[k, D])
                if binds(mode) and overlap > 0 and abs(states[k, S] - mode.centre[k, S]) < mode.box[k, S]:
                    impact = impact or ANY_IMPACT + abs(states[k, SPEED] - speed_at(mode, k))
                    widest = max(widest, overlap)
            harm += widest * impact
    return harm


@kernel
def _needed_braking(scene: Scene, lane: int) -> float:
    """The constant deceleration that keeps the ego behind the lane's end and all that comes into its way."""
    ego = scene.ego
    speed, centre = ego[SPEED], centre_at(scene.lanes, lane, ego[S])
    room = lane_end(scene.lanes, lane, ego[S], SIGHT) - ego[S] - EGO_LENGTH / 2 - LAG * speed
    braking = speed**2 / (2 * max(room, 0.01))
    for modes in scene.modes:
        for mode in modes:
            if not (binds(mode) and mode.likeliest and mode.centre[0, S] > ego[S]):
                continue
            for k in range(1, HORIZON + 1):
                if min(abs(mode.centre[k, D] - centre), abs(mode.centre[k, D] - ego[D])) < mode.touching[D] + 0.3:
                    closing, time = max(speed - speed_at(mode, k), 0.0), k * DT
                    room = mode.centre[k, S] - mode.touching[S] - GAP - ego[S] - LAG * closing
                    match_speeds = closing**2 / (2 * max(room - speed_at(mode, k) * time, 0.01))
                    braking = max(braking, 2 * (speed * time - room) / time**2, match_speeds)
    return braking


@kernel
def _steer_towards(x: Floats, target: float, curvature: float) -> float:
    pace = max(x[SPEED], WALKING_PACE)
    _, drift, yaw_rate = centre_velocity(x[HEADING], pace, x[STEERING])
    jerk = lateral_jerk(x[D] - target, drift, pace * (yaw_rate - pace * curvature), AGILITY)
    rate = jerk * WHEELBASE / pace**2 * min(x[SPEED] / WALKING_PACE, 1.0)
    return math.copysign(min(abs(rate), MAX_STEERING_RATE), rate)
