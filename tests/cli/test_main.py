import subprocess
import sys

import pytest

from bsmpc_gym import InputError, __version__
from bsmpc_gym.cli import main
from bsmpc_gym.cli.options import parse_settings

HEAVY = {"torch", "numba", "casadi", "pygame", "matplotlib", "scipy", "joblib", "distributed"}


def test_help_lists_the_commands_and_loads_nothing_heavy():
    shown = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "bsmpc_gym", "--help"], capture_output=True, text=True
    )
    assert shown.returncode == 0
    assert all(command in shown.stdout for command in ("run", "compare", "train", "bench"))
    assert not HEAVY & {line.rpartition("|")[2].strip() for line in shown.stderr.splitlines()}


@pytest.mark.parametrize(
    ("arguments", "text"), [([], "Usage"), (["--version"], __version__), (["compare", "-h"], "oracle")]
)
def test_it_introduces_itself(capsys, arguments, text):
    with pytest.raises(SystemExit, match=r"^0$"):
        main(arguments)
    assert text in capsys.readouterr().out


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
    ],
)
def test_bad_input_is_one_line_and_exit_2(capsys, command, cause):
    with pytest.raises(SystemExit, match=r"^2$"):
        main(command.split())
    out, err = capsys.readouterr()
    assert (out, err.count("\n")) == ("", 1) and cause in err


def test_settings_are_read_as_people_type_them():
    typed = ["a=ipopt", "b = 2", "c=.5", "d=False", "e=none", 'f="3"', "g=[1, 2]", "h=x=y"]
    assert list(parse_settings(typed).values()) == ["ipopt", 2, 0.5, False, None, "3", [1, 2], "x=y"]
    with pytest.raises(InputError, match="twice"):
        parse_settings(["a=1", "a=2"])
