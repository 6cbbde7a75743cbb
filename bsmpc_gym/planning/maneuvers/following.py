"""The law by which the ego follows: the Intelligent Driver Model (IDM), made string stable and calm.

It departs from IDM in four ways. It is applied to the state one `acceleration_lag` ahead, which cancels that lag. It
takes the leader to be slowing for the cars ahead of that. It brakes little more than the kinematics need, as the
enhanced IDM of Kesting, Treiber and Helbing (2010) does after a cut-in. And its steady gap grows towards the limit as
IDM's does, but a free road is left to the speed loop. tests/planning/test_following.py computes its gain from car to
car: that is 1 where the leader's acceleration is predicted, and up to 1.06 at a crawl where only its speed is.
"""

import math
from typing import NamedTuple

import numpy as np

from bsmpc_gym.compiler.compiled import jit, kernel
from bsmpc_gym.compiler.records import record_dtype
from bsmpc_gym.planning.beliefs.margins import gap_along
from bsmpc_gym.planning.beliefs.modes import LIKELIEST
from bsmpc_gym.planning.beliefs.scene import CRAWL, Scene
from bsmpc_gym.planning.settings import Settings
from bsmpc_gym.world.conventions import DT, Array


class Leader:
    """What the ego needs to know to follow an SV's likeliest mode, or to stop for a lane's end."""

    slot: int  # -1 for a lane's end
    end: float  # m, the s at which the ego's centre meets that end
    standing_gap: float  # m
    least_gap: float  # m that keep the ego out of its margin, up to the horizon
    expected_speed: float  # m/s that the traffic ahead of it will leave it
    is_obstacle: bool  # it stops although nothing holds it up
    limit: float  # m/s that the ego would drive on a free road
    allowed: float  # m/s, the target speed that the law gives now


LEADER = record_dtype(Leader)


class Motion(NamedTuple):
    speed: float  # m/s
    braking: float  # m/s^2


@jit
def describe_leaders(scene: Scene, n_ends: int, limit: float, settings: Settings) -> Array:
    """One leader for each slot, and then one for each lane's end."""
    leaders = np.zeros(len(scene.modes) + n_ends, LEADER)
    for slot, leader in enumerate(leaders):
        leader.slot, leader.standing_gap, leader.is_obstacle = -1, settings.standing_gap, True
        leader.limit, leader.allowed = limit, math.inf
        if slot < len(scene.modes) and scene.modes[slot, LIKELIEST].probability > 0:
            last = scene.paths[slot, LIKELIEST, -1]
            margin = gap_along(last, scene.modes[slot, LIKELIEST].radius, -math.inf, settings)
            leader.slot, leader.least_gap = slot, margin.clearance + margin.uncertainty + settings.standing_gap / 4
            _look_past(scene, leader, settings)
    return leaders


@kernel
def _look_past(scene: Scene, leader: Leader, settings: Settings) -> None:
    """A slower car ahead of the leader counts by its nearness: with 1/e at a third of the outlook's travel."""
    now, last = scene.paths[leader.slot, LIKELIEST, _preview(settings)], scene.paths[leader.slot, LIKELIEST, -1]
    slowing, queues = 0.0, scene.modes[leader.slot, LIKELIEST].queues
    sight = max(now.speed, CRAWL) * settings.outlook / 3
    for slot in range(len(scene.modes)):
        mode, other = scene.modes[slot, LIKELIEST], scene.paths[slot, LIKELIEST, _preview(settings)]
        in_line = abs(mode.settled_d - scene.modes[leader.slot, LIKELIEST].settled_d) < other.half_width
        if mode.probability > 0 and other.s > now.s and in_line:
            slowing = max(slowing, math.exp((now.s - other.s) / sight) * (now.speed - other.speed))
            queues |= other.s - now.s < other.half_length + settings.pull_out_gap + settings.headway * now.speed
    leader.expected_speed, leader.is_obstacle = now.speed - slowing, last.speed < CRAWL and not queues


@kernel
def follow(paths: Array, leader: Leader, k: int, s: float, v: float, a: float, settings: Settings) -> float:
    """The target speed of an ego that is in the state (s, v, a) at step k."""
    steps = _preview(settings)
    soon, gap, ahead = max(v + a * steps * DT, 0.0), leader.end, Motion(0.0, 0.0)
    if leader.slot >= 0:
        path = paths[leader.slot, LIKELIEST]
        known = min(k + steps, len(path) - 1)
        at, later = path[known], path[min(known + steps, len(path) - 1)]
        gap = at.s + at.speed * (k + steps - known) * DT - at.half_length
        ahead = Motion(min(at.speed, leader.expected_speed), max(at.speed - later.speed, 0.0) / (steps * DT))
    gap -= s + (v + soon) / 2 * steps * DT

    free_road = min(soon / max(leader.limit, CRAWL), 1.0) ** 4  # IDM's term; at most a half, so the gap stays finite
    steady = (leader.standing_gap + settings.headway * soon) / math.sqrt(1 - min(free_road, 0.5))
    return v + settings.speed_lag * _idm(gap, steady, leader.standing_gap, soon, ahead, settings)


@kernel
def _idm(gap: float, steady: float, standing: float, speed: float, ahead: Motion, settings: Settings) -> float:
    """The acceleration for a ``steady`` gap at this speed, and a ``standing`` one at rest.

    The kinematics need the braking that ends at the standing gap or, if that is too late, after a quarter of the gap.
    """
    most, comfortable = settings.comfortable_acceleration, settings.comfortable_braking
    gap, closing = max(gap, DT * CRAWL), speed - ahead.speed
    wanted = max(steady + speed * closing / (2 * math.sqrt(most * comfortable)), min(steady, settings.standing_gap))
    idm = most * (1 - (wanted / gap) ** 2)
    needed = -ahead.braking - max(closing, 0.0) ** 2 / max(2 * (gap - standing), gap / 2)
    if idm >= needed:
        return idm
    return max(needed + comfortable / 2 * math.tanh((idm - needed) / (comfortable / 2)), -settings.firm_braking)


@kernel
def _preview(settings: Settings) -> int:
    """Steps of `acceleration_lag`."""
    return min(int(settings.acceleration_lag / DT + 0.5), settings.horizon // 2)
