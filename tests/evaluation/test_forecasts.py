import os
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from bsmpc_gym import ConstantVelocity, Scenario, compare, make_agent
from bsmpc_gym.evaluation.experiments.lane_changes import NO_LANE, find_lane_changes
from bsmpc_gym.evaluation.forecasts import smallest_region
from bsmpc_gym.evaluation.rollout import drive, make_env


def findings(scenario, predictors):
    results = compare(
        [], scenario, experiment="predictor", episodes=1, first_seed=0, predictor=predictors, progress=False
    )
    return results.sheet("positions"), results.sheet("lane-changes")


def quiet_scene(*maneuvers):
    car = {"s": 200.0, "lane": 0, "speed": 20.0, "maneuvers": maneuvers}
    return Scenario(duration=6.0, ego={}, vehicles=[car], noise={"process": 0, "measurement": 0})


def test_the_region_of_one_gaussian_is_the_chi_squared_ellipse():
    covariance, points = np.array([[4.0, 1.2], [1.2, 0.5]]), np.random.default_rng(0).normal(size=(50, 2))
    expected = stats.chi2(2).cdf(np.sum(points @ np.linalg.inv(covariance) * points, axis=1))
    found = smallest_region(np.ones((50, 1)), np.zeros((50, 1, 2)), np.tile(covariance, (50, 1, 1, 1)), points)
    assert found == pytest.approx(expected, abs=0.003)


def test_a_mixture_holds_its_own_samples_as_often_as_it_says():
    random, n = np.random.default_rng(0), 1500
    weights, means = np.array([0.7, 0.3, 0.0]), np.array([[0.0, 0.0], [1.0, 2.0], [0.0, 0.0]])
    covariances = np.array([np.diag([1.0, 0.1]), [[2.0, 0.8], [0.8, 1.0]], np.zeros((2, 2))])
    points = np.array([random.multivariate_normal(means[m], covariances[m]) for m in random.choice(3, n, p=weights)])
    regions = smallest_region(*(np.repeat(part[None], n, axis=0) for part in (weights, means, covariances)), points)
    for level in (0.5, 0.9, 0.99):
        assert np.mean(regions < level) == pytest.approx(level, abs=3 * np.sqrt(level * (1 - level) / n))


def test_a_lane_change_begins_with_the_drift_and_wobbling_is_none():
    lanes = np.repeat([NO_LANE, 1, 0, 1, 0], [15, 20, 15, 3, 15])
    d_rate = np.zeros(len(lanes))
    d_rate[[20, *range(28, 40)]] = -0.5
    assert list(find_lane_changes(lanes, d_rate)) == [(28, 35, 0)]


def test_a_known_bias_is_measured_as_it_is():
    class Biased(ConstantVelocity):
        def predict(self, obs):
            exact = super().predict(obs)
            return exact._replace(means=exact.means + np.linspace(0, 3, 31)[:, None] * [4.0, 3.0])

    positions, (changes,) = findings(quiet_scene(), Biased())
    for seconds, row in zip((1, 2, 3), positions, strict=True):
        assert (row["error"], row["along"], row["across"]) == pytest.approx(seconds * np.array([5, 4, 3]))
        assert (row["count"], row["within_99"]) == (61, 0)
    assert (changes["lane_changes"], changes["false_alarms"]) == (0, 1)


def test_the_oracle_sees_a_lane_change_a_horizon_ahead_and_constant_velocity_after_it_begins():
    _, (oracle, floor) = findings(quiet_scene({"at": 2.0, "lane": 1}), ["oracle", "constant-velocity"])
    assert (oracle["noticed"], oracle["median_lead"], oracle["false_alarms"]) == (1, 3.0, 0)
    assert oracle["median_delay"] < 0 < floor["median_delay"] < 1


def test_the_oracle_predicts_the_truth_and_leaves_the_episode_alone():
    steps, plain = (list(drive(make_env(predictor=name), make_agent("idm"), 5)) for name in ("oracle", "iaimm"))
    truth = np.array([step.snapshot.states[:, :2] for step in plain])
    for start in (0, 20):
        assert steps[start].obs["mode_means"][:, 0] == pytest.approx(truth[start : start + 31].swapaxes(0, 1))
    assert (steps[-1].snapshot.ego == plain[-1].snapshot.ego).all()


@pytest.mark.skipif("BSMPC_COMMONROAD" not in os.environ, reason="BSMPC_COMMONROAD does not name the public files")
def test_recorded_vehicles_count_only_while_they_are_there():
    file = Path(os.environ["BSMPC_COMMONROAD"], "highway", "USA_US101-3_3_T-1.xml")
    positions, _ = findings(file, "oracle")
    assert positions[0]["count"] > positions[2]["count"] > 0
    assert [row["error"] for row in positions] == [0, 0, 0]
