"""Shapes in metres, which the viewer and the still both draw."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from bsmpc_gym.planning.plan import KeepOut
from bsmpc_gym.rendering.frames.frame import MARK_EVERY, DrawnMode
from bsmpc_gym.world.conventions import DT, HORIZON, S_RATE, YAW, D, Floats, S, X, Y
from bsmpc_gym.world.goal import ANY
from bsmpc_gym.world.lanes import Lanes, edge_at
from bsmpc_gym.world.polyline import distances, points_at
from bsmpc_gym.world.roadway import Roadway, points_to_map
from bsmpc_gym.world.scenario import Scenario
from bsmpc_gym.world.town.observation import CAR, CYCLIST, OBSTACLE, PERSON, TRUCK

BEHIND = 20.0  # m of the road in view that lie behind the ego: enough for the car that it would move in front of
LEVEL = np.array([(-20.0, 0), (0.0, 0)])  # in a town, the route between these offsets from the ego runs to the right
DASH, DASH_PERIOD = 4.0, 12.0  # m
POST_SPACINGS = (5, 10, 20, 50, 100, 200)  # m between the distances that are written along the road
SPREAD = math.sqrt(-2 * math.log(1 - 0.9))  # sigmas of the ellipse that holds 90 % of a Gaussian in the plane
NARROWEST_CAR, LONGEST_CAR = 1.2, 6.5  # m

_TURN = np.linspace(0, np.pi / 2, 13) + np.pi / 2 * np.arange(4)[:, None]
_QUARTERS = np.stack([np.cos(_TURN), np.sin(_TURN)], axis=-1)  # (4, 13, 2) of the unit circle, each with both its ends
_CIRCLE = _QUARTERS[:, :-1].reshape(-1, 2)


def _mirrored(*left_half: tuple[float, float]) -> Floats:
    half = np.array(left_half)
    return np.concatenate([half, half[::-1] * (1, -1)])


# In halves of a car's length and width, with the nose at +1.
_BODY = _mirrored((1, 0.45), (0.96, 0.75), (0.86, 0.94), (0.7, 1), (-0.84, 1), (-0.95, 0.9), (-1, 0.65))
_WINDSCREEN = _mirrored((0.58, 0.3), (0.5, 0.78), (0.28, 0.66), (0.32, 0.25))
_REAR_WINDOW = _mirrored((-0.62, 0.62), (-0.76, 0.7), (-0.8, 0.3))
# In metres behind a lorry's nose, and in halves of its width.
_CAB, _CAB_WINDOW = _mirrored((0, 0.8), (-0.3, 1)), _mirrored((-0.4, 0.7), (-0.9, 0.8))
_BICYCLE = _mirrored((1, 0.25), (0.55, 0.3), (0.5, 1), (0.38, 1), (0.1, 0.9), (-0.2, 0.9), (-0.45, 0.3), (-1, 0.25))


def road_user(length: float, width: float, kind: int | None = None) -> list[Floats]:
    """A body and then its windows or head, around its centre. Without a kind, the size decides."""
    half = np.array([length, width]) / 2
    if kind == OBSTACLE:
        return [np.sign(_QUARTERS[:, 6]) * half]
    if kind == CYCLIST:
        return [_BICYCLE * half, _CIRCLE[::4] * half.min() / 2]
    if kind == PERSON or width < NARROWEST_CAR:
        return [_CIRCLE[::2] * half]
    if kind == CAR or (kind != TRUCK and length <= LONGEST_CAR):
        return [part * half for part in (_BODY, _WINDSCREEN, _REAR_WINDOW)]
    cab, window = (part * (1, width / 2) + (length / 2, 0) for part in (_CAB, _CAB_WINDOW))
    return [np.insert(cab, 2, [half * (-1, 1), -half], axis=0), window]


class Projection:
    """From the map, the road frame or a car's own frame to a picture in which the line ``along`` runs to the right."""

    def __init__(self, roadway: Roadway, along: Floats, scales: tuple[float, float] = (1, 1)) -> None:
        self.roadway, (first, last) = roadway, points_to_map(roadway, along[[0, -1]])[:, :YAW]
        cos, sin = (last - first) / np.hypot(*(last - first))
        self._turn = np.array([[cos, -sin], [sin, cos]]) * scales
        self._shift = -first @ self._turn

    def from_map(self, points: ArrayLike) -> Floats:
        """Of (..., 2) x, y."""
        return np.asarray(points) @ self._turn + self._shift

    def to_map(self, point: ArrayLike) -> Floats:
        return (point - self._shift) @ np.linalg.inv(self._turn)

    def from_road(self, points: ArrayLike) -> Floats:
        """Of (..., 2) s, d."""
        flat = np.array(points, float, order="C").reshape(-1, 2)
        return self.from_map(points_to_map(self.roadway, flat)[:, :YAW]).reshape(np.shape(points))

    def from_body(self, pose: Floats, points: Floats) -> Floats:
        """Of (n, 2) points that are given in metres ahead of a pose and to its left."""
        cos, sin = np.cos(pose[YAW]), np.sin(pose[YAW])
        return self.from_map(points @ np.array([[cos, sin], [-sin, cos]]) + pose[[X, Y]])

    def road_user(self, pose: Floats, size: Sequence[float] | Floats, kind: int | None = None) -> list[Floats]:
        return [self.from_body(pose, part) for part in road_user(size[0], size[1], kind)]


def spreads(mode: DrawnMode) -> Floats:
    """On the map, the 90 % region of the SV's centre at each second."""
    variances, axes = np.linalg.eigh(mode.covariances)
    upright = _CIRCLE * SPREAD * np.sqrt(variances.clip(0))[:, None]
    return mode.track[MARK_EVERY::MARK_EVERY, None][: len(axes)] + upright @ axes.swapaxes(1, 2)


def road_lines(lanes: Lanes, start: float, end: float, samples: int) -> tuple[Floats, Floats]:
    """A stretch of road as points (s, d): its right and left line, and the two ends of each dash."""
    samples_s = lanes.start + lanes.spacing * np.arange(len(lanes.edges))

    def edges(s: Floats) -> Floats:
        return np.stack([np.column_stack([s, np.interp(s, samples_s, edge)]) for edge in lanes.edges.T])

    starts = np.arange(np.ceil(start / DASH_PERIOD) * DASH_PERIOD, end - DASH, DASH_PERIOD)
    dashes = np.stack([edges(starts), edges(starts + DASH)], axis=2)
    d = dashes[:, :, 0, D]
    return edges(np.linspace(start, end, samples))[[0, -1]], dashes[(d > d[0] + 0.3) & (d < d[-1] - 0.3)]


def box(centre: ArrayLike, half: ArrayLike, rounded: bool = False) -> Floats:
    """A box, or the ellipse in it, with enough points to bend with the road."""
    outline = (centre + (_QUARTERS if rounded else np.sign(_QUARTERS[:, 6])) * np.asarray(half)).reshape(-1, 2)
    along = distances(closed := np.concatenate([outline, outline[:1]]))
    return points_at(closed, np.union1d(along, np.linspace(0, along[-1], int(min(along[-1] / 3, 200)))))


def region(keep_out: KeepOut, index: int, step: int, sides: tuple[float, float]) -> Floats:
    """In the road frame, what the planner's constraint keeps the ego's centre out of, cut off at these ``d``."""
    centre, half = keep_out.shapes[index, step].reshape(2, 2)
    right, left = np.clip(centre[D] + half[D] * np.array([-1, 1]), *sides)
    centre, half = (centre[S], (right + left) / 2), (half[S], (left - right) / 2)
    return box(centre, half, rounded=keep_out.modes[index] >= 0 and not keep_out.rectangles)


def goal_areas(scenario: Scenario, roadway: Roadway, start: float, end: float) -> list[Floats]:
    """On the map, the places that the goals name. Those in the road frame are cut to this stretch."""
    areas: list[Floats] = []
    for goal in filter(None, (scenario.goal, *scenario.other_goals)):
        bounds, lanes = goal.bounds(roadway.lanes), roadway.lanes
        low, high = np.clip(bounds[S], start, end)
        right, left = np.clip(bounds[D], edge_at(lanes, 0, (low + high) / 2), edge_at(lanes, -1, (low + high) / 2))
        if goal.region is not None:
            areas += goal.region.outlines
        elif low < high and (goal.s != ANY or goal.d != ANY or goal.lane is not None):
            outline = box(((low + high) / 2, (right + left) / 2), ((high - low) / 2, (left - right) / 2))
            areas.append(points_to_map(roadway, outline)[:, :YAW])
    return areas


def town_centre(roadway: Roadway, s: float, ahead: float) -> Floats:
    """The place on the map that a picture of a town has in its middle: that of the route around the ego and ahead."""
    return points_to_map(roadway, np.outer(np.linspace(s - ahead / 4, s + ahead, 12), (1.0, 0.0)))[:, :YAW].mean(axis=0)


def posts(start: float, end: float, least_spacing: float) -> Floats:
    """Round values of ``s``."""
    spacing = next((metres for metres in POST_SPACINGS if metres > least_spacing), POST_SPACINGS[-1])
    return np.arange(np.ceil(start / spacing) * spacing, end, spacing) + 0.0


def length_in_view(scenario: Scenario) -> float:
    """Metres that hold a plan at the scenario's pace, and the predictions of the cars that it meets."""
    pace = float(scenario.roadway.lanes.speed_limits.max())
    if scenario.recording is not None and scenario.recording.present.any() and scenario.ego is not None:
        speeds = scenario.recording.states[scenario.recording.present][:, S_RATE]
        pace = max(float(speeds.max()), scenario.ego.speed)
    return float(np.clip(1.15 * pace * HORIZON * DT + 30, 80, 170))
