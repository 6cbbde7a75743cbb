import base64
import copy
import functools
import json
import pickle
import zipfile
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from bsmpc_gym import (
    ExpertWrapper,
    InputError,
    ManeuverWrapper,
    PolicyAgent,
    PredictorWrapper,
    make_agent,
    make_sb3_env,
)
from bsmpc_gym.agents.policies.archive import ENTRY
from bsmpc_gym.agents.policies.unpickling import unpickle
from bsmpc_gym.learning.wrappers import FeatureWrapper, save_policy
from bsmpc_gym.world.conventions import S

sb3 = pytest.importorskip("stable_baselines3")

ID = "HighwayOvertake-v0"
SHIPPED = Path(__file__).parents[2] / "agents" / "ppo.zip"

RELEASED = Path(__file__).parent / "data" / "ppo-0.1.zip"


def drive(agent, env, seed):
    """The ego's states, and whether it crashed."""
    obs, _ = env.reset(seed=seed)
    states, terminated, truncated = [obs["ego"]], False, False
    while not (terminated or truncated):
        obs, _, terminated, truncated, _ = env.step(agent.act(obs))
        states.append(obs["ego"])
    return np.array(states), terminated


def with_data(path, out, change):
    with zipfile.ZipFile(path) as original, zipfile.ZipFile(out, "w") as changed:
        change(data := json.loads(original.read("data")))
        for name in original.namelist():
            changed.writestr(name, json.dumps(data) if name == "data" else original.read(name))
    return out


def test_the_shipped_policy_is_small_and_seldom_crashes_and_outruns_idm():
    env, policy, idm = gym.make(ID), make_agent(SHIPPED), make_agent("idm")
    envs, crashed = gym.make_vec("HighwayOvertakeRL-v0", 360), np.zeros(360, bool)
    features, truncated = envs.reset(seed=10_000)[0], crashed
    while not truncated.any():
        features, _, terminated, truncated, _ = envs.step(policy.predict(features)[0])
        crashed = crashed | terminated
    assert crashed.mean() <= 0.04  # 13 of them: see docs/results.md
    seeds = range(10_000, 10_360, 13)
    gains = [np.ptp(drive(policy, env, seed)[0][:, S]) - np.ptp(drive(idm, env, seed)[0][:, S]) for seed in seeds]
    assert np.mean(gains) > 2 * np.std(gains) / np.sqrt(len(gains))
    assert SHIPPED.stat().st_size < 1_000_000


def test_the_released_policy_drives_as_it_did():
    """The last state is that which 0.1.0 reached."""
    states, _ = drive(make_agent(RELEASED), gym.make(ID, scenario="dense", duration=20), 10_000)
    np.testing.assert_allclose(states[-1], [449.6082, 7.8614, 0.0005, 22.9215, -0.3659, -0.0], atol=1e-3)


class Marks:
    """Unpickling it makes the file."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def pickled(value):
    return {":serialized:": base64.b64encode(pickle.dumps(value)).decode()}


@pytest.mark.parametrize("key", ["policy_class", "policy_kwargs", "observation_space", "action_space"])
def test_a_file_runs_code_only_with_trust(key, tmp_path):
    path = with_data(SHIPPED, tmp_path / "odd.zip", lambda data: data.update({key: pickled(Marks(tmp_path / "ran"))}))
    (tmp_path / "odd.toml").write_text('agent = "odd.zip"')
    teach = functools.partial(ExpertWrapper, gym.make("HighwayOvertakeRL-v0"))
    for load, source in [(make_agent, path), (PolicyAgent, path), (make_agent, tmp_path / "odd.toml"), (teach, path)]:
        with pytest.raises(InputError, match=f"odd.zip: its {key} would run 'pathlib.*Path.touch'.*trust=True"):
            load(source)
        assert not (tmp_path / "ran").exists()
        with pytest.raises(InputError, match=r"cannot be rebuilt|space of the kind NoneType"):
            load(source, trust=True)
        (tmp_path / "ran").unlink()


def test_what_an_agent_does_not_need_is_not_read(tmp_path):
    path = with_data(SHIPPED, tmp_path / "odd.zip", lambda data: data.update(clip_range=pickled(Marks(tmp_path / "a"))))
    np.testing.assert_array_equal(*(drive(make_agent(one), gym.make(ID), 0)[0] for one in (path, SHIPPED)))
    assert not (tmp_path / "a").exists()


def test_a_file_of_statistics_runs_code_only_with_trust(tmp_path):
    (tmp_path / "odd.pkl").write_bytes(pickle.dumps(Marks(tmp_path / "ran")))
    with pytest.raises(InputError, match=r"odd.pkl would run 'pathlib.*--trust"):
        make_agent(SHIPPED, normalize=tmp_path / "odd.pkl")
    assert not (tmp_path / "ran").exists()
    with pytest.raises(InputError, match="not a VecNormalize"):
        make_agent(SHIPPED, normalize=tmp_path / "odd.pkl", trust=True)
    assert (tmp_path / "ran").exists()


@pytest.mark.parametrize("protocol", [4, 5])
def test_arrays_are_read_as_numpy_reads_them(protocol):
    table = np.arange(24, dtype=np.float32).reshape(4, 6)
    values = [table, table.T, table[::2, 1:], np.array(3.5), np.array([True, False]), np.int64(7), np.float32(0.5)]
    for read, value in zip(unpickle(pickle.dumps(values, protocol), "it", trust=False), values, strict=True):
        np.testing.assert_array_equal(read, value, strict=isinstance(value, np.ndarray))


def test_an_agent_file_imports_a_class_only_with_trust(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("agents").mkdir()
    Path("agents/file_agent.py").write_text(
        "open('ran', 'w').close()\nclass Mine:\n    def __init__(self, gain): self.gain = gain\n    def act(self, o): 0"
    )
    texts = {
        'agent = "file_agent:Mine"\ntrust = true': "cannot trust itself",
        **{f'{key} = "file_agent:Mine"': key for key in ("solver", "clustering", "reactions", "costs", "predictor")},
        'agent = "file_agent:Mine"\ngain = 2': "would import and run 'file_agent:Mine'.*trust=True or --trust",
    }
    for text, cause in texts.items():
        Path("agents/mine.toml").write_text(text)
        with pytest.raises(InputError, match=cause):
            make_agent("agents/mine.toml")
    assert not Path("ran").exists()
    assert make_agent("agents/mine.toml", trust=True).gain == 2


def test_a_shipped_policy_is_an_agent_after_sb3_has_loaded_it():
    np.testing.assert_array_equal(
        *(drive(make_agent(one), gym.make(ID), 0)[0] for one in (sb3.PPO.load(SHIPPED), SHIPPED))
    )
    with pytest.raises(InputError, match="give the file that it was loaded from"):
        make_agent(sb3.PPO.load(RELEASED))


def test_loading_leaves_the_global_generator_alone():
    import torch

    before = torch.get_rng_state()
    make_agent(SHIPPED)
    assert torch.equal(torch.get_rng_state(), before)


def test_it_notices_a_new_episode_and_survives_pickling():
    agent, env = make_agent(SHIPPED), gym.make(ID)
    agent.warm_up()
    expected = drive(agent, env, 7)[0]  # 50 steps, which leave a maneuver under way
    for used in (pickle.loads(pickle.dumps(agent)), copy.deepcopy(agent), agent):
        np.testing.assert_array_equal(drive(used, env, 7)[0], expected)


def test_a_policy_that_needs_predictions_says_so(tmp_path):
    model = sb3.PPO("MlpPolicy", FeatureWrapper(PredictorWrapper(gym.make(ID)), predictions=True))
    save_policy(model, tmp_path / "own.zip")
    with pytest.raises(InputError, match="PredictorWrapper"):
        drive(make_agent(tmp_path / "own.zip"), gym.make(ID), 0)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"version": 3}, "version 3 is unknown"),
        ({"stages": [{"kind": "blur"}]}, "unknown stage 'blur'"),
        ({"stages": [{"kind": "stack", "size": 2, "axis": "new", "padding": "zero"}]}, "neither the env's"),
        ({"preprocessing": {"predictions": True}}, r"observes .*\(69,\).* not features with predictions"),
        ({"preprocessing": {"actions": "discrete"}}, r"acts in Box.*Discrete\(12\)"),
        ({"preprocessing": {"hold": 0}}, "hold must be between"),
        ({"normalization": {"": {"mean": [0], "std": [1], "clip": 1}}}, r"shape \(1,\), which is not the policy's"),
        ({"normalization": {"": 3}}, "normalization is damaged"),
    ],
)
def test_a_policy_that_does_not_fit_is_refused(change, cause, tmp_path):
    with zipfile.ZipFile(SHIPPED) as original, zipfile.ZipFile(tmp_path / "odd.zip", "w") as odd:
        for name in original.namelist():
            content = original.read(name)
            odd.writestr(name, json.dumps(json.loads(content) | change) if name == ENTRY else content)
    with pytest.raises(InputError, match=f"odd.zip: .*{cause}"):
        make_agent(tmp_path / "odd.zip")


def test_other_files_and_models_are_refused(tmp_path):
    foreign = sb3.PPO("MlpPolicy", "CartPole-v1")
    foreign.save(tmp_path / "cartpole.zip")
    (tmp_path / "cut.zip").write_bytes(SHIPPED.read_bytes()[:100_000])
    for name, cause in {"cartpole": "FeatureWrapper", "cut": "damaged", "absent": "No such file"}.items():
        with pytest.raises(InputError, match=cause):
            make_agent(tmp_path / f"{name}.zip")
    with pytest.raises(InputError, match="FeatureWrapper"):
        save_policy(foreign, tmp_path / "own.zip")
    with pytest.raises(InputError, match=r"solver is a setting of the planner.*shield=true"):
        make_agent(SHIPPED, solver="ipopt")
    with pytest.raises(InputError, match="unknown key 'speed'"):
        make_agent(SHIPPED, speed=3)


def test_an_assignment_that_could_do_nothing_is_refused():
    env = gym.make("HighwayOvertakeRL-v0")
    holders = {
        make_agent(SHIPPED): ["hold", "shield", "preprocessing", "settings", "headway"],
        env.unwrapped: ["hold", "discrete", "predictions"],
        gym.make_vec("HighwayOvertakeRL-v0", 2).unwrapped: ["hold", "preprocessing"],
        make_sb3_env(2): ["hold", "preprocessing"],
        ManeuverWrapper(gym.make(ID)): ["hold", "discrete"],
        FeatureWrapper(gym.make(ID)): ["predictions"],
    }
    for holder, names in holders.items():
        for name in names:
            with pytest.raises(AttributeError, match=f"{name} is fixed when"):
                setattr(holder, name, 1)
    with pytest.raises(AttributeError, match="hold is fixed when"):
        env.set_wrapper_attr("hold", 1)


def test_an_agent_bears_the_name_that_it_was_made_by():
    assert [make_agent(spec).name for spec in ("IDM", "nmpc", SHIPPED)] == ["idm", "nmpc", "ppo.zip"]


@pytest.mark.parametrize("speed", [3, 7, 12])
def test_the_merging_policy_merges_at_each_speed_of_the_experiment(speed):
    env = gym.make(ID, scenario=f"dense-merge:speed={speed}", duration=10)
    _, crashed = drive(make_agent(SHIPPED.with_stem("ppo-merge")), env, 0)
    assert not crashed and env.unwrapped.snapshot().goal_reached


def test_behind_the_shield_the_merging_policy_cannot_force_its_way_in():
    env = gym.make(ID, scenario="dense-merge:cooperation=0", duration=5)
    for name, merges in {"ppo-merge.zip": True, "ppo-merge-shielded.toml": False}.items():
        _, crashed = drive(make_agent(SHIPPED.with_name(name)), env, 0)
        assert (crashed, env.unwrapped.snapshot().goal_reached) == (False, merges)
