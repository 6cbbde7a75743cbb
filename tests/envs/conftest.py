import gymnasium
import numpy as np
import pytest


@pytest.fixture
def make():
    """``gym.make`` of this package's env, with any keywords."""
    return lambda **keywords: gymnasium.make("bsmpc_gym:HighwayOvertake-v0", **keywords)


@pytest.fixture
def play():
    """Run one episode under a constant action. Returns its observations and its snapshots, the start's too."""

    def run(env, seed=0, action=(0.0, 0.0)):
        observations, snapshots, done = [env.reset(seed=seed)[0]], [env.unwrapped.snapshot()], False
        while not done:
            obs, _, terminated, truncated, _ = env.step(np.array(action, np.float32))
            observations.append(obs)
            snapshots.append(env.unwrapped.snapshot())
            done = terminated or truncated
        return observations, snapshots

    return run
