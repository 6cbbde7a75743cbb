"""The lane that the ego aims for. It changes on lasting evidence only, so noisy predictions cause no dithering."""

import numpy as np

from bsmpc_gym.planning.candidates import N_LANES, OWN_SIDE
from bsmpc_gym.world.compiled import kernel
from bsmpc_gym.world.conventions import DT, Array, Floats, Record

INTENT = np.dtype(
    [
        ("lane", np.int64),  # the lane that the ego is aiming for
        ("own_lane", np.int64),  # the lane that it is in; -1 at the start of an episode
        ("seconds", float),  # since it last aimed for another
        ("gain", float, N_LANES),  # m that each lane would have gained on that one of late
    ]
)

SMALLEST_GAIN, LARGEST_GAIN = 0.5, 10.0  # m/s; a lane that is better by less gains nothing
SETTLING_TIME = 6.0  # s after a change of mind during which the next one takes more gain
SETTLING_FACTOR = 3.0


@kernel
def note_lane(intent: Record, own_lane: int) -> None:
    """An ego that has had to leave the lane that it aimed for now aims for the one that it is in."""
    if own_lane != intent.own_lane:
        if intent.own_lane < 0 or own_lane != intent.lane:
            _aim_for(intent, own_lane)
        if intent.own_lane < 0:
            intent.seconds = SETTLING_TIME
        intent.own_lane = own_lane
        intent.gain[:] = 0.0


@kernel
def reconsider(intents: Array, losses: Floats, settings: Record) -> None:
    """Aim for another lane once it has gained enough. ``losses`` are the three lanes' expected costs, in m/s."""
    intent = intents[0]
    intent.seconds += DT
    needed = settings.lane_patience * (1 + SETTLING_FACTOR * max(1 - intent.seconds / SETTLING_TIME, 0.0))
    aimed = best = intent.lane - intent.own_lane + OWN_SIDE
    for side in range(N_LANES):
        rate = min(losses[aimed] - losses[side], LARGEST_GAIN) - SMALLEST_GAIN
        intent.gain[side] = max(intent.gain[side] + rate * DT, 0.0)
        if intent.gain[side] > needed and losses[side] < losses[best]:
            best = side
    if best != aimed:
        _aim_for(intent, intent.own_lane + best - OWN_SIDE)


@kernel
def _aim_for(intent: Record, lane: int) -> None:
    intent.lane, intent.seconds = lane, 0.0
    intent.gain[:] = 0.0


def new_intent() -> Array:
    intent = np.zeros(1, INTENT)
    intent["own_lane"] = -1
    return intent
