"""How episodes start and end, and what a seed fixes."""

import numpy as np
import pytest

from bsmpc_gym import InputError, Scenario
from bsmpc_gym.world.conventions import EGO_LENGTH, SPEED, D, S

COAST = np.zeros(2, np.float32)


def last_step(env, action=COAST):
    env.reset(seed=0)
    while True:
        obs, _, terminated, truncated, info = env.step(action)
        if terminated or truncated:
            return obs, terminated, truncated, info


def test_the_same_seed_gives_the_same_episode_whatever_came_before(make, play):
    used = make()
    other, _ = play(used, seed=8 + 360)
    first, _ = play(make(), seed=8)
    np.testing.assert_equal(play(used, seed=8)[0], first)
    assert not np.array_equal(other[1]["vehicles"], first[1]["vehicles"])


def test_a_reset_without_a_seed_reports_one_that_replays_it(make):
    env = make()
    starts = [env.reset() for _ in range(3)]
    assert len({info["seed"] for _, info in starts}) == 3
    for start in starts:
        np.testing.assert_equal(make().reset(seed=start[1]["seed"]), start)


@pytest.mark.parametrize("seed", [-1, 1.5, "7"])
def test_a_bad_seed_is_refused(make, seed):
    with pytest.raises(InputError, match="seed must be a whole number"):
        make().unwrapped.reset(seed=seed)


def test_every_agent_meets_the_same_traffic_and_the_same_noise(make, play):
    for seed in range(20):
        coasting, braking = (play(make(), seed, action)[0] for action in ((0, 0), (-1, 0)))
        assert len(coasting) > 15
        for one, other in zip(coasting, braking, strict=False):
            np.testing.assert_equal(one["vehicles"], other["vehicles"])


@pytest.mark.parametrize("first_seed", [0, 10_007])
def test_360_consecutive_seeds_cover_the_grid_of_12_by_30_starts(make, first_seed):
    env, cells = make().unwrapped, set()
    for seed in range(first_seed, first_seed + 360):
        env.reset(seed=seed)
        start = env.snapshot()
        cells.add((tuple(start.ego), tuple(start.states[0])))
    assert (len(cells), len({ego for ego, _ in cells}), len({sv for _, sv in cells})) == (360, 12, 30)


@pytest.mark.parametrize(("duration", "time"), [(0.1, 0.1), (0.3, 0.3), (2.25, 2.3), (None, 5.0)])
def test_time_truncates(make, duration, time):
    obs, terminated, truncated, _ = last_step(make(n_vehicles=0, duration=duration))
    assert (obs["time"][0], terminated, truncated) == (time, False, True)


@pytest.mark.parametrize("curvature", [0.0, 0.01])
def test_a_collision_terminates_at_the_first_step_with_contact(make, curvature):
    stalled = {"s": 50, "lane": 0, "speed": 0, "length": 10}
    scenario = Scenario(road={"curvature": curvature}, ego={"speed": 10}, vehicles=[stalled])
    obs, terminated, truncated, info = last_step(make(scenario=scenario))
    assert (terminated, truncated, info["collision"], info["off_road"]) == (True, False, True, False)
    assert 0 < obs["ego"][S] + EGO_LENGTH / 2 - 45 <= 1


def test_leaving_the_road_terminates_and_positive_steering_goes_left(make):
    obs, terminated, _, info = last_step(make(n_vehicles=0), np.array([0, 0.02], np.float32))
    assert (terminated, info["collision"], info["off_road"]) == (True, False, True)
    assert 4 < obs["ego"][D] < 5.625


def test_an_ego_that_starts_in_a_bend_follows_it(make):
    obs, terminated, _, _ = last_step(make(scenario=Scenario(road={"curvature": 0.002}, ego={"speed": 20})))
    assert not terminated
    np.testing.assert_allclose(obs["ego"][[S, D, SPEED]], [100, 0, 20], atol=0.4)


def test_the_reward_is_the_sum_of_its_named_terms(make):
    env = make()
    env.reset(seed=0)
    _, reward, _, _, info = env.step(np.array([0.5, 0.1], np.float32))
    assert reward == pytest.approx(sum(info["reward_terms"].values()))
    assert reward != 0
