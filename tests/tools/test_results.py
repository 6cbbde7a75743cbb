"""``make results``, on copies of the pages and on the smallest samples."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest

from bsmpc_gym import compare
from bsmpc_gym.evaluation.history import History
from bsmpc_gym.evaluation.rollout import drive, make_env
from bsmpc_gym.world.scenario import Scenario
from tools.results import pages, store
from tools.results.__main__ import main
from tools.results.claims import DISTANCE, against
from tools.results.run import Run
from tools.results.scores import beside_a_free_lane
from tools.results.sections import SECTIONS

ROOT = Path(__file__).parents[2]
HEADER = "v_c,a_1,a_2,tau_s,tau_1,tau_2\n"


class Coasting:
    def act(self, obs):
        return np.zeros(2)


@pytest.fixture
def results(tmp_path, monkeypatch):
    """Runs the command on pages in ``tmp_path``."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "docs" / "images").mkdir(parents=True)
    shutil.copy(ROOT / "docs" / "results.md", tmp_path / "docs")
    return lambda *arguments: main([*arguments, "-j1", f"--pages={tmp_path}", f"--store={tmp_path / 'store'}"])


@pytest.fixture
def driven(monkeypatch):
    """The seeds of the episodes that are really driven."""
    seeds, original = [], store._drive
    monkeypatch.setattr(store, "_drive", lambda *task: seeds.append(task[-1]) or original(*task))
    return seeds


def new_run(folder, scale=1.0):
    return Run(store.Store(folder, jobs=1, any_code=False), folder, scale, scale)


def test_every_section_has_its_block_and_every_finding_its_heading():
    for name, section in SECTIONS.items():
        page = ROOT / "docs" / section.page
        pages.read_block(page, name)
        assert not section.title or re.search(rf"^#+ {section.title}$", page.read_text("utf-8"), re.MULTILINE)


def test_a_section_rewrites_its_own_block_and_finding_and_nothing_else(results, tmp_path, monkeypatch):
    page = tmp_path / "docs" / "results.md"
    pages.write_block(page, "findings", "| [Merging](results.md#merging) | As before. |")
    before = page.read_text(encoding="utf-8")
    (tmp_path / "leaders.csv").write_text(HEADER + "0,-6,0,0,1,0\n" + "5,-1,0,0,1,0\n")
    monkeypatch.setenv("BSMPC_QUADRIS", str(tmp_path / "leaders.csv"))
    assert results("leaders=0.5") == 0
    assert "| idm | 1 | 0 |" in pages.read_block(page, "leaders") and "leaders=0.5`" in pages.read_block(
        page, "leaders"
    )
    _, _, merging, leaders = pages.read_block(page, "findings").splitlines()
    assert merging.endswith("As before. |") and "0 of 1 cases" in leaders
    blocks = re.compile("results: (findings|leaders) -->.*?<!-- end", re.DOTALL)
    assert blocks.sub("", page.read_text(encoding="utf-8")) == blocks.sub("", before)


def test_a_section_without_its_data_says_so_and_stays(results, tmp_path, monkeypatch, capsys):
    monkeypatch.delenv("BSMPC_QUADRIS", raising=False)
    assert results("leaders") == 0
    assert "set BSMPC_QUADRIS" in capsys.readouterr().out
    assert (tmp_path / "docs" / "results.md").read_bytes() == (ROOT / "docs" / "results.md").read_bytes()


def test_a_larger_sample_drives_only_what_is_new_and_equals_the_comparison(tmp_path, driven):
    new_run(tmp_path, 0.5).drive("idm", "overtake", 4, duration=0.5)
    with (tmp_path / "episodes.jsonl").open("a") as file:
        file.write('\n{"cut short by a kill')
    sample = new_run(tmp_path).drive("idm", "overtake", 4, duration=0.5)
    assert sorted(driven) == sample["seed"]
    alone = [compare("idm", episodes=1, first_seed=seed, duration=0.5).episodes[0] for seed in sample["seed"]]
    assert sample["progress"] == [episode.metrics.progress for episode in alone]
    new_run(tmp_path).drive("idm", "overtake", 4, duration=0.5)
    assert len(driven) == 4


def test_an_episode_is_driven_again_only_for_another_agent_or_other_code(tmp_path, driven, monkeypatch):
    def count(agent, **settings):
        before = len(driven)
        new_run(tmp_path).drive(agent, "overtake", 1, duration=0.2, settings=settings)
        return len(driven) - before

    assert [count("bsmpc"), count({"renamed": "bsmpc"}, solver="tree"), count("bsmpc", risk=0.01)] == [1, 0, 1]
    monkeypatch.setattr(store, "_code_digest", lambda: "other")
    assert count("bsmpc") == 1


def test_a_difference_is_claimed_only_where_the_sample_shows_it(tmp_path):
    run = new_run(tmp_path)
    sample = run.drive("idm", "overtake", 8, duration=1, sweep={"desired_speed": [10, 40]})
    twins = run.drive({"one": "idm", "two": "idm"}, "overtake", 6, duration=0.2)
    assert against(sample, DISTANCE) == "`idm desired_speed=10` goes less far than `idm desired_speed=40`."
    assert against(twins, DISTANCE) == "Distance: no difference shows between `one` and `two`."


@pytest.mark.parametrize(("s", "speed", "free"), [(30, 28, False), (80, 28, True), (80, 25, False), (-30, 28, False)])
def test_a_lane_is_free_if_it_leaves_headway_for_20_s(s, speed, free):
    scenario = Scenario(0.1, ego={"lane": 1, "speed": 28}, vehicles=[{"s": s, "lane": 0, "speed": speed}])
    history = History.of([step.snapshot for step in drive(make_env(scenario), Coasting(), 0)])
    assert beside_a_free_lane(scenario.roadway.lanes, history)[1].tolist() == [free, free]
