import os
from pathlib import Path

import pytest

pytest.importorskip("commonroad.scenario", reason="needs the commonroad extra")


@pytest.fixture
def load(tmp_path):
    """Save a `Map` and read it as a scenario."""
    from bsmpc_gym import load_scenario

    return lambda drawn, **options: load_scenario(drawn.save(tmp_path), **options)


@pytest.fixture
def run():
    """The snapshots of one episode under a function from the step to the action."""
    import gymnasium

    def run(scenario, policy=lambda step: (0.0, 0.0), **options):
        env = gymnasium.make("bsmpc_gym:HighwayOvertake-v0", scenario=scenario, **options).unwrapped
        env.reset(seed=0)
        snapshots, done = [env.snapshot()], False
        while not done:
            done = any(env.step(policy(len(snapshots) - 1))[2:4])
            snapshots.append(env.snapshot())
        return snapshots

    return run


@pytest.fixture
def public():
    """The folder of the public CommonRoad files."""
    if "BSMPC_COMMONROAD" not in os.environ:
        pytest.skip("set BSMPC_COMMONROAD to the folder of the public CommonRoad files")
    return Path(os.environ["BSMPC_COMMONROAD"])
