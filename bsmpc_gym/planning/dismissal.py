"""Which SV modes the planner leaves unanswered.

No planner that answers every mode can pass a car, since "it pulls out now" has no answer while the ego is
alongside. Two rules dismiss such modes. Neither ever dismisses an SV's likeliest mode.

1. The mode has been unlikely for a while, and the ego is so near that no driver would accept the gap. Once
   the ego is alongside or past, it need not wait for that.
2. No maneuver at all avoids it together with the modes that are more probable.
"""

import math

import numpy as np

from bsmpc_gym.planning.scene import Scene, speed_at
from bsmpc_gym.world.compiled import kernel
from bsmpc_gym.world.conventions import DT, SPEED, Array, Floats, Record, S

# What the planner remembers of one mode of one SV.
SUSPICION = np.dtype([("id", np.int64), ("average", float), ("dismissed", bool)], align=True)

REACTION_TIME, POLITE_BRAKING = 1.0, 3.0  # s and m/s^2 that a driver who pulls out expects of the ego at most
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
        for index, mode in enumerate(modes):
            memory = suspicions[slot, index]
            if memory.id != ids[slot]:
                memory.id, memory.average, memory.dismissed = ids[slot], mode.probability, False
            memory.average += weight * (mode.probability - memory.average)
            gap = mode.centre[0, S] - scene.ego[S] - mode.touching[S]
            if gap < 0:
                unlikely = True
            elif memory.dismissed:
                unlikely = mode.probability < max(ALARMING, settings.unlikely)
            else:
                unlikely = max(mode.probability, memory.average) < settings.unlikely
            near = mode.probability > 0 and gap < _accepted_gap(scene.ego, mode, settings)
            memory.dismissed = unlikely and near and not mode.likeliest
        for index in range(len(modes)):
            if suspicions[slot, index].dismissed:
                dismiss(modes, index)


@kernel
def dismiss(modes: Array, index: int) -> None:
    """Hand one mode's probability to the SV's likeliest."""
    for mode in modes:
        if mode.likeliest:
            mode.probability += modes[index].probability
    modes[index].probability, modes[index].dismissed = 0.0, True


@kernel
def _accepted_gap(ego: Floats, mode: Record, settings: Record) -> float:
    closing = max(ego[SPEED] - speed_at(mode, 0), 0.0)
    return settings.accepted_gap + closing * REACTION_TIME + closing**2 / (2 * POLITE_BRAKING)
