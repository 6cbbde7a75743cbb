"""Eq. 10 to 12: the cost of every candidate under every mode, and the best maneuver in a scenario."""

import math
from typing import NamedTuple

import numpy as np

from bsmpc_gym.compiler.compiled import jit, kernel
from bsmpc_gym.planning.beliefs.modes import LIKELIEST
from bsmpc_gym.planning.beliefs.scene import Scene, binds
from bsmpc_gym.planning.maneuvers.aim import N_SIDES, OWN_SIDE, Aim
from bsmpc_gym.planning.maneuvers.candidates import Candidates, Situation
from bsmpc_gym.planning.maneuvers.following import describe_leaders
from bsmpc_gym.planning.maneuvers.gaps import seek_gap
from bsmpc_gym.planning.maneuvers.goals import goal_d, goal_lane, goal_place, goal_speed, least_speed
from bsmpc_gym.planning.maneuvers.lanes import find_leaders, free_speed, side_of, survey_lanes
from bsmpc_gym.planning.maneuvers.paces import FOLLOWING, N_PACES, TO_GAP, roll_out_paces
from bsmpc_gym.planning.maneuvers.tables import add_up
from bsmpc_gym.planning.maneuvers.targets import roll_out_targets
from bsmpc_gym.planning.maneuvers.terms.listing import (
    CROSSING,
    N_MODE_TERMS,
    N_TERMS,
    N_WISHES,
    RULES,
    price_mode_terms,
    price_terms,
)
from bsmpc_gym.planning.maneuvers.terms.margin import is_within_reach
from bsmpc_gym.planning.settings import Settings
from bsmpc_gym.planning.town.pacing import ceiling
from bsmpc_gym.planning.town.rules import Rules
from bsmpc_gym.planning.town.terms import crossing, go_on, keep_rules
from bsmpc_gym.world.conventions import Array, Floats

FREE = 0  # the row of `Maneuvers.by_mode` for each mode that costs no candidate anything


class Maneuvers(NamedTuple):
    """A scenario's table of costs is ``common`` plus, for each SV, the table of its mode."""

    candidates: Candidates
    lanes: Array  # (3,) of Lane
    request: tuple[int, int]  # the follower of the gap that the ego seeks, and whom it asks
    common: Floats  # (targets, paces) (m/s)^2
    wishes: Floats  # (targets, paces) the part of it that says which lane the ego wants
    by_mode: Floats  # (rows, targets, paces) (m/s)^2
    rows: Array  # (slots, modes) each mode's row of ``by_mode``
    hysteresis: Floats  # (3,) m/s, for the lane on each side
    terms: Floats  # (terms, targets, paces) ``common``, term by term
    mode_terms: Floats  # (rows, terms, targets, paces) and ``by_mode``


class Choice(NamedTuple):
    """One candidate."""

    target: int
    pace: int
    cost: float  # m/s: the root of its cost in the table, plus the hysteresis


@jit
def plan_maneuvers(scene: Scene, rules: Rules | None, aim: Aim, settings: Settings) -> Maneuvers:
    """What the ego wants, what lies ahead in each lane, the candidates that come of both, and their costs."""
    proposed = scene.proposal.lane >= 0
    limit = free_speed(scene, rules, scene.proposal.speed if proposed else least_speed(scene, settings), settings)
    wanted = min(scene.proposal.speed, limit) if proposed else goal_speed(scene, limit, settings)

    leaders = describe_leaders(scene, N_SIDES, limit, settings)
    lanes = survey_lanes(scene, rules, leaders, wanted, goal_d(scene, settings), settings)
    request = seek_gap(scene, aim, lanes, leaders, settings)
    lanes[OWN_SIDE].d = request.d
    find_leaders(scene, lanes, leaders, request.lane >= 0, request.asked >= 0, settings)
    goal_side = side_of(scene, goal_lane(scene))
    goal = goal_place(scene, leaders[lanes[goal_side].leader], settings)

    paces = roll_out_paces(scene, rules, lanes, leaders, wanted, request.place, goal, goal_side, settings)
    candidates = Candidates(*paces[:], *roll_out_targets(scene, lanes, goal_side, goal.time, settings))
    lining_up = paces.speeds[TO_GAP] if request.place.s < math.inf and not proposed else math.inf
    scratch = np.empty(candidates.s.shape)
    situation = Situation(scene, candidates, lanes, leaders, request, wanted, limit, lining_up, settings, scratch)
    return _price(situation, rules, aim)


@jit
def _price(situation: Situation, rules: Rules | None, aim: Aim) -> Maneuvers:
    """Each candidate with every term."""
    scene, modes, settings = situation.scene, situation.scene.modes, situation.settings
    candidates, lanes, request = situation.candidates, situation.lanes, situation.request
    shape = (len(candidates.targets), N_PACES)
    terms, common, wishes = np.zeros((N_TERMS, *shape)), np.empty(shape), np.empty(shape)
    price_terms(terms, situation)
    if rules is not None:
        keep_rules(terms[RULES], scene, rules, candidates.s, candidates.v, candidates.targets, settings)
        leader, lawful = situation.leaders[lanes[OWN_SIDE].leader].slot, FOLLOWING + OWN_SIDE
        onward = go_on(scene, rules, candidates.s, candidates.v, leader, situation.wanted, settings)
    add_up(terms, common)
    add_up(terms[:N_WISHES], wishes)

    by_mode, mode_terms = np.empty((modes.size + 1, *shape)), np.empty((modes.size + 1, N_MODE_TERMS, *shape))
    rows, count = np.zeros(modes.shape, np.int64), FREE + 1
    by_mode[FREE].fill(0.0)
    mode_terms[FREE].reshape(-1).fill(0.0)
    for slot in range(len(modes)):
        for index, mode in enumerate(modes[slot]):
            is_awaited = mode.hold < math.inf
            if binds(mode) and (is_awaited or is_within_reach(candidates, mode, scene.paths[slot, index], settings)):
                mode_terms[count].reshape(-1).fill(0.0)
                price_mode_terms(mode_terms[count], situation, slot, index)
                if rules is not None and is_awaited:
                    table, band = mode_terms[count, CROSSING], rules.bands[slot, index]
                    crossing(table, scene.ego, mode, band, onward, candidates.v, lawful, settings)
                costs_anything = add_up(mode_terms[count], by_mode[count])
                if mode.makes_room and index != LIKELIEST:
                    _make_no_dearer(by_mode, mode_terms, count, rows[slot, LIKELIEST])
                if costs_anything:
                    rows[slot, index], count = count, count + 1

    hysteresis = np.empty(N_SIDES)
    for side, lane in enumerate(lanes):
        hysteresis[side] = (
            settings.lane_hysteresis * abs(side - side_of(scene, aim.lane)) * (lane.index != request.lane)
        )
    if rules is not None:  # a maneuver's speed is what the turns and lines leave of it
        for j in range(N_PACES):
            most = ceiling(
                scene.lanes, rules, rules.shut, candidates.s[0, j], candidates.v[0, j], candidates.brisk[j], settings
            )
            candidates.speeds[j] = min(candidates.speeds[j], candidates.v[0, j] + settings.speed_lag * most)
    asking = request.follower, request.asked
    return Maneuvers(candidates, lanes, asking, common, wishes, by_mode[:count], rows, hysteresis, terms, mode_terms)


@kernel
def _make_no_dearer(by_mode: Floats, mode_terms: Floats, row: int, other: int) -> None:
    """No maneuver costs more if an SV makes room than if it does not."""
    for t in range(by_mode.shape[1]):
        for j in range(N_PACES):
            if by_mode[other, t, j] < by_mode[row, t, j]:
                by_mode[row, t, j] = by_mode[other, t, j]
                for term in range(N_MODE_TERMS):
                    mode_terms[row, term, t, j] = mode_terms[other, term, t, j]


@kernel
def fill_table(maneuvers: Maneuvers, modes: Array, table: Floats) -> None:
    """The costs of answering the modes in a (slots, modes) mask all at once. Of one SV's modes the dearest counts."""
    costs, common = table.reshape(-1), maneuvers.common.reshape(-1)
    for cell in range(len(costs)):
        costs[cell] = common[cell]
    by_mode = maneuvers.by_mode.reshape(len(maneuvers.by_mode), -1)
    for slot, rows in enumerate(maneuvers.rows):
        count, last = 0, FREE
        for mode, row in enumerate(rows):
            if modes[slot, mode] and row != FREE:
                count, last = count + 1, row
        if count == 1:
            for cell in range(len(costs)):
                costs[cell] += by_mode[last, cell]
        elif count > 1:
            for cell in range(len(costs)):
                dearest = 0.0
                for mode, row in enumerate(rows):
                    dearest = max(dearest, modes[slot, mode] * by_mode[row, cell])
                costs[cell] += dearest


@kernel
def best_in_lane(maneuvers: Maneuvers, table: Floats, side: int) -> Choice:
    """Eq. 10 for the lane on one side. The cost is infinite if there is no such lane."""
    best = Choice(0, 0, math.inf)
    for t, target in enumerate(maneuvers.candidates.targets):
        if target.side == side:
            for j in range(N_PACES):
                if table[t, j] < best.cost:
                    best = Choice(t, j, table[t, j])
    return Choice(best.target, best.pace, math.sqrt(best.cost) + maneuvers.hysteresis[side])


@kernel
def best_maneuver(maneuvers: Maneuvers, table: Floats) -> Choice:
    """Eq. 12. Of two lanes that are exactly as good, the left one wins."""
    best = Choice(0, 0, math.inf)
    for side in range(N_SIDES):
        choice = best_in_lane(maneuvers, table, side)
        best = choice if choice.cost <= best.cost else best
    return best


@kernel
def itemise(maneuvers: Maneuvers, modes: Array, target: int, pace: int, costs: Floats) -> None:
    """One cell of `fill_table`, term by term."""
    for term in range(N_TERMS):
        costs[term] = maneuvers.terms[term, target, pace]
    for slot, rows in enumerate(maneuvers.rows):
        dearest = FREE
        for mode, row in enumerate(rows):
            if modes[slot, mode] and maneuvers.by_mode[row, target, pace] > maneuvers.by_mode[dearest, target, pace]:
                dearest = row
        for term in range(N_MODE_TERMS if dearest != FREE else 0):
            costs[N_TERMS + term] += maneuvers.mode_terms[dearest, term, target, pace]
