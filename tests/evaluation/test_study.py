import sys
import threading

import gymnasium
import numpy as np
import pytest
import typer

from bsmpc_gym import ConstantVelocity, InputError, Scenario, compare, make_agent
from bsmpc_gym.cli.compare import compare as compare_command
from bsmpc_gym.evaluation.study.request import Request
from bsmpc_gym.evaluation.study.scenarios import gather_scenarios

STALLED = "duration = 2.0\n[ego]\nspeed = 25.0\n[[vehicles]]\ns = 30.0\nlane = 0\nspeed = 0.0\n"
FREE = "duration = 1.0\n[ego]\nspeed = 25.0\n[goal]\ns = [10.0, 20.0]\n"


class Coasting:
    def act(self, obs):
        return np.zeros(2)


class Touchy(Coasting):
    """Misbehaves after half a second when it starts at 23 m/s, which on the grid is every third seed."""

    def __init__(self, misbehave):
        self.misbehave = misbehave

    def act(self, obs):
        return self.misbehave() if obs["ego"][3] == 23 and obs["time"][0] == 0.5 else super().act(obs)


def quick(agents, scenarios=None, **keywords):
    return compare(agents, scenarios, **{"episodes": 3, "duration": 1.0, "progress": False} | keywords)


def test_an_agent_drives_alike_as_a_name_a_file_an_object_and_a_function(folder):
    (folder / "mine.toml").write_text('agent = "smpc"')
    results = quick(["smpc", "mine.toml", make_agent("smpc"), make_agent("smpc"), lambda: make_agent("smpc")])
    assert list(results.summary) == ["smpc", "mine.toml", "smpc 2", "smpc 3", "<lambda>"]
    assert len({summary.cost for summary in results.summary.values()}) == 1
    assert results.difference("smpc", "smpc 2").cost == (0, 0, 0)


def test_an_episode_does_not_depend_on_those_before_it(folder, untimed):
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    agents = ["drivers:Wobbly", "bsmpc"]
    assert untimed(quick(agents, first_seed=10_000))[-2:] == untimed(quick(agents, episodes=1, first_seed=10_002))
    assert (np.random.get_state()[1] == before).all()  # noqa: NPY002


@pytest.mark.parametrize(
    ("misbehave", "error"),
    [(lambda: 1 / 0, "ZeroDivisionError"), (sys.exit, "SystemExit"), (lambda: [np.nan, 0], "not finite")],
)
def test_an_error_fails_its_episode_only(misbehave, error):
    results = quick({"touchy": Touchy(misbehave), "plain": Coasting}, first_seed=0)
    (failed,) = [episode for episode in results.episodes if episode.failed]
    assert (failed.agent, failed.seed, failed.metrics.steps) == ("touchy", 0, 5)
    assert error in failed.error and error in str(results)
    assert (results.summary["touchy"].error.value, results.summary["touchy"].completed) == (1 / 3, 2)


def test_an_error_before_the_first_step_is_an_episode_too():
    class Unready(Coasting):
        def reset(self):
            raise RuntimeError("not today")

    assert [(e.error, e.metrics.steps) for e in quick(Unready).episodes] == [("RuntimeError: not today", 0)] * 3


def test_a_crash_does_not_make_the_cost_look_better(folder):
    (folder / "stalled.toml").write_text(STALLED)
    (folder / "free.toml").write_text(FREE)
    results = compare(Coasting, ["stalled.toml", "free.toml"], episodes=1, progress=False)
    summary = results.summary["Coasting"]
    assert (summary.collision.value, summary.completed, summary.cost.value) == (0.5, 1, pytest.approx(10 * 3.0**2))


def test_a_folder_is_driven_file_by_file_and_a_refused_file_is_reported(folder):
    (folder / "scenes" / "deep").mkdir(parents=True)
    for name, text in {"a.TOML": FREE, "deep/b.toml": STALLED, "c.toml": "durration = 1", "notes.txt": ""}.items():
        (folder / "scenes" / name).write_text(text)
    results = compare(Coasting, "scenes", episodes=1, progress=False)
    goals = {episode.scenario: episode.metrics.goal_reached for episode in results.episodes}
    assert goals == {"scenes/a.TOML": True, "scenes/deep/b.toml": None}
    assert list(results.refused) == ["scenes/c.toml"]
    assert all(text in str(results) for text in ("By scenario", "Goal reached", "did you mean 'duration'"))


def test_the_three_files_of_a_protobuf_scenario_count_once(folder):
    for stem in ("DEU_A-1", "DEU_A-1_2_T-1", "DEU_A-1_2_T-1-SC", "DEU_Old-1_1_T-1"):
        (folder / f"{stem}.pb").write_bytes(b"not protobuf")
    (folder / "free.toml").write_text(FREE)
    assert list(quick(Coasting, ".").refused) == ["DEU_A-1_2_T-1-SC.pb", "DEU_Old-1_1_T-1.pb"]


def test_each_agent_drives_with_each_predictor_and_the_oracle_is_marked():
    results = quick("bsmpc", predictor=["iaimm", "Oracle", ConstantVelocity()], episodes=1, duration=0.5)
    assert list(results.summary) == ["bsmpc", "bsmpc + oracle", "bsmpc + ConstantVelocity"]
    assert len({summary.cost.value for summary in results.summary.values()}) == 3
    assert "for evaluation only" in str(results)


def test_the_usual_number_of_episodes_covers_the_grid():
    scenarios, _ = gather_scenarios(Request(scenarios=["overtake", Scenario(ego={})]))
    assert [len(scenario.seeds) for scenario in scenarios] == [360, 20]


def starts(**keywords):
    """Of each episode, the ego's speed and place and the first SV's place and speed, as the env has them."""
    env = gymnasium.make("HighwayOvertake-v0").unwrapped
    for episode in compare(Coasting, duration=0.1, progress=False, **keywords).episodes:
        env.reset(seed=episode.seed)
        now = env.snapshot()
        yield now.ego[3], now.ego[0], now.states[0, 0], now.states[0, 2]


@pytest.mark.parametrize("episodes", [5, 12, 20, 60])
def test_a_small_study_is_an_even_sample_of_the_grid(episodes):
    sample = np.array(list(starts(episodes=episodes)))
    for values, levels in zip(sample.T, (3, 4, 6, 5), strict=True):
        counts = np.unique(values, return_counts=True)[1]
        assert len(counts) == min(levels, episodes) and np.ptp(counts) <= 1
    assert len(np.unique(sample[:, 2:], axis=0)) >= 0.9 * min(episodes, 30)


def test_a_given_first_seed_and_other_scenarios_have_consecutive_seeds():
    for results in (quick(Coasting, first_seed=10_000), quick(Coasting, "cut-in")):
        assert [episode.seed for episode in results.episodes] == [10_000, 10_001, 10_002]


def test_compare_takes_each_option_of_the_command(folder, untimed):
    options = {"scenario": "dense", "agent": "idm", "lanes": 2, "vehicles": 3, "seed": 7, "set": {"headway": 2}}
    keywords = {"n_lanes": 2, "n_vehicles": 3, "first_seed": 7, "settings": {"headway": 2}}
    assert untimed(quick("nmpc", **options)) == untimed(quick(["nmpc", "idm"], "dense", **keywords))
    command = typer.Typer(add_completion=False)
    command.command()(compare_command)
    for flag in (flag for own in typer.main.get_command(command).params for flag in own.opts if flag[:2] == "--"):
        assert compare("idm", "cut-in", progress=False, **{"episodes": 1, "duration": 0.1} | unset(flag)).episodes


def unset(flag):
    return {flag[2:].replace("-", "_"): {"--jobs": 1, "--episodes": 1, "--duration": 0.1, "--trust": False}.get(flag)}


class Locked(Coasting):
    def __init__(self):
        self.lock = threading.Lock()


@pytest.mark.parametrize(
    ("agents", "keywords", "message"),
    [
        ([], {}, "at least one agent"),
        (["idm", "idm"], {}, "given twice"),
        ("bsmcp", {}, "did you mean 'bsmpc'"),
        (3, {}, "cannot make agent"),
        (dict, {}, "no act"),
        (Locked(), {}, "pass its class"),
        (Coasting(), {"settings": {"gain": 1}}, "already made"),
        ("drivers:Wobbly", {"settings": {"gian": 1}}, "gian"),
        ("idm", {"scenarios": ["overtake", "missing.toml"]}, "missing.toml"),
        ("idm", {"scenarios": "."}, "holds no .toml"),
        ("idm", {"episodes": 0}, "episodes must be"),
        ("idm", {"first_seed": -1}, "first_seed must be"),
        ("idm", {"first_seed": 1, "seed": 2}, "another name for first_seed"),
        ("idm", {"set": "headway=2"}, "must be a dict"),
        ("idm", {"jobs": 0}, "jobs must be"),
        ("idm", {"jobs": 2, "scheduler": "127.0.0.1:1"}, "not both"),
        ("idm", {"predictor": "oracel"}, "did you mean 'oracle'"),
        ("idm", {"n_lane": 3}, "did you mean 'n_lanes'"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(folder, agents, keywords, message):
    with pytest.raises(InputError, match=message):
        quick(agents, out="out", **keywords)
    assert not (folder / "out").exists()
