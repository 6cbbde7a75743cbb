"""Starting and stepping a batch of episodes, in one compiled pass."""

import math

from bsmpc_gym.compiler.compiled import kernel
from bsmpc_gym.envs.draws import next_seed
from bsmpc_gym.envs.replay import replay
from bsmpc_gym.envs.reward import score
from bsmpc_gym.envs.spawn import place_ego, place_vehicles
from bsmpc_gym.envs.state import CompiledScenario
from bsmpc_gym.envs.traffic import drive_vehicles
from bsmpc_gym.world.bicycle import drive
from bsmpc_gym.world.conventions import (
    CAR,
    DT,
    EGO_LENGTH,
    EGO_WIDTH,
    HEADING,
    JERK,
    MAX_JERK,
    MAX_STEERING_RATE,
    N_STATES,
    SPEED,
    STEERING,
    STEERING_RATE,
    YAW,
    Array,
    D,
    EgoSize,
    Floats,
    Record,
    S,
    X,
    Y,
)
from bsmpc_gym.world.footprint import Footprint, ego_off_road, overlap
from bsmpc_gym.world.lanes import curvature_at
from bsmpc_gym.world.roadway import Roadway, to_map, to_road, wrap_angle

DRIVE, HOLD, START, START_NEXT = range(4)  # what a pass does to an episode; START_NEXT moves on to a new seed
MAP_END_MARGIN = 0.3  # m


@kernel
def run(
    scenario: CompiledScenario, episodes: Array, vehicles: Array, moves: Array, actions: Floats, terms: Floats
) -> None:
    """Apply each episode's move, and write the reward terms of those that drive."""
    for env, episode in enumerate(episodes):
        if moves[env] == HOLD:
            continue
        if moves[env] == START_NEXT:
            episode.seed = next_seed(episode.seed)
        if moves[env] == DRIVE:
            drive_vehicles(scenario, episode, vehicles[env])
            drive_ego(scenario.roadway, episode, actions[env])
        else:
            _start(scenario, episode, vehicles[env])
        if len(scenario.recording.ids):
            replay(scenario.recording, episode.step, vehicles[env, : len(scenario.recording.ids)])
        else:
            put_on_map(scenario.roadway, vehicles[env])
        if moves[env] == DRIVE:
            _judge(scenario, episode, vehicles[env])
            score(scenario.roadway.lanes, episode, actions[env], terms[env])


@kernel
def _start(scenario: CompiledScenario, episode: Record, vehicles: Array) -> None:
    episode.step = 0
    episode.collision = episode.off_road = episode.goal_reached = episode.truncated = False
    place_ego(scenario, episode.seed, episode.ego)
    place_vehicles(scenario, episode.seed, episode.ego, vehicles)
    put_ego_on_map(scenario.roadway, episode)


@kernel
def put_ego_on_map(roadway: Roadway, episode: Record, size: EgoSize = CAR) -> None:
    """Complete a start that is given in the road frame."""
    ego, pose = episode.ego, episode.pose
    ego[STEERING] = math.atan(size.wheelbase * curvature_at(roadway.lanes, ego[S]))  # already in the bend
    pose[X], pose[Y], road_yaw = to_map(roadway, ego[S], ego[D])
    pose[YAW] = road_yaw + ego[HEADING]
    for i in range(SPEED, N_STATES):
        pose[i] = ego[i]


@kernel
def drive_ego(roadway: Roadway, episode: Record, action: Floats, size: EgoSize = CAR) -> None:
    ego, pose = episode.ego, episode.pose
    episode.step += 1
    drive(pose, action[JERK] * MAX_JERK, action[STEERING_RATE] * MAX_STEERING_RATE, DT, size)
    ego[S], ego[D], road_yaw = to_road(roadway, pose[X], pose[Y], ego[S] + ego[SPEED] * DT)
    ego[HEADING] = wrap_angle(pose[YAW] - road_yaw)
    for i in range(SPEED, N_STATES):
        ego[i] = pose[i]


@kernel
def put_on_map(roadway: Roadway, vehicles: Array) -> None:
    for vehicle in vehicles:
        if vehicle.driven:
            continue
        vehicle.heading = math.atan2(vehicle.d_rate, max(vehicle.speed, 1.0))
        vehicle.x, vehicle.y, road_yaw = to_map(roadway, vehicle.s, vehicle.d)
        vehicle.yaw = road_yaw + vehicle.heading


@kernel
def _judge(scenario: CompiledScenario, episode: Record, vehicles: Array) -> None:
    """Set the flags that end an episode."""
    ego, pose = episode.ego, episode.pose
    own = Footprint(pose[X], pose[Y], pose[YAW], EGO_LENGTH, EGO_WIDTH)
    episode.collision = False
    for other in vehicles:
        if other.present and abs(other.s - ego[S]) < 2 * (EGO_LENGTH + other.length + other.width):
            episode.collision |= overlap(own, Footprint(other.x, other.y, other.yaw, other.length, other.width))
    episode.off_road = ego_off_road(scenario.roadway.lanes, ego[S], ego[D], ego[HEADING])

    at_map_end = ego[S] + EGO_LENGTH / 2 + ego[SPEED] * DT + MAP_END_MARGIN >= scenario.roadway.end
    episode.truncated = episode.step >= scenario.n_steps or at_map_end
