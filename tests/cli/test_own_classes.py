"""Users' own agents and predictors, as ``module:Class``."""

import importlib.util
import json
import pickle
import subprocess
import sys
from pathlib import Path

import pytest

MINE = """\
class Coasting:
    def __init__(self, gain=0.0):
        self.gain = gain

    def act(self, obs):
        return [self.gain, 0.0]

class Unfinished:
    def __init__(self):
        self.gain = undefined

class Talkative:
    def __init__(self):
        print("ready")

    def act(self, obs):
        print("thinking")
        return [0.0, 0.0]

class Faulty:
    def act(self, obs):
        return 1 / 0

class Idle:
    pass
"""


@pytest.fixture(autouse=True)
def modules(bsmpc):
    Path("mine.py").write_text(MINE)
    Path("broken.py").write_text("\nraise RuntimeError('two\\nlines')")
    yield
    sys.modules.pop("mine", None)


@pytest.mark.parametrize("command", ["run", "compare -a idm"])
@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("-a absent:Coasting", "No module named 'absent'"),
        ("-a mine:coasting", "no attribute 'coasting'"),
        ("-a mine:Idle", "no act(obs)"),
        ("-a mine.py", "module:Class"),
        ("-a ./mine.py:Coasting", "as in mine:Coasting"),
        ("-a mine:Coasting --set headway=1", "unexpected keyword argument 'headway'"),
        ("-a mine:Unfinished", "'undefined' is not defined (line 10 of mine)"),
        ("-a broken:Coasting", "RuntimeError: two lines (line 2 of broken)"),
        ("--predictor broken:Guess", "RuntimeError: two lines"),
        ("--predictor mine:Idle", "predict(obs)"),
    ],
)
def test_a_class_that_cannot_be_made_is_refused_with_the_cause(bsmpc, command, options, cause):
    assert bsmpc(f"{command} {options}").is_refusal(cause)
    assert not Path("results").exists()


def test_what_an_agent_prints_stays_out_of_the_json(bsmpc):
    _, out, err = bsmpc("run -a mine:Talkative --duration 0.1 --json")
    assert (json.loads(out)["steps"], err) == (1, "ready\nthinking\n")


@pytest.mark.parametrize("study", ["", "--experiment cut-in", "--experiment scaling --vehicles 2"])
def test_an_agent_that_never_takes_a_step_still_gets_its_report(bsmpc, study):
    code, out, _ = bsmpc(f"compare mine:Faulty -n 1 -o out {study}")
    assert code == 0 and "ZeroDivisionError" in out
    assert Path("out/report.html").exists()


LATE = """\
class Late:
    def act(self, obs):
        from gains import GAIN

        return [GAIN, 0.0]
"""


@pytest.mark.parametrize("command", ["run", "compare -n 2 --jobs 2"])
def test_only_a_named_module_and_its_imports_are_loaded_from_the_current_folder(command):
    Path("late.py").write_text(LATE)
    Path("gains.py").write_text("GAIN = 0.1")
    Path("coverage.py").write_text("open('stray', 'w')")  # Numba imports it if it can
    words = [sys.executable, "-m", "bsmpc_gym", *command.split(), "-a", "late:Late", "--duration", "0.2"]
    done = subprocess.run(words, capture_output=True, text=True)
    assert done.returncode == 0 and "Error" not in done.stdout, done.stdout + done.stderr
    assert not Path("stray").exists()


def test_a_stored_model_finds_its_class_in_the_current_folder(bsmpc):
    Path("stored_net.py").write_text("class Net:\n    pass")
    bsmpc("--version")
    assert importlib.util.find_spec("stored_net") is None
    assert pickle._loads(b"cstored_net\nNet\n.").__name__ == "Net"
