"""The native vector env against Gymnasium's own loop over single envs."""

import copy
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

from bsmpc_gym import InputError, PredictorWrapper, Scenario, VectorPredictorWrapper
from bsmpc_gym.envs.vector import HighwayOvertakeVectorEnv

ENV_ID, N = "HighwayOvertake-v0", 5
WINDING = Scenario(
    duration=3,
    road={"lanes": 3, "bends": [{"s": 40, "curvature": 0.002}], "closures": [{"lane": 0, "start": 150}]},
    traffic={"count": 7, "reactive": True},
    goal={"s": [30, 60]},
)


def native_and_looped(mode=AutoresetMode.NEXT_STEP, **keywords):
    native = gymnasium.make_vec(ENV_ID, N, autoreset_mode=mode, **keywords)
    return native, gymnasium.make_vec(ENV_ID, N, "sync", {"autoreset_mode": mode}, **keywords)


def actions(steps):
    return (np.random.default_rng(0).uniform(-1, 1, (steps, N, 2)) * [1, 0.04]).astype(np.float32)


def test_make_vec_picks_the_native_env_whose_spaces_are_those_of_the_loop():
    native, looped = native_and_looped()
    assert isinstance(native, HighwayOvertakeVectorEnv)
    assert (native.observation_space, native.action_space) == (looped.observation_space, looped.action_space)
    assert native.reset(seed=0)[0] in native.observation_space


@pytest.mark.parametrize("scenario", ["overtake", WINDING], ids=["study", "winding"])
@pytest.mark.parametrize("mode", AutoresetMode)
def test_it_gives_the_same_episodes_as_single_envs(mode, scenario):
    native, looped = native_and_looped(mode, scenario=scenario)
    np.testing.assert_equal(native.reset(seed=11), looped.reset(seed=11))
    endings = np.zeros(2)
    for action in actions(200):
        obs, rewards, terminated, truncated, info = native.step(action)
        expected = looped.step(action)
        np.testing.assert_equal((obs, terminated, truncated), (expected[0], *expected[2:4]))
        np.testing.assert_allclose(rewards, expected[1], atol=1e-12)
        np.testing.assert_equal(with_lists(info), with_lists(expected[4]))
        endings += terminated.sum(), truncated.sum()
        ended = terminated | truncated
        if mode == AutoresetMode.DISABLED and ended.any():
            np.testing.assert_equal(*(envs.reset(options={"reset_mask": ended}) for envs in (native, looped)))
    assert endings.min() >= 2


def with_lists(info):
    return info | {"final_obs": list(info.get("final_obs", ()))}


def test_seeds_may_be_given_one_by_one():
    native, looped = native_and_looped()
    for seeds in ([9, 9, 2**40, 0, 4], [None, 3, None, None, 1]):
        np.testing.assert_equal(native.reset(seed=seeds), looped.reset(seed=seeds))


def test_predictions_on_the_batch_are_those_of_single_envs():
    native = VectorPredictorWrapper(gymnasium.make_vec(ENV_ID, N))
    looped = gymnasium.make_vec(ENV_ID, N, "sync", wrappers=[PredictorWrapper])
    np.testing.assert_equal(native.reset(seed=0)[0], looped.reset(seed=0)[0])
    for action in actions(70):
        np.testing.assert_equal(native.step(action)[0], looped.step(action)[0])


def test_stock_episode_statistics_work():
    envs = gymnasium.wrappers.vector.RecordEpisodeStatistics(gymnasium.make_vec(ENV_ID, N, n_vehicles=0, duration=1))
    envs.reset(seed=0)
    for _ in range(21):
        envs.step(np.zeros((N, 2)))
    assert list(envs.length_queue) == [10] * 2 * N


@pytest.mark.parametrize("twin_of", [copy.deepcopy, lambda envs: pickle.loads(pickle.dumps(envs))])
def test_a_copy_carries_on_alike(twin_of):
    envs = gymnasium.make_vec(ENV_ID, N)
    envs.reset(seed=0)
    envs.step(actions(1)[0])
    twin = twin_of(envs)
    np.testing.assert_equal(*([each.step(action) for action in actions(60)] for each in (envs, twin)))


def test_with_autoreset_disabled_an_ended_env_must_be_reset():
    envs = gymnasium.make_vec(ENV_ID, N, autoreset_mode="disabled", duration=0.1)
    envs.reset(seed=0)
    envs.step(np.zeros((N, 2)))
    with pytest.raises(gymnasium.error.ResetNeeded):
        envs.step(np.zeros((N, 2)))


@pytest.mark.parametrize(
    ("misuse", "cause"),
    [
        (lambda envs: envs.step(np.zeros(2)), "shape"),
        (lambda envs: envs.reset(seed=[1, 2]), "2 seeds were given for 5 envs"),
        (lambda envs: envs.reset(seed="12345"), "whole number from 0 up, not '12345'"),
        (lambda envs: envs.reset(options={"reset_mask": [0, 1]}), "5 booleans"),
        (lambda _: gymnasium.make_vec(ENV_ID, 0), "num_envs must be between"),
        (lambda _: gymnasium.make_vec(ENV_ID, N, render_mode="rgb_array"), "vectorization_mode='sync'"),
        (lambda _: gymnasium.make_vec(ENV_ID, N, autoreset_mode="samestp"), "did you mean 'SameStep'"),
    ],
)
def test_misuse_is_refused_with_its_cause(misuse, cause):
    envs = gymnasium.make_vec(ENV_ID, N)
    envs.reset(seed=0)
    with pytest.raises(InputError, match=cause):
        misuse(envs)
