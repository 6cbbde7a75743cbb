"""``bsmpc fit``: on traffic whose drivers follow by a law that the predictor does not hold."""

import sys
from dataclasses import replace

import numpy as np
import pytest

from bsmpc_gym import IAIMMKF, ConstantVelocity, InputError, Scenario, compare
from bsmpc_gym.cli import main
from bsmpc_gym.evaluation.fitting import search, traffic
from bsmpc_gym.evaluation.fitting.traffic import forecast, sampled, watch
from bsmpc_gym.prediction.parameters import Parameters, read_parameters, write_parameters
from bsmpc_gym.world.recording import Recording


@pytest.fixture(autouse=True)
def few_episodes(monkeypatch):
    monkeypatch.setattr("bsmpc_gym.evaluation.study.seeds.OTHER_EPISODES", 2)


def platoon(seed, steps=90, cars=6):
    """Newell's drivers: each repeats the motion of the one ahead, 1.5 s later and 8 m behind."""
    rng, time = np.random.default_rng(seed), 0.1 * np.arange(steps)[:, None] - 1.5 * np.arange(cars)
    phases = rng.uniform(0.3, 0.9, 3) * time[..., None] + rng.uniform(0, 7, 3)
    s = 300 + 12 * time - 8 * np.arange(cars) + 2 * np.sin(phases).sum(axis=-1)
    states = np.stack([s, 0 * s, np.gradient(s, 0.1, axis=0), 0 * s, 0 * s], axis=-1)
    poses = np.stack([s, 0 * s, 0 * s], axis=-1)
    recording = Recording(np.arange(cars), np.tile([4.5, 1.8], (cars, 1)), np.ones(s.shape, bool), states, poses)
    return Scenario(duration=0.1 * (steps - 1), ego={"s": -300.0, "speed": 5.0}, recording=recording)


def test_a_fit_finds_the_following_and_holds_on_other_traffic(monkeypatch):
    monkeypatch.setattr(search, "MOST_ROUNDS", 4)
    fitting, other = ([clip for seed in seeds for clip in watch(platoon(seed), 0)] for seeds in (range(3), range(3, 6)))
    fitted = search.fit(fitting, True, lambda loss: None)
    alone = IAIMMKF(parameters=replace(fitted, interaction=False))
    errors = [forecast(own, other).errors()[-1] for own in (IAIMMKF(parameters=fitted), alone, ConstantVelocity())]
    assert errors[0] < 0.85 * min(errors[1:])
    assert np.mean(forecast(IAIMMKF(parameters=fitted), fitting).regions() < 0.9) == pytest.approx(0.9, abs=0.01)


def test_much_traffic_is_sampled_in_clips_that_score_each_moment_once_and_after_a_run_up(monkeypatch):
    clips = list(watch(platoon(0, steps=601), 0))
    scored = [np.flatnonzero(np.isfinite(clip.truth[:, 0, 0, 0])) for clip in clips]
    assert sum(map(len, scored)) == len(range(0, 591, 3)) and [own[0] for own in scored] == [0, 21, 21, 21, 21]
    assert len(sampled(clips)) == 5
    monkeypatch.setattr(traffic, "MOST_SAMPLES", 300)
    assert len(sampled(clips)) == 2


def test_the_command_writes_a_file_that_the_predictor_reads(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(search, "MOST_ROUNDS", 1)
    monkeypatch.setattr(sys.modules["bsmpc_gym.cli.fit"], "FEWEST_SAMPLES", 20)
    out = tmp_path / "mine.toml"
    with pytest.raises(SystemExit, match="0"):
        main(["fit", "cut-in", "--test", "hard-brake", "--no-interaction", "-o", str(out)])
    assert not read_parameters(out).interaction
    assert "Not fitted to" in capsys.readouterr().out
    results = compare("idm", "cut-in", episodes=1, predictor=out, progress=False)
    assert results.episodes[0].error is None and f"--predictor {out}" in results.episodes[0].replay


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["cut-in", "--test", "cut-in"], "among both"),
        (["empty.toml"], "too little traffic to fit"),
        (["cut-in", "--test", "empty.toml"], "too little traffic to test on"),
        (["empty.toml", "-o", "empty.toml"], "would overwrite"),
        (["cut-in", "-o", "mine.json"], "must end in .toml"),
    ],
)
def test_the_command_refuses_before_it_fits(tmp_path, monkeypatch, capsys, arguments, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "empty.toml").write_text("duration = 0.5\n[ego]\n")
    with pytest.raises(SystemExit, match="2"):
        main(["fit", *arguments])
    assert cause in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["empty.toml"]


def test_a_parameter_file_reads_as_it_was_written_and_names_its_faults(tmp_path):
    path, parameters = tmp_path / "mine.toml", Parameters(following=1e-7, interaction=False)
    write_parameters(path, parameters, "Two\nlines")
    text = path.read_text()
    path.write_text(text.replace("\n", "\r\n"), "utf-8-sig")
    assert read_parameters(path) == parameters
    path.write_text(text.replace("sight", "site"))
    with pytest.raises(InputError, match=r"mine\.toml: unknown key 'site'"):
        IAIMMKF(parameters=path)
