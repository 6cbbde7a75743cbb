"""Chance constraints, against sampled collision frequencies."""

import numpy as np
import pytest

from bsmpc_gym import make_agent
from bsmpc_gym.planning.chance import confidence, confidence_radius, ellipse_axes
from bsmpc_gym.planning.scene import FIRST_FREE_STEP, build_scene
from bsmpc_gym.planning.settings import Settings
from bsmpc_gym.prediction.base import read_prediction
from bsmpc_gym.world.observation import read_view

TOUCHING = np.array([4.504, 1.705])  # m between the centres of the ego and a car whose footprints touch
SAMPLES = np.random.default_rng(0).standard_normal((20_000, 2))


def collision_frequency(offset, sigmas):
    return (abs(offset - SAMPLES * sigmas) < TOUCHING).all(axis=1).mean()


@pytest.mark.parametrize("beta", [0.3, 0.6, 0.9, 0.99])
def test_the_confidence_region_holds_beta_of_the_samples(beta):
    assert (np.hypot(*SAMPLES.T) < confidence_radius(beta)).mean() == pytest.approx(beta, abs=0.01)


@pytest.mark.parametrize("sigmas", [(0.01, 0.01), (0.8, 0.2), (0.3, 0.6), (6.0, 1.5)])
@pytest.mark.parametrize("beta", [0.3, 0.6, 0.9, 0.99])
def test_nowhere_on_the_ellipse_is_a_collision_likelier_than_beta_allows(beta, sigmas):
    axes = np.array(ellipse_axes(*TOUCHING, *sigmas, confidence_radius(beta)))
    rim = [axes * (np.cos(angle), np.sin(angle)) for angle in np.linspace(0, np.pi / 2, 25)]
    assert max(collision_frequency(point, sigmas) for point in rim) <= 1 - beta


def test_the_footprint_alone_would_not_do():
    axes = np.array(ellipse_axes(*TOUCHING, 0.8, 0.6, 0.0))
    assert collision_frequency(axes * (0, 1), (0.8, 0.6)) > 0.1


def test_beta_rises_with_the_probability_up_to_its_cap():
    settings = Settings(beta_exponent=0.5, max_beta=0.9).as_record()
    assert [confidence(mu, settings) for mu in (0.04, 0.25, 1.0)] == pytest.approx([0.2, 0.5, 0.9])


def test_a_tilted_covariance_is_covered(study_situations):
    obs, _, _, settings = study_situations[0]
    tilted = np.array([[1.0, 0.45], [0.45, 0.25]])
    prediction = read_prediction(obs | {"mode_covariances": obs["mode_covariances"] * 0 + tilted})
    sigmas = build_scene(read_view(obs), prediction, settings, False).modes[0, 0]["sigma"][-1]
    assert np.linalg.eigvalsh(np.diag(sigmas**2) - tilted).min() == pytest.approx(0, abs=1e-9)


def test_each_planned_branch_keeps_the_risk_of_each_of_its_modes_within_beta(study_situations):
    kinds = set()
    for obs, _, _, settings in study_situations[::2]:
        agent = make_agent("bsmpc")
        agent.act(obs)
        assert not agent.plan.fallback
        for branch in agent.plan.branches:
            kinds |= {"ellipse" if mode >= 0 else "rectangle" for mode in branch.keep_out.modes}
            for slot, mode in zip(*branch.modes.nonzero(), strict=True):
                allowed = 1 - confidence(obs["mode_probabilities"][slot, mode], settings)
                for k in range(FIRST_FREE_STEP, 31, 3):
                    offset = branch.states[k, :2] - obs["mode_means"][slot, mode, k]
                    sigmas = np.sqrt(obs["mode_covariances"][slot, mode, k].diagonal())
                    assert collision_frequency(offset, sigmas) <= allowed
    assert kinds == {"ellipse", "rectangle"}
