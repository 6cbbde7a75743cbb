"""A CommonRoad file as a `Scenario`."""

import warnings
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import shapely

from bsmpc_gym.commonroad.carriageway import add_shoulders, build_roadway
from bsmpc_gym.commonroad.goals import goal_area, last_goal_time, least_goal_speed, read_goals
from bsmpc_gym.commonroad.network import Lanelet, read_lanelets
from bsmpc_gym.commonroad.obstacles import Track, kinds_of, moving_tracks, standing_tracks
from bsmpc_gym.commonroad.replay import build_recording, speeds_of
from bsmpc_gym.commonroad.route import Route, TownError, find_route
from bsmpc_gym.commonroad.signs import Signs
from bsmpc_gym.commonroad.source import Content, Source, open_content, pick_problem, quietly
from bsmpc_gym.commonroad.strands import SEAM, find_strands
from bsmpc_gym.commonroad.takeover import problem_of_car, require_clear_start
from bsmpc_gym.commonroad.town import plan_route, read_lights, read_network
from bsmpc_gym.support.checks import InputError, convert
from bsmpc_gym.support.paths import blaming
from bsmpc_gym.world.conventions import (
    DT,
    EGO_LENGTH,
    EGO_WIDTH,
    MAX_ACCELERATION,
    MAX_BRAKING,
    WHEELBASE,
    YAW,
)
from bsmpc_gym.world.frame import RoadFrame
from bsmpc_gym.world.goal import Goal
from bsmpc_gym.world.lanes import centre_at, curvature_at, lane_at
from bsmpc_gym.world.recording import RecordedTown
from bsmpc_gym.world.road import Road, Speed
from bsmpc_gym.world.roadway import Roadway, to_road, wrap_angle
from bsmpc_gym.world.scenario import Ego, Scenario
from bsmpc_gym.world.town.course import lay_course
from bsmpc_gym.world.town.link import TOWN_SPEED
from bsmpc_gym.world.town.observation import OBSTACLE

MAX_RECORDING = 600.0  # s
PACE_RESERVE = 1.1  # how much faster than its goal needs the ego may drive, without a sign
EGO_TOP_SPEED = 50.0  # m/s, of the BMW 320i
LOOK_AHEAD = 250.0  # m of road beyond where that speed leads


class Task(NamedTuple):
    source: Source
    signs: Signs
    area: shapely.Geometry  # where the route leads
    human: Track | None  # whose car the ego takes over


Fields: TypeAlias = tuple[dict[str, Any], list[Goal]]  # of a scenario, and its goals


def read_scenario(path: Path, planning_problem: int | None = None, take_over: int | None = None) -> Scenario:
    """Read XML (2018b, 2020a) or three-file protobuf.

    The ego solves the ``planning_problem`` with this id, by default the first, or takes over the car with this id.
    """
    if planning_problem is not None and take_over is not None:
        raise InputError("give a planning problem or a car to take over, not both")
    contents = cache(partial(open_content, path))
    contents(False)
    with blaming(path), quietly():
        if take_over is not None:
            return _take_over(contents, take_over, path.stem)
        scenario = _convert(contents, partial(_problem, planning_problem), path.stem)
    if scenario.starts_off_map:
        warnings.warn(
            f"{path}: the ego starts with its tail off the map, so the official checker fails any drive as off the "
            "road; the episode is driven, and scored as off the road too",
            stacklevel=2,
        )
    return scenario


def read_takeovers(path: Path) -> Iterator[tuple[int, Scenario | InputError]]:
    """For each car of a file: its id, and the scenario in which the ego takes it over, or why there is none."""
    contents = cache(partial(open_content, path))
    for obstacle in contents(False).scenario.dynamic_obstacles:
        outcome: Scenario | InputError
        try:
            with quietly():
                outcome = _take_over(contents, obstacle.obstacle_id, path.stem)
        except InputError as error:
            outcome = error
        yield obstacle.obstacle_id, outcome


def _problem(wanted: int | None, content: Content) -> Task:
    source = pick_problem(content, wanted)
    return Task(source, content.signs, goal_area(source), None)


def _car(car: int, content: Content) -> Task:
    source, human = problem_of_car(content.scenario, car)
    return Task(source, content.signs, shapely.Point(human.poses[-1, :YAW]).buffer(EGO_WIDTH / 2), human)


def _take_over(contents: Callable[[bool], Content], car: int, name: str) -> Scenario:
    scenario = _convert(contents, partial(_car, car), f"{name}, car {car}")
    require_clear_start(scenario)
    return scenario


def _convert(contents: Callable[[bool], Content], task_of: Callable[[Content], Task], name: str) -> Scenario:
    """As a highway if the ego's road is one, and else as a town. In place of a human, the ego has no goal."""
    try:
        return _as_scenario(task_of(contents(False)), name, _highway)
    except TownError:
        return _as_scenario(task_of(contents(True)), name, _town)


def _as_scenario(task: Task, name: str, build: Callable[[Task, list[Lanelet], list[Track], float], Fields]) -> Scenario:
    source, human, start = task.source, task.human, task.source.problem.initial_state
    lanelets, tracks = read_lanelets(source.scenario.lanelet_network, task.signs), moving_tracks(source)
    recorded = max((track.times[-1] for track in ([human] if human else tracks)), default=0.0)
    duration = max(recorded, min(last_goal_time(source), MAX_RECORDING), source.scenario.dt, DT)
    off_map = human is None and _tail_is_off(lanelets, shapely.Point(start.position[:YAW]), start.orientation)
    fields, goals = build(task, lanelets, tracks, duration)
    if not goals:
        raise InputError("the goal cannot be reached: it is not on the ego's route ahead, or its time is past")
    goal, others = None if human else goals[0], tuple(goals[1:])
    return Scenario(duration, goal=goal, other_goals=others, name=name, starts_off_map=off_map, **fields)


def _town(task: Task, lanelets: list[Lanelet], tracks: list[Track], duration: float) -> Fields:
    source, start = task.source, task.source.problem.initial_state
    network = read_network(source.scenario.lanelet_network, lanelets, task.signs, _free_speed(task, tracks, TOWN_SPEED))
    course = lay_course(network, plan_route(network, lanelets, source, task.area, TOWN_SPEED * duration + LOOK_AHEAD))
    roadway, frame, (x, y) = course.roadway, RoadFrame.of(course.roadway), start.position[:YAW].astype(float)
    s = to_road(roadway, x, y, frame.project(np.array([[x, y]]))[0][0])[0]
    _require_traffic(task, tracks, roadway.end - s, duration)
    tracks = tracks + standing_tracks(source, roadway, duration)
    recording, by_id, kinds = (
        build_recording(tracks, frame, None),
        {track.id: track for track in tracks},
        kinds_of(source),
    )
    steering = np.arctan(WHEELBASE * curvature_at(roadway.lanes, s) / 2)  # a file's start lacks the slip of a turn
    speed = convert("the ego's initial state: speed", start.velocity, Speed)
    pose, ids = np.array([x, y, start.orientation, speed, _acceleration(source), steering]), recording.ids.tolist()
    speeds = np.array([speeds_of(by_id[own], len(recording.present)) for own in ids]).reshape(
        -1, len(recording.present)
    )
    by_slot, lights = (
        np.array([kinds.get(own, OBSTACLE) for own in ids], np.int64),
        read_lights(source, network, duration),
    )
    town = RecordedTown(network, course, (pose, s), by_slot, speeds.T.copy(), lights)
    human = build_recording([task.human], frame, None) if task.human else None
    return {"road": roadway, "recording": recording, "human": human, "town": town}, read_goals(
        source, frame, roadway, s
    )


def _highway(task: Task, lanelets: list[Lanelet], tracks: list[Track], duration: float) -> Fields:
    source, start, area = task.source, task.source.problem.initial_state, task.area
    position = shapely.Point(start.position[:YAW])
    lanelets, shoulders = _sort_out_shoulders(lanelets, position, area)
    route = find_route(lanelets, position, start.orientation, area, EGO_TOP_SPEED * duration + LOOK_AHEAD)
    try:
        frame = RoadFrame(route.guide, start.position)
        speed = _free_speed(task, tracks, Road().speed_limit)
        roadway = build_roadway(frame, route, find_strands(frame, lanelets), speed)
    except InputError as error:
        raise TownError if route.junction else error from None
    goals = read_goals(source, frame, roadway)
    _require_highway(route, roadway, goals, start.velocity * duration)
    _require_traffic(task, tracks, roadway.end, duration)
    roadway = add_shoulders(roadway, frame, find_strands(frame, shoulders))
    recording = build_recording(tracks + standing_tracks(source, roadway, duration), frame, roadway.lanes)
    human = build_recording([task.human], frame, roadway.lanes) if task.human else None
    return {"road": roadway, "ego": _ego(source, roadway), "recording": recording, "human": human}, goals


def _require_traffic(task: Task, tracks: list[Track], ahead: float, duration: float) -> None:
    """Refuse a recording that is too long, or on another clock than the ego's, which has so much road ``ahead``."""
    leaves = ahead / max(task.source.problem.initial_state.velocity, 1e-9)
    if tracks and not task.human and not any(track.times[0] <= leaves and track.times[-1] >= 0 for track in tracks):
        first = min(track.times[0] for track in tracks)
        raise InputError(
            f"none of its vehicles is there while the ego drives: the first comes {first:g} s from the ego's start; "
            "if crconvert made the file, give it --obstacles-start-at-zero"
        )
    if duration > MAX_RECORDING:
        raise InputError(f"the recording lasts {duration:g} s, longer than the limit of {MAX_RECORDING:g} s")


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


def _free_speed(task: Task, tracks: list[Track], usual: float) -> float:
    """The speed limit where no sign gives one: the usual one, or more if a start or the goal needs more."""
    source, goal = task.source, task.area
    start, deadline = source.problem.initial_state, last_goal_time(source)
    speeds = [track.speeds[0] for track in tracks if track.times[0] <= 0]
    pace = goal.distance(shapely.Point(start.position)) / max(deadline, DT)
    needs = [PACE_RESERVE * pace, PACE_RESERVE * least_goal_speed(source)]
    return float(np.nanmax([usual, start.velocity, *speeds, *np.minimum(needs, EGO_TOP_SPEED)]))


def _require_highway(route: Route, roadway: Roadway, goals: list[Goal], distance: float) -> None:
    """``distance`` is how far the ego goes at its first speed."""
    crosses = route.junction and not any(
        own.region and (own.region.outlines or distance < roadway.end) for own in goals
    )
    is_street = roadway.lanes.speed_limits.shape[1] == 1 and all(row[0].beside_oncoming for row in route.rows)
    if crosses or is_street or not goals:
        raise TownError


def _acceleration(source: Source) -> float:
    given = source.problem.initial_state.acceleration
    return float(np.clip(given, -MAX_BRAKING, MAX_ACCELERATION)) if isinstance(given, float) else 0.0


def _ego(source: Source, roadway: Roadway) -> Ego:
    start = source.problem.initial_state
    s, d, road_yaw = to_road(roadway, float(start.position[0]), float(start.position[1]), 0.0)
    lane = lane_at(roadway.lanes, s, d)
    try:
        return Ego(
            s=s,
            lane=lane,
            speed=start.velocity,
            offset=d - centre_at(roadway.lanes, lane, s),
            heading=wrap_angle(start.orientation - road_yaw),
            acceleration=_acceleration(source),
        )
    except InputError as error:
        raise InputError(f"the ego's initial state: {error}") from None
