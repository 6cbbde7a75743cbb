"""A seed gives the episode that it gave in the release that wrote its ``episodes.json``."""

import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from bsmpc_gym import make_sb3_env

FILES = Path(__file__).parent / "files"
PINNED = [
    pytest.param(pinned, path.parent, id=f"{path.parent.name}-{pinned['scenario']}-{pinned['seed']}")
    for path in sorted(FILES.rglob("episodes.json"))
    for pinned in json.loads(path.read_text())
]


@pytest.mark.parametrize(("pinned", "folder"), PINNED)
def test_a_released_seed_gives_the_same_episode(pinned, folder, monkeypatch):
    """The sums are of each observed column over all SVs and steps, and of the reward."""
    monkeypatch.chdir(folder)  # for the scenario file that uses every key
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


def test_a_seed_draws_the_random_traffic_and_gives_the_features_of_release_2():
    envs = make_sb3_env(8, "random-traffic", seed=0)
    observed, earned = envs.reset().sum(dtype=float), 0.0
    for _ in range(40):
        features, rewards, _, _ = envs.step(np.tile([0.3, 0.2], (8, 1)))
        observed, earned = observed + features.sum(dtype=float), earned + rewards.sum(dtype=float)
    assert (observed, earned) == pytest.approx((1975.058, -328.765), abs=0.01)
