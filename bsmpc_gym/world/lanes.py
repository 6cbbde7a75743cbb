"""Lanes along a road, as a table that compiled code looks up."""

from typing import NamedTuple

import numpy as np

from bsmpc_gym.compiler.compiled import kernel
from bsmpc_gym.world.conventions import Floats

USABLE_WIDTH = 2.3  # m; where a lane is narrower, it has not yet begun or has ended
WIDEST_SHOULDER = USABLE_WIDTH - 0.1  # m, so that no agent takes it for a lane
NO_END = 1e9  # m, where a lane ends that does not


class Lanes(NamedTuple):
    """Samples at ``s = start + i * spacing``. The first and the last sample hold beyond the table."""

    start: float  # m
    spacing: float  # m
    curvature: Floats  # (samples,) 1/m, positive to the left
    edges: Floats  # (samples, lanes + 1) m, rising; lane i lies between columns i and i + 1, equal if absent
    speed_limits: Floats  # (samples, lanes) m/s


@kernel
def locate(lanes: Lanes, s: float) -> tuple[int, int, float]:
    """The samples before and after ``s``, and how far ``s`` is from the one to the other (0 to 1)."""
    last = len(lanes.curvature) - 1
    if last == 0:  # the road is the same everywhere
        return 0, 0, 0.0
    position = min(max((s - lanes.start) / lanes.spacing, 0.0), last)
    before = int(position)
    return before, min(before + 1, last), position - before


@kernel
def curvature_at(lanes: Lanes, s: float) -> float:
    before, after, share = locate(lanes, s)
    return (1 - share) * lanes.curvature[before] + share * lanes.curvature[after]


@kernel
def edge_at(lanes: Lanes, edge: int, s: float) -> float:
    """The ``d`` of one lane edge: edge 0 is the right side of the road, edge -1 its left side."""
    before, after, share = locate(lanes, s)
    return (1 - share) * lanes.edges[before, edge] + share * lanes.edges[after, edge]


@kernel
def centre_at(lanes: Lanes, lane: int, s: float) -> float:
    return (edge_at(lanes, lane, s) + edge_at(lanes, lane + 1, s)) / 2


@kernel
def width_at(lanes: Lanes, lane: int, s: float) -> float:
    return edge_at(lanes, lane + 1, s) - edge_at(lanes, lane, s)


@kernel
def speed_limit_at(lanes: Lanes, lane: int, s: float) -> float:
    return lanes.speed_limits[locate(lanes, s)[0], lane]


@kernel
def is_usable(lanes: Lanes, lane: int, s: float) -> bool:
    """Whether the road has this lane at ``s``, wide enough to drive in."""
    return 0 <= lane < lanes.speed_limits.shape[1] and width_at(lanes, lane, s) >= USABLE_WIDTH


@kernel
def next_lane(lanes: Lanes, lane: int, towards: int, s: float) -> int:
    """The next usable lane to the left (1) or the right (-1), or -1. Maps keep the numbers of lanes that are absent."""
    lane += towards
    while 0 <= lane < lanes.speed_limits.shape[1] and not is_usable(lanes, lane, s):
        lane += towards
    return lane if is_usable(lanes, lane, s) else -1


@kernel
def lane_at(lanes: Lanes, s: float, d: float) -> int:
    """The lane that holds the point, or else the nearest lane that exists at ``s``."""
    nearest, least = 0, NO_END
    for lane in range(lanes.speed_limits.shape[1]):
        right, left = edge_at(lanes, lane, s), edge_at(lanes, lane + 1, s)
        outside = max(right - d, d - left)
        if left - right > 0.1 and outside < least:
            nearest, least = lane, outside
    return nearest


@kernel
def lane_end(lanes: Lanes, lane: int, s: float, reach: float) -> float:
    """The last ``s`` at which the lane is still usable, or `NO_END` if it goes on for ``reach`` metres."""
    for sample in range(locate(lanes, s)[1], locate(lanes, s + reach)[1] + 1):
        if lanes.edges[sample, lane + 1] - lanes.edges[sample, lane] < USABLE_WIDTH:
            return lanes.start + (sample - 1) * lanes.spacing
    return NO_END


def tabulate(rights: Floats, lefts: Floats, limits: Floats) -> tuple[Floats, Floats]:
    """The edges and limits of `Lanes`, from (samples, lanes) arrays. ``rights`` is NaN where a lane is absent."""
    present, nothing = np.isfinite(rights), np.full((len(rights), 1), np.nan)
    of_right_lane = np.fmax.accumulate(np.hstack([nothing, np.where(present, lefts, np.nan)]), axis=1)
    of_left_lane = np.fmin.accumulate(np.hstack([rights, nothing])[:, ::-1], axis=1)[:, ::-1]
    nearest = np.maximum.accumulate(np.where(present, range(present.shape[1]), present.argmax(axis=1)[:, None]), axis=1)
    edges = np.maximum.accumulate(np.nanmean([of_right_lane, of_left_lane], axis=0), axis=1)
    return edges, np.take_along_axis(limits, nearest, axis=1)
