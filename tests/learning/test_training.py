import base64
import csv
import json
import pickle
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from bsmpc_gym import InputError, PredictorWrapper, load_scenario, make_agent
from bsmpc_gym.agents.policies.archive import Preprocessing
from bsmpc_gym.learning.sources import read_sources
from bsmpc_gym.learning.training import train
from bsmpc_gym.learning.wrappers import FeatureWrapper, ManeuverWrapper

pytest.importorskip("stable_baselines3")
import stable_baselines3 as sb3
import torch

from bsmpc_gym.learning.curve import draw
from bsmpc_gym.learning.recipes import RECIPES
from bsmpc_gym.learning.run import Run
from bsmpc_gym.learning.training_env import REWARD_SCALE, TrainingEnv

RELEASED = Path(__file__).parents[1] / "agents" / "data" / "ppo-0.1.zip"


@pytest.fixture(autouse=True)
def no_picture(monkeypatch):
    """Drawing the curve takes longer than a small run."""
    monkeypatch.setattr("bsmpc_gym.learning.curve.draw", lambda *arguments: None)


@pytest.fixture
def small_recipes(monkeypatch):
    """The recipes, with few envs and small buffers, so that 1,000 steps hold several updates."""
    smaller = {"learning_starts": 600, "buffer_size": 2000, "batch_size": 64, "gradient_steps": 1, "n_epochs": 1}
    for name, recipe in RECIPES.items():
        keywords = {key: smaller.get(key, value) for key, value in recipe.keywords.items()}
        monkeypatch.setitem(RECIPES, name, recipe._replace(steps=1024, n_envs=8, keywords=keywords))


def load(path, algorithm="ppo"):
    return getattr(sb3, algorithm.upper()).load(path, custom_objects={"replay_buffer_class": None})


def weights(path, algorithm="ppo"):
    return load(path, algorithm).policy.parameters_to_vector()


def interrupt(run):
    if run.model.num_timesteps >= 800:
        raise KeyboardInterrupt
    return True


def read_curve(policy):
    with policy.with_suffix(".curve.csv").open() as file:
        return [{key: float(value) for key, value in row.items()} for row in csv.DictReader(file)]


@pytest.mark.parametrize(
    ("actions", "hold", "predictions"), [("raw", 1, False), ("continuous", 3, True), ("discrete", 4, False)]
)
def test_the_batch_gives_the_episodes_of_the_wrappers(actions, hold, predictions):
    scenarios = [load_scenario("overtake"), load_scenario("cut-in")]
    batch = TrainingEnv(scenarios, 6, Preprocessing(actions, hold, predictions))
    batch.seed(5)
    batch.action_space.seed(0)
    first, plan = batch.reset(), np.array([[batch.action_space.sample() for _ in range(6)] for _ in range(70)])
    steps = [batch.step(row) for row in plan]

    for index, seed in enumerate(np.random.default_rng(5).integers(2**63, size=6)):
        env = PredictorWrapper(gym.make("HighwayOvertake-v0", scenario=scenarios[index // 3]))
        env = FeatureWrapper(
            env if actions == "raw" else ManeuverWrapper(env, actions == "discrete", hold), predictions
        )
        obs, total = env.reset(seed=int(seed))[0], 0.0
        np.testing.assert_allclose(first[index], obs, atol=1e-5)
        for row, (features, rewards, dones, infos) in zip(plan, steps, strict=True):
            obs, reward, terminated, truncated, _ = env.step(row[index])
            total += reward
            assert rewards[index] == pytest.approx(REWARD_SCALE * reward, abs=1e-5)
            assert dones[index] == (terminated or truncated)
            if dones[index]:
                np.testing.assert_allclose(infos[index]["terminal_observation"][:69], obs[:69], atol=1e-5)
                assert infos[index]["TimeLimit.truncated"] == (not terminated)
                break
            np.testing.assert_allclose(features[index], obs, atol=1e-5)
        assert (index // 3, pytest.approx(total), terminated) in [episode[:3] for episode in batch.finished]


def test_the_ppo_recipe_learns(tmp_path):
    curve = read_curve(train(tmp_path / "ppo.zip", scenarios="overtake", steps=75_000, progress=False))
    assert curve[-1]["crash_rate"] < curve[0]["crash_rate"] / 2
    assert curve[-1]["reward"] > curve[0]["reward"] + 10


@pytest.mark.usefixtures("small_recipes")
@pytest.mark.parametrize("algorithm", ["ppo", "sac", "dqn"])
def test_an_interrupted_run_is_saved_and_resumes(algorithm, tmp_path, monkeypatch, bsmpc):
    out = tmp_path / "runs" / "policy.zip"
    command = ["train", algorithm, "--out", str(out), "--scenario", "overtake"]

    with monkeypatch.context() as patch:
        patch.setattr(Run, "_on_step", interrupt)
        code, _, err = bsmpc(*command)
    assert code == 130 and "--resume" in err
    assert load(out, algorithm).num_timesteps == 800
    assert (out.with_suffix(".checkpoints") / "replay.pkl").exists() == (algorithm != "ppo")
    before, curve = weights(out, algorithm), read_curve(out)

    assert bsmpc(*command, "--resume").code == 0
    assert 1024 <= load(out, algorithm).num_timesteps < 1024 + 128
    assert 0 < np.abs(weights(out, algorithm) - before).max() < 0.05
    assert read_curve(out)[: len(curve)] == curve != read_curve(out)
    checkpoint = min(out.with_suffix(".checkpoints").glob("*.zip"))
    env = gym.make("HighwayOvertake-v0")
    assert make_agent(checkpoint).act(env.reset(seed=0)[0]) in env.action_space


@pytest.fixture
def interrupted(small_recipes, tmp_path, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Run, "_on_step", interrupt)
        train(tmp_path / "sac.zip", "sac", scenarios="overtake")
    return tmp_path / "sac.zip"


def test_a_resumed_model_is_the_one_that_sb3_would_load(interrupted, monkeypatch):
    runs = []
    monkeypatch.setattr(Run, "learn", lambda run, progress: runs.append(run))
    train(interrupted, "sac", scenarios="overtake", resume=True)
    ours, theirs = runs[0].model, load(interrupted, "sac")
    theirs.load_replay_buffer(interrupted.with_suffix(".checkpoints") / "replay.pkl")
    torch.testing.assert_close(ours.policy.state_dict(), theirs.policy.state_dict())
    torch.testing.assert_close(*(model.critic.optimizer.state_dict()["state"] for model in (ours, theirs)))
    for name in ("log_ent_coef", "num_timesteps", "train_freq", "replay_buffer_class"):
        assert getattr(ours, name) == getattr(theirs, name)
    assert ours.lr_schedule(0.5) == theirs.lr_schedule(0.5) and ours.replay_buffer.pos > 0
    np.testing.assert_equal(vars(ours.replay_buffer), vars(theirs.replay_buffer))


def test_resuming_runs_code_only_with_trust(interrupted, tmp_path, bsmpc):
    class Marks:
        def __reduce__(self):
            return Path.touch, (tmp_path / "ran",)

    with zipfile.ZipFile(interrupted) as archive:
        entries = {name: archive.read(name) for name in archive.namelist()}
    schedule = {"learning_rate": {":serialized:": base64.b64encode(pickle.dumps(Marks())).decode()}}
    with zipfile.ZipFile(interrupted, "w") as archive:
        for name, content in entries.items():
            archive.writestr(name, json.dumps(json.loads(content) | schedule) if name == "data" else content)
    (interrupted.with_suffix(".checkpoints") / "replay.pkl").write_bytes(pickle.dumps(Marks()))
    command = ["train sac -s overtake --resume --out", interrupted]
    assert bsmpc(*command).is_refusal("replay.pkl: it would run 'pathlib")
    assert not (tmp_path / "ran").exists()
    assert bsmpc(*command, "--trust").is_refusal("delete it") and (tmp_path / "ran").exists()


@pytest.mark.usefixtures("small_recipes")
def test_the_curve_is_drawn(tmp_path, monkeypatch):
    monkeypatch.setattr("bsmpc_gym.learning.curve.draw", draw)
    out = train(tmp_path / "ppo.zip", scenarios=["overtake", "cut-in"], steps=256)
    assert out.with_suffix(".curve.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.usefixtures("small_recipes")
def test_a_seed_fixes_the_policy(tmp_path):
    a, b, c = (weights(train(tmp_path / f"{i}.zip", seed=seed, steps=256)) for i, seed in enumerate([1, 1, 2]))
    np.testing.assert_array_equal(a, b)
    assert not np.array_equal(a, c)


@pytest.mark.usefixtures("small_recipes")
def test_a_finished_run_is_never_overwritten_or_resumed_with_other_settings(tmp_path):
    out = train(tmp_path / "policy.zip", steps=256)
    content = out.read_bytes()
    with pytest.raises(InputError, match=r"exists.*--resume"):
        train(out)
    changes = {"algorithm": "sac", "seed": 1, "predictions": True, "scenarios": "dense", "duration": 9}
    for key, value in changes.items():
        with pytest.raises(InputError, match=f"cannot resume .* its .*{key[:8]}"):
            train(out, resume=True, **{key: value})
    assert train(out, resume=True).read_bytes() == content
    assert load(train(out, resume=True, steps=512)).num_timesteps == 512


@pytest.mark.usefixtures("small_recipes")
def test_the_curve_of_a_renamed_policy_is_not_overwritten(tmp_path):
    out = train(tmp_path / "ppo.zip", scenarios="overtake", steps=256)
    out.rename(tmp_path / "first.zip")
    curve = read_curve(out)
    with pytest.raises(InputError, match=r"earlier run left .*ppo.curve.csv"):
        train(out, steps=256)
    assert read_curve(out) == curve


@pytest.mark.usefixtures("small_recipes")
def test_a_changed_scenario_file_is_not_resumed(tmp_path):
    scene, text = tmp_path / "scene.toml", "[ego]\n[[vehicles]]\ns = 40\nlane = 0\nspeed = {}\n"
    scene.write_text(text.format(20))
    out = train(tmp_path / "ppo.zip", scenarios=scene, steps=128)
    scene.write_text(text.format(10))
    with pytest.raises(InputError, match=r"vehicles\[0\].speed in 'scene' was 20.0, and is now 10.0"):
        train(out, scenarios=scene, resume=True, steps=256)
    scene.write_text("# only a comment is new\n" + text.format(20.0))
    assert load(train(out, scenarios=scene, resume=True, steps=256)).num_timesteps == 256


def test_a_released_run_resumes_in_its_own_traffic(tmp_path):
    out = Path(shutil.copy(RELEASED, tmp_path))
    before = load(out).num_timesteps
    assert load(train(out, seed=2, steps=before + 1, resume=True)).num_timesteps == before + 256 * 32


@pytest.mark.parametrize("keywords", [{}, {"n_lanes": 1, "n_vehicles": 12, "duration": 3, "reactive": False}])
def test_random_traffic_always_draws_a_valid_scenario_and_takes_the_envs_keywords(keywords):
    rng = np.random.default_rng(0)
    drawn = [source.draw(rng) for source in read_sources("random-traffic", keywords) for _ in range(150)]
    if keywords:
        assert {(one.n_lanes, one.n_vehicles, one.duration) for one in drawn} == {(1, 12, 3)}
        return
    cars = [(car, one.ego) for one in drawn for car in one.vehicles]
    assert any(car.speed == 0 for car, _ in cars)
    assert any(car.s < 0 and car.lane == ego.lane and car.speed > ego.speed and not car.reactive for car, ego in cars)
    assert any((move.rate or 0) > 7 for car, _ in cars for move in car.maneuvers)
    assert any(move.lane is not None and move.at > 10 for car, _ in cars for move in car.maneuvers)
    assert any(one.road.closures for one in drawn)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["pppo"], "did you mean 'ppo'"),
        (["dqn", "--actions", "raw"], "dqn cannot learn raw actions"),
        (["--scenario", "sumo-motorway"], "cannot train in sumo"),
        (["sac", "--noise", "0.2"], "noise is for ppo"),
        (["--steps", "0"], "steps must be between"),
        (["--seed", "-1"], "seed must be between"),
        (["--out", "policy"], "must end in .zip"),
        (["--out", "file/policy.zip"], "cannot write"),
        (["--out", "x" * 300 + ".zip"], "cannot write"),
        (["--resume"], "no such run"),
        (["--scenario", "nowhere"], "unknown scenario"),
    ],
)
def test_bad_input_is_refused_before_any_work(arguments, cause, bsmpc):
    Path("file").touch()
    assert bsmpc("train", *arguments).is_refusal(cause)
    assert [path.name for path in Path().iterdir()] == ["file"]


def test_without_the_extra_the_wrappers_work_and_train_says_what_to_install(tmp_path):
    script = """
import sys
sys.modules["stable_baselines3"] = sys.modules["torch"] = None
import gymnasium
from bsmpc_gym import FeatureWrapper, ManeuverWrapper
from bsmpc_gym.cli import main
FeatureWrapper(ManeuverWrapper(gymnasium.make("HighwayOvertake-v0"))).reset()
main(["train"])
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd=tmp_path)
    assert result.returncode == 2
    assert result.stderr.count("\n") == 1
    assert 'pip install "bsmpc-gym[rl]"' in result.stderr


def test_noise_sets_the_first_exploration_and_belongs_to_the_run(small_recipes, tmp_path):
    out = train(tmp_path / "calm.zip", scenarios="random-merges", steps=128, noise=0.2)
    assert load(out).policy.log_std.exp().tolist() == pytest.approx([0.2, 0.2], abs=0.005)
    with pytest.raises(InputError, match=r"its noise was 0\.2, and is now not set"):
        train(out, scenarios="random-merges", steps=256, resume=True)


def test_random_merges_cover_the_speeds_and_cooperations_of_the_experiment():
    rng = np.random.default_rng(0)
    short, long = ([source.draw(rng).queue for _ in range(60)] for source in read_sources("random-merges", {}))
    assert max(queue.count for queue in short) < min(queue.count for queue in long)
    speeds, cooperations = [queue.speed for queue in long], [queue.cooperation for queue in long]
    assert min(speeds) < 3 and max(speeds) > 12 and min(cooperations) < 0.1 and max(cooperations) == 1
    with pytest.raises(InputError, match="n_lanes cannot change"):
        read_sources("random-merges", {"n_lanes": 3})


def test_a_maneuver_can_lean_on_the_line():
    env = gym.make("HighwayOvertakeRL-v0", scenario="dense-merge")
    env.reset(seed=0)
    for _ in range(15):
        *_, terminated, _, _ = env.step([0.0, 0.26])
    assert not terminated and env.unwrapped.snapshot().ego[1] == pytest.approx(0.91, abs=0.05)
