"""IAIMM-KF: its filter against matrix formulas, and its interaction and accuracy on driven traffic."""

import gymnasium as gym
import numpy as np
import pytest
from scipy.stats import multivariate_normal

from bsmpc_gym import IAIMMKF, ConstantVelocity, InputError, PredictorWrapper, Scenario, VectorPredictorWrapper
from bsmpc_gym.prediction import imm
from bsmpc_gym.prediction.base import KEYS
from bsmpc_gym.prediction.interaction import ROAD_USER, priority_order
from bsmpc_gym.prediction.models import KEEP, LEFT, RIGHT, SMOOTH, build_models

COAST = np.zeros(2, np.float32)
FAR_BEHIND = {"s": -500.0, "speed": 10.0}


def watch(vehicles, steps, seed=0, ego=FAR_BEHIND, lanes=2, noise=0.0, predictor=None):
    scenario = Scenario(
        duration=60, road={"lanes": lanes}, ego=ego, vehicles=vehicles, noise={"process": noise, "measurement": noise}
    )
    env = PredictorWrapper(gym.make("HighwayOvertake-v0", scenario=scenario), predictor)
    return [env.reset(seed=seed)[0], *(env.step(COAST)[0] for _ in range(steps))]


def car(s, speed, lane=0, *maneuvers):
    return {"s": s, "speed": speed, "lane": lane, "maneuvers": maneuvers}


def test_one_cycle_is_the_textbook_imm():
    rng, axis, measured = np.random.default_rng(0), build_models(SMOOTH, 1.0).lateral, np.array([0.3, -0.2])
    roots, switching = rng.normal(0, 0.3, (3, 4, 4)), rng.dirichlet(np.ones(3), 3)
    mu, x, p = rng.dirichlet(np.ones(3)), rng.normal(0, 0.3, (3, 4)), roots @ roots.transpose(0, 2, 1)
    bank = np.zeros(3, imm.ESTIMATE)
    bank["probability"], bank["mean"], bank["covariance"] = mu, x, p
    imm.mix(bank, switching)
    for index in range(3):
        imm.predict(bank[index], axis.transition, axis.noise[index])
        imm.update(bank[index], axis, *measured)
    imm.reweigh(bank)

    a, h, r = axis.transition, np.eye(4)[:2], np.diag([axis.position_variance, axis.velocity_variance])
    posterior = mu @ switching
    for j in range(3):
        weights = mu * switching[:, j] / (mu @ switching)[j]
        spread = x - weights @ x
        mixed = np.tensordot(weights, p + spread[:, :, None] * spread[:, None], 1)
        mean, covariance = a @ (weights @ x), a @ mixed @ a.T + axis.noise[j]
        innovation = h @ covariance @ h.T + r
        gain = covariance @ h.T @ np.linalg.inv(innovation)
        np.testing.assert_allclose(bank["mean"][j], mean + gain @ (measured - h @ mean), atol=1e-10)
        np.testing.assert_allclose(bank["covariance"][j], covariance - gain @ h @ covariance, atol=1e-10)
        posterior[j] *= multivariate_normal(h @ mean, innovation).pdf(measured)
    np.testing.assert_allclose(bank["probability"], posterior / posterior.sum())


def test_it_starts_uniform_over_the_lanes_that_exist():
    (obs,) = watch([car(0, 20, 0), car(50, 20, 1), car(100, 20, 2)], 0, lanes=3)
    np.testing.assert_allclose(obs["mode_probabilities"], [[1 / 2, 1 / 2, 0], [1 / 3] * 3, [1 / 2, 0, 1 / 2]])


def test_an_sv_closing_on_a_slow_leader_becomes_likelier_to_pull_out_before_it_moves():
    closing, free = watch([car(0, 26), car(120, 18)], 80), watch([car(0, 26), car(120, 26)], 80)
    assert all(abs(obs["vehicles"][0, [1, 3]]).max() < 1e-9 for obs in closing)
    early, late = (closing[step]["mode_probabilities"][0, LEFT] for step in (15, 80))
    assert late > 3 * early
    assert late > 5 * free[80]["mode_probabilities"][0, LEFT]


def test_the_ego_alongside_makes_a_lane_change_less_likely():
    beside, alone = watch([car(0, 20)], 30, ego={"s": 1.0, "lane": 1, "speed": 20.0}), watch([car(0, 20)], 30)
    assert beside[-1]["mode_probabilities"][0, LEFT] < alone[-1]["mode_probabilities"][0, LEFT] / 5


def test_a_mode_is_projected_clear_of_the_leader_and_the_leader_is_left_alone():
    (obs,) = watch([car(0, 25), car(30, 15)], 0)
    follower, leader = obs["mode_means"][:, KEEP, :, 0]
    assert leader[-1] - 4.5 < 25 * 3  # at its present speed it would have hit
    assert (leader - follower > 4.5).all()
    assert leader[-1] == pytest.approx(30 + 15 * 3)


def test_priority_goes_by_position_within_a_lane_and_by_progress_between_lanes():
    users = np.zeros(3, ROAD_USER)
    users["present"], users["lane"], users["speed"], users["path"][:, 0, 0] = (
        True,
        (0, 0, 1),
        (30, 10, 25),
        (0, 20, -10),
    )
    assert list(priority_order(users)) == [2, 1, 0]


def test_a_lane_change_is_noticed_early_and_carried_over_the_line():
    seen = watch([car(0, 20, 0, {"at": 2.0, "lane": 1}) | {"agility": 0.9}], 90, noise=1.0)
    ends_left = [obs["mode_probabilities"][0] @ (obs["mode_means"][0, :, -1, 1] > 1.875) for obs in seen]
    assert max(ends_left[10:20]) < 0.5 < min(ends_left[32:])
    assert seen[32]["vehicles"][0, 1] < 1.0
    assert seen[-1]["mode_probabilities"][0, KEEP] > 0.9 > seen[-1]["mode_probabilities"][0, RIGHT] > 0


def test_hard_braking_is_predicted_to_go_on():
    obs = watch([car(0, 25, 0, {"at": 1.0, "speed": 0, "rate": 6})], 18, noise=1.0)[-1]
    s, _, speed = obs["vehicles"][0, :3]
    assert obs["mode_means"][0, KEEP, -1, 0] < s + 3 * speed - 10


def test_rough_tracks_get_wider_and_steadier_predictions():
    cars = [car(60 * i, 20, i % 2) for i in range(6)]
    smooth, rough = (watch(cars, 60, noise=noise)[30:] for noise in (1.0, 3.0))
    sigma = [np.median([obs["mode_covariances"][:, KEEP, -1, 0, 0] for obs in seen]) ** 0.5 for seen in (smooth, rough)]
    assert sigma[1] > 2 * sigma[0]
    assert np.mean([obs["mode_probabilities"].argmax(axis=1) == KEEP for obs in rough]) > 0.85


def test_its_modes_are_nearer_the_truth_than_constant_velocity():
    errors = {IAIMMKF: [], ConstantVelocity: []}
    for kind, own in errors.items():
        env = PredictorWrapper(gym.make("HighwayOvertake-v0", duration=8, reactive=False), kind())
        for seed in range(9, 360, 12):
            seen, truth = [env.reset(seed=seed)[0]], [None]
            for _ in range(70):
                seen.append(env.step(COAST)[0])
                truth.append(env.unwrapped.snapshot().states[:, None, :2])
            for obs, true in zip(seen[5:], truth[35:], strict=False):
                off, mu = obs["mode_means"][:, :, -1] - true, obs["mode_probabilities"]
                own.append((mu * np.hypot(off[..., 0], off[..., 1])).sum(axis=1))
    assert np.mean(errors[IAIMMKF]) < 0.8 * np.mean(errors[ConstantVelocity])


def test_its_90_percent_region_holds_a_lane_keeper_and_is_not_slack():
    distances = []
    for seed in range(12):
        seen = watch([car(0, 20), car(200, 20, 1)], 130, seed=seed, noise=1.0)
        for now, later in zip(seen[10:], seen[40:], strict=False):
            off = now["mode_means"][:, KEEP, -1] - later["vehicles"][:, :2]
            distances.append((off**2 / now["mode_covariances"][:, KEEP, -1].diagonal(0, 1, 2)).sum(axis=1))
    assert 4.605 / 4 < np.percentile(distances, 90) < 4.605  # at most twice as wide as it need be


@pytest.mark.parametrize("kind", [IAIMMKF, ConstantVelocity])
def test_the_batch_gives_each_env_its_single_predictions_across_resets(kind):
    keywords = {"duration": 1.0, "n_lanes": 3, "n_vehicles": 9}
    batch = VectorPredictorWrapper(gym.make_vec("HighwayOvertake-v0", num_envs=3, **keywords), kind())
    single = PredictorWrapper(gym.make("HighwayOvertake-v0", **keywords), kind())
    together, alone, ended = batch.reset(seed=5)[0], single.reset(seed=7)[0], False
    for _ in range(25):
        for key in KEYS:
            np.testing.assert_array_equal(together[key][2], alone[key])
        together = batch.step(np.zeros((3, 2)))[0]
        alone, _, _, ended, _ = (single.reset()[0], 0, False, False, {}) if ended else single.step(COAST)


def test_an_empty_slot_holds_finite_numbers_and_no_probability():
    obs = watch([], 2)[-1]
    assert not obs["mode_probabilities"].any()
    assert all(np.isfinite(obs[key]).all() for key in KEYS)


def test_a_predictor_that_returns_nothing_is_named():
    class Silent(ConstantVelocity):
        def predict(self, obs):
            return None

    with pytest.raises(InputError, match="three arrays, not a NoneType"):
        watch([car(0, 20)], 0, predictor=Silent())


def test_a_predictor_of_the_wrong_shape_is_named():
    class Short(ConstantVelocity):
        def predict(self, obs):
            prediction = super().predict(obs)
            return prediction._replace(means=prediction.means[:, :, :10])

    with pytest.raises(InputError, match="mode_means has shape"):
        watch([car(0, 20)], 0, predictor=Short())
