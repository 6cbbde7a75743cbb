"""No trick earns more than plain driving."""

import math

import gymnasium as gym
import numpy as np
import pytest

from bsmpc_gym import Scenario, make_agent
from bsmpc_gym.agents.tracker import track_acceleration, track_lane
from bsmpc_gym.world.conventions import HEADING, SPEED, STEERING, S
from bsmpc_gym.world.observation import read_view

SLOW_CAR = {"s": 50, "lane": 0, "speed": 18}


def earn(driver, **scenario):
    """The return of an episode, its last info, and the ego's states."""
    env = gym.make("HighwayOvertake-v0", scenario=Scenario(**{"duration": 20, "ego": {}} | scenario))
    obs, _ = env.reset(seed=0)
    total, states, done = 0.0, [], False
    while not done:
        obs, reward, terminated, truncated, info = env.step(np.array(driver(obs), np.float32))
        assert reward == pytest.approx(sum(info["reward_terms"].values()))
        assert reward <= 1
        total, done = total + reward, terminated or truncated
        states.append(obs["ego"])
    return total, info, np.array(states)


def cruising(speed, lane=0, offset=lambda time: 0.0):
    def driver(obs):
        view = read_view(obs)
        jerk = track_acceleration(view.ego, min(max(speed - view.ego[SPEED], -6.0), 2.0))
        return jerk, track_lane(view.lanes, view.ego, lane, offset(view.time[0]))

    return driver


def test_plain_driving_earns_its_share_of_the_speed_limit():
    assert earn(cruising(25))[0] == pytest.approx(200 * 25 / 28)


@pytest.mark.parametrize("speed", [0, 10, 24])
def test_stopping_and_dawdling_earn_less(speed):
    assert earn(cruising(speed))[0] < earn(cruising(25))[0]


@pytest.mark.parametrize("speed", [29, 35, 60])
def test_speeding_earns_less_than_the_limit(speed):
    assert earn(cruising(speed))[0] < earn(cruising(28))[0]


def test_spinning_earns_less_than_even_standing():
    wide = {"road": {"lanes": 8}, "ego": {"lane": 2, "speed": 4}, "duration": 60}
    total, info, states = earn(lambda obs: (0, 1), **wide)
    assert not info["off_road"]
    assert np.ptp(np.unwrap(states[:, HEADING])) > 10 * math.pi
    assert total < earn(cruising(0, lane=2), **wide)[0] < earn(cruising(4, lane=2), **wide)[0]


@pytest.mark.parametrize(("width", "period"), [(0.5, 2), (0.5, 8), (3.75, 4), (3.75, 10)])
def test_weaving_earns_less(width, period):
    total, info, _ = earn(cruising(25, offset=lambda time: width * math.sin(math.pi * time / period) ** 2))
    assert not info["off_road"]
    assert total < earn(cruising(25))[0]


def test_straddling_two_lanes_earns_less():
    assert earn(cruising(25, offset=lambda time: 1.8))[0] < earn(cruising(25))[0] - 10


def test_shaking_the_controls_earns_less():
    def shaking(obs):
        return cruising(25)(obs)[0], -0.2 if obs["ego"][STEERING] > 0.001 else 0.2

    assert earn(shaking, duration=1)[0] < earn(cruising(25), duration=1)[0]


@pytest.mark.parametrize("when", [0, 10, 18])
def test_leaving_the_road_earns_less_even_after_a_faster_run(when):
    total, info, _ = earn(cruising(28, offset=lambda time: -3.0 * (time >= when)))
    assert info["off_road"]
    assert total < earn(cruising(20))[0]


@pytest.mark.parametrize("gap", [20, 100, 190])
def test_crashing_earns_less_than_following_however_late(gap):
    scene = {"road": {"lanes": 1}, "vehicles": [SLOW_CAR | {"s": gap}]}
    total, info, _ = earn(cruising(28), **scene)
    assert info["collision"]
    assert total < earn(make_agent("idm").act, **scene)[0]


def test_a_crash_is_no_way_out_of_a_long_wait():
    blocked = {"road": {"lanes": 1}, "vehicles": [{"s": 120, "lane": 0, "speed": 0}], "duration": 300}
    crashing, info, _ = earn(cruising(25), **blocked)
    assert info["collision"]
    assert crashing < 0 < earn(make_agent("idm").act, **blocked)[0]


def test_overtaking_earns_more_than_following():
    following, _, behind = earn(make_agent("idm", change_threshold=100).act, vehicles=[SLOW_CAR])
    overtaking, _, ahead = earn(make_agent("idm").act, vehicles=[SLOW_CAR])
    assert behind[-1, S] < 50 + 20 * 18 < ahead[-1, S]
    assert overtaking > following + 20
