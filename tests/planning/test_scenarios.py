"""Maneuver sets, the scenario fold and the clustering, against brute force and scikit-learn."""

import itertools
import math
from collections import defaultdict

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.cluster import DBSCAN

from bsmpc_gym.planning.candidates import N_SPEEDS, N_TARGETS
from bsmpc_gym.planning.clustering import cluster_scenarios, dbscan
from bsmpc_gym.planning.feasible import EASY, SAFE
from bsmpc_gym.planning.maneuvers import best_maneuver
from bsmpc_gym.planning.scenarios import fold_scenarios
from bsmpc_gym.planning.scene import FIRST_FREE_STEP
from bsmpc_gym.planning.settings import Settings


def listed(situation):
    """Every scenario, as its modes, its probability and its feasible set."""
    weights, sets = situation.scene.modes["weight"], situation.maneuvers.sets
    for modes in itertools.product(*(np.flatnonzero(row) for row in weights)):
        chosen = (np.arange(len(modes)), np.array(modes))
        yield modes, weights[chosen].prod(), np.bitwise_and.reduce(sets.by_mode[chosen]) & sets.road


def fold(situation, capacity):
    sets = situation.maneuvers.sets
    return fold_scenarios(situation.scene.modes, sets.road, sets.by_mode, capacity, True)


def answers(bits, modes):
    return all(int(word) >> int(mode) & 1 for word, mode in zip(bits, modes, strict=True))


def test_the_fold_gives_what_listing_every_scenario_gives(crowded_situations):
    largest = 0
    for situation in crowded_situations:
        expected = defaultdict(lambda: [0.0, 0, np.zeros(6, int)])
        for modes, probability, feasible in listed(situation):
            group = expected[feasible.tobytes()]
            group[:] = group[0] + probability, group[1] + 1, group[2] | 1 << np.array(modes)
        groups = fold(situation, 512)
        assert len(groups.probability) == len(expected)
        for feasible, probability, members, modes in zip(*groups, strict=True):
            wanted = expected[feasible.tobytes()]
            assert (probability, members, list(modes)) == (pytest.approx(wanted[0]), wanted[1], list(wanted[2]))
        largest = max(largest, len(expected))
    assert largest > 4


def test_a_capped_fold_merges_towards_the_safe_side(crowded_situations):
    for situation in crowded_situations:
        groups = fold(situation, 2)
        assert len(groups.probability) <= 2
        assert groups.probability.sum() == pytest.approx(1)
        for modes, _, feasible in listed(situation):
            assert any(
                answers(bits, modes) and not (own & ~feasible).any()
                for own, bits in zip(groups.feasible, groups.modes, strict=True)
            )


@pytest.mark.parametrize("max_branches", [1, 2, 4])
def test_every_scenario_is_answered_by_a_branch(crowded_situations, max_branches):
    settings = Settings(max_branches=max_branches).as_record()
    for situation in crowded_situations:
        branches = cluster_scenarios(situation.scene.modes, situation.maneuvers, settings, False)
        assert 1 <= len(branches.items) <= max_branches
        assert branches.items["probability"].sum() == pytest.approx(1)
        assert all(any(answers(bits, modes) for bits in branches.modes) for modes, _, _ in listed(situation))


def test_an_sv_is_critical_when_the_branches_differ_in_its_modes(study_situations):
    counts = set()
    for situation in study_situations:
        branches = cluster_scenarios(situation.scene.modes, situation.maneuvers, situation.settings, False)
        assert list(branches.critical) == [len(set(column)) > 1 for column in branches.modes.T]
        counts.add(int(branches.critical.sum()))
    assert counts == {0, 1, 2}


def test_without_clustering_each_scenario_has_a_branch_with_its_own_best_maneuver(study_situations):
    for situation in study_situations:
        candidates = situation.maneuvers.candidates[0]
        branches = cluster_scenarios(situation.scene.modes, situation.maneuvers, situation.settings, True)
        scenarios = list(listed(situation))
        assert len(branches.items) == len(scenarios)
        for modes, probability, feasible in scenarios:
            (branch,) = (item for item, bits in zip(*branches[:2], strict=True) if answers(bits, modes))
            best = best_maneuver(candidates, feasible)
            assert math.isfinite(best.cost)
            assert branch["probability"] == pytest.approx(probability)
            assert (branch["speed"], branch["d"]) == (
                candidates["speed"][best.speed],
                candidates["target"][best.target],
            )


def test_no_maneuver_of_a_feasible_set_enters_a_box(study_situations):
    steps, excluded = np.arange(FIRST_FREE_STEP, 31), 0
    for situation in study_situations:
        candidates, sets = situation.maneuvers.candidates[0], situation.maneuvers.sets
        s, d = candidates["s"][steps, :, None], candidates["d"][candidates["tick"][steps]]
        for slot, index in zip(*situation.scene.modes["probability"].nonzero(), strict=True):
            mode, words = situation.scene.modes[slot, index], sets.by_mode[slot, index]
            centre, box = mode["centre"][steps, :, None, None], mode["box"][steps, :, None, None]
            enters = ((abs(s - centre[:, 0]) < box[:, 0]) & (abs(d - centre[:, 1]) < box[:, 1])).any(axis=0)
            safe = (words[SAFE] >> np.arange(N_SPEEDS, dtype=np.uint64)[:, None]) & np.uint64(1) == 1
            assert safe.shape == enters.shape == (N_SPEEDS, N_TARGETS)
            assert mode["follower"] or not (safe & enters).any()
            assert not (words[EASY] & ~words[SAFE]).any()
            excluded += enters.sum()
    assert excluded > 1000


@given(st.lists(st.tuples(st.integers(0, 20), st.integers(0, 8), st.integers(0, 2)), min_size=1, max_size=20))
def test_dbscan_finds_scikit_learns_clusters_within_each_lane(rows):
    points, lanes = np.array(rows)[:, :2] * 0.37, np.array(rows)[:, 2].copy()
    labels = dbscan(points, lanes)
    expected = DBSCAN(eps=1, min_samples=1).fit_predict(np.column_stack([points, 100 * lanes]))
    assert np.array_equal(labels[:, None] == labels, expected[:, None] == expected)
