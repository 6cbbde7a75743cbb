"""What the commands write, and how they name what went wrong."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("run --lanes 0", ": --lanes must be"),
        ("run --vehicles=-1", ": --vehicles must be"),
        ("run -s cut-in --no-reactive", ": --no-reactive needs"),
        ("run --planning-problem 3", ": --planning-problem applies"),
        ("compare idm -n0", ": -n must be"),
        ("compare idm --seed -3", ": --seed must be"),
        ("run -s bad.toml --duration 3", "bad.toml: duration must be"),
        ("run -a ppo", "`bsmpc train ppo`, or the repository's agents/ppo.zip"),
        ("compare idm -s nowhere/", "no such folder"),
        ("run -s nowhere/scene.toml", "no folder nowhere"),
        ("run -s ./", "is a folder"),
    ],
)
def test_an_error_names_what_was_typed(bsmpc, command, cause):
    Path("bad.toml").write_text("duration = 0\n[ego]")
    assert bsmpc(command).is_refusal(cause)


def test_a_trajectory_holds_every_vehicle_of_each_drive_at_each_step(bsmpc):
    command = "run -a idm -a fsm --duration 1 --json --trajectory drive.csv"
    outcome = bsmpc(command)
    with Path("drive.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 2 * 11 * 3 and outcome.err == "Wrote drive.csv\n"
    for run in json.loads(outcome.out)["runs"]:
        ego = [row for row in rows if (row["agent"], row["vehicle"]) == (run["agent"], "ego")]
        assert float(ego[-1]["s"]) - float(ego[0]["s"]) == pytest.approx(run["progress"])
        gained = np.diff([float(row["acceleration"]) for row in ego])
        assert gained == pytest.approx([0.1 * float(row["jerk"]) for row in ego[1:]], abs=1e-5)
    assert bsmpc(command).err == "Replaced drive.csv\n"


def test_an_output_never_replaces_an_input(bsmpc):
    Path("agent.toml").write_text('agent = "idm"')
    Path("link.csv").hardlink_to("agent.toml")
    assert bsmpc("run -a agent.toml --trajectory link.csv").is_refusal("overwrite the input agent.toml")


def test_a_report_replaces_only_a_report(bsmpc):
    bsmpc("compare idm -n 1 --duration 0.1 -o study")
    Path("summary.csv").write_text("mine")
    assert bsmpc("report study -o study").is_refusal("holds a study")
    assert bsmpc("report study -o .").is_refusal("summary.csv is no part of a report")
    assert [bsmpc("report study -o page").err.split()[0] for _ in range(2)] == ["Report:", "Replaced"]
