import functools
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from bsmpc_gym import ConstantVelocity, InputError, PredictorWrapper, Scenario
from bsmpc_gym.agents.actions import decide
from bsmpc_gym.agents.batch import batch_of_one
from bsmpc_gym.agents.features import encode
from bsmpc_gym.learning.wrappers import FeatureWrapper, ManeuverWrapper
from bsmpc_gym.world.conventions import SPEED, D

ID = "bsmpc_gym:HighwayOvertake-v0"
EXACT = {"process": 0, "measurement": 0}
KINDS = ["raw", "continuous", "discrete"]


def wrapped(actions, predictions):
    env = PredictorWrapper(gym.make(ID)) if predictions else gym.make(ID)
    return FeatureWrapper(env if actions == "raw" else ManeuverWrapper(env, actions == "discrete"), predictions)


def first_features(**scenario):
    return FeatureWrapper(gym.make(ID, scenario=Scenario(noise=EXACT, **scenario))).reset(seed=0)[0]


@pytest.mark.parametrize("predictions", [False, True])
@pytest.mark.parametrize("actions", KINDS)
def test_both_checkers_pass(actions, predictions):
    checker = pytest.importorskip("stable_baselines3.common.env_checker")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", ".*different from the unwrapped version")
        checker.check_env(wrapped(actions, predictions))
        check_env(wrapped(actions, predictions), skip_render_check=True)


def test_a_fresh_subprocess_gives_the_same_steps():
    sb3 = pytest.importorskip("stable_baselines3.common.vec_env")
    from stable_baselines3.common.env_util import make_vec_env

    def wrap(env):
        return FeatureWrapper(ManeuverWrapper(PredictorWrapper(env)), predictions=True)

    make = functools.partial(make_vec_env, ID, seed=3, wrapper_class=wrap, env_kwargs={"render_mode": None})
    outcomes = []
    for envs in (make(), make(vec_env_cls=sb3.SubprocVecEnv, vec_env_kwargs={"start_method": "spawn"})):
        envs.reset()
        outcomes.append([envs.step(np.array([[-0.2, 0.3]]))[0] for _ in range(20)])
        envs.close()
    np.testing.assert_array_equal(*outcomes)


@pytest.mark.parametrize("keywords", [{"n_lanes": 1, "n_vehicles": 0}, {"n_lanes": 5, "n_vehicles": 40}])
def test_features_have_one_size_in_every_scenario(keywords):
    env = FeatureWrapper(PredictorWrapper(gym.make(ID, **keywords), ConstantVelocity()), predictions=True)
    assert env.reset(seed=0)[0] in wrapped("raw", True).observation_space


def test_features_do_not_depend_on_the_place_or_the_order_of_slots():
    cars = [(30, 0, 20), (60, 0, 21), (90, 0, 22), (-20, 1, 27), (-50, 1, 26), (10, 2, 24)]

    def scene(s, lane, order):
        vehicles = [{"s": s + ahead, "lane": lane + side, "speed": speed} for ahead, side, speed in order]
        return first_features(road={"lanes": 6}, ego={"s": s, "lane": lane + 1}, vehicles=vehicles)

    np.testing.assert_allclose(scene(0, 0, cars), scene(5000, 2, cars[::-1]), atol=1e-6)
    seen = [not np.array_equal(scene(0, 0, cars), scene(0, 0, cars[:i] + cars[i + 1 :])) for i in range(len(cars))]
    assert seen == [True, True, False, True, False, True]  # two leaders and one follower in each lane


def test_a_lane_number_without_width_changes_neither_features_nor_maneuvers():
    scenario = Scenario(ego={}, vehicles=[{"s": 30, "lane": 1, "speed": 20}])
    plain = gym.make(ID, scenario=scenario).reset(seed=0)[0]
    gore = plain | {
        "lane_edges": plain["lane_edges"][:, [0, 1, 1, 2]],
        "speed_limits": plain["speed_limits"][:, [0, 0, 1]],
    }
    views = [batch_of_one(obs) for obs in (plain, gore)]
    np.testing.assert_array_equal(*map(encode, views))
    np.testing.assert_array_equal(*(decide("continuous", view, np.ones((1, 2))) for view in views))


def test_features_show_a_lane_that_ends():
    open_road = first_features(ego={})
    assert not np.array_equal(open_road, first_features(ego={}, road={"closures": [{"lane": 1, "start": 100}]}))
    np.testing.assert_array_equal(open_road, first_features(ego={}, road={"closures": [{"lane": 1, "start": 900}]}))


def test_prediction_features_announce_a_lane_change():
    car = {"s": 60, "lane": 0, "speed": 25, "maneuvers": [{"at": 2.0, "lane": 1}]}
    scenario = Scenario(ego={}, vehicles=[car], noise=EXACT)
    env = FeatureWrapper(PredictorWrapper(gym.make(ID, scenario=scenario)), predictions=True)
    env.reset(seed=0)
    forecasts = [env.step(np.zeros(2))[0][-27:].reshape(3, 3, 3) for _ in range(35)]
    to_the_left = [forecast[1, 1, 1] / 2 for forecast in forecasts]  # the ego's lane, its leader
    assert to_the_left[18] < 0.3
    assert max(to_the_left) > 0.8


def follow(actions, discrete=False, **scenario):
    env = ManeuverWrapper(gym.make(ID, scenario=Scenario(**{"duration": 60, "ego": {}} | scenario)), discrete)
    env.reset(seed=0)
    for action in actions:
        obs, _, terminated, _, _ = env.step(action)
        assert not terminated
    return obs["ego"]


@pytest.mark.parametrize("speed", [3, 12, 28])
def test_a_discrete_maneuver_changes_lane_at_any_speed(speed):
    left, keep = 8, 7
    ego = follow([left] * 30 + [keep] * 20, discrete=True, ego={"speed": speed})
    assert ego[D] == pytest.approx(3.75, abs=0.05)
    assert ego[SPEED] == pytest.approx(speed)


def test_maneuvers_stay_on_the_road_and_within_the_limit():
    for side in (-1, 1):
        ego = follow([(1, side)] * 60, road={"lanes": 3, "curvature": 0.003})
        assert ego[SPEED] == pytest.approx(28, abs=0.01)
        assert ego[D] == pytest.approx(3.75 + side * 3.75, abs=0.5)
    assert follow([(-1, 0)] * 16)[SPEED] == 0


def test_a_held_maneuver_adds_up_its_rewards_and_ends_with_the_episode():
    env = ManeuverWrapper(gym.make(ID, scenario=Scenario(duration=0.7, ego={"speed": 14})), hold=5)
    env.reset(seed=0)
    steps = [env.step(np.zeros(2)) for _ in range(2)]
    assert [(step[1], step[3], step[4]["reward_terms"]["progress"]) for step in steps] == [
        (2.5, False, 2.5),
        (1.0, True, 1.0),
    ]


def test_a_wrapped_env_pickles_and_is_rebuilt_from_its_spec():
    env = wrapped("discrete", True)
    first = env.reset(seed=1)[0]
    np.testing.assert_array_equal(gym.make(env.spec).reset(seed=1)[0], first)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(env)).step(5)[0], env.step(5)[0])


@pytest.mark.parametrize(
    ("wrap", "cause"),
    [
        (lambda env: FeatureWrapper(env, predictions=True), "PredictorWrapper"),
        (lambda env: ManeuverWrapper(FeatureWrapper(env)), "FeatureWrapper goes on last"),
        (lambda env: ManeuverWrapper(ManeuverWrapper(env)), "already"),
        (lambda env: ManeuverWrapper(env, hold=0), "hold must be between"),
        (lambda env: FeatureWrapper(gym.make_vec(ID, 2)), "single env"),
    ],
)
def test_a_wrong_stack_is_refused(wrap, cause):
    with pytest.raises(InputError, match=cause):
        wrap(gym.make(ID))


@pytest.mark.parametrize(
    ("actions", "action", "cause"),
    [
        *(("discrete", action, "from 0 to 11") for action in (12, -1, 1.5, [1, 2])),
        ("continuous", [0, np.nan], "not finite"),
        ("continuous", [0, 0, 0], "speed and lane"),
    ],
)
def test_a_wrong_action_is_refused(actions, action, cause):
    env = wrapped(actions, False)
    env.reset(seed=0)
    with pytest.raises(InputError, match=cause):
        env.step(action)
