"""A user's variables, costs and constraints in the optimal control problem."""

import pytest

from bsmpc_gym import CasadiSolver, InputError, Planner, Scenario
from bsmpc_gym.evaluation.rollout import make_env

SHORT = {"horizon": 10}  # so that each program is built quickly


@pytest.fixture(scope="module")
def alone():
    return make_env(Scenario(ego={"speed": 28})).reset(seed=0)[0]


def plan(obs, *terms):
    return Planner(solver=CasadiSolver("ipopt", terms), **SHORT).plan(obs)


def test_a_variable_a_cost_and_a_constraint_join_the_problem(alone):
    def dear_speed(program):
        last = program.add_variable(lower=27.5)
        program.add_constraint(program.branches[0].states[-1, 3] - last, 0, 0)
        program.add_cost(1e3 * last)

    assert [plan(alone, *terms).branches[0].states[-1, 3] for terms in ((), [dear_speed])] == pytest.approx(
        [28, 27.5], abs=0.01
    )


def test_a_constraint_that_cannot_be_kept_shows_in_the_plan_and_warns(alone):
    with pytest.warns(UserWarning, match="the solver ipopt gave no valid answer"):
        failed = plan(alone, lambda program: program.add_constraint(program.branches[0].states[2, 3], upper=10))
    assert (failed.solver, failed.fallback) == ("fail-safe", True)


def test_a_term_whose_gradient_is_not_a_number_counts_as_no_answer(alone):
    with pytest.warns(UserWarning, match="no valid answer .*Invalid_Number_Detected"):
        failed = plan(alone, lambda program: program.add_cost((-program.branches[0].states[-1, 3]) ** 0.5))
    assert failed.fallback


@pytest.mark.parametrize(
    ("term", "cause"),
    [
        (3, "terms must be a list of functions"),
        (lambda program: program.add_cost(program.branches[0].inputs), "must be a scalar"),
        (lambda program: program.add_constraint(program.branches[0].inputs), "needs a lower or an upper bound"),
    ],
)
def test_a_term_that_does_not_fit_is_refused_with_the_cause(alone, term, cause):
    with pytest.raises(InputError, match=cause):
        plan(alone, term)


def test_fatrop_refuses_terms():
    with pytest.raises(InputError, match="terms need ipopt"):
        CasadiSolver("fatrop", [print])
