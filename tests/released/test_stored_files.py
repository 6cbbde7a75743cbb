"""Release 0.1.0 wrote what is in ``files``, and each later one what is in the folder of its name."""

import csv
import json
import shutil
import zipfile
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from bsmpc_gym import IAIMMKF, InputError, PredictorWrapper, compare, load_results, make_agent, train

FILES = Path(__file__).parent / "files"
SECOND, THIRD = FILES / "0.2.0", FILES / "0.3.0"


def read(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def assert_holds(new, old, but=()):
    """Every cell of the old sheet is in the new one."""
    assert len(new) == len(old)
    for new_row, old_row in zip(new, old, strict=True):
        for column, cell in old_row.items():
            if not column.startswith(but):
                assert new_row[column] == cell or float(new_row[column]) == pytest.approx(float(cell)), column


@pytest.mark.parametrize(
    "name", sorted(path.parent.relative_to(FILES).as_posix() for path in FILES.rglob("study.json"))
)
def test_a_stored_study_gives_its_sheets_and_plots_again(bsmpc, name):
    before = {path: path.read_bytes() for path in (FILES / name).iterdir()}
    outcome = bsmpc("report --out again", FILES / name)
    assert outcome.code == 0, outcome.err
    for path in before:
        if path.suffix == ".csv":
            # 0.3.0 took its median of least_ttc without the episodes that were never on a collision course
            assert_holds(read(Path("again", path.name)), read(path), "least_ttc" if path.stem == "summary" else ())
        elif path.suffix == ".png":
            assert Path("again", path.name).read_bytes().startswith(b"\x89PNG")
    assert {path: path.read_bytes() for path in (FILES / name).iterdir()} == before


def test_a_stored_study_prints_what_it_printed_and_invents_no_new_figure():
    results = load_results(FILES / "study")
    printed, then = str(results).splitlines(), (FILES / "study.txt").read_text(encoding="utf-8").splitlines()
    assert printed[:2] == then[:2] and printed[-3:] == then[-3:]
    assert "unknown" in printed[printed.index("Safety") + 3]
    assert {episode.metrics.hard_braking_steps for episode in results.episodes} == {None}


def test_a_stored_study_is_not_mixed_with_new_episodes(tmp_path):
    shutil.copytree(FILES / "study", tmp_path / "study")
    with pytest.raises(InputError, match="bsmpc report"):
        compare("idm", episodes=1, out=tmp_path / "study")


@pytest.mark.filterwarnings("ignore::UserWarning")  # of settings that have lost their effect
def test_stored_agents_drive_stored_scenarios():
    agents = [FILES / "careful.toml", FILES / "policy.zip", SECOND / "every-setting.toml", SECOND / "shielded.toml"]
    scenarios = [FILES / "merge.toml", SECOND / "every-key.toml"]
    results = compare(agents, scenarios, episodes=1, duration=0.5, progress=False)
    assert [(episode.error, episode.metrics.steps) for episode in results.episodes] == [(None, 5)] * 8


def test_the_agents_and_scenarios_of_release_3_open_whole():
    agents = [THIRD / "every-setting.toml", THIRD / "shielded.zip"]  # the second was trained behind every setting
    for agent in map(make_agent, agents):
        assert (agent.settings.risk, agent.settings.keep_right) == (0.1, True)
    results = compare(
        agents, [THIRD / "every-key.toml", THIRD / "agent-car.toml"], episodes=1, duration=0.5, progress=False
    )
    assert [(episode.error, episode.metrics.steps) for episode in results.episodes] == [(None, 5)] * 4


def test_a_stored_run_resumes_with_its_replay_buffer(tmp_path):
    """It was stopped after 12 steps. Without its buffer it would gather experience, and not learn within 20."""
    shutil.copytree(THIRD, tmp_path, dirs_exist_ok=True)
    out = train(tmp_path / "run.zip", "dqn", scenarios=THIRD / "every-key.toml", steps=20, resume=True, progress=False)
    before, after = (json.loads(zipfile.Path(path, "data").read_text()) for path in (THIRD / "run.zip", out))
    assert after["num_timesteps"] == 20 and after["_n_updates"] > before["_n_updates"]


@pytest.mark.parametrize(
    ("name", "reached"),
    [
        ("0.2.0/normalized.zip", [48.15283, 3.79709, 0.00092, 26.23353, 0.62381, -0.00022]),  # stacked, by save_policy
        ("0.2.0/own.zip", [44.95366, 3.56079, -0.0206, 22.58001, -3.99545, -0.01218]),  # discrete, by model.save
        ("0.3.0/stages.zip", [42.62359, 3.76611, -2e-05, 20.22101, -2.81492, -0.00013]),  # format 2
    ],
)
def test_a_stored_policy_reaches_the_state_that_it_reached(name, reached):
    agent, env = make_agent(FILES / name), gym.make("HighwayOvertake-v0")
    obs, _ = env.reset(seed=10_000)
    for _ in range(20):
        obs, *_ = env.step(agent.act(obs))
    np.testing.assert_allclose(obs["ego"], reached, atol=1e-4)


@pytest.mark.parametrize("folder", [SECOND, THIRD], ids=lambda folder: folder.name)
def test_stored_predictor_parameters_take_effect(folder, tmp_path):
    def variance(parameters):
        env = PredictorWrapper(gym.make("HighwayOvertake-v0"), IAIMMKF(parameters=parameters))
        return env.reset(seed=0)[0]["mode_covariances"][0, 0, -1, 0, 0]  # along the road

    stored = (folder / "predictor.toml").read_text(encoding="utf-8")
    (tmp_path / "wider.toml").write_text(stored.replace("spread = 1.7", "spread = 3.4"), encoding="utf-8")
    assert variance(tmp_path / "wider.toml") == pytest.approx(4 * variance(folder / "predictor.toml"))
