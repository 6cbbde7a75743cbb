"""The experiments on safety, and sweeps, with agents whose outcome can be worked out by hand."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from bsmpc_gym import InputError, compare, load_results
from bsmpc_gym.evaluation.experiments import EXPERIMENTS, exposure
from bsmpc_gym.world.conventions import EGO_LENGTH, EGO_WIDTH
from bsmpc_gym.world.scenario import CAR_LENGTH, CAR_WIDTH

# The first two cut-ins leave a driver who brakes enough room, and the third does not.
CUT_INS = "ego_kmh,other_kmh,gap,lateral_speed,fsm\n90,40,51,1.0,0\n90,40,61,1.0,0\n60,10,19,1.0,1\n"


class Coasting:
    def act(self, obs):
        return np.zeros(2)


@pytest.fixture
def one_pass(monkeypatch):
    monkeypatch.setitem(EXPERIMENTS, "exposure", replace(exposure.EXPOSURE, scenarios=exposure.PASSES[0].name))


def test_exposure_of_a_car_that_never_reacts_is_the_time_for_which_the_paths_cross(one_pass):
    case = exposure.PASSES[0]
    (row,) = compare(Coasting, experiment="exposure", episodes=1, progress=False).sheet("exposure")
    closing = case.ego_speed - case.other_speed
    clear_at = (case.distance + (EGO_LENGTH + CAR_LENGTH) / 2) / closing
    x = np.linspace(0, 1, 1001)
    touches = x[np.argmax(3.75 * (10 * x**3 - 15 * x**4 + 6 * x**5) > 3.75 - (EGO_WIDTH + CAR_WIDTH) / 2)]
    for duration in (3, 4.5):
        assert row[f"exposure_{duration}s"] == pytest.approx(clear_at - touches * duration, abs=0.25)
    seconds = (case.distance + exposure.AHEAD) / closing
    assert row["passed"] and row["metres_lost"] == pytest.approx((case.speed_limit - case.ego_speed) * seconds, abs=0.4)


def test_an_exposed_moment_replays_as_a_crash_and_the_next_one_does_not(bsmpc, one_pass):
    crashes = compare("idm", experiment="exposure", episodes=1, progress=False).sheet("crashes")
    last = [crash for crash in crashes if crash["swerve_duration"] == 3][-1]
    command, time = last["replay"].removeprefix("bsmpc ") + " --json", last["swerve_at"]
    assert json.loads(bsmpc(command).out)["collision"]
    later = command.replace(f"swerve_at={time:g}", f"swerve_at={time + 0.2:g}")
    assert not json.loads(bsmpc(later).out)["collision"]


def test_r157_lists_the_cases_that_the_fuzzy_model_avoids(bsmpc):
    Path("cases.csv").write_text(CUT_INS)
    Path("lazy.py").write_text("class Coasting:\n    def act(self, obs):\n        return [0.0, 0.0]\n")
    outcome = bsmpc("compare lazy:Coasting --experiment r157 -s cases.csv -o out")
    assert outcome.code == 0, outcome.err
    cases = load_results("out").sheet("cases")
    assert [case["collision"] for case in cases if case["agent"] == "fsm"] == [False, False, True]
    avoidable = [case for case in cases if case["avoidable"]]
    assert [(case["agent"], case["gap"]) for case in avoidable] == [("lazy:Coasting", 51), ("lazy:Coasting", 61)]
    assert avoidable[0]["replay"] in outcome.out
    assert json.loads(bsmpc(avoidable[0]["replay"].removeprefix("bsmpc ") + " --json").out)["collision"]
    assert Path("out/r157-cut-in.png").exists()


def test_r157_samples_each_situation_by_the_seed():
    def sample(episodes, first_seed):
        results = compare("fsm", experiment="r157", episodes=episodes, first_seed=first_seed, duration=0.1)
        return {episode.scenario for episode in results.episodes}

    few, more = sample(1, 0), sample(2, 0)
    assert {name.partition(":")[0] for name in few} == {"r157-cut-in", "r157-cut-out", "r157-deceleration"}
    assert few < more and not few & sample(1, 1)


def test_a_sweep_changes_the_first_agent_alone(untimed):
    common = {"episodes": 2, "duration": 1, "progress": False}
    swept = compare(["idm", "fsm"], sweep={"desired_speed": [10, 20]}, **common)
    assert list(swept.summary) == ["idm desired_speed=10", "idm desired_speed=20", "fsm"]
    alone = compare("idm", settings={"desired_speed": 20}, **common)
    assert swept.summary["idm desired_speed=20"].cost == alone.summary["idm"].cost
    assert swept.summary["idm desired_speed=10"].progress.value < alone.summary["idm"].progress.value


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"sweep": {"headway": [1, 1]}}, "twice"),
        ({"sweep": {"headway": [1]}, "settings": {"headway": 2}}, "both set and swept"),
        ({"sweep": {"headway": [1], "braking": [2]}}, "one setting"),
        ({"sweep": {"headway": [1]}, "experiment": "table1"}, "takes no sweep"),
        ({"experiment": "exposure", "n_lanes": 3}, "does not apply"),
        ({"experiment": "r157", "scenarios": "dense"}, "tables of cases"),
    ],
)
def test_a_request_that_makes_no_sense_is_refused(keywords, cause):
    with pytest.raises(InputError, match=cause):
        compare("idm", **keywords)


def test_dtw_is_set_against_the_best_fixed_step(bsmpc):
    outcome = bsmpc("compare --experiment branching --sweep branching_step=2,30 -s overtake -n 2 --duration 1 -o out")
    results = load_results("out")
    best = min((2, 30), key=lambda step: results.summary[f"bsmpc branching_step={step}"].cost.value)
    assert results.report().tables[0].rows[0]["Best step"] == str(best)
    assert outcome.code == 0 and Path("out/sweep.png").exists()
