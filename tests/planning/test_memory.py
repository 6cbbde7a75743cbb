"""What the planner makes of the past: actions on their way, cars that it has lost sight of, and cars just seen."""

import numpy as np
import pytest

from bsmpc_gym import IAIMMKF, InputError, Planner, Scenario, make_agent
from bsmpc_gym.compiler.cold_start import Entry
from bsmpc_gym.evaluation.rollout import make_env


def test_told_of_a_delay_it_stays_on_the_road_and_steers_calmly(drive):
    def steering_rate(actual, told):
        drives = [
            drive("overtake-any-time", seed=seed, env={"delay": actual}, delay=told) for seed in range(0, 360, 65)
        ]
        assert actual != told or not any(last.snapshot.off_road or last.snapshot.collision for *_, last in drives)
        return np.concatenate([np.diff([step.snapshot.ego[5] for step in steps]) for steps in drives]).std()

    assert steering_rate(0.3, 0.3) < 2 * steering_rate(0, 0) < steering_rate(0.3, 0)


def test_a_delayed_plan_starts_where_the_ego_will_be_when_it_takes_effect(drive):
    steps = drive("cut-in", env={"delay": 0.3}, delay=0.3)
    planned = [step.plan.branches[0].states[0] for step in steps[:-2]]
    np.testing.assert_allclose(planned, [step.snapshot.ego for step in steps[2:]], atol=0.02)


@pytest.mark.parametrize("delay", [0.25, -0.1])
def test_a_delay_that_is_not_in_whole_steps_is_refused(delay):
    with pytest.raises(InputError, match="delay"):
        make_agent("bsmpc", delay=delay)


@pytest.mark.parametrize("reactions", [True, False])
def test_a_car_that_is_not_seen_is_planned_for_during_a_second(drive, reactions):
    scenario = Scenario(duration=3, road={"lanes": 1}, ego={"speed": 20}, vehicles=[{"s": 35, "lane": 0, "speed": 20}])
    planner, kept_clear = Planner(reactions=reactions), []
    for number, step in enumerate(drive(scenario)):
        hidden = {key: 0 * step.obs[key] for key in ("vehicle_present", "vehicles", "mode_probabilities", "mode_means")}
        regions = planner.plan(step.obs | (hidden if number >= 15 else {})).branches[0].keep_out.shapes
        kept_clear.append(len(regions) > 0)
        assert all(abs(s - step.snapshot.states[0, 0]) < 1.5 for s in regions[:, 0, 0])
    assert kept_clear == [True] * 25 + [False] * 5


def first_reaction(drive, ahead, **settings):
    """The mean of the largest accelerations, beside or behind a car that keeps to the next lane."""
    scenario = Scenario(duration=1.5, ego={"lane": 1, "speed": 28}, vehicles=[{"s": ahead, "lane": 0, "speed": 26}])
    drives = [drive(scenario, seed=seed, **settings) for seed in range(5)]
    return np.mean([max(abs(step.snapshot.ego[4]) for step in steps) for steps in drives])


def test_a_car_that_is_first_seen_alongside_is_not_taken_to_be_cutting_in(drive):
    assert first_reaction(drive, 3) < 0.7 * first_reaction(drive, 3, lane_change_prior=1)


def test_one_that_the_ego_can_stay_behind_gets_no_such_trust(drive):
    assert first_reaction(drive, 12) == first_reaction(drive, 12, lane_change_prior=1) > 0.2


def test_the_prior_leaves_a_prediction_alone_that_did_not_start_from_ignorance():
    env, planners = make_env(), (Planner(), Planner(lane_change_prior=1))
    obs = env.reset(seed=0)[0]
    for _ in range(5):
        known = obs | {"mode_probabilities": np.array([[0.7, 0.3, 0.0]] * 2)}
        np.testing.assert_array_equal(*(planner.plan(known).branches[0].inputs for planner in planners))
        obs = env.step(np.zeros(2))[0]


def test_the_layout_and_the_precision_of_an_observation_do_not_change_the_plan():
    obs = make_env("dense-merge").reset(seed=0)[0]
    single = {key: array.astype(np.float32 if array.dtype == float else array.dtype) for key, array in obs.items()}
    usual = Planner().plan({key: array.astype(obs[key].dtype) for key, array in single.items()})
    strided = {key: np.asfortranarray(np.repeat(array, 2, axis=0))[::2] for key, array in single.items()}
    np.testing.assert_array_equal(Planner().plan(strided).branches[0].inputs, usual.branches[0].inputs)


def test_a_read_only_observation_compiles_nothing(monkeypatch):
    env, agent = make_env(), make_agent("bsmpc")
    agent.warm_up()
    monkeypatch.setattr(Entry, "compile", lambda entry, _: pytest.fail(f"{entry} is compiled again"))
    obs = env.reset(seed=0)[0]
    for array in obs.values():
        array.flags.writeable = False
    IAIMMKF().predict(obs)
    assert agent.act(obs) in env.action_space


def test_the_plan_holds_the_prediction_that_it_was_made_on():
    beside = Scenario(ego={"lane": 1, "speed": 28}, vehicles=[{"s": 3, "lane": 0, "speed": 26}])
    obs = make_env(beside).reset(seed=0)[0]
    planned = Planner().plan(obs).prediction
    assert obs["mode_probabilities"][0, 1] == 0.5 and planned.probabilities[0, 1] == pytest.approx(0.02, abs=0.001)
    np.testing.assert_array_equal(planned.means, obs["mode_means"])
