"""A car that goes unseen for a moment."""

import gymnasium as gym
import numpy as np
import pytest

from bsmpc_gym import IAIMMKF, ConstantVelocity, Scenario
from bsmpc_gym.planning.beliefs.unseen import Unseen

KEEPER = {"s": 200, "lane": 0, "speed": 20}
CHANGER = {"s": 40, "lane": 0, "speed": 20, "maneuvers": [{"at": 2.0, "lane": 1}, {"at": 1.0, "speed": 12, "rate": 2}]}


@pytest.fixture(scope="module")
def observations():
    env = gym.make("HighwayOvertake-v0", scenario=Scenario(ego={"s": -100.0}, vehicles=[KEEPER, CHANGER]))
    return [env.reset(seed=0)[0], *(env.step(np.zeros(2, np.float32))[0] for _ in range(36))]


def unseen(obs):
    blank = {key: np.zeros_like(obs[key]) for key in ("vehicles", "vehicle_sizes", "vehicle_present")}
    return obs | blank | {"vehicle_ids": np.full(2, -1)}


def predictions(observations, lost=()):
    predictor = IAIMMKF()
    return [predictor.predict(unseen(obs) if step in lost else obs) for step, obs in enumerate(observations)]


@pytest.mark.parametrize("steps", [1, 4, 10])
def test_a_track_goes_on_where_a_new_one_would_know_nothing(observations, steps):
    *_, hidden, found = predictions(observations, lost=range(36 - steps, 36))
    always, anew = predictions(observations)[-1], predictions(observations[-1:])[-1]
    assert not hidden.probabilities.any()
    assert found.probabilities[0, 0] > 0.9 > anew.probabilities[0, 0]
    assert found.probabilities[1].argmax() == always.probabilities[1].argmax() == 1
    misses = [abs(each.means[1, 1, -1, 0] - always.means[1, 1, -1, 0]) for each in (found, anew)]
    assert misses[0] < misses[1] / 2  # only a track with a past knows of the braking


def test_after_more_than_a_second_it_starts_anew(observations):
    found, anew = predictions(observations, lost=range(25, 36))[-1], predictions(observations[-1:])[-1]
    np.testing.assert_allclose(found.means, anew.means)


def test_the_planner_recalls_a_car_for_a_second_on_its_last_prediction(observations):
    stage, predictor, last = Unseen(), ConstantVelocity(), observations[5]["vehicles"]
    for step, obs in enumerate(observations[:18]):
        obs = obs if step <= 5 else unseen(obs)
        prediction = stage(obs, predictor.predict(obs), None)
        assert prediction.probabilities[:, 0].tolist() == [step <= 15] * 2
        if 5 < step <= 15:
            np.testing.assert_allclose(prediction.means[:, 0, -1], last[:, :2] + (3 + (step - 5) / 10) * last[:, 2:4])


def test_a_car_that_has_moved_to_another_slot_is_not_recalled_as_well(observations):
    moved = observations[6] | {"vehicle_present": np.array([0, 1]), "vehicle_ids": np.array([-1, 0])}
    stage = Unseen()
    _, prediction = (stage(obs, ConstantVelocity().predict(obs), None) for obs in (observations[5], moved))
    assert prediction.probabilities[:, 0].tolist() == [0, 1]
