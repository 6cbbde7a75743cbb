"""The flat, normalised, ego-relative observation that policies learn from. Its size is the same in any scenario.

First come the ego's features. Then, for the lane to its right, its own and the one to its left: the lane's
features, and those of the follower, the leader and the leader's leader there. What does not exist is all zeros.
With predictions, each of these nine vehicles has three more features at the end.

Stored policies depend on every number here: a change needs a new `bsmpc_gym.agents.policies.archive.LABEL_VERSION`.
"""

import math

import numpy as np
from gymnasium import spaces

from bsmpc_gym.agents.batch import lanes_of
from bsmpc_gym.compiler.compiled import jit, kernel
from bsmpc_gym.prediction.base import Prediction, read_prediction
from bsmpc_gym.world.conventions import (
    ACCELERATION,
    D_RATE,
    DT,
    EGO_LENGTH,
    HEADING,
    HORIZON,
    S_RATE,
    SPEED,
    STEERING,
    WHEELBASE,
    Array,
    D,
    Floats,
    S,
)
from bsmpc_gym.world.lanes import (
    Lanes,
    centre_at,
    curvature_at,
    is_usable,
    lane_at,
    lane_end,
    next_lane,
    speed_limit_at,
)
from bsmpc_gym.world.observation import Observation, View

SIDES = 3  # the lane to the right, the ego's, and the one to the left
FOLLOWER, LEADER, SECOND_LEADER = range(3)
PLACES = 3
EGO_FEATURES, LANE_FEATURES, VEHICLE_FEATURES, FORECAST_FEATURES = 9, 2, 6, 3
SIDE_FEATURES = LANE_FEATURES + PLACES * VEHICLE_FEATURES
PLAIN_FEATURES = EGO_FEATURES + SIDES * SIDE_FEATURES
SIZES = PLAIN_FEATURES, PLAIN_FEATURES + SIDES * PLACES * FORECAST_FEATURES  # without predictions, and with them
OWN_LANE_IS_THERE = EGO_FEATURES + SIDE_FEATURES  # the index of that flag

SIGHT = 150.0  # m, ahead and behind
BOUND = 5.0  # features are of the order of 1, and are clipped to this
NOBODY = -1


def feature_space(predictions: bool) -> spaces.Box:
    return spaces.Box(-BOUND, BOUND, (SIZES[bool(predictions)],), np.float32)


def prediction_of_one(obs: Observation) -> Prediction:
    """Check the prediction of a single env, and give each array a leading axis."""
    return Prediction._make([array[None] for array in read_prediction(obs)])


def encode(view: View, prediction: Prediction | None = None) -> Array:
    """The (envs, features) float32 features of a batch."""
    features, neighbours = _encode(view)
    if prediction is not None:
        features = np.hstack(
            [features, _encode_forecasts(view, neighbours, prediction.probabilities, prediction.means)]
        )
    return features.clip(-BOUND, BOUND).astype(np.float32)


@jit
def _encode(view: View) -> tuple[Floats, Array]:
    """The plain features, and the (envs, sides, places) slots of the vehicles that they describe."""
    features = np.zeros((len(view.ego), PLAIN_FEATURES))
    neighbours = np.full((len(view.ego), SIDES, PLACES), NOBODY)
    for env in range(len(view.ego)):
        lanes, ego, vehicles = lanes_of(view, env), view.ego[env], view.vehicles[env]
        own_lane = lane_at(lanes, ego[S], ego[D])
        _describe_ego(lanes, ego, own_lane, features[env])
        sides = (_beside(lanes, own_lane, -1, ego[S]), own_lane, _beside(lanes, own_lane, 1, ego[S]))
        _find_neighbours(lanes, ego, sides, vehicles, view.vehicle_present[env], neighbours[env])
        for side, lane in enumerate(sides):
            out = features[env, EGO_FEATURES + side * SIDE_FEATURES :]
            _describe_lane(lanes, ego, lane, out)
            for place, slot in enumerate(neighbours[env, side]):
                if slot != NOBODY:
                    length, first = view.vehicle_sizes[env, slot, 0], LANE_FEATURES + place * VEHICLE_FEATURES
                    _describe_vehicle(lanes, ego, lane, vehicles[slot], length, out[first:])
    return features, neighbours


@kernel
def _beside(lanes: Lanes, lane: int, towards: int, s: float) -> int:
    """The next lane that is there or, if none is, the next number, whose lane may hold vehicles further on."""
    found = next_lane(lanes, lane, towards, s)
    return found if found >= 0 else lane + towards


@kernel
def _describe_ego(lanes: Lanes, ego: Floats, lane: int, out: Floats) -> None:
    s, speed = ego[S], ego[SPEED]
    turning = math.tan(ego[STEERING]) / WHEELBASE - curvature_at(lanes, s)
    out[0] = (speed - 20) / 10
    out[1] = (speed_limit_at(lanes, lane, s) - speed) / 5
    out[2] = ego[ACCELERATION] / 3
    out[3] = ego[D] - centre_at(lanes, lane, s)
    out[4] = speed * math.sin(ego[HEADING])
    out[5] = speed**2 * turning / 3
    out[6] = ego[HEADING] / 0.2
    out[7] = speed**2 * curvature_at(lanes, s) / 3
    out[8] = speed**2 * curvature_at(lanes, s + 2 * speed) / 3


@kernel
def _describe_lane(lanes: Lanes, ego: Floats, lane: int, out: Floats) -> None:
    """Whether the lane is there, and how near its end is."""
    if is_usable(lanes, lane, ego[S]):
        out[0] = 1.0
        out[1] = max(1 - (lane_end(lanes, lane, ego[S], SIGHT) - ego[S]) / SIGHT, 0.0)


@kernel
def _describe_vehicle(lanes: Lanes, ego: Floats, lane: int, vehicle: Floats, length: float, out: Floats) -> None:
    """Three measures of distance, from coarse to fine, then its relative speed and its motion within its lane."""
    ahead, contact = vehicle[S] - ego[S], (length + EGO_LENGTH) / 2
    gap = max(abs(ahead) - contact, 0.0)
    out[0] = 1 - gap / SIGHT
    out[1] = 2 * math.exp(-gap / 20)
    out[2] = 2 * math.exp(-abs(ahead) / contact)
    out[3] = (vehicle[S_RATE] - ego[SPEED]) / 5
    out[4] = vehicle[D] - centre_at(lanes, lane, vehicle[S])
    out[5] = vehicle[D_RATE] / 0.5


@kernel
def _find_neighbours(
    lanes: Lanes, ego: Floats, sides: tuple[int, int, int], vehicles: Floats, present: Array, out: Array
) -> None:
    for slot in range(len(vehicles)):
        s = vehicles[slot, S]
        if not present[slot] or abs(s - ego[S]) > SIGHT:
            continue
        lane = lane_at(lanes, s, vehicles[slot, D])
        if lane not in sides:
            continue
        side = sides.index(lane)
        follower, leader, second = out[side, FOLLOWER], out[side, LEADER], out[side, SECOND_LEADER]
        if s < ego[S]:
            if follower == NOBODY or s > vehicles[follower, S]:
                out[side, FOLLOWER] = slot
        elif leader == NOBODY or s < vehicles[leader, S]:
            out[side, LEADER], out[side, SECOND_LEADER] = slot, leader
        elif second == NOBODY or s < vehicles[second, S]:
            out[side, SECOND_LEADER] = slot


@jit
def _encode_forecasts(view: View, neighbours: Array, probabilities: Floats, means: Floats) -> Floats:
    features = np.zeros((len(view.ego), SIDES, PLACES, FORECAST_FEATURES))
    for env, side, place in np.ndindex(neighbours.shape):
        slot = neighbours[env, side, place]
        if slot != NOBODY:
            vehicle, out = view.vehicles[env, slot], features[env, side, place]
            _describe_forecast(lanes_of(view, env), vehicle, probabilities[env, slot], means[env, slot], out)
    return features.reshape(len(view.ego), -1)


@kernel
def _describe_forecast(lanes: Lanes, vehicle: Floats, probabilities: Floats, means: Floats, out: Floats) -> None:
    """How likely it is to end the horizon in a lane further right, or further left, and its expected gain in speed."""
    lane = lane_at(lanes, vehicle[S], vehicle[D])
    for mode, probability in enumerate(probabilities):
        last_lane = lane_at(lanes, means[mode, HORIZON, S], means[mode, HORIZON, D])
        mean_speed = (means[mode, HORIZON, S] - means[mode, 0, S]) / (HORIZON * DT)
        out[0] += 2 * probability * (last_lane < lane)
        out[1] += 2 * probability * (last_lane > lane)
        out[2] += probability * (mean_speed - vehicle[S_RATE]) / 2
