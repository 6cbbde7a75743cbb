"""Each script of examples/ runs as a program, in an empty folder."""

import runpy
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[1] / "examples"
EXPECTED = {
    "rollout.py": "collision: False",
    "custom_agent.py": "cruise control",
    "custom_branching_time.py": "Paired differences",
    "custom_clustering.py": "Paired differences",
    "custom_solver.py": "Paired differences",
    "custom_predictor.py": "KeepOrChange",
    "custom_scenario.py": "lorry in a bend",
    "default_ppo.py": "idm: mean reward",
    "random_behind_shield.py": "shielded: 0 crashes",
    "own_simulator.py": "passed 3 of 3 cars",
    "train_and_compare.py": "my-ppo",
}
TRAINING_STEPS = {"default_ppo.py": 2048, "train_and_compare.py": 8000}


@pytest.mark.parametrize("name", sorted(path.name for path in EXAMPLES.glob("*.py")))
def test_example_runs(name, tmp_path, monkeypatch, capsys):
    arguments = []
    if name in TRAINING_STEPS:
        pytest.importorskip("stable_baselines3")
        arguments = ["--steps", str(TRAINING_STEPS[name]), "--episodes", "2"]
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [name, *arguments])
    runpy.run_path(str(EXAMPLES / name), run_name="__main__")
    printed = capsys.readouterr().out
    assert EXPECTED[name] in printed
    assert "Error" not in printed  # a study reports an agent that raises, and goes on
