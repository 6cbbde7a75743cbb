"""Each setting of the task and the car steers the drive, and those of version 0.1 are still taken."""

import os
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest

from bsmpc_gym import IAIMMKF, InputError, Planner, PredictorWrapper, Scenario, make_agent
from bsmpc_gym.planning.retired import WITHOUT_EFFECT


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


@pytest.mark.parametrize("name", WITHOUT_EFFECT)
def test_a_setting_whose_rule_is_gone_says_so(name):
    with pytest.warns(UserWarning, match=f"{name} has no effect"):
        Planner(**{name: 0.5})


def test_unlikely_still_says_what_may_go_unanswered(study_observations):
    def hedges(unlikely):
        return sum(len(Planner(unlikely=unlikely).plan(obs).hedged) for obs in study_observations)

    assert 0 == hedges(0) < hedges(0.02) < hedges(0.1)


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
