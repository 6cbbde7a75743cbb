import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest

from bsmpc_gym import InputError, Scenario, make_agent
from bsmpc_gym.world.conventions import SPEED, D, S

LANE = 3.75


def drive(seed=0, agent=None, **scenario):
    """The ego's states and the last observation of an episode, which must end without a crash."""
    env = gym.make("HighwayOvertake-v0", scenario=Scenario(**scenario))
    agent = agent or make_agent("idm")
    obs, _ = env.reset(seed=seed)
    states, truncated = [obs["ego"]], False
    while not truncated:
        obs, _, terminated, truncated, info = env.step(agent.act(obs))
        assert not terminated, (info, obs["ego"], obs["time"])
        states.append(obs["ego"])
    return np.array(states), obs


def lane_changes(states):
    return np.count_nonzero(np.diff(np.round(states[:, D] / LANE)))


def test_follows_at_the_equilibrium_gap_of_the_model():
    leader = {"s": 60, "lane": 0, "speed": 20}
    noise = {"process": 0, "measurement": 0}
    states, obs = drive(duration=60, road={"lanes": 1}, ego={}, vehicles=[leader], noise=noise)
    equilibrium = (2 + 20 * 1.2) / np.sqrt(1 - (20 / 28) ** 4)
    assert obs["vehicles"][0, S] - states[-1, S] - 4.504 == pytest.approx(equilibrium, abs=0.1)


def test_starts_from_rest_and_reaches_the_limit():
    states, _ = drive(duration=50, ego={"speed": 0})
    assert 27.5 < states[:, SPEED].max() <= 28.01
    assert lane_changes(states) == 0


def test_overtakes_with_one_smooth_lane_change():
    states, obs = drive(duration=20, ego={}, vehicles=[{"s": 50, "lane": 0, "speed": 18}])
    assert states[-1, S] > obs["vehicles"][0, S] + 20
    assert lane_changes(states) == 1
    assert states[:, D].max() < LANE + 0.15


def test_waits_for_a_faster_car_before_pulling_out():
    vehicles = [{"s": 45, "lane": 0, "speed": 18}, {"s": -25, "lane": 1, "speed": 32}]
    states, obs = drive(duration=25, ego={"speed": 22}, vehicles=vehicles)
    assert states[:20, D].max() < 0.1
    assert states[-1, S] > obs["vehicles"][0, S]


def test_stops_before_a_blocked_road():
    states, _ = drive(duration=40, ego={}, vehicles=[{"s": 120, "lane": lane, "speed": 0} for lane in (0, 1)])
    assert states[-1, SPEED] < 0.05
    assert 100 < states[-1, S] < 114
    assert lane_changes(states) == 0


@pytest.mark.parametrize("seed", range(3))
def test_pulls_out_from_rest_behind_a_stalled_car(seed):
    queue = [{"s": s, "lane": 1, "speed": 8} for s in range(-220, 20, 14)]
    states, _ = drive(seed, duration=50, ego={"speed": 8}, vehicles=[{"s": 40, "lane": 0, "speed": 0}, *queue])
    assert states[:, SPEED].min() < 0.05
    assert states[-1, S] > 70


@pytest.mark.parametrize("curvature", [-0.02, 0.002, 0.02])
def test_keeps_its_lane_and_slows_for_a_bend(curvature):
    states, _ = drive(duration=25, road={"bends": [{"s": 220, "curvature": curvature}]}, ego={"lane": 1})
    assert np.abs(states[:, D] - LANE).max() < 0.4  # the curvature jumps; the lane leaves 1.07 m
    assert (states[states[:, S] > 230, SPEED] ** 2 * abs(curvature)).max() < 4


@pytest.mark.parametrize("lane", [0, 3])
def test_leaves_a_lane_that_ends(lane):
    states, _ = drive(duration=15, road={"lanes": 4, "closures": [{"lane": lane, "start": 150}]}, ego={"lane": lane})
    assert states[-1, S] > 300


def test_drives_a_minute_of_dense_traffic_without_dithering():
    states, _ = drive(duration=60, road={"lanes": 3}, traffic={"count": 20, "reactive": True})
    assert states[:, SPEED].mean() > 19
    assert lane_changes(states) <= 6


def test_notices_a_new_episode_and_survives_pickling():
    used = make_agent("idm")
    drive(agent=used, duration=1, ego={}, vehicles=[{"s": 40, "lane": 0, "speed": 15}])  # ends in a lane change
    for agent in (pickle.loads(pickle.dumps(used)), copy.deepcopy(used), used):
        assert np.abs(drive(agent=agent, duration=3, ego={})[0][:, D]).max() < 0.01


def test_settings_are_used_and_checked():
    states, _ = drive(agent=make_agent("idm", desired_speed=15), duration=30, ego={})
    assert states[-1, SPEED] == pytest.approx(15, abs=0.1)
    with pytest.raises(InputError, match="did you mean 'politeness'"):
        make_agent("idm", politness=0)
    with pytest.raises(InputError, match="headway must be between"):
        make_agent("idm", headway=-1)
