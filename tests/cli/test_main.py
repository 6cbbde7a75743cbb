import io
import sys
from pathlib import Path

import pytest

from bsmpc_gym import InputError, __version__
from bsmpc_gym.cli.options import parse_settings


def test_the_help_lists_the_commands(bsmpc):
    code, out, _ = bsmpc("--help")
    assert code == 0
    assert all(command in out for command in ("run", "compare", "train", "bench"))


@pytest.mark.parametrize(("command", "text"), [("", "Usage"), ("--version", __version__), ("compare -h", "oracle")])
def test_it_introduces_itself(bsmpc, command, text):
    code, out, _ = bsmpc(command)
    assert code == 0 and text in out


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("drive", "No such command"),
        ("compare --episode 3", "--episodes"),
        ("compare --episodes many", "--episodes"),
        ("compare bsmpc --set solver", "KEY=VALUE"),
        ("compare bsmpc --set solver=gurobi", "unknown solver"),
        ("compare --experiment table-1", "did you mean 'table1'"),
        ("compare --experiment table1 --scenario dense", "no other scenario"),
        ("compare idm smpc --experiment predictor", "at most one agent"),
        ("run --agent ~no-such-user/mine.toml", "no folder"),
        ("run --scenario ~no-such-user/mine.toml", "no folder"),
        ("run --video ~no-such-user/drive.gif", "no folder"),
        ("compare idm --scenario ~no-such-user/scenes", "no such folder"),
        pytest.param("compare idm --scenario " + "x" * 300, "unknown scenario", id="long-name"),
    ],
)
def test_bad_input_is_one_line_and_exit_2(bsmpc, command, cause):
    assert bsmpc(command).is_refusal(cause)


@pytest.mark.parametrize("command", ["run", "compare -n 1"])
def test_a_name_that_the_console_cannot_spell_is_escaped(bsmpc, monkeypatch, command):
    Path("渋滞.toml").write_text("duration = 0.1\n[ego]")
    console = io.TextIOWrapper(io.BytesIO(), "cp1252")
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", console)
        assert bsmpc(f"{command} -a idm -s 渋滞.toml").code == 0
    assert rb"\u6e0b\u6ede" in console.buffer.getvalue()


def test_settings_are_read_as_people_type_them():
    typed = ["a=ipopt", "b = 2", "c=.5", "d=False", "e=none", 'f="3"', "g=[1, 2]", "h=x=y"]
    assert list(parse_settings(typed).values()) == ["ipopt", 2, 0.5, False, None, "3", [1, 2], "x=y"]
    with pytest.raises(InputError, match="twice"):
        parse_settings(["a=1", "a=2"])
