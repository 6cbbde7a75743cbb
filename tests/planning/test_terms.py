"""The list of terms: what a plan says of its costs, a user's own terms, and what the built-in ones are for."""

from functools import partial

import numpy as np
import pytest

from bsmpc_gym import InputError, Planner, Proposal, Scenario
from bsmpc_gym.evaluation.rollout import make_env
from bsmpc_gym.planning import planner as pipeline
from bsmpc_gym.planning.maneuvers.limits import corridor
from bsmpc_gym.planning.maneuvers.terms.listing import NAMES
from bsmpc_gym.planning.settings import Settings
from bsmpc_gym.world.lanes import Lanes

EMPTY_ROAD = Scenario(duration=10, road={"lanes": 3}, ego={"lane": 1, "speed": 28})


@pytest.fixture(scope="module")
def alone():
    return make_env(EMPTY_ROAD).reset(seed=0)[0]


def slowly(candidates, obs, price=0.5):
    return price * candidates.speed


def forbid(*lanes):
    return lambda candidates, obs: np.where(np.isin(candidates.lane, lanes), np.inf, 0.0)


def test_the_costs_name_each_built_in_term_and_each_of_the_users(alone):
    built_in = set(NAMES)
    plan = Planner(costs=[slowly, partial(slowly, price=0), forbid()]).plan(alone)
    assert set(plan.costs) == set(plan.alternative.costs) == built_in | {"slowly", "slowly_2", "lambda"}
    assert set(Planner(costs={"speed": slowly}).plan(alone).costs) == built_in | {"speed_2"}


def test_the_costs_add_up_to_the_cell_of_the_table_that_won(study_observations, crowded_observations, monkeypatch):
    """A user's term enters the table less its least value, which here is 0."""
    seen, form_branches = [], pipeline.form_branches

    def keeping(modes, hedged, maneuvers, *rest):
        seen.append((maneuvers, form_branches(modes, hedged, maneuvers, *rest)))
        return seen[-1][1]

    monkeypatch.setattr(pipeline, "form_branches", keeping)
    for obs in study_observations + crowded_observations:
        plan = Planner(costs=[slowly], scenarios="joint").plan(obs)
        maneuvers, branches = seen[-1]
        of_each_sv = [
            maneuvers.by_mode[rows[mask]] for rows, mask in zip(maneuvers.rows, branches.modes[0], strict=True)
        ]
        table = maneuvers.common + sum(tables.max(axis=0, initial=0) for tables in of_each_sv)
        won, least = branches.clusters[0], 0.5 * max(maneuvers.candidates.speeds.min(), 0)
        assert sum(plan.costs.values()) - least == pytest.approx(table[won["guess_target"], won["guess_pace"]])
        assert plan.costs["slowly"] == pytest.approx(0.5 * max(maneuvers.candidates.speeds[won["guess_pace"]], 0))
        assert plan.alternative.maneuver.lane != plan.branches[0].maneuver.lane


def test_a_term_is_given_paths_that_start_at_the_ego_and_lead_to_their_targets(alone):
    given = []
    Planner(costs=[lambda candidates, obs: given.append(candidates) or 0 * candidates.speed]).plan(alone)
    lane, speed, s, d, v, a = given[0]
    assert lane.shape == speed.shape and s.shape == d.shape == v.shape == a.shape == (len(lane), 31)
    np.testing.assert_allclose(np.array([s, d, v, a])[..., 0].T - alone["ego"][[0, 1, 3, 4]], 0, atol=1e-5)
    np.testing.assert_allclose(np.diff(s), 0.1 * v[:, :-1], atol=1e-9)
    assert (np.sign(v[:, -1] - 28) == np.sign(speed - 28)).all()
    assert d[lane == 0, -1].mean() + 2 < 3.75 < d[lane == 2, -1].mean() - 2


@pytest.mark.parametrize(("forbidden", "left"), [((0, 1), 2), ((1, 2), 0), ((0, 2), 1)])
def test_infinity_forbids(alone, forbidden, left):
    assert Planner(costs=[forbid(lane) for lane in forbidden]).plan(alone).branches[0].maneuver.lane == left


def test_a_negative_cost_rewards_and_a_constant_changes_nothing(alone, study_observations):
    assert Planner(costs=[lambda own, obs: -500.0 * (own.lane == 0)]).plan(alone).branches[0].maneuver.lane == 0
    for obs in study_observations[::5]:
        usual, shifted = (Planner(costs=[lambda own, obs, by=by: slowly(own, obs) + by]).plan(obs) for by in (0, -1e4))
        np.testing.assert_allclose(usual.branches[0].inputs, shifted.branches[0].inputs, atol=1e-6)


def test_terms_that_forbid_everything_warn_and_the_ego_drives_on(alone):
    with pytest.warns(UserWarning, match="left, right forbid every maneuver"):
        plan = Planner(costs={"left": forbid(1, 2), "right": forbid(0)}).plan(alone)
    np.testing.assert_array_equal(plan.branches[0].inputs, Planner().plan(alone).branches[0].inputs)


@pytest.mark.parametrize(
    ("costs", "cause"),
    [
        (slowly, "must be a list"),
        ("slowly", "must be a list"),
        ([3], "must be a function"),
        ({"mine": lambda own, obs: None}, "mine must return"),
        ({"mine": lambda own, obs: "cheap"}, "mine must return numbers"),
        ({"mine": lambda own, obs: own.v}, "mine must return one number for each"),
        ({"mine": lambda own, obs: own.speed * np.nan}, "mine returned NaN"),
        ({"mine": lambda own, obs: own.speed - np.inf}, "mine returned NaN or -inf"),
    ],
)
def test_a_term_that_does_not_fit_is_refused_with_the_cause(alone, costs, cause):
    with pytest.raises(InputError, match=cause):
        Planner(costs=costs).plan(alone)


def test_a_proposal_is_a_term_like_the_others(alone):
    plan = Planner().plan(alone, Proposal(lane=2, speed=26))
    assert plan.branches[0].maneuver[:2] == (2, pytest.approx(26, abs=0.5)) and not plan.intervened
    assert plan.costs["proposal"] == 0 < plan.alternative.costs["proposal"]
    assert Planner(costs=[forbid(2)]).plan(alone, Proposal(lane=2, speed=26)).intervened


def stop_for(distance):
    standing = {"s": distance, "lane": 0, "speed": 0}
    return Scenario(duration=12, road={"lanes": 1}, ego={"speed": 22}, vehicles=[standing])


def sprint_to(distance):
    goal = {"s": (distance, distance + 5), "time": (5.5, 6)}
    return Scenario(duration=6, road={"lanes": 1, "speed_limit": 40}, ego={"speed": 5}, goal=goal)


def is_within_comfort(steps):
    """While it moves: at a standstill the braking ends at once."""
    along = np.array([step.snapshot.ego[4] for step in steps if step.snapshot.ego[3] > 0.5])
    within = -Settings.firm_braking - 0.1 < along.min() and along.max() < Settings.comfortable_acceleration + 0.1
    return within and abs(np.diff(along)).max() / 0.1 < Settings.comfortable_jerk + 0.1


def test_only_safety_breaks_the_limits_of_comfort_in_a_stop(drive):
    """From 22 m/s, firm braking takes about 75 m."""
    early, late = drive(stop_for(120)), drive(stop_for(60))
    assert not (early[-1].snapshot.collision or late[-1].snapshot.collision)
    assert is_within_comfort(early) and not is_within_comfort(late)


@pytest.mark.parametrize(("distance", "comfortable"), [(50, True), (60, True), (65, False), (70, False)])
def test_a_goal_breaks_them_only_if_it_would_be_missed(drive, distance, comfortable):
    """In these 6 s the ego gets 63 m far within comfort, and 80 m at the car's limits."""
    steps = drive(sprint_to(distance))
    assert steps[-1].snapshot.goal_reached and is_within_comfort(steps) == comfortable


def test_a_free_road_does_not_break_them(drive):
    assert is_within_comfort(drive(Scenario(duration=6, road={"speed_limit": 40}, ego={"speed": 0})))


def test_with_keep_right_it_returns_to_the_right_after_a_pass(drive):
    scenario = Scenario(duration=20, ego={"speed": 26}, vehicles=[{"s": 50, "lane": 0, "speed": 18}])
    for keep_right in (False, True):
        steps = drive(scenario, keep_right=keep_right)
        last = steps[-1].snapshot
        assert last.ego[0] > last.states[0, 0] and round(last.ego[1] / 3.75) == (0 if keep_right else 1)


@pytest.mark.parametrize(
    ("speed", "keep_right", "passes"), [(22, False, True), (22, True, False), (14, True, True)], ids=str
)
def test_with_keep_right_it_passes_nobody_on_their_right_above_60_km_h(drive, speed, keep_right, passes):
    scenario = Scenario(duration=15, ego={"speed": 26}, vehicles=[{"s": 50, "lane": 1, "speed": speed}])
    shots = [step.snapshot for step in drive(scenario, keep_right=keep_right)]
    assert any(shot.ego[0] > shot.states[0, 0] for shot in shots) == passes and not shots[-1].collision


def test_the_corridor_opens_only_once_the_tail_is_past_the_first_sample_of_a_new_lane():
    """Between two samples, nobody knows where the lane begins."""
    edges, settings = np.array([[-2.0, 2.0]] * 4 + [[-6.0, 2.0]] * 4), Settings().as_record()
    lanes, tail_at_sample = Lanes(0.0, 5.0, np.zeros(8), edges, np.full((8, 1), 30.0)), 20 + settings["length"] / 2
    assert corridor(lanes, tail_at_sample - 0.1, settings)[0] > -2
    assert corridor(lanes, tail_at_sample + 5, settings)[0] < -5
