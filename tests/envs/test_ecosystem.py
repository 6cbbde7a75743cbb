"""What libraries around Gymnasium expect: time limits, specs as JSON, steady infos, and scenarios as text."""

from dataclasses import replace
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec

from bsmpc_gym import InputError, Scenario, load_scenario, make_agent
from bsmpc_gym.envs.built_in import built_in_scenarios

IDS = ["HighwayOvertake-v0", "HighwayOvertakeRL-v0"]
EVERY_KEY = load_scenario(Path(__file__).parents[1] / "released/files/0.2.0/every-key.toml")


def with_agent(agent):
    return Scenario(ego={}, vehicles=[{"s": 50, "lane": 1, "speed": 20, "agent": agent}])


@pytest.mark.parametrize("name", IDS)
@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_a_time_limit_truncates_as_in_gymnasiums_own_vector_env(name, mode):
    native = gym.make_vec(name, 2, max_episode_steps=3, autoreset_mode=mode)
    stock = gym.make_vec(name, 2, "sync", {"autoreset_mode": mode}, max_episode_steps=3)
    runs = []
    for envs in (native, stock):
        envs.reset(seed=0)
        envs.step(np.zeros((2, 2), np.float32))
        envs.reset(options={"reset_mask": np.array([True, False])})
        runs.append([envs.step(np.zeros((2, 2), np.float32))[1:4] for _ in range(8)])
    np.testing.assert_allclose(np.array(runs[0], float), np.array(runs[1], float), atol=1e-6)
    assert [truncated.tolist() for _, _, truncated in runs[0][:3]] == [[False, False], [False, True], [True, False]]


@pytest.mark.parametrize("name", IDS)
@pytest.mark.parametrize("scenario", [EVERY_KEY, with_agent("idm")], ids=["every key", "an agent"])
def test_a_spec_with_a_scenario_object_survives_json(name, scenario):
    env = gym.make(name, scenario=scenario)
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert again.unwrapped.scenario == scenario
    np.testing.assert_equal(again.reset(seed=1), env.reset(seed=1))


@pytest.mark.parametrize("name", IDS)
@pytest.mark.parametrize("keywords", [{}, {"scenario": "take-the-exit", "delay": 0.2}])
def test_minaris_option_is_taken_and_info_keeps_its_keys(name, keywords):
    env = gym.make(name, **keywords)
    _, info = env.reset(options={"minari_autoseed": False})
    assert info.keys() == env.step(np.zeros(2, np.float32))[4].keys()


def test_a_scenario_as_text_loads_as_an_equal_one(tmp_path, monkeypatch):
    monkeypatch.chdir(Path(__file__).parent)  # from which a relative path counts
    odd_name = replace(EVERY_KEY, name='"ü"\N{NO-BREAK SPACE}\\\n')
    for scenario in (*map(load_scenario, built_in_scenarios()), odd_name, Scenario(ego={}), with_agent(Path("a.toml"))):
        (tmp_path / "saved.toml").write_text(scenario.to_toml(), encoding="utf-8")
        loaded = load_scenario(tmp_path / "saved.toml")
        assert loaded == scenario != replace(scenario, delay=1.3) and hash(loaded) == hash(scenario)
        if not scenario.has_agents:
            assert repr(loaded) == repr(scenario)
    assert loaded.vehicles[0].agent == str(Path("a.toml").absolute())


def test_what_text_cannot_hold_is_refused():
    with pytest.raises(InputError, match="cannot hold this agent"):
        with_agent(make_agent("idm")).to_toml()
    with pytest.raises(InputError, match="cannot hold this road"):
        replace(EVERY_KEY, road=EVERY_KEY.roadway).to_toml()
