"""Lanelets in the road frame, joined end to end into strands: lanes from where they begin to where they end."""

from typing import NamedTuple

import numpy as np
import shapely

from bsmpc_gym.commonroad.network import Lanelet
from bsmpc_gym.world.conventions import YAW, Array, D, Floats, S
from bsmpc_gym.world.frame import SPACING, RoadFrame

WIDEST = 70.0  # m either side of the reference line
STEEPEST = 1.0  # the slope against the reference line beyond which a lanelet is another road
SEAM = 0.1  # m; ends that are this close join, even if the file does not link them


class Strand(NamedTuple):
    """Arrays over the samples of the frame."""

    right: Floats  # d of the right edge; NaN where the strand does not exist
    left: Floats
    lanelets: Array  # of Lanelet: the one at each sample
    gives_way: Array  # bool: here it merges into another strand, or forks from one


class _Bounds(NamedTuple):
    right: Floats  # (points, 2) s and d, with s rising
    left: Floats

    @property
    def drift(self) -> float:
        """How far it moves sideways, in m. Of two lanelets that merge or fork, the through lane moves less."""
        return float(np.ptp(self.right[:, D]) + np.ptp(self.left[:, D]))


def find_strands(frame: RoadFrame, lanelets: list[Lanelet]) -> list[Strand]:
    """The strands of all lanelets that run along the reference line, in its direction."""
    corridor = shapely.LineString(frame.line[:, :YAW]).simplify(1.0).buffer(WIDEST)
    bounds = {}
    for lanelet in lanelets:
        if corridor.intersects(lanelet.centre):
            right, left = _project(frame, lanelet.right), _project(frame, lanelet.left)
            if len(right) and len(left):
                bounds[lanelet] = _Bounds(right, left)

    links = sorted(_links(bounds), key=lambda link: bounds[link[0]].drift + bounds[link[1]].drift)
    following: dict[Lanelet, Lanelet] = {}
    yielding = set()
    for before, after in links:
        if before in following:
            yielding.add(after)
        elif after in following.values():
            yielding.add(before)
        else:
            following[before] = after

    strands = []
    for first in (lanelet for lanelet in bounds if lanelet not in following.values()):
        chain = [first]
        while chain[-1] in following:
            chain.append(following[chain[-1]])
        strands.append(_sample(frame, chain, [bounds[lanelet] for lanelet in chain], yielding))
    return strands


def _project(frame: RoadFrame, polyline: Floats) -> Floats:
    """(points, 2) s and d of the longest part of a polyline that runs along the reference line."""
    line = shapely.remove_repeated_points(shapely.LineString(polyline), 0.01)
    if line.length == 0:
        return np.empty((0, 2))
    s, d, _ = frame.project(shapely.get_coordinates(line.segmentize(max(SPACING, line.length / 1e5))))
    on_frame = (np.abs(d) < WIDEST) & (s > frame.s[0] - SPACING) & (s < frame.s[-1] + SPACING)
    index = np.arange(len(s))
    before, after = np.maximum(index - 2, 0), np.minimum(index + 2, len(s) - 1)  # look past single kinks
    along = np.flatnonzero(on_frame & (np.abs(d[after] - d[before]) < STEEPEST * (s[after] - s[before])))
    run = max(np.split(along, np.flatnonzero(np.diff(along) > 5) + 1), key=len)
    return np.column_stack([np.maximum.accumulate(s[run]), d[run]])


def _links(bounds: dict[Lanelet, _Bounds]) -> list[tuple[Lanelet, Lanelet]]:
    """The pairs of which the second takes up where the first ends."""
    links = []
    starts = np.array([lanelet.right[0] + lanelet.left[0] for lanelet in bounds]) / 2
    for before, own in bounds.items():
        gaps = np.linalg.norm(starts - (before.right[-1] + before.left[-1]) / 2, axis=1)
        touching = [lanelet for lanelet, gap in zip(bounds, gaps, strict=True) if gap < SEAM]
        for after in before.successors or touching:
            if after in bounds and abs(bounds[after].right[0, S] - own.right[-1, S]) < 5 * SPACING:
                links.append((before, after))
    return links


def _sample(frame: RoadFrame, chain: list[Lanelet], bounds: list[_Bounds], yielding: set[Lanelet]) -> Strand:
    edges = []
    for side in zip(*bounds, strict=True):
        s, d = np.concatenate(side).T
        edges.append(np.interp(frame.s, np.maximum.accumulate(s), d, left=np.nan, right=np.nan))
    exists = edges[1] > edges[0]
    index = np.searchsorted([bound.right[0, S] for bound in bounds[1:]], frame.s)
    right, left = np.where(exists, edges, np.nan)
    return Strand(right, left, np.array(chain)[index], np.array([lanelet in yielding for lanelet in chain])[index])
