"""The tree solver against IPOPT and Fatrop, on problems recorded in closed loop."""

import casadi as ca
import gymnasium as gym
import numpy as np
import pytest

from bsmpc_gym import PredictorWrapper, make_agent
from bsmpc_gym.planning.model import euler_step, pose_jacobian
from bsmpc_gym.planning.problem import TOLERANCE, Trajectories, check
from bsmpc_gym.planning.solvers import casadi_nlp
from bsmpc_gym.planning.solvers.base import make_solver
from bsmpc_gym.planning.solvers.tree import TreeSolver

TREE, IPOPT, FATROP = map(make_solver, ("tree", "ipopt", "fatrop"))
EPISODES = [(None, seed) for seed in range(0, 360, 61)] + [("cut-in", 0), ("hard-brake", 0), ("one-lane", 0)]


@pytest.fixture(scope="module")
def recorded():
    """Every second problem that the tree solver met in nine drives, with its guess."""
    problems, solve = [], TreeSolver.solve
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(TreeSolver, "solve", lambda self, *given: problems.append(given) or solve(self, *given))
        for scenario, seed in EPISODES:
            env, agent = PredictorWrapper(gym.make("HighwayOvertake-v0", scenario=scenario)), make_agent("bsmpc")
            obs, _ = env.reset(seed=seed)
            for _ in range(50):
                obs, *_ = env.step(agent.act(obs))
    return problems[::2]


def verdict(solver, problem, guess):
    return check(problem, solver.solve(problem, guess))


def test_the_tree_solver_matches_ipopt_and_the_check_catches_each_miss(recorded):
    pairs = [(verdict(TREE, *given), verdict(IPOPT, *given)) for given in recorded]
    solvable = [(tree, ipopt) for tree, ipopt in pairs if ipopt.violation <= TOLERANCE]
    misses = [tree for tree, ipopt in solvable if tree.violation > TOLERANCE or tree.cost > 1.01 * ipopt.cost]
    print(f"{len(misses)} misses in {len(solvable)} of {len(pairs)} problems")
    print(f"largest cost ratio {max(tree.cost / ipopt.cost for tree, ipopt in solvable):.4f}")
    assert len(solvable) >= 200
    assert len(misses) <= 0.02 * len(solvable)
    assert all(tree.violation > TOLERANCE for tree in misses)
    assert {len(problem.probabilities) for problem, _ in recorded} >= {1, 2, 3}


def test_fatrop_finds_the_same_optimum(recorded):
    for given in recorded[::12]:
        tree, fatrop = verdict(TREE, *given), verdict(FATROP, *given)
        assert fatrop.violation <= TOLERANCE
        assert fatrop.cost == pytest.approx(tree.cost, rel=0.01)


def test_branching_at_the_horizon_is_one_input_sequence_for_all_scenarios(recorded):
    """The reference has one branch, with the mean reference and every branch's constraints."""
    compared = 0
    for problem, guess in recorded:
        if len(problem.probabilities) == 1 or problem.n_ellipses.sum() > problem.ellipses.shape[1] or compared == 8:
            continue
        ellipses = np.concatenate([own[:n] for own, n in zip(problem.ellipses, problem.n_ellipses, strict=True)])
        stop = problem.stop_line.argmin()
        single = problem._replace(
            probabilities=np.ones(1),
            references=np.tensordot(problem.probabilities, problem.references, 1)[None],
            curvature=problem.curvature[:1],
            lower=problem.lower.max(axis=0)[None],
            upper=problem.upper.min(axis=0)[None],
            n_ellipses=np.array([len(ellipses)]),
            ellipses=np.concatenate([ellipses, problem.ellipses[0]])[None],
            reserve=problem.reserve[[stop]],
            stop_line=problem.stop_line[[stop]],
        )
        start = Trajectories(guess.states[[stop]], guess.inputs[[stop]])
        shared = problem._replace(branching_step=29)
        expected = check(shared, IPOPT.solve(single, start).repeat(len(problem.probabilities), axis=0))
        if expected.violation <= 1e-3:
            inputs = TREE.solve(shared, Trajectories(*(part.repeat(len(guess.inputs), axis=0) for part in start)))
            assert (inputs == inputs[0]).all()
            assert check(shared, inputs).cost == pytest.approx(expected.cost, rel=0.005)
            compared += 1
    assert compared == 8


def test_the_check_rejects_what_is_wrong(recorded):
    problem, guess = next(given for given in recorded if len(given[0].probabilities) > 1)
    inputs = TREE.solve(problem, guess)
    assert check(problem, inputs).violation <= TOLERANCE
    unshared, off_road = inputs.copy(), inputs.copy()
    unshared[1, 0, 0] += 2.0
    off_road[:, :, 1] = 0.05
    for wrong in (unshared, off_road, inputs * np.nan, np.full_like(inputs, [3.0, 0.0])):
        assert check(problem, wrong).violation > TOLERANCE


@pytest.mark.parametrize("solver", [TREE, IPOPT, FATROP], ids=["tree", "ipopt", "fatrop"])
@pytest.mark.parametrize("bound", [np.nan, -1e3])
def test_an_impossible_problem_ends_silently_and_fails_the_check(recorded, solver, bound, capfd):
    problem, guess = recorded[0]
    upper, start = problem.upper.copy(), problem.start.copy()
    upper[:, 10:, 0], start[3] = bound, start[3] + 0 * bound
    assert not verdict(solver, problem._replace(upper=upper, start=start), guess).violation <= TOLERANCE
    assert capfd.readouterr() == ("", "")


def test_the_model_and_its_jacobian_agree_with_casadi():
    x, u, curvature = ca.SX.sym("x", 6), ca.SX.sym("u", 2), ca.SX.sym("curvature")
    step = casadi_nlp.model(x, u, curvature)
    reference = ca.Function("reference", [x, u, curvature], [step, ca.jacobian(step - x, x)[:3, :]])
    for draw in np.random.default_rng(0).uniform(-1, 1, (20, 9)) * [50, 5, 0.5, 30, 3, 0.5, 10, 0.4, 0.02]:
        after, jacobian = np.empty(6), np.zeros((3, 6))
        euler_step(draw[:6], draw[6:8], draw[8], after)
        pose_jacobian(draw[:6], draw[8], jacobian)
        expected = reference(draw[:6], draw[6:8], draw[8])
        np.testing.assert_allclose(after, expected[0].full().ravel(), atol=1e-10)
        np.testing.assert_allclose(jacobian, expected[1].full(), atol=1e-10)
