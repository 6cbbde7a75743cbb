"""Asking for room: where it gets the ego, what the ego believes, what it never relies on, and a user's own stage."""

import copy
from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np
import pytest

from bsmpc_gym import InputError, Planner, Prediction, Scenario, compare, load_scenario, make_agent
from bsmpc_gym.world.conventions import EgoSize

QUEUE_LANE = 3.5  # m, its d
SEEDS = range(3)


def has_merged(step):
    return abs(step.snapshot.ego[1] - QUEUE_LANE) < 0.9


def merge_scene(speed=7, cooperation=1, drivers="threshold", **changes):
    return replace(load_scenario(f"dense-merge:speed={speed},cooperation={cooperation},drivers={drivers}"), **changes)


@pytest.fixture(scope="module")
def merges(drive):
    """The drives of each seed, up to the merge."""
    return cache(lambda **scene: [drive(merge_scene(**scene), seed=seed, until=has_merged) for seed in SEEDS])


def merged(steps):
    assert not (steps[-1].snapshot.collision or steps[-1].snapshot.off_road)
    return has_merged(steps[-1])


def asks(steps):
    return any(step.plan.asked for step in steps)


@pytest.mark.parametrize("scene", [{"speed": 3}, {}, {"speed": 12}, {"cooperation": 0.5}, {"goal": None}], ids=str)
def test_it_asks_its_way_into_a_dense_queue(merges, scene):
    assert [merged(steps) and asks(steps) for steps in merges(**scene)] == [True] * len(SEEDS)


def test_without_reactions_it_asks_nobody_and_waits(drive):
    steps = drive(merge_scene(), until=has_merged, reactions=False)
    assert not merged(steps) and not asks(steps) and not any(step.plan.beliefs for step in steps)


@pytest.mark.parametrize("place", ["lane's end", "exit", "rest"])
def test_it_asks_wherever_it_needs_the_other_lane(drive, place):
    scene = merge_scene()
    changes = {
        "lane's end": {"vehicles": (), "goal": None, "road": replace(scene.road, closures=[{"lane": 0, "start": 110}])},
        "exit": {"vehicles": (), "goal": {"s": (150, 170), "lane": 1}},
        "rest": {"vehicles": [{"s": 18, "lane": 0, "speed": 0}], "goal": None, "ego": {"speed": 0}},
    }
    drives = [drive(replace(scene, **changes[place]), seed=seed, until=has_merged) for seed in range(4)]
    ends = [steps[-1].snapshot for steps in drives if merged(steps) and asks(steps)]
    assert len(ends) >= 3 and all(end.states[-1, 0] < end.ego[0] < 170 for end in ends)  # in the queue, not behind it


def test_where_a_gap_is_open_it_asks_nobody(drive):
    cars = [{"s": 90, "lane": 0, "speed": 0}] + [{"s": s, "lane": 1, "speed": 12} for s in (35, -35, -50)]
    scenario = Scenario(duration=15, road={"lane_width": 3.5, "speed_limit": 14}, ego={"speed": 12}, vehicles=cars)
    steps = drive(scenario, until=has_merged)
    assert merged(steps) and not asks(steps) and any(step.plan.wanted_lane == 1 for step in steps)


def last_beliefs(drives):
    """In each driver who was asked for two seconds or more, when the ego last asked it."""
    for steps in drives:
        asked = [(slot, step.plan.beliefs.get(slot)) for step in steps for slot in step.plan.asked]
        yield from (belief for slot, belief in dict(asked).items() if sum(own == slot for own, _ in asked) >= 20)


def test_the_belief_rises_in_drivers_who_slow_and_falls_in_those_who_do_not(merges):
    refusing = merges(cooperation=0, duration=20)
    assert np.median(list(last_beliefs(merges()))) > 0.7
    assert np.median(list(last_beliefs(refusing))) < 0.45
    assert all(len({step.plan.asked for step in steps} - {()}) > 1 for steps in refusing)  # it tries the next gap


def test_a_driver_who_has_not_been_asked_keeps_the_prior(drive):
    asked, priors = set(), []
    for step in drive(merge_scene(), until=has_merged, cooperation=0.7):
        asked.update(step.plan.asked)
        priors += [belief for slot, belief in step.plan.beliefs.items() if slot not in asked]
    assert asked and priors and priors == pytest.approx([0.7] * len(priors), abs=0.01)


def test_drivers_who_begin_to_make_room_and_then_do_not_are_never_hit(merges):
    for steps in merges(drivers="fickle", duration=20):
        assert asks(steps) and not (steps[-1].snapshot.collision or steps[-1].snapshot.off_road)


def test_whenever_a_branch_counts_on_room_another_is_safe_without(merges):
    """It shares the trunk, is no mere way out, and stays clear of that car's footprint at its predicted place."""
    hopes = 0
    for steps in (
        merges()
        + merges(speed=3)
        + merges(speed=12)
        + merges(cooperation=0, duration=20)
        + merges(drivers="fickle", duration=20)
    ):
        for before, step in pairwise(steps):
            plan, obs = step.plan, before.obs
            for hope, slot in ((branch, slot) for branch in plan.branches for slot in branch.room_from):
                mode, trunk = obs["mode_probabilities"][slot].argmax(), slice(plan.branching_step + 1)
                backs = [own for own in plan.branches if own.modes[slot, mode] and slot not in own.room_from]
                assert (slot, mode) not in plan.hedged and not all(back.way_out for back in backs)
                for back in (own for own in backs if not own.way_out):
                    np.testing.assert_array_equal(back.inputs[trunk], hope.inputs[trunk])
                    apart = abs(back.states[:, :2] - obs["mode_means"][slot, mode])
                    assert (apart > (obs["vehicle_sizes"][slot] + EgoSize()[:2]) / 2).any(axis=1).all()
                assert plan.slack == 0
                hopes += 1
    assert hopes > 50


def test_a_plan_speaks_of_the_observations_modes(merges):
    for step in merges()[0]:
        shape = step.obs["mode_probabilities"].shape
        assert all(own.modes.shape == shape and (own.keep_out.modes < shape[1]).all() for own in step.plan.branches)


class Listener:
    """Changes nothing, and raises unless it is given None and then each plan in turn."""

    def __init__(self):
        self.plans = []

    def __call__(self, obs, prediction, plan):
        assert (plan is None) == (obs["time"][0] == 0)
        if plan is not None:
            np.testing.assert_allclose(plan.branches[0].states[1], obs["ego"], atol=0.05)
        self.plans.append(plan)
        return prediction


def test_a_users_stage_gets_none_and_then_the_last_plan(drive):
    agent = make_agent("bsmpc", reactions=(stage := Listener()))
    first, second, without = (drive(None, own) for own in (agent, agent, make_agent("bsmpc", reactions=False)))
    assert stage.plans == [plan for steps in (first, second) for plan in (None, *(step.plan for step in steps[:-1]))]
    np.testing.assert_array_equal(first[-1].snapshot.ego, without[-1].snapshot.ego)


def test_it_does_in_the_workers_of_a_study_too():
    def stops_the_traffic(obs, prediction, plan):
        assert (plan is None) == (obs["time"][0] == 0)
        return prediction if plan is None else prediction._replace(means=prediction.means[:, :, [0] * 31])

    agents = {"own": make_agent("bsmpc", reactions=stops_the_traffic), "usual": "bsmpc"}
    here, there = (compare(agents, episodes=2, duration=2, jobs=jobs, progress=False) for jobs in (1, 2))
    assert [episode.error for episode in there.episodes] == [None] * 4
    assert there.summary["own"].progress == here.summary["own"].progress != there.summary["usual"].progress


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"reactions": "yield"}, "reactions must be true, false, or a function"),
        ({"reactions": Listener}, "reactions must be true, false, or a function"),
        ({"reactions": False, "cooperation": 0.9}, "cooperation is a setting of the built-in reactions"),
        ({"reactions": lambda obs, given, plan: None}, "must return a Prediction, not a NoneType"),
        ({"reactions": lambda obs, given, plan: Prediction(*(own[:1] for own in given))}, "reactions returned.*shape"),
        ({"reactions": lambda obs, given, plan: given._replace(means=given.means * np.nan)}, "returned.*mode_means"),
        ({"reactions": lambda obs, given, plan: given._replace(covariances=-given.covariances)}, "reactions.*negative"),
        ({"reactions": lambda obs, given, plan: given._replace(means=given.means[..., ::-1])}, "reactions.*swapped"),
        ({"reactions": lambda obs, given, plan: given.means.fill(0) or given}, "reactions wrote into its arguments"),
    ],
)
def test_a_stage_that_does_not_fit_is_refused_with_the_cause(study_observations, settings, cause):
    with pytest.raises(InputError, match=cause):
        Planner(**settings).plan(copy.deepcopy(study_observations[0]))
