"""Maneuvers that wait for a gap or follow a set path, and when random lane changes begin."""

import numpy as np
import pytest

from bsmpc_gym import InputError, Scenario
from bsmpc_gym.world.conventions import D_RATE, DT, EGO_LENGTH, S_RATE, D, S


def test_a_cut_in_reaches_its_lateral_speed_at_the_gap_and_a_lane_away(make, play):
    _, snapshots = play(make(scenario="r157-cut-in:ego_kmh=90,other_kmh=40,gap=47,lateral_speed=1.2"))
    other, ego = np.array([now.states[0] for now in snapshots]), np.array([now.ego for now in snapshots])
    gaps, aside = other[:, S] - ego[:, S] - (4.3 + EGO_LENGTH) / 2, ego[:, D] - other[:, D]
    assert np.interp(-47, -gaps, aside) == pytest.approx(3.5, abs=0.01)
    assert other[:, D_RATE].max() == pytest.approx(1.2)
    assert np.diff(other[:, D_RATE]).max() == pytest.approx(1.5 * DT)
    assert not other[: round(8 / DT), D_RATE].any()


def test_a_maneuver_at_a_gap_waits_for_the_ego(make, play):
    scenario = "r157-cut-in:ego_kmh=90,other_kmh=40,gap=20,lateral_speed=1"
    _, snapshots = play(make(scenario=scenario), action=(-1.0, 0.0))
    assert not any(now.states[0, D_RATE] for now in snapshots)


def test_a_cut_out_uncovers_a_standing_car(make, play):
    observations, snapshots = play(make(scenario="r157-cut-out:ego_kmh=50,gap=40,lateral_speed=1.5"))
    seen = [bool(obs["vehicle_present"][1]) for obs in observations]
    assert seen.index(True) * DT == pytest.approx(8 + 0.375 / 1.5, abs=DT)
    assert snapshots[-1].collision and snapshots[-1].states[1, S_RATE] == 0


def test_a_leader_brakes_as_hard_as_asked(make, play):
    _, snapshots = play(make(scenario="r157-deceleration:ego_kmh=100,g=0.95"))
    assert np.diff([now.states[0, S_RATE] for now in snapshots]).min() / DT == pytest.approx(-0.95 * 9.81, abs=0.05)


@pytest.mark.parametrize(("scenario", "latest"), [("overtake", 2), ("overtake-any-time", 8)])
def test_random_lane_changes_are_spread_over_their_time(make, scenario, latest):
    env, times = make(scenario=scenario, lane_change_probability=1), []
    for seed in range(100):
        env.reset(seed=seed)
        times += env.unwrapped._simulator._vehicles["change_at"].ravel().tolist()
    assert np.quantile(times, [0, 0.5, 1]) / latest == pytest.approx([0, 0.5, 1], abs=0.08)


@pytest.mark.parametrize(
    ("maneuver", "cause"),
    [
        ({"lane": 1}, "at is missing"),
        ({"at": 1, "speed": 9, "lateral_speed": 1}, "need a lane"),
        ({"gap": 9, "lane": 1, "lateral_speed": 1, "duration": 3}, "not both"),
    ],
)
def test_a_maneuver_that_makes_no_sense_is_refused(maneuver, cause):
    with pytest.raises(InputError, match=cause):
        Scenario(ego={}, vehicles=[{"s": 30, "lane": 0, "speed": 20, "maneuvers": [maneuver]}])
