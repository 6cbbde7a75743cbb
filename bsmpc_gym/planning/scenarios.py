"""Prediction scenarios: one mode for each SV. Their number is exponential, so they are folded, not listed."""

from typing import NamedTuple

import numpy as np

from bsmpc_gym.planning.candidates import N_TARGETS
from bsmpc_gym.planning.feasible import N_GRADES, copy_set, intersect
from bsmpc_gym.world.compiled import jit, kernel
from bsmpc_gym.world.conventions import Array, Floats

MAX_GROUPS = 32


class Groups(NamedTuple):
    """Groups of scenarios. Those in one group leave the ego the same maneuvers."""

    feasible: Array  # (groups, 2, 15)
    probability: Floats  # (groups,)
    members: Floats  # (groups,) how many scenarios; a float, since 3^50 is no integer to a machine
    modes: Array  # (groups, slots) one bit for each mode that occurs in the group


@jit
def fold_scenarios(modes: Array, road: Array, sets: Array, capacity: int, merge: bool) -> Groups:
    """Add one SV at a time, merging the partial scenarios whose feasible sets agree.

    Past ``capacity``, a newcomer joins the most similar group, which keeps only what is feasible for both.
    """
    groups, extended = empty_groups(capacity + 1, len(modes)), empty_groups(capacity + 1, len(modes))
    copy_set(road, groups.feasible[0])
    groups.probability[0], groups.members[0], count = 1.0, 1.0, 1
    for slot in range(len(modes)):
        new_count = _extend(groups, count, modes[slot], sets[slot], slot, merge, extended)
        if new_count:
            groups, extended, count = extended, groups, new_count
    return first_groups(groups, count)


@jit
def empty_groups(count: int, n_slots: int) -> Groups:
    feasible = np.empty((count, N_GRADES, N_TARGETS), np.uint64)
    return Groups(feasible, np.zeros(count), np.zeros(count), np.zeros((count, n_slots), np.int64))


@jit
def first_groups(groups: Groups, count: int) -> Groups:
    return Groups(groups.feasible[:count], groups.probability[:count], groups.members[:count], groups.modes[:count])


@kernel
def copy_group(source: Groups, index: int, into: Groups, place: int) -> None:
    copy_set(source.feasible[index], into.feasible[place])
    into.probability[place], into.members[place] = source.probability[index], source.members[index]
    for slot in range(source.modes.shape[1]):
        into.modes[place, slot] = source.modes[index, slot]


@kernel
def absorb(source: Groups, index: int, into: Groups, place: int) -> None:
    """Merge towards the safe side: the result answers every mode of both."""
    intersect(source.feasible[index], into.feasible[place])
    into.probability[place] += source.probability[index]
    into.members[place] += source.members[index]
    for slot in range(source.modes.shape[1]):
        into.modes[place, slot] |= source.modes[index, slot]


@kernel
def _extend(groups: Groups, count: int, modes: Array, sets: Array, slot: int, merge: bool, out: Groups) -> int:
    """Combine each group with each mode of one SV. Returns how many groups that gives."""
    capacity, filled = len(out.probability) - 1, 0
    for group in range(count):
        for index, mode in enumerate(modes):
            if mode.probability == 0:
                continue
            copy_group(groups, group, out, filled)
            intersect(sets[index], out.feasible[filled])
            out.probability[filled] *= mode.weight
            out.modes[filled, slot] = 1 << index
            twin = _equal_set(out.feasible, filled) if merge else -1
            if twin < 0 and filled == capacity:
                twin = _nearest_set(out.feasible, filled)
            if twin < 0:
                filled += 1
            else:
                absorb(out, filled, out, twin)
    return filled


@kernel
def _equal_set(sets: Array, last: int) -> int:
    for index in range(last):
        difference = np.uint64(0)
        for grade in range(N_GRADES):
            for target in range(N_TARGETS):
                difference |= sets[index, grade, target] ^ sets[last, grade, target]
        if difference == 0:
            return index
    return -1


@kernel
def _nearest_set(sets: Array, last: int) -> int:
    nearest, least = 0, 1 << 30
    for index in range(last):
        distance = 0
        for grade in range(N_GRADES):
            for target in range(N_TARGETS):
                distance += _count_bits(sets[index, grade, target] ^ sets[last, grade, target])
        if distance < least:
            nearest, least = index, distance
    return nearest


@kernel
def _count_bits(word: np.uint64) -> int:
    count = 0
    while word:
        word &= word - np.uint64(1)
        count += 1
    return count
