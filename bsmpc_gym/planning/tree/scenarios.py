"""Prediction scenarios, one answered mode for each SV, and the best maneuver in each (eq. 12).

Their number is exponential, so only the SVs whose modes change the ego's maneuver are told apart. Each scenario
holds every answered mode of all the others.
"""

from typing import NamedTuple

import numpy as np

from bsmpc_gym.compiler.compiled import jit, kernel
from bsmpc_gym.planning.beliefs.modes import LIKELIEST, likeliest_of, total_of
from bsmpc_gym.planning.maneuvers.aim import N_SIDES, PROSPECT
from bsmpc_gym.planning.maneuvers.choice import Choice, Maneuvers, best_in_lane, fill_table
from bsmpc_gym.planning.settings import MAX_SCENARIOS, Settings
from bsmpc_gym.planning.tree.risk import answer_costs, hedge_modes
from bsmpc_gym.support.checks import InputError
from bsmpc_gym.world.conventions import Array, Floats

WORST_LOSS = 70.0  # m/s, the highest speed limit: no lane counts as worse than standing still there


class Scenarios(NamedTuple):
    """What a clustering is given: n scenarios, each with the ego's best maneuver in it."""

    probabilities: Floats  # (n,) they add up to 1
    lanes: Array  # (n,) the maneuver's lane
    speeds: Floats  # (n,) m/s, its target speed; below 0 for a firm stop
    offsets: Floats  # (n,) m, its lateral target d in the road frame
    modes: Array  # (n, slots, modes) bool: the SV modes in the scenario


@jit
def list_scenarios(modes: Array, maneuvers: Maneuvers, settings: Settings) -> tuple[Scenarios, Array, Array]:
    """Hedge what the rule for risk allows, and list the scenarios of the rest.

    Also returns the (slots, modes) that are hedged, and the `Prospect` of the lane on each side.
    """
    costs = answer_costs(modes, maneuvers)
    hedged = hedge_modes(modes, costs, settings)
    answered = np.zeros(modes.shape)  # the probabilities of the others
    for slot in range(len(modes)):
        for index, mode in enumerate(modes[slot]):
            answered[slot, index] = 0.0 if hedged[slot, index] else mode.probability
    told_apart, count = _choose_svs(answered, costs, settings.lists_every_sv > 0)
    masks, lanes = np.zeros((count, *modes.shape), np.bool_), np.empty(count, np.int64)
    scenarios = Scenarios(np.empty(count), lanes, np.empty(count), np.empty(count), masks)
    table, priced = np.empty(maneuvers.common.shape), np.zeros(modes.shape, np.bool_)
    prospects = np.zeros(N_SIDES, PROSPECT)
    for side, lane in enumerate(maneuvers.lanes):
        prospects[side].number, prospects[side].speed = lane.index, lane.speed
        prospects[side].loss_if_free = best_in_lane(maneuvers, maneuvers.wishes, side).cost - maneuvers.hysteresis[side]
    for number, mask in enumerate(masks):
        scenarios.probabilities[number] = _pick_modes(answered, told_apart, number, mask)
        for slot in range(len(modes)):
            for index in range(modes.shape[1]):
                matters = told_apart[slot] or index == LIKELIEST or costs[slot, index] > 0
                priced[slot, index] = matters and mask[slot, index]
        fill_table(maneuvers, priced, table)
        best = Choice(0, 0, np.inf)
        for side in range(N_SIDES):
            choice = best_in_lane(maneuvers, table, side)
            best = choice if choice.cost <= best.cost else best
            loss = min(choice.cost - maneuvers.hysteresis[side], WORST_LOSS)
            prospects[side].loss += scenarios.probabilities[number] * loss
        target = maneuvers.candidates.targets[best.target]
        lanes[number], scenarios.offsets[number] = target.lane, target.d
        scenarios.speeds[number] = maneuvers.candidates.speeds[best.pace]
    return scenarios, hedged, prospects


def require_listable(modes: Array, hedged: Array) -> None:
    """Without clustering, every SV has to be told apart."""
    needed = ((modes["probability"] > 0) & ~hedged).sum(axis=1).clip(1).prod(dtype=float)
    if needed > MAX_SCENARIOS:
        raise InputError(
            f"{needed:.0f} scenarios are too many to plan without clustering; the limit is {MAX_SCENARIOS}"
        )


@jit
def _choose_svs(answered: Floats, costs: Floats, every_sv: bool) -> tuple[Array, int]:
    """The SVs to tell apart, those that matter most first, and the number of scenarios that they give."""
    stakes, told_apart, count = np.zeros(len(answered)), np.zeros(len(answered), np.bool_), 1
    for slot in range(len(answered)):
        for index, probability in enumerate(answered[slot]):
            stakes[slot] += probability * (every_sv + abs(costs[slot, index]))
    while stakes[likeliest_of(stakes)] > 0:
        slot = likeliest_of(stakes)
        stakes[slot], choices = 0.0, _count(answered[slot])
        if count * choices <= MAX_SCENARIOS:
            told_apart[slot], count = True, count * choices
    return told_apart, count


@kernel
def _count(probabilities: Floats) -> int:
    count = 0
    for probability in probabilities:
        count += probability > 0
    return count


@kernel
def _pick_modes(answered: Floats, told_apart: Array, number: int, mask: Array) -> float:
    """Read a scenario's number as digits, one for each SV that is told apart. Returns its probability."""
    probability = 1.0
    for slot, own in enumerate(answered):
        number, digit = divmod(number, _count(own) if told_apart[slot] else 1)
        for index in range(len(own)):
            mask[slot, index] = own[index] > 0 and (not told_apart[slot] or _count(own[:index]) == digit)
            probability *= own[index] / total_of(own) if told_apart[slot] and mask[slot, index] else 1.0
    return probability
