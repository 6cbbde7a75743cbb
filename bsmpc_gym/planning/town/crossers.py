"""Whoever does not go along the ego's road bounds its s alone: the ego is before them, or after them.

Their footprints are held against the ego's on the map, where a turn distorts nothing.
"""

import math

import numpy as np

from bsmpc_gym.compiler.compiled import jit, kernel
from bsmpc_gym.planning.beliefs.scene import CRAWL, LENGTH, TURNED, WIDTH, Mode, Scene
from bsmpc_gym.planning.settings import Settings
from bsmpc_gym.prediction.base import MAX_HORIZON
from bsmpc_gym.world.conventions import DT, STEEPEST_DRIFT, YAW, Array, D, Floats, S
from bsmpc_gym.world.footprint import Footprint, half_extents, overlap
from bsmpc_gym.world.lanes import centre_at, edge_at, is_usable
from bsmpc_gym.world.town.projection import AT, CURVATURE, onto_map

LOW, HIGH = range(2)  # the columns of a band: the s between which the ego's centre would touch somebody at a step
ALIGNED = math.cos(math.atan(STEEPEST_DRIFT))  # from which somebody goes along the road, or changes lane on it
WANDERING = 0.15  # m that somebody may be off their path: twice the sigma of a measurement
ELSEWHERE = 1e3  # m, the settled d of somebody who is in no lane of the ego's
RETURNING = 10.0  # m within which the ego is taken to get back to its lane's centre


@jit
def ego_offsets(scene: Scene, guide: Floats, home: int) -> Floats:
    """The d at which the ego is taken to pass each sample of the road. ``home`` is its own lane."""
    offsets, ego, lanes = np.zeros(len(guide)), scene.ego, scene.lanes
    for i, s in enumerate(guide[:, AT]):
        offsets[i] = centre_at(lanes, home, s) if is_usable(lanes, home, s) else 0.0
        offsets[i] += (ego[D] - offsets[i]) * min(max(1 - (s - ego[S]) / RETURNING, 0.0), 1.0) * (home == scene.lane)
    return offsets


@kernel
def goes_along(scene: Scene, path: Array, body: Floats) -> bool:
    now = path[0]
    return math.cos(body[TURNED]) > ALIGNED and edge_at(scene.lanes, 0, now.s) < now.d < edge_at(scene.lanes, -1, now.s)


@kernel
def let_go(scene: Scene, mode: Mode, path: Array) -> None:
    """A leader who turns off is followed until it has left the road. Beyond that, the frame says nothing of it."""
    has_left = False
    for k in range(1, len(path)):
        at, before = path[k], path[k - 1]
        has_left |= (
            not -at.half_width < at.d - edge_at(scene.lanes, 0, at.s)
            or at.d - edge_at(scene.lanes, -1, at.s) > at.half_width
        )
        if has_left:
            at.s, at.d, at.speed, at.sigma_d = before.s + DT * before.speed, before.d, before.speed, 0.0
    if not edge_at(scene.lanes, 0, path[-1].s) < mode.settled_d < edge_at(scene.lanes, -1, path[-1].s):
        mode.settled_d = path[0].d


@kernel
def find_band(
    guide: Floats, offsets: Floats, means: Floats, body: Floats, settings: Settings, band: Floats, travel: Floats
) -> bool:
    """Write where a mean blocks the ego at each step, and how far it has come. It goes straight on at its end."""
    (x, y), any_step = onto_map(guide, means[0, S], means[0, D]), False
    yaw, moved, travel[0] = guide[_sample(guide, means[0, S]), YAW] + body[TURNED], (0.0, 0.0), 0.0
    reach = math.hypot(body[LENGTH], body[WIDTH]) / 2 + settings.length
    for k in range(MAX_HORIZON + 1):
        s, d = _mean_at(means, k)
        if k > 0:
            later = onto_map(guide, s, d)
            moved, (x, y) = (later[0] - x, later[1] - y), later
            travel[k] = travel[k - 1] + math.sqrt(moved[0] ** 2 + moved[1] ** 2)
        band[k, LOW], band[k, HIGH], near = math.inf, -math.inf, _sample(guide, s)
        if abs(d - offsets[near]) > reach or abs(s - guide[near, AT]) > 1:
            continue
        if k > 0 and travel[k] == travel[k - 1]:
            band[k, LOW], band[k, HIGH] = band[k - 1]
            continue
        yaw = math.atan2(moved[1], moved[0]) if k > 0 and travel[k] - travel[k - 1] > DT * CRAWL / 2 else yaw
        _slide(guide, offsets, Footprint(x, y, yaw, body[LENGTH], body[WIDTH]), near, d, settings, band[k])
        any_step |= band[k, LOW] < math.inf
    return any_step


@kernel
def _slide(
    guide: Floats, offsets: Floats, other: Footprint, near: int, d: float, settings: Settings, interval: Floats
) -> None:
    """Move the ego past somebody, a sample at a time."""
    along, across = half_extents(other.length, other.width, other.yaw - guide[near, YAW])
    width, reach = (
        settings.width + 2 * (settings.side_clearance + WANDERING),
        int(1.5 * (along + settings.length / 2)) + 1,
    )
    first, last, sharpest = max(near - reach, 0), min(near + reach + 1, len(guide)), 0.0
    for i in range(first, last):
        sharpest = max(sharpest, abs(guide[i, CURVATURE]))
    if abs(d - offsets[near]) > across + width / 2 + sharpest * (along + settings.length) ** 2 / 2:
        return
    for i in range(first, last):
        (x, y), yaw = (
            onto_map(guide, guide[i, AT], offsets[i]),
            guide[i, YAW] - settings.rear_to_centre * guide[i, CURVATURE],
        )
        if overlap(Footprint(x, y, yaw, settings.length, width), other):
            interval[LOW], interval[HIGH] = min(interval[LOW], guide[i, AT] - 0.5), guide[i, AT] + 0.5


@kernel
def widen(exact: Floats, travel: Floats, covariances: Floats, radius: float, settings: Settings, band: Floats) -> None:
    """By the chance constraint along their path: they may be where the mean is somewhat earlier or later."""
    for k in range(len(band)):
        known = covariances[min(k, settings.horizon)]
        slack = settings.chance_constraints * radius * math.sqrt(max(known[S, S] + known[D, D], 0.0))
        band[k, LOW], band[k, HIGH] = exact[k]
        for way in (-1, 1):
            other = k + way
            while 0 <= other < len(band) and 0 < abs(travel[other] - travel[k]) <= min(slack, travel[k]):
                band[k, LOW], band[k, HIGH] = (
                    min(band[k, LOW], exact[other, LOW]),
                    max(band[k, HIGH], exact[other, HIGH]),
                )
                other += way


@kernel
def occupy(band: Floats, guide: Floats, offsets: Floats, settings: Settings, mode: Mode, path: Array) -> None:
    """Make a mode's footprint its band, across the whole road. At other steps it stays short of the ego's lane."""
    mode.crosses, mode.follower, mode.settled_d = True, False, ELSEWHERE
    for k, at in enumerate(path):
        own, at.sigma_s, at.sigma_d = offsets[_sample(guide, at.s)], 0.0, 0.0
        if band[k, LOW] < math.inf:
            at.s, at.half_length = (band[k, LOW] + band[k, HIGH]) / 2, (band[k, HIGH] - band[k, LOW]) / 2
            at.d, at.half_width, at.clearance = own, ELSEWHERE / 10, settings.side_clearance
        else:
            swing = settings.length / 2 * settings.rear_to_centre * abs(guide[_sample(guide, at.s), CURVATURE])
            spare = settings.side_clearance + WANDERING + swing
            at.d = own + math.copysign(max(abs(at.d - own), 2 * spare), at.d - own)
            at.half_width = min(at.half_width + WANDERING, abs(at.d - own) - spare - WANDERING)


@kernel
def _sample(guide: Floats, s: float) -> int:
    return min(max(round(s - guide[0, AT]), 0), len(guide) - 1)


@kernel
def _mean_at(means: Floats, k: int) -> tuple[float, float]:
    beyond = max(k + 1 - len(means), 0)
    at, before = means[k - beyond], means[max(k - beyond - 1, 0)]
    return at[S] + beyond * (at[S] - before[S]), at[D] + beyond * (at[D] - before[D])
