"""Obstacles as tracks: one rectangle each, moving on the episode's clock."""

import math
from typing import Any, NamedTuple

import numpy as np
import shapely
from commonroad.common.util import Interval
from commonroad.geometry.obstacle_shapes.obstacle_shape import ObstacleShape
from commonroad.geometry.obstacle_shapes.polygon_obstacle_shape import PolygonObstacleShape
from commonroad.geometry.obstacle_shapes.rect_obstacle_shape import RectObstacleShape
from commonroad.geometry.occupancy.occupancy import Occupancy
from commonroad.geometry.occupancy.rect_occupancy import RectOccupancy
from commonroad.prediction.prediction import SetBasedPrediction
from commonroad.scenario.obstacle import DynamicObstacle, StaticObstacle
from shapely.affinity import translate

from bsmpc_gym.commonroad.network import MAX_COORDINATE
from bsmpc_gym.commonroad.shapes import covered_area
from bsmpc_gym.commonroad.source import Source
from bsmpc_gym.support.checks import InputError
from bsmpc_gym.world.conventions import YAW, Floats
from bsmpc_gym.world.roadway import Roadway, points_to_map
from bsmpc_gym.world.town.observation import CAR, CYCLIST, PERSON, TRUCK

FASTEST = 150.0  # m/s; anything faster is a flaw of the recording
KINDS = {"TRUCK": TRUCK, "BUS": TRUCK, "TRAIN": TRUCK, "BICYCLE": CYCLIST, "PEDESTRIAN": PERSON}
TILE = 20  # samples of the road
OWN_CAR = 0.5  # m; a vehicle that starts this near to the ego is the recorded car that the ego replaces


class Track(NamedTuple):
    id: int
    size: Floats  # (2,) length and width
    times: Floats  # (states,) s, rising
    poses: Floats  # (states, 3) x, y and unwrapped yaw of the centre
    speeds: Floats  # (states,) m/s as the file states them; NaN where it does not


def moving_tracks(source: Source) -> list[Track]:
    """The dynamic obstacles. An uncertain state becomes the rectangle around all that it allows."""
    obstacles = source.scenario.dynamic_obstacles
    return [moving_track(source, obstacle) for obstacle in obstacles if not _is_own_car(source, obstacle)]


def standing_tracks(source: Source, roadway: Roadway, duration: float) -> list[Track]:
    """The static obstacles. One that is no rectangle, such as a wall, becomes boxes around its parts on the road."""
    tracks: list[Track] = []
    tiles = _tiles(roadway)
    spare_id = max((obstacle.obstacle_id for obstacle in source.scenario.obstacles), default=0) + 1
    for obstacle in source.scenario.static_obstacles:
        occupancy = obstacle.occupancy_at_time(0)
        if isinstance(occupancy, RectOccupancy):
            boxes = [_exact_box(occupancy)]
        else:
            area = _area(occupancy, obstacle.obstacle_shape, obstacle.initial_state)
            parts = shapely.get_parts(shapely.intersection(tiles.geometries[tiles.query(area)], area))
            boxes = [_box_around(part, _long_axis(part)) for part in parts if part.area > 0]
        for index, box in enumerate(boxes):
            own_id = spare_id + len(tracks) if index else obstacle.obstacle_id
            tracks.append(_track(own_id, np.array([0.0, duration]), np.array([box, box]), np.zeros(2)))
    return tracks


def kinds_of(source: Source) -> dict[int, int]:
    """By id, of the dynamic obstacles."""
    return {own.obstacle_id: KINDS.get(own.obstacle_type.name, CAR) for own in source.scenario.dynamic_obstacles}


def recorded_states(obstacle: StaticObstacle | DynamicObstacle) -> list[Any]:
    """In the order of time."""
    trajectory = getattr(getattr(obstacle, "prediction", None), "trajectory", None)
    later = trajectory.state_list if trajectory else []
    states = {_middle(state.time_step): state for state in [*later, obstacle.initial_state]}
    return [states[step] for step in sorted(states)]


def _tiles(roadway: Roadway) -> shapely.STRtree:
    """The road in short pieces, a little narrower than it is, so that a wall along its edge is on none."""
    lanes = roadway.lanes
    s = lanes.start + lanes.spacing * np.arange(len(lanes.edges))
    sides = (lanes.edges[:, 0] + 0.02, lanes.edges[:, -1] - 0.02)
    right, left = (points_to_map(roadway, np.column_stack([s, d]))[:, :YAW] for d in sides)
    pieces = [slice(first, first + TILE + 1) for first in range(0, len(s) - 1, TILE)]
    return shapely.STRtree(shapely.make_valid([shapely.Polygon([*right[at], *left[at][::-1]]) for at in pieces]))


def _is_own_car(source: Source, obstacle: DynamicObstacle) -> bool:
    start = source.problem.initial_state
    if obstacle.obstacle_id == source.taken_over:
        return True
    if source.taken_over is not None or isinstance(obstacle.prediction, SetBasedPrediction):
        return False
    position = getattr(obstacle.state_at_time(start.time_step), "position", None)
    return isinstance(position, np.ndarray) and math.dist(position[:YAW], start.position[:YAW]) < OWN_CAR


def moving_track(source: Source, obstacle: DynamicObstacle) -> Track:
    name = f"obstacle {obstacle.obstacle_id}"
    if isinstance(obstacle.prediction, SetBasedPrediction):
        raise InputError(f"{name} has a set-based prediction; only recorded trajectories can be replayed")
    states, boxes = recorded_states(obstacle), []
    for state in states:
        if getattr(state, "position", None) is None or getattr(state, "orientation", None) is None:
            raise InputError(f"{name} has no position or no orientation at time step {state.time_step}")
        boxes.append(_box_at(obstacle.obstacle_shape, state))
    times = np.array([source.seconds(_middle(state.time_step)) for state in states])
    speeds = np.array([_middle(getattr(state, "velocity", None)) for state in states])
    return _track(obstacle.obstacle_id, times, np.array(boxes), speeds)


def _track(own_id: int, times: Floats, boxes: Floats, speeds: Floats) -> Track:
    """From (states, 5) boxes: x, y, yaw, length and width."""
    poses, size = boxes[:, :3], boxes[:, 3:].max(axis=0)
    if not (np.abs(boxes).max() < MAX_COORDINATE and size.min() > 0):
        raise InputError(f"obstacle {own_id} has a state that is not finite, or a size that is not positive")
    poses[:, YAW] = np.unwrap(poses[:, YAW])
    return Track(own_id, size, times, poses, np.where(np.abs(speeds) < FASTEST, speeds, np.nan))


def _box_at(shape: ObstacleShape, state: Any) -> list[float]:
    is_exact = not (state.is_uncertain_position or state.is_uncertain_orientation)
    if is_exact and isinstance(shape, RectObstacleShape) and not shape.origin_x_shift:  # nearly all, so made quick
        return [*state.position[:YAW], state.orientation, shape.length, shape.width]
    occupancy = shape.compute_occupancy(state)
    if isinstance(occupancy, RectOccupancy):
        return _exact_box(occupancy)
    return _box_around(_area(occupancy, shape, state), _middle(state.orientation))


def _exact_box(occupancy: RectOccupancy) -> list[float]:
    return [occupancy.center.x, occupancy.center.y, occupancy.orientation, occupancy.length, occupancy.width]


def _area(occupancy: Occupancy, shape: ObstacleShape, state: Any) -> shapely.Geometry:
    """As the checker has it, which turns a polygon about its centroid. commonroad-io 2026.1 takes its origin."""
    if not isinstance(shape, PolygonObstacleShape):
        return covered_area(occupancy)
    centroid = shapely.Polygon(shape.vertices).centroid
    shift = complex(centroid.x, centroid.y) * (1 - np.exp(1j * _middle(state.orientation)))
    return translate(covered_area(occupancy), shift.real, shift.imag)


def _box_around(area: shapely.Geometry, yaw: float) -> list[float]:
    axes = np.array([[math.cos(yaw), math.sin(yaw)], [-math.sin(yaw), math.cos(yaw)]])
    corners = shapely.get_coordinates(area) @ axes.T
    low, high = corners.min(axis=0), corners.max(axis=0)
    return [*(low + high) / 2 @ axes, yaw, *(high - low)]


def _long_axis(area: shapely.Geometry) -> float:
    sides = np.diff(shapely.get_coordinates(shapely.oriented_envelope(area)), axis=0)
    x, y = max(sides, key=np.linalg.norm)
    return math.atan2(y, x)


def _middle(value: Any) -> float:
    if value is None:
        return math.nan
    return (value.start + value.end) / 2 if isinstance(value, Interval) else float(value)
