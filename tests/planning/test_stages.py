"""A clustering, a branching time and a solver of one's own, in plain Python."""

import copy

import numpy as np
import pytest

from bsmpc_gym import InputError, Planner, make_agent
from bsmpc_gym.planning.solvers.tree import TreeSolver


@pytest.fixture
def obs(study_observations):
    return study_observations[0]


class Gentle:
    """The usual solver, held to a fiftieth of the jerk."""

    def solve(self, problem, guess):
        return TreeSolver().solve(problem._replace(input_limits=problem.input_limits * [0.02, 1]), guess)


class Dead:
    name = "dead"

    def solve(self, problem, guess):
        return guess.inputs * np.nan


def test_a_clustering_decides_which_scenarios_share_a_branch(obs):
    rules = (lambda scenarios: scenarios.modes[:, 0, 0].tolist(), lambda scenarios: [7] * len(scenarios.lanes))
    assert [Planner(clustering=rule).plan(obs).critical for rule in rules] == [(0,), ()]


def test_a_rule_decides_the_branching_time(obs):
    plan = Planner(branching_time=lambda branches, prediction: 2 + len(branches.clusters)).plan(obs)
    assert plan.branching_step == 2 + len(plan.branches) > 3


def test_a_solvers_answer_is_driven_under_its_name(obs):
    usual, agent = make_agent("bsmpc"), make_agent("bsmpc", solver=Gentle(), branching_step=29)
    assert abs(agent.act(obs)[0]) <= 0.0201 < abs(usual.act(obs)[0])
    assert (agent.plan.solver, usual.plan.solver) == ("Gentle", "tree")


def test_a_solver_that_fails_is_not_replaced_in_silence(obs):
    with pytest.warns(UserWarning, match="the solver dead gave no valid answer"):
        plan = Planner(solver=Dead()).plan(obs)
    assert (plan.solver, plan.fallback) == ("fail-safe", True)


@pytest.mark.parametrize(
    ("stages", "cause"),
    [
        ({"clustering": lambda scenarios: [0]}, "a whole number for each of the"),
        ({"clustering": lambda scenarios: scenarios.speeds}, "not float64"),
        ({"clustering": "kmeans"}, "clustering must be a function"),
        ({"clustering": len, "cluster_speed": 3}, "takes the place of the setting cluster_speed"),
        ({"branching_time": lambda *_: 1.5}, "whole number of steps"),
        ({"branching_time": lambda *_: 3, "scenarios": "joint"}, "no effect"),
        ({"solver": Dead}, "an object with solve"),
        ({"solver": type("Flat", (), {"solve": lambda *_: np.zeros(60)})()}, "must return inputs of shape"),
        ({"clustering": lambda scenarios: scenarios.modes.fill(0)}, "clustering wrote into its arguments"),
        ({"branching_time": lambda _, prediction: prediction.means.fill(0)}, "branching_time wrote into"),
        ({"costs": {"mine": lambda own, obs: np.negative(obs["ego"], out=obs["ego"])}}, "the cost mine wrote into"),
        ({"solver": type("Lax", (), {"solve": lambda _, problem, __: problem.prices.fill(0)})()}, "Lax wrote into"),
    ],
)
def test_a_stage_that_does_not_fit_is_refused_with_the_cause(obs, stages, cause):
    with pytest.raises(InputError, match=cause):
        Planner(**stages).plan(copy.deepcopy(obs))
