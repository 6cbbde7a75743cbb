"""Prediction by paths."""

import gymnasium as gym
import numpy as np
import pytest

from bsmpc_gym import InputError, Planner, PredictorWrapper, Scenario

COAST = np.zeros(2, np.float32)
EXITS = {"west": (-1, 0), "north": (0, 1), "south": (0, -1)}
WAITING = {"origin": "south", "destination": "north", "start": 80, "speed": 0}


def watch(town, steps):
    env = PredictorWrapper(gym.make("UrbanDrive-v0", scenario=Scenario(duration=30, town=town | {"ego": WAITING})))
    return [env.reset(seed=0)[0]] + [env.step(COAST)[0] for _ in range(steps)]


def test_each_road_users_modes_are_a_distribution_over_its_paths():
    env = PredictorWrapper(gym.make("UrbanDrive-v0"))
    env.reset(seed=1)
    for _ in range(25):
        obs = env.step(COAST)[0]
        by_path = obs["mode_probabilities"].reshape(-1, 3, 2).sum(axis=2)
        assert obs["vehicle_present"].any() and by_path.min() == 0
        np.testing.assert_allclose(by_path.sum(axis=1), obs["vehicle_present"])
        assert not by_path[obs["path_present"] == 0].any()
    assert obs in env.observation_space
    assert np.linalg.eigvalsh(obs["mode_covariances"][obs["mode_probabilities"] > 0]).min() > 0


@pytest.mark.parametrize("destination", EXITS)
def test_the_path_that_a_car_takes_is_the_likeliest_3_m_into_the_junction(destination):
    car = {"origin": "east", "destination": destination, "start": 40, "speed": 12}
    seen = [obs for obs in watch({"users": [car]}, 100) if obs["vehicle_present"][0]]
    before, entering = seen[0], next(obs for obs in seen if obs["vehicle_poses"][0, 0] < 7)
    assert before["mode_probabilities"][0, ::2].min() > 0.1
    end = entering["paths"][0, entering["mode_probabilities"][0].argmax() // 2, -1, :2]
    assert end @ EXITS[destination] > 50


@pytest.mark.parametrize("blind", [False, True])
def test_a_car_is_expected_to_stop_at_red_until_it_is_too_fast_for_that(blind):
    car = {"origin": "north", "destination": "south", "start": 50, "speed": 12, "blind": blind}
    seen = watch({"control": "lights", "amber_at": 13, "users": [car]}, 80)
    near = next(obs for obs in seen if obs["vehicle_present"][0] and obs["vehicle_poses"][0, 1] < 18)
    far = next(obs for obs in seen if obs["vehicle_present"][0])
    assert far["mode_probabilities"][0, 1::2].sum() > 0.9
    assert near["mode_probabilities"][0, 1::2].sum() == pytest.approx(0 if blind else 1, abs=0.1)


def test_a_mode_may_start_beside_another_part_of_the_route_that_is_as_near_but_not_with_s_and_d_swapped():
    (obs,) = watch({"users": [{"origin": "west", "destination": "east", "start": 40}]}, 0)
    obs["vehicles"][0, :2] = obs["road_s"][0] - 90, 0
    obs["mode_means"][0] = obs["road_s"][200], -90
    assert Planner().plan(obs).branches
    obs["mode_means"][0] = obs["vehicles"][0, 1], obs["vehicles"][0, 0]
    with pytest.raises(InputError, match="does not start at that vehicle"):
        Planner().plan(obs)
