"""IAIMM-KF at another rate than the env's."""

import gymnasium as gym
import numpy as np
import pytest

from bsmpc_gym import IAIMMKF, InputError, Scenario

SWERVE = {"s": 40, "lane": 0, "speed": 20, "maneuvers": [{"at": 2.0, "lane": 1}, {"at": 1.0, "speed": 12, "rate": 2}]}


@pytest.fixture(scope="module")
def observations():
    env = gym.make_vec("HighwayOvertake-v0", 8, scenario=Scenario(ego={"s": -100.0}, vehicles=[SWERVE]))
    return [env.reset(seed=0)[0], *(env.step(np.zeros((8, 2)))[0] for _ in range(36))]


def last_prediction(observations):
    predictor = IAIMMKF()
    return [predictor.predict(obs) for obs in observations][-1]


@pytest.mark.parametrize("stride", [2, 3, 6])
def test_a_slower_rate_sees_the_same_braking_and_lane_change(observations, stride):
    every, some = last_prediction(observations), last_prediction(observations[::stride])
    assert (some.probabilities.argmax(axis=2) == every.probabilities.argmax(axis=2)).all()
    likeliest = every.probabilities[:, 0].argmax(axis=1)
    apart = np.abs(some.means - every.means)[np.arange(8), 0, likeliest, 10]
    assert apart.mean() < 0.25


def test_an_env_that_stands_still_keeps_its_prediction_while_the_others_move_on(observations):
    def mixed(first, others):
        return {
            key: np.concatenate([observations[first][key][:1], own[1:]]) for key, own in observations[others].items()
        }

    got = last_prediction([*observations[:4], mixed(3, 4), mixed(4, 5), mixed(4, 5)])
    for own, first, others in zip(
        got, last_prediction(observations[:5]), last_prediction(observations[:6]), strict=True
    ):
        np.testing.assert_array_equal(own, np.concatenate([first[:1], others[1:]]))


@pytest.mark.parametrize("time", [0.25, 0.2, 0.1])
def test_a_clock_that_makes_no_sense_is_refused(observations, time):
    with pytest.raises(InputError, match=f"went from 0.2 to {time} s"):
        last_prediction([*observations[:3], observations[3] | {"time": np.full((8, 1), time)}])
