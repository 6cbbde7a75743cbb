"""The branching time, against the textbook DTW recursion."""

from functools import cache

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import mahalanobis

from bsmpc_gym import make_agent
from bsmpc_gym.planning.tree.branching import separation_step

N = 30


def textbook(a, a_covariances, b, b_covariances, threshold):
    @cache
    def distance(i, j):
        if i == 0 or j == 0:
            return 0.0 if i == j else np.inf
        local = mahalanobis(a[i], b[j], np.linalg.inv((a_covariances[i] + b_covariances[j]) / 2))
        return local + min(distance(i - 1, j), distance(i, j - 1), distance(i - 1, j - 1))

    return next((k for k in range(1, N + 1) if distance(k, k) >= threshold), N)


def random_mode(rng):
    roots = rng.normal(0, 0.5, (N + 1, 2, 2))
    return rng.normal([1, 0], 0.4, (N + 1, 2)).cumsum(axis=0), roots @ roots.transpose(0, 2, 1) + 0.05 * np.eye(2)


@settings(max_examples=40)
@given(st.integers(0, 10_000), st.floats(0.5, 120))
def test_early_stopping_finds_the_step_of_the_full_recursion(seed, threshold):
    rng = np.random.default_rng(seed)
    modes = (*random_mode(rng), *random_mode(rng))
    assert separation_step(*modes, threshold) == textbook(*modes, threshold)


def test_a_mode_never_separates_from_itself():
    mode = random_mode(np.random.default_rng(0))
    assert separation_step(*mode, *mode, 1e-3) == N


def test_the_plan_branches_when_the_last_critical_sv_has_shown_its_mode(study_observations):
    compared = 0
    for obs in study_observations:
        agent = make_agent("bsmpc")
        agent.act(obs)
        means, covariances = obs["mode_means"], obs["mode_covariances"]
        steps = [
            textbook(means[sv, 0], covariances[sv, 0], means[sv, 1], covariances[sv, 1], agent.settings.dtw_threshold)
            for sv in agent.plan.critical
            if obs["mode_probabilities"][sv, 1] > 0
        ]
        if steps and len(steps) == len(agent.plan.critical):
            assert agent.plan.branching_step == min(max(steps), N - 1)
            compared += 1
    assert compared > 10


def test_a_higher_threshold_delays_the_branching(study_observations):
    steps = []
    for threshold in (2, 20, 1e9):
        agent = make_agent("bsmpc", dtw_threshold=threshold)
        agent.act(study_observations[0])
        steps.append(agent.plan.branching_step)
    assert steps[0] < steps[1] < steps[2] == N - 1
