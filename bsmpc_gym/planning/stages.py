"""The stages that a researcher can replace, the ones that the settings choose, and the guard around a user's."""

from collections.abc import Callable, Mapping
from dataclasses import is_dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bsmpc_gym.planning.beliefs.base import Stage, checked_result
from bsmpc_gym.planning.plan import Plan
from bsmpc_gym.planning.settings import Settings
from bsmpc_gym.planning.solvers.base import Solver, make_solver, name_of
from bsmpc_gym.planning.tree.branching import BranchingTime, by_dtw, fixed_step
from bsmpc_gym.planning.tree.clustering import Clustering, all_in_one, by_dbscan, one_each
from bsmpc_gym.prediction.base import Prediction
from bsmpc_gym.support.checks import InputError
from bsmpc_gym.world.observation import Observation


class Stages(NamedTuple):
    reactions: Stage | bool  # True for the built-in ones, which each episode makes anew
    clustering: Clustering
    branching_time: BranchingTime
    solver: Solver
    solve: Callable[..., Any]


def choose_stages(settings: Settings, reactions: Any, clustering: Any, branching_time: Any, solver: Any) -> Stages:
    """Each stage that is given, or else the one that the settings name. A setting that it would void is refused."""
    is_switch = isinstance(reactions, bool | np.bool_)
    if reactions is None or not (is_switch or callable(reactions)) or isinstance(reactions, type):
        raise InputError(f"reactions must be true, false, or a function of obs, prediction and plan, not {reactions!r}")
    if settings.cooperation != Settings.cooperation and not (is_switch and reactions):
        raise InputError("cooperation is a setting of the built-in reactions, which are not in use")
    if branching_time is not None and settings.branch_limit == 1:
        raise InputError("branching_time has no effect on a planner with one branch")
    if solver is not None and (isinstance(solver, type) or not isinstance(solver, Solver)):
        raise InputError(f"solver must be a name, or an object with solve(problem, guess), not {solver!r}")

    by_speed = partial(by_dbscan, settings.cluster_speed)
    usual_clustering: Any = {"clustered": by_speed, "listed": one_each}.get(settings.scenarios, all_in_one)
    step = settings.horizon if settings.branch_limit == 1 else settings.branching_step
    usual_time = partial(by_dtw, settings.dtw_threshold) if step is None else partial(fixed_step, step)
    chosen = make_solver(settings.solver) if solver is None else solver
    return Stages(
        bool(reactions) if is_switch else partial(_react, reactions),
        _own("clustering", clustering, settings, "scenarios", "cluster_speed") or usual_clustering,
        _own("branching_time", branching_time, settings, "branching_step", "dtw_threshold") or usual_time,
        chosen,
        chosen.solve if solver is None else partial(guarded, f"the solver {name_of(solver)}", solver.solve),
    )


def guarded(name: str, stage: Callable[..., Any], *arguments: Any) -> Any:
    """Call a user's stage. Later stages and the caller get the same arrays, so it may not write into them."""
    before = _content(arguments)
    result = stage(*arguments)
    if _content(arguments) != before:
        raise InputError(f"{name} wrote into its arguments; change a copy, and return that")
    return result


def _content(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.tobytes()
    if isinstance(value, Mapping) or is_dataclass(value):
        return {key: _content(part) for key, part in (vars(value) if is_dataclass(value) else value).items()}
    return [_content(part) for part in value] if isinstance(value, tuple) else id(value)


def _react(stage: Stage, obs: Observation, prediction: Prediction, plan: Plan | None) -> Prediction:
    result = checked_result("reactions", guarded("reactions", stage, obs, prediction, plan), obs)
    return result._replace(probabilities=result.probabilities * prediction.probabilities.any(axis=1, keepdims=True))


def _own(name: str, stage: Any, settings: Settings, *replaced: str) -> Any:
    if stage is None:
        return None
    if isinstance(stage, type) or not callable(stage):
        raise InputError(f"{name} must be a function, not {stage!r}")
    for setting in replaced:
        if getattr(settings, setting) != getattr(Settings, setting):
            raise InputError(f"{name} takes the place of the setting {setting}; give one of them")
    return partial(guarded, name, stage)
