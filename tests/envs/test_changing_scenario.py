import gymnasium as gym
import numpy as np
import pytest

from bsmpc_gym import InputError, Scenario, load_scenario
from bsmpc_gym.world.recording import Recording

ID = "HighwayOvertake-v0"


def assert_same_episode(env, obs, scenario):
    fresh = gym.make(ID, scenario=scenario)
    expected, slots = fresh.reset(seed=3)[0], scenario.n_vehicles
    for _ in range(15):
        assert obs in env.observation_space
        np.testing.assert_array_equal(obs["ego"], expected["ego"])
        np.testing.assert_array_equal(obs["vehicles"][:slots], expected["vehicles"])
        assert not obs["vehicle_present"][slots:].any()
        obs, expected = env.step(np.zeros(2))[0], fresh.step(np.zeros(2))[0]


def test_an_assigned_scenario_is_driven_from_the_next_reset():
    env = gym.make(ID, n_vehicles=4)
    env.reset(seed=0)
    env.unwrapped.scenario = load_scenario("cut-in")
    assert env.step(np.zeros(2))[0]["vehicle_present"].all()
    assert_same_episode(env, env.reset(seed=3)[0], load_scenario("cut-in"))


def test_the_option_holds_for_later_episodes_too():
    env = gym.make(ID)
    env.reset(options={"scenario": "cut-in"})
    assert_same_episode(env, env.reset(seed=3)[0], load_scenario("cut-in"))


def test_a_recording_leaves_spare_slots_empty():
    states = np.tile([50.0, 0, 0, 0, 0], (30, 1, 1))
    recording = Recording(
        ids=np.array([7]),
        sizes=np.array([[4.0, 2]]),
        present=np.ones((30, 1), bool),
        states=states,
        poses=states[..., :3].copy(),
    )
    env, scenario = gym.make(ID, n_vehicles=4), Scenario(ego={}, recording=recording)
    assert_same_episode(env, env.reset(seed=3, options={"scenario": scenario})[0], scenario)


def test_the_vector_env_changes_for_all_at_a_reset():
    envs = gym.make_vec(ID, 2)
    obs, _ = envs.reset(seed=2, options={"scenario": "cut-in"})
    np.testing.assert_array_equal(obs["ego"][1], gym.make(ID, scenario="cut-in").reset(seed=3)[0]["ego"])
    with pytest.raises(InputError, match=r"reset\(options="):
        envs.unwrapped.scenario = "overtake"


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_a_scenario_that_needs_other_spaces_is_refused_and_changes_nothing(make):
    env = make(ID)
    with pytest.raises(InputError, match=r"3 lanes and 20 vehicles.*HighwayOvertakeRL-v0"):
        env.reset(options={"scenario": "dense"})
    np.testing.assert_equal(env.reset(seed=0), make(ID).reset(seed=0))
