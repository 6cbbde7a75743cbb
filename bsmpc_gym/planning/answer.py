"""A solved tree as a `Plan`, in the terms of the prediction that was given, and with the reasons for its maneuver."""

import math

import numpy as np

from bsmpc_gym.compiler.compiled import jit, kernel
from bsmpc_gym.planning.beliefs.margins import gap_across, gap_along
from bsmpc_gym.planning.beliefs.modes import ABSENT, LIKELIEST
from bsmpc_gym.planning.beliefs.scene import binds
from bsmpc_gym.planning.maneuvers.aim import N_SIDES, Aim
from bsmpc_gym.planning.maneuvers.choice import Choice, Maneuvers, best_in_lane, fill_table, itemise
from bsmpc_gym.planning.maneuvers.terms.listing import NAMES
from bsmpc_gym.planning.plan import Alternative, Branch, KeepOut, Maneuver, Plan
from bsmpc_gym.planning.settings import Settings
from bsmpc_gym.planning.solvers.base import Solver, name_of
from bsmpc_gym.planning.solvers.solving import Answer
from bsmpc_gym.planning.state import Moment
from bsmpc_gym.planning.tree.branches import Branches
from bsmpc_gym.world.conventions import Array, D, Floats, S

HALF_LENGTH, HALF_WIDTH = 2, 3  # the columns of a region, after S and D
RECTANGLE = -1  # in place of a mode in `KeepOut.modes`
N_NAMES = len(NAMES)


def as_plan(
    answer: Answer,
    moment: Moment,
    hedged: Array,
    maneuvers: Maneuvers,
    own_terms: dict[str, Floats],
    aim: Aim,
    solver: Solver,
    timings: dict[str, float],
) -> Plan:
    """Branches past the limit are on the same trajectory as the first."""
    scene, places = moment.scene, moment.merged.places
    masks, room_from, vehicles, modes, shapes, ends = _describe(
        scene.modes, scene.paths, answer.branches, places, moment.settings
    )
    clusters, ends, branches = answer.branches.clusters[: len(masks)].tolist(), ends.tolist(), []
    total = sum(cluster[0] for cluster in clusters)
    for b, slot in enumerate(room_from.tolist()):
        (probability, lane, speed, d, _, way_out, *_), own = clusters[b], slice(ends[b], ends[b + 1])
        keep_out = KeepOut(vehicles[own], modes[own], shapes[own], rectangles=True)
        maneuver, room = Maneuver(lane, max(speed, 0.0), d), () if slot == ABSENT else (slot,)
        path = answer.states[b], answer.inputs[b]
        branches.append(Branch(probability / total, *path, maneuver, masks[b], keep_out, way_out, room))

    itemised, choices, other = _find_reasons(maneuvers, answer.branches)
    costs = [dict(zip(NAMES, row, strict=True)) for row in itemised.tolist()]
    for name, table in own_terms.items():
        for bill, choice in zip(costs, choices, strict=True):
            bill[name] = float(table[choice.target, choice.pace])
    wants = aim.wanted_lane != ABSENT
    return Plan(
        branches=tuple(branches),
        branching_step=answer.branching_step,
        critical=tuple(answer.branches.critical.nonzero()[0].tolist()),
        hedged=tuple(
            (slot, mode)
            for slot in dict.fromkeys(hedged.nonzero()[0].tolist())
            for mode, place in enumerate(places[slot].tolist())
            if place != ABSENT and hedged[slot, place]
        ),
        fallback=answer.slack.likeliest > 0,
        timings=timings,
        solver=name_of(solver),
        slack=answer.slack.answered,
        costs=costs[0],
        alternative=Alternative(other, costs[1]) if choices[1].cost < math.inf else None,
        beliefs={slot: belief for slot, belief in enumerate(scene.beliefs.tolist()) if belief > 0} if wants else {},
        wanted_lane=aim.wanted_lane if wants else None,
        asked=(aim.asked,) * (aim.asked != ABSENT),
        prediction=moment.prediction,
    )


@jit
def _describe(
    modes: Array, paths: Array, branches: Branches, places: Array, settings: Settings
) -> tuple[Array, Array, Array, Array, Floats, Array]:
    """Each branch's mask, the SV that makes room in it, the arrays of all regions, and where each branch's begin.

    To make room counts as a way to drive an SV's likeliest mode.
    """
    n_branches = min(len(branches.modes), settings.branch_limit)
    masks, room_from = np.zeros((n_branches, *places.shape), np.bool_), np.empty(n_branches, np.int64)
    vehicles, indices = np.empty(masks.size, np.int64), np.empty(masks.size, np.int64)
    shapes, ends, count = np.empty((masks.size, paths.shape[2], 4)), np.zeros(len(masks) + 1, np.int64), 0
    for b in range(n_branches):
        planned, room_from[b] = branches.modes[b], ABSENT
        for slot in range(len(modes)):
            for given, place in enumerate(places[slot]):
                if place == LIKELIEST and modes[slot, -1].makes_room and planned[slot, -1] and not planned[slot, place]:
                    place = modes.shape[1] - 1
                if place == ABSENT or not planned[slot, place]:
                    continue
                mode, critical, masks[b, slot, given] = modes[slot, place], branches.critical[slot], True
                room_from[b] = slot if mode.makes_room else room_from[b]
                if binds(mode):
                    vehicles[count], indices[count] = slot, given if critical else RECTANGLE
                    _outline(paths[slot, place], mode.radius, settings, shapes[count])
                    count += 1
        ends[b + 1] = count
    return masks, room_from, vehicles, indices, shapes, ends


@kernel
def _outline(path: Array, radius: float, settings: Settings, shapes: Floats) -> None:
    for k, at in enumerate(path):
        behind = gap_along(at, radius, at.s - 1, settings).uncertainty
        ahead = gap_along(at, radius, at.s, settings).uncertainty
        across = gap_across(at, radius, at.d, 0.0, settings)
        shapes[k, S], shapes[k, D] = at.s + (ahead - behind) / 2, at.d
        shapes[k, HALF_LENGTH] = at.half_length + at.clearance + (ahead + behind) / 2
        shapes[k, HALF_WIDTH] = at.half_width + across.clearance + across.uncertainty


@jit
def _find_reasons(maneuvers: Maneuvers, branches: Branches) -> tuple[Floats, tuple[Choice, Choice], Maneuver]:
    """The costs by term of the first branch's maneuver and of the best in another lane, those two, and the latter."""
    first, modes, candidates = branches.clusters[0], branches.modes[0], maneuvers.candidates
    table, costs = np.empty(maneuvers.common.shape), np.zeros((2, N_NAMES))
    fill_table(maneuvers, modes, table)
    driven, other = Choice(first.guess_target, first.guess_pace, 0.0), Choice(0, 0, math.inf)
    for side in range(N_SIDES):
        choice = best_in_lane(maneuvers, table, side)
        other = choice if side != candidates.targets[driven.target].side and choice.cost < other.cost else other
    for row, choice in enumerate((driven, other)):
        itemise(maneuvers, modes, choice.target, choice.pace, costs[row])
    target = candidates.targets[other.target]
    return costs, (driven, other), Maneuver(target.lane, max(candidates.speeds[other.pace], 0.0), target.d)
