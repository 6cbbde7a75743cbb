"""How B-SMPC drives, in closed loop."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from scipy.stats import wilcoxon

from bsmpc_gym import PredictorWrapper, Scenario, compare, load_scenario, make_agent
from bsmpc_gym.agents.factory import MPC_AGENTS
from bsmpc_gym.envs.built_in import built_in_scenarios
from bsmpc_gym.evaluation.rollout import drive as rollout
from bsmpc_gym.evaluation.rollout import make_env
from bsmpc_gym.planning.settings import Settings

ENDS_AT_FULL_SPEED = {
    "aborted-lane-change",
    "blocked-road",
    "clearing-lane",
    "faster-from-behind",
    "from-rest",
    "stalled-car",
    "three-lanes",
}


def drive(scenario, agent="bsmpc", seed=0, **settings):
    """The true snapshots of one episode."""
    env, agent = PredictorWrapper(gym.make("HighwayOvertake-v0", scenario=scenario)), make_agent(agent, **settings)
    (obs, _), done = env.reset(seed=seed), False
    snapshots = [env.unwrapped.snapshot()]
    while not done:
        obs, _, terminated, truncated, _ = env.step(agent.act(obs))
        snapshots.append(env.unwrapped.snapshot())
        done = terminated or truncated
    return snapshots


def first_pass(snapshots):
    return next(shot.time for shot in snapshots if (shot.states[:, 0] < shot.ego[0]).any())


@pytest.mark.parametrize("name", [name for name in built_in_scenarios() if not load_scenario(name).is_town])
def test_each_highway_scene_is_driven_safely_and_without_dithering(name):
    snapshots = drive(name)
    last = snapshots[-1]
    assert not (last.collision or last.off_road)
    assert last.ego[3] > 26.5 or name not in ENDS_AT_FULL_SPEED
    lanes = np.round([shot.ego[1] / 3.75 for shot in snapshots])
    crossings = np.flatnonzero(np.diff(lanes))
    turns_back = np.diff(np.diff(lanes)[crossings]) != 0
    assert (np.diff(crossings)[turns_back] > 20).all()


def cut_in_collisions(agent, swerve_times):
    """The times and seeds."""
    scenes = {at: replace(load_scenario(f"cut-in:swerve_at={at}"), duration=at + 3.5) for at in swerve_times}
    return [(at, seed) for at in scenes for seed in range(8) if drive(scenes[at], agent, seed)[-1].collision]


def test_an_early_cut_in_catches_nmpc_and_not_bsmpc():
    """When the swerve comes later, NMPC has all but passed."""
    assert cut_in_collisions("bsmpc", (0.5, 0.75)) == []
    assert len(cut_in_collisions("nmpc", (0.5, 0.75))) >= 4


def test_a_later_cut_in_does_not_catch_bsmpc_either():
    assert cut_in_collisions("bsmpc", (1.0, 1.5)) == []


def test_an_escape_that_cannot_keep_its_margins_is_flat_out():
    """A car that is level with the ego swerves into it."""
    swerving = {"s": -1, "lane": 0, "speed": 25, "maneuvers": [{"at": 0, "lane": 1, "duration": 3}]}
    snapshots = drive(Scenario(duration=1.4, ego={"lane": 1, "speed": 25}, vehicles=[swerving]))
    assert len(snapshots) == 15 and min(shot.ego[4] for shot in snapshots[7:]) > 0.9 * Settings.max_acceleration


def test_an_unlikely_branch_does_not_take_the_brakes_off_in_an_escape():
    """A car beside the ego's nose swerves. It may yet turn back, and that branch would rather go on."""
    envs, agent = [make_env(f"cut-in:swerve_at={at}") for at in (1.5, 2, 2.5, 3)], make_agent("bsmpc")
    steps = [step for env in envs for seed in range(8) for step in rollout(env, agent, seed)]
    plans = [step.plan for step in steps if step.plan and step.plan.fallback]
    flat_out = [plan.branches[0] for plan in plans if len(plan.branches) > 1 and plan.branches[0].maneuver.speed == 0]
    jerks = [branch.inputs[0, 0] for branch in flat_out if branch.states[0, 4] > -3]
    assert len(jerks) >= 5 and np.median(jerks) < -0.9 * Settings.max_jerk


def test_it_leaves_room_to_steer_round_a_car_that_stops_but_not_in_a_queue():
    def gap_behind(cars_in_each_lane):
        stopping = {"speed": 10, "maneuvers": [{"at": 1, "speed": 0, "rate": 2}]}
        cars = [{"s": 18 + 12 * i, "lane": lane, **stopping} for lane in (0, 1) for i in range(cars_in_each_lane)]
        last = drive(Scenario(duration=8, ego={"speed": 10}, vehicles=cars))[-1]
        return last.states[0, 0] - last.ego[0]

    assert gap_behind(2) < gap_behind(1) - 1.5


@pytest.mark.parametrize("passing_speed", [15.0, 20.0])
def test_it_slows_in_time_to_pass_a_far_slower_car(passing_speed):
    crawler = {"s": 400, "lane": 0, "speed": 3}
    scenario = Scenario(duration=22, road={"speed_limit": 36}, ego={"lane": 1, "speed": 36}, vehicles=[crawler])
    snapshots = drive(scenario, passing_speed=passing_speed)
    level = next(shot for shot in snapshots if shot.ego[0] > shot.states[0, 0])
    assert level.ego[3] - 3 == pytest.approx(passing_speed, abs=3)
    assert min(shot.ego[4] for shot in snapshots) > -3


def test_in_the_clearing_lane_scene_bsmpc_passes_sooner_than_one_trajectory_for_all_modes():
    assert first_pass(drive("clearing-lane")) < first_pass(drive("clearing-lane", "smpc-joint"))


@pytest.fixture(scope="module")
def study():
    """A metric of each episode, for one planner. So few cannot tell the planners' failures or costs apart."""
    episodes = compare(list(MPC_AGENTS), episodes=16, first_seed=0, progress=False).episodes
    return lambda agent, metric: np.array([getattr(own.metrics, metric) for own in episodes if own.agent == agent])


@pytest.mark.parametrize(
    ("metric", "more", "less"),
    [
        ("progress", "bsmpc", "smpc"),  # branches let it go on
        ("progress", "bsmpc", "smpc-joint"),
        ("least_gap", "bsmpc", "nmpc"),  # all modes keep it further away than the likeliest alone
        ("least_gap", "bmpc", "nmpc"),
        ("least_gap", "bsmpc", "bmpc"),  # and so do the chance constraints
        ("progress", "nmpc", "bsmpc"),  # both at a price
        ("progress", "bmpc", "bsmpc"),
        ("progress", "bsmpc-nodtw", "bsmpc"),  # branching before the modes can be told apart is bolder
        ("branches", "bsmpc-nosc", "bsmpc"),
    ],
)
def test_the_study_orders_the_planners(study, metric, more, less):
    assert wilcoxon(study(more, metric), study(less, metric), alternative="greater").pvalue < 0.05


def test_in_the_study_bsmpc_never_fails_and_clustering_costs_it_no_progress(study):
    assert not study("bsmpc", "failed").any()
    assert study("bsmpc", "progress").mean() == pytest.approx(study("bsmpc-nosc", "progress").mean(), rel=0.005)


def test_a_goal_sets_the_lane_and_the_speed():
    assert drive("take-the-exit")[-1].goal_reached


def test_goals_that_a_steady_acceleration_would_reach_are_reached():
    rng, reached = np.random.default_rng(0), 0
    for _ in range(20):
        speed, change, time = rng.uniform(10, 22), rng.uniform(-4, 4), round(rng.uniform(4, 6), 1)
        s, arrival, lane = (speed + change / 2) * time, speed + change, int(rng.integers(2))
        goal = {"s": (s - 2, s + 2), "speed": (arrival - 1, arrival + 1), "time": (time - 0.5, time), "lane": lane}
        reached += drive(Scenario(duration=time + 0.1, ego={"speed": speed}, goal=goal))[-1].goal_reached
    assert reached == 20


@pytest.mark.parametrize("window", [(9.0, 9.5), (14.0, 14.5)])
def test_a_goals_time_window_sets_the_pace(window):
    goal = {"s": (200, 203), "lane": 1, "time": window}
    assert drive(Scenario(duration=15, ego={"speed": 18}, goal=goal))[-1].goal_reached


def test_it_merges_ahead_of_a_slow_car_if_behind_it_would_be_too_late():
    road = {"speed_limit": 17, "closures": [{"lane": 1, "start": 110}]}
    slow, goal = {"s": 19, "lane": 0, "speed": 4.5}, {"s": (90, 240), "lane": 0, "time": (0, 9)}
    last = drive(Scenario(duration=9, road=road, ego={"lane": 1, "speed": 12}, vehicles=[slow], goal=goal))[-1]
    assert last.goal_reached and not (last.collision or last.off_road)


def test_a_goal_at_the_end_of_a_lane_is_met_on_the_way_to_the_next():
    road, goal = {"closures": [{"lane": 1, "start": 115}]}, {"s": (84, 93), "d": (1.9, 4.0), "time": (8.4, 8.5)}
    behind = {"s": -14, "lane": 1, "speed": 10.5}
    last = drive(Scenario(duration=11, road=road, ego={"lane": 1, "speed": 11}, vehicles=[behind], goal=goal))[-1]
    assert last.goal_reached and not (last.collision or last.off_road)


def test_a_goal_behind_a_blocked_road_is_given_up():
    blocked = [{"s": 120, "lane": lane, "speed": 0} for lane in (0, 1)]
    last = drive(Scenario(duration=15, ego={}, vehicles=blocked, goal={"s": (200, 210), "time": (7, 9)}))[-1]
    assert not (last.collision or last.goal_reached)


def test_it_gets_out_of_the_way_of_a_follower_that_does_not_react():
    last = drive(Scenario(duration=15, ego={}, vehicles=[{"s": -60, "lane": 0, "speed": 36}]))[-1]
    assert not last.collision and last.states[0, 0] > last.ego[0]


def test_it_passes_a_queue_without_braking_into_the_car_behind():
    queue = [{"s": 22 + 9 * place, "lane": 1, "speed": 2, "offset": -0.3} for place in range(6)]
    follower = {"s": -16, "lane": 0, "speed": 12}
    snapshots = drive(Scenario(duration=8, ego={"speed": 12}, vehicles=[*queue, follower]))
    assert not snapshots[-1].collision
    assert snapshots[-1].ego[0] > 90


def test_it_slows_for_a_sharp_bend_and_stays_in_its_lane():
    road = {"lanes": 1, "bends": [{"s": 200, "curvature": 0.025}, {"s": 280, "curvature": 0.0}]}
    snapshots = drive(Scenario(duration=25, road=road, ego={}))
    assert max(abs(shot.ego[1]) for shot in snapshots) < 0.5
    assert max(shot.ego[3] for shot in snapshots if 210 < shot.ego[0] < 270) < 12


def test_before_a_blocked_road_it_stops_in_one_lane():
    standing = drive("blocked-road")[140].ego
    assert standing[3] < 0.3 and abs(standing[2]) < 0.1
