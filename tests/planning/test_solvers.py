"""The tree solver against IPOPT and Fatrop, on problems recorded in closed loop."""

import casadi as ca
import gymnasium as gym
import numpy as np
import pytest

from bsmpc_gym import PredictorWrapper, make_agent
from bsmpc_gym.planning.beliefs.margins import TOLERANCE
from bsmpc_gym.planning.problem.arrays import Trajectories
from bsmpc_gym.planning.problem.check import check
from bsmpc_gym.planning.problem.model import euler_step, pose_jacobian
from bsmpc_gym.planning.solvers import nlp
from bsmpc_gym.planning.solvers.base import make_solver
from bsmpc_gym.planning.solvers.tree import USUAL_COST, TreeSolver

TREE, IPOPT, FATROP = map(make_solver, ("tree", "ipopt", "fatrop"))
EPISODES = [(None, seed) for seed in range(0, 360, 61)] + [("cut-in", 0), ("hard-brake", 0), ("one-lane", 0)]


@pytest.fixture(scope="module")
def recorded():
    """Every third problem that the tree solver met in nine drives, with its guess."""
    problems, solve = [], TreeSolver.solve
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(TreeSolver, "solve", lambda self, *given: problems.append(given) or solve(self, *given))
        for scenario, seed in EPISODES:
            env, agent = PredictorWrapper(gym.make("HighwayOvertake-v0", scenario=scenario)), make_agent("bsmpc")
            obs, _ = env.reset(seed=seed)
            for _ in range(50):
                obs, *_ = env.step(agent.act(obs))
    return problems[::3]


def verdict(solver, problem, guess):
    return check(problem, solver.solve(problem, guess))


def objective(result):
    return result.cost + result.penalty


@pytest.mark.parametrize(("reference", "stride"), [(IPOPT, 1), (FATROP, 3)], ids=["ipopt", "fatrop"])
def test_the_tree_solver_finds_the_references_optimum(recorded, reference, stride):
    """With slack to pay for, a reference also weaves to gain centimetres, which the tree solver leaves out.

    An optimum can be near 0. So nearly all must agree relative to their own cost, and all relative to a usual one.
    Inputs that fall a fifth short show that this tells a wrong answer from a right one.
    """
    objectives, apart, dearer = {False: [], True: []}, [], []
    for problem, guess in recorded[::stride]:
        inputs = TREE.solve(problem, guess), reference.solve(problem, guess)
        tree, short, other = (check(problem, own) for own in (inputs[0], 0.8 * inputs[0], inputs[1]))
        assert max(tree.violation, other.violation) <= TOLERANCE
        objectives[tree.penalty > 0.01].append([objective(own) for own in (tree, short, other)])
        if tree.penalty <= 0.01:  # without the reference's penalty: a micrometre beyond a margin costs 0.01
            dearer.append((other.cost - objective(tree)) / (objective(tree) + 0.1))
        apart.append(abs((inputs[0] - inputs[1])[0, 0] / problem.input_limits).max())
    for slack, own in objectives.items():
        most = max((tree - other) / (other + 0.1) for tree, _, other in own)
        print(f"{len(own)} problems with{'' if slack else 'out'} slack: at most {most:.2%} above the reference")
    print(f"The inputs that are driven differ by at most {max(apart):.2%} of their limits")
    tree, short, other = np.transpose(objectives[False])
    assert max(dearer) < 0.01, "the reference has stopped short of the optimum"
    assert np.quantile(abs(tree - other) / (other + 0.1), 0.95) < 0.01 < np.median((short - other) / (other + 0.1))
    assert max(abs(tree - other) / (other + USUAL_COST)) < 0.01
    tree, _, other = np.transpose(objectives[True])
    assert np.median(abs(tree / other - 1)) < 0.05
    assert np.quantile(apart, 0.95) < 0.02


def test_branching_at_the_horizon_is_one_input_sequence_for_all_scenarios(recorded):
    """Without margins, that is one branch which tracks the mean reference."""
    several = [given for given in recorded if len(given[0].branch_weights) > 1][::8]
    for problem, guess in several:
        shared, weights = problem._replace(branching_step=29, prices=problem.prices * 1e-12), problem.branch_weights
        first = {name: value[:1] for name, value in shared._asdict().items() if np.ndim(value) > 1}
        single = shared._replace(**first)._replace(
            branch_weights=weights.sum(keepdims=True),
            references=np.average(problem.references, 0, weights)[None],
            input_references=np.average(problem.input_references, 0, weights)[None],
            reserve=problem.reserve[:1],
            stop_line=problem.stop_line[:1],
        )
        expected = IPOPT.solve(single, Trajectories(guess.states[:1], guess.inputs[:1])).repeat(len(weights), axis=0)
        inputs = TREE.solve(shared, guess)
        assert (inputs == inputs[0]).all()
        assert check(shared, inputs).cost == pytest.approx(check(shared, expected).cost, rel=0.01)
    assert len(several) > 5


def test_the_check_rejects_what_is_wrong(recorded):
    problem, guess = next(given for given in recorded if len(given[0].branch_weights) > 1)
    inputs = TREE.solve(problem, guess)
    assert check(problem, inputs).violation <= TOLERANCE
    unshared, off_road = inputs.copy(), inputs.copy()
    unshared[1, 0, 0] += 2.0
    off_road[:, :, 1] = 0.05
    assert check(problem, off_road).penalty > 1e6
    for wrong in (unshared, inputs * np.nan, np.full_like(inputs, [3.0, 0.0])):
        assert check(problem, wrong).violation > TOLERANCE


@pytest.mark.parametrize("solver", [TREE, IPOPT, FATROP], ids=["tree", "ipopt", "fatrop"])
@pytest.mark.parametrize("bound", [np.nan, -1e3])
def test_an_impossible_problem_ends_silently_and_fails_the_check(recorded, solver, bound, capfd):
    problem, guess = next(given for given in recorded if len(given[0].branch_weights) == 1)
    upper, start = problem.upper.copy(), problem.start.copy()
    upper[:, 10:, 0], start[3] = bound, start[3] + 0 * bound
    assert not verdict(solver, problem._replace(upper=upper, start=start), guess).violation <= TOLERANCE
    assert capfd.readouterr() == ("", "")


def test_the_model_and_its_jacobian_agree_with_casadi():
    x, u, curvature = ca.SX.sym("x", 6), ca.SX.sym("u", 2), ca.SX.sym("curvature")
    step = nlp.model(x, u, curvature, 3.1, 1.2)
    reference = ca.Function("reference", [x, u, curvature], [step, ca.jacobian(step - x, x)[:3, :]])
    for draw in np.random.default_rng(0).uniform(-1, 1, (20, 9)) * [50, 5, 0.5, 30, 3, 0.5, 10, 0.4, 0.02]:
        after, jacobian = np.empty(6), np.zeros((3, 6))
        angles = euler_step(draw[:6], draw[6:8], draw[8], 3.1, 1.2, after)
        pose_jacobian(draw[:6], angles, draw[8], 3.1, 1.2, jacobian)
        expected = reference(draw[:6], draw[6:8], draw[8])
        np.testing.assert_allclose(after, expected[0].full().ravel(), atol=1e-10)
        np.testing.assert_allclose(jacobian, expected[1].full(), atol=1e-10)
