"""``bsmpc bench`` on the smallest samples. Its form and its counting are tested, never its times."""

import gc
import itertools
import json
import subprocess
import sys
import tracemalloc
from dataclasses import replace
from functools import partial

import gymnasium
import pytest
from PIL import Image
from rich.console import Console

from bsmpc_gym.envs.catalog import load_scenario
from bsmpc_gym.evaluation.bench import display, planner, rows, startup, throughput, town
from bsmpc_gym.evaluation.bench.rows import Effort, Row
from bsmpc_gym.evaluation.bench.suite import Benchmark
from bsmpc_gym.evaluation.rollout import drive, make_env

TINY = Effort(1, 1, 1, env_seconds=0.01, starts=1)


def test_the_command_prints_one_object_and_saves_the_plot(bsmpc, monkeypatch, tmp_path):
    monkeypatch.setattr(rows, "QUICK", TINY)
    for name in ("CROWD_DURATION", "MERGE_DURATION"):
        monkeypatch.setattr(planner, name, 0.3)
    monkeypatch.setattr(planner, "make_env", partial(planner.make_env, duration=0.3))
    monkeypatch.setattr(town, "make_env", partial(town.make_env, duration=0.3))
    monkeypatch.setattr(town, "COPIES", (1, 2))
    monkeypatch.setattr(planner.MPCAgent, "warm_up", lambda agent: None)  # it builds solvers that no step here needs
    code, out, _ = bsmpc("bench --quick --json --plot", tmp_path / "speed.png")
    assert code == 0

    result = json.loads(out)
    values = {row["key"]: row["value"] for row in result["rows"]}
    assert len(values) == len(result["rows"]) == 21
    assert values["paper_over_tree"] > 0
    assert values["crowd_over_default"] == pytest.approx(result["crowds"][-1]["act_ms"] / values["act_median"])
    assert result["crowds"][-1]["n_vehicles"] == 40
    assert "Python 3." in result["machine"]
    with Image.open(tmp_path / "speed.png") as plot:
        assert plot.width > 600


def test_without_highway_env_its_rows_say_what_to_install(monkeypatch):
    monkeypatch.setattr(throughput, "find_spec", lambda _: None)
    _, against_peer, *_ = throughput.compare_envs(TINY)
    assert (against_peer.value, against_peer.met) == (None, None)
    assert "extra 'bench'" in against_peer.detail


def test_a_larger_map_holds_the_same_episode():
    scene = replace(load_scenario("town"), duration=1.0)
    larger = replace(scene, town=town.Sprawl(**vars(scene.town), copies=3))
    small, large = (list(drive(make_env(own), planner.MPCAgent(), 0))[-1].snapshot for own in (scene, larger))
    assert len(large.town.network.conflicts) == 3 * len(small.town.network.conflicts)
    assert large.ego == pytest.approx(small.ego) and large.poses == pytest.approx(small.poses)


def test_a_step_that_only_resets_an_env_is_not_counted():
    envs = gymnasium.make_vec("HighwayOvertake-v0", 4, n_vehicles=0, duration=0.3)
    assert list(itertools.islice(throughput._coast_batch(envs), 8)) == [4, 4, 4, 0] * 2


def test_the_full_benchmark_drives_every_cell_of_the_study():
    assert sorted(seed % 360 for seed in planner.study_seeds(rows.FULL.study_episodes)) == list(range(360))


def test_memory_does_not_grow_from_episode_to_episode():
    env, agent, sizes = make_env(), planner.MPCAgent(), []
    list(drive(env, agent, 0))
    tracemalloc.start()
    try:
        for _ in range(4):
            list(drive(env, agent, 0))
            gc.collect()
            sys._clear_type_cache()  # which fills, up to its size, with the names that Numba looks up
            sizes.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert sizes[-1] - sizes[1] < 100 * 56  # bytes: less than an empty list for each step


def test_the_table_says_what_was_missed_and_that_the_machine_was_busy():
    figures = (Row("a", "Fast", 4137.2, "x", at_least=2000), Row("b", "Slow", 5.04, "x", at_most=5))
    console = Console(width=120, record=True)
    console.print(display.as_text(Benchmark("a [red] machine", TINY, figures, (), cpu_share=0.5)))
    text = " ".join(console.export_text().split())
    assert "a [red] machine" in text
    assert "| Fast | 4,140 x | >= 2,000 x | met |" in text
    assert "| Slow | 5.04 x | <= 5 x | MISSED |" in text
    assert "50% of a core" in text


@pytest.mark.parametrize(("name", "cause"), [("speed.gif", "must end in"), ("nowhere/speed.png", "no folder")])
def test_a_bad_plot_path_is_refused_before_any_measuring(bsmpc, name, cause):
    assert bsmpc("bench --plot", name).is_refusal(cause)


OTHER_VERSION = """
import itertools, time, gymnasium
time.perf_counter = map((0.007).__mul__, itertools.count()).__next__  # each act takes 7 ms by this clock

class Agent:
    def act(self, obs): pass

class Env:
    def reset(self, seed): return print(seed, file=log, flush=True), {}
    def step(self, action): return None, 0, True, False, {}

log, gymnasium.make, PredictorWrapper, make_agent = open("seeds", "w"), str, lambda env: Env(), lambda name: Agent()
"""


def test_the_other_version_is_timed_in_its_own_checkout_and_its_failure_is_not_a_figure(tmp_path):
    (tmp_path / "bsmpc_gym.py").write_text(OTHER_VERSION)
    assert startup.median_acts([{"cwd": tmp_path}], [3, 5]) == [pytest.approx(7)]
    assert (tmp_path / "seeds").read_text().split() == ["3", "5"]
    (tmp_path / "bsmpc_gym.py").write_text(OTHER_VERSION.replace("pass", "raise SystemExit(1)"))
    with pytest.raises(subprocess.CalledProcessError):
        startup.median_acts([{"cwd": tmp_path}], [3])


def test_the_benchmark_leaves_highway_envs_drivers_as_they_were(monkeypatch):
    driver = pytest.importorskip("highway_env.vehicle.behavior").IDMVehicle
    monkeypatch.setattr(driver, "DISTANCE_WANTED", 10.5)
    list(throughput.compare_envs(TINY))
    assert driver.DISTANCE_WANTED == 10.5
