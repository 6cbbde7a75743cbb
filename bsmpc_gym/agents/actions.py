"""What a policy's action means: raw inputs, or a maneuver that the tracker follows for a few steps.

A continuous maneuver is two numbers in [-1, 1]. The first sets the target speed, from 8 m/s below the present
speed to 3 m/s above it, within the speed limit. The second sets the lateral target, from one lane to the right of
the present lane's centre to one lane to its left, within the road. The discrete maneuvers are a grid of those.
The tracker ignores traffic: not to crash is the policy's job.
"""

import itertools
from typing import Literal, TypeAlias

import numpy as np
from gymnasium import spaces

from bsmpc_gym.agents.batch import lanes_of
from bsmpc_gym.agents.features import EGO_FEATURES, PLAIN_FEATURES, SIDE_FEATURES
from bsmpc_gym.agents.tracker import track_acceleration, track_lane
from bsmpc_gym.compiler.compiled import jit, kernel
from bsmpc_gym.support.checks import InputError
from bsmpc_gym.world.conventions import (
    DT,
    EGO_WIDTH,
    JERK,
    MAX_ACCELERATION,
    MAX_BRAKING,
    N_INPUTS,
    SPEED,
    STEERING_RATE,
    Array,
    D,
    Floats,
    S,
)
from bsmpc_gym.world.lanes import Lanes, centre_at, lane_at, next_lane, speed_limit_at, width_at
from bsmpc_gym.world.observation import View

ActionKind: TypeAlias = Literal["raw", "continuous", "discrete"]

# Discrete action 3 i + j takes speed i (brake hard, brake, hold, speed up) and lane j (right, keep, left).
DISCRETE_MANEUVERS = np.array(list(itertools.product((-1.0, -0.45, 0.0, 0.7), (-1.0, 0.0, 1.0))))
TARGET_SPEED, LANE, OFFSET = range(3)  # the columns of a maneuver
DEFAULT_HOLD = 3  # steps for which a maneuver lasts
SPEED_LAG = 1.0  # s, in which the tracker means to close a speed error
EDGE_MARGIN = 0.7  # m that a lateral target keeps between the ego's side and the road's


def action_space(kind: ActionKind) -> spaces.Space:
    if kind == "discrete":
        return spaces.Discrete(len(DISCRETE_MANEUVERS))
    return spaces.Box(-1.0, 1.0, (N_INPUTS,), np.float32)


def decide(kind: ActionKind, view: View, actions: Array) -> Floats:
    """The commands that a batch of actions stands for: (envs, 3) maneuvers, or (envs, 2) raw inputs."""
    if kind == "discrete":
        return _to_maneuvers(view, DISCRETE_MANEUVERS[actions])
    if not np.isfinite(actions).all():
        raise InputError("the action is not finite: it holds NaN or infinity")
    clipped = np.ascontiguousarray(np.clip(actions, -1, 1), np.float64)
    return clipped if kind == "raw" else _to_maneuvers(view, clipped)


def lane_masks(features: Array) -> Array:
    """(envs, 12) bool: the discrete maneuvers that keep the lane, or change to one that is there."""
    there = features[:, EGO_FEATURES:PLAIN_FEATURES:SIDE_FEATURES] > 0
    sides = DISCRETE_MANEUVERS[:, 1].astype(int)
    return there[:, sides + 1] | (sides == 0)


def follow(kind: ActionKind, view: View, commands: Floats, period: float = DT) -> Array:
    """The (envs, 2) actions of the env that carry out the commands for the next ``period`` seconds."""
    return (commands if kind == "raw" else _track(view, commands, period)).astype(np.float32)


@jit
def _to_maneuvers(view: View, actions: Floats) -> Floats:
    maneuvers = np.empty((len(actions), 3))
    for env in range(len(actions)):
        lanes, ego, maneuver = lanes_of(view, env), view.ego[env], maneuvers[env]
        lane = lane_at(lanes, ego[S], ego[D])
        maneuver[TARGET_SPEED] = min(ego[SPEED] + _speed_change(actions[env, 0]), speed_limit_at(lanes, lane, ego[S]))
        maneuver[LANE], maneuver[OFFSET] = lane, _lateral_offset(lanes, ego[S], lane, actions[env, 1])
    return maneuvers


@kernel
def _speed_change(share: float) -> float:
    """Smooth through 0, so that noise around it neither brakes nor speeds up, and yet -1 brakes fully."""
    return SPEED_LAG * (MAX_ACCELERATION * share - (MAX_BRAKING - MAX_ACCELERATION) * min(share, 0.0) ** 2)


@kernel
def _lateral_offset(lanes: Lanes, s: float, lane: int, share: float) -> float:
    """That share of the way to the next lane's centre or, where there is no such lane, towards the road's side."""
    beside = next_lane(lanes, lane, 1 if share > 0 else -1, s)
    if beside >= 0:
        return abs(share) * (centre_at(lanes, beside, s) - centre_at(lanes, lane, s))
    return share * max((width_at(lanes, lane, s) - EGO_WIDTH) / 2 - EDGE_MARGIN, 0.0)


@jit
def _track(view: View, maneuvers: Floats, period: float) -> Floats:
    inputs = np.empty((len(maneuvers), N_INPUTS))
    for env, maneuver in enumerate(maneuvers):
        ego, lane = view.ego[env], int(maneuver[LANE])
        inputs[env, JERK] = track_acceleration(ego, (maneuver[TARGET_SPEED] - ego[SPEED]) / SPEED_LAG, period)
        inputs[env, STEERING_RATE] = track_lane(lanes_of(view, env), ego, lane, maneuver[OFFSET], period)
    return inputs
