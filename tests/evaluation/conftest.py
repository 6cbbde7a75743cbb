import sys

import pytest

from bsmpc_gym.support import imports

DRIVERS = '''
import os
import numpy as np

GAIN = 0.05


class Wobbly:
    """Draws from the global generator, and keeps a count that no reset clears."""

    def __init__(self, gain=GAIN):
        self.gain, self.count = gain, 0

    def act(self, obs):
        self.count += 1
        return np.array([self.gain * np.random.uniform(-1, 1) + 1e-3 * self.count, 0.0])


class OneThread(Wobbly):
    def act(self, obs):
        import threadpoolctl

        if self.count == 0:
            assert {pool["num_threads"] for pool in threadpoolctl.threadpool_info()} == {1}
        return super().act(obs)


class Lethal:
    def act(self, obs):
        os._exit(1)
'''


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The current folder, with a user's module ``drivers.py``."""
    (tmp_path / "drivers.py").write_text(DRIVERS)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(imports, "_FOLDERS", {})  # or it would look in an earlier test's folder
    yield tmp_path
    sys.modules.pop("drivers", None)


@pytest.fixture
def crowded(folder):
    """A scenario file in which a user's class runs into a car that an agent file drives."""
    (folder / "agent.toml").write_text('agent = "idm"\nheadway = 1.0')
    cars = [(40, 30, "drivers:Wobbly"), (50, 10, "agent.toml")]
    listed = "".join(f'[[vehicles]]\nlane = 1\ns = {s}\nspeed = {speed}\nagent = "{who}"\n' for s, speed, who in cars)
    (folder / "crowded.toml").write_text(f"[ego]\nspeed = 25\n{listed}")
    return "crowded.toml"


@pytest.fixture
def untimed():
    """A study's rows without the one column that may differ between runs."""
    return lambda results: [row | {"act_ms": None} for row in results.rows()]


@pytest.fixture
def full_reports():
    """Turns off ``light_reports``."""
