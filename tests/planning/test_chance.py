"""Chance constraints, against sampled collision frequencies."""

import numpy as np
import pytest

from bsmpc_gym import Planner
from bsmpc_gym.planning.beliefs.margins import FIRST_FREE_STEP
from bsmpc_gym.planning.beliefs.scene import confidence, confidence_radius
from bsmpc_gym.planning.settings import Settings

TOUCHING = np.array([4.504, 1.705])  # m between the centres of the ego and a car whose footprints touch
SAMPLES = np.random.default_rng(0).standard_normal((20_000, 2))


def collision_frequency(offset, sigmas):
    return (abs(offset - SAMPLES * sigmas) < TOUCHING).all(axis=1).mean()


@pytest.mark.parametrize("beta", [0.3, 0.6, 0.9, 0.99])
def test_the_confidence_region_holds_beta_of_the_samples(beta):
    assert (np.hypot(*SAMPLES.T) < confidence_radius(beta)).mean() == pytest.approx(beta, abs=0.01)


def test_beta_rises_with_the_probability_up_to_its_cap():
    settings = Settings(beta_exponent=0.5, max_beta=0.9).as_record()
    assert [confidence(mu, settings) for mu in (0.04, 0.25, 1.0)] == pytest.approx([0.2, 0.5, 0.9])


def test_a_tilted_covariance_is_covered(study_observations, stages):
    obs, tilted = study_observations[0], np.array([[1.0, 0.45], [0.45, 0.25]])
    last = stages(obs | {"mode_covariances": obs["mode_covariances"] * 0 + tilted}).scene.paths[0, 0, -1]
    upright = np.diag([last["sigma_s"] ** 2, last["sigma_d"] ** 2])
    assert np.linalg.eigvalsh(upright - tilted).min() == pytest.approx(0, abs=1e-6)


def test_the_slack_is_exactly_zero_or_beyond_rounding(study_observations):
    slacks = [Planner().plan(obs).slack for obs in study_observations]
    assert slacks.count(0) > 0.9 * len(slacks) and not any(0 < slack < 0.01 for slack in slacks)


def worst_excess(planner, obs):
    """The most by which a collision with an answered mode is likelier than its beta allows; None with slack."""
    plan, excesses = planner.plan(obs), []
    for branch in plan.branches:
        for slot, mode in zip(*branch.modes.nonzero(), strict=True) if not branch.way_out else ():
            allowed = 1 - confidence(float(plan.prediction.probabilities[slot, mode]), planner.settings.as_record())
            for k in range(FIRST_FREE_STEP, 31, 3):
                offset = branch.states[k, :2] - obs["mode_means"][slot, mode, k]
                sigmas = np.sqrt(obs["mode_covariances"][slot, mode, k].diagonal())
                excesses.append(collision_frequency(offset, sigmas) - allowed)
    return max(excesses) if plan.slack == 0 else None


def test_a_plan_without_slack_keeps_the_risk_of_each_answered_mode_within_beta(study_observations):
    excesses = [worst_excess(Planner(clearance=0, side_clearance=0), obs) for obs in study_observations[::2]]
    assert excesses.count(None) <= 2
    assert max(excess for excess in excesses if excess is not None) <= 0


def test_without_chance_constraints_it_does_not(study_observations):
    blind = {"chance_constraints": False, "clearance": 0, "side_clearance": 0}
    assert any((worst_excess(Planner(**blind), obs) or 0) > 0 for obs in study_observations[::2])
