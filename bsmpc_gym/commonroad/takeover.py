"""Putting the ego in the place of a recorded car."""

import math

import numpy as np
from commonroad.common.util import Interval
from commonroad.planning.goal import GoalRegion
from commonroad.planning.planning_problem import PlanningProblem
from commonroad.scenario.scenario import Scenario as FileScenario
from commonroad.scenario.state import CustomState, InitialState

from bsmpc_gym.commonroad.obstacles import Track, moving_track, recorded_states
from bsmpc_gym.commonroad.source import Source
from bsmpc_gym.support.checks import InputError, convert
from bsmpc_gym.world.conventions import EGO_LENGTH, EGO_WIDTH, SPEED, YAW
from bsmpc_gym.world.footprint import Footprint, ego_off_road, overlap
from bsmpc_gym.world.lanes import centre_at
from bsmpc_gym.world.recording import RecordedTown
from bsmpc_gym.world.roadway import to_map, to_road
from bsmpc_gym.world.scenario import Scenario

SHORTEST_DRIVE = 3.0  # s, the planner's horizon
LISTED_IDS = 12  # in a message


def problem_of_car(scenario: FileScenario, car: int) -> tuple[Source, Track]:
    """A problem that starts where and when the car does, and lasts as long; and the car's track on its clock."""
    cars = {obstacle.obstacle_id: obstacle for obstacle in scenario.dynamic_obstacles}
    car = convert("take_over", car, int)
    if car not in cars:
        ids = ", ".join(map(str, sorted(cars)[:LISTED_IDS])) + ", ..." * (len(cars) > LISTED_IDS)
        raise InputError(f"no car {car} to take over; the file has {ids or 'none'}")
    first, last = (recorded_states(cars[car])[end] for end in (0, -1))
    if first.is_uncertain_position or not all(isinstance(state.time_step, int) for state in (first, last)):
        raise InputError(f"car {car} has uncertain states, and the ego's start must be exact")
    start = InitialState(first.time_step, first.position, 0.0, 0.0, 0.0, 0.0, 0.0)
    goal = GoalRegion([CustomState(time_step=Interval(last.time_step, last.time_step))])
    source = Source(scenario, PlanningProblem(car, start, goal), car)
    track = moving_track(source, cars[car])
    if track.times[-1] < SHORTEST_DRIVE:
        raise InputError(f"car {car} is recorded for less than {SHORTEST_DRIVE:g} s")
    covered = math.dist(track.poses[0, :YAW], track.poses[1, :YAW])
    start.position, start.orientation = track.poses[0, :YAW], math.remainder(track.poses[0, YAW], math.tau)
    start.velocity = float(np.nan_to_num(track.speeds[0], nan=covered / track.times[1]))
    return source, track


def require_clear_start(scenario: Scenario) -> None:
    """Refuse a start that has failed already. A motorcycle, or a flaw of the recording, leaves the ego no room."""
    recording, town, ego, lanes = scenario.recording, scenario.town, scenario.ego, scenario.roadway.lanes
    assert recording is not None
    if isinstance(town, RecordedTown):
        x, y, yaw = town.start[0][:SPEED]
        s, d, road_yaw = to_road(scenario.roadway, x, y, town.start[1])
    else:
        assert ego is not None
        s, d = ego.s, centre_at(lanes, ego.lane, ego.s) + ego.offset
        x, y, road_yaw = to_map(scenario.roadway, s, d)
        yaw = road_yaw + ego.heading
    if ego_off_road(lanes, s, d, yaw - road_yaw):
        raise InputError("in this car's place, the ego starts over the edge of the road")
    own = Footprint(x, y, yaw, EGO_LENGTH, EGO_WIDTH)
    for slot in np.flatnonzero(recording.present[0]):
        if overlap(own, Footprint(*recording.poses[0, slot], *recording.sizes[slot])):
            raise InputError(f"in this car's place, the ego starts in a collision with {recording.ids[slot]}")
