"""Each setting has the effect that its name says, and stored settings of earlier releases still open."""

import os
import subprocess
import sys
from dataclasses import fields, replace

import gymnasium as gym
import numpy as np
import pytest

from bsmpc_gym import IAIMMKF, InputError, Planner, PredictorWrapper, Proposal, Scenario, load_scenario, make_agent
from bsmpc_gym.evaluation import rollout
from bsmpc_gym.planning.settings import Settings


def drive(scenario, steps, **settings):
    """The ego's states."""
    env = PredictorWrapper(gym.make("HighwayOvertake-v0", scenario=scenario), IAIMMKF(horizon=80))
    agent, (obs, _), states = make_agent("bsmpc", **settings), env.reset(seed=0), []
    for _ in range(steps):
        obs, _, crashed, _, _ = env.step(agent.act(obs))
        states.append(obs["ego"])
        assert not crashed
        assert agent.plan.branches[0].inputs.shape == (agent.settings.horizon, 2)
    return np.array(states)


@pytest.mark.parametrize("horizon", [10, 20, 50, 80])
def test_any_horizon_gets_round_a_stalled_car(horizon):
    assert drive("stalled-car", 140, horizon=horizon)[-1, 3] > 24


def test_a_prediction_that_is_too_short_is_refused(study_observations):
    with pytest.raises(InputError, match=r"IAIMMKF\(horizon=40\)"):
        Planner(horizon=40).plan(study_observations[0])


@pytest.mark.parametrize("speed", [0, 15, 33])
def test_the_desired_speed_takes_the_place_of_the_limit(speed):
    assert drive(Scenario(duration=20, ego={}), 200, desired_speed=speed)[-1, 3] == pytest.approx(speed, abs=0.2)


def test_the_cars_limits_hold():
    free, weak = (drive("from-rest", 60, **limit)[:, 4].max() for limit in ({}, {"max_acceleration": 1.0}))
    assert weak < 1.05 < 1.9 < free


def test_a_longer_car_stops_further_back():
    scenario = Scenario(duration=25, road={"lanes": 1}, ego={}, vehicles=[{"s": 150, "lane": 0, "speed": 0}])
    car, truck = (drive(scenario, 250, **size)[-1, 0] for size in ({}, {"length": 16.5}))
    assert car - truck == pytest.approx(6, abs=0.7)


def test_an_agent_file_with_settings_that_are_gone_opens_and_a_call_names_them(tmp_path):
    (tmp_path / "old.toml").write_text("blind_spot_cost = 3.0\nunlikely = 0.05\nheadway = 2.0")
    assert make_agent(tmp_path / "old.toml").settings == Settings(risk=0.1, headway=2.0)
    with pytest.raises(InputError, match="blind_spot_cost"):
        make_agent("bsmpc", blind_spot_cost=3.0)


def car(s, lane, speed, **more):
    return {"s": s, "lane": lane, "speed": speed, **more}


def scene(duration, speed, *vehicles, lane=0, **more):
    exact = {"process": 0, "measurement": 0}
    return Scenario(duration=duration, ego={"speed": speed, "lane": lane}, vehicles=vehicles, noise=exact, **more)


ONE_LANE = {"lanes": 1}
FREE, FROM_REST = scene(4, 24), scene(5, 0)
FOLLOWING, QUEUE = scene(12, 20, car(30, 0, 20), road=ONE_LANE), scene(15, 8, car(40, 0, 0), road=ONE_LANE)
FIRM_STOP, HARD_STOP = (scene(3, 22, car(s, 0, 0), road=ONE_LANE) for s in (95, 60))
PASSING, BESIDE = scene(5, 28, car(40, 0, 20), lane=1), scene(1.5, 28, car(3, 0, 26), lane=1)
BLOCKED = scene(14, 10, car(60, 0, 0), car(60, 1, 0))
ASIDE = replace(scene(3, 20), ego={"speed": 20, "offset": 0.8})
PULLING_OUT = scene(6, 0, car(11, 0, 0))
LEFT_LANE, CHASED = scene(10, 28, lane=1), scene(3, 28, car(-12, 0, 28), road=ONE_LANE)
EXIT = scene(5, 20, goal={"lane": 1, "time": (4.5, 5), "s": (0, 500)})
CUTTING_IN = scene(5, 20, car(45, 0, 10), car(-14, 1, 22))
SWERVE = scene(2, 25, car(0, 0, 25, maneuvers=[{"at": 0, "lane": 1, "duration": 3}]), lane=1)
STUDY, MERGE = load_scenario("overtake"), replace(load_scenario("dense-merge:cooperation=1"), duration=9)


def of_ego(column, reduce=lambda values: values[-1]):
    return lambda steps: reduce(np.array([step.snapshot.ego[column] for step in steps]))


def of_plans(read, reduce=np.mean):
    return lambda steps: reduce([read(step.plan) for step in steps])


def peak(values):
    return abs(values).max()


def steepest(values):
    return peak(np.diff(values))


distance, offset, speed, braking = of_ego(0), of_ego(1), of_ego(3), of_ego(4, lambda values: -values.min())
leftwards, branches = of_ego(1, np.mean), of_plans(lambda plan: len(plan.branches))
margin = of_plans(lambda plan: plan.branches[0].keep_out.shapes[0, -1, 2])
side_margin = of_plans(lambda plan: plan.branches[0].keep_out.shapes[0, -1, 3])

# Of the two values, the second makes the figure larger.
EFFECTS = {
    "solver": (FREE, "tree", "fatrop", of_plans(lambda plan: plan.solver == "fatrop")),
    "scenarios": (STUDY, "clustered", "listed", branches),
    "chance_constraints": (FOLLOWING, False, True, margin),
    "branching_step": (STUDY, 2, 9, of_plans(lambda plan: plan.branching_step)),
    "horizon": (FREE, 20, 30, of_plans(lambda plan: len(plan.branches[0].inputs))),
    "desired_speed": (FREE, 20, 26, speed),
    "keep_right": (LEFT_LANE, True, False, offset),
    "delay": (FREE, 0, 0.3, of_plans(lambda plan: plan.branches[0].states[0, 0])),
    "risk": (PASSING, 0, 0.2, distance),
    "beta_exponent": (PASSING, 1, 0.1, of_plans(lambda plan: plan.branches[-1].keep_out.shapes[:, -1, 2].sum())),
    "max_beta": (FOLLOWING, 0.5, 0.99, margin),
    "lane_change_prior": (BESIDE, 0.02, 1, of_ego(4, peak)),
    "clearance": (FOLLOWING, 1, 3, margin),
    "side_clearance": (FOLLOWING, 0.1, 0.5, side_margin),
    "cluster_speed": (STUDY, 100, 0.01, branches),
    "max_branches": (STUDY, 1, 4, branches),
    "dtw_threshold": (STUDY, 2, 50, of_plans(lambda plan: plan.branching_step)),
    "comfortable_acceleration": (FROM_REST, 1, 2, speed),
    "firm_braking": (FIRM_STOP, 3.5, 5, braking),
    "comfortable_jerk": (FROM_REST, 1, 3.5, of_ego(4, steepest)),
    "comfortable_braking": (scene(8, 22, car(200, 0, 0), road=ONE_LANE), 1, 3, distance),
    "headway": (FOLLOWING, 2, 1, distance),
    "merge_headway": (MERGE, 2, 0.5, leftwards),
    "standing_gap": (QUEUE, 5, 2, distance),
    "pull_out_gap": (BLOCKED, 20, 12, distance),
    "passing_gap": (PASSING, 0, 3, leftwards),
    "passing_speed": (PASSING, 3, 15, distance),
    "cooperation": (MERGE, 0, 0.5, leftwards),
    "outlook": (scene(4, 28, car(120, 0, 20)), 3, 30, leftwards),
    "lane_hysteresis": (scene(2, 26, car(40, 0, 15)), 30, 0, leftwards),
    "lane_patience": (scene(5, 26, car(60, 0, 24)), 100, 1.5, leftwards),
    "offset_cost": (PASSING, 1000, 6, leftwards),
    "discomfort_cost": (HARD_STOP, 0, 1000, of_plans(lambda plan: plan.costs["comfort"])),
    "headway_cost": (FOLLOWING, 80, 0, distance),
    "courtesy_cost": (CUTTING_IN, 100, 0, leftwards),
    "follower_cost": (CHASED, 0, 40, distance),
    "passing_cost": (PASSING, 0, 40, leftwards),
    "keep_right_cost": (LEFT_LANE, 4, 0, offset, {"keep_right": True}),
    "goal_cost": (EXIT, 0, 150, offset),
    "speed_weight": (FREE, 0.1, 1, distance),
    "acceleration_weight": (FREE, 10, 1, distance),
    "jerk_weight": (FREE, 10, 0.5, of_ego(4, steepest)),
    "lateral_weight": (ASIDE, 1.5, 0.1, leftwards),
    "lateral_velocity_weight": (ASIDE, 1.5, 50, leftwards),
    "lateral_acceleration_weight": (
        SWERVE,
        500,
        0.4,
        of_plans(lambda plan: 100 * peak(plan.branches[0].states[:, 5])),
    ),
    "lateral_jerk_weight": (ASIDE, 0.5, 10, leftwards),
    "slack_weight": (SWERVE, 1e4, 1, of_plans(lambda plan: plan.slack)),
    "hedge_weight": (PASSING, 1000, 1, distance),
    "length": (QUEUE, 8, 4.6, distance),
    "width": (FOLLOWING, 1.5, 2.5, side_margin),
    "wheelbase": (scene(2, 10, road={"curvature": 0.01}), 2, 4, of_plans(lambda plan: plan.branches[0].states[-1, 5])),
    "rear_to_centre": (ASIDE, 8, 0.1, of_plans(lambda plan: plan.branches[0].states[5, 1], lambda values: values[0])),
    "max_acceleration": (FROM_REST, 1, 3, speed),
    "max_braking": (HARD_STOP, 6, 8, braking),
    "max_power": (FREE, 10, 84, speed),
    "max_lateral_acceleration": (scene(4, 15, road={"curvature": 0.01}), 2, 5, speed),
    "max_jerk": (HARD_STOP, 5, 10, of_ego(4, steepest)),
    "max_steering": (PULLING_OUT, 0.2, 0.6, of_ego(5, peak)),
    "max_steering_rate": (PULLING_OUT, 0.1, 0.4, of_ego(5, steepest)),
}


@pytest.mark.parametrize("name", [field.name for field in fields(Settings) if field.name != "proposal_cost"])
def test_each_setting_has_its_effect(name):
    scenario, *values, figure = EFFECTS[name][:4]
    agents = (make_agent("bsmpc", **{name: value}, **dict(*EFFECTS[name][4:])) for value in values)
    less, more = (figure(list(rollout.drive(rollout.make_env(scenario), agent, 0))[1:]) for agent in agents)
    assert more > less + 0.003


def test_proposal_cost_is_what_another_lane_than_the_proposed_one_costs():
    obs = rollout.make_env(FREE).reset(seed=0)[0]
    plans = [Planner(proposal_cost=cost).plan(obs, Proposal(lane=1, speed=24)) for cost in (0, 400)]
    assert [plan.intervened for plan in plans] == [True, False]


def test_without_the_compiler_it_drives_the_same():
    code = """
import gymnasium, bsmpc_gym
env, agent = bsmpc_gym.PredictorWrapper(gymnasium.make("HighwayOvertake-v0")), bsmpc_gym.make_agent("bsmpc")
obs, _ = env.reset(seed=0)
for _ in range(3):
    obs, *_ = env.step(agent.act(obs))
print(*obs["ego"])
"""
    runs = [
        subprocess.check_output(
            [sys.executable, "-W", "error", "-c", code], env=os.environ | {"NUMBA_DISABLE_JIT": off}
        )
        for off in "01"
    ]
    np.testing.assert_allclose(*(np.array(run.split(), float) for run in runs), atol=1e-5)
