"""No scenario file runs code unless the user says so."""

import sys
from dataclasses import replace
from pathlib import Path

import gymnasium as gym
import pytest

from bsmpc_gym import InputError, Scenario, load_scenario

ID = "HighwayOvertake-v0"
STRANGER = """\
from bsmpc_gym import ConstantVelocity as Guess

class Coasting:
    def act(self, obs):
        return [0.0, 0.0]
"""
ROUTES = {
    "agent": 'agent = "stranger:Coasting"',
    "predictor": 'agent = "idm"\npredictor = "stranger:Guess"',
    "agent file": 'agent = "inner.toml"',
}
WAYS_IN = {
    "make": lambda path, **trust: gym.make(ID, scenario=path, **trust),
    "make_vec": lambda path, **trust: gym.make_vec(ID, 1, "sync", scenario=path, **trust),
    "the env's trust at a reset": lambda path, **trust: gym.make(ID, **trust).reset(options={"scenario": path}),
    "an option of reset": lambda path, **trust: gym.make(ID).reset(options={"scenario": path, **trust}),
    "load_scenario": lambda path, **trust: gym.make(ID, scenario=replace(load_scenario(path, **trust), duration=1)),
    "from_toml": lambda path, **trust: gym.make(ID, scenario=Scenario.from_toml(path, **trust)),
}


@pytest.fixture
def scene(tmp_path, monkeypatch):
    """Writes a scenario whose one vehicle has these lines, beside a module and an agent file that names it."""
    monkeypatch.chdir(tmp_path)
    Path("stranger.py").write_text(STRANGER)
    Path("inner.toml").write_text(ROUTES["agent"])

    def write(lines, head=""):
        (tmp_path / "scene.toml").write_text(f"{head}\n[ego]\n[[vehicles]]\ns = 50\nlane = 1\nspeed = 20\n{lines}")
        return tmp_path / "scene.toml"

    yield write
    sys.modules.pop("stranger", None)


@pytest.mark.parametrize("way", WAYS_IN)
@pytest.mark.parametrize("route", ROUTES)
def test_a_file_that_names_a_class_needs_trust(scene, route, way):
    with pytest.raises(InputError, match=r"would import and run 'stranger:\w+'.*trust=True or --trust"):
        WAYS_IN[way](scene(ROUTES[route]))
    assert "stranger" not in sys.modules
    WAYS_IN[way](scene(ROUTES[route]), trust=True)
    assert "stranger" in sys.modules


def test_the_command_needs_the_flag(scene, bsmpc):
    path = scene(ROUTES["agent"])
    assert bsmpc("run -a idm --scenario", path).is_refusal("--trust")
    assert bsmpc("run -a idm --set trust=true --scenario", path).is_refusal("--trust")
    assert "stranger" not in sys.modules
    assert bsmpc("run -a idm --duration 0.1 --trust --scenario", path).code == 0


def test_a_study_runs_no_code_from_a_folder_that_it_walks(scene, bsmpc):
    folder = scene(ROUTES["agent"]).parent
    (folder / "inner.toml").write_text("duration = 0.1\n[ego]")
    code, out, err = bsmpc("compare idm -n 1 -o out --scenario", folder)
    assert code == 0 and "--trust" in out + err and "stranger" not in sys.modules


def test_only_the_user_can_give_trust_and_only_by_true(scene):
    with pytest.raises(InputError, match="cannot trust itself"):
        gym.make(ID, scenario=scene(ROUTES["agent file"], "Trust = true"))
    with pytest.raises(InputError, match="trust must be true or false"):
        gym.make(ID, scenario=scene(ROUTES["agent"]), trust="no")
    assert "stranger" not in sys.modules


def test_a_name_in_a_python_scenario_needs_none_but_a_file_that_it_names_does(scene):
    def scenario(agent):
        return Scenario(ego={}, vehicles=[{"s": 50, "lane": 1, "speed": 20, "agent": agent}])

    with pytest.raises(InputError, match="--trust"):
        gym.make(ID, scenario=scenario("inner.toml"))
    gym.make(ID, scenario=scenario("inner.toml"), trust=True)
    gym.make(ID, scenario=scenario("stranger:Coasting"))
