"""The planner's picture of the moment: the ego, the road, the goal, and where each SV mode will be."""

import math
from typing import NamedTuple

import numpy as np

from bsmpc_gym.compiler.compiled import jit, kernel
from bsmpc_gym.compiler.records import record_dtype
from bsmpc_gym.planning.chance import confidence, confidence_radius, occupancy_radius
from bsmpc_gym.planning.first_sight import with_prior
from bsmpc_gym.planning.modes import ABSENT, Merged, merge_modes
from bsmpc_gym.planning.plan import Proposal
from bsmpc_gym.planning.settings import Settings
from bsmpc_gym.prediction.base import Prediction
from bsmpc_gym.support.checks import InputError
from bsmpc_gym.world.conventions import DT, SPEED, SV_HEADING, Array, D, Floats, S
from bsmpc_gym.world.goal import GOAL_TIME, HIGH, LOW
from bsmpc_gym.world.lanes import Lanes
from bsmpc_gym.world.observation import ROAD_SPACING, View

CRAWL = 1.0  # m/s; below it, the measured heading says more than the path's direction (7 sigmas of a measured speed)
STEEPEST_DRIFT = 0.35  # m sideways for each m forwards: a course of 20 degrees, the steepest of a lane change
SETTLING_TIME = 1.0  # s that a lane change goes on past the horizon: highD's median one takes 4 s


class Mode:
    """One mode of one SV, after `merge_modes`."""

    probability: float  # mu; 0 if there is no such mode
    confidence: float  # beta, by eq. 8
    radius: float  # sigmas of its confidence ellipse
    occupancy: float  # sigmas within which the SV's mixture counts as occupied, and at least that radius
    settled_d: float  # m, where it is heading across the road
    follower: bool  # it comes from straight behind, so keeping clear is its task: a cost, not a constraint
    hedged: bool  # see `tree.risk`
    asked: bool  # the ego is asking its SV for room
    makes_room: bool  # and this mode is the answer yes


class Occupancy:
    """A mode at one step. Half-sizes are the distances between centres at which it touches the ego."""

    s: float  # m
    d: float  # m
    speed: float  # m/s along the road
    half_length: float  # m
    half_width: float  # m
    sigma_s: float  # m
    sigma_d: float  # m
    most_behind: float  # m that it can be behind its mean, since no car reverses
    most_aside: float  # m that it can be beside its mean, since no car slides sideways


MODE, OCCUPANCY = record_dtype(Mode), record_dtype(Occupancy)


class Scene(NamedTuple):
    ego: Floats  # (6,)
    lanes: Lanes
    goal: Floats  # (5, 2), with the time window counted from now
    has_goal: bool  # one that can still be reached
    modes: Array  # (slots, modes) of Mode
    paths: Array  # (slots, modes, N + 1) of Occupancy
    beliefs: Floats  # (slots,) the probability that an SV makes room if asked
    proposal: Proposal  # its lane is -1 if there is none
    elapsed: float  # s since the last plan


class Past(NamedTuple):
    """What a scene takes over from the last plan."""

    elapsed: float  # s since then
    asked: int  # the slot of the SV that it asked for room, or `ABSENT`
    sightings: Array  # (slots,) of Sighting


def require_horizon(prediction: Prediction, horizon: int) -> None:
    if prediction.horizon < horizon:
        raise InputError(
            f"the prediction has {prediction.horizon} steps, and the planner's horizon {horizon}; "
            f"use PredictorWrapper(env, IAIMMKF(horizon={horizon}))"
        )


@jit
def build_scene(
    view: View, given: Prediction, reacts: bool, proposal: Proposal, past: Past, settings: Settings
) -> tuple[Scene, Prediction, Array]:
    """The scene, and the prediction and places of `merge_modes`, which says what ``reacts`` means."""
    asked, weighed = past.asked, with_prior(given, view, past.sightings, past.elapsed, settings)
    merged = merge_modes(weighed, view.vehicle_present, settings.horizon, settings.likeliest_only > 0, reacts, asked)
    modes, paths = _describe_modes(merged, asked, view.ego, view.vehicles, view.vehicle_sizes, settings)
    goal = np.empty(view.goal.shape)
    for row in range(len(goal)):
        for side in (LOW, HIGH):
            goal[row, side] = view.goal[row, side] - view.time[0] * (row == GOAL_TIME)
    has_goal = view.goal_active[0] != 0 and goal[GOAL_TIME, HIGH] > 0 and view.ego[S] <= goal[S, HIGH]
    lanes = Lanes(view.road_s[0], ROAD_SPACING, view.road_curvature, view.lane_edges, view.speed_limits)
    scene = Scene(view.ego, lanes, goal, has_goal, modes, paths, merged.beliefs, proposal, past.elapsed)
    return scene, merged.prediction, merged.places


@kernel
def binds(mode: Mode) -> bool:
    """Whether it is the ego's task to keep clear of this mode."""
    return mode.probability > 0 and not mode.follower


@jit
def _describe_modes(
    merged: Merged, asked: int, ego: Floats, vehicles: Floats, sizes: Floats, settings: Settings
) -> tuple[Array, Array]:
    """Each mode's beta and radii (eq. 8), and its footprint and sigmas at each step.

    A request for room leaves the margins as they are: beta is that of a mode's probability given the answer.
    """
    prediction = merged.prediction
    modes, paths = np.zeros(prediction.probabilities.shape, MODE), np.zeros(prediction.means.shape[:3], OCCUPANCY)
    for slot in range(len(modes)):
        peak, answers = 0.0, slot == asked and merged.room != ABSENT
        for index, mode in enumerate(modes[slot]):
            mode.probability, path = prediction.probabilities[slot, index], paths[slot, index]
            if mode.probability > 0:
                mode.asked, mode.makes_room = slot == asked, answers and index == merged.room
                given_answer = 1.0 if mode.makes_room else mode.probability / (1 - answers * merged.beliefs[slot])
                mode.confidence = confidence(given_answer, settings)
                mode.radius = confidence_radius(mode.confidence)
                _trace(prediction.means[slot, index], sizes[slot], vehicles[slot, SV_HEADING], settings, path)
                _spread(prediction.covariances[slot, index], mode.radius, settings, path)
                mode.settled_d = path[-1].d + SETTLING_TIME * (path[-1].d - path[-2].d) / DT
                mode.follower = _follows(ego, path, settings)
                peak = max(peak, _density(mode, path))
        for index, mode in enumerate(modes[slot]):
            if mode.probability > 0:
                occupied = occupancy_radius(_density(mode, paths[slot, index]) / peak, settings)
                mode.occupancy = max(occupied, mode.radius)
    return modes, paths


@kernel
def _trace(means: Floats, size: Floats, heading: float, settings: Settings, path: Array) -> None:
    """The mean and the footprint, which turns with the path."""
    crawl_s, crawl_d = CRAWL * math.cos(heading), CRAWL * math.sin(heading)
    for k, at in enumerate(path):
        later = max(k, 1)
        at.s, at.d = means[k, S], means[k, D]
        at.speed, drift = (means[later, S] - means[later - 1, S]) / DT, (means[later, D] - means[later - 1, D]) / DT
        forwards, sideways = (at.speed, drift) if math.hypot(at.speed, drift) > CRAWL else (crawl_s, crawl_d)
        norm = math.sqrt(forwards**2 + sideways**2)
        cos, sin = abs(forwards) / norm, abs(sideways) / norm
        at.half_length = (size[0] * cos + size[1] * sin + settings.length) / 2
        at.half_width = (size[0] * sin + size[1] * cos + settings.width) / 2


@kernel
def _spread(covariances: Floats, radius: float, settings: Settings, path: Array) -> None:
    """The uncertainty. A tilted covariance is widened to an upright one that contains it."""
    for k, at in enumerate(path):
        ss, dd = max(covariances[k, S, S], 0.0), max(covariances[k, D, D], 0.0)
        widening = 1 + min(abs(covariances[k, S, D]) / math.sqrt(ss * dd + 1e-300), 1.0)
        at.sigma_s = settings.chance_constraints * math.sqrt(widening * ss)
        at.sigma_d = settings.chance_constraints * math.sqrt(widening * dd)
        along, across = abs(at.s - path[0].s), abs(at.d - path[0].d)
        at.most_behind = radius * path[0].sigma_s + along + STEEPEST_DRIFT * across
        at.most_aside = radius * path[0].sigma_d + across + STEEPEST_DRIFT * along


@kernel
def _follows(ego: Floats, path: Array, settings: Settings) -> bool:
    """Whether the SV is behind the ego, both now and when it first comes into line with it."""
    for k, at in enumerate(path):
        if at.s + at.half_length - settings.clearance > ego[S] + ego[SPEED] * k * DT:
            return False
        if abs(at.d - ego[D]) < at.half_width + settings.side_clearance:
            return True
    return False


@kernel
def _density(mode: Mode, path: Array) -> float:
    """At the mode's centre in the middle of the horizon, up to a constant."""
    middle = path[len(path) // 2]
    return mode.probability / (middle.sigma_s * middle.sigma_d + 1e-9)
