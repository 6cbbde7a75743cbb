import gymnasium as gym
import numpy as np
import pytest
from gymnasium.wrappers import FilterObservation

from bsmpc_gym import IAIMMKF, FeatureWrapper, InputError, ManeuverWrapper, PredictorWrapper

ID = "HighwayOvertake-v0"


@pytest.mark.parametrize("how", ["spec", "wrappers"])
def test_envs_that_were_given_one_predictor_each_have_their_own(how):
    shared = IAIMMKF(process_noise=2)
    if how == "spec":
        envs = gym.make_vec(PredictorWrapper(gym.make(ID), shared).spec, 2, "sync")
    else:
        envs = gym.make_vec(ID, 2, "sync", wrappers=[lambda env: PredictorWrapper(env, shared)])
    alone = PredictorWrapper(gym.make(ID), IAIMMKF(process_noise=2))
    envs.reset(seed=0)
    alone.reset(seed=1)
    for _ in range(10):
        obs, expected = envs.step(np.zeros((2, 2)))[0], alone.step(np.zeros(2))[0]
    np.testing.assert_array_equal(obs["mode_means"][1], expected["mode_means"])


def test_a_predictor_that_no_other_env_is_using_stays_the_callers():
    mine = IAIMMKF()
    first, second = (PredictorWrapper(gym.make(ID, duration=0.1), mine) for _ in range(2))
    first.reset()
    first.step(np.zeros(2))
    second.reset()
    assert first.predictor is second.predictor is mine


@pytest.mark.parametrize("wrapper", [PredictorWrapper, ManeuverWrapper, FeatureWrapper])
@pytest.mark.parametrize("kept", [["ego", "vehicles"], ["ego"]])
def test_a_filtered_observation_is_refused_with_the_missing_keys(wrapper, kept):
    with pytest.raises(InputError, match=r"needs the keys .*vehicle_sizes, .*road_s, .*time"):
        wrapper(FilterObservation(gym.make(ID), kept))
