"""Which SV modes the planner leaves unanswered.

No planner that answers every mode can pass a car, since "it pulls out now" has no answer while the ego is
alongside. Two rules dismiss such modes. Neither ever dismisses an SV's likeliest mode.

1. The mode has been unlikely for a while, and the ego is so near that no driver would accept the gap. Once
   the ego is alongside or past, a change of lane need not have been unlikely.
2. No maneuver at all avoids it together with the modes that are more probable.
"""

import math

import numpy as np

from bsmpc_gym.planning.candidates import N_OFFSETS, N_SPEEDS, N_TARGETS
from bsmpc_gym.planning.scene import Scene, may_pull_out, settled_d, speed_at
from bsmpc_gym.world.compiled import kernel
from bsmpc_gym.world.conventions import DT, SPEED, Array, D, Floats, Record, S

# What the planner remembers of one mode of one SV.
SUSPICION = np.dtype([("id", np.int64), ("average", float), ("dismissed", bool)], align=True)

REACTION_TIME, POLITE_BRAKING = 1.0, 3.0  # s and m/s^2 that a driver who pulls out expects of the ego at most
BERTH, BERTH_COST = 3.0, 20.0  # m between doors that the ego would like while it passes, and per m^2 less
PASSING_SPEED, PASSING_SOON = 1.5, 3.0  # m/s faster and s until level, from which the ego counts as passing
UNDER_WAY = 1.0  # m still to go sideways, from which a mode is a change of lane
ALARMING = 0.35  # the probability at which a dismissed mode is taken up again


def new_suspicions(shape: tuple[int, ...]) -> Array:
    suspicions = np.zeros(shape, SUSPICION)
    suspicions["id"] = -1
    return suspicions


@kernel
def dismiss_unlikely(scene: Scene, ids: Array, suspicions: Array, settings: Record) -> None:
    """Rule 1. It goes by a running average of the probability, which starts from the first prediction."""
    weight = 1 - math.exp(-DT / settings.watch_time)
    for slot, modes in enumerate(scene.modes):
        undecided = _is_between_lanes(modes)
        for index, mode in enumerate(modes):
            memory = suspicions[slot, index]
            if memory.id != ids[slot]:
                memory.id, memory.average, memory.dismissed = ids[slot], mode.probability, False
            memory.average += weight * (mode.probability - memory.average)
            gap = mode.centre[0, S] - scene.ego[S] - mode.touching[S]
            if gap < 0 and abs(settled_d(mode) - mode.centre[0, D]) > UNDER_WAY:
                unlikely = True
            elif memory.dismissed:
                unlikely = mode.probability < max(ALARMING, settings.unlikely)
            else:
                unlikely = max(mode.probability, memory.average) < settings.unlikely and not undecided
            near = mode.probability > 0 and gap < _accepted_gap(scene.ego, mode, settings)
            memory.dismissed = unlikely and near and not mode.likeliest
        _smooth(modes, suspicions[slot], settings.smoothing)
        for index in range(len(modes)):
            if suspicions[slot, index].dismissed:
                dismiss(modes, index)


@kernel
def dismiss(modes: Array, index: int) -> None:
    """Hand one mode's probability to the SV's likeliest."""
    for mode in modes:
        if mode.likeliest:
            mode.probability += modes[index].probability
            mode.weight += modes[index].weight
    modes[index].probability, modes[index].weight, modes[index].dismissed = 0.0, 0.0, True


@kernel
def _is_between_lanes(modes: Array) -> bool:
    """Such an SV may yet turn back, however sure the predictor is."""
    for mode in modes:
        if mode.likeliest:
            return abs(settled_d(mode) - mode.centre[0, D]) > UNDER_WAY
    return False


@kernel
def _smooth(modes: Array, suspicions: Array, smoothing: float) -> None:
    """The filter says what an SV is doing now. One that lately might have pulled out still might."""
    total = 0.0
    for index, mode in enumerate(modes):
        if mode.probability > 0:
            mode.weight = max(mode.probability + smoothing * (suspicions[index].average - mode.probability), 1e-6)
            total += mode.weight
    for mode in modes:
        mode.weight /= total or 1.0


@kernel
def add_berth_cost(scene: Scene, candidates: Record) -> None:
    """A mode that may go unanswered is not ignored: the ego passes that SV on the far side of its own lane."""
    for first in range(0, N_TARGETS, N_OFFSETS):
        least = math.inf
        for target in range(first, first + N_OFFSETS):
            least = min(least, _berth_cost(scene, candidates.target[first], candidates.target[target]))
        for target in range(first, first + N_OFFSETS):
            cost = _berth_cost(scene, candidates.target[first], candidates.target[target]) - least
            for j in range(N_SPEEDS):
                candidates.cost[target, j] += cost


@kernel
def _berth_cost(scene: Scene, lane_centre: float, d: float) -> float:
    cost = 0.0
    for modes in scene.modes:
        for mode in modes:
            if not (mode.dismissed or mode.probability > 0):
                continue
            ahead, closing = mode.centre[0, S] - scene.ego[S], scene.ego[SPEED] - speed_at(mode, 0)
            passing = closing > PASSING_SPEED and 0 < ahead < mode.touching[S] + PASSING_SOON * closing
            if passing and may_pull_out(mode, lane_centre):
                cost += BERTH_COST * max(BERTH + mode.touching[D] - abs(d - mode.centre[0, D]), 0.0) ** 2
    return cost


@kernel
def _accepted_gap(ego: Floats, mode: Record, settings: Record) -> float:
    closing = max(ego[SPEED] - speed_at(mode, 0), 0.0)
    return settings.accepted_gap + closing * REACTION_TIME + closing**2 / (2 * POLITE_BRAKING)
