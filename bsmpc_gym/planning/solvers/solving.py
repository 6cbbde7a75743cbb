"""One tree through a solver: pose the problem, solve it, and check the answer."""

from collections.abc import Callable
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from bsmpc_gym.planning.beliefs.margins import TOLERANCE
from bsmpc_gym.planning.beliefs.scene import Scene
from bsmpc_gym.planning.maneuvers.candidates import Candidates
from bsmpc_gym.planning.problem.check import check
from bsmpc_gym.planning.problem.formulation import build_problem
from bsmpc_gym.planning.problem.slack import Slack, measure_slack
from bsmpc_gym.planning.settings import Settings
from bsmpc_gym.planning.tree.branches import Branches
from bsmpc_gym.support.checks import InputError
from bsmpc_gym.world.conventions import Floats


class Answer(NamedTuple):
    """A solver's answer to one tree."""

    branches: Branches
    branching_step: int
    states: Floats  # (B, N + 1, 6)
    inputs: Floats  # (B, N, 2)
    is_valid: bool
    slack: Slack
    seconds: tuple[float, float, float]  # to pose, to solve and to check

    @property
    def needs_backup(self) -> bool:
        """Whether several branches answer modes, and fail to."""
        return (not self.is_valid or self.slack.answered > 0) and not self.branches.clusters["way_out"][1:].all()

    @property
    def rank(self) -> tuple[bool, float, float]:
        """Less is better: a valid answer, then less slack against what is expected, then against the rest."""
        return not self.is_valid, self.slack.likeliest, self.slack.answered


def solve_tree(
    solve: Callable[..., Any], scene: Scene, candidates: Candidates, branches: Branches, step: int, settings: Settings
) -> Answer:
    """Eq. 9 for these branches, which share their inputs up to index ``step``."""
    step, start = step if len(branches.clusters) > 1 else scene.paths.shape[2] - 2, perf_counter()
    problem, guess = build_problem(scene, candidates, branches, step, settings)
    posed = perf_counter()
    inputs = np.array(solve(problem, guess), float, order="C")
    if inputs.shape != guess.inputs.shape:
        raise InputError(f"the solver must return inputs of shape {guess.inputs.shape}, not {inputs.shape}")
    solved = perf_counter()
    verdict = check(problem, inputs)
    slack = measure_slack(scene.modes, scene.paths, branches, verdict.states, settings)
    seconds = posed - start, solved - posed, perf_counter() - solved
    return Answer(branches, step, verdict.states, inputs, verdict.violation <= TOLERANCE, slack, seconds)
