"""The paper's planners as agents, and their experiment."""

import copy
import csv
import pickle
import signal
import subprocess
import sys
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

from bsmpc_gym import InputError, Scenario, VectorPredictorWrapper, make_agent
from bsmpc_gym.agents.factory import PAPER_AGENTS
from bsmpc_gym.evaluation.experiments import paper as experiment
from bsmpc_gym.evaluation.metrics import measure
from bsmpc_gym.evaluation.rollout import drive, make_env
from bsmpc_gym.paper import problem


def start(scenario=None, **keywords):
    return make_env(scenario, **keywords).reset(seed=0)[0]


def test_b_smpc_passes_a_car_without_a_failure():
    env = make_env(lane_change_probability=0, duration=3.0)
    metrics = measure(env.unwrapped.scenario, drive(env, make_agent("paper-bsmpc"), 2))
    assert (metrics.failed, metrics.overtakes) == (False, 1)


@pytest.mark.parametrize("name", PAPER_AGENTS)
def test_a_used_agent_and_its_copies_drive_on_alike(name):
    env, agent = make_env(), make_agent(name)
    obs = env.step(agent.act(env.reset(seed=2)[0]))[0]
    copies = [copy.deepcopy(agent), pickle.loads(pickle.dumps(agent))]
    action = agent.act(obs)
    assert env.action_space.contains(action)
    assert (agent.name, agent.plan.fallback) == (name, False)
    assert agent.plan.prediction.probabilities.shape == obs["mode_probabilities"].shape
    assert [own.act(obs).tolist() for own in copies] == [action.tolist()] * 2


def test_predict_gives_each_env_of_a_batch_its_own_action():
    obs, _ = VectorPredictorWrapper(gym.make_vec("HighwayOvertake-v0", 2)).reset(seed=0)
    actions, _ = make_agent("paper-nmpc").predict(obs)
    second = make_agent("paper-nmpc").act({key: value[1] for key, value in obs.items()})
    assert actions[1].tolist() == second.tolist() != actions[0].tolist()


@pytest.mark.parametrize(
    "keywords",
    [
        {"n_lanes": 1},
        {"n_lanes": 4, "n_vehicles": 40},
        {"n_vehicles": 0},
        {"predictor": "constant-velocity"},
        {"predictor": "oracle"},
    ],
)
def test_any_lanes_traffic_and_modes_are_planned_for(keywords):
    agent = make_agent("paper-bsmpc")
    agent.act(start(**keywords))
    assert not agent.plan.fallback
    assert sum(branch.probability for branch in agent.plan.branches) == pytest.approx(1)


def test_an_agent_file_sets_the_horizon(tmp_path):
    (tmp_path / "short.toml").write_text('agent = "paper-smpc"\nhorizon = 12\n')
    agent = make_agent(tmp_path / "short.toml")
    agent.act(start())
    assert agent.plan.branches[0].inputs.shape == (12, 2)


@pytest.mark.parametrize(
    ("name", "settings", "obs", "cause"),
    [
        ("paper-bsmpc", {}, lambda: (obs := start()) | {"road_curvature": obs["road_curvature"] + 0.002}, "bends"),
        (
            "paper-bsmpc",
            {},
            lambda: start(Scenario.from_mapping({"road": {"closures": [{"lane": 0, "start": 150}]}, "traffic": {}})),
            "begin, end or shift",
        ),
        ("paper-bsmpc", {}, lambda: start() | {"ego": np.full(6, np.nan)}, "not finite"),
        ("paper-bsmpc", {"horizon": 40}, start, "the prediction has only 30"),
        ("paper-bsmpc", {"delay": 0.3}, start, "cannot allow for a delay"),
        ("paper-bsmpc", {"max_beta": 1}, start, "max_beta must be between"),
        ("paper-bsmpc", {"risk": 0}, start, "risk"),
        ("paper-smpc", {"branching_step": 2}, start, "no effect"),
        ("paper-bsmpc-nosc", {}, lambda: start(n_vehicles=7), "128 scenarios"),
    ],
)
def test_what_the_paper_does_not_cover_is_refused_with_the_reason(name, settings, obs, cause):
    with pytest.raises(InputError, match=cause):
        make_agent(name, **settings).act(obs())


def test_a_solve_that_ipopt_gives_up_is_no_answer(monkeypatch):
    monkeypatch.setitem(problem.IPOPT, "max_iter", 0)
    monkeypatch.setattr(problem, "program", problem.program.__wrapped__)
    agent = make_agent("paper-nmpc", horizon=10)
    assert np.isfinite(agent.act(start())).all()
    assert agent.plan.fallback


def test_ctrl_c_during_a_solve_waits_for_its_end_and_then_stops_the_run(monkeypatch, request):
    built, ended = problem.program, []
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, inherited))

    def pressed(*size):
        signal.raise_signal(signal.SIGINT)
        ended.append(size)
        return built(*size)

    monkeypatch.setattr(problem, "program", pressed)
    with pytest.raises(KeyboardInterrupt):
        make_agent("paper-nmpc").act(start())
    assert len(ended) == 1


def test_the_first_solve_of_a_process_prints_nothing():
    code = (
        "import gymnasium as gym, bsmpc_gym as b;"
        "b.make_agent('paper-nmpc').act(b.PredictorWrapper(gym.make('HighwayOvertake-v0')).reset(seed=0)[0])"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True)
    assert (done.stdout, done.stderr) == (b"", b"")


def test_the_own_cost_is_the_common_one_against_the_maneuver():
    env = make_env(n_vehicles=0, duration=0.3)
    steps, scenario = list(drive(env, make_agent("paper-nmpc"), 0)), env.unwrapped.scenario
    common = measure(scenario, steps).cost
    assert experiment.own_cost(scenario.roadway.lanes, [step._replace(plan=None) for step in steps[1:]]) == (
        pytest.approx(common)
    )
    speeds = np.array([step.snapshot.ego[3] for step in steps[1:]])
    branch = steps[1].plan.branches[0]
    slow = replace(steps[1].plan, branches=(replace(branch, maneuver=branch.maneuver._replace(speed=20.0)),))
    own = experiment.own_cost(scenario.roadway.lanes, [step._replace(plan=slow) for step in steps[1:]])
    assert own - common == pytest.approx(np.sum((speeds - 20) ** 2 - (speeds - 28) ** 2))


def test_the_experiment_reports_the_table_the_scaling_and_the_scenes(bsmpc, tmp_path):
    code, out, _ = bsmpc(
        "compare --experiment paper -a paper-bsmpc -a paper-smpc --episodes 1 --duration 0.1 --out", tmp_path / "out"
    )
    assert code == 0
    assert "727.6" in out
    assert {f"paper-{name}.png" for name in ("scaling", *experiment.SCENES)} <= {
        path.name for path in (tmp_path / "out").iterdir()
    }
    with (tmp_path / "out" / "episodes.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert {row["agent"] for row in rows} == {"paper-bsmpc", "paper-smpc", experiment.WITHOUT_MANEUVERS, "bsmpc"}
    assert (len(rows), any(row["error"] for row in rows)) == (4 * 7, False)
