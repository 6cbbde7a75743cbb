"""The metrics of how the ego treats the cars around it, from where they all are in the road frame."""

import math

import numpy as np

from bsmpc_gym.envs.yielding import ASKING_REACH
from bsmpc_gym.evaluation.history import History, Places
from bsmpc_gym.world.conventions import (
    D_RATE,
    DT,
    HEADING,
    QUEUE_SPEED,
    S_RATE,
    SPEED,
    SV_HEADING,
    YAW,
    Array,
    D,
    S,
    X,
    Y,
)
from bsmpc_gym.world.lanes import Lanes

NEW_LEADER_STEPS = round(3.0 / DT)  # after the ego's centre crosses the line: the rest of a slow lane change
FOLLOWING_TIME, FOLLOWING_GAP = 3.0, 10.0  # s and m, together the gap beyond which a car is not following the ego
BRAKING_STEPS = round(0.5 / DT)  # over which a car's braking is averaged, since recorded speeds jitter


def along_the_route(lanes: Lanes, history: History) -> History:
    """A town's history without those who cross, come the other way or are on other roads."""
    cars, place = history.states, Places.at(lanes, history.states[..., S], history.states[..., D])
    on_route = (place.right <= cars[..., D]) & (cars[..., D] <= place.left)
    return history._replace(present=history.present & on_route & (np.abs(cars[..., SV_HEADING]) < math.pi / 4))


def from_the_ego(history: History) -> History:
    """The history along the ego's own axes at each moment, as a town's corners distort the road frame."""
    offsets = history.poses - history.ego_pose[:, None]
    place = (offsets[..., X] + 1j * offsets[..., Y]) * np.exp(-1j * history.ego_pose[:, None, YAW])
    velocity = np.hypot(history.states[..., S_RATE], history.states[..., D_RATE]) * np.exp(1j * offsets[..., YAW])
    ego = history.ego.copy()
    ego[:, [S, D, HEADING]] = 0.0
    states = np.stack([place.real, place.imag, velocity.real, velocity.imag, offsets[..., YAW]], axis=-1)
    return history._replace(ego=ego, states=states)


def overtakes(history: History) -> tuple[int, int | None]:
    """How many cars were ahead when first seen and behind when last seen; and the moment of the first pass."""
    ids, ahead = history.ids[history.present], _ahead(history)[history.present]
    _, first, car = np.unique(ids, return_index=True, return_inverse=True)
    last = len(ids) - 1 - np.unique(ids[::-1], return_index=True)[1]
    passed = np.nonzero(history.present)[0][ahead[first][car] & ~ahead]
    return int(np.count_nonzero(ahead[first] & ~ahead[last])), int(passed[0]) if len(passed) else None


def passes_on_right(history: History) -> int:
    """The cars whose centre the ego's passed on their right, while they drove faster than a queue."""
    ahead, cars = _ahead(history), history.states[1:]
    passed = history.tracked(1) & ahead[:-1] & ~ahead[1:]
    on_right = (history.ego[1:, None, D] < cars[..., D]) & (cars[..., S_RATE] > QUEUE_SPEED)
    return len(set(history.ids[1:][passed & on_right].tolist()))


def least_ttc(history: History) -> float:
    """The least time until the ego's rectangle would touch that of a car ahead, if both held speed and heading.

    Two rectangles touch while their shadows overlap on all four of their axes. Vectors are complex numbers here.
    """
    steps, slots = np.nonzero(history.present & _ahead(history))
    ego, car, (length, width) = history.ego[steps].T, history.states[steps, slots].T, history.sizes[steps, slots].T
    forward, its_forward = np.exp(1j * ego[HEADING]), np.exp(1j * car[SV_HEADING])
    onto_axes = np.conj([forward, 1j * forward, its_forward, 1j * its_forward])

    def shadow(vector: Array) -> Array:
        return (vector * onto_axes).real

    own = history.ego_size
    sides = forward * own.length, 1j * forward * own.width, its_forward * length, 1j * its_forward * width
    reach = sum(np.abs(shadow(side)) for side in sides) / 2
    apart = shadow(car[S] - ego[S] + 1j * (car[D] - ego[D]))
    closing = shadow(ego[SPEED] * forward - car[S_RATE] - 1j * car[D_RATE])
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):  # shadows at rest overlap always or never
        ends = (apart - reach) / closing, (apart + reach) / closing
    touch, part = np.minimum(*ends).max(axis=0, initial=0.0), np.maximum(*ends).min(axis=0)
    return float(touch[touch < part].min(initial=math.inf))


def caused_braking(lanes: Lanes, history: History) -> float:
    """The hardest braking of a car right behind the ego, in a lane that the ego is asking for or has just entered."""
    claims, steps = _claimed_lanes(lanes, history), min(BRAKING_STEPS, len(history.ego) - 1)
    if not (steps and claims.any()):
        return 0.0
    cars, hardest = history.states, 0.0
    speed, lane = cars[..., S_RATE], Places.at(lanes, cars[..., S], cars[..., D]).lane
    braking = np.where(history.tracked(steps), speed[:-steps] - speed[steps:], 0.0) / (steps * DT)
    gap = history.ego[:, None, S] - cars[..., S] - (history.ego_size.length + history.sizes[..., 0]) / 2
    behind = history.present & ~_ahead(history) & (gap < FOLLOWING_GAP + FOLLOWING_TIME * speed)
    for claimed in np.flatnonzero(claims.any(axis=0)):
        asked = behind & (lane == claimed) & claims[:, claimed, None]
        asked &= gap <= gap.min(axis=1, where=asked & (gap > 0), initial=math.inf, keepdims=True)
        hardest = braking.max(where=asked[steps:], initial=hardest)
    return float(hardest)


def _claimed_lanes(lanes: Lanes, history: History) -> Array:
    """(moments, lanes): from when the ego's side comes near a lane, until it turns away or is no longer new there."""
    ego, (length, width) = history.ego, history.ego_size[:2]
    place = Places.at(lanes, ego[:, S], ego[:, D])
    half = (length * np.abs(np.sin(ego[:, HEADING])) + width * np.abs(np.cos(ego[:, HEADING]))) / 2
    near = np.minimum(ASKING_REACH, (place.left - place.right - width) / 2 * 0.75)  # a narrow lane's centre asks nobody
    leftwards = np.arange(lanes.speed_limits.shape[1]) - place.lane[:, None]
    inside = leftwards == 0
    close = inside | (leftwards == 1) & (place.left - ego[:, D] - half < near)[:, None]
    close |= (leftwards == -1) & (ego[:, D] - half - place.right < near)[:, None]
    moments = np.arange(len(ego))[:, None]

    def latest(happens: Array) -> Array:
        return np.maximum.accumulate(np.where(happens, moments, -math.inf))

    asking = latest(~close) >= latest(inside)  # as against leaving
    return close & asking | inside & (moments - latest(~inside) <= NEW_LEADER_STEPS)


def _ahead(history: History) -> Array:
    return history.states[..., S] > history.ego[:, None, S]
