"""Copies of an env sample their own futures, once each is given its own ``np_random``."""

import copy

import gymnasium as gym
import numpy as np
import pytest

from bsmpc_gym import InputError, Scenario

COAST = np.zeros(2, np.float32)
QUIET = {"process": 0, "measurement": 0}
PARKED = {"s": -500, "speed": 0}


def twin_of(env, seed):
    twin = copy.deepcopy(env)
    twin.unwrapped.np_random = np.random.default_rng(seed)
    return twin


def coast(env, steps):
    """The last observation."""
    return [env.step(np.zeros(env.action_space.shape, np.float32))[0] for _ in range(steps)][-1]


@pytest.mark.parametrize("name", ["HighwayOvertake-v0", "HighwayOvertakeRL-v0"])
@pytest.mark.parametrize("scenario", ["overtake", "dense-merge"])
def test_the_present_stays_and_the_future_follows_the_generator(name, scenario):
    env = gym.make(name, scenario=scenario)
    env.reset(seed=3)
    coast(env, 2)
    twins = [twin_of(env, seed) for seed in (1, 1, 2)]
    np.testing.assert_array_equal(twins[0].unwrapped.snapshot().states, env.unwrapped.snapshot().states)
    for each in (env, *twins):
        coast(each, 2)
    true, first, again, second = (each.unwrapped.snapshot().states for each in (env, *twins))
    np.testing.assert_array_equal(first, again)
    assert not np.array_equal(first, second) and not np.array_equal(first, true)
    assert np.abs(first - true)[:, 0].max() < 0.5  # nobody jumps


@pytest.mark.parametrize(("moment", "end"), [(0, 100), (50, 100), (220, 295)])
def test_lane_changes_are_drawn_anew_and_stay_as_frequent(moment, end):
    """One car on an empty road, in the first period and in a later one."""
    traffic = {"count": 1, "lane_change_time": [0, 8]}
    envs = gym.make_vec("HighwayOvertake-v0", 2000, scenario=Scenario(40, ego=PARKED, traffic=traffic, noise=QUIET))
    envs.reset(seed=0)
    for _ in range(moment):
        coast(envs, 1)

    def changes(envs):
        vehicles = envs.unwrapped._simulator._vehicles[:, 0]
        before = vehicles["lane"].copy()
        for _ in range(end - moment):
            coast(envs, 1)
        return vehicles["lane"] != before

    sampled, true = changes(twin_of(envs, 0)), changes(envs)
    assert sampled.mean() == pytest.approx(true.mean(), abs=0.04) and true.mean() > 0.15
    assert (sampled != true).mean() > 0.2


@pytest.mark.parametrize(("lean", "outcomes"), [(0.0, 2), (1.05, 1)], ids=["not yet asked", "asked"])
def test_whether_a_driver_makes_room_is_open_until_it_has_been_asked(make, lean, outcomes):
    def scenario(offset):
        driver = {"s": -8, "lane": 1, "speed": 10, "cooperation": 0.5}
        return Scenario(20, ego={"speed": 10, "offset": offset}, vehicles=[driver], noise=QUIET)

    env = make(scenario=scenario(lean))
    env.reset(seed=0)
    coast(env, 1)
    slowed = set()
    for seed in range(12):
        twin = twin_of(env, seed)
        twin.unwrapped._simulator.episodes["pose"][0, 1] = 1.05  # now the ego leans on the line in any case
        slowed.add(coast(twin, 10)["vehicles"][0, 2] < 9.5)
    assert len(slowed) == outcomes


def test_the_agents_of_other_cars_get_new_noise(make):
    cars = [{"s": 40, "lane": 0, "speed": 20, "agent": "idm"}, {"s": 80, "lane": 0, "speed": 20}]
    env = make(scenario=Scenario(road={"lanes": 1}, ego=PARKED, vehicles=cars, noise={"process": 0}))
    env.reset(seed=0)
    twin = twin_of(env, 0)
    coast(env, 10), coast(twin, 10)
    assert env.unwrapped.snapshot().states[0, 0] != twin.unwrapped.snapshot().states[0, 0]


def test_another_simulator_refuses_in_mid_episode(make):
    pytest.importorskip("highway_env")
    env = make(scenario="highway-fast-v0")
    env.reset(seed=0)
    with pytest.raises(InputError, match="np_random cannot change"):
        env.unwrapped.np_random = np.random.default_rng(0)
