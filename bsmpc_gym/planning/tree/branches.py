"""From clusters to branches (eq. 13), the ways out of the hedged modes, and the critical SVs (eq. 14)."""

import math
from typing import NamedTuple

import numpy as np

from bsmpc_gym.compiler.compiled import jit, kernel
from bsmpc_gym.compiler.records import record_dtype
from bsmpc_gym.planning.maneuvers.choice import Maneuvers, best_maneuver, fill_table
from bsmpc_gym.planning.settings import Settings
from bsmpc_gym.planning.tree.scenarios import Scenarios
from bsmpc_gym.world.conventions import Array, Floats


class Cluster:
    """What one branch is planned for."""

    probability: float  # pi
    lane: int  # the best maneuver that answers all of it
    speed: float  # m/s
    d: float  # m
    members: int  # scenarios, or hedged modes
    way_out: bool
    guess_target: int  # that maneuver among the candidates
    guess_pace: int


CLUSTER = record_dtype(Cluster)


class Branches(NamedTuple):
    """What a rule for the branching time is given. The most probable come first, and the ways out last."""

    clusters: Array  # (B,) of Cluster: ``clusters["probability"]``, ``["lane"]``, ``["speed"]``, ``["d"]``, ...
    modes: Array  # (B, slots, modes) bool: the SV modes that each branch is planned for
    critical: Array  # (slots,) bool: whether the branches differ in the SV's modes


@jit
def form_branches(
    modes: Array, hedged: Array, maneuvers: Maneuvers, scenarios: Scenarios, labels: Array, settings: Settings
) -> Branches:
    """One branch for each cluster, and a way out for each hedged mode. Past the limit, the most similar merge.

    The ways out get half of the limit at most, and there is always room for one branch of either kind.
    """
    limit, n_hedged = settings.branch_limit, 0
    for is_hedged in hedged.reshape(-1):
        n_hedged += is_hedged
    most_ways_out = min(n_hedged, max(limit // 2, 1))
    kept = _blank(len(labels) + most_ways_out, modes)

    answers = _blank(len(labels), modes)
    for number, label in enumerate(labels):
        first = 0
        while first < number and (label < 0 or labels[first] != label):
            first += 1
        _add(answers, first, scenarios.probabilities[number], 1, scenarios.modes[number])
    count = _keep_likeliest(answers, max(limit - most_ways_out, 1), maneuvers, settings, kept, 0)

    ways_out = _blank(n_hedged, modes)
    unhedged = _list_ways_out(modes, hedged, kept.modes[0], ways_out)
    for cluster in kept.clusters[:count]:
        cluster.probability *= unhedged
    count = _keep_likeliest(ways_out, most_ways_out, maneuvers, settings, kept, count)
    for mask in kept.modes[:count]:
        for slot in range(len(modes)):
            for index in range(modes.shape[1]):
                kept.critical[slot] |= mask[slot, index] != kept.modes[0, slot, index]
    return Branches(kept.clusters[:count], kept.modes[:count], kept.critical)


@jit
def _blank(count: int, modes: Array) -> Branches:
    return Branches(np.zeros(count, CLUSTER), np.zeros((count, *modes.shape), np.bool_), np.zeros(len(modes), np.bool_))


@kernel
def _add(branches: Branches, b: int, probability: float, members: int, mask: Array) -> None:
    branches.clusters[b].probability += probability
    branches.clusters[b].members += members
    for slot in range(mask.shape[0]):
        for index in range(mask.shape[1]):
            branches.modes[b, slot, index] |= mask[slot, index]


@kernel
def _list_ways_out(modes: Array, hedged: Array, likeliest: Array, ways_out: Branches) -> float:
    """Each hedged mode, with the other SVs as in the likeliest branch. Returns the probability that none comes true."""
    count, total, none = 0, 0.0, 1.0
    for slot in range(len(modes)):
        own = 0.0
        for index, mode in enumerate(modes[slot]):
            if hedged[slot, index]:
                _add(ways_out, count, mode.probability, 1, likeliest)
                for other in range(modes.shape[1]):
                    ways_out.modes[count, slot, other] = other == index
                count, own = count + 1, own + mode.probability
        total, none = total + own, none * (1 - own)
    for cluster in ways_out.clusters:
        cluster.probability, cluster.way_out = cluster.probability * (1 - none) / total, True
    return none


@jit
def _keep_likeliest(
    given: Branches, limit: int, maneuvers: Maneuvers, settings: Settings, kept: Branches, first: int
) -> int:
    """Fill ``kept`` from ``first`` on, the most probable first, and return where that ends.

    Each cluster past the limit joins the one with the most similar maneuver.
    """
    table, clusters, count = np.empty(maneuvers.common.shape), given.clusters, 0
    for b, cluster in enumerate(clusters):
        if cluster.members > 0:
            _plan_guess(maneuvers, given.modes[b], table, cluster)
            count += 1
    for _ in range(count - limit):
        b, host, nearest = _extreme(clusters, -1.0), 0, math.inf
        least = clusters[b]
        for index, other in enumerate(clusters):
            apart = math.hypot((other.speed - least.speed) / settings.cluster_speed, other.d - least.d)
            if other.members > 0 and index != b and apart < nearest:
                host, nearest = index, apart
        _add(given, host, least.probability, least.members, given.modes[b])
        least.members = 0
    for place in range(first, first + min(count, limit)):
        b = _extreme(clusters, 1.0)
        if count > limit:
            _plan_guess(maneuvers, given.modes[b], table, clusters[b])
        _add(kept, place, 0.0, 0, given.modes[b])
        kept.clusters[place] = clusters[b]
        clusters[b].members = 0
    return first + min(count, limit)


@kernel
def _extreme(clusters: Array, sign: float) -> int:
    """The most (1) or the least (-1) probable cluster that has members."""
    best, most = 0, -math.inf
    for b, cluster in enumerate(clusters):
        if cluster.members > 0 and sign * cluster.probability > most:
            best, most = b, sign * cluster.probability
    return best


@kernel
def _plan_guess(maneuvers: Maneuvers, mask: Array, table: Floats, cluster: Cluster) -> None:
    fill_table(maneuvers, mask, table)
    best = best_maneuver(maneuvers, table)
    target = maneuvers.candidates.targets[best.target]
    cluster.guess_target, cluster.guess_pace = best.target, best.pace
    cluster.lane, cluster.speed, cluster.d = target.lane, maneuvers.candidates.speeds[best.pace], target.d
