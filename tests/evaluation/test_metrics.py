import numpy as np
import pytest
from shapely import affinity, box

from bsmpc_gym import Branch, Plan, Scenario, compare, make_agent
from bsmpc_gym.evaluation.gaps import least_gap
from bsmpc_gym.evaluation.metrics import measure
from bsmpc_gym.evaluation.rollout import drive, make_env
from bsmpc_gym.world.conventions import EGO_LENGTH, EGO_WIDTH


class Steady:
    def __init__(self, action=(0.0, 0.0)):
        self.action = np.array(action)

    def act(self, obs):
        return self.action


def score(agent, vehicles=(), duration=4.0, **ego):
    scenario = Scenario(duration=duration, ego={"speed": 25.0} | ego, vehicles=vehicles, noise={"process": 0})
    return measure(scenario, drive(make_env(scenario), agent, seed=0))


def test_steady_driving_costs_its_speed_error_and_offset():
    metrics = score(Steady(), lane=1, offset=0.5)
    assert metrics.cost == pytest.approx(40 * (3.0**2 + 2 * 0.5**2))
    assert (metrics.steps, metrics.progress, metrics.mean_speed) == pytest.approx((40, 100.0, 25.0))
    assert (metrics.least_gap, metrics.goal_reached, metrics.branches, metrics.failed) == (None, None, None, False)


def test_constant_jerk_costs_what_the_closed_form_says():
    time = np.arange(1, 21) / 10
    metrics = score(Steady((0.1, 0.0)), duration=2.0)  # 1 m/s^3
    assert metrics.cost == pytest.approx(np.sum((25 + time**2 / 2 - 28) ** 2 + time**2 + 0.5))
    assert metrics.rms_jerk == pytest.approx(1.0)
    assert metrics.rms_acceleration == pytest.approx(np.sqrt(np.mean(time**2)))


def test_following_a_bend_costs_nothing():
    scenario = Scenario(duration=1.0, road={"curvature": 0.002}, ego={"speed": 28.0})
    assert measure(scenario, drive(make_env(scenario), Steady(), 0)).cost < 0.2


def test_only_a_car_that_was_ahead_counts_as_overtaken():
    cars = [{"s": s, "lane": 0, "speed": 20.0} for s in (-20.0, 10.2, 80.0)]
    metrics = score(Steady(), cars, lane=1)
    assert (metrics.overtakes, metrics.first_overtake) == (1, pytest.approx(2.1))
    assert metrics.least_gap == pytest.approx(3.75 - (1.8 + EGO_WIDTH) / 2)


def test_collision_and_leaving_the_road_are_told_apart():
    crash = score(Steady(), [{"s": 30.0, "lane": 0, "speed": 0.0}])
    assert (crash.collision, crash.off_road, crash.least_gap, crash.steps, crash.failed) == (True, False, 0, 11, True)
    astray = score(Steady(), heading=0.1)
    assert (astray.collision, astray.off_road, astray.lane_changes, astray.failed) == (False, True, 1, True)


def test_one_fail_safe_step_fails_the_episode():
    class Shaky(Steady):
        def act(self, obs):
            branch = Branch(0.5, np.zeros((31, 6)), np.zeros((30, 2)))
            self.plan = Plan((branch, branch), fallback=obs["time"][0] == 1.0)
            return self.action

    metrics = score(Shaky())
    assert (metrics.fallback_steps, metrics.branches, metrics.failed) == (1, 2.0, True)


def test_the_score_does_not_depend_on_the_agents_weights():
    class Echo:
        def __init__(self, steps):
            self.actions = iter([step.action for step in steps[1:]])

        def act(self, obs):
            return next(self.actions)

    env = make_env(duration=1.0)
    steps = list(drive(env, make_agent("bsmpc", jerk_weight=50), 3))
    scenario = env.unwrapped.scenario
    assert measure(scenario, steps).cost == measure(scenario, drive(env, Echo(steps), 3)).cost


def test_gaps_agree_with_shapely():
    def outline(pose, length, width):
        upright = box(-length / 2, -width / 2, length / 2, width / 2)
        return affinity.translate(affinity.rotate(upright, pose[2], use_radians=True), *pose[:2])

    random = np.random.default_rng(0)
    for _ in range(200):
        (ego, *poses), sizes = random.uniform(-9, 9, (3, 3)), random.uniform(0.5, 9, (2, 2))
        own = outline(ego, EGO_LENGTH, EGO_WIDTH)
        expected = min(own.distance(outline(pose, *size)) for pose, size in zip(poses, sizes, strict=True))
        assert least_gap(ego, np.array(poses), sizes) == pytest.approx(expected, abs=1e-9)


def test_hard_braking_and_passes_are_counted():
    class Stamping:
        def act(self, obs):
            return np.array([-1.0, 0.0])

    scenario = Scenario(duration=1, ego={"lane": 1, "speed": 30}, vehicles=[{"s": 22, "lane": 0, "speed": 7}])
    results = compare([Stamping, "fsm"], scenario, episodes=1, progress=False)
    assert [episode.metrics.hard_braking_steps for episode in results.episodes] == [5, 0]  # 6, 7 and thrice 8 m/s^2
    assert [(own.hard_braking.value, own.passed.value) for own in results.summary.values()] == [(1, 0), (0, 1)]
