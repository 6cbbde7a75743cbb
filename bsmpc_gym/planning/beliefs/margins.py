"""The margin around a mode: its footprint, then the clearance, then the box around the confidence ellipse.

Where not all of it can be kept, it gives way from the outside in. Each layer costs `LAYER_FACTOR` times the last.
"""

import math
from typing import NamedTuple

from bsmpc_gym.compiler.compiled import kernel
from bsmpc_gym.planning.beliefs.scene import Mode, Occupancy
from bsmpc_gym.planning.settings import Settings
from bsmpc_gym.world.conventions import DT, HEADING, D, Floats, S

UNCERTAINTY, CLEARANCE, FOOTPRINT, ROAD = range(4)  # the layers; the road's edge gives way last of all
N_LAYERS = 4
LAYER_FACTOR = 10.0  # an order of magnitude, which ranks the layers and keeps the problem well scaled
FIRST_FREE_STEP = 3  # the inputs are jerk and steering rate, so the positions before this step are already fixed
TOLERANCE = 0.05  # m, m/s or m/s^2 by which a constraint may be missed: a third of a measurement's sigma
ASPECT = 15.0  # m along the road that weigh as much as one across it: 1 s of travel in town
GENTLE_BRAKING = 0.8  # m/s^2 that even an inattentive follower has, by lifting off
REACTION_TIME = 0.5  # s after which a driver answers a car that is in its way, or that it makes room for


class Gap(NamedTuple):
    """The ego's distance from a mode along one axis, and what it should be. In metres."""

    width: float  # between the footprints; below 0 they overlap on this axis
    clearance: float
    uncertainty: float


@kernel
def gap_along(at: Occupancy, radius: float, s: float, settings: Settings) -> Gap:
    """For the ego's centre at ``s``, and a confidence ellipse of ``radius`` sigmas."""
    uncertainty = min(radius * at.sigma_s, at.most_behind if s < at.s else math.inf)
    return Gap(abs(s - at.s) - at.half_length, at.clearance, uncertainty)


@kernel
def gap_across(at: Occupancy, radius: float, d: float, swing: float, settings: Settings) -> Gap:
    """The same across the road, for a part of the ego that is at ``d`` and sticks out by ``swing``."""
    return Gap(abs(d - at.d) - at.half_width - swing, settings.side_clearance, min(radius * at.sigma_d, at.most_aside))


@kernel
def part_beside(at: Occupancy, along: Gap, s: float, settings: Settings) -> tuple[float, float]:
    """The middle of the ego's part that is level with a mode, in metres ahead of its centre, and half its length.

    Only that part has to be clear across the road. So a car that is turned gets round what stands close ahead.
    """
    half = min(max(along.uncertainty - along.width, 0.0), settings.length) / 2
    return math.copysign(settings.length / 2 - half, at.s - s), half


@kernel
def gaps_at(at: Occupancy, radius: float, state: Floats, settings: Settings) -> tuple[Gap, Gap]:
    """Along and across the road, for an ego in this state."""
    along, turned = gap_along(at, radius, state[S], settings), math.sin(state[HEADING])
    middle, half = part_beside(at, along, state[S], settings)
    return along, gap_across(at, radius, state[D] + middle * turned, half * abs(turned), settings)


@kernel
def room(gap: Gap) -> float:
    """Metres to spare beyond the whole margin."""
    return gap.width - gap.clearance - gap.uncertainty


@kernel
def intrusion(gap: Gap) -> float:
    """The metres that are missing from each layer, weighted by its price relative to the outermost."""
    inner = max(gap.clearance - gap.width, 0.0) + LAYER_FACTOR * max(-gap.width, 0.0)
    return max(-room(gap), 0.0) + LAYER_FACTOR * inner


@kernel
def braking_reserve(closing: float, settings: Settings) -> float:
    """Seconds of closing speed in which that speed is shed, at half the car's braking and with its jerk limit."""
    braking = settings.max_braking / 2
    return braking / settings.max_jerk + max(closing, 0.0) / (2 * braking)


@kernel
def is_in_line(d: float, mode: Mode, last: Occupancy, settings: Settings) -> bool:
    """Whether an ego that settles at ``d`` cannot get past the mode once that has settled."""
    return abs(d - mode.settled_d) < last.half_width + settings.side_clearance


@kernel
def gap_after_braking(last: Occupancy, radius: float, s: float, speed: float, settings: Settings) -> Gap:
    """The gap that is left once the one behind has slowed to the speed of the one ahead."""
    gap = gap_along(last, radius, s, settings)
    closing = max(speed - last.speed if s < last.s else last.speed - speed, 0.0)
    return Gap(gap.width - closing * braking_reserve(closing, settings), gap.clearance, gap.uncertainty)


@kernel
def follower_front(at: Occupancy, now: Occupancy, k: int) -> float:
    """The s that the ego's centre must be past at step k, if a follower brakes gently and late."""
    return max(at.s - GENTLE_BRAKING * max(k * DT - REACTION_TIME, 0.0) ** 2 / 2, now.s) + at.half_length
