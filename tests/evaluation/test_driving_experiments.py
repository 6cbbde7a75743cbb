"""The experiments on following and merging, with agents whose outcome can be worked out by hand."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from bsmpc_gym import InputError, compare, load_results
from bsmpc_gym.envs.cases import following
from bsmpc_gym.evaluation.experiments import EXPERIMENTS, scorecard
from bsmpc_gym.evaluation.experiments.experiment import COMPARISON
from bsmpc_gym.world.conventions import DT, EGO_LENGTH, HEADING, SPEED, STEERING, D
from bsmpc_gym.world.vehicles import CAR_LENGTH

# A leader that stops from 20 m/s at 8 m/s², one that keeps 10 m/s, and one that stands.
LEADERS = "v_c,a_1,a_2,tau_s,tau_1,tau_2,weight\n0,-8,0,1,2.5,0,3\n10,0,0,1,0,0,1\n0,0,0,5,0,0,9\n"


class Coasting:
    def act(self, obs):
        return np.zeros(2)


class Swerving:
    """Steers into lane 1, whatever is there."""

    def act(self, obs):
        ego = obs["ego"]
        steering = 0.05 * (3.5 - ego[D]) - 0.08 * ego[SPEED] * ego[HEADING]
        return np.array([0.0, np.clip(10 * (steering - ego[STEERING]), -1, 1)])


def cells(results, table=0):
    return results.report().tables[table].rows


def test_a_follower_that_never_brakes_hits_its_leader_when_the_gap_is_used_up(tmp_path):
    (tmp_path / "leaders.csv").write_text(LEADERS)
    results = compare(Coasting, tmp_path / "leaders.csv", experiment="lead-braking", progress=False)
    stopping, steady = results.episodes
    gap = 8 + 1.3 * 20 - (EGO_LENGTH + CAR_LENGTH) / 2
    assert stopping.metrics.steps * DT == pytest.approx(12 + (gap + 20**2 / (2 * 8)) / 20, abs=DT)
    assert stopping.metrics.collision and not steady.metrics.collision
    assert results.sheet("cases")[0]["time_gap"] == pytest.approx(gap / 20)
    (row,) = cells(results)
    assert (row["Leader brakes hard"], row["Weighted: collision %"]) == ("1", "75.0")


def test_weighted_rates_say_what_share_of_the_table_they_cover_and_why(tmp_path):
    def note(**keywords):
        return str(compare(Coasting, tmp_path / "a.csv", experiment="lead-braking", duration=0.1, **keywords))

    (tmp_path / "a.csv").write_text(LEADERS)
    assert "1 different leaders that start at 3 m/s or less, and so cannot be followed. They have 69 %" in note()
    assert "which have 31 % of the table's weight" in note()
    assert "which have 23 % of" in note(episodes=1) or "which have 8 % of" in note(episodes=1)


def test_the_grid_of_leaders_is_drawn_by_the_seed():
    def drawn(episodes, seed):
        results = compare("idm", experiment="lead-braking", episodes=episodes, first_seed=seed, duration=0.1)
        return {episode.scenario for episode in results.episodes}

    assert drawn(2, 0) < drawn(4, 0) != drawn(4, 1)


def test_the_agent_drives_every_car_of_a_platoon(monkeypatch):
    monkeypatch.setattr(following, "SETTLING", 1.0)
    results = compare([Coasting, "idm"], "platoon:leader=dip,cars=3", experiment="platoon", duration=14, progress=False)
    coasting, idm = cells(results)
    assert (coasting["Crashed cars"], idm["Crashed cars"]) == ("4", "0")  # they pile up behind the leader
    leader, *followers = (car for car in results.sheet("cars") if car["agent"] == "idm")
    assert (leader["speed_range"], leader["braking"]) == pytest.approx((6, 1.5), abs=0.3)
    assert leader["speed_range"] > followers[0]["speed_range"] > followers[-1]["speed_range"] > 1


def test_an_agent_that_cannot_begin_fails_its_platoon_and_not_the_study():
    class Unready(Coasting):
        def reset(self):
            raise RuntimeError("not today")

    (episode,) = compare(Unready, "platoon:leader=dip,cars=2", experiment="platoon", progress=False).episodes
    assert "not today" in episode.error


def test_a_platoons_replay_command_drives_the_same_episode(bsmpc):
    results = compare("fsm", experiment="platoon", scenario="platoon:leader=dip,cars=2", progress=False)
    replay = results.sheet("cars")[0]["replay"]
    again = json.loads(bsmpc(replay.removeprefix("bsmpc ") + " --json").out)
    assert again["progress"] == results.episodes[0].metrics.progress


def test_a_merge_counts_when_the_ego_is_in_the_lane_and_unhurt(bsmpc):
    scene = "duration = 12\n[road]\nlane_width = 3.5\n[ego]\nspeed = 7\n[goal]\nd = [2.555, 4.445]\n"
    Path("open.toml").write_text(scene)
    Path("blocked.toml").write_text(scene + "[[vehicles]]\ns = 35\nlane = 1\nspeed = 0\n")
    compare([Swerving, Coasting], ["open.toml", "blocked.toml"], experiment="merge", episodes=1, out="out")
    results = load_results("out")
    outcomes = [(row["Merged %"].split()[0], row["Stuck"], row["Crashed"]) for row in cells(results)]
    assert outcomes == [("100", "0", "0"), ("0", "1", "0"), ("0", "0", "1"), ("0", "1", "0")]
    merged, _, crashed, _ = results.sheet("merges")
    assert crashed["merged_at"] == merged["merged_at"] and not crashed["merged"]
    assert results.episodes[0].metrics.steps * DT == pytest.approx(merged["merged_at"] + 5)


def test_the_merge_has_three_speeds_for_each_kind_of_driver():
    results = compare("idm", experiment="merge", episodes=1, duration=0.1, progress=False)
    assert [row["Speed m/s"] for row in cells(results, 1)] == [3, 7, 12] * 6
    assert {"drivers=bouton", "drivers=saxena"} < {episode.scenario.split(",")[-1] for episode in results.episodes}


def test_the_scorecard_says_better_or_worse_only_where_the_sample_shows_it(monkeypatch):
    small = {
        scorecard.PASSING: ("overtake", 1),
        scorecard.DENSE: ("cut-in", 1),
        scorecard.CRITICAL: ([f"lead-braking:v_c=0,a_1=-{rate},tau_1=1" for rate in (7, 8)], 3),
        scorecard.LEADERS: (None, 1),
        scorecard.MERGES: ("dense-merge:speed=3", 1),
        scorecard.PLATOON: ("platoon:leader=dip,cars=1", 1),
    }
    designs = {name: design for name, (design, _, _) in scorecard.PARTS.items()} | {scorecard.CRITICAL: COMPARISON}
    monkeypatch.setattr(scorecard, "PARTS", {name: (designs[name], *own) for name, own in small.items()})
    monkeypatch.setitem(EXPERIMENTS, "scorecard", replace(scorecard.SCORECARD, baselines=["idm"]))
    rows = cells(compare(Coasting, experiment="scorecard", progress=False))
    assert [row["Aspect"] for row in rows] == ["Safety", "Progress", "Comfort", "Merging", "Following"]
    assert (rows[0]["Against idm"], rows[3]["Against idm"]) == ("worse", "cannot tell")


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"experiment": "merge", "scenarios": "dense"}, "has no goal"),
        ({"experiment": "platoon", "scenarios": "dense"}, "takes only names"),
        ({"experiment": "platoon", "predictor": "oracle"}, "ego alone"),
        ({"experiment": "scorecard", "n_lanes": 3}, "does not apply"),
        ({"scenarios": "lead-braking:v_c=0,a_1=5,tau_1=2"}, "braking is a negative"),
    ],
)
def test_a_request_that_makes_no_sense_is_refused(keywords, cause):
    with pytest.raises(InputError, match=cause):
        compare("idm", **keywords)
