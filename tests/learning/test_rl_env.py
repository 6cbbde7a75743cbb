"""``HighwayOvertakeRL-v0`` in its three forms: single, Gymnasium's vector env, and stable-baselines3's."""

import copy
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode

from bsmpc_gym import ExpertWrapper, FeatureWrapper, InputError, ManeuverWrapper, Scenario, ShieldWrapper, make_sb3_env

pytest.importorskip("stable_baselines3")
from stable_baselines3.common import env_checker
from stable_baselines3.common.env_util import make_vec_env

RL = "HighwayOvertakeRL-v0"
KEYWORDS = [{}, {"discrete": True, "hold": 4, "n_lanes": 3}, {"predictions": True, "scenario": "cut-in"}]


@pytest.mark.parametrize("keywords", KEYWORDS)
def test_both_checkers_pass(keywords):
    with warnings.catch_warnings(action="error"):
        env_checker.check_env(gym.make(RL, **keywords))
        check_env(gym.make(RL, **keywords).unwrapped, skip_render_check=True)


def test_it_is_the_env_under_its_wrappers_and_survives_pickling():
    env, stack = (
        gym.make(RL, n_vehicles=4),
        FeatureWrapper(ManeuverWrapper(gym.make("HighwayOvertake-v0", n_vehicles=4))),
    )
    np.testing.assert_equal(env.reset(seed=1), stack.reset(seed=1))
    np.testing.assert_equal(pickle.loads(pickle.dumps(env)).step([0.5, -1]), stack.step([0.5, -1]))


@pytest.mark.parametrize("mode", list(AutoresetMode))
@pytest.mark.parametrize("keywords", KEYWORDS)
def test_the_native_vector_env_steps_like_single_envs(keywords, mode):
    native = gym.make_vec(RL, 3, autoreset_mode=mode, **keywords)
    looped = gym.make_vec(RL, 3, "sync", vector_kwargs={"autoreset_mode": mode}, **keywords)
    np.testing.assert_allclose(native.reset(seed=4)[0], looped.reset(seed=4)[0], atol=1e-5)
    native.action_space.seed(0)
    for _ in range(45):
        actions = native.action_space.sample()
        ours, theirs = native.step(actions), looped.step(actions)
        for a, b in zip(ours[:4], theirs[:4], strict=True):
            np.testing.assert_allclose(a, b, atol=1e-5)
        ended = ours[2] | ours[3]
        if mode == AutoresetMode.SAME_STEP and ended.any():
            np.testing.assert_allclose(*(np.stack(one[4]["final_obs"][ended]) for one in (ours, theirs)), atol=1e-5)
        if mode == AutoresetMode.DISABLED and ended.any():
            firsts = (envs.reset(options={"reset_mask": ended})[0] for envs in (native, looped))
            np.testing.assert_allclose(*firsts, atol=1e-5)


@pytest.mark.parametrize("keywords", KEYWORDS)
def test_the_sb3_env_steps_like_make_vec_env(keywords):
    native, looped = (
        make_sb3_env(3, seed=4, **keywords),
        make_vec_env(RL, 3, 4, env_kwargs=keywords | {"render_mode": None}),
    )
    np.testing.assert_allclose(native.reset(), looped.reset(), atol=1e-5)
    native.action_space.seed(0)
    for _ in range(45):
        actions = np.array([native.action_space.sample() for _ in range(3)])
        ours, theirs = native.step(actions), looped.step(actions)
        for a, b in zip(ours[:3], theirs[:3], strict=True):
            np.testing.assert_allclose(a, b, atol=1e-4)
        for a, b in zip(ours[3], theirs[3], strict=True):
            assert (a["collision"], a["reward_terms"]) == (b["collision"], pytest.approx(b["reward_terms"]))
            assert a.get("TimeLimit.truncated", False) == b["TimeLimit.truncated"]
            assert a.get("episode", {}) | {"t": 0} == pytest.approx(b.get("episode", {}) | {"t": 0}, abs=1e-4)
        if keywords.get("discrete"):
            np.testing.assert_array_equal(native.env_method("action_masks"), looped.env_method("action_masks"))


def test_a_curriculum_may_move_to_any_scenario_in_every_form():
    expected = gym.make(RL, scenario="dense", predictions=True).reset(seed=0)[0]
    options = {"scenario": "dense"}
    np.testing.assert_array_equal(gym.make(RL, predictions=True).reset(seed=0, options=options)[0], expected)
    np.testing.assert_array_equal(gym.make_vec(RL, 2, predictions=True).reset(seed=0, options=options)[0][0], expected)
    for envs in (make_sb3_env(2, seed=0, predictions=True), make_vec_env(RL, 2, 0, env_kwargs={"predictions": True})):
        envs.set_options(options)
        np.testing.assert_array_equal(envs.reset()[0], expected)


def test_a_time_limit_counts_maneuvers_as_gymnasiums_vector_env_does():
    def truncations(mode):
        envs = gym.make_vec(RL, 2, mode, max_episode_steps=3)
        envs.reset(seed=0)
        return [envs.step(np.zeros((2, 2)))[3].tolist() for _ in range(8)]

    assert truncations("vector_entry_point") == truncations("sync") == [[step in (2, 6)] * 2 for step in range(8)]


@pytest.mark.parametrize("wrap", [lambda env: env, ShieldWrapper, lambda env: ExpertWrapper(env, "idm")])
def test_a_spec_survives_json_and_info_keeps_its_keys(wrap):
    """Minari needs both to write a data set and recover its env."""
    env = wrap(gym.make(RL, scenario=Scenario(traffic={"count": 3}), hold=2))
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    first = env.reset(seed=1, options={"minari_autoseed": False})
    np.testing.assert_equal(again.reset(seed=1), first)
    np.testing.assert_equal(again.step([0.5, 0.0]), second := env.step([0.5, 0.0]))
    assert first[-1].keys() == second[-1].keys()


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_a_copy_draws_its_own_future_once_it_is_given_a_generator(make):
    env = make(RL)
    env.reset(seed=0)

    def future(seed):
        twin = copy.deepcopy(env)
        twin.unwrapped.np_random = np.random.default_rng(seed)
        return twin.step(np.zeros(env.action_space.shape))[0]

    np.testing.assert_array_equal(future(1), future(1))
    assert not np.array_equal(future(1), future(2))


def test_a_new_scenario_truncates_the_episodes_of_the_sb3_env():
    envs = make_sb3_env(2, seed=0)
    envs.reset()
    envs.env_method("set_wrapper_attr", "scenario", "from-rest")
    features, _, dones, infos = envs.step(np.zeros((2, 2)))
    assert dones.all() and infos[0]["TimeLimit.truncated"]
    assert features[:, 0] == pytest.approx(-2)  # the ego stands
    assert envs.get_attr("scenario")[1].name == "from-rest"


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: gym.make(RL, n_lane=3), "did you mean 'n_lanes'"),
        (lambda: make_sb3_env(0), "n_envs must be between"),
        (lambda: make_sb3_env(2, "random-traffic"), "at least as many envs"),
        (lambda: make_sb3_env(8, "random-traffic", n_lanes=0), "n_lanes must be between"),
        (lambda: make_sb3_env(2, render_mode="human"), "does not draw"),
        (lambda: make_sb3_env(2).step(np.zeros((2, 2))), "reset"),
        (lambda: make_sb3_env(2).set_attr("hold", 2), "one attribute"),
    ],
)
def test_bad_input_is_refused(call, cause):
    with pytest.raises(InputError, match=cause):
        call()


def test_a_video_of_maneuvers_plays_in_real_time(tmp_path):
    from moviepy import VideoFileClip

    env = gym.wrappers.RecordVideo(gym.make(RL, duration=1.5, render_mode="rgb_array"), str(tmp_path))
    env.reset(seed=0)
    while not env.step(np.zeros(2))[3]:
        pass
    env.close()
    with VideoFileClip(next(tmp_path.glob("*.mp4"))) as clip:
        assert clip.duration == pytest.approx(1.5 + 0.3, abs=0.05)  # the first frame is shown too


@pytest.mark.parametrize("make", [gym.make, gym.make_vec, lambda _, **keywords: make_sb3_env(2, **keywords)])
def test_an_unknown_keyword_is_also_pythons_own_error(make):
    """TorchRL offers ``frameskip``, and tries again without it if it reads these words in a TypeError."""
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'"):
        make("HighwayOvertakeRL-v0", frameskip=1)
    with pytest.raises(InputError, match="did you mean 'discrete'"):
        make("HighwayOvertakeRL-v0", discreet=True)


@pytest.mark.parametrize("scenario", ["overtake", "random-traffic"])
def test_a_delay_holds_back_the_first_action(scenario):
    def first_accelerations(**keywords):
        envs = make_sb3_env(4, "cut-in", seed=0, **keywords)
        envs.scenario = scenario
        envs.reset()
        return envs.step(np.tile([-1.0, 0.0], (4, 1)))[0][:, 2]

    assert first_accelerations().max() < -0.5
    assert not first_accelerations(delay=0.3).any()
    for env in (gym.make("HighwayOvertakeRL-v0", delay=0.3), gym.make_vec("HighwayOvertakeRL-v0", 2, delay=0.3)):
        env.reset(seed=0)
        assert not env.step(np.broadcast_to([-1.0, 0.0], env.action_space.shape))[0][..., 2].any()
