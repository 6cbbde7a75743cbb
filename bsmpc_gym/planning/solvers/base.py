"""What a solver is."""

from typing import Protocol, runtime_checkable

from bsmpc_gym.planning.problem.arrays import Problem, Trajectories
from bsmpc_gym.world.conventions import Floats


@runtime_checkable
class Solver(Protocol):
    """Four members are optional.

    ``name`` goes into `Plan.solver`, in place of the class's. ``reset()`` is called when an episode begins, and
    ``prepare(horizon, max_branches)`` by ``warm_up()``, to build what `solve` would otherwise build at first use.
    ``failure`` says why the last solve gave no answer.
    """

    def solve(self, problem: Problem, guess: Trajectories) -> Floats:
        """The (B, N, 2) inputs at which it stopped, or NaN if it has none. The planner checks them."""


def name_of(solver: Solver) -> str:
    return str(getattr(solver, "name", type(solver).__name__))


def make_solver(name: str) -> Solver:
    if name == "tree":
        from bsmpc_gym.planning.solvers.tree import TreeSolver

        return TreeSolver()
    from bsmpc_gym.planning.solvers.reference import CasadiSolver

    return CasadiSolver(name)
