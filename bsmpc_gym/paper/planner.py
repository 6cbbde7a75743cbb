"""Section 4, figure 1: from a prediction to a plan."""

import math
from collections.abc import Iterator
from dataclasses import replace
from time import perf_counter

import numpy as np

from bsmpc_gym.paper.branching import branching_time
from bsmpc_gym.paper.chance import keep_out
from bsmpc_gym.paper.clustering import critical_svs, label_scenarios, merge
from bsmpc_gym.paper.failsafe import fail_safe
from bsmpc_gym.paper.maneuvers import ManeuverPlanner
from bsmpc_gym.paper.models import as_bicycle
from bsmpc_gym.paper.problem import solve
from bsmpc_gym.paper.settings import Settings
from bsmpc_gym.paper.situation import Situation, list_scenarios, only_likeliest
from bsmpc_gym.planning.plan import FAIL_SAFE, Branch, Plan
from bsmpc_gym.prediction.base import Prediction
from bsmpc_gym.world.conventions import Floats

MAX_SCENARIOS, MAX_BRANCHES = 4096, 64  # with either, a step takes seconds


def plan(now: Situation, settings: Settings, last: Plan | None = None) -> Plan:
    """Eq. 9 to 19: one step of any of the six planners. The ``last`` plan serves only as the solver's first guess."""
    N, L, listed = settings.horizon, now.size.wheelbase, settings.scenarios == "listed"
    now = only_likeliest(now) if settings.scenarios == "likeliest" else now
    maneuvers = ManeuverPlanner(now, settings)
    told_apart = now.mu.any(axis=1) if listed else maneuvers.in_reach()  # the others would merge again in eq. 13
    Omega, p = list_scenarios(now.mu, told_apart, MAX_BRANCHES if listed else MAX_SCENARIOS)
    blank = Plan((), N - 1, timings={"solve": 0.0}, solver="ipopt", prediction=Prediction(now.mu, now.X, now.Sigma))

    for chosen in maneuvers.choices(Omega, p):  # eq. 10 to 12: the best maneuvers, and then the backups
        labels = np.arange(len(p)) if listed else label_scenarios(chosen, settings.cluster_radius)
        clusters = merge(Omega, p, chosen, labels)  # eq. 13
        critical = critical_svs(clusters, now.mu) if settings.maneuver_planner else now.mu.any(axis=1)  # eq. 14
        k_branch = settings.branching_step if settings.branches else N
        if k_branch is None:
            k_branch = branching_time(now, clusters, critical, settings.dtw_threshold)  # eq. 16 to 19
        drafts = []  # until eq. 9 is solved, each branch drives its maneuver
        for pi, Theta, maneuver in clusters:
            Theta = Theta if settings.branches else now.mu > 0  # eq. 6e holds for every mode
            path, regions = as_bicycle(maneuvers.trajectory(maneuver), L), keep_out(now, Theta, critical, settings)
            drafts.append(Branch(pi, path, np.zeros((N, 2)), maneuver, Theta, regions))  # eq. 8 and 15

        start = perf_counter()
        solutions = (solve(now, drafts, k_branch, guess, settings.branches) for guess in _guesses(now, drafts, last))
        branches = next(filter(None, solutions), None)  # eq. 9
        blank.timings["solve"] += perf_counter() - start
        if branches:
            slots = tuple(np.flatnonzero(critical).tolist())
            return replace(blank, branches=tuple(branches), branching_step=min(k_branch, N - 1), critical=slots)
    return replace(blank, branches=(fail_safe(now, N),), fallback=True, solver=FAIL_SAFE)


def _guesses(now: Situation, drafts: list[Branch], last: Plan | None) -> Iterator[list[Floats]]:
    """Eq. 15 is not convex, so eq. 9 counts as infeasible only if IPOPT fails from each of these states."""
    if last and not last.fallback:  # for each branch the most similar of the last plan, one step on
        nearest = [min(last.branches, key=lambda old: math.dist(old.maneuver, new.maneuver)).states for new in drafts]
        yield [np.vstack([states[1:], 2 * states[-1] - states[-2]]) for states in nearest]
    yield [draft.states for draft in drafts]
    yield [fail_safe(now, len(drafts[0].inputs)).states] * len(drafts)
