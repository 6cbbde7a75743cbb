"""The ego's route: the rows of side-by-side lanelets from its start, past the goal, and on."""

from typing import NamedTuple

import numpy as np
import shapely
from scipy.spatial import KDTree

from bsmpc_gym.commonroad.network import Lanelet, closure, resample
from bsmpc_gym.support.checks import InputError
from bsmpc_gym.world.conventions import Floats, X, Y

BEHIND = 300.0  # m of road that are kept behind the start
ROOM_TO_CHANGE = 80.0  # m; at a fork nearer than this, only a goal takes the ego off its own branch
GUIDE_SPACING = 2.0  # m
CLEARANCE = 15.0  # m that two parts of the road must keep apart, for the road frame to tell them apart


class TownError(Exception):
    """The ego's road is no highway."""


class Route(NamedTuple):
    rows: list[list[Lanelet]]  # in the order of travel
    guide: Floats  # (points, 2) a polyline that runs parallel to the lanes
    junction: Lanelet | None  # the intersection at which the route stops, if it does


def find_route(
    lanelets: list[Lanelet], start: shapely.Point, yaw: float, goal: shapely.Geometry, reach: float
) -> Route:
    """Follow the road for ``reach`` metres from the start. At a fork, take the branch that leads to the goal."""
    in_goal = [lanelet for lanelet in lanelets if holds(lanelet, goal)]
    to_goal = set(closure(in_goal, lambda lanelet: lanelet.predecessors + lanelet.neighbours))
    first = min(lanelets_under(lanelets, start, yaw), key=lambda own: (own not in to_goal, own.centre.distance(start)))
    if first.in_junction:
        raise TownError
    passed = first.centre.project(start)
    ahead, junction = _rows_ahead(first, first.centre.length - passed, reach, to_goal)
    rows = _rows_behind(first, passed, {lanelet for row in ahead for lanelet in row}) + ahead
    return Route(rows, _trim(_guide(rows), start, reach), junction)


def holds(lanelet: Lanelet, goal: shapely.Geometry) -> bool:
    """Whether a real part of the goal lies on the lanelet, not only a sliver along a shared border."""
    return lanelet.area.intersects(goal) and lanelet.area.buffer(-0.3).intersects(goal)


def lanelets_under(lanelets: list[Lanelet], start: shapely.Point, yaw: float) -> list[Lanelet]:
    """Those that the ego may be following at its start."""
    under = [lanelet for lanelet in lanelets if lanelet.area.distance(start) < 0.2]
    if not under:
        raise InputError(f"the ego starts at ({start.x:g}, {start.y:g}), which is on no lanelet")
    aligned = [lanelet for lanelet in under if lanelet.misalignment(start, yaw) < 1]
    if not aligned:
        raise InputError(f"the ego starts across or against the direction of lanelet {under[0].id}")
    return aligned


def _rows_ahead(
    own: Lanelet, covered: float, reach: float, to_goal: set[Lanelet]
) -> tuple[list[list[Lanelet]], Lanelet | None]:
    rows, seen = [own.row], set(own.row)
    while covered < reach:
        options = [after for lanelet in rows[-1] for after in lanelet.successors if after not in seen]
        if not options:
            break
        continues = {lanelet for after in own.successors for lanelet in after.row + after.merges_with}
        ranks = {
            option: (
                option not in to_goal,
                covered < ROOM_TO_CHANGE and option not in continues,
                -len(option.row),
                min(lanelet.turn_after(own) for lanelet in option.row),
                option not in own.successors,
            )
            for option in options
        }
        own = min(options, key=ranks.__getitem__)
        if own.in_junction:
            return rows, own
        rows.append(own.row)
        seen.update(own.row)
        covered += own.centre.length
    return rows, None


def _rows_behind(own: Lanelet, covered: float, seen: set[Lanelet]) -> list[list[Lanelet]]:
    rows: list[list[Lanelet]] = []
    while covered < BEHIND:
        options = [before for lanelet in own.row for before in lanelet.predecessors if before not in seen]
        options = [option for option in options if not option.in_junction]
        if not options:
            break
        own = min(options, key=lambda option: (-len(option.row), option.turn_after(None)))
        rows.insert(0, own.row)
        seen = seen | set(own.row)
        covered += own.centre.length
    return rows


def _guide(rows: list[list[Lanelet]]) -> Floats:
    """Join the straightest through lanelet of each row, each moved sideways to meet the one before."""
    pieces: list[Floats] = []
    chosen: Lanelet | None = None
    for row, following in zip(rows, [*rows[1:], []], strict=True):
        through = [lanelet for lanelet in row if set(lanelet.successors) & set(following)] or row
        longest = max(lanelet.centre.length for lanelet in through)
        ranks = {own: (own.centre.length < 0.8 * longest, own.turn_after(chosen)) for own in through}
        chosen = min(through, key=ranks.__getitem__)
        points = resample(chosen.centre, GUIDE_SPACING)
        if pieces:
            tangents = np.gradient(points, axis=0)
            tangents /= np.maximum(np.linalg.norm(tangents, axis=1, keepdims=True), 1e-9)
            normals = np.column_stack([-tangents[:, Y], tangents[:, X]])
            gap = pieces[-1][-1] - points[0]
            is_new = (np.arange(len(points)) * GUIDE_SPACING) > gap @ tangents[0] + GUIDE_SPACING / 4
            points = (points + (gap @ normals[0]) * normals)[is_new]
        if len(points):
            pieces.append(points)
    return np.concatenate(pieces)


def _trim(guide: Floats, start: shapely.Point, reach: float) -> Floats:
    """The part around the start that is within reach, and that never comes back to itself as a loop ramp does."""
    points = resample(shapely.LineString(guide), GUIDE_SPACING) if len(guide) > 1 else guide
    here = int(np.argmin(np.linalg.norm(points - [start.x, start.y], axis=1)))
    first, last = max(here - int(BEHIND / GUIDE_SPACING), 0), here + int(reach / GUIDE_SPACING)
    points, here = points[first:last], here - first
    early, late = KDTree(points).query_pairs(CLEARANCE, output_type="ndarray").T
    loops = (late - early) * GUIDE_SPACING > 4 * CLEARANCE
    behind = loops & (early < here - CLEARANCE / GUIDE_SPACING)
    return points[early[behind].max(initial=-1) + 1 : late[loops & ~behind & (late > here)].min(initial=len(points))]
