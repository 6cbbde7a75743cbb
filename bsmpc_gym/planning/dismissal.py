"""Which SV modes the planner leaves unanswered, and how much weight the others get.

No planner that answers every mode can pass a car, since "it pulls out now" has no answer while the ego is
alongside. Two rules dismiss such modes. Neither ever dismisses an SV's likeliest mode.

1. The mode has been unlikely for a while, and the ego is so near that no driver would accept the gap. Once
   the ego is alongside or past, a change of lane need not have been unlikely.
2. No maneuver at all avoids it together with the modes that are more probable.
"""

import math

import numpy as np

from bsmpc_gym.planning.followers import is_followed, pressure
from bsmpc_gym.planning.scene import Scene, settled_d, speed_at
from bsmpc_gym.world.compiled import kernel
from bsmpc_gym.world.conventions import DT, SPEED, Array, D, Floats, Record, S

# What the planner remembers of one mode of one SV.
SUSPICION = np.dtype([("id", np.int64), ("average", float), ("dismissed", bool)], align=True)

REACTION_TIME, POLITE_BRAKING = 1.0, 3.0  # s and m/s^2 that a driver who pulls out expects of the ego at most
UNDER_WAY = 1.0  # m still to go sideways, from which a mode is a change of lane
MAY_TURN_BACK = 1.6  # times the unlikely probability: the least average of each mode during such a change
HASTE = 4.0  # times as fast runs the average while a car follows the ego
ALARMING = 0.35  # the probability at which a dismissed mode is taken up again


def new_suspicions(shape: tuple[int, ...]) -> Array:
    suspicions = np.zeros(shape, SUSPICION)
    suspicions["id"] = -1
    return suspicions


@kernel
def watch_modes(scene: Scene, ids: Array, suspicions: Array, settings: Record) -> None:
    """Update each mode's running average, which starts from its first probability, and apply rule 1.

    With a car close behind, braking for an unlikely mode is a risk of its own, so the rule applies sooner.
    """
    followed, tailgated = is_followed(scene), pressure(scene)[0]
    share = 1 - math.exp(-DT / settings.watch_time * (HASTE if followed else 1.0))
    unlikely = settings.unlikely * (1 + followed + 2 * tailgated)
    for slot, modes in enumerate(scene.modes):
        _average(modes, ids[slot], suspicions[slot], share, settings)
        _smooth(modes, suspicions[slot], settings.smoothing)
        for index, mode in enumerate(modes):
            suspicion = suspicions[slot, index]
            suspicion.dismissed = _is_unreasonable(scene.ego, mode, suspicion, unlikely, settings)
            if suspicion.dismissed:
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
def _average(modes: Array, identity: int, suspicions: Array, share: float, settings: Record) -> None:
    least = MAY_TURN_BACK * settings.unlikely if _is_between_lanes(modes) else 0.0
    for index, mode in enumerate(modes):
        suspicion = suspicions[index]
        if suspicion.id != identity:
            suspicion.id, suspicion.average, suspicion.dismissed = identity, mode.probability, False
        suspicion.average = max(suspicion.average + share * (mode.probability - suspicion.average), least)


@kernel
def _is_between_lanes(modes: Array) -> bool:
    """Such an SV may yet turn back, however sure the predictor is."""
    for mode in modes:
        if mode.likeliest:
            return _changes_lane(mode)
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
def _is_unreasonable(ego: Floats, mode: Record, suspicion: Record, unlikely: float, settings: Record) -> bool:
    closing = max(ego[SPEED] - speed_at(mode, 0), 0.0)
    accepted = settings.accepted_gap + closing * REACTION_TIME + closing**2 / (2 * POLITE_BRAKING)
    gap = mode.centre[0, S] - ego[S] - mode.touching[S]
    if mode.likeliest or mode.probability == 0 or gap >= accepted:
        return False
    if gap < 0 and _changes_lane(mode):
        return True
    if suspicion.dismissed:
        return mode.probability < max(ALARMING, unlikely)
    return max(mode.probability, suspicion.average) < unlikely


@kernel
def _changes_lane(mode: Record) -> bool:
    return abs(settled_d(mode) - mode.centre[0, D]) > UNDER_WAY
