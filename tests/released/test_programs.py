"""The examples of release 0.1.0, and the Python blocks of each of its pages, still run as they were written."""

import runpy
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"


def is_still_an_example(program):
    """Those are run with the other examples."""
    today = EXAMPLES / program.name
    return today.is_file() and today.read_bytes() == program.read_bytes()


PROGRAMS = sorted(path for path in (Path(__file__).parent / "files" / "programs").glob("*.py"))


@pytest.mark.parametrize("program", [path for path in PROGRAMS if not is_still_an_example(path)], ids=lambda p: p.stem)
def test_a_released_program_runs(program, tmp_path, monkeypatch, capsys):
    arguments = ["--steps", "8000", "--episodes", "2"] if program.stem == "train_and_compare" else []
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")
    monkeypatch.setattr(sys, "argv", [program.name, *arguments])
    made = runpy.run_path(str(program), run_name="__main__")
    if "env" in made:
        made["env"].close()
    assert "Error" not in capsys.readouterr().out  # a study reports an agent that raises, and goes on
