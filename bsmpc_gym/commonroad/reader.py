"""A CommonRoad file as a `Scenario`."""

import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import shapely

from bsmpc_gym.commonroad.carriageway import add_shoulders, build_roadway
from bsmpc_gym.commonroad.goals import goal_area, last_goal_time, least_goal_speed, read_goals
from bsmpc_gym.commonroad.network import Lanelet, read_lanelets
from bsmpc_gym.commonroad.obstacles import Track, moving_tracks, standing_tracks
from bsmpc_gym.commonroad.replay import build_recording
from bsmpc_gym.commonroad.route import Route, find_route
from bsmpc_gym.commonroad.signs import Signs
from bsmpc_gym.commonroad.source import Content, Source, open_content, pick_problem, quietly
from bsmpc_gym.commonroad.strands import SEAM, find_strands
from bsmpc_gym.commonroad.takeover import problem_of_car, require_clear_start
from bsmpc_gym.support.checks import InputError
from bsmpc_gym.support.paths import blaming
from bsmpc_gym.world.conventions import DT, EGO_LENGTH, EGO_WIDTH, MAX_ACCELERATION, MAX_BRAKING, YAW
from bsmpc_gym.world.frame import RoadFrame
from bsmpc_gym.world.goal import Goal
from bsmpc_gym.world.lanes import centre_at, lane_at
from bsmpc_gym.world.road import Road
from bsmpc_gym.world.roadway import Roadway, to_road, wrap_angle
from bsmpc_gym.world.scenario import Ego, Scenario

MAX_RECORDING = 600.0  # s
PACE_RESERVE = 1.1  # how much faster than its goal needs the ego may drive, without a sign
EGO_TOP_SPEED = 50.0  # m/s, of the BMW 320i
LOOK_AHEAD = 250.0  # m of road beyond where that speed leads


def read_scenario(path: Path, planning_problem: int | None = None, take_over: int | None = None) -> Scenario:
    """Read XML (2018b, 2020a) or three-file protobuf.

    The ego solves the ``planning_problem`` with this id, by default the first, or takes over the car with this id.
    """
    if planning_problem is not None and take_over is not None:
        raise InputError("give a planning problem or a car to take over, not both")
    content = open_content(path)
    with blaming(path), quietly():
        if take_over is not None:
            return _take_over(content, take_over, path.stem)
        source = pick_problem(content, planning_problem)
        scenario = _convert(source, content.signs, goal_area(source), path.stem)
    if scenario.starts_off_map:
        warnings.warn(
            f"{path}: the ego starts with its tail off the map, so the official checker fails any drive as off the "
            "road; the episode is driven, and scored as off the road too",
            stacklevel=2,
        )
    return scenario


def read_takeovers(path: Path) -> Iterator[tuple[int, Scenario | InputError]]:
    """For each car of a file: its id, and the scenario in which the ego takes it over, or why there is none."""
    content = open_content(path)
    for obstacle in content.scenario.dynamic_obstacles:
        outcome: Scenario | InputError
        try:
            with quietly():
                outcome = _take_over(content, obstacle.obstacle_id, path.stem)
        except InputError as error:
            outcome = error
        yield obstacle.obstacle_id, outcome


def _take_over(content: Content, car: int, name: str) -> Scenario:
    source, human = problem_of_car(content.scenario, car)
    destination = shapely.Point(human.poses[-1, :YAW]).buffer(EGO_WIDTH / 2)
    scenario = _convert(source, content.signs, destination, f"{name}, car {human.id}", human)
    require_clear_start(scenario)
    return scenario


def _convert(source: Source, signs: Signs, area: shapely.Geometry, name: str, human: Track | None = None) -> Scenario:
    """``area`` is where the route leads. In place of a ``human``, the ego has no goal, and drives for as long."""
    lanelets = read_lanelets(source.scenario.lanelet_network, signs)
    start, tracks = source.problem.initial_state, moving_tracks(source)
    recorded = max((track.times[-1] for track in ([human] if human else tracks)), default=0.0)
    duration = max(recorded, min(last_goal_time(source), MAX_RECORDING), source.scenario.dt, DT)

    position = shapely.Point(start.position[:YAW])
    starts_off_map = human is None and _tail_is_off(lanelets, position, start.orientation)
    lanelets, shoulders = _sort_out_shoulders(lanelets, position, area)
    route = find_route(lanelets, position, start.orientation, area, EGO_TOP_SPEED * duration + LOOK_AHEAD)
    frame = RoadFrame(route.guide, start.position)
    roadway = build_roadway(frame, route, find_strands(frame, lanelets), _free_speed(source, tracks, area))
    if human is None:
        _require_traffic(tracks, roadway.end / max(start.velocity, 1e-9))
    if recorded > MAX_RECORDING:
        raise InputError(f"the recording lasts {recorded:g} s, longer than the limit of {MAX_RECORDING:g} s")
    goals = read_goals(source, frame, roadway)
    _require_highway(route, roadway, goals, start.velocity * duration)

    roadway = add_shoulders(roadway, frame, find_strands(frame, shoulders))
    tracks += standing_tracks(source, roadway, duration)
    return Scenario(
        duration=duration,
        road=roadway,
        ego=_ego(source, roadway),
        recording=build_recording(tracks, frame, roadway.lanes),
        goal=None if human else goals[0],
        other_goals=tuple(goals[1:]),
        name=name,
        human=build_recording([human], frame, roadway.lanes) if human else None,
        starts_off_map=starts_off_map,
    )


def _require_traffic(tracks: list[Track], leaves: float) -> None:
    """Refuse a recording on another clock than the ego's. At its first speed, the ego ``leaves`` the map then."""
    if tracks and not any(track.times[0] <= leaves and track.times[-1] >= 0 for track in tracks):
        first = min(track.times[0] for track in tracks)
        raise InputError(
            f"none of its vehicles is there while the ego drives: the first comes {first:g} s from the ego's start; "
            "if crconvert made the file, give it --obstacles-start-at-zero"
        )


def _tail_is_off(lanelets: list[Lanelet], start: shapely.Point, yaw: float) -> bool:
    """Whether a rear corner of the ego is on no lanelet. The env's road has no such border, since nobody reverses."""
    corners = complex(start.x, start.y) + np.exp(1j * yaw) * (-EGO_LENGTH + np.array([1j, -1j]) * EGO_WIDTH) / 2
    areas = np.array([lanelet.area for lanelet in lanelets])
    return not shapely.dwithin(areas[:, None], shapely.points(corners.real, corners.imag), SEAM).any(axis=0).all()


def _sort_out_shoulders(
    lanelets: list[Lanelet], start: shapely.Point, goal: shapely.Geometry
) -> tuple[list[Lanelet], list[Lanelet]]:
    """The lanes and, cut from their graph, the shoulders. These are lanes if the ego starts or must end on one."""
    shoulders = [lanelet for lanelet in lanelets if not lanelet.for_driving]
    if any(own.area.intersects(start) or own.area.intersection(goal).area > goal.area / 2 for own in shoulders):
        return lanelets, []
    for lanelet in lanelets:
        for links in (lanelet.successors, lanelet.predecessors, lanelet.neighbours):
            links[:] = [other for other in links if other.for_driving == lanelet.for_driving]
    return [lanelet for lanelet in lanelets if lanelet.for_driving], shoulders


def _free_speed(source: Source, tracks: list[Track], goal: shapely.Geometry) -> float:
    """The speed limit where no sign gives one: the default, or more if a start or the goal needs more."""
    start, deadline = source.problem.initial_state, last_goal_time(source)
    speeds = [track.speeds[0] for track in tracks if track.times[0] <= 0]
    pace = goal.distance(shapely.Point(start.position)) / max(deadline, DT)
    needs = [PACE_RESERVE * pace, PACE_RESERVE * least_goal_speed(source)]
    return float(np.nanmax([Road().speed_limit, start.velocity, *speeds, *np.minimum(needs, EGO_TOP_SPEED)]))


def _require_highway(route: Route, roadway: Roadway, goals: list[Goal], distance: float) -> None:
    """Refuse what a highway planner cannot drive. ``distance`` is how far the ego goes at its first speed."""
    if route.junction and not any(goal.region and (goal.region.outlines or distance < roadway.end) for goal in goals):
        raise InputError(
            f"the route crosses an intersection (lanelet {route.junction.id}); only highways can be driven"
        )
    if roadway.lanes.speed_limits.shape[1] == 1 and all(row[0].beside_oncoming for row in route.rows):
        raise InputError("the road is a single lane beside oncoming traffic; only highways can be driven")
    if not goals:
        raise InputError("the goal cannot be reached: it is not on the ego's carriageway ahead, or its time is past")


def _ego(source: Source, roadway: Roadway) -> Ego:
    start = source.problem.initial_state
    s, d, road_yaw = to_road(roadway, float(start.position[0]), float(start.position[1]), 0.0)
    lane = lane_at(roadway.lanes, s, d)
    acceleration = start.acceleration if isinstance(start.acceleration, float) else 0.0
    try:
        return Ego(
            s=s,
            lane=lane,
            speed=start.velocity,
            offset=d - centre_at(roadway.lanes, lane, s),
            heading=wrap_angle(start.orientation - road_yaw),
            acceleration=float(np.clip(acceleration, -MAX_BRAKING, MAX_ACCELERATION)),
        )
    except InputError as error:
        raise InputError(f"the ego's initial state: {error}") from None
