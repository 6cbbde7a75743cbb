"""Following damps waves: the law's gain from car to car, and a platoon in closed loop."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq

from bsmpc_gym import Scenario, load_scenario
from bsmpc_gym.planning.maneuvers.aim import OWN_SIDE
from bsmpc_gym.planning.maneuvers.paces import FOLLOWING
from bsmpc_gym.planning.settings import Settings

FREQUENCIES = np.geomspace(0.01, np.pi / 0.1, 400)  # rad/s, up to the fastest wave that steps of 0.1 s can show
TIMES = 0.1 * np.arange(31)


def behind_a_leader(speed):
    leader = {"s": 10 + 1.5 * speed, "lane": 0, "speed": speed}
    return Scenario(duration=3, road={"lanes": 1, "speed_limit": 32}, ego={"speed": speed}, vehicles=[leader])


def gain(slopes):
    """Of the speed, from a leader to its follower, whose speed loop lags behind the target (eq. 5, in Euler steps)."""
    (by_gap, by_speed, by_acceleration, by_leader, by_leaders_acceleration), settings = slopes, Settings()
    q = (np.exp(0.1j * FREQUENCIES) - 1) / 0.1  # the derivative
    loop = settings.speed_lag * q * (settings.acceleration_lag * q + 1) + 1
    given = by_gap / q + by_leader + by_leaders_acceleration * q
    return abs(given / (loop - by_speed - by_acceleration * q + by_gap / q))


@pytest.mark.parametrize("speed", [3, 5, 8, 12, 17, 22, 28])
def test_no_wave_grows_from_car_to_car(drive, stages, speed):
    """The law is linearised about its steady gap, with the uncertainty that the predictor really gives.

    It needs the leader's acceleration. Under a prediction at constant velocity, slow waves grow by some per cent.
    """
    obs = drive(behind_a_leader(speed))[-1].obs

    def target(gap, own, acceleration, leaders, leaders_acceleration):
        means = np.zeros(obs["mode_means"].shape)
        means[..., 0] = obs["ego"][0] + gap + leaders * TIMES + leaders_acceleration * TIMES * (TIMES - 0.1) / 2
        moved = {
            "ego": np.array([obs["ego"][0], 0, 0, own, acceleration, 0]),
            "vehicles": np.array([[obs["ego"][0] + gap, 0, leaders, 0, 0]]),
            "mode_means": means,
        }
        return stages(obs | moved).maneuvers.candidates.speeds[FOLLOWING + OWN_SIDE]

    steady = np.array([brentq(lambda gap: target(gap, speed, 0, speed, 0) - speed, 5, 100), speed, 0, speed, 0])
    slopes = [(target(*steady + step) - target(*steady - step)) / 0.04 for step in 0.02 * np.eye(5)]
    assert slopes[0] > 0 and gain(slopes).max() <= 1.01
    assert gain([*slopes[:4], 0]).max() <= 1.07


def test_the_gain_shows_a_law_that_is_not_string_stable():
    """Matching the leader's speed, plus a fifth of the error in a constant gap."""
    assert gain((0.2, 0.0, 0.0, 1.0, 0.0)).max() > 1.1


def test_a_dip_in_the_leaders_speed_does_not_grow_along_a_platoon(drive):
    platoon = load_scenario("platoon:leader=dip,cars=4,agent=bsmpc")
    steps = drive(replace(platoon, duration=45))[150:]
    speeds = np.array([[*step.snapshot.states[:, 2], step.snapshot.ego[3]] for step in steps])
    ranges, braking = np.ptp(speeds, axis=0), (speeds[:-10] - speeds[10:]).max(axis=0)  # the latter over a second
    assert len(steps) == 300 and ranges[0] > 5.5
    assert ranges[1:].max() <= 1.1 * ranges[0] and braking[1:].max() <= braking[0] + 0.5


def test_stop_and_go_does_not_grow_along_a_platoon_either(drive):
    steps = drive("platoon:leader=stop-and-go,cars=6,agent=bsmpc")
    ranges = np.ptp([[*step.snapshot.states[:, 2], step.snapshot.ego[3]] for step in steps], axis=0)
    assert ranges[0] > 5 and ranges[1:].max() <= 1.15 * ranges[0]
