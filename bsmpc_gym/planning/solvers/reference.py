"""The reference solvers: the same problem in CasADi, solved by IPOPT (as in the paper) or by Fatrop."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import casadi as ca
import numpy as np

from bsmpc_gym.planning.beliefs.margins import N_LAYERS, ROAD, TOLERANCE, UNCERTAINTY
from bsmpc_gym.planning.problem.arrays import Problem, Trajectories
from bsmpc_gym.planning.problem.check import check
from bsmpc_gym.planning.solvers.nlp import Shape, arguments, inputs_of, program
from bsmpc_gym.planning.solvers.terms import SymbolicTerm
from bsmpc_gym.planning.solvers.tree import PRECISION
from bsmpc_gym.support.checks import InputError, choose
from bsmpc_gym.support.interrupts import interrupt_afterwards
from bsmpc_gym.world.conventions import Floats

# The fastest that were found on the paper's study. The precision is the tree solver's; Fatrop scales its
# tolerance by the slacks' large multipliers, and needs a finer one to reach that.
_COMMON = {"print_level": 0, "max_iter": 200, "tol": PRECISION}
_WARM_START = {"warm_start_init_point": "yes", "mu_strategy": "adaptive", "mu_init": 1e-3}
_LINEAR_ALGEBRA = {
    "fast_step_computation": "yes",
    "min_refinement_steps": 0,
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "mumps_pivot_order": 0,
    "mumps_mem_percent": 100,
}
OPTIONS: dict[str, dict[str, Any]] = {
    "ipopt": {"ipopt": _COMMON | _WARM_START | _LINEAR_ALGEBRA | {"sb": "yes"}},
    "fatrop": {"structure_detection": "auto", "fatrop": _COMMON | {"mu_init": 0.1, "tol": PRECISION / 100}},
}
# IPOPT's statuses besides success at which its last iterate is worth the planner's check.
_STOPPED_EARLY = ("Maximum_Iterations_Exceeded", "Search_Direction_Becomes_Too_Small")
OUTER, ALL = (UNCERTAINTY, ROAD), tuple(range(N_LAYERS))
Built = tuple[ca.Function, dict[str, list[float]]]  # a solver, and the bounds of what the terms have added


class CasadiSolver:
    """The branch problem in CasADi. It starts from its last solution and multipliers, one step on.

    Args:
        name: "ipopt" or "fatrop".
        terms: For IPOPT, functions ``term(program)`` that add to the problem. ``program.branches`` holds each branch's
            symbolic ``states``, ``inputs``, ``cost`` and ``probability``. ``program.add_variable(size, lower, upper)``,
            ``add_cost(scalar)`` and ``add_constraint(value, lower, upper)`` add to it.
    """

    def __init__(self, name: str = "ipopt", terms: Sequence[SymbolicTerm] = ()) -> None:
        self.name = choose("solver", str(name), OPTIONS)
        if not isinstance(terms, Sequence) or not all(map(callable, terms)):
            raise InputError(f"terms must be a list of functions term(program), not {terms!r}")
        if terms and self.name != "ipopt":
            raise InputError("terms need ipopt: fatrop takes only problems that keep the structure of the stages")
        self.terms, self.failure = tuple(terms), ""
        self._last: dict[Shape, dict[str, Floats]] = {}
        self._built: dict[Shape, Built] = {}

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_built": {}}  # each process builds the programs that it needs

    def reset(self) -> None:
        self._last = {}

    def prepare(self, horizon: int, max_branches: int) -> None:
        for count in range(1, max_branches + 1):
            for layers in (OUTER, ALL):
                self._program(Shape(count, horizon, layers))

    def solve(self, problem: Problem, guess: Trajectories) -> Floats:
        """As in the tree solver, the inner layers of the margins are left out unless the answer reaches into one."""
        numbers = np.concatenate([*problem, *guess], axis=None)
        if not np.isfinite(numbers).all() or (problem.lower > problem.upper).any():
            return np.full_like(guess.inputs, np.nan)  # Fatrop can hang on such data, and CasADi raises
        inputs = self._solve(problem, guess, OUTER)
        inner = problem._replace(prices=np.ones_like(problem.prices) * ~np.isin(ALL, OUTER))
        return inputs if check(inner, inputs).penalty <= 10 * PRECISION else self._solve(problem, guess, ALL)

    def _solve(self, problem: Problem, guess: Trajectories, layers: tuple[int, ...]) -> Floats:
        shape = Shape(len(guess.inputs), guess.inputs.shape[1], layers)
        solver, own = self._program(shape)
        given = {key: np.append(value, own.get(key, ())) for key, value in arguments(shape, problem, guess).items()}
        with interrupt_afterwards():
            result = solver(**given | self._last.get(shape, {}))
        x, g, lam_x, lam_g = (result[key].full().ravel() for key in ("x", "g", "lam_x", "lam_g"))
        columns, rows = shape.stage_sizes
        start = {"x0": _shifted(x, columns, shape), "lam_x0": _shifted(lam_x, columns, shape)}
        values = g[len(g) - len(own["lbg"]) :]  # the planner's check does not know the terms' constraints
        missed = (np.maximum(own["lbg"] - values, values - own["ubg"]) > TOLERANCE).any()
        status = solver.stats()["return_status"]
        failed = self.name == "ipopt" and not solver.stats()["success"] and status not in _STOPPED_EARLY
        self.failure = f"IPOPT's status is {status}" if failed else "a term's constraint is missed" * bool(missed)
        usable = np.isfinite(np.concatenate([x, lam_x, lam_g])).all() and not self.failure
        self._last = {shape: start | {"lam_g0": _shifted(lam_g, rows, shape)}} if usable else {}
        return inputs_of(shape, problem, x * np.nan if self.failure else x)

    def _program(self, shape: Shape) -> Built:
        if not self.terms:
            return _build_once(self.name, shape)
        if shape not in self._built:
            self._built[shape] = _build(self.name, shape, self.terms)
        return self._built[shape]


def _build(name: str, shape: Shape, terms: Sequence[SymbolicTerm] = ()) -> Built:
    nlp, equality, own = program(shape, terms)
    quiet: dict[str, Any] = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False}
    return ca.nlpsol("branch_problem", name, nlp, quiet | {"equality": equality} | OPTIONS[name]), own.bounds


_build_once = cache(_build)


def _shifted(values: Floats, stage_size: int, shape: Shape) -> Floats:
    """Each stage takes the values of the next, and the last two keep theirs."""
    shifted, end = values.copy(), shape.horizon * stage_size
    shifted[: end - stage_size] = values[stage_size:end]
    return shifted
