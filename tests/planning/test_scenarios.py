"""The rule for risk, the scenarios and the clustering, against brute force and scikit-learn."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.cluster import DBSCAN

from bsmpc_gym import Planner
from bsmpc_gym.planning.beliefs.margins import FIRST_FREE_STEP
from bsmpc_gym.planning.maneuvers.choice import fill_table
from bsmpc_gym.planning.maneuvers.terms.margin import INTRUSION_COST
from bsmpc_gym.planning.tree.clustering import by_dbscan
from bsmpc_gym.planning.tree.scenarios import Scenarios


def combinations(mask):
    """Each way to pick one mode of every SV from a (slots, modes) mask, as an index into such a mask."""
    slots = np.flatnonzero(mask.any(axis=1))
    return [(slots, np.array(modes)) for modes in itertools.product(*(np.flatnonzero(mask[slot]) for slot in slots))]


@pytest.mark.parametrize("max_branches", [2, 4])
@pytest.mark.parametrize("risk", [0.0, 0.03, 0.2, 1.0])
def test_every_mode_is_answered_or_hedged(study_observations, crowded_observations, risk, max_branches):
    hedges = 0
    for obs in study_observations + crowded_observations:
        plan = Planner(risk=risk, max_branches=max_branches).plan(obs)
        probabilities = plan.prediction.probabilities
        answered = probabilities > 0
        for mode in plan.hedged:
            answered[mode] = False
            assert any(branch.way_out and branch.modes[mode] for branch in plan.branches)
        for scenario in combinations(answered):
            assert any(branch.modes[scenario].all() and not branch.way_out for branch in plan.branches)
        assert sum(probabilities[mode] for mode in plan.hedged) <= risk + 1e-6
        assert np.array_equal((probabilities * answered).max(axis=1), probabilities.max(axis=1))
        assert len(plan.branches) <= max_branches
        assert sum(branch.probability for branch in plan.branches) == pytest.approx(1)
        hedges += len(plan.hedged)
    assert (hedges > 0) == (risk > 0)


def test_of_two_modes_the_dearer_one_is_hedged(study_observations):
    """Either car may pull out, and the nearer one would cost the ego more."""
    obs = study_observations[0]
    probabilities = np.zeros_like(obs["mode_probabilities"])
    probabilities[:, :2] = 0.85, 0.15
    near = obs["vehicles"][:, 0].argmin()
    assert Planner(risk=0.2).plan(obs | {"mode_probabilities": probabilities}).hedged == ((near, 1),)


def test_an_sv_is_critical_when_the_branches_differ_in_its_modes(study_observations):
    counts = set()
    for obs in study_observations:
        plan = Planner().plan(obs)
        masks = np.array([branch.modes for branch in plan.branches])
        assert plan.critical == tuple(np.flatnonzero((masks != masks[0]).any(axis=(0, 2))))
        counts.add(len(plan.critical))
    assert counts == {0, 1, 2}


def test_without_clustering_each_scenario_has_its_product_and_the_cheapest_maneuver(study_observations, stages):
    for obs in study_observations:
        scene, maneuvers, scenarios, _ = stages(obs, scenarios="listed", risk=0, lane_hysteresis=0)
        weights, candidates = scene.modes["probability"], maneuvers.candidates
        assert len(scenarios.probabilities) == len(combinations(weights > 0))
        for chosen in combinations(weights > 0):
            (number,) = (number for number, mask in enumerate(scenarios.modes) if mask[chosen].all())
            costs = maneuvers.common + maneuvers.by_mode[maneuvers.rows[chosen]].sum(axis=0)
            target, speed = np.unravel_index(costs.argmin(), costs.shape)
            ties = candidates.targets["d"][np.isclose(costs[:, speed], costs[target, speed], rtol=1e-12)]
            assert scenarios.probabilities[number] == pytest.approx(weights[chosen].prod())
            assert scenarios.speeds[number] == candidates.speeds[speed]
            assert scenarios.offsets[number] in ties


def test_a_maneuver_that_runs_into_a_likeliest_mode_costs_more_than_any_preference(study_observations, stages):
    steps, collisions = np.arange(FIRST_FREE_STEP, 31), 0
    for obs in study_observations:
        scene, maneuvers, *_ = stages(obs)
        candidates, table = maneuvers.candidates, np.empty_like(maneuvers.common)
        fill_table(maneuvers, np.indices(scene.modes.shape)[1] == 0, table)
        s, d = candidates.s[steps, :, None], candidates.d[candidates.lateral_step[steps]]
        for path in scene.paths[~scene.modes["follower"][:, 0], 0]:
            at = path[steps, None, None]
            collides = ((abs(s - at["s"]) < at["half_length"]) & (abs(d - at["d"]) < at["half_width"])).any(axis=0)
            assert (table[collides.T] > INTRUSION_COST).all()
            collisions += collides.sum()
    assert collisions > 1000


@given(st.lists(st.tuples(st.integers(0, 20), st.integers(0, 2)), min_size=1, max_size=20))
def test_dbscan_finds_scikit_learns_clusters_within_each_lane(rows):
    speeds, lanes = np.array(rows).T
    labels = by_dbscan(2.0, Scenarios(None, lanes, speeds * 0.74, None, None))
    expected = DBSCAN(eps=1, min_samples=1).fit_predict(np.column_stack([speeds * 0.37, 100 * lanes]))
    assert np.array_equal(labels[:, None] == labels, expected[:, None] == expected)
