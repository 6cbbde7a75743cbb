"""A solved tree as a `Plan`, in the terms of the prediction that was given."""

import numpy as np

from bsmpc_gym.compiler.compiled import kernel, sealed
from bsmpc_gym.planning.explanation import explain, find_reasons
from bsmpc_gym.planning.maneuvers.choice import Maneuvers
from bsmpc_gym.planning.margins import TOLERANCE, gap_across, gap_along
from bsmpc_gym.planning.memory import Moment
from bsmpc_gym.planning.modes import ABSENT, LIKELIEST
from bsmpc_gym.planning.plan import Branch, KeepOut, Maneuver, Plan
from bsmpc_gym.planning.problem.constraints import radius_of
from bsmpc_gym.planning.scene import binds
from bsmpc_gym.planning.settings import Settings
from bsmpc_gym.planning.solving import Answer
from bsmpc_gym.planning.stopwatch import Stopwatch
from bsmpc_gym.planning.tree.branches import Branches
from bsmpc_gym.world.conventions import Array, D, Floats, S

HALF_LENGTH, HALF_WIDTH = 2, 3  # the columns of a region, after S and D
RECTANGLE = -1  # in place of a mode in `KeepOut.modes`


def as_plan(
    answer: Answer, moment: Moment, maneuvers: Maneuvers, own_terms: dict[str, Floats], solver: str, watch: Stopwatch
) -> Plan:
    """Branches past the limit are on the same trajectory as the first."""
    scene, _, places, aim, settings = moment
    masks, hedged, room_from, vehicles, modes, shapes, ends = _describe(
        scene.modes, scene.paths, answer.branches, places, settings
    )
    clusters, ends, branches = answer.branches.clusters[: len(masks)].tolist(), ends.tolist(), []
    total = sum(cluster[0] for cluster in clusters)
    for b, slot in enumerate(room_from.tolist()):
        (probability, lane, speed, d, _, way_out, *_), own = clusters[b], slice(ends[b], ends[b + 1])
        maneuver, keep_out = Maneuver(lane, max(speed, 0.0), d), KeepOut(vehicles[own], modes[own], shapes[own])
        states, inputs, room = answer.verdict.states[b], answer.inputs[b], () if slot == ABSENT else (slot,)
        branches.append(Branch(probability / total, states, inputs, maneuver, masks[b], keep_out, way_out, room))
    return Plan(
        branches=tuple(branches),
        branching_step=answer.branching_step,
        critical=tuple(answer.branches.critical.nonzero()[0].tolist()),
        hedged=tuple([divmod(index, hedged.shape[1]) for index in hedged.ravel().nonzero()[0].tolist()]),
        fallback=answer.slack.likeliest > TOLERANCE,
        timings=watch.timings,
        solver=solver,
        slack=answer.slack.answered,
        **explain(find_reasons(maneuvers, answer.branches, aim), scene.beliefs, own_terms),
    )


@sealed
def _describe(
    modes: Array, paths: Array, branches: Branches, places: Array, settings: Settings
) -> tuple[Array, Array, Array, Array, Array, Floats, Array]:
    """Each branch's mask, the hedged modes, the SV that makes room in each branch, the three arrays of all regions, and
    where each branch's regions begin. To make room counts as a way to drive an SV's likeliest mode.
    """
    n_branches = min(len(branches.modes), settings.branch_limit)
    masks, hedged = np.zeros((n_branches, *places.shape), np.bool_), np.zeros(places.shape, np.bool_)
    vehicles, indices = np.empty(masks.size, np.int64), np.empty(masks.size, np.int64)
    room_from = np.empty(n_branches, np.int64)
    shapes, ends, count = np.empty((masks.size, paths.shape[2], 4)), np.zeros(len(masks) + 1, np.int64), 0
    for b in range(n_branches):
        planned, room_from[b] = branches.modes[b], ABSENT
        for slot in range(len(modes)):
            for given, place in enumerate(places[slot]):
                if place == ABSENT:
                    continue
                if place == LIKELIEST and modes[slot, -1].makes_room and planned[slot, -1] and not planned[slot, place]:
                    place = modes.shape[1] - 1
                mode, critical = modes[slot, place], branches.critical[slot]
                masks[b, slot, given], hedged[slot, given] = planned[slot, place], mode.hedged
                room_from[b] = slot if mode.makes_room else room_from[b]
                if planned[slot, place] and binds(mode):
                    vehicles[count], indices[count] = slot, given if critical else RECTANGLE
                    _outline(paths[slot, place], radius_of(mode, critical), settings, shapes[count])
                    count += 1
        ends[b + 1] = count
    return masks, hedged, room_from, vehicles, indices, shapes, ends


@kernel
def _outline(path: Array, radius: float, settings: Settings, shapes: Floats) -> None:
    for k, at in enumerate(path):
        behind = gap_along(at, radius, at.s - 1, settings).uncertainty
        ahead = gap_along(at, radius, at.s, settings).uncertainty
        across = gap_across(at, radius, at.d, 0.0, settings)
        shapes[k, S], shapes[k, D] = at.s + (ahead - behind) / 2, at.d
        shapes[k, HALF_LENGTH] = at.half_length + settings.clearance + (ahead + behind) / 2
        shapes[k, HALF_WIDTH] = at.half_width + across.clearance + across.uncertainty
