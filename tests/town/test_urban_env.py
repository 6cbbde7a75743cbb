"""``UrbanDrive-v0`` as a Gymnasium env."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence

from bsmpc_gym import InputError, Scenario

COAST = np.zeros(2, np.float32)


def coast(env, steps, seed=None):
    """The observation of each step, from a reset if there is a seed."""
    first = [] if seed is None else [env.reset(seed=seed)[0]]
    return first + [env.step(COAST)[0] for _ in range(steps)]


def same(one, other):
    return data_equivalence(one, other, exact=True)


@pytest.mark.filterwarnings("ignore:.*Box observation space")
@pytest.mark.parametrize("scenario", [None, "zebra", "cut-in"])
def test_it_passes_gymnasiums_checker(scenario):
    check_env(gym.make("UrbanDrive-v0", scenario=scenario).unwrapped, skip_render_check=True)


def test_a_seed_gives_its_own_episode_whatever_came_before():
    env = gym.make("UrbanDrive-v0")
    first, other, again = (coast(env, 20, seed) for seed in (3, 4, 3))
    assert same(first, again) and same(first, coast(gym.make("UrbanDrive-v0"), 20, 3))
    assert not same(first[0]["vehicle_poses"], other[0]["vehicle_poses"])
    assert all(obs in env.observation_space for obs in first)


def test_a_copy_made_in_mid_episode_has_the_same_future_until_it_gets_a_generator():
    env = gym.make("UrbanDrive-v0")
    coast(env, 10, seed=1)
    twin, sample = (pickle.loads(pickle.dumps(env)) for _ in range(2))
    sample.unwrapped.np_random = np.random.default_rng(1)
    future = coast(env, 15)
    assert same(future, coast(twin, 15)) and not same(future, coast(sample, 15))


@pytest.mark.parametrize("scenario", ["overtake", "dense"])
def test_a_highway_has_the_same_traffic_as_in_the_highways_env(scenario):
    highway, urban = (
        coast(gym.make(name, scenario=scenario), 15, 7) for name in ("HighwayOvertake-v0", "UrbanDrive-v0")
    )
    assert same(highway, [{key: obs[key] for key in highway[0]} for obs in urban])
    assert urban[0].keys() == gym.make("UrbanDrive-v0").observation_space.keys()


def test_the_highways_env_names_the_env_for_a_town():
    with pytest.raises(InputError, match="use UrbanDrive-v0"):
        gym.make("HighwayOvertake-v0", scenario="left-turn")


def test_the_observation_tells_a_cars_route_only_once_its_motion_does():
    drives = []
    for destination in ("west", "north", "south"):
        car = {"origin": "east", "destination": destination, "start": 20, "speed": 10}
        town = {"ego": {"origin": "south", "destination": "north", "start": 80, "speed": 0}, "users": [car]}
        env = gym.make("UrbanDrive-v0", scenario=Scenario(duration=20, town=town))
        drives.append([(env.reset(seed=0)[0], env.unwrapped.snapshot())])
        drives[-1] += [(env.step(COAST)[0], env.unwrapped.snapshot()) for _ in range(100)]
    for turning in drives[1:]:
        moves_alike = [same(one.poses, other.poses) for (_, one), (_, other) in zip(drives[0], turning, strict=True)]
        parting = moves_alike.index(False)
        assert parting > 30 and turning[parting - 1][0]["path_present"].sum() == 3
        assert same(*([obs for obs, _ in drive[:parting]] for drive in (drives[0], turning)))
