"""No file that a study reads runs code, unless the user says so."""

import json
import sys
from pathlib import Path

import pytest

from bsmpc_gym import InputError, compare, load_results

STRANGER = """
open("ran", "w").close()

class Agent:
    def act(self, obs):
        return [0.0, 0.0]
"""
QUICK = {"episodes": 1, "duration": 0.2, "progress": False}


@pytest.fixture(autouse=True)
def files(bsmpc):
    Path("scenes").mkdir()
    Path("stranger.py").write_text(STRANGER)
    Path("agent.toml").write_text('agent = "stranger:Agent"')
    Path("scenes/plain.toml").write_text("[ego]")
    for name, agent in (("class", "stranger:Agent"), ("file", "../agent.toml")):
        Path(f"scenes/{name}.toml").write_text(f'[ego]\n[[vehicles]]\ns = 50\nlane = 0\nspeed = 25\nagent = "{agent}"')
    yield
    sys.modules.pop("stranger", None)


def test_files_that_name_code_are_refused_or_left_out_of_a_folder(bsmpc):
    with pytest.raises(InputError, match="trust"):
        compare("agent.toml", **QUICK)
    refused = compare("idm", "scenes", **QUICK).refused
    assert list(refused) == ["scenes/class.toml", "scenes/file.toml"] and all(
        "trust" in why for why in refused.values()
    )
    assert bsmpc("fit scenes/class.toml").is_refusal("--trust")
    assert not Path("ran").exists()
    assert bsmpc("fit scenes/class.toml --trust").is_refusal("too little traffic") and Path("ran").exists()


def test_trust_reaches_the_workers_and_the_replay_commands_but_not_the_opening_of_the_folder(bsmpc):
    assert bsmpc("compare agent.toml -s scenes -n 1 --duration 0.2 --trust -j 2 -o out").code == 0
    Path("ran").unlink()
    del sys.modules["stranger"]
    episodes = load_results("out").episodes
    assert [episode.error for episode in episodes] == [None] * 3 and not Path("ran").exists()
    again = json.loads(bsmpc(episodes[0].replay.removeprefix("bsmpc ") + " --json").out)
    assert again["progress"] == episodes[0].metrics.progress
