from dataclasses import replace

import numpy as np
import pytest
from shapely import affinity, box

from bsmpc_gym import Branch, Plan, Scenario, compare, make_agent
from bsmpc_gym.evaluation import neighbours
from bsmpc_gym.evaluation.gaps import gaps
from bsmpc_gym.evaluation.history import History
from bsmpc_gym.evaluation.metrics import Tally, measure
from bsmpc_gym.evaluation.rollout import drive, make_env
from bsmpc_gym.world.conventions import EGO_LENGTH, EGO_WIDTH, EgoSize
from bsmpc_gym.world.recording import Recording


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


def outline(pose, length=EGO_LENGTH, width=EGO_WIDTH):
    upright = box(-length / 2, -width / 2, length / 2, width / 2)
    return affinity.translate(affinity.rotate(upright, pose[2], use_radians=True), *pose[:2])


def moment(ego, pose, size, speed=0.0, velocity=(0.0, 0.0)):
    """The ego and one car on a straight road."""
    state = [*pose[:2], *velocity, pose[2]]
    arrays = [*ego, speed, 0, 0], ego, [0], [size], [True], [state], [pose]
    return History(*(np.array([array]) for array in arrays), EgoSize())


def test_gaps_agree_with_shapely():
    random = np.random.default_rng(0)
    for _ in range(200):
        (ego, pose), size = random.uniform(-9, 9, (2, 3)), random.uniform(0.5, 9, 2)
        expected = outline(ego).distance(outline(pose, *size))
        assert gaps(moment(ego, pose, size)).item() == pytest.approx(expected, abs=1e-9)


def test_the_time_to_collision_is_when_shapely_first_sees_the_rectangles_touch():
    random, hits = np.random.default_rng(0), 0
    for _ in range(100):
        ego, pose = random.uniform((0, 0, -0.2), (0, 0, 0.2)), random.uniform((1, -4, -0.5), (30, 4, 0.5))
        size, velocity = random.uniform((3, 1.5), (12, 2.5)), random.uniform((0, -1), (12, 1))
        relative = np.array([*velocity - 20 * np.array([np.cos(ego[2]), np.sin(ego[2])]), 0])

        def is_hit_by(time):
            return outline(pose, *size).union(outline(pose + time * relative, *size)).convex_hull & outline(ego)  # noqa: B023

        ttc = neighbours.least_ttc(moment(ego, pose, size, 20.0, velocity))
        assert ttc == 0 or not is_hit_by(min(ttc - 1e-6, 100))
        assert ttc == np.inf or is_hit_by(ttc + 1e-6)
        hits += ttc < np.inf
    assert 20 < hits < 80


def test_only_a_car_ahead_has_a_time_to_collision():
    ahead, behind = ({"s": s, "lane": 0, "speed": speed, "reactive": False} for s, speed in ((50, 20), (-50, 30)))
    metrics = score(Steady(), [ahead])
    assert metrics.least_ttc == pytest.approx(metrics.least_gap / 5)
    assert score(Steady(), [behind, ahead | {"lane": 1}]).least_ttc is None


def test_the_median_time_to_collision_counts_episodes_that_never_had_one():
    closing, alone = (
        Scenario(duration=0.5, ego={"speed": 25}, vehicles=cars) for cars in ([{"s": 60, "lane": 0, "speed": 5}], [])
    )

    def median(*scenarios):
        return compare(Steady, scenarios, episodes=1, progress=False).summary["Steady"].least_ttc.value

    assert median(closing, closing, alone) == median(closing) < 3 and median(closing, alone, alone) == np.inf


class Scripted:
    """Holds each action for so many steps, and then none."""

    def __init__(self, *phases):
        self.actions = (np.array(action, float) for steps, *action in phases for _ in range(steps))

    def act(self, obs):
        return next(self.actions, np.zeros(2))


@pytest.mark.parametrize(
    ("within", "beyond"),
    [
        ([(23, 0.1, 0)], [(25, 0.1, 0)]),  # acceleration
        ([(20, -0.19, 0)], [(20, -0.21, 0)]),  # braking
        ([(20, 0.1, 0), (15, -0.37, 0)], [(20, 0.1, 0), (11, -0.52, 0)]),  # jerk
    ],
)
def test_comfort_ends_at_nuplans_bounds(within, beyond):
    assert [score(Scripted(*phases), duration=6.0).comfortable for phases in (within, beyond)] == [True, False]


@pytest.mark.parametrize(("rate", "comfortable"), [(0.5, True), (1.0, False)])
def test_a_flick_of_the_wheel_is_not_smoothed_away(rate, comfortable):
    """At 20 m/s, the full steering rate is a yaw acceleration of 3.1 rad/s^2, and half of it is within the bound."""
    flick = Scripted((15, 0, 0), (1, 0, rate / 2), (1, 0, rate), (3, 0, -rate), (1, 0, rate), (1, 0, rate / 2))
    assert score(flick, duration=3.0, speed=20.0).comfortable == comfortable


def test_a_bend_is_uncomfortable_beyond_the_lateral_bound():
    def is_comfortable(speed):
        scenario = Scenario(duration=1.0, road={"curvature": 0.005, "speed_limit": 40}, ego={"speed": speed})
        return measure(scenario, drive(make_env(scenario), Steady(), 0)).comfortable

    assert is_comfortable(30.0) and not is_comfortable(32.0)  # 4.5 and 5.1 m/s^2


def braking_car(s, lane, at=1.0, rate=3.0):
    return {"s": s, "lane": lane, "speed": 25, "blind": True, "maneuvers": [{"at": at, "speed": 15, "rate": rate}]}


def test_braking_is_caused_by_leaning_on_the_line_and_only_in_the_first_car_behind():
    cars = [braking_car(-15, 1), braking_car(-40, 1, rate=5), braking_car(30, 1, rate=5), braking_car(-15, 0, rate=5)]
    assert score(Steady(), cars, offset=0.7).caused_braking == pytest.approx(3.0, abs=0.05)
    assert [score(Steady(), cars, offset=offset).caused_braking for offset in (0.4, -0.7)] == [0, 0]


@pytest.mark.parametrize(("lane", "at", "caused"), [(1, 1.5, 3), (1, 3.0, 3), (1, 6.0, 0), (0, 2.0, 0)])
def test_braking_is_caused_while_the_ego_is_a_new_leader(lane, at, caused):
    swerve = [(1, 0, 0.35), (10, 0, 0), (1, 0, -0.7), (10, 0, 0), (1, 0, 0.35)]
    metrics = score(Scripted(*swerve), [braking_car(-20, lane, at)], duration=7.0)
    assert (metrics.lane_changes, metrics.off_road) == (1, False)
    assert metrics.caused_braking == pytest.approx(caused, abs=0.05)


@pytest.mark.parametrize(("lane", "speed", "passes"), [(0, 18.0, 1), (0, 16.0, 0), (1, 18.0, 0)])
def test_a_pass_on_the_right_counts_above_60_km_h(lane, speed, passes):
    metrics = score(Steady(), [{"s": 10, "lane": 1 - lane, "speed": speed}], lane=lane)
    assert (metrics.overtakes, metrics.passes_on_right) == (1, passes)


def test_hard_braking_and_passes_are_counted():
    class Stamping:
        def act(self, obs):
            return np.array([-1.0, 0.0])

    scenario = Scenario(duration=1, ego={"lane": 1, "speed": 30}, vehicles=[{"s": 22, "lane": 0, "speed": 7}])
    results = compare([Stamping, "fsm"], scenario, episodes=1, progress=False)
    assert [episode.metrics.hard_braking_steps for episode in results.episodes] == [5, 0]  # 6, 7 and thrice 8 m/s^2
    assert [(own.hard_braking.value, own.passed.value) for own in results.summary.values()] == [(1, 0), (0, 1)]


def test_the_cost_follows_a_limit_that_changes_during_the_episode():
    scenario = Scenario(duration=1.0, ego={"speed": 25.0})
    steps, lanes = list(drive(make_env(scenario), Steady(), 0)), scenario.roadway.lanes
    lowered = lanes._replace(speed_limits=lanes.speed_limits - 8)
    steps[7:] = [step._replace(snapshot=replace(step.snapshot, lanes=lowered)) for step in steps[7:]]
    assert measure(scenario, steps).cost == pytest.approx(6 * 3.0**2 + 4 * 5.0**2)


def test_a_recorded_driver_is_measured_beside_the_agent():
    time = np.arange(41) / 10
    s = np.column_stack([25 * time - 2.25 * time**2, np.full(41, 75.0)])  # braking at 4.5 m/s^2 for a standing car
    states = np.stack([s, 0 * s, np.gradient(s, 0.1, axis=0), 0 * s, 0 * s], axis=-1)
    person, car = (
        Recording(np.array([slot]), np.array([[4.0, 2]]), np.ones((41, 1), bool), own, own[..., [0, 1, 4]].copy())
        for slot, own in enumerate(np.ascontiguousarray(part) for part in np.split(states, 2, axis=1))
    )
    scenario = Scenario(duration=4.0, ego={"speed": 5.0}, recording=car, human=person)
    results = compare(Steady, scenario, progress=False)
    (episode,) = results.episodes
    least_ttc = np.min((71 - s[:, 0]) / (25 - 4.5 * time))
    people = Tally.of(scenario, drive(make_env(scenario), Steady(), 0)).people()
    assert people == pytest.approx((False, 4.5, least_ttc, 0, 0), abs=1e-3)
    assert episode.metrics.comfortable and "| the recorded drivers |" in str(results)
