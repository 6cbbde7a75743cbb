"""Section 4, figure 1: from a prediction to a plan."""

from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter

import casadi as ca
import numpy as np

from bsmpc_gym.paper.branching import branching_time
from bsmpc_gym.paper.chance import RECTANGLE, corridor, keep_out
from bsmpc_gym.paper.clustering import Cluster, critical_svs, label_scenarios, merge
from bsmpc_gym.paper.maneuvers import ManeuverPlanner
from bsmpc_gym.paper.models import CRAWL, TRACKED, K, as_bicycle, as_point_mass, bicycle
from bsmpc_gym.paper.problem import Task, as_one, solve
from bsmpc_gym.paper.settings import Settings
from bsmpc_gym.paper.situation import Situation, list_scenarios
from bsmpc_gym.planning.plan import FAIL_SAFE, Branch, Maneuver, Plan
from bsmpc_gym.world.conventions import ACCELERATION, DT, INPUT_LIMITS, JERK, MAX_BRAKING, SPEED, D

MAX_SCENARIOS, MAX_BRANCHES = 4096, 64  # with either, a step takes seconds


def plan(now: Situation, settings: Settings, last: Plan | None = None) -> Plan:
    """One step of any of the six planners. The ``last`` plan serves only as a guess for the solver."""
    timings: dict[str, float] = {}
    if settings.scenarios == "likeliest":
        now = now._replace(mu=np.eye(now.mu.shape[1])[now.mu.argmax(axis=1)] * now.mu.any(axis=1, keepdims=True))
    with _timed(timings, "maneuvers"):
        maneuvers, listed = ManeuverPlanner(now, settings), settings.scenarios == "listed"
        matters = (now.mu > 0) & (listed | maneuvers.in_reach())  # the other SVs would only repeat each scenario
        Omega, p = list_scenarios(
            now.mu, np.flatnonzero(matters.any(axis=1)), MAX_BRANCHES if listed else MAX_SCENARIOS
        )
        options = [maneuvers.options(scenario) if settings.maneuver_planner else [] for scenario in Omega]  # eq. 10, 11

    for chosen in _choices(now, options, p):  # eq. 12, and then the backups
        with _timed(timings, "clustering"):
            labels = np.arange(len(p)) if listed else label_scenarios(chosen, settings.cluster_radius)
            clusters = merge(Omega, p, chosen, labels)  # eq. 13
        if found := plan_branches(now, maneuvers, clusters, settings, last, timings):  # eq. 9
            return found
    return Plan(
        (fail_safe(now, settings.horizon),), settings.horizon - 1, fallback=True, timings=timings, solver=FAIL_SAFE
    )


def _choices(now: Situation, options: list[list[Maneuver]], p: np.ndarray) -> list[list[Maneuver]]:
    """Eq. 12: each scenario's best maneuver. Then the backups: for each lane, each scenario's maneuver in that lane.

    A scenario that has none takes that of the likeliest one that has. If none has any, the AV's lane and its limit do.
    """
    choices = []
    for lane in (None, *now.lanes):
        own = [next((m for m in ranked if lane is None or m.lane == lane.number), None) for ranked in options]
        likeliest = next(filter(None, (own[omega] for omega in np.argsort(-p))), None)
        if likeliest and (chosen := [maneuver or likeliest for maneuver in own]) not in choices:
            choices.append(chosen)
    return choices or [[Maneuver(now.lanes[0].number, now.lanes[0].speed_limit, now.lanes[0].centre)] * len(p)]


def plan_branches(now, maneuvers, clusters, settings, last, timings) -> Plan | None:
    N, L = settings.horizon, now.size.wheelbase
    with _timed(timings, "branching"):
        critical = critical_svs(clusters, now.mu) if settings.maneuver_planner else now.mu.any(axis=1)  # eq. 14
        k_branch = settings.branching_step if settings.branches else N
        if k_branch is None:
            k_branch = branching_time(now, clusters, critical, settings.dtw_threshold)  # eq. 19
    with _timed(timings, "constraints"):
        paths = np.array([as_bicycle(maneuvers.trajectory(cluster.maneuver), L) for cluster in clusters])
        tasks = []
        for (pi, Theta, maneuver), path in zip(clusters, paths, strict=True):
            _, modes, shapes = keep_out(now, Theta, critical, settings)  # eq. 15
            reference = np.array([0, maneuver.d, 0, maneuver.speed, 0, 0])
            tasks.append(
                Task(
                    pi,
                    reference,
                    shapes[modes != RECTANGLE],
                    *corridor(shapes[modes == RECTANGLE], path[:, :2], now.road),
                )
            )
        if not settings.branches:
            tasks, paths, clusters = [as_one(tasks)], paths[:1], [Cluster(1.0, now.mu > 0, clusters[0].maneuver)]
    with _timed(timings, "solve"):

        def guesses():
            yield paths
            if last is not None:
                yield np.broadcast_to(
                    np.vstack([last.branches[0].states[1:], last.branches[0].states[-1:]]), paths.shape
                )
            yield np.broadcast_to(fail_safe(now, N).states, paths.shape)

        z = next((z for z in (solve(now.xi, L, tasks, k_branch, guess) for guess in guesses()) if z is not None), None)
    if z is None:
        return None
    branches = [
        Branch(pi, own[:, :6], own[:N, 6:], maneuver, Theta, keep_out(now, Theta, critical, settings))
        for (pi, Theta, maneuver), own in zip(clusters, z, strict=True)
    ]
    return Plan(
        tuple(branches), min(k_branch, N - 1), tuple(np.flatnonzero(critical).tolist()), timings=timings, solver="ipopt"
    )


def fail_safe(now: Situation, N: int) -> Branch:
    """For when eq. 9 has no solution: the LQR of eq. 5 stops the AV in its lane, within the car's limits."""
    lane, L = now.lanes[0], now.size.wheelbase
    stop = Maneuver(lane.number, 0.0, float(np.clip(now.xi[D], lane.centre - lane.play, lane.centre + lane.play)))
    states, inputs = [now.xi], []
    for _ in range(N):
        xi = states[-1]
        u = np.sum(K * (as_point_mass(xi, L) - TRACKED * [[stop.speed], [stop.d]]), axis=1)
        u = max(u[JERK], (-MAX_BRAKING - xi[ACCELERATION]) / DT), u[1] * L / max(xi[SPEED], CRAWL) ** 2
        inputs.append(np.clip(u, -INPUT_LIMITS, INPUT_LIMITS))
        states.append(bicycle(ca.DM(xi), ca.DM(inputs[-1]), L).full().ravel())
        states[-1][SPEED] = max(states[-1][SPEED], 0.0)
    return Branch(1.0, np.array(states), np.array(inputs), stop)


@contextmanager
def _timed(timings: dict[str, float], stage: str) -> Iterator[None]:
    start = perf_counter()
    yield
    timings[stage] = timings.get(stage, 0.0) + perf_counter() - start
