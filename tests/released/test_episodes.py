"""A seed gives the episode that it gave in the first release, which wrote ``files/episodes.json``."""

import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import bsmpc_gym  # noqa: F401 (registers the env)

PINNED = json.loads((Path(__file__).parent / "files" / "episodes.json").read_text())


@pytest.mark.parametrize("pinned", PINNED, ids=lambda pinned: f"{pinned['scenario']}-{pinned['seed']}")
def test_a_released_seed_gives_the_same_episode(pinned):
    """The sums are of each observed column over all SVs and steps, and of the reward."""
    env = gym.make("HighwayOvertake-v0", scenario=pinned["scenario"], **pinned["keywords"])
    obs, _ = env.reset(seed=pinned["seed"])
    observed, earned = obs["vehicles"].sum(axis=0), 0.0
    for step in range(1, 401):
        obs, reward, terminated, truncated, _ = env.step(np.array([-0.05 * (step <= 20), 0.0], np.float32))
        observed, earned = observed + obs["vehicles"].sum(axis=0), earned + reward
        if terminated or truncated:
            break
    assert step == pinned["steps"]
    assert [*observed, earned] == pytest.approx(pinned["sums"], rel=0, abs=1e-4)
