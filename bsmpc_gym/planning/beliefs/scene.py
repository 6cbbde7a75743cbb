"""The planner's picture of the moment: the ego, the road, the goal, and where each SV mode will be."""

import math
from typing import NamedTuple

import numpy as np

from bsmpc_gym.compiler.compiled import jit, kernel
from bsmpc_gym.compiler.records import record_dtype
from bsmpc_gym.planning.beliefs.modes import ABSENT, Merged, merge_modes
from bsmpc_gym.planning.plan import Proposal
from bsmpc_gym.planning.settings import Settings
from bsmpc_gym.prediction.base import Prediction
from bsmpc_gym.world.conventions import DT, SPEED, STEEPEST_DRIFT, SV_HEADING, Array, D, Floats, S
from bsmpc_gym.world.goal import GOAL_TIME, HIGH, LOW
from bsmpc_gym.world.lanes import Lanes, lane_at
from bsmpc_gym.world.observation import TOWN_SAMPLES, View

LENGTH, WIDTH, TURNED = range(3)  # the columns of a body: its size, and its heading against the road
CRAWL = 1.0  # m/s; below it, the measured heading says more than the path's direction (7 sigmas of a measured speed)
SETTLING_TIME = 1.0  # s that a lane change goes on past the horizon: highD's median one takes 4 s


class Mode:
    """One mode of one SV, after `merge_modes`."""

    probability: float  # mu; 0 if there is no such mode
    confidence: float  # beta, by eq. 8
    radius: float  # sigmas of its confidence ellipse
    settled_d: float  # m, where it is heading across the road
    follower: bool  # it comes from straight behind, so keeping clear is its task: a cost, not a constraint
    makes_room: bool  # the ego is asking its SV for room, and this mode is the answer yes
    # Only a town sets the rest.
    has_priority: bool  # the ego must give way to it
    queues: bool  # if it stands, it is waiting at a line
    crosses: bool  # it does not go along the ego's road, and bounds only its s
    hold: float  # m, the s at which the ego's centre would wait for it; infinite if there is no need


class Occupancy:
    """A mode at one step. Half-sizes are the distances between centres at which it touches the ego."""

    s: float  # m
    d: float  # m
    speed: float  # m/s along the road
    half_length: float  # m
    half_width: float  # m
    clearance: float  # m between bumpers; less where the ego creeps round what stands
    sigma_s: float  # m
    sigma_d: float  # m
    most_behind: float  # m that it can be behind its mean, for how little it has moved
    most_aside: float  # m that it can be beside its mean, likewise


MODE, OCCUPANCY = record_dtype(Mode), record_dtype(Occupancy)


class Scene(NamedTuple):
    ego: Floats  # (6,)
    lanes: Lanes
    lane: int  # the one that the ego is in
    goal: Floats  # (5, 2), with the time window counted from now
    has_goal: bool  # one that can still be reached
    modes: Array  # (slots, modes) of Mode
    paths: Array  # (slots, modes, N + 1) of Occupancy
    beliefs: Floats  # (slots,) the probability that an SV makes room if asked
    asked: int  # the slot of the SV that the last plan asked for room, or `ABSENT`
    proposal: Proposal  # its lane is -1 if there is none
    shut: float  # m, the s of the ego's centre at a line that it must not pass; only a town has one


@jit
def build_scene(
    view: View,
    lanes: Lanes,
    prediction: Prediction,
    bodies: Floats,
    reacts: bool,
    asked: int,
    proposal: Proposal,
    settings: Settings,
) -> tuple[Scene, Merged]:
    """It updates the ``bodies`` of the SVs that are seen. `merge_modes` explains ``reacts`` and ``asked``."""
    ego, goal = view.ego, np.empty(view.goal.shape)
    for row, (low, high) in enumerate(view.goal):
        now = view.time[0] * (row == GOAL_TIME)
        goal[row, LOW], goal[row, HIGH] = low - now, high - now
    for slot, body in enumerate(bodies):
        if view.vehicle_present[slot]:
            body[LENGTH], body[WIDTH] = view.vehicle_sizes[slot]
            body[TURNED] = view.vehicles[slot, SV_HEADING]
    reach = prediction.means.shape[2] - 1 if len(view.road_s) == TOWN_SAMPLES else settings.horizon
    merged = merge_modes(prediction, settings.horizon, reach, settings.likeliest_only > 0, reacts, asked)
    modes, paths = _describe_modes(merged, asked, ego, bodies, settings)
    has_goal = view.goal_active[0] != 0 and goal[GOAL_TIME, HIGH] > 0 and ego[S] <= goal[S, HIGH]
    lane = lane_at(lanes, ego[S], ego[D])
    return Scene(ego, lanes, lane, goal, has_goal, modes, paths, merged.beliefs, asked, proposal, math.inf), merged


@kernel
def confidence(probability: float, settings: Settings) -> float:
    """Eq. 8: beta = min(mu ** phi, max_beta)."""
    return min(probability**settings.beta_exponent, settings.max_beta)


@kernel
def confidence_radius(beta: float) -> float:
    """The sigmas within which a Gaussian in the plane lies with probability beta: sqrt(-2 ln(1 - beta))."""
    return math.sqrt(-2 * math.log(1 - beta))


@kernel
def binds(mode: Mode) -> bool:
    """Whether it is the ego's task to keep clear of this mode."""
    return mode.probability > 0 and not mode.follower


@jit
def _describe_modes(merged: Merged, asked: int, ego: Floats, bodies: Floats, settings: Settings) -> tuple[Array, Array]:
    """Each mode's beta and radius (eq. 8), and its footprint and sigmas at each step.

    A request for room leaves the margins as they are: beta is that of a mode's probability given the answer.
    """
    prediction = merged.prediction
    modes, paths = np.zeros(prediction.probabilities.shape, MODE), np.zeros(prediction.means.shape[:3], OCCUPANCY)
    for slot in range(len(modes)):
        answers = slot == asked and merged.room != ABSENT
        for index, mode in enumerate(modes[slot]):
            mode.probability, path = prediction.probabilities[slot, index], paths[slot, index]
            mode.hold = math.inf
            if mode.probability > 0:
                mode.makes_room = answers and index == merged.room
                given_answer = 1.0 if mode.makes_room else mode.probability / (1 - answers * merged.beliefs[slot])
                mode.confidence = confidence(given_answer, settings)
                mode.radius = confidence_radius(mode.confidence)
                _trace(prediction.means[slot, index], bodies[slot], ego[SPEED], settings, path)
                _spread(prediction.covariances[slot, index], mode.radius, settings, path)
                mode.settled_d = path[-1].d + SETTLING_TIME * (path[-1].d - path[-2].d) / DT
                mode.follower = _follows(ego, path, settings)
    return modes, paths


@kernel
def _trace(means: Floats, body: Floats, own_speed: float, settings: Settings, path: Array) -> None:
    """The mean, the footprint, which turns with the path, and the clearance."""
    cos, sin = abs(math.cos(body[TURNED])), abs(math.sin(body[TURNED]))
    for k, at in enumerate(path):
        later = max(k, 1)
        at.s, at.d = means[k, S], means[k, D]
        at.speed, drift = (means[later, S] - means[later - 1, S]) / DT, (means[later, D] - means[later - 1, D]) / DT
        norm = math.sqrt(at.speed**2 + drift**2)
        cos, sin = (abs(at.speed) / norm, abs(drift) / norm) if norm > CRAWL else (cos, sin)
        at.half_length = (body[LENGTH] * cos + body[WIDTH] * sin + settings.length) / 2
        at.half_width = (body[LENGTH] * sin + body[WIDTH] * cos + settings.width) / 2
        moving = min(max(norm / CRAWL - 1, own_speed / settings.walking_pace - 1, 0.0), 1.0)
        at.clearance = min(settings.side_clearance + moving * settings.clearance, settings.clearance)


@kernel
def _spread(covariances: Floats, radius: float, settings: Settings, path: Array) -> None:
    """The uncertainty. A tilted covariance is widened to an upright one that contains it.

    In whatever direction somebody moves, they stray from their mean by no more than they travel.
    """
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
