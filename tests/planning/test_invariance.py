"""The drive depends on what a prediction says: not on the order or number of its modes, nor on left and right."""

import gymnasium as gym
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from bsmpc_gym import PredictorWrapper, make_agent

KEYS = ("mode_probabilities", "mode_means", "mode_covariances")
EPISODES = st.tuples(st.sampled_from(["overtake-any-time", "cut-in", "clearing-lane"]), st.integers(0, 9999))


def largest_difference(episode, change, action_signs=(1, 1)):
    """Between the actions of two agents over a drive, of which one is shown each observation changed."""
    env = PredictorWrapper(gym.make("HighwayOvertake-v0", scenario=episode[0]))
    plain, other, (obs, _), largest = make_agent("bsmpc"), make_agent("bsmpc"), env.reset(seed=episode[1]), 0.0
    for _ in range(50):
        action = plain.act(obs)
        largest = max(largest, abs(other.act(change(obs)) * action_signs - action).max())
        assert (other.plan.fallback, len(other.plan.branches)) == (plain.plan.fallback, len(plain.plan.branches))
        obs, *_ = env.step(action)
    return largest


@settings(max_examples=12)
@given(EPISODES)
def test_modes_in_a_new_order_at_each_step(episode):
    rng = np.random.default_rng(episode[1])

    def shuffled(obs):
        orders = [rng.permutation(3) for _ in obs["vehicles"]]
        return obs | {key: np.array([own[order] for own, order in zip(obs[key], orders, strict=True)]) for key in KEYS}

    assert largest_difference(episode, shuffled) < 1e-4


@settings(max_examples=12)
@given(EPISODES, st.lists(st.floats(0.1, 1), min_size=2, max_size=5))
def test_each_mode_split_into_copies(episode, shares):
    def split(obs):
        copies = {key: obs[key].repeat(len(shares), axis=1) for key in KEYS}
        return obs | copies | {KEYS[0]: copies[KEYS[0]] * np.tile(shares, 3) / sum(shares)}

    assert largest_difference(episode, split) < 1e-4


@settings(max_examples=12)
@given(EPISODES)
def test_the_road_mirrored(episode):
    def mirrored(obs):
        return obs | {
            "ego": obs["ego"] * [1, -1, -1, 1, 1, -1],
            "vehicles": obs["vehicles"] * [1, -1, 1, -1, -1],
            "road_curvature": -obs["road_curvature"],
            "lane_edges": -obs["lane_edges"][:, ::-1],
            "speed_limits": obs["speed_limits"][:, ::-1],
            "mode_means": obs["mode_means"] * [1, -1],
            "mode_covariances": obs["mode_covariances"] * [[1, -1], [-1, 1]],
        }

    assert largest_difference(episode, mirrored, (1, -1)) < 1e-3
