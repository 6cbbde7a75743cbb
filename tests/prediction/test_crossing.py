"""Road users who cross, come towards the ego or reverse are predicted as they move."""

import numpy as np
import pytest

from bsmpc_gym import IAIMMKF, Scenario
from bsmpc_gym.evaluation.rollout import make_env
from bsmpc_gym.world.observation import MEASUREMENT_NOISE

ROAD = Scenario(ego={"speed": 0}, vehicles=[{"s": 50, "lane": 0, "speed": 0}])


def predictions(velocities, start=(50.0, -3.0), seed=0):
    """Of a road user with these (s, d) rates at each step, seen with the usual noise, and its true places."""
    obs, rng, predictor = make_env(ROAD).reset(seed=0)[0], np.random.default_rng(seed), IAIMMKF()
    place = np.array(start)
    for step, velocity in enumerate(velocities):
        measured = np.array([[*place, *velocity, 0]]) + rng.normal(0, MEASUREMENT_NOISE)
        yield predictor.predict(obs | {"vehicles": measured, "time": np.array([0.1 * step])}), place
        place = place + 0.1 * np.array(velocity)


def likeliest(prediction):
    return prediction.means[0, prediction.probabilities[0].argmax()]


@pytest.mark.parametrize("velocity", [(0, 1), (0, 5), (0, -1.4), (1, 1.4), (-3, 3), (-25, 0), (-1, 0)], ids=str)
def test_a_steady_motion_in_any_direction_is_predicted_to_go_on(velocity):
    *_, (prediction, place) = predictions([velocity] * 10, (50, 0 if velocity[1] <= 0 else -3))
    np.testing.assert_allclose(likeliest(prediction)[-1], place + 3 * np.array(velocity), atol=1.0)
    assert prediction.probabilities.sum() == pytest.approx(1)


def test_somebody_who_sets_off_is_noticed_within_three_steps_and_may_yet_stop():
    *_, (prediction, place) = predictions([(0, 0)] * 20 + [(0, 1.4)] * 3)
    assert likeliest(prediction)[-1, 1] - place[1] == pytest.approx(4.2, abs=0.5)
    assert prediction.probabilities[0, 0] > 0.2 and prediction.means[0, 0, -1, 1] - place[1] < 1


@pytest.mark.parametrize("seed", range(5))
def test_noise_makes_nobody_who_stands_cross_or_reverse(seed):
    for prediction, place in list(predictions([(0, 0)] * 100, seed=seed))[5:]:
        along, across = likeliest(prediction)[-1] - place
        assert along > -0.5 and abs(across) < 0.5


def test_a_car_that_brakes_hard_to_a_stop_is_not_predicted_to_reverse():
    speeds = np.maximum(16 - 0.8 * np.arange(40), 0)
    for prediction, _ in predictions([(speed, 0) for speed in speeds], (50, 0)):
        assert (np.diff(likeliest(prediction)[:, 0]) >= 0).all()
