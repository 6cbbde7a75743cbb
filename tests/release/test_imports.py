"""Heavy packages load only when they are needed."""

import subprocess
import sys

import pytest

import bsmpc_gym

HELP = "import runpy; sys.argv[1:] = {}; runpy.run_module('bsmpc_gym', run_name='__main__')"
DRIVE = """
import gymnasium as gym, bsmpc_gym
obs, _ = bsmpc_gym.PredictorWrapper(gym.make("HighwayOvertake-v0")).reset(seed=0)
bsmpc_gym.make_agent("bsmpc").act(obs)
"""


def loaded_by(code):
    report = "import atexit, sys; atexit.register(lambda: print(*sys.modules, file=sys.stderr))\n"
    done = subprocess.run([sys.executable, "-c", report + code], capture_output=True, text=True, check=True)
    return set(done.stderr.split())


@pytest.mark.parametrize("code", ["import bsmpc_gym", HELP.format(["--help"]), HELP.format(["run", "--help"])])
def test_the_import_and_the_help_load_nothing_heavy(code):
    loaded = loaded_by(code)
    assert "bsmpc_gym" in loaded
    assert not loaded & {"casadi", "distributed", "joblib", "matplotlib", "numba", "pygame", "scipy", "torch"}


def test_driving_loads_no_window_no_reference_solver_and_no_extra():
    assert not loaded_by(DRIVE) & {"casadi", "commonroad", "dask", "pygame", "shapely", "sklearn", "torch"}


@pytest.mark.parametrize("name", bsmpc_gym.__all__)
def test_every_public_name_resolves(name):
    assert getattr(bsmpc_gym, name).__name__ == name
