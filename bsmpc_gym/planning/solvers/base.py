"""What a solver is."""

from typing import Protocol

from bsmpc_gym.planning.problem import Problem, Trajectories
from bsmpc_gym.world.conventions import Floats


class Solver(Protocol):
    def solve(self, problem: Problem, guess: Trajectories) -> Floats:
        """The (B, N, 2) inputs at which it stopped. Whether they are any good is for `check` to say."""

    def prepare(self, max_branches: int) -> None:
        """Build now what `solve` would otherwise build when it first meets a problem of some size."""


def make_solver(name: str) -> Solver:
    if name == "tree":
        from bsmpc_gym.planning.solvers.tree import TreeSolver

        return TreeSolver()
    from bsmpc_gym.planning.solvers.casadi_nlp import CasadiSolver

    return CasadiSolver(name)
