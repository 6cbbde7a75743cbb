"""Reactive replay, the blame for a collision, and driving in place of a recorded car."""

import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest

from bsmpc_gym import InputError, compare
from bsmpc_gym.cli import main
from bsmpc_gym.evaluation.blame import IN_LINE_STEPS, was_hit_from_behind
from bsmpc_gym.evaluation.human import beside_human
from bsmpc_gym.world.conventions import SPEED, D, S

from .maps import WIDTH, goal, two_lanes

ROOT = Path(__file__).parents[2]
STEPS = (0, 80)


def brake(step):
    return -1.0 * (step < 3), 0.0


def queue():
    """Two cars behind the ego, and one in the next lane, all at its speed."""
    drawn = two_lanes(400).vehicle(11, 40, 0, 20, STEPS).vehicle(12, 20, 0, 20, STEPS).vehicle(13, 45, WIDTH, 20, STEPS)
    return drawn.problem(s=60.0, goals=[goal((79, 80))])


def test_a_replayed_car_runs_into_a_braking_ego_and_is_to_blame(load, run):
    snapshots = run(load(queue()), brake)
    assert snapshots[-1].collision and was_hit_from_behind(snapshots[-IN_LINE_STEPS - 1 :])


def test_an_ego_that_runs_into_a_car_or_cuts_in_is_to_blame(load, run):
    ahead = run(load(two_lanes().vehicle(11, 40, 0, 10).problem()))
    faster = two_lanes(400).vehicle(11, 20, WIDTH, 30, STEPS).problem(s=48.0)
    cut_in = run(load(faster), lambda step: (0.0, 0.3 * (step == 0) - 0.6 * (step == 10) + 0.3 * (step == 20)))
    assert cut_in[-1].states[0, S] < cut_in[-1].ego[S] - 3  # it is hit in the rear all the same
    for snapshots in (ahead, cut_in):
        assert snapshots[-1].collision and not was_hit_from_behind(snapshots[-IN_LINE_STEPS - 1 :])


def test_reactive_cars_queue_behind_the_ego_on_their_own_paths(load, run):
    scenario = load(queue())
    snapshots = run(scenario, brake, reactive=True)
    states, last = np.array([now.states for now in snapshots]), snapshots[-1]
    assert last.time == pytest.approx(8.0) and last.ego[SPEED] == 0 and not last.collision
    assert (states[:, 0, S] - states[:, 1, S]).min() > 4.5
    assert np.diff(states[:, :, S], 2, axis=0).min() / 0.1**2 > -9.01
    assert states[:, :2, D] == pytest.approx(0, abs=1e-6)
    assert (states[:, 2] == scenario.recording.states[:, 2]).all()


def test_reactive_replay_is_the_recording_while_the_ego_is_in_nobodys_way(load, run):
    scenario = load(queue())
    for plain, reactive in zip(run(scenario), run(scenario, reactive=True), strict=True):
        assert (plain.poses == reactive.poses).all()


def test_the_ego_takes_a_cars_place_and_time_and_at_its_speed_repeats_its_drive(load, run):
    drawn = two_lanes().vehicle(11, 30, WIDTH, 15, (10, 60)).vehicle(12, 40, WIDTH, 15, STEPS)  # and no problem
    scenario = load(drawn, take_over=11)
    snapshots = run(scenario)
    assert snapshots[0].ego_pose == pytest.approx([30, WIDTH, 0], abs=1e-6)
    assert snapshots[-1].time == pytest.approx(5.0)
    assert list(snapshots[0].ids[snapshots[0].present]) == [12]
    for figures in beside_human(scenario, snapshots):
        assert figures == pytest.approx((75.0, 20.5, 0.0, 0.0), abs=0.01)


def crowd():
    drawn = two_lanes().vehicle(11, 20, 0, 20, (0, 40)).vehicle(12, 60, 0, 20, (0, 40)).vehicle(13, 90, 0, 20, (0, 20))
    return drawn.vehicle(14, 30, 1.4 * WIDTH, 20, (0, 40))


@pytest.mark.parametrize(
    ("car", "reason"), [(13, "less than 3 s"), (14, "over the edge"), (99, "the file has 11, 12, 13, 14")]
)
def test_a_car_that_cannot_be_taken_over_is_refused_with_the_reason(load, car, reason):
    with pytest.raises(InputError, match=reason):
        load(crowd(), take_over=car)


def test_the_experiment_drives_every_car_and_lists_the_rest(tmp_path):
    results = compare("idm", scenarios=crowd().save(tmp_path), experiment="takeover")
    assert [row["human_distance"] for row in results.sheet("takeovers")] == pytest.approx([80, 80])
    assert "car 13 is recorded for less than 3 s" in str(results)


def test_the_first_commands_of_the_page_run_as_typed(tmp_path, monkeypatch, capsys):
    block = re.findall(r"```sh\n(.*?)```", (ROOT / "docs/commonroad.md").read_text(encoding="utf-8"), re.DOTALL)[0]
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    for line in block.splitlines():
        with pytest.raises(SystemExit, match="0"):
            main(shlex.split(line, comments=True)[1:])
    printed = capsys.readouterr().out
    assert "goal reached" in printed and "against the recorded driver" in printed
    assert (tmp_path / "solution.xml").exists()
