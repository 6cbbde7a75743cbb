import json
import os
import signal
import subprocess
import sys

import filelock
import gymnasium
import numpy as np
import pytest

from bsmpc_gym import InputError, compare, make_agent
from bsmpc_gym.evaluation.report.document import Report

FRAGILE = """
import os, signal
from drivers import Wobbly

class Fragile(Wobbly):
    def act(self, obs):
        if "STOP" in os.environ and obs["ego"][3] == 25:  # at the start of seed 10003, the third
            os.kill(os.getpid(), int(os.environ["STOP"]))
        return super().act(obs)
"""


@pytest.fixture(autouse=True)
def no_report(monkeypatch):
    monkeypatch.setattr(Report, "write", lambda self, folder: None)


def study(agents="drivers:Wobbly", scenarios=None, **keywords):
    return compare(agents, scenarios, **{"episodes": 3, "duration": 0.5, "out": "out", "progress": False} | keywords)


@pytest.mark.parametrize(("stop", "status"), [(signal.SIGKILL, -signal.SIGKILL), (signal.SIGINT, 130)])
def test_a_stopped_study_keeps_its_episodes_and_resumes(folder, monkeypatch, untimed, stop, status):
    (folder / "fragile.py").write_text(FRAGILE)
    monkeypatch.delitem(sys.modules, "fragile", raising=False)
    command = "compare fragile:Fragile --episodes 3 --first-seed 10001 --duration 0.5 --out out"
    with monkeypatch.context() as patch:
        patch.setenv("STOP", str(int(stop)))
        stopped = subprocess.run(
            [sys.executable, "-m", "bsmpc_gym", *command.split()],
            capture_output=True,
            text=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
    assert stopped.returncode == status and "Traceback" not in stopped.stderr
    before = (folder / "out" / "episodes.jsonl").read_text()
    assert [json.loads(line)["seed"] for line in before.splitlines()] == [10_001, 10_002]

    resumed = study("fragile:Fragile", first_seed=10_001)
    after = (folder / "out" / "episodes.jsonl").read_text()
    assert after.startswith(before) and after.count("\n") == 3
    assert untimed(resumed) == untimed(study("fragile:Fragile", first_seed=10_001, out=None))


@pytest.mark.parametrize("lost", [1, 2, 40, 1000])
def test_a_torn_last_line_is_made_good(folder, untimed, lost):
    whole = study()
    file = folder / "out" / "episodes.jsonl"
    file.write_bytes(file.read_bytes()[:-lost])
    assert untimed(study()) == untimed(whole)
    assert [json.loads(line)["seed"] for line in file.read_text().splitlines()] == [
        episode.seed for episode in whole.episodes
    ]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"episodes": 4}, "episodes was 3, not 4"),
        ({"first_seed": 0}, "first_seed was 10000, not 0"),
        ({"first_seed": 10_000}, "seeds has changed"),
        ({"wrapper": lambda env: env}, "was '--duration 0.5', not None"),
        ({"n_lanes": 3}, "--lanes 3"),
        ({"settings": {"gain": 0.1}}, "gain=0.1"),
        ({"predictor": "oracle"}, "drivers:Wobbly"),
        ({"scenarios": "cut-in"}, "cut-in"),
    ],
)
def test_other_settings_are_refused_and_nothing_is_lost(folder, change, message):
    study()
    before = {path: path.read_bytes() for path in (folder / "out").glob("*.json*")}
    with pytest.raises(InputError, match=f"other settings.*{message}"):
        study(**change)
    assert {path: path.read_bytes() for path in before} == before


@pytest.mark.parametrize(
    ("name", "old", "new"), [("scene.toml", "25", "24"), ("agent.toml", "1.0", "2.0"), ("drivers.py", "0.05", "0.125")]
)
def test_a_changed_file_is_refused(folder, name, old, new):
    (folder / "scene.toml").write_text("[ego]\nspeed = 25")
    (folder / "agent.toml").write_text("headway = 1.0")
    arguments = ["agent.toml", "drivers:Wobbly"], "scene.toml"
    study(*arguments)
    study(*arguments)
    (folder / name).write_text((folder / name).read_text().replace(old, new))
    with pytest.raises(InputError, match="content has changed"):
        study(*arguments)


GAINS = [0.1]


class Reading:
    def act(self, obs):
        return np.array([GAINS[0] * (obs["ego"][3] > GAINS[-1]), 0.0])


@pytest.mark.parametrize("changed", [[0.2], [0.1, 24]])
def test_a_change_to_what_an_agent_reads_is_refused_and_nothing_is_lost(folder, monkeypatch, changed):
    assert study(Reading).rows() == study(Reading).rows()
    before = {path: path.read_bytes() for path in (folder / "out").glob("*.json*")}
    monkeypatch.setitem(globals(), "GAINS", changed)
    with pytest.raises(InputError, match="'Reading' no longer drives overtake, seed"):
        study(Reading)
    assert {path: path.read_bytes() for path in before} == before


def test_resuming_repeats_few_of_many_episodes(folder, monkeypatch):
    study(Reading, episodes=49, duration=0.1)
    monkeypatch.setattr(Reading, "reset", lambda self, driven=(seen := []): driven.append(1), raising=False)
    study(Reading, episodes=49, duration=0.1)
    assert len(seen) == 7


def test_an_agent_object_resumes_in_another_process(folder, capsys):
    code = "compare({'a': make_agent('bsmpc')}, ['overtake', 'cut-in'], episodes=1, duration=0.3, out='out')"
    start = "from bsmpc_gym import *; import bsmpc_gym.evaluation.report.document as d; d.Report.write = print; "
    subprocess.run([sys.executable, "-c", start + code], check=True, env=os.environ | {"MALLOC_PERTURB_": "7"})
    eval(code)
    assert "Resuming: 2 of 2" in capsys.readouterr().err


def test_a_study_resumes_only_with_the_same_wrapper(folder):
    def limited(steps):
        return lambda env: gymnasium.wrappers.TimeLimit(env, steps)

    assert study(wrapper=limited(2)).rows() == study(wrapper=limited(2)).rows()
    with pytest.raises(InputError, match="no longer drives"):
        study(wrapper=limited(3))


@pytest.mark.parametrize(("name", "old", "new"), [("agent.toml", "1.0", "2.0"), ("drivers.py", "0.05", "0.125")])
def test_a_change_to_the_agent_of_another_car_is_refused(folder, crowded, name, old, new):
    assert study("idm", crowded, episodes=1, trust=True).rows() == study("idm", crowded, episodes=1, trust=True).rows()
    (folder / name).write_text((folder / name).read_text().replace(old, new))
    with pytest.raises(InputError, match="content has changed"):
        study("idm", crowded, episodes=1, trust=True)


def test_an_object_resumes_only_with_the_same_state(folder):
    study(make_agent("bsmpc"))
    study(make_agent("bsmpc"))
    with pytest.raises(InputError, match="content has changed"):
        study(make_agent("bsmpc", headway=np.pi))


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("study.json", '"version": 1', '"version": 2', "format version 2 is unknown"),
        ("study.json", "{", "", "damaged"),
        ("episodes.jsonl", '"seed":10000', '"se', "line 1 is damaged"),
    ],
)
def test_newer_and_damaged_files_are_refused(folder, name, old, new, message):
    study()
    file = folder / "out" / name
    file.write_text(file.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        study()


def test_a_folder_that_is_in_use_or_holds_other_things_is_left_alone(folder):
    study()
    with filelock.FileLock(folder / "out" / ".lock"), pytest.raises(InputError, match="another study is running"):
        study()
    with pytest.raises(InputError, match="not a study's folder"):
        study(out=folder)
    with pytest.raises(InputError, match="cannot write"):
        study(out="drivers.py")
