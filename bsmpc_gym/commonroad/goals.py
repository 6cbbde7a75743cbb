"""A planning problem's goal states: exact on the map for judging, and as inner ranges for agents."""

import math
from typing import Any

import numpy as np
import shapely

from bsmpc_gym.commonroad.network import MAX_COORDINATE
from bsmpc_gym.commonroad.shapes import covered_area, polygons
from bsmpc_gym.commonroad.source import Source
from bsmpc_gym.support.checks import InputError
from bsmpc_gym.world.conventions import EGO_LENGTH, YAW, Array, Floats, X, Y
from bsmpc_gym.world.frame import RoadFrame
from bsmpc_gym.world.goal import ANY, Goal, MapRegion
from bsmpc_gym.world.roadway import Roadway, points_to_map

Range = tuple[float, float]

GRID = (400, 80)  # points along and across the road, among which the inner ranges are sought
END_MARGIN = EGO_LENGTH / 2 + 0.5  # m before the end of the map, where the ego's centre must stop


def goal_area(source: Source) -> shapely.Geometry:
    """All places that a goal state names; empty if none does."""
    places = [state.position for state in _states(source) if state.has_value("position")]
    corners = shapely.get_coordinates([polygon for place in places for polygon in polygons(place)])
    if not np.abs(corners).max(initial=0) < MAX_COORDINATE:
        raise InputError(f"the goal has a point that is not finite, or beyond {MAX_COORDINATE:g} m")
    areas = [covered_area(place) for place in places]
    if any(area.area == 0 for area in areas):
        raise InputError("the goal has a shape without any area")
    return shapely.union_all(areas)


def last_goal_time(source: Source) -> float:
    return max((source.seconds(state.time_step.end) for state in _states(source)), default=0.0)


def least_goal_speed(source: Source) -> float:
    return min((_range(state, "velocity")[0] for state in _states(source)), default=0.0)


def read_goals(source: Source, frame: RoadFrame, roadway: Roadway, start: float = 0.0) -> list[Goal]:
    """The goal states that lie on the road and not in the past, in the file's order. ``start`` is the ego's s."""
    goals = [_read_goal(source, state, frame, roadway, start) for state in _states(source)]
    return [goal for goal in goals if goal is not None and goal.time[1] >= 0]


def _states(source: Source) -> list[Any]:
    return source.problem.goal.state_list


def _read_goal(source: Source, state: Any, frame: RoadFrame, roadway: Roadway, start: float) -> Goal | None:
    outlines, s, d = [], (ANY[0], roadway.end - END_MARGIN), ANY  # without a place: anywhere before the map ends
    if state.has_value("position"):
        outlines = [shapely.get_coordinates(polygon.exterior) for polygon in polygons(state.position)]
        ranges = _inner_ranges(covered_area(state.position), frame, roadway, start)
        if ranges is None:
            return None
        (first, last), d = ranges
        s = (first, max(first, min(last, s[1])))
    yaw = _range(state, "orientation")
    return Goal(
        s=s,
        d=d,
        heading=ANY if yaw == ANY else _headings(yaw, (max(s[0], start), s[1]), frame),
        speed=_range(state, "velocity"),
        time=(source.seconds(state.time_step.start), source.seconds(state.time_step.end)),
        region=MapRegion(tuple(outlines), yaw, source.scenario.dt),
    )


def _range(state: Any, name: str) -> Range:
    if not state.has_value(name):
        return ANY
    interval = getattr(state, name)
    return max(float(interval.start), ANY[0]), min(float(interval.end), ANY[1])


def _headings(yaw: Range, s: Range, frame: RoadFrame) -> Range:
    """The headings against the road that meet ``yaw`` all along the stretch ``s``, or else at its middle."""
    road = np.interp(np.linspace(*s, 21), frame.s, frame.line[:, YAW])
    half = (yaw[1] - yaw[0]) / 2
    middle = math.remainder(yaw[0] + half - (road.min() + road.max()) / 2, math.tau)
    half = half - np.ptp(road) / 2 if np.ptp(road) < 2 * half else half
    return middle - half, middle + half


def _inner_ranges(
    area: shapely.Geometry, frame: RoadFrame, roadway: Roadway, start: float
) -> tuple[Range, Range] | None:
    """The s and d of the largest box in the road frame that lies in the area, on the road, and not behind the ego."""
    lanes = roadway.lanes
    s, d, _ = frame.project(shapely.get_coordinates(area.segmentize(max(1.0, area.length / 1e4))))
    s_low, s_high = max(s.min(), start - EGO_LENGTH), min(s.max(), roadway.end)
    d_low, d_high = max(d.min(), lanes.edges.min()), min(d.max(), lanes.edges.max())
    if s_low >= s_high or d_low >= d_high:
        return None
    s, d = np.linspace(s_low, s_high, GRID[0]), np.linspace(d_low, d_high, GRID[1])
    points = points_to_map(roadway, np.stack(np.meshgrid(s, d, indexing="ij"), axis=-1).reshape(-1, 2))
    sealed = area.buffer(0.05, join_style="mitre").buffer(-0.049, join_style="mitre")  # no seams between lanelets
    inside = shapely.intersects_xy(sealed, points[:, X], points[:, Y]).reshape(GRID)
    road_s = lanes.start + lanes.spacing * np.arange(len(lanes.edges))
    right, left = (np.interp(s, road_s, lanes.edges[:, side])[:, None] for side in (0, -1))
    return _largest_box(inside & (right <= d) & (d <= left), s, d)


def _largest_box(inside: Array, s: Floats, d: Floats) -> tuple[Range, Range] | None:
    best, ranges = 0, None
    rows = np.arange(len(s))[:, None]
    for first in range(len(d)):
        wide_enough = np.logical_and.accumulate(inside[:, first:], axis=1)
        lengths = rows - np.maximum.accumulate(np.where(wide_enough, -1, rows), axis=0)  # of the runs that end here
        areas = lengths * np.arange(1, len(d) - first + 1)
        row, extra = np.unravel_index(areas.argmax(), areas.shape)
        if areas[row, extra] > best:
            best = areas[row, extra]
            ranges = (s[row - lengths[row, extra] + 1], s[row]), (d[first], d[first + extra])
    return ranges
