"""An episode as commonroad-io's objects: lanelets, obstacles and a planning problem."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np
import shapely
from commonroad.common.common_lanelet import LaneletType
from commonroad.common.common_scenario import ScenarioID
from commonroad.common.util import AngleInterval, Interval
from commonroad.geometry.obstacle_shapes.rect_obstacle_shape import RectObstacleShape
from commonroad.geometry.occupancy.occupancy_group import OccupancyGroup
from commonroad.geometry.occupancy.polygon_occupancy import PolygonOccupancy
from commonroad.planning.goal import GoalRegion
from commonroad.planning.planning_problem import PlanningProblem
from commonroad.prediction.prediction import TrajectoryPrediction
from commonroad.scenario.lanelet import Lanelet
from commonroad.scenario.obstacle import DynamicObstacle, ObstacleType
from commonroad.scenario.scenario import Scenario as CommonRoadScenario
from commonroad.scenario.state import CustomState, InitialState
from commonroad.scenario.traffic_sign import TrafficSign, TrafficSignElement, TrafficSignIDZamunda
from commonroad.scenario.trajectory import Trajectory

from bsmpc_gym.commonroad.export_town import add_network
from bsmpc_gym.support.checks import InputError
from bsmpc_gym.world.conventions import (
    ACCELERATION,
    D_RATE,
    DT,
    HEADING,
    S_RATE,
    SPEED,
    YAW,
    D,
    Floats,
    S,
)
from bsmpc_gym.world.goal import ANY, GOAL_TIME, UNBOUNDED, Goal
from bsmpc_gym.world.lanes import NO_END, curvature_at, edge_at, speed_limit_at
from bsmpc_gym.world.recording import Snapshot
from bsmpc_gym.world.roadway import Roadway, points_to_map, to_map
from bsmpc_gym.world.scenario import Scenario
from bsmpc_gym.world.town.observation import CAR

MARGIN = 20.0  # m of road before the hindmost and after the foremost vehicle
SPACING = 2.0  # m between the points of a lanelet
ARRIVAL = 15.0  # m at the end of a town's route, which are its goal
TYPES = [ObstacleType[name] for name in ("CAR", "TRUCK", "BICYCLE", "PEDESTRIAN", "PARKED_VEHICLE")]  # by kind


def export_episode(scenario: Scenario, snapshots: Sequence[Snapshot]) -> tuple[CommonRoadScenario, PlanningProblem]:
    """The road and the traffic, with the driven ego as the obstacle on the planning problem's start."""
    goals = [goal for goal in (scenario.goal, *scenario.other_goals) if goal]
    roadway, town = scenario.roadway_of(snapshots[0]), snapshots[0].town
    if town and not goals:
        goals = [Goal(s=(roadway.end - ARRIVAL, roadway.end), d=(-1.0, 1.0))]
    ids, s = itertools.count(1), _stretch(roadway, goals, snapshots)
    name = ScenarioID(map_name="Town" if town else "Highway", configuration_id=1, obstacle_behavior="T")
    exported = CommonRoadScenario(DT, name)
    ego = np.array([[step, *snapshot.ego_pose, snapshot.ego[SPEED]] for step, snapshot in enumerate(snapshots)])
    for kind, size, motion in [*_motions(roadway, snapshots), (CAR, snapshots[0].ego_size[:2], ego)]:
        exported.add_objects(_obstacle(next(ids), kind, size, motion))
    if town:
        add_network(exported, town.network, np.array([now.town.lights for now in snapshots if now.town]), ids)
    for lanelet, limit in () if town else _lanelets(roadway, s, ids):
        element = TrafficSignElement(TrafficSignIDZamunda.MAX_SPEED, [str(limit)])
        exported.add_objects(lanelet)
        sign = TrafficSign(next(ids), [element], {lanelet.lanelet_id}, lanelet.right_vertices[0])
        exported.add_objects(sign, {lanelet.lanelet_id})

    last = max(len(snapshots) - 1, 1)
    states = [_goal_state(goal, roadway, scenario.duration, s) for goal in goals]
    start = InitialState(**_state(ego[0]), acceleration=snapshots[0].ego[ACCELERATION], yaw_rate=0.0, slip_angle=0.0)
    region = GoalRegion(states or [CustomState(time_step=Interval(last, last))])
    return exported, PlanningProblem(next(ids), start, region)


def _stretch(roadway: Roadway, goals: list[Goal], snapshots: Sequence[Snapshot]) -> Floats:
    """Samples of s that cover the episode and its goals, and the whole of a recorded map."""
    if roadway.end < NO_END:
        return np.arange(roadway.lanes.start, roadway.end + 0.5)
    visited = [s for snapshot in snapshots for s in (snapshot.ego[S], *snapshot.states[snapshot.present, S])]
    visited += [s for goal in goals for s in goal.s if abs(s) < UNBOUNDED]
    s = np.arange(math.floor((min(visited) - MARGIN) / SPACING) * SPACING, max(visited) + MARGIN, SPACING)
    if not shapely.Polygon(_outline(roadway, s, ANY)).is_valid:
        raise InputError("the road bends until it overlaps itself, which a flat CommonRoad map cannot show")
    return s


def _lanelets(roadway: Roadway, s: Floats, ids: Iterator[int]) -> Iterator[tuple[Lanelet, float]]:
    """A row of lanelets for each stretch with the same lanes and speed limits, and the limit of each."""
    lanes, n_lanes = roadway.lanes, roadway.lanes.speed_limits.shape[1]
    edges = np.array([[edge_at(lanes, edge, at) for edge in range(n_lanes + 1)] for at in s])
    limits = np.array([[speed_limit_at(lanes, lane, at) for lane in range(n_lanes)] for at in s[:-1]])
    limits[np.diff(edges[:-1]) + np.diff(edges[1:]) <= 0] = 0  # no lane on this interval
    cuts = [0, *np.flatnonzero(np.diff(limits, axis=0).any(axis=1)) + 1, len(limits)]
    rows = [{lane: next(ids) for lane in np.flatnonzero(limits[first])} for first in cuts[:-1]]
    for before, row, after, first, last in zip([{}, *rows], rows, [*rows[1:], {}], cuts, cuts[1:], strict=False):
        bounds = [_line(roadway, s[first : last + 1], edge) for edge in edges[first : last + 1].T]
        beside = [None, *row.values(), None]
        for index, (lane, own_id) in enumerate(row.items()):
            right, left = beside[index], beside[index + 2]
            lanelet = Lanelet(
                left_vertices=bounds[lane + 1],
                center_vertices=(bounds[lane] + bounds[lane + 1]) / 2,
                right_vertices=bounds[lane],
                lanelet_id=own_id,
                predecessor=[before[lane]] if lane in before else [],
                successor=[after[lane]] if lane in after else [],
                adjacent_left=left,
                adjacent_left_same_direction=True if left else None,
                adjacent_right=right,
                adjacent_right_same_direction=True if right else None,
                lanelet_type={LaneletType.HIGHWAY},
            )
            yield lanelet, float(limits[first, lane])


def _line(roadway: Roadway, s: Floats, d: Floats) -> Floats:
    return points_to_map(roadway, np.column_stack([s, d]))[:, :YAW]


def _outline(roadway: Roadway, s: Floats, d: tuple[float, float] | Floats) -> Floats:
    """The polygon of the road's part within a range of d."""
    right, left = (np.clip([edge_at(roadway.lanes, side, at) for at in s], d[0], d[1]) for side in (0, -1))
    return np.concatenate([_line(roadway, s, right), _line(roadway, s, left)[::-1]])


def _motions(roadway: Roadway, snapshots: Sequence[Snapshot]) -> Iterator[tuple[int, Sequence[float], Floats]]:
    """For each unbroken stay of a vehicle, its kind, its size and (states, 5) time step, x, y, yaw and speed."""
    for slot in range(len(snapshots[0].ids)):
        owners = [snapshot.ids[slot] if snapshot.present[slot] else None for snapshot in snapshots]
        for owner, stay in itertools.groupby(range(len(snapshots)), owners.__getitem__):
            if owner is not None:
                steps = list(stay)
                rows = [[k, *snapshots[k].poses[slot], _speed(roadway, snapshots[k], slot)] for k in steps]
                first = snapshots[steps[0]]
                yield first.town.kinds[slot] if first.town else CAR, first.sizes[slot], np.array(rows)


def _speed(roadway: Roadway, now: Snapshot, slot: int) -> float:
    if now.town:
        return float(now.town.speeds[slot])
    state = now.states[slot]
    return math.hypot(state[S_RATE] * (1 - curvature_at(roadway.lanes, state[S]) * state[D]), state[D_RATE])


def _obstacle(own_id: int, kind: int, size: Sequence[float], motion: Floats) -> DynamicObstacle:
    shape = RectObstacleShape(length=float(size[0]), width=float(size[1]))
    later = [CustomState(**_state(row)) for row in motion[1:]]
    prediction = TrajectoryPrediction(Trajectory(later[0].time_step, later), shape) if later else None
    own_type = ObstacleType.TRUCK if kind == CAR and size[0] > 7 else TYPES[kind]
    return DynamicObstacle(own_id, own_type, shape, InitialState(**_state(motion[0])), prediction)


def _state(row: Floats) -> dict:
    step, x, y, yaw, speed = row.tolist()
    orientation = math.remainder(yaw, math.tau)
    return {"time_step": int(step), "position": np.array([x, y]), "orientation": orientation, "velocity": speed}


def _goal_state(goal: Goal, roadway: Roadway, duration: float, s: Floats) -> CustomState:
    bounds = goal.bounds(roadway.lanes)
    opens = math.ceil(max(bounds[GOAL_TIME, 0], 0) / DT - 1e-6)
    closes = math.floor(min(bounds[GOAL_TIME, 1], duration) / DT + 1e-6)
    values: dict = {"time_step": Interval(opens, max(opens, closes, 1))}
    first, last = np.clip(bounds[S], s[0], s[-1])
    along = np.linspace(first, last, math.ceil((last - first) / SPACING) + 2)
    if goal.region:
        outlines, yaw = goal.region.outlines, goal.region.yaw
    else:
        outlines = (_outline(roadway, along, bounds[D]),) if np.abs(bounds[:HEADING]).min() < UNBOUNDED else ()
        yaw = bounds[HEADING] + to_map(roadway, (first + last) / 2, 0.0)[YAW]
    if outlines:
        values["position"] = OccupancyGroup(tuple(PolygonOccupancy(shapely.Polygon(part)) for part in outlines))
    if yaw[1] - yaw[0] < math.tau:
        middle, half = math.remainder((yaw[0] + yaw[1]) / 2, math.tau), (yaw[1] - yaw[0]) / 2
        values["orientation"] = AngleInterval(middle - half, middle + half)
    if goal.speed != ANY:
        values["velocity"] = Interval(*bounds[SPEED].tolist())
    return CustomState(**values)
