"""IAIMM-KF: its filter against matrix formulas, and its interaction and accuracy on driven traffic."""

import json
import os
import subprocess
import sys
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from scipy.stats import multivariate_normal

from bsmpc_gym import IAIMMKF, ConstantVelocity, InputError, PredictorWrapper, Scenario, VectorPredictorWrapper
from bsmpc_gym.prediction import imm
from bsmpc_gym.prediction.base import KEYS, read_prediction
from bsmpc_gym.prediction.interaction import ROAD_USER, priority_order
from bsmpc_gym.prediction.models import KEEP, LEFT, RIGHT, build_models
from bsmpc_gym.prediction.parameters import Parameters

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
    rng, axis, measured = np.random.default_rng(0), build_models(Parameters(), 1.0, 30).lateral, np.array([0.3, -0.2])
    roots, shares, staying = rng.normal(0, 0.3, (4, 4, 4)), rng.dirichlet(np.ones(4)), 0.7
    mu, x, p = rng.dirichlet(np.ones(4)), rng.normal(0, 0.3, (4, 4)), roots @ roots.transpose(0, 2, 1)
    bank, (newcomers, scratch) = np.zeros(4, imm.ESTIMATE), np.zeros(2, imm.ESTIMATE)
    bank["probability"], bank["state"], bank["covariance"] = mu, x, p
    imm.pool(bank, newcomers)
    newcomers.probability = 1 - staying
    imm.mix(bank, staying, newcomers, tuple(shares))
    imm.advance_bank(axis, bank, *measured, scratch)
    imm.reweigh(bank)

    switching = staying * np.eye(4) + (1 - staying) * shares
    h, r = np.eye(4)[:2], np.diag([axis.position_variance, axis.velocity_variance])
    posterior = mu @ switching
    for j, a in enumerate(axis.transition):
        weights = mu * switching[:, j] / (mu @ switching)[j]
        spread = x - weights @ x
        mixed = np.tensordot(weights, p + spread[:, :, None] * spread[:, None], 1)
        mean, covariance = a @ (weights @ x), a @ mixed @ a.T + axis.noise[j]
        innovation = h @ covariance @ h.T + r
        gain = covariance @ h.T @ np.linalg.inv(innovation)
        np.testing.assert_allclose(bank["state"][j], mean + gain @ (measured - h @ mean), atol=1e-10)
        np.testing.assert_allclose(bank["covariance"][j], covariance - gain @ h @ covariance, atol=1e-10)
        posterior[j] *= multivariate_normal(h @ mean, innovation).pdf(measured)
    np.testing.assert_allclose(bank["probability"], posterior / posterior.sum())


def test_it_starts_uniform_over_the_lanes_that_exist():
    (obs,) = watch([car(0, 20, 0), car(50, 20, 1), car(100, 20, 2)], 0, lanes=3)
    np.testing.assert_allclose(obs["mode_probabilities"], [[1 / 2, 1 / 2, 0], [1 / 3] * 3, [1 / 2, 0, 1 / 2]])


def test_an_sv_closing_on_a_slow_leader_becomes_likelier_to_pull_out_before_it_moves():
    closing, free = watch([car(0, 26), car(120, 18)], 63), watch([car(0, 26), car(120, 26)], 63)
    assert all(abs(obs["vehicles"][0, [1, 3]]).max() < 1e-9 for obs in closing)
    early, late = (closing[step]["mode_probabilities"][0, LEFT] for step in (15, 63))
    assert late > 2 * early
    assert late > 3 * free[63]["mode_probabilities"][0, LEFT]


def test_an_sv_alongside_makes_a_lane_change_less_likely_but_the_ego_cannot_count_on_being_seen():
    alone, beside_sv = watch([car(0, 20)], 30), watch([car(0, 20), car(1, 20, 1)], 30)
    beside_ego = watch([car(0, 20)], 30, ego={"s": 1.0, "lane": 1, "speed": 20.0})
    usual = alone[-1]["mode_probabilities"][0, LEFT]
    assert beside_sv[-1]["mode_probabilities"][0, LEFT] < usual / 5
    assert beside_ego[-1]["mode_probabilities"][0, LEFT] == pytest.approx(usual)


def test_a_mode_is_projected_clear_of_the_leader_and_the_leader_is_left_alone():
    (obs,) = watch([car(0, 25), car(30, 15)], 0)
    follower, leader = obs["mode_means"][:, KEEP, :, 0]
    assert leader[-1] - 4.5 < 25 * 3  # at its present speed it would have hit
    assert (leader - follower > 4.5).all()
    assert leader[-1] == pytest.approx(30 + 15 * 3)


@pytest.mark.parametrize(("speed", "lane", "sign"), [(16, 0, -1), (24, 0, 1), (16, 1, 0)])
def test_a_follower_is_drawn_to_the_speed_of_the_leader_in_its_own_lane(speed, lane, sign):
    drivers = Parameters(following=1.0)
    ends = [
        watch([car(0, 20), car(45, speed, lane)], 0, predictor=IAIMMKF(parameters=own))[0]["mode_means"][:, KEEP, -1, 0]
        for own in (drivers, replace(drivers, interaction=False))
    ]
    follower, leader = ends[0] - ends[1]
    weight = np.exp(-40.5 / drivers.sight)
    assert follower == pytest.approx(sign * 12 * weight / (1 + weight), abs=1e-6)
    assert leader == 0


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


class Unannounced:
    """A predictor that states neither its modes nor its horizon."""

    def __init__(self, horizon):
        self.inner = ConstantVelocity(horizon)
        self.reset, self.predict = self.inner.reset, self.inner.predict


@pytest.mark.parametrize("kind", [IAIMMKF, ConstantVelocity, Unannounced])
@pytest.mark.parametrize("horizon", [10, 80])
def test_the_horizon_is_a_setting_of_any_predictor(kind, horizon):
    cars = [car(0, 20, 0, {"at": 0.5, "lane": 1})]
    usual = watch(cars, 15, predictor=IAIMMKF() if kind is IAIMMKF else ConstantVelocity())[-1]
    prediction, shared = read_prediction(watch(cars, 15, predictor=kind(horizon=horizon))[-1]), min(horizon, 30) + 1
    assert prediction.horizon == horizon
    np.testing.assert_allclose(prediction.means[:, :, :shared], usual["mode_means"][:, :, :shared])
    assert prediction.means[0, 0, -1, 0] == pytest.approx(20 * (1.5 + horizon / 10))
    batch = VectorPredictorWrapper(gym.make_vec("HighwayOvertake-v0", num_envs=2), kind(horizon=horizon))
    assert batch.reset(seed=0)[0] in batch.observation_space


@pytest.mark.parametrize("kind", [IAIMMKF, ConstantVelocity])
@pytest.mark.parametrize("horizon", [9, 81, 30.5, "30"])
def test_a_horizon_out_of_range_is_refused(kind, horizon):
    with pytest.raises(InputError, match="horizon must be"):
        kind(horizon=horizon)


def test_it_predicts_the_same_without_the_compiler(tmp_path):
    seen = watch([car(0, 25, 0, {"at": 0.2, "lane": 1}) | {"agility": 1.7}, car(30, 15)], 25, noise=1.0)
    np.save(tmp_path / "seen.npy", seen)
    program = (
        "import sys, numpy, bsmpc_gym; predictor = bsmpc_gym.IAIMMKF(); seen = numpy.load(sys.argv[1], None, True);"
        "print([predictor.predict(obs) for obs in seen][-1].means.tolist())"
    )
    command = [sys.executable, "-W", "error", "-c", program, tmp_path / "seen.npy"]
    printed = subprocess.check_output(command, env=os.environ | {"NUMBA_DISABLE_JIT": "1"})
    np.testing.assert_allclose(json.loads(printed), seen[-1]["mode_means"], atol=1e-8)
