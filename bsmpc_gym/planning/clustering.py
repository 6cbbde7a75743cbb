"""From scenarios to branches: two-stage clustering (eq. 13), and the critical SVs (eq. 14)."""

import math
from typing import NamedTuple

import numpy as np

from bsmpc_gym.planning.candidates import N_LANES, N_OFFSETS
from bsmpc_gym.planning.maneuvers import Choice, Maneuvers, add_losses, best_in_lane, best_maneuver
from bsmpc_gym.planning.scenarios import (
    MAX_GROUPS,
    Groups,
    absorb,
    copy_group,
    empty_groups,
    first_groups,
    fold_scenarios,
)
from bsmpc_gym.world.compiled import jit, kernel
from bsmpc_gym.world.conventions import Array, Floats, Record

MAX_LISTED = 64  # scenarios that the planner without clustering accepts

BRANCH = np.dtype(
    [
        ("probability", float),
        ("lane", np.int64),  # the representative maneuver
        ("speed", float),
        ("d", float),
        ("sketch_target", np.int64),  # the best candidate that is feasible in every scenario of the branch
        ("sketch_speed", np.int64),
    ]
)


class Branches(NamedTuple):
    """The most probable first. There are none if no maneuver is feasible."""

    items: Array  # (branches,) of BRANCH
    modes: Array  # (branches, slots) one bit for each mode that the branch answers
    critical: Array  # (slots,) bool
    losses: Floats  # (3,) each lane's expected cost


@jit
def cluster_scenarios(modes: Array, maneuvers: Maneuvers, settings: Record, listed: bool) -> Branches:
    """One branch for each cluster of scenarios or, if ``listed``, for each scenario."""
    candidates, sets = maneuvers.candidates[0], maneuvers.sets
    if best_maneuver(candidates, sets.joint).cost == math.inf:
        return _empty_branches(0, len(modes), np.zeros(N_LANES))
    groups = fold_scenarios(modes, sets.road, sets.by_mode, MAX_LISTED if listed else MAX_GROUPS, not listed)
    best: Array = np.zeros(len(groups.probability), BRANCH)
    features, losses = np.empty((len(best), 2)), np.zeros(N_LANES)
    for index, maneuver in enumerate(best):
        _adopt(candidates, best_maneuver(candidates, groups.feasible[index]), maneuver)
        features[index, 0] = maneuver.speed / settings.cluster_speed
        features[index, 1] = maneuver.d / settings.cluster_offset
        add_losses(candidates, groups.feasible[index], groups.probability[index], losses)

    labels = np.empty(len(best), np.int64)
    for index, maneuver in enumerate(best):
        labels[index] = index if listed else maneuver.lane
    clusters, representatives = _gather(groups, best, dbscan(features, labels))
    count = len(representatives)
    while not listed and count > settings.max_branches:
        count = _merge_least_probable(candidates, clusters, representatives, count)
    return _as_branches(candidates, first_groups(clusters, count), representatives, losses)


@jit
def joint_branch(modes: Array, maneuvers: Maneuvers, choice: Choice, ellipses: bool) -> Branches:
    """One branch that answers every mode with the given maneuver. With ``ellipses``, all SVs count as critical."""
    branches = _empty_branches(int(choice.cost < math.inf), len(modes), np.zeros(N_LANES))
    add_losses(maneuvers.candidates[0], maneuvers.sets.joint, 1.0, branches.losses)
    for branch in branches.items:
        branch.probability = 1.0
        _adopt(maneuvers.candidates[0], choice, branch)
        for slot in range(len(modes)):
            for index, mode in enumerate(modes[slot]):
                branches.modes[0, slot] |= int(mode.probability > 0) << index
            branches.critical[slot] = ellipses and branches.modes[0, slot] != 0
    return branches


@jit
def dbscan(points: Floats, subsets: Array) -> Array:
    """DBSCAN within each subset, with a radius of 1 and no noise: a lone point is a cluster. Labels count from 0."""
    labels, reached = np.full(len(points), -1), np.empty(len(points), np.int64)
    n_clusters = 0
    for seed in range(len(points)):
        if labels[seed] >= 0:
            continue
        labels[seed], reached[0], waiting = n_clusters, seed, 1
        while waiting:
            waiting -= 1
            core = reached[waiting]
            for other in range(len(points)):
                distance = math.hypot(points[other, 0] - points[core, 0], points[other, 1] - points[core, 1])
                if labels[other] < 0 and subsets[other] == subsets[core] and distance <= 1:
                    labels[other], reached[waiting] = n_clusters, other
                    waiting += 1
        n_clusters += 1
    return labels


@kernel
def _adopt(candidates: Record, choice: Choice, branch: Record) -> None:
    branch.lane, branch.d = candidates.lane[choice.target], candidates.target[choice.target]
    branch.speed = candidates.speed[choice.speed]
    branch.sketch_target, branch.sketch_speed = choice.target, choice.speed


@jit
def _gather(groups: Groups, best: Array, labels: Array) -> tuple[Groups, Array]:
    """Pool the groups of each cluster, and average their maneuvers over the scenarios (eq. 13)."""
    clusters, representatives = empty_groups(len(best), groups.modes.shape[1]), np.zeros(len(best), BRANCH)
    count = 0
    for index, label in enumerate(labels):
        if label == count:
            copy_group(groups, index, clusters, label)
            representatives[label] = best[index]
            count += 1
        else:
            absorb(groups, index, clusters, label)
            mean, share = representatives[label], groups.members[index] / clusters.members[label]
            mean.speed += share * (best[index].speed - mean.speed)
            mean.d += share * (best[index].d - mean.d)
    return clusters, representatives[:count]


@kernel
def _merge_least_probable(candidates: Record, clusters: Groups, representatives: Array, count: int) -> int:
    """Fold the least probable cluster into the one with the most similar maneuver, and plan that one again."""
    least = 0
    for index in range(count):
        least = index if clusters.probability[index] < clusters.probability[least] else least
    host, distance = 0, math.inf
    for index in range(count):
        a, b = representatives[index], representatives[least]
        apart = abs(a.speed - b.speed) + 100 * abs(a.lane - b.lane) + 5 * clusters.probability[index]
        if index != least and apart < distance:
            host, distance = index, apart
    absorb(clusters, least, clusters, host)
    _adopt(candidates, best_maneuver(candidates, clusters.feasible[host]), representatives[host])
    copy_group(clusters, count - 1, clusters, least)
    representatives[least] = representatives[count - 1]
    return count - 1


@jit
def _as_branches(candidates: Record, clusters: Groups, representatives: Array, losses: Floats) -> Branches:
    count, n_slots = clusters.modes.shape
    branches = _empty_branches(count, n_slots, losses)
    for index in range(count):
        place = 0
        for other in range(count):
            place += (clusters.probability[other], -other) > (clusters.probability[index], -index)
        branches.items[place] = representatives[index]
        branch = branches.items[place]
        branch.probability = clusters.probability[index]
        sketch = best_in_lane(candidates, clusters.feasible[index], branch.sketch_target // N_OFFSETS)
        if sketch.cost < math.inf:
            branch.sketch_target, branch.sketch_speed = sketch.target, sketch.speed
        else:
            _adopt(candidates, best_maneuver(candidates, clusters.feasible[index]), branch)
        for slot in range(n_slots):
            branches.modes[place, slot] = clusters.modes[index, slot]
            branches.critical[slot] |= clusters.modes[index, slot] != clusters.modes[0, slot]
    return branches


@jit
def _empty_branches(count: int, n_slots: int, losses: Floats) -> Branches:
    return Branches(np.zeros(count, BRANCH), np.zeros((count, n_slots), np.int64), np.zeros(n_slots, np.bool_), losses)
