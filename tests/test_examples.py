"""Each script of examples/ does what it says. A new one may be tested here, or beside the code that it shows."""

import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import bsmpc_gym
from bsmpc_gym.evaluation.rollout import drive, make_env
from bsmpc_gym.planning.problem.check import check
from bsmpc_gym.prediction.base import read_prediction

TESTS = Path(__file__).parent


@pytest.fixture
def study(run_example, monkeypatch):
    """Runs an example that prints a study. Returns each agent's metrics by episode, and the script's globals."""
    found, compare = [], bsmpc_gym.compare

    def keeping(*arguments, **keywords):
        found.append(compare(*arguments, **keywords))
        return found[-1]

    def run(name, *arguments):
        example, metrics = run_example(name, *arguments), {}
        [results] = found
        assert str(results) in example.out
        for episode in results.episodes:
            assert episode.error is None, episode.traceback  # a study reports an agent that raises, and goes on
            metrics.setdefault(episode.agent, []).append(episode.metrics)
        return metrics, example.names

    monkeypatch.setattr(bsmpc_gym, "compare", keeping, raising=False)
    return run


def crashes(episodes):
    return sum(own.collision or own.off_road for own in episodes)


def costs(episodes):
    return np.array([own.cost for own in episodes])


def plans(agent, steps=20):
    """Those of a cut-in's first seconds."""
    return [step.plan for step in drive(make_env("cut-in", duration=steps / 10), agent, 0) if step.plan]


def test_each_example_is_run_by_one_test_file():
    sources = [path.read_text(encoding="utf-8") for path in TESTS.rglob("test_*.py")]
    names = [path.name for path in (TESTS.parent / "examples").glob("*.py")]
    counts = {name: sum(f'"{name}"' in source for source in sources) for name in names}
    assert counts and {name: count for name, count in counts.items() if count != 1} == {}


def test_the_rollout_prints_each_second_with_the_odds_of_its_branches(run_example):
    *seconds, verdict = run_example("rollout.py").out.splitlines()
    odds = [[int(share) for share in re.findall(r"(\d+)%", line)] for line in seconds]
    assert [int(line.split()[0]) for line in seconds] == list(range(len(seconds)))
    assert max(map(len, odds)) > 1 and all(abs(sum(shares) - 100) <= len(shares) for shares in odds)
    assert verdict == "collision: False"


def test_the_cruise_control_follows_and_never_steers(study):
    metrics, names = study("custom_agent.py")
    assert not any(own.lane_changes or own.off_road for own in metrics["cruise control"])
    leader = {"s": 70, "lane": 0, "speed": 20}
    tables = {"duration": 30, "ego": {"speed": 25}, "vehicles": [leader], "noise": {"process": 0}}
    *_, last = drive(make_env(bsmpc_gym.Scenario.from_mapping(tables)), names["CruiseControl"](headway=2), 0)
    assert last.snapshot.states[0, 0] - last.snapshot.ego[0] == pytest.approx(7 + 2 * 20, abs=1.5)


def test_the_entropy_rule_sets_the_branching_time(study):
    metrics, names = study("custom_branching_time.py")
    assert crashes(metrics["entropy"]) == 0 and (costs(metrics["entropy"]) != costs(metrics["dtw"])).any()
    rule, branches = names["entropy_rule"], SimpleNamespace(critical=[0])
    known, even = (SimpleNamespace(probabilities=np.array([odds])) for odds in ([1.0, 0.0], [0.5, 0.5]))
    assert (rule(branches, known), rule(branches, even)) == (5, 15)


def test_k_means_leaves_at_most_two_branches(study):
    metrics, names = study("custom_clustering.py")
    assert crashes(metrics["k-means"]) == 0 and (costs(metrics["k-means"]) != costs(metrics["dbscan"])).any()
    answers = [sum(not branch.way_out for branch in plan.branches) for plan in plans(names["agents"]["k-means"])]
    assert max(answers) == 2


def test_the_tracker_drives_and_optimising_is_worth_something(study):
    metrics, names = study("custom_solver.py")
    assert crashes(metrics["tracker"]) == 0 and costs(metrics["tracker"]).mean() > costs(metrics["tree"]).mean()
    assert plans(names["agents"]["tracker"], 1)[0].solver == "tracker"


def test_the_own_predictor_believes_a_drift_and_is_planned_on(study):
    metrics, names = study("custom_predictor.py")
    own, built_in = metrics.values()
    assert crashes(own) == 0 and (costs(own) != costs(built_in)).all()
    obs = {"vehicles": np.array([[0, 0, 20, 0, 0], [0, 0.5, 20, 1, 0]]), "vehicle_present": np.ones(2)}
    keeper, drifter = names["KeepOrChange"]().predict(obs).probabilities[:, 1]
    assert keeper < 0.2 and drifter > 0.8


def test_a_car_pulls_out_to_pass_the_lorry_in_the_bend(study):
    metrics, names = study("custom_scenario.py")
    assert crashes(metrics["bsmpc"]) == crashes(metrics["idm"]) == 0
    *_, last = drive(make_env(names["scenario"]), bsmpc_gym.make_agent("idm"), 0)
    (lorry, car), yaw = last.snapshot.states, last.snapshot.ego_pose[2]
    assert car[1] - lorry[1] == pytest.approx(3.75, abs=0.5) and abs(car[0] - lorry[0]) < 20 and yaw > 0.3


def test_the_ego_passes_all_three_cars_of_its_own_simulator_on_the_road(run_example):
    example = run_example("own_simulator.py")
    ego = example.names["ego"]
    assert "passed 3 of 3 cars" in example.out
    assert -1 < (ego["y"] - ego["x"]) / np.sqrt(2) < 8


def test_the_ego_waits_for_green_in_its_own_town(run_example):
    example = run_example("own_town.py")
    assert "ran 0 red lights" in example.out and 12 < example.names["time"] < 25


def test_random_actions_crash_without_the_shield_and_never_behind_it(run_example):
    crashed = dict(re.findall(r"(\w+): (\d+) crashes", run_example("random_behind_shield.py").out))
    assert int(crashed["bare"]) > 0 == int(crashed["shielded"])


def test_default_ppo_trains_and_is_scored_beside_idm(run_example):
    pytest.importorskip("stable_baselines3")
    example = run_example("default_ppo.py", "--steps", 2048, "--episodes", 2)
    rewards = dict(re.findall(r"(\w+): mean reward (\S+)", example.out))
    assert example.names["model"].num_timesteps == 2048
    assert list(rewards) == ["ppo", "idm"] and float(rewards["idm"]) > 0 and rewards["ppo"] != rewards["idm"]


def test_the_trained_policy_is_saved_and_enters_the_comparison(study):
    pytest.importorskip("stable_baselines3")
    metrics, _ = study("train_and_compare.py", "--steps", 8000, "--episodes", 2)
    assert Path("my-ppo.zip").exists()
    assert [len(episodes) for episodes in metrics.values()] == [2, 2, 2] and "my-ppo" in next(iter(metrics))


def test_own_costs_hold_the_ego_back_and_show_in_its_reasons(run_example):
    usual, own = run_example("custom_cost.py").out.splitlines()
    distances = [int(re.search(r"after (\d+) m", line)[1]) for line in (usual, own)]
    assert distances[0] < 150 and 250 < distances[1] < 340
    assert "fuel" in own and "fuel" not in usual


def test_the_friction_circle_holds_where_the_usual_planner_needs_more_grip(run_example):
    example = run_example("friction_circle.py", "--steps", 36)
    usual, snow = (float(used) for used in re.findall(r"uses (\S+) m/s", example.out))
    assert snow <= example.names["GRIP"] + 0.02 < usual - 0.2 and "crashed: True" not in example.out
    assert example.names["obs"]["ego"][0] > 55 and example.names["agent"].plan.solver == "ipopt"


def test_cvar_trades_the_mean_cost_for_that_of_the_worst_branch(run_example):
    names, costs = run_example("cvar_objective.py").names, {}

    class Scored(bsmpc_gym.CasadiSolver):
        def solve(self, problem, guess):
            inputs, alone = super().solve(problem, guess), np.eye(len(guess.inputs))
            each = np.array([check(problem._replace(branch_weights=weights), inputs).cost for weights in alone])
            costs.setdefault(share, (each @ problem.branch_weights, each.max()))
            return inputs

    for share in (None, 1.0, 0.1):
        bsmpc_gym.Planner(solver=Scored("ipopt", [names["CVaR"](share)] if share else []), risk=0).plan(names["obs"])
    assert costs[1.0] == pytest.approx(costs[None], rel=0.02)
    assert costs[0.1][0] > 1.02 * costs[None][0] and costs[0.1][1] < 0.95 * costs[None][1]


def test_tuned_weights_do_better_on_seeds_that_they_were_not_tuned_on(run_example):
    example = run_example("tune_weights.py", "--episodes", 3, "--trials", 5)
    default, tuned = np.array(re.findall(r"loss (\S+) on the tuning seeds, (\S+) on", example.out), float)
    assert (tuned < default).all()


def test_own_reactions_depend_on_the_plan_and_merge_where_none_stay_stuck(study):
    metrics, names = study("custom_reactions.py", "--episodes", 2, "--duration", 25, "--jobs", 1)
    assert [[own.goal_reached for own in metrics[label]] for label in ("own", "none")] == [[True] * 2, [False] * 2]
    assert crashes(metrics["own"]) == 0
    *_, step = drive(make_env("dense-merge", duration=0.1), bsmpc_gym.make_agent("bsmpc"), 0)
    states, inputs = step.plan.branches[0].states, step.plan.branches[0].inputs
    kept, leaning = (
        names["falls_back"](step.obs, read_prediction(step.obs), bsmpc_gym.Plan((bsmpc_gym.Branch(1, own, inputs),)))
        for own in (states, states + np.array([-10, 1, 0, 0, 0, 0]))
    )
    assert (leaning.probabilities[1:, -1] > kept.probabilities[1:, -1]).all()
    assert (leaning.means[:, -1, -1, 0] < kept.means[:, -1, -1, 0] - 1).any()
