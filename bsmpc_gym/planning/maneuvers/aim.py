"""The lane that the ego aims for. It changes on lasting evidence, so noise cannot dither it."""

from typing import Annotated

import numpy as np

from bsmpc_gym.planning.maneuvers.candidates import N_SIDES, OWN_SIDE
from bsmpc_gym.planning.settings import Settings
from bsmpc_gym.world.compiled import kernel
from bsmpc_gym.world.conventions import DT, Floats
from bsmpc_gym.world.records import record_dtype

SMALLEST_GAIN = 0.5  # m/s; a lane that is better by less gains nothing: 3 sigmas of a measured speed
LANE_CHANGE_TIME = 6.0  # s to find a gap and change lane: highD's 95th percentile of the change alone


class Aim:
    lane: int  # the lane that the ego is aiming for
    own_lane: int  # the lane that it is in; -1 at the start of an episode
    elapsed: float  # s since the last plan
    commitment: float  # s until it has had the time for its last change of mind
    gain: Annotated[Floats, N_SIDES]  # m that the lane on each side would have gained on the aim of late


AIM = record_dtype(Aim)


def new_aim() -> Aim:
    return np.array([(0, -1, DT, 0.0, 0.0)], AIM)[0]


@kernel
def note_lane(aim: Aim, own_lane: int) -> None:
    """An ego that has had to leave the lane that it aimed for now aims for the one that it is in."""
    if own_lane != aim.own_lane:
        if own_lane != aim.lane:
            aim.commitment = LANE_CHANGE_TIME if aim.own_lane >= 0 else 0.0
        aim.own_lane = own_lane
        _aim_for(aim, own_lane)


@kernel
def reconsider(aim: Aim, losses: Floats, settings: Settings) -> None:
    """Aim for another lane once it has gained enough. ``losses`` are each side's expected cost, in m/s.

    To go back on a choice takes more, by the seconds that are left of the commitment to it.
    """
    aim.commitment = max(aim.commitment - aim.elapsed, 0.0)
    needed = settings.lane_patience * (1 + aim.commitment / 2)
    aimed = best = aim.lane - aim.own_lane + OWN_SIDE
    for side in range(N_SIDES):
        rate = min(losses[aimed] - losses[side], 2 * settings.lane_hysteresis + 1) - SMALLEST_GAIN
        aim.gain[side] = max(aim.gain[side] + rate * aim.elapsed, 0.0)
        if aim.gain[side] > needed and losses[side] < losses[best]:
            best = side
    if best != aimed:
        aim.commitment = LANE_CHANGE_TIME
        _aim_for(aim, aim.own_lane + best - OWN_SIDE)


@kernel
def _aim_for(aim: Aim, lane: int) -> None:
    aim.lane = lane
    for side in range(N_SIDES):
        aim.gain[side] = 0.0
