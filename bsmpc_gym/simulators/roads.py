"""From lanes as other simulators and logs describe them to a `Roadway`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, TypeAlias

import numpy as np

from bsmpc_gym.support.checks import Checked, InputError, Within, convert
from bsmpc_gym.world.conventions import Array, Floats
from bsmpc_gym.world.lanes import Lanes, tabulate
from bsmpc_gym.world.polyline import checked_points, distances, points_at
from bsmpc_gym.world.road import MAX_LANES, Lane, Road
from bsmpc_gym.world.roadway import Roadway

RoadSource: TypeAlias = Mapping[str, Any] | Sequence[Mapping[str, Any]] | Road | Roadway

GUIDE_SPACING = 2.0  # m between the points that the reference line is fitted to
WIDEST_SEAM = 0.5  # m; a lane that is further from its neighbour is another road there, such as a ramp
STEEPEST = 1.0  # the slope against the reference line beyond which a lane does not run along it


@dataclass(frozen=True, eq=False)
class MapLane(Checked):
    """A lane on the map, or a piece of one. Pieces of one lane have the same ``number``; 0 is the rightmost."""

    centre: object  # (points, 2) x and y, in the direction of travel
    width: Annotated[float, Within(1, 10)]
    speed_limit: Annotated[float, Within(1, 70)]
    number: Lane | None = None  # None is its place in the list

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "centre", checked_points("centre", self.centre))


def read_road(road: RoadSource) -> Roadway:
    """The road of a scenario file's ``[road]`` table, or that of a list of lanes on a map."""
    if isinstance(road, Roadway):
        return road
    if isinstance(road, Mapping | Road):
        return convert("road", road, Road).build()
    lanes: tuple[MapLane, ...] = convert("road", road, tuple[MapLane, ...])
    if not lanes:
        raise InputError("road must hold at least one lane")
    numbers = [index if lane.number is None else lane.number for index, lane in enumerate(lanes)]
    if max(numbers) >= MAX_LANES:
        raise InputError(f"the road has more lanes than the limit of {MAX_LANES}; give the pieces of a lane one number")
    return _along_longest_lane(lanes, numbers)


def _along_longest_lane(lanes: Sequence[MapLane], numbers: list[int]) -> Roadway:
    from bsmpc_gym.world.frame import SPACING, RoadFrame  # SciPy's splines are slow to load

    lines = [resample(np.asarray(lane.centre), SPACING) for lane in lanes]
    longest = int(np.bincount(numbers, [len(line) for line in lines]).argmax())
    own = [line for line, number in zip(lines, numbers, strict=True) if number == longest]
    guide = resample(np.concatenate(own), GUIDE_SPACING)
    frame = RoadFrame(guide, guide[0])

    centres, widths, limits = np.full((3, len(frame.s), max(numbers) + 1), np.nan)
    for index, (lane, line, number) in enumerate(zip(lanes, lines, numbers, strict=True)):
        s, d, _ = frame.project(line)
        along = np.abs(np.gradient(d)) < STEEPEST * np.gradient(s)
        if not along.any():
            raise InputError(f"road[{index}] does not run the way of the longest lane; leave oncoming lanes out")
        s, d = np.maximum.accumulate(s[along]), d[along]
        covered = (frame.s > s[0] - SPACING) & (frame.s < s[-1] + SPACING)
        centres[covered, number] = np.interp(frame.s[covered], s, d)
        widths[covered, number], limits[covered, number] = lane.width, lane.speed_limit
    if (np.diff(centres) < -WIDEST_SEAM).any():
        raise InputError("the lanes must be listed from the right to the left, with y to the left of x")

    rights, lefts = centres - widths / 2, centres + widths / 2
    joined = _joined(rights, lefts, longest)
    kept = np.flatnonzero(joined[:, longest])
    if (np.diff(kept) > 1).any():
        raise InputError(f"the pieces of lane {longest}, the longest, must join end to end")
    edges, limits = tabulate(np.where(joined, rights, np.nan)[kept], lefts[kept], limits[kept])
    table = Lanes(float(frame.s[kept[0]]), SPACING, frame.curvature[kept], edges, limits)
    return Roadway(table, frame.line[kept], float(frame.s[kept[-1]]))


def _joined(rights: Floats, lefts: Floats, own: int) -> Array:
    """(samples, lanes) whether each lane is there, with no gap between it and the lane ``own``."""
    seams = rights[:, 1:] - np.fmax.accumulate(lefts, axis=1)[:, :-1]
    road = np.cumsum(np.pad(seams >= WIDEST_SEAM, [(0, 0), (1, 0)]), axis=1)
    return np.isfinite(rights) & (road == road[:, [own]])


def resample(points: Floats, spacing: float) -> Floats:
    """Points evenly along a polyline, both ends included, at most ``spacing`` apart."""
    length = distances(points)[-1]
    return points_at(points, np.linspace(0, length, int(np.ceil(length / spacing)) + 1))
