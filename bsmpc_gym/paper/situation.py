"""Sections 2 and 3.2: what the planner is given, and the scenarios that it makes of that."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from bsmpc_gym.prediction.base import read_prediction
from bsmpc_gym.support.checks import InputError
from bsmpc_gym.world.conventions import Array, D, EgoSize, Floats, S
from bsmpc_gym.world.lanes import USABLE_WIDTH
from bsmpc_gym.world.observation import ROUNDING, Observation, read_ego_size, read_view

STRAIGHT = 1e-4  # 1/m; a road that bends less leaves its tangent by under half a metre in 100 m
TURNED = 0.25  # m by which a car's corner stands out at a heading of 0.11 rad, as in a brisk lane change


class Lane(NamedTuple):
    number: int
    centre: float  # m
    play: float  # m that the AV can move to either side within it
    speed_limit: float  # m/s


class Situation(NamedTuple):
    """The AV, the road, and eq. 1 for each SV o and mode i. A mode that does not exist has a mu of 0."""

    xi: Floats  # (6,) the AV's state
    size: EgoSize
    lanes: list[Lane]  # L: the AV's own, and then its neighbours
    road: tuple[float, float]  # m, the least and the most y of the AV
    mu: Floats  # (o, i)
    X: Floats  # (o, i, N + 1, 2) nominal positions
    Sigma: Floats  # (o, i, N + 1, 2, 2) their covariances
    extent: Floats  # (o, 2) m between the centres at which the AV and the SV touch, along and across the road


def read_situation(obs: Observation, N: int) -> Situation:
    """Eq. 1, from an observation of a road that eq. 2 and 5 hold on."""
    view, prediction, size = read_view(obs), read_prediction(obs), read_ego_size(obs)
    if np.abs(view.road_curvature).max() > STRAIGHT or "stop_lines" in obs:
        raise InputError("the paper's planners need a straight road, and this one bends or is in a town; use bsmpc")
    if np.ptp(view.lane_edges, axis=0).max() > ROUNDING:
        raise InputError("the paper's planners need lanes that do not begin, end or shift, as these do; use bsmpc")
    if prediction.horizon < N:
        raise InputError(f"the horizon is {N} steps, but the prediction has only {prediction.horizon}")
    limits = view.speed_limits[np.abs(view.road_s - view.ego[S]).argmin()]
    lanes = [
        Lane(number, (right + left) / 2, max((left - right - size.width) / 2 - TURNED, 0.0), float(limits[number]))
        for number, (right, left) in enumerate(itertools.pairwise(view.lane_edges[0].tolist()))
        if left - right >= USABLE_WIDTH
    ]
    if not lanes:
        raise InputError(f"the road has no lane that is at least {USABLE_WIDTH:g} m wide")
    own = int(np.argmin([abs(lane.centre - view.ego[D]) for lane in lanes]))
    reachable = [lanes[index] for index in (own, own + 1, own - 1) if 0 <= index < len(lanes)]
    road = lanes[0].centre - lanes[0].play, lanes[-1].centre + lanes[-1].play
    mu = prediction.probabilities * (view.vehicle_present != 0)[:, None]
    mu = mu / np.maximum(mu.sum(axis=1, keepdims=True), 1e-300)
    Sigma = prediction.covariances[:, :, : N + 1] + 1e-6 * np.eye(2)  # eq. 16 inverts them, and an oracle's may be 0
    extent = (view.vehicle_sizes + size[:2]) / 2
    return Situation(view.ego, size, reachable, road, mu, prediction.means[:, :, : N + 1], Sigma, extent)


def only_likeliest(now: Situation) -> Situation:
    """Eq. 1 as NMPC sees it: each SV is sure to take its most likely mode."""
    return now._replace(mu=np.eye(now.mu.shape[1])[now.mu.argmax(axis=1)] * now.mu.any(axis=1, keepdims=True))


def list_scenarios(mu: Floats, told_apart: Array, most: int) -> tuple[Array, Floats]:
    """Section 3.2: Omega, the product of the SVs' modes, as (scenarios, o, i) flags, and each scenario's probability.

    An SV that is not ``told_apart`` is in every scenario with all of its modes.
    """
    svs = np.flatnonzero(told_apart)
    Theta = [np.flatnonzero(mu[o]) for o in svs]
    if (count := math.prod(map(len, Theta))) > most:
        raise InputError(f"{len(svs)} SVs make {count:,} scenarios, and this planner lists at most {most:,}; use bsmpc")
    modes = np.array(list(itertools.product(*Theta)), int)
    Omega = np.tile(mu > 0, (count, 1, 1))
    Omega[:, svs] = modes[..., None] == np.arange(mu.shape[1])
    return Omega, mu[svs, modes].prod(axis=1)
