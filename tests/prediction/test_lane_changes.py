"""What IAIMM-KF makes of lane changes that none of its models was built from, under the env's measurement noise."""

import gymnasium as gym
import numpy as np
import pytest

from bsmpc_gym import IAIMMKF, Scenario
from bsmpc_gym.prediction.models import KEEP, LEFT, RIGHT
from bsmpc_gym.world.observation import MEASUREMENT_NOISE

WIDTH, RUNS, ONSET = 3.75, 50, 40  # m, draws of the noise, and steps
TIME = np.maximum(0.1 * (np.arange(220) - ONSET), 0)


def minimum_jerk(seconds):
    u = np.minimum(TIME / seconds, 1)
    return WIDTH * (10 * u**3 - 15 * u**4 + 6 * u**5), WIDTH / seconds * 30 * u**2 * (1 - u) ** 2


def held_speed(rate):
    """The cut-in of UN Regulation 157."""
    d = np.where(rate > 1.5 * TIME, 0.75 * TIME**2, rate * TIME - rate**2 / 3)
    return np.minimum(d, WIDTH), np.minimum(1.5 * TIME, rate) * (d < WIDTH)


def observe(d, d_rate, speed=20.0, side=1):
    """Probabilities, and the means and sigmas of the offset from the middle of three lanes, by step and run."""
    scenario = Scenario(road={"lanes": 3}, ego={"s": -30.0, "lane": 1}, vehicles=[{"s": 0, "speed": speed, "lane": 1}])
    obs = gym.make_vec("HighwayOvertake-v0", num_envs=RUNS, scenario=scenario).reset(seed=0)[0]
    rng, predictor, predictions = np.random.default_rng(10_000), IAIMMKF(), []
    for step in range(len(d)):
        measured = rng.normal([speed * step / 10, d[step], speed, d_rate[step], 0], MEASUREMENT_NOISE, (RUNS, 5))
        obs["vehicles"][:, 0] = measured * [1, side, 1, side, side] + [0, WIDTH, 0, 0, 0]
        obs["time"][:], obs["ego"][:, 0] = step / 10, speed * step / 10 - 30
        predictions.append(predictor.predict(obs))
    probabilities, means, covariances = (np.array(arrays)[:, :, 0] for arrays in zip(*predictions, strict=True))
    return probabilities, means[..., 1] - WIDTH, np.sqrt(covariances[..., 1, 1])


KNOWN_LIMIT = pytest.mark.xfail(
    strict=True, raises=AssertionError, reason="a brisk change is predicted too slow or too sure: docs/predictor.md"
)


@pytest.mark.parametrize(
    ("path", "speed", "noticed"),
    [
        pytest.param(minimum_jerk(3.0), 20.0, 5, marks=KNOWN_LIMIT),
        (minimum_jerk(4.5), 20.0, 8),
        pytest.param(held_speed(1.7), 2.8, 4, marks=KNOWN_LIMIT),
        pytest.param(held_speed(1.0), 20.0, 4, marks=KNOWN_LIMIT),
        (held_speed(0.5), 2.8, 9),
    ],
)
def test_a_change_is_noticed_early_and_then_predicted_at_its_own_pace(path, speed, noticed):
    probabilities, means, sigmas = observe(*path, speed)
    inside = []
    for step in range(ONSET + noticed, ONSET + 12):
        assert np.median(probabilities[step, :, LEFT]) > 0.5
        for ahead in (5, 10, 15):
            now, later, mean = path[0][step], path[0][step + ahead], means[step, :, LEFT, ahead]
            assert 0.75 < np.median(mean - now) / (later - now) < 1.4
            inside.append(abs(mean - later) < 1.645 * sigmas[step, :, LEFT, ahead])
    assert np.mean(inside) > 0.8  # of the 90 % interval


def test_a_slow_drift_over_the_line_is_no_lane_keeping():
    d, d_rate = held_speed(0.2)
    probabilities, means, _ = observe(d, d_rate)
    steps = np.flatnonzero((d > 1.3) & (d < 3.0))
    likeliest = np.take_along_axis(means[steps, :, :, 15], probabilities[steps].argmax(axis=2)[..., None], axis=2)
    assert np.mean(abs(likeliest[..., 0] - d[steps + 15, None]) < 0.3) > 0.9


@pytest.mark.parametrize(("offset", "speed"), [(0.0, 20.0), (0.7, 20.0), (0.0, 0.0)])
def test_a_lane_keeper_raises_no_alarm(offset, speed):
    probabilities, means, _ = observe(np.full(200, offset), np.zeros(200), speed)
    assert np.mean(probabilities[20:, :, [LEFT, RIGHT]] > 0.1) < 0.005
    reached = np.percentile(means[20:, :, LEFT, 30], [5, 95])  # a change that begins now; a parked car goes nowhere
    assert reached == pytest.approx([2.7, 2.7] if speed else [0, 0], abs=0.5)


def test_the_mirrored_change_gets_the_mirrored_prediction():
    left, right = (observe(*minimum_jerk(3.0), side=side) for side in (1, -1))
    for own, mirrored, sign in zip(left, right, (1, -1, 1), strict=True):
        possible = left[0] > 0
        np.testing.assert_allclose(own[possible], sign * mirrored[:, :, [KEEP, RIGHT, LEFT]][possible], atol=1e-8)
